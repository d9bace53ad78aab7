"""Replaying a span of a replay's calibration buffers. In one process, the span is the whole calibration."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.base.monitor import Advance, Monitor
from prewnpls.base.storage import save_state
from prewnpls.decoding.ticks import is_active
from prewnpls.execution.checkpoints import Checkpoints, Pace
from prewnpls.npls.fits import ComponentFit, Fit
from prewnpls.npls.learner import Learner
from prewnpls.npls.moments import Standardised
from prewnpls.npls.ridge import RidgeFit
from prewnpls.replay.history import History, ReportLog
from prewnpls.replay.plan import PlannedBuffer, Replay
from prewnpls.replay.tally import Tally
from prewnpls.replay.ticks import SessionTicks, open_ticks, read_targets

MOMENTS_KIND = "prewnpls moments"


def moments_name(replay_number: int, effector_number: int) -> str:
    return f"study{replay_number}-effector{effector_number}.npz"


@dataclass(frozen=True)
class Span:
    """The updates of `effectors` in some of the replay's buffers. Earlier buffers only feed the moments."""

    number: int
    replay: Replay
    effectors: tuple[str, ...]
    buffers: range
    checkpoints: Checkpoints
    moments_folder: Path | None

    @property
    def name(self) -> str:
        numbers = "+".join(str(list(self.replay.outputs).index(effector)) for effector in self.effectors)
        return f"calibration-{self.number}-{numbers}-{self.buffers.start}-{self.buffers.stop}"

    def work_before(self, position: int) -> int:
        buffers = self.replay.buffers[self.buffers.start : position]
        return sum(effector in buffer.updates for buffer in buffers for effector in self.effectors)

    @property
    def work(self) -> int:
        return self.work_before(self.buffers.stop)

    def __call__(self, monitor: Monitor, advance: Advance) -> State:
        """Per effector its `log` and, from the replay's last span, its final `fits`; and the `tallies`."""
        saved = self.checkpoints.load(self.name, monitor)
        if saved and "result" in saved:
            advance(self.work)
            return dict(saved["result"])
        replay = _Replay(self, monitor, advance)
        if saved:
            replay.restore(saved)
            del saved  # or its rows would outlive their folding
        result = replay.run()
        self.checkpoints.save(self.name, {"result": result}, monitor)
        return result


class _Replay:
    def __init__(self, span: Span, monitor: Monitor, advance: Advance) -> None:
        replay = span.replay
        self._span, self._replay, self._monitor, self._advance = span, replay, monitor, advance
        self._learners = {name: Learner(replay.problem(name)) for name in span.effectors}
        self._logs: dict[str, History | ReportLog] = {
            name: ReportLog() if span.buffers.start else History(replay.problem(name), replay.protocol.rule)
            for name in span.effectors
        }
        self._tallies = [Tally(replay.layout.shape) for _ in replay.calibration]
        self._position = 0

    def run(self) -> State:
        replay, span, pace = self._replay, self._span, Pace()
        remaining = replay.buffers[self._position : span.buffers.stop]
        for number, group in itertools.groupby(remaining, lambda buffer: buffer.session):
            session, buffers = replay.calibration[number], list(group)
            targets = read_targets(session, replay.layout, {name: replay.outputs[name] for name in span.effectors})
            with open_ticks(session, replay.layout) as source:
                for buffer in buffers:
                    self._take(buffer, source, targets)
                    self._position += 1
                    held = sum(learner.bytes_held for learner in self._learners.values())
                    if self._position < span.buffers.stop and pace.is_due(buffer is buffers[-1], held):
                        span.checkpoints.save(span.name, self._state(), self._monitor)
                        pace.saved()
        for name in span.effectors:
            self._update(name)
        return self._result()

    def _take(self, buffer: PlannedBuffer, source: SessionTicks, targets: dict[str, Floats]) -> None:
        own = self._position >= self._span.buffers.start
        tally = self._tallies[buffer.session] if own else Tally(self._replay.layout.shape)
        ticks = np.array(buffer.ticks)
        active = {name: is_active(rows[ticks]) for name, rows in targets.items()}
        if not self._replay.protocol.learns_from(len(ticks)):
            for name, mask in active.items():
                tally.count(name, unfilled=mask.sum(), inactive=(~mask).sum())
            return
        features, good = source.features(ticks[np.any(list(active.values()), axis=0)])
        tally.see(features)
        for name, learner in self._learners.items():
            used = is_active(targets[name][good])
            tally.count(name, used=used.sum(), inactive=(~active[name]).sum(), bad=active[name].sum() - used.sum())
            if not used.any():
                self._advance(own and name in buffer.updates)
            elif not own:
                learner.skip(features[used], targets[name][good[used]])
            else:
                learner.enqueue(features[used], targets[name][good[used]], buffer.session)
                if learner.is_due:
                    self._update(name)

    def _update(self, effector: str) -> None:
        for report in self._learners[effector].run():
            self._logs[effector].observe(report)
            self._advance(1)

    def _progress(self) -> State:
        logs = [log.state() for log in self._logs.values()]
        return {"logs": logs, "tallies": [tally.state() for tally in self._tallies]}

    def _state(self) -> State:
        learners = [learner.state() for learner in self._learners.values()]
        return self._progress() | {"position": self._position, "learners": learners}

    def restore(self, state: State) -> None:
        self._position = state["position"]
        for name, learner, log in zip(self._span.effectors, state["learners"], state["logs"], strict=True):
            self._learners[name].restore(learner)
            self._logs[name].restore(log)
        for tally, saved in zip(self._tallies, state["tallies"], strict=True):
            tally.add(saved)
        waiting = sum(learner.waiting for learner in self._learners.values())
        self._advance(self._span.work_before(self._position) - waiting)

    def _result(self) -> State:
        span = self._span
        if span.buffers.stop < len(self._replay.buffers):
            return self._progress()
        if span.moments_folder:
            for name, learner in self._learners.items():
                file = moments_name(span.number, list(self._replay.outputs).index(name))
                save_state(span.moments_folder / file, MOMENTS_KIND, learner.state())
        fits = [_fits_state(learner.fits()) if learner.updates else None for learner in self._learners.values()]
        return self._progress() | {"fits": fits}


def _fits_state(fits: Sequence[Fit]) -> State:
    distinct = list(dict.fromkeys(fits))
    fields = [{name: value for name, value in vars(fit).items() if name != "moments"} for fit in distinct]
    return {
        "moments": vars(fits[0].moments),
        "distinct": fields,
        "order": [distinct.index(p) for p in fits],
    }


def fits_from_state(state: State) -> list[Fit]:
    moments = Standardised(**state["moments"])
    distinct = [
        (RidgeFit if "solutions" in fields else ComponentFit)(moments=moments, **fields) for fields in state["distinct"]
    ]
    return [distinct[number] for number in state["order"]]
