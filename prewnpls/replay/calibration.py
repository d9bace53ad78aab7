"""Calibrating studies: cutting them into spans, and joining the spans' results into models."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.base.errors import InputError
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.models import EffectorModels, ModelSet
from prewnpls.execution.checkpoints import Checkpoints
from prewnpls.execution.jobs import Engine
from prewnpls.npls.learner import Trial
from prewnpls.replay.history import History
from prewnpls.replay.plan import Study
from prewnpls.replay.span import Span, paths_from_state
from prewnpls.replay.tally import Tally

# A buffer's features and moments cost about as much as this many components of a sweep's refits.
_COMPONENTS_PER_BUFFER = 150


@dataclass(frozen=True)
class Calibrated:
    models: ModelSet
    histories: dict[str, Floats]  # per effector, [updates, models, history.COLUMNS]
    tallies: list[State]  # per calibration session


def calibrate(
    studies: Sequence[Study], engine: Engine, checkpoints: Checkpoints, moments: Path | None, monitor: Monitor
) -> list[Calibrated]:
    """With `moments`, each learner's final state is saved in that folder."""
    pieces = -(-engine.workers // sum(len(study.outputs) for study in studies))
    spans = [
        [Span(number, study, effectors, slots, checkpoints, moments) for effectors, slots in _cut(study, pieces)]
        for number, study in enumerate(studies)
    ]
    results = engine.run("Calibrating", list(itertools.chain(*spans)), monitor)
    return [_join(study, own, results) for study, own in zip(studies, spans, strict=True)]


def _cut(study: Study, pieces: int) -> Iterator[tuple[tuple[str, ...], range]]:
    """Without workers, one span for all effectors. With them, `pieces` per effector that take equally long."""
    if not pieces:
        yield tuple(study.outputs), range(len(study.slots))
        return
    edges = span_edges(len(study.slots), pieces, len(study.protocol.candidates) * study.protocol.n_components)
    for effector, (start, stop) in itertools.product(study.outputs, itertools.pairwise(edges)):
        yield (effector,), range(start, stop)


def span_edges(n_slots: int, pieces: int, components_per_update: int) -> list[int]:
    """Later spans are shorter, because each must first rebuild the moments of all before it."""
    refit_share = components_per_update / (components_per_update + _COMPONENTS_PER_BUFFER)
    reached = 1 - refit_share ** np.arange(pieces + 1)
    return sorted({round(n_slots * part / reached[-1]) for part in reached.tolist()})


def _join(study: Study, spans: Sequence[Span], results: Iterator[State]) -> Calibrated:
    histories = {name: History(study.problem(name), study.protocol.rule) for name in study.outputs}
    tallies = [Tally(study.layout.shape) for _ in study.calibration]
    effectors = []
    for span, result in zip(spans, results, strict=False):
        for tally, part in zip(tallies, result["tallies"], strict=True):
            tally.add(part)
        for name, log in zip(span.effectors, result["logs"], strict=True):
            if not span.slots.start:
                histories[name].restore(log)
            for trial in log.get("trials", ()):
                histories[name].observe(Trial(**trial))
        for name, paths in zip(span.effectors, result.get("paths", ()), strict=False):
            effectors.append(_models(study, name, paths, histories[name]))
    return Calibrated(
        _model_set(study, effectors),
        {name: np.array(history.rows) for name, history in histories.items()},
        [tally.summary(study.layout.electrode_names) for tally in tallies],
    )


def _models(study: Study, effector: str, paths_state: State | None, history: History) -> EffectorModels:
    if paths_state is None:
        raise InputError(
            f"--data: every calibration tick of {effector} touches a NaN or an infinity; "
            "see 'prewnpls inspect', and drop the channels that hold them"
        )
    return EffectorModels.of(effector, study.protocol.candidates, paths_from_state(paths_state), history.validation)


def _model_set(study: Study, effectors: list[EffectorModels]) -> ModelSet:
    first, last, sessions = study.calibration[0], study.calibration[-1], study.calibration + study.held_out
    located = [s.positions[study.layout.channel_order(s)] for s in sessions if s.positions is not None]
    return ModelSet(
        condition=study.condition,
        layout=study.layout,
        protocol=study.protocol,
        effectors=effectors,
        calibration_recordings=[session.recording for session in study.calibration],
        calibrated_on=last.start_time.isoformat() if last.start_time else None,
        positions=located[0] if located else None,
        simulated=any(session.simulated for session in sessions),
        true_electrodes={name: list(electrodes) for name, electrodes in first.true_electrodes.items()},
    )
