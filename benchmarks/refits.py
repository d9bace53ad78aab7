"""Sweeps and single lambdas against the floor of any one-model-at-a-time code."""

from typing import NamedTuple

import numpy as np

from benchmarks.common import COMPONENTS, HISTORY, Floor, Recording, problem, row, seconds
from prewnpls.npls.learner import Learner, Problem

GRID = [0.02 * i for i in range(21)]
PAPER_LAMBDA = 0.2  # the paper's L1 model of the left hand


class Replayed(NamedTuple):
    per_component: float  # seconds per model, update and component
    floor: float
    distinct: int

    def __str__(self) -> str:
        return f"{self.floor / self.per_component:.1f}x ({self.per_component * 1e3:.2f} ms, floor {self.floor * 1e3:.0f} ms)"


def replay(recording: Recording, task: Problem, first: int, batches: int, floor: Floor) -> Replayed:
    """Whole updates, from validation to refit, starting at buffer `first`."""
    learner = Learner(task)
    if first:
        learner.restore(recording.history())
        learner.paths()
    updates, elapsed, floors = iter(range(first, 10**6)), 0.0, floor.sample()
    for _ in range(batches):
        while not learner.is_due:
            buffer = recording.buffer(next(updates))
            elapsed += seconds(lambda: learner.enqueue(*buffer))  # noqa: B023
        elapsed += seconds(lambda: list(learner.run()))
        floors += floor.sample()
    components = (next(updates) - first) * len(task.candidates) * COMPONENTS
    return Replayed(elapsed / components, float(np.median(floors)), len(set(learner.paths())))


def run(recording: Recording, floor: Floor) -> None:
    def report(what: str, result: Replayed, must: int) -> None:
        row(f"{what}, {recording.name}", str(result), f"{must}x", result.floor / result.per_component >= must)

    report("L1 sweep from the start", replay(recording, problem("l1", GRID), 0, 2, floor), 15)
    l1 = replay(recording, problem("l1", GRID), HISTORY, 1, floor)
    report("L1 sweep after 9750 ticks", l1, 15)
    l05 = replay(recording, problem("l05", GRID), HISTORY, 1, floor)
    ratio = (l05.per_component / l05.distinct) / (l1.per_component / l1.distinct)
    measured = f"{ratio:.2f}x ({l05.distinct} and {l1.distinct} distinct models)"
    row(f"L0.5 against L1 per distinct model, {recording.name}", measured, "1.3x", ratio <= 1.3)
    report("one lambda (L1 0.2) from the start", replay(recording, problem("l1", [PAPER_LAMBDA]), 0, 1, floor), 5)
    report(
        "one lambda (L1 0.2) after 9750 ticks", replay(recording, problem("l1", [PAPER_LAMBDA]), HISTORY, 1, floor), 5
    )
    report("REW-NPLS alone after 9750 ticks", replay(recording, problem("l1", [0]), HISTORY, 1, floor), 5)
