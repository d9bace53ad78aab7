"""What a finished job hands back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Results:
    """The tables of docs/results.md. `folder` is where they were written, if anywhere.

    A sweep has no `predictions`; an evaluation has no `calibration` or `electrodes`.
    """

    summary: pd.DataFrame
    sessions: pd.DataFrame
    calibration: pd.DataFrame | None = None
    electrodes: pd.DataFrame | None = None
    predictions: pd.DataFrame | None = None
    folder: Path | None = None
    simulated: bool = False
    notices: tuple[str, ...] = ()
