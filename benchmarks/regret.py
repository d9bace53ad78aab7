"""What the automatic choice loses against hindsight, under several rules: python -m benchmarks.regret."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage

from benchmarks.common import EXPERIMENTS, RECORDINGS
from prewnpls.base.arrays import Floats
from prewnpls.base.monitor import SilentMonitor
from prewnpls.decoding.ticks import is_active
from prewnpls.npls.fits import flatten
from prewnpls.npls.indicators import mean_dotp
from prewnpls.npls.learner import Learner, UpdateReport
from prewnpls.npls.validation import Rule, Validation
from prewnpls.replay.plan import Replay, plan
from prewnpls.replay.ticks import open_ticks, read_targets
from prewnpls.sessions.session import Session
from prewnpls.sessions.simulate import Simulation, simulate
from prewnpls.settings.experiment_file import load_experiment

Scorer = Callable[[UpdateReport], Floats]


def _squared_error(report: UpdateReport) -> Floats:
    return report.squared_error


def _smoothed(scorer: Scorer) -> Scorer:
    return lambda report: scipy.ndimage.uniform_filter1d(scorer(report), 3, axis=0)


def _missed_dotp(report: UpdateReport) -> Floats:
    return np.nan_to_num(1 - report.dotp) * report.n_ticks


RULES: dict[str, tuple[Rule, Scorer]] = {
    "default": (Rule(), _squared_error),
    "tolerance 0.02": (Rule(tolerance=0.02), _squared_error),
    "gamma 0.7": (Rule(forgetting=0.7), _squared_error),
    "smoothed": (Rule(), _smoothed(_squared_error)),
    "on DotP": (Rule(), _missed_dotp),
}


def _active(replay: Replay, session: Session, effector: str) -> tuple[Floats, Floats, Floats]:
    targets = read_targets(session, replay.layout, replay.outputs)[effector]
    with open_ticks(session, replay.layout) as source:
        features, ticks = source.features(np.flatnonzero(is_active(targets)))
    return features, targets[ticks], ticks


def _measure(replay: Replay, effector: str) -> list[float]:
    """Median held-out DotP of REW-NPLS, of the best lambda in hindsight, and of each rule's choice."""
    problem = replay.problem(effector)
    learner = Learner(problem)
    validations = [Validation(problem, rule) for rule, _ in RULES.values()]
    for number, session in enumerate(replay.calibration):
        features, targets, ticks = _active(replay, session, effector)
        buffers = [buffer for buffer in replay.buffers if buffer.session == number and effector in buffer.updates]
        for buffer in buffers:
            own = np.isin(ticks, buffer.ticks)
            learner.enqueue(features[own], targets[own])
            for report in learner.run() if learner.is_due or buffer is buffers[-1] else ():
                for validation, (_, scorer) in zip(validations, RULES.values(), strict=True):
                    validation.observe(UpdateReport(**vars(report) | {"squared_error": scorer(report)}))
    paths, scores = learner.fits(), []
    for session in replay.held_out:
        features, targets, _ = _active(replay, session, effector)
        ticks = paths[0].moments.ticks(flatten(features))
        scores.append([mean_dotp(targets, path.predict(ticks, problem.n_orders)) for path in paths])
    medians = np.median(scores, axis=0)
    grid = [medians[choice] for choice in validations[0].choices[:-1]]
    return [grid[0], max(grid), *(medians[validation.choices[-1]] for validation in validations)]


def _cases(scratch: Path) -> Iterator[tuple[str, Path | None, dict[str, Any]]]:
    for name in ("ecog-fingers", "spikes-wrist", "ecog-planted"):
        if (RECORDINGS / name).exists():
            yield name, EXPERIMENTS / f"{name}.yaml", {"data": RECORDINGS / name, "penalty": "l1", "baselines": False}
    for seed in range(10):
        paths = simulate(Simulation(sessions=8, minutes=1.6, electrodes=32, rate=300, seed=seed), scratch / str(seed))
        yield (
            f"simulated, seed {seed}",
            None,
            {"data": paths, "components": 20, "frequencies": "20:120:20", "time_bins": 4},
        )


def main() -> None:
    def show(name: str, values: Floats) -> None:
        regrets = " | ".join(f"{values[1] - value:+.3f}" for value in values[2:])
        scores = " | ".join(f"{value:.3f}" for value in values[:3])
        print(f"| {name} | {scores} | {values[2] - values[0]:+.3f} | {regrets} |", flush=True)

    print("| data | REW-NPLS | best in hindsight | auto | auto - REW-NPLS | regret: " + " | ".join(RULES) + " |")
    print("|---" * (5 + len(RULES)) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, config, settings in _cases(Path(scratch)):
            (replay,) = plan(load_experiment(config, settings).experiment, SilentMonitor())
            show(name, np.mean([_measure(replay, effector) for effector in replay.outputs], axis=0))


if __name__ == "__main__":
    main()
