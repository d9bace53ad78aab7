"""The way of a tick: through the steps, to the models in use, into a buffer, and to an update.

A sweep, `evaluate`, the online decoder and the estimators all feed this one class. They differ in where ticks come
from, in which outputs they want, and in whether updates may wait to be computed together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from prewnpls.base.arrays import Bools, Floats, Ints, State
from prewnpls.decoding.models import EffectorModels, ModelStack
from prewnpls.decoding.protocol import Protocol
from prewnpls.decoding.steps import STEPS
from prewnpls.decoding.ticks import is_active
from prewnpls.decoding.training import Training
from prewnpls.npls.learner import UpdateReport

Buffer = dict[str, list[tuple[Floats, Floats]]]  # per effector, blocks of its active ticks and their targets


class Block(NamedTuple):
    """Consecutive ticks that cross no buffer's edge. Only those that are wanted and good have features."""

    size: int
    places: Ints  # [n]: where those stand in the block
    features: Floats  # [n, *modes]
    targets: Mapping[str, Floats]  # per effector, [size, Q]; NaN where it is not active


class Decoder:
    """Frozen until `start_learning`. `decodes` says at which ticks outputs are wanted.

    Updates wait until a batch of them is due, and the ticks that they will decode wait with them. If `run_update` is
    set, it is instead handed each update at once, and ticks are decoded by whichever models are in use.
    """

    def __init__(
        self,
        protocol: Protocol,
        shape: tuple[int, ...],
        step: float,
        outputs: Mapping[str, int],
        decodes: Literal["none", "active", "all"],
    ) -> None:
        self.protocol, self.outputs, self._shape, self._decodes = protocol, dict(outputs), shape, decodes
        self.steps = [made for make in STEPS if (made := make(protocol, shape, step))]
        self.trainings: dict[str, Training] = {}
        self.models: dict[str, EffectorModels] = {}
        self.run_update: Callable[[Callable[[], None]], None] | None = None
        self.on_update: Callable[[str, UpdateReport], None] | None = None
        self.keeps_all_models = True  # or only the last of each effector
        self.only_accumulating: set[str] = set()  # effectors whose refits are made elsewhere, or not needed
        self._electrodes: Ints | slice = slice(None)
        self._stacks: dict[str, ModelStack] = {}
        self._buffer: Buffer = {}
        self._filled = self._n_ticks = 0  # in the buffer; since outputs were last collected
        self._questions: dict[tuple[str, int], list[tuple[Ints, Floats]]] = defaultdict(list)
        self._answers: dict[str, list[tuple[Ints, Floats]]] = defaultdict(list)

    def start_learning(self) -> None:
        self.trainings = {name: Training(self.protocol, self._shape, n) for name, n in self.outputs.items()}
        self._buffer = {name: [] for name in self.outputs}

    def use(self, effectors: Iterable[EffectorModels]) -> None:
        """Swap these effectors' models in, all at once."""
        new = {each.name: each if self.keeps_all_models else each.only(-1) for each in effectors}
        stacks = {name: ModelStack([m.on_electrodes(self._electrodes) for m in e.models]) for name, e in new.items()}
        self.models, self._stacks = self.models | new, self._stacks | stacks

    def freeze(self) -> Ints:
        """Stop learning for good. From now on ticks hold only the electrodes that are returned."""
        self.trainings, self._buffer, self._filled = {}, {}, 0
        used = [model.uses() for effector in self.models.values() for model in effector.models]
        self._electrodes = np.flatnonzero(np.any(used, axis=0))
        self.use(self.models.values())
        return self._electrodes

    def wanted(self, size: int, targets: Mapping[str, Floats]) -> Bools:
        """Which ticks of a session's next block need features. A short block is the session's last."""
        if self.steps or self._decodes == "all":
            return np.ones(size, bool)
        is_used = self._decodes == "active" or self.protocol.learns_from(size)
        return np.any([is_active(rows) & is_used for rows in targets.values()], axis=0)

    def take(self, block: Block) -> None:
        features = block.features
        for step in self.steps:
            features = step.apply(features, self._electrodes)
        for name in self.outputs:
            targets = block.targets[name][block.places]
            active = is_active(targets)
            own = features if active.all() else features[active]
            if self._decodes == "all":
                self._ask(name, self._n_ticks + block.places, features)
            elif self._decodes == "active":
                self._ask(name, self._n_ticks + block.places[active], own)
            if self.trainings and len(own):
                self._buffer[name].append((own, targets[active]))
        self._n_ticks += block.size
        self._filled += block.size if self.trainings else 0
        if self._filled == self.protocol.buffer:
            self.send_buffer()

    def send_buffer(self) -> None:
        """Learn from the ticks in the buffer, however few."""
        buffer, self._buffer, self._filled = self._buffer, {name: [] for name in self._buffer}, 0
        if self.run_update:
            self.run_update(partial(self._learn, buffer))
        else:
            self._learn(buffer)

    def end_session(self) -> None:
        """Nothing reaches back past here. An unfilled buffer is dropped, unless the protocol flushes it."""
        if self._filled and self.protocol.learns_from(self._filled):
            self.send_buffer()
        self._buffer, self._filled = {name: [] for name in self._buffer}, 0
        for step in self.steps:
            step.end_session(was_learnt=bool(self.trainings))

    def catch_up(self, effectors: Iterable[str] | None = None) -> None:
        """Make the updates that wait, and decode the ticks that wait for them."""
        updated = [name for name in effectors or self.trainings if self.trainings[name].learner.waiting]
        for name in updated:
            training = self.trainings[name]
            for count, report in enumerate(training.catch_up(), 1):
                if self.on_update:
                    self.on_update(name, report)
                if questions := self._questions.pop((name, count), None):
                    self.use([training.models(name)])
                    for ticks, features in questions:
                        self._ask(name, ticks, features)
        if self._decodes != "none":
            self.use([self.trainings[name].models(name) for name in updated])

    def collect(self) -> dict[str, Floats]:
        """Per effector [models, ticks, Q], for the ticks since the last call; NaN at those that were not decoded."""
        if not self.run_update:
            self.catch_up()
        predictions = {}
        for name, n_outputs in self.outputs.items():
            n_models = len(self.models[name].models) if name in self.models else 1
            predictions[name] = np.full((n_models, self._n_ticks, n_outputs), np.nan)
            for ticks, predicted in self._answers.pop(name, ()):
                predictions[name][:, ticks] = predicted
        self._n_ticks = 0
        return predictions

    def state(self) -> State:
        """What it has learnt and what it holds, but not the models in use or any outputs."""
        trainings, steps = ([part.state() for part in parts] for parts in (self.trainings.values(), self.steps))
        return {"trainings": trainings, "steps": steps, "buffer": list(self._buffer.values()), "filled": self._filled}

    def restore(self, state: State) -> None:
        """From a whole `state`, or from some of its parts."""
        for training, saved in zip(self.trainings.values(), state.get("trainings", ()), strict=False):
            training.restore(saved)
        for step, saved in zip(self.steps, state.get("steps", ()), strict=False):
            step.restore(saved)
        if "buffer" in state:
            self._buffer, self._filled = dict(zip(self.trainings, state["buffer"], strict=True)), state["filled"]

    def _ask(self, name: str, ticks: Ints, features: Floats) -> None:
        waiting = self.trainings[name].learner.waiting if self.trainings and not self.run_update else 0
        if len(ticks) and waiting:
            self._questions[name, waiting].append((ticks, features))
        elif len(ticks) and (stack := self._stacks.get(name)):
            self._answers[name].append((ticks, stack.predict(features)))

    def _learn(self, buffer: Buffer) -> None:
        for name, blocks in buffer.items():
            if blocks:
                learner = self.trainings[name].learner
                ticks, targets = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
                (learner.skip if name in self.only_accumulating else learner.enqueue)(ticks, targets)
        if due := [name for name, training in self.trainings.items() if self.run_update or training.learner.is_due]:
            self.catch_up(due)
