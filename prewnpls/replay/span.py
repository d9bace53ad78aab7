"""Replaying a span of a study's calibration buffers. In one process, the span is the whole calibration."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path as FilePath

import numpy as np

from prewnpls.base.arrays import Floats, State
from prewnpls.base.monitor import Advance, Monitor
from prewnpls.base.storage import save_state
from prewnpls.decoding.ticks import is_active
from prewnpls.execution.checkpoints import Checkpoints, Pace
from prewnpls.npls.learner import Learner
from prewnpls.npls.moments import Standardised
from prewnpls.npls.path import ComponentPath, Path
from prewnpls.npls.ridge import RidgePath
from prewnpls.replay.history import History, TrialLog
from prewnpls.replay.plan import Slot, Study
from prewnpls.replay.tally import Tally
from prewnpls.replay.ticks import SessionTicks, open_ticks, read_targets

MOMENTS_KIND = "prewnpls moments"


def moments_name(study_number: int, effector_number: int) -> str:
    return f"study{study_number}-effector{effector_number}.npz"


@dataclass(frozen=True)
class Span:
    """The updates of `effectors` in some of the study's slots. Earlier slots only feed the moments."""

    number: int
    study: Study
    effectors: tuple[str, ...]
    slots: range
    checkpoints: Checkpoints
    moments_folder: FilePath | None

    @property
    def name(self) -> str:
        numbers = "+".join(str(list(self.study.outputs).index(effector)) for effector in self.effectors)
        return f"calibration-{self.number}-{numbers}-{self.slots.start}-{self.slots.stop}"

    def work_before(self, position: int) -> int:
        slots = self.study.slots[self.slots.start : position]
        return sum(effector in slot.updates for slot in slots for effector in self.effectors)

    @property
    def work(self) -> int:
        return self.work_before(self.slots.stop)

    def __call__(self, monitor: Monitor, advance: Advance) -> State:
        """Per effector its `log` and, from the study's last span, its final `paths`; and the `tallies`."""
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
        study = span.study
        self._span, self._study, self._monitor, self._advance = span, study, monitor, advance
        self._learners = {name: Learner(study.problem(name)) for name in span.effectors}
        self._logs: dict[str, History | TrialLog] = {
            name: TrialLog() if span.slots.start else History(study.problem(name), study.protocol.rule)
            for name in span.effectors
        }
        self._tallies = [Tally(study.layout.shape) for _ in study.calibration]
        self._position = 0

    def run(self) -> State:
        study, span, pace = self._study, self._span, Pace()
        remaining = study.slots[self._position : span.slots.stop]
        for number, group in itertools.groupby(remaining, lambda slot: slot.session):
            session, slots = study.calibration[number], list(group)
            targets = read_targets(session, study.layout, {name: study.outputs[name] for name in span.effectors})
            with open_ticks(session, study.layout) as source:
                for slot in slots:
                    self._take(slot, source, targets)
                    self._position += 1
                    held = sum(learner.bytes_held for learner in self._learners.values())
                    if self._position < span.slots.stop and pace.is_due(slot is slots[-1], held):
                        span.checkpoints.save(span.name, self._state(), self._monitor)
                        pace.saved()
        for name in span.effectors:
            self._update(name)
        return self._result()

    def _take(self, slot: Slot, source: SessionTicks, targets: dict[str, Floats]) -> None:
        own = self._position >= self._span.slots.start
        tally = self._tallies[slot.session] if own else Tally(self._study.layout.shape)
        ticks = np.array(slot.ticks)
        active = {name: is_active(rows[ticks]) for name, rows in targets.items()}
        if not self._study.protocol.learns_from(len(ticks)):
            for name, mask in active.items():
                tally.count(name, unfilled=mask.sum(), inactive=(~mask).sum())
            return
        features, good = source.features(ticks[np.any(list(active.values()), axis=0)])
        tally.see(features)
        for name, learner in self._learners.items():
            used = is_active(targets[name][good])
            tally.count(name, used=used.sum(), inactive=(~active[name]).sum(), bad=active[name].sum() - used.sum())
            if not used.any():
                self._advance(own and name in slot.updates)
            elif not own:
                learner.skip(features[used], targets[name][good[used]])
            else:
                learner.enqueue(features[used], targets[name][good[used]], slot.session)
                if learner.is_due:
                    self._update(name)

    def _update(self, effector: str) -> None:
        for trial in self._learners[effector].run():
            self._logs[effector].observe(trial)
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
        if span.slots.stop < len(self._study.slots):
            return self._progress()
        if span.moments_folder:
            for name, learner in self._learners.items():
                file = moments_name(span.number, list(self._study.outputs).index(name))
                save_state(span.moments_folder / file, MOMENTS_KIND, learner.state())
        paths = [_paths_state(learner.paths()) if learner.updates else None for learner in self._learners.values()]
        return self._progress() | {"paths": paths}


def _paths_state(paths: Sequence[Path]) -> State:
    distinct = list(dict.fromkeys(paths))
    fields = [{name: value for name, value in vars(path).items() if name != "moments"} for path in distinct]
    return {
        "moments": vars(paths[0].moments),
        "distinct": fields,
        "order": [distinct.index(p) for p in paths],
    }


def paths_from_state(state: State) -> list[Path]:
    moments = Standardised(**state["moments"])
    distinct = [
        (RidgePath if "solutions" in fields else ComponentPath)(moments=moments, **fields)
        for fields in state["distinct"]
    ]
    return [distinct[number] for number in state["order"]]
