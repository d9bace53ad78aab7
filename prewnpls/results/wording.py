"""How models and numbers are named, in the terminal, the figures and the report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from prewnpls.npls.kinds import KINDS
from prewnpls.replay.plan import CONDITIONS


def model_name(penalty: str, lam: float, source_penalty: str) -> str:
    if penalty != source_penalty:
        return f"{KINDS[penalty].title} ({model_name(source_penalty, lam, source_penalty)})"
    return f"{KINDS[penalty].title} {lam:.4g}" if lam else KINDS[penalty].title


def name_of(row: pd.Series) -> str:
    return model_name(row["penalty"], row["lambda"], row["source_penalty"])


def number(value: float, spec: str = ".3f") -> str:
    return "-" if math.isnan(value) else format(value, spec)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * int(count != 1)


def condition_text(condition: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} {value}" if isinstance(value, str) else f"{name} {value:g}" for name, value in condition.items()
    )


def groups(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each effector in each replay, with a title."""
    varied = [name for name in CONDITIONS if name in table]
    for (effector, *values), rows in table.groupby(["effector", *varied], sort=False):
        condition = condition_text(dict(zip(varied, values, strict=True)))
        yield f"{effector} ({condition})" if condition else effector, rows


def condensed(summary: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """One effector's named rows, with each plateau as a single one, and a `remark` on each."""
    marks = {"best_in_hindsight": "best in hindsight", "plateau": "plateau"}
    remarks = [", ".join(mark for column, mark in marks.items() if row[column]) for _, row in summary.iterrows()]
    for _, rows in summary.assign(remark=remarks).groupby("penalty", sort=False):
        yield from ((name_of(row), row) for _, row in rows[~rows["plateau"]].iterrows())
        if len(plateau := rows[rows["plateau"]]):
            yield f"{name_of(plateau.iloc[0])}..{plateau['lambda'].iloc[-1]:.4g}", plateau.iloc[0]
