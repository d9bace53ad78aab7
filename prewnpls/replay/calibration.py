"""Calibrating replays: cutting them into spans, and joining the spans' results into models."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats, Tree
from prewnpls.base.errors import InputError, listing
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.families import families_for
from prewnpls.decoding.families.linear import chosen_models
from prewnpls.decoding.labels import labels
from prewnpls.decoding.models import EffectorModels, ModelSet
from prewnpls.execution.checkpoints import Checkpoints
from prewnpls.execution.jobs import Engine
from prewnpls.npls.fits import LinearModel
from prewnpls.npls.stored_fits import fits_from_state
from prewnpls.replay.history import History
from prewnpls.replay.plan import Replay
from prewnpls.replay.pruning import with_pruned
from prewnpls.replay.span import Learnt, Span, SpanResult
from prewnpls.replay.tally import Tally, TallySummary

# A buffer's features and moments cost about as much as this many components of a sweep's refits.
_COMPONENTS_PER_BUFFER = 150


@dataclass(frozen=True)
class Calibrated:
    models: ModelSet
    histories: dict[str, Floats]  # per effector, [refits, choices, history.COLUMNS]
    sessions: dict[str, list[str]]  # per effector, each update's session; the refits are the last
    tallies: list[TallySummary]  # per calibration session


class _Piece(NamedTuple):
    effectors: tuple[str, ...]
    buffers: range


def calibrate(
    replays: Sequence[Replay],
    engine: Engine,
    checkpoints: Checkpoints,
    moments: Path | None,
    monitor: Monitor,
) -> list[Calibrated]:
    """With `moments`, all that each effector has learnt is saved in that folder.

    Pruning needs that.
    """
    n_effectors = sum(len(replay.outputs) for replay in replays)
    n_pieces = math.ceil(engine.workers / n_effectors)
    spans = []
    for number, replay in enumerate(replays):
        for piece in _pieces(replay, n_pieces):
            spans.append(Span(number, replay, piece.effectors, piece.buffers, checkpoints, moments))

    joins = [_Join(replay, monitor) for replay in replays]
    for span, result in zip(spans, engine.run("Calibrating", spans, monitor), strict=True):
        joins[span.number].add(span, result)
    calibrated = [join.calibrated() for join in joins]

    if not moments or not any(replay.protocol.prune for replay in replays):
        return calibrated
    unpruned = [done.models for done in calibrated]
    pruned = with_pruned(unpruned, engine, checkpoints, moments, monitor)
    return [replace(done, models=models) for done, models in zip(calibrated, pruned, strict=True)]


def _pieces(replay: Replay, n_pieces: int) -> Iterator[_Piece]:
    """Without workers, one for all effectors. With them, `n_pieces` per effector, equally long."""
    protocol = replay.protocol
    n_buffers = len(replay.buffers)
    if not n_pieces:
        yield _Piece(tuple(replay.outputs), range(n_buffers))
        return
    if not all(family.can_be_cut for family in families_for(protocol)):
        n_pieces = 1
    components = len(protocol.candidates) * protocol.n_components
    for effector in replay.outputs:
        first = replay.first_refit(effector)
        edges = [first + edge for edge in span_edges(n_buffers - first, n_pieces, components)]
        edges[0] = 0  # the first piece also has the buffers that are skipped
        for start, stop in itertools.pairwise(edges):
            yield _Piece((effector,), range(start, stop))


def span_edges(n_buffers: int, pieces: int, components_per_update: int) -> list[int]:
    """Later spans are shorter, because each must first rebuild the moments of all before it."""
    refit_share = components_per_update / (components_per_update + _COMPONENTS_PER_BUFFER)
    reached = 1 - refit_share ** np.arange(pieces + 1)
    shares = reached / reached[-1]
    return sorted({round(n_buffers * share) for share in shares.tolist()})


class _Join:
    """Takes the results of one replay's spans, each effector's in order."""

    def __init__(self, replay: Replay, monitor: Monitor) -> None:
        self._replay = replay
        self._monitor = monitor
        self._histories = {name: History(replay, name) for name in replay.outputs}
        self._sessions: dict[str, list[str]] = {name: [] for name in replay.outputs}
        self._tallies = [Tally(replay.layout.shape) for _ in replay.calibration]
        self._effectors: list[EffectorModels] = []
        self._steps: dict[str, Tree] = {}

    def add(self, span: Span, result: SpanResult) -> None:
        progress = result["progress"]
        for tally, part in zip(self._tallies, progress["tallies"], strict=True):
            tally.add(part)
        for index, name in enumerate(span.effectors):
            self._histories[name].restore(progress["histories"][index])
            for number in progress["sessions"][index]:
                self._sessions[name].append(self._replay.calibration[number].name)
        if "learnt" in result:
            self._steps = result["steps"]
            for name, learnt in zip(span.effectors, result["learnt"], strict=True):
                self._effectors.append(self._final_models(name, learnt))
                self._notice_close_choices(name)

    def _final_models(self, name: str, learnt: Learnt | None) -> EffectorModels:
        validation = self._histories[name].validation
        if learnt is None or not validation.choices:
            ticks = f"every calibration tick of {name}"
            if self._replay.final_only:
                ticks += " that --final-only refits at"
            raise InputError(
                f"--data: {ticks} touches a NaN or an infinity, or is flat; "
                "see 'prewnpls inspect', and drop the channels at fault"
            )
        effector = EffectorModels.from_state(learnt["models"])
        if learnt["fits"] is None:
            return effector
        fits = fits_from_state(learnt["fits"])
        linear = chosen_models(self._replay.protocol, fits, validation, validation.choices)
        others = [each for each in effector.labelled if not isinstance(each.model, LinearModel)]
        return replace(effector.with_models(linear + others), validation=dict(validation.state()))

    def _notice_close_choices(self, name: str) -> None:
        history = self._histories[name]
        chosen = labels(self._replay.protocol.candidates, history.validation.choices)
        if doubtful := [chosen[number] for number in history.doubtful()]:
            which = listing((f"{label.penalty} {label.lam:g}" for label in doubtful), 6)
            self._monitor.notice(
                f"--final-only: for {name}, some choices were so close that the earlier updates "
                f"could have changed them: {which}. Sweep without it to be sure."
            )

    def calibrated(self) -> Calibrated:
        electrodes = self._replay.layout.electrode_names
        return Calibrated(
            models=self._model_set(),
            histories={name: np.array(history.rows) for name, history in self._histories.items()},
            sessions=self._sessions,
            tallies=[tally.summary(electrodes) for tally in self._tallies],
        )

    def _model_set(self) -> ModelSet:
        replay = self._replay
        last_start = replay.calibration[-1].start_time
        planted = replay.calibration[0].true_electrodes
        return ModelSet(
            condition=replay.condition,
            layout=replay.layout,
            protocol=replay.protocol,
            effectors=self._effectors,
            calibration_recordings=[session.recording for session in replay.calibration],
            calibrated_on=last_start.isoformat() if last_start else None,
            positions=_positions(replay),
            simulated=any(session.simulated for session in replay.sessions),
            true_electrodes={name: list(electrodes) for name, electrodes in planted.items()},
            steps=self._steps,
            out_of_time_order=any(session.out_of_time_order for session in replay.sessions),
        )


def _positions(replay: Replay) -> Floats | None:
    """Of the electrodes, from the first session that has any."""
    for session in replay.sessions:
        if session.positions is not None:
            return session.positions[replay.layout.channel_order(session)]
    return None
