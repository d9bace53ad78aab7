"""The course of one effector's calibration."""

from dataclasses import replace

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.npls.learner import Problem, Trial
from prewnpls.npls.validation import Rule, Validation

COLUMNS = ("session", "n_ticks", "candidate", "level", "components", "electrodes", "dotp")


class History:
    """Validates each trial as it comes, and keeps a row [models, COLUMNS] per update."""

    def __init__(self, problem: Problem, rule: Rule) -> None:
        self.validation = Validation(problem, rule)
        self.rows: list[Floats] = []

    def observe(self, trial: Trial) -> None:
        before = self.validation.choices
        self.validation.observe(trial)
        candidate, level = np.array(self.validation.choices).T
        components = np.minimum(level + 1, trial.components[candidate])
        dotp = [trial.dotp[choice] for choice in before] or np.nan
        columns = (
            trial.tag,
            trial.n_ticks,
            candidate,
            level,
            components,
            trial.electrodes[candidate, level],
            dotp,
        )
        self.rows.append(np.column_stack(np.broadcast_arrays(*columns)))

    def state(self) -> State:
        return {"validation": self.validation.state(), "rows": np.array(self.rows)}

    def restore(self, state: State) -> None:
        self.validation.restore(state["validation"])
        self.rows = list(state["rows"])


class TrialLog:
    """Keeps the trials of a later span of updates, which can be validated only after the earlier ones."""

    def __init__(self) -> None:
        self.trials: list[Trial] = []

    def observe(self, trial: Trial) -> None:
        self.trials.append(replace(trial, predictions=()))

    def state(self) -> State:
        return {"trials": [vars(trial) for trial in self.trials]}

    def restore(self, state: State) -> None:
        self.trials = [Trial(**trial) for trial in state["trials"]]
