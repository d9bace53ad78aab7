"""Recursive-Validation: each candidate's number of components, and the automatic choice among candidates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import State
from prewnpls.npls.learner import Problem, UpdateReport


@dataclass(frozen=True)
class Rule:
    """How to choose. All but `forgetting` (gamma) bear on the automatic model alone."""

    forgetting: float = 0.9
    tolerance: float = 0.0
    max_electrodes: int | None = None


class Choice(NamedTuple):
    candidate: int
    order: int


class Validation:
    """`choices` has the model in use for each candidate, then the automatic one; none before the first update."""

    def __init__(self, problem: Problem, rule: Rule) -> None:
        self.problem, self._rule = problem, rule
        self.errors = np.zeros((len(problem.candidates), problem.n_orders))
        self._competing = np.array([not candidate.kind.is_baseline for candidate in problem.candidates])
        self.choices: list[Choice] = []

    def observe(self, report: UpdateReport) -> None:
        self.errors = self._rule.forgetting * self.errors + report.squared_error
        self.choices = [Choice(*pair) for pair in enumerate(self.errors.argmin(axis=1).tolist())]
        self.choices.append(self._automatic(report))

    def _automatic(self, report: UpdateReport) -> Choice:
        """The sparsest model whose error is within the tolerance of the best that fits the budget."""
        errors, electrodes = self.errors, report.electrodes
        allowed = np.broadcast_to(self._competing[:, None], errors.shape)
        if self._rule.max_electrodes is not None:
            allowed = allowed & (electrodes <= max(self._rule.max_electrodes, electrodes[allowed].min()))
        allowed = allowed & (errors <= errors[allowed].min() * (1 + self._rule.tolerance))
        candidates, orders = np.nonzero(allowed)
        best = np.lexsort((candidates, orders, errors[allowed], electrodes[allowed]))[0]
        return Choice(int(candidates[best]), int(orders[best]))

    def state(self) -> State:
        return {"errors": self.errors, "choices": [list(choice) for choice in self.choices]}

    def restore(self, state: State) -> None:
        self.errors, self.choices = state["errors"], [Choice(*pair) for pair in state["choices"]]
