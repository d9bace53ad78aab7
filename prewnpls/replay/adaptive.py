"""Models that keep learning through later sessions, each buffer scored before it is learnt from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prewnpls.base.arrays import Floats, Ints, State
from prewnpls.base.monitor import Advance
from prewnpls.decoding.models import EffectorModels, ModelSet, ModelStack
from prewnpls.decoding.ticks import is_active
from prewnpls.decoding.training import Training
from prewnpls.replay.scoring import Decoded
from prewnpls.replay.tally import Tally
from prewnpls.replay.ticks import count_ticks, open_ticks, read_targets
from prewnpls.sessions.session import Session


class _Effector:
    """Takes a session's buffers, and fills in their predictions as the updates are made."""

    def __init__(self, models: ModelSet, saved: EffectorModels, learner: State) -> None:
        self.current = saved
        self._training = Training(models.protocol, models.layout.shape, len(saved.mean_target))
        self._training.restore({"learner": learner, "validation": saved.validation})
        self._waiting: list[Ints] = []

    def begin(self, targets: Floats) -> None:
        self.targets = targets
        self._predictions = np.full((len(self.current.models), *targets.shape), np.nan)

    def take(self, features: Floats, ticks: Ints, learn: bool, every_tick: bool) -> None:
        active = is_active(self.targets[ticks])
        learnt = active & learn
        if (only_decoded := (active | every_tick) & ~learnt).any():
            self._catch_up()
            stack = ModelStack(self.current.models)
            self._predictions[:, ticks[only_decoded]] = stack.predict(features[only_decoded])[stack.distinct_of]
        if learnt.any():
            self._training.learner.enqueue(features[learnt], self.targets[ticks[learnt]])
            self._waiting.append(ticks[learnt])
            if self._training.learner.is_due:
                self._catch_up()

    def finish(self) -> Decoded:
        self._catch_up()
        current = self.current
        return Decoded(self.targets, self._predictions, np.arange(len(current.models)), current.labels, current.models)

    def _catch_up(self) -> None:
        if self._waiting:
            for ticks, predictions in zip(self._waiting, self._training.catch_up(), strict=True):
                self._predictions[:, ticks] = predictions
            self._waiting, self.current = [], self._training.models(self.current.name)


class AdaptiveModels:
    """`learners` has the state in which calibration left each effector's learner."""

    def __init__(self, models: ModelSet, learners: Sequence[State]) -> None:
        self._saved = models
        self._effectors = [_Effector(models, *pair) for pair in zip(models.effectors, learners, strict=True)]

    @property
    def current(self) -> ModelSet:
        return replace(self._saved, effectors=[effector.current for effector in self._effectors])

    def decode(self, session: Session, tally: Tally, advance: Advance, every_tick: bool) -> list[Decoded]:
        layout, protocol = self._saved.layout, self._saved.protocol
        targets = read_targets(session, layout, self._saved.outputs).values()
        for effector, rows in zip(self._effectors, targets, strict=True):
            effector.begin(rows)
        wanted = np.any([is_active(rows) | every_tick for rows in targets], axis=0)
        with open_ticks(session, layout) as source:
            for buffer in protocol.buffers(count_ticks(session, layout)):
                features, good = source.features(np.array(buffer)[wanted[buffer]])
                tally.see(features)
                for effector in self._effectors:
                    effector.take(features, good, protocol.learns_from(len(buffer)), every_tick)
                advance(len(buffer))
        return [effector.finish() for effector in self._effectors]
