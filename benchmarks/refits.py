"""Updates at the paper's size: against the release, and against one-model-at-a-time code."""

import itertools
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import (
    BUFFER,
    COMPONENTS,
    HISTORY,
    Bench,
    Floor,
    Recording,
    problem,
    row,
    seconds,
)
from benchmarks.versions import OURS, RELEASE, released
from prewnpls import run_experiment
from prewnpls.npls.learner import Learner, Problem
from prewnpls.sessions.simulate import HANDS, Simulation, simulate

GRID = [0.02 * i for i in range(21)]
PAPER_LAMBDA = 0.2  # the paper's L1 model of the left hand
# A smaller tick (P = 768), so that all of its 500 updates take about a minute.
LONG_STUDY = Simulation(sessions=7, minutes=26, electrodes=32, rate=300)


class Replayed(NamedTuple):
    per_component: float  # seconds per model, update and component
    floor: float  # seconds
    n_distinct: int  # fits, at the last update

    @property
    def per_distinct(self) -> float:
        return self.per_component / self.n_distinct


def against_the_release(bench: Bench) -> None:
    """A late update of the L1 grid. Each version runs four times, and its best time counts."""
    recording = bench.recording
    task = {
        "history": recording.history(),
        "buffers": [recording.buffer(HISTORY), recording.buffer(HISTORY + 1)],
        "lambdas": GRID,
        "components": COMPONENTS,
    }
    path = bench.scratch / "late-update.pickle"
    path.write_bytes(pickle.dumps(task))
    script = Path(__file__).with_name("late_update.py")

    release = released()
    times: dict[str, list[float]] = {release.name: [], OURS.name: []}
    turns = (release, OURS, OURS, release)  # an order in which a drift favours neither
    for version in turns * 2:
        output = version.python(script, path, within=bench.scratch).output
        times[version.name].append(float(output.split()[-1]))
    before = min(times[release.name])
    now = min(times[OURS.name])
    measured = f"{before / now:.2f}x ({now:.2f} s; {RELEASE}: {before:.2f} s)"
    row(f"a late update of {len(GRID)} lambdas, simulated", measured)


def against_the_floor(bench: Bench) -> None:
    floor = Floor()
    late_sweep = _early_and_late(bench.recording, floor)
    _single_against_double(bench.recording, floor)
    l05 = replay(bench.recording, problem("l05", GRID), floor, late=True)
    ratio = l05.per_distinct / late_sweep.per_distinct
    measured = f"{ratio:.2f}x ({l05.n_distinct} and {late_sweep.n_distinct} distinct)"
    row("L0.5 against L1 per distinct model, simulated", measured)
    if bench.planted:
        _early_and_late(Recording.read("planted", bench.planted, HANDS), floor)


def final_only(bench: Bench) -> None:
    settings = {
        "data": simulate(LONG_STUDY, bench.scratch / "long"),
        "calibration": 5,
        "effector": "left_hand",
        "components": 20,
        "frequencies": "20:120:20",
        "time_bins": 4,
    }
    results = {}

    def sweep(final_only: bool) -> None:
        results[final_only] = run_experiment(**settings, final_only=final_only)

    shortened = seconds(sweep, True)
    in_full = seconds(sweep, False)
    is_same = results[True].summary.round(8).equals(results[False].summary.round(8))
    which = "the same" if is_same else "ANOTHER"
    n_updates = results[False].calibration["update"].max()
    row(
        f"--final-only against the default, on {n_updates} updates",
        f"{in_full / shortened:.1f}x ({shortened:.0f} s), with {which} summary.csv",
    )


def replay(
    recording: Recording, task: Problem, floor: Floor, late: bool, n_batches: int = 1
) -> Replayed:
    """Time whole updates, from validation to refit. A batch is as many as are made together."""
    learner = Learner(task)
    if late:
        learner.restore(recording.history())
        learner.fits()
    first = HISTORY if late else 0
    numbers = itertools.count(first)
    n_updates = 0
    elapsed = 0.0
    floors = floor.sample()
    for _ in range(n_batches):
        while not learner.is_due:
            elapsed += seconds(learner.enqueue, *recording.buffer(next(numbers)))
            n_updates += 1
        elapsed += seconds(list, learner.run())
        floors += floor.sample()
    n_components = n_updates * len(task.candidates) * COMPONENTS
    return Replayed(elapsed / n_components, float(np.median(floors)), len(set(learner.fits())))


def _early_and_late(recording: Recording, floor: Floor) -> Replayed:
    """The L1 grid and one lambda, each at the start and late. Returns the grid's late result."""

    def report(what: str, lambdas: list[float], late: bool, n_batches: int = 1) -> Replayed:
        result = replay(recording, problem("l1", lambdas), floor, late, n_batches)
        when = f"after {HISTORY * BUFFER} ticks" if late else "from the start"
        speedup = result.floor / result.per_component
        times = f"{result.per_component * 1e3:.2f} ms, floor {result.floor * 1e3:.0f} ms"
        row(f"{what} {when}, {recording.name}", f"{speedup:.1f}x ({times})")
        return result

    report("L1 sweep", GRID, late=False, n_batches=2)
    late_sweep = report("L1 sweep", GRID, late=True)
    for late in (False, True):
        report(f"one lambda (L1 {PAPER_LAMBDA})", [PAPER_LAMBDA], late)
    return late_sweep


def _single_against_double(recording: Recording, floor: Floor) -> None:
    times: dict[bool, list[float]] = {True: [], False: []}
    for single in (True, False, True, False):
        result = replay(recording, problem("l1", GRID, single), floor, late=True)
        times[single].append(result.per_component)
    row(
        f"a late update in single precision against double, {recording.name}",
        f"{min(times[False]) / min(times[True]):.2f}x",
    )
