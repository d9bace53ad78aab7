"""The course of one effector's calibration."""

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.npls.learner import Problem, UpdateReport
from prewnpls.npls.validation import Rule, Validation

COLUMNS = ("n_ticks", "candidate", "order", "components", "electrodes", "dotp")


class History:
    """Validates each report as it comes, and keeps a row [models, COLUMNS] per update.

    The history of a later span is `postponed`: it only keeps its reports, until the earlier ones have been seen.
    """

    def __init__(self, problem: Problem, rule: Rule, postponed: bool = False) -> None:
        self.validation, self._postponed = Validation(problem, rule), postponed
        self.rows: list[Floats] = []
        self._reports: list[State] = []

    def observe(self, report: UpdateReport) -> None:
        if self._postponed:
            self._reports.append(vars(report))
            return
        before = self.validation.choices
        self.validation.observe(report)
        candidate, order = np.array(self.validation.choices).T
        components = np.minimum(order + 1, report.components[candidate])
        dotp = [report.dotp[choice] for choice in before] or np.nan
        columns = report.n_ticks, candidate, order, components, report.electrodes[candidate, order], dotp
        self.rows.append(np.column_stack(np.broadcast_arrays(*columns)))

    def state(self) -> State:
        return {"validation": self.validation.state(), "rows": np.array(self.rows), "reports": self._reports}

    def restore(self, state: State) -> None:
        """From the state of this span, or of the next one."""
        if len(state["rows"]):
            self.validation.restore(state["validation"])
            self.rows = list(state["rows"])
        for report in state["reports"]:
            self.observe(UpdateReport(**report))
