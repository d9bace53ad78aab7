"""A saved run's tables, cut into one view per replay and effector for the figures and the report."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from prewnpls.decoding.models import EffectorModels, ModelSet
from prewnpls.npls.kinds import AUTO, PENALTIES, UNPENALISED
from prewnpls.results.csv_files import read_table
from prewnpls.results.saved_run import SavedRun
from prewnpls.results.wording import groups


@dataclass(frozen=True)
class View:
    """Row i of `summary` is model i of `effector`, and `sessions` and `calibration` say so in a `model` column."""

    title: str
    replay: int
    models: ModelSet
    effector: EffectorModels
    summary: pd.DataFrame
    sessions: pd.DataFrame
    calibration: pd.DataFrame

    def row(self, penalty: str) -> pd.Series:
        return self.summary[self.summary["penalty"] == penalty].iloc[0]

    @property
    def is_scored(self) -> bool:
        return bool(self.summary["n_sessions"].iloc[0])

    @property
    def best(self) -> pd.Series | None:
        """The best model in hindsight."""
        return self.summary[self.summary["best_in_hindsight"]].iloc[0] if self.is_scored else None

    def grids(self) -> dict[str, pd.DataFrame]:
        """Per penalty, its rows of the summary, with REW-NPLS first as lambda 0."""
        used = [name for name in self.summary["penalty"].unique() if name in PENALTIES] or [UNPENALISED.name]
        return {name: self.summary[self.summary["penalty"].isin([UNPENALISED.name, name])] for name in used}

    def featured(self) -> list[pd.Series]:
        """REW-NPLS, the automatic model, and the best in hindsight if it is neither."""
        rows, best = [self.row(UNPENALISED.name), self.row(AUTO.name)], self.best
        shown = {self.effector.models[row.name].digest for row in rows}
        return rows if best is None or self.effector.models[best.name].digest in shown else [*rows, best]


def views(run: SavedRun) -> Iterator[View]:
    tables = (groups(read_table(run.folder / f"{name}.csv")) for name in ("summary", "sessions", "calibration"))
    owners = [(number, models, effector) for number, models in enumerate(run.replays) for effector in models.effectors]
    for (number, models, effector), (title, summary), *others in zip(owners, *tables, strict=True):
        sessions, calibration = (t.assign(model=np.arange(len(t)) * len(summary) // len(t)) for _, t in others)
        yield View(title, number, models, effector, summary.reset_index(drop=True), sessions, calibration)
