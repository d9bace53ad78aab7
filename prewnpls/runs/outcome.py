"""What a finished job hands back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Results:
    """The tables of docs/results.md. `folder` is where they were written, if anywhere.

    A sweep has no `predictions`; an evaluation has no `calibration` or `electrodes`. `ranking` comes
    with pruning, and `states` and `states_summary` with a gate. `metric` is the score that was asked to lead.
    """

    summary: pd.DataFrame
    sessions: pd.DataFrame
    calibration: pd.DataFrame | None = None
    electrodes: pd.DataFrame | None = None
    predictions: pd.DataFrame | None = None
    folder: Path | None = None
    simulated: bool = False
    notices: tuple[str, ...] = ()
    ranking: pd.DataFrame | None = None
    states: pd.DataFrame | None = None
    states_summary: pd.DataFrame | None = None
    metric: str | None = None

    @classmethod
    def of(cls, tables: dict[str, pd.DataFrame], **others: Any) -> "Results":
        """From the tables by their files' names."""
        return cls(**{name.replace("-", "_"): table for name, table in tables.items()}, **others)
