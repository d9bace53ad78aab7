"""The tables of a run, as DataFrames."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from prewnpls.base.arrays import Floats, State
from prewnpls.decoding.models import EffectorModels, Label, ModelSet, labels
from prewnpls.npls.kinds import PENALTIES, UNPENALISED
from prewnpls.npls.validation import Choice
from prewnpls.replay.history import COLUMNS
from prewnpls.results import statistics

Row = dict[str, Any]


def key_columns(models: ModelSet, effector: str, label: Label) -> Row:
    return {"effector": effector, "penalty": label.penalty, "lambda": label.lam} | models.condition


def score_tables(models: ModelSet, scores: Sequence[State]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary and the sessions table, from each session's result of `scoring.score`."""
    per_model = zip(*(score["rows"] for score in scores), strict=True)
    summary = []
    sessions: list[Row] = []
    for effector in models.effectors:
        own = list(itertools.islice(per_model, len(effector.models)))
        summary.append(_summary(models, effector, own))
        sessions += itertools.chain(*own)
    return pd.concat(summary, ignore_index=True), pd.DataFrame(sessions)


def _summary(models: ModelSet, effector: EffectorModels, per_model: Sequence[Sequence[Row]]) -> pd.DataFrame:
    scored = [[row for row in rows if row["n_ticks"]] for rows in per_model]
    dotp = np.array([[row["dotp"] for row in rows] for rows in scored])
    scales = np.max([c.scales or [0] * len(models.layout.modes) for c in models.protocol.candidates], axis=0)
    other_modes = {name: mode for mode, name in enumerate(models.layout.modes[:-1]) if scales[mode]}

    rows = []
    for label, model, values, sessions in zip(effector.labels, effector.models, dotp, scored, strict=True):
        q1, median, q3 = statistics.quartiles(values)
        row = key_columns(models, effector.name, label)
        row |= {"components": model.components, "active_electrodes": int(model.uses().sum())}
        row |= {"sparse_idx": model.sparse_idx(), "n_sessions": len(values)}
        row |= {"dotp_median": median, "dotp_q1": q1, "dotp_q3": q3}
        row["dotp_ci_low"], row["dotp_ci_high"] = statistics.median_interval(values)
        for name in ("dotp_chance_mean", "dotp_chance_shifted"):
            row[name] = statistics.quartiles(np.array([s[name] for s in sessions if not np.isnan(s[name])]))[1]
        row["diff_median"] = statistics.quartiles(values - dotp[0])[1]
        row["diff_ci_low"], row["diff_ci_high"] = statistics.median_interval(values - dotp[0])
        rows.append(row)
    table = pd.DataFrame(rows)
    table["p_value"], table["p_holm"] = _tests_against_first(dotp)
    table["plateau"] = list(_on_plateau(effector))
    table["best_in_hindsight"] = table.index == _best(table)
    table["source_penalty"] = [label.source_penalty for label in effector.labels]
    table["n_in_sample"] = sum(row["in_sample"] for row in scored[0])
    for name, mode in other_modes.items():
        table[f"sparse_idx_{name}"] = [model.sparse_idx(mode) for model in effector.models]
    return table


def _tests_against_first(dotp: Floats) -> tuple[Floats, Floats]:
    """Raw and corrected p for `dotp` [models, sessions]. Models that score alike throughout are one test."""
    keys = [row.tobytes() for row in dotp]
    distinct = dict(zip(keys, dotp, strict=True))
    raw = np.array([statistics.signed_rank_p(row - dotp[0]) for row in distinct.values()])
    position = [list(distinct).index(key) for key in keys]
    return raw[position], statistics.holm(raw)[position]


def _on_plateau(effector: EffectorModels) -> Iterator[bool]:
    """Whether a model is one of the two or more largest lambdas of its penalty that all give one model."""
    pairs = zip(effector.labels, effector.models, strict=True)
    for penalty, group in itertools.groupby(pairs, lambda pair: pair[0].penalty):
        digests = [model.digest for _, model in group]
        run = len(list(itertools.takewhile(digests[-1].__eq__, reversed(digests))))
        length = run if run > 1 and penalty in PENALTIES else 0
        yield from [False] * (len(digests) - length) + [True] * length


def _best(table: pd.DataFrame) -> int:
    """The row of the grids with the highest median DotP, the sparser on a tie; -1 if none was scored."""
    grid = table[table["penalty"].isin([UNPENALISED.name, *PENALTIES])].dropna(subset="dotp_median")
    ranked = grid.sort_values(["dotp_median", "active_electrodes"], ascending=[False, True], kind="stable")
    return int(ranked.index[0]) if len(ranked) else -1


def calibration_table(models: ModelSet, histories: dict[str, Floats], sessions: dict[str, list[str]]) -> pd.DataFrame:
    """Per effector, `histories` has [updates, models, COLUMNS], and `sessions` names each update's session."""
    parts = []
    for effector, history in histories.items():
        n_updates, n_models, _ = history.shape
        values = dict(zip(COLUMNS, history.transpose(2, 1, 0).reshape(len(COLUMNS), -1), strict=True))
        counts = {name: column.astype(int) for name, column in values.items() if name != "dotp"}
        chosen = history[..., [COLUMNS.index("candidate"), COLUMNS.index("order")]].astype(int).tolist()
        per_update = [labels(models.protocol.candidates, [Choice(*pair) for pair in pairs]) for pairs in chosen]
        penalty, lam, source = zip(*itertools.chain(*zip(*per_update, strict=True)), strict=True)
        columns = {"effector": effector, "penalty": penalty, "lambda": lam} | models.condition
        columns |= {
            "update": np.tile(np.arange(1, n_updates + 1), n_models),
            "session": sessions[effector] * n_models,
            "n_ticks": counts["n_ticks"],
            "components": counts["components"],
            "sparse_idx": 1 - counts["electrodes"] / models.layout.shape[-1],
            "dotp": values["dotp"],
            "source_penalty": source,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def electrodes_table(models: ModelSet) -> pd.DataFrame:
    parts = []
    for effector in models.effectors:
        for number, (label, model) in enumerate(zip(effector.labels, effector.models, strict=True)):
            columns = key_columns(models, effector.name, label)
            columns |= {"electrode": models.layout.electrode_names, "active": model.uses()}
            columns["weight"] = np.linalg.norm(effector.weights(number), axis=1)
            if planted := models.true_electrodes.get(effector.name):
                columns["true_electrode"] = np.isin(np.arange(models.layout.shape[-1]), planted)
            parts.append(pd.DataFrame(columns | {"source_penalty": label.source_penalty}))
    return pd.concat(parts, ignore_index=True)
