"""The course of one effector's calibration."""

from dataclasses import replace

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.npls.learner import Problem, UpdateReport
from prewnpls.npls.validation import Rule, Validation

COLUMNS = ("session", "n_ticks", "candidate", "order", "components", "electrodes", "dotp")


class History:
    """Validates each report as it comes, and keeps a row [models, COLUMNS] per update."""

    def __init__(self, problem: Problem, rule: Rule) -> None:
        self.validation = Validation(problem, rule)
        self.rows: list[Floats] = []

    def observe(self, report: UpdateReport) -> None:
        before = self.validation.choices
        self.validation.observe(report)
        candidate, order = np.array(self.validation.choices).T
        components = np.minimum(order + 1, report.components[candidate])
        dotp = [report.dotp[choice] for choice in before] or np.nan
        columns = (
            report.tag,
            report.n_ticks,
            candidate,
            order,
            components,
            report.electrodes[candidate, order],
            dotp,
        )
        self.rows.append(np.column_stack(np.broadcast_arrays(*columns)))

    def state(self) -> State:
        return {"validation": self.validation.state(), "rows": np.array(self.rows)}

    def restore(self, state: State) -> None:
        self.validation.restore(state["validation"])
        self.rows = list(state["rows"])


class ReportLog:
    """Keeps the reports of a later span of updates, which can be validated only after the earlier ones."""

    def __init__(self) -> None:
        self.reports: list[UpdateReport] = []

    def observe(self, report: UpdateReport) -> None:
        self.reports.append(replace(report, predictions=()))

    def state(self) -> State:
        return {"reports": [vars(report) for report in self.reports]}

    def restore(self, state: State) -> None:
        self.reports = [UpdateReport(**report) for report in state["reports"]]
