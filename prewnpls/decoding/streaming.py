"""The decoder on rows that arrive in chunks."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.buffer import Block
from prewnpls.decoding.decoder import Decoder, Setup, Wanted
from prewnpls.decoding.families import families_for
from prewnpls.decoding.live import LiveTicks
from prewnpls.decoding.models import EffectorModels, ModelSet
from prewnpls.decoding.outputs import Outputs
from prewnpls.decoding.protocol import Protocol, cut
from prewnpls.decoding.resuming import narrowed, only_model, resumed_decoder, setup_of
from prewnpls.decoding.saved_decoder import SavedDecoder, read_decoder, write_decoder
from prewnpls.decoding.schedules import Background, MakeSchedule, Schedule
from prewnpls.kernels.threads import using_threads
from prewnpls.sessions.layout import Layout

_RECENT_SECONDS = 10  # over which the share of clipped features is taken
_NO_LIVE_ELECTRODE = "Every electrode in use is flat or NaN, so the output is NaN while that lasts."


class Pushed(NamedTuple):
    """The ticks that a chunk completed."""

    ticks: Ints  # their numbers in the session
    last_rows: Ints  # of each tick, as places in the chunk
    outputs: Outputs  # of one model

    @classmethod
    def joined(cls, parts: Sequence["Pushed"], sizes: Sequence[int]) -> "Pushed":
        """As if chunks of these `sizes` had been one."""
        first_rows = np.cumsum([0, *sizes])
        last_rows = [part.last_rows + first for part, first in zip(parts, first_rows, strict=False)]
        return cls(
            ticks=np.concatenate([part.ticks for part in parts]),
            last_rows=np.concatenate(last_rows),
            outputs=Outputs.joined([part.outputs for part in parts]),
        )


def schedule_for(background: bool, monitor: Monitor) -> MakeSchedule:
    if background:
        return partial(Background, monitor=monitor)
    return Schedule


class StreamDecoder:
    """Makes ticks from rows, and decodes them with one model of each effector.

    Its outputs may command a device. So where every electrode that a model uses is missing, it
    gives NaN, and not the constant that the model would predict from their averages.
    """

    def __init__(self, layout: Layout, raw: bool, decoder: Decoder, monitor: Monitor) -> None:
        self.layout = layout
        self.decoder = decoder
        self.monitor = monitor
        self.live = LiveTicks(layout, raw, decoder.setup.protocol.single)
        self.latest: Floats | None = None  # the latest good tick, of `live.electrodes`
        self._untaught: deque[Block] = deque()  # decoded ticks whose targets are still to come
        self._clipped_shares: deque[float] = deque(maxlen=round(_RECENT_SECONDS / layout.step) + 1)

    @classmethod
    def untrained(
        cls,
        layout: Layout,
        raw: bool,
        outputs: Mapping[str, int],
        protocol: Protocol,
        background: bool,
        monitor: Monitor,
        keep: Sequence[str] = (),
    ) -> Self:
        """Learns from nothing. It decodes with the protocol's leading model, unless `keep` says."""
        setup = Setup(protocol, layout.shape, layout.step, outputs)
        schedule = schedule_for(background, monitor)
        keep = keep or protocol.leading
        decoder = Decoder(setup, Wanted.ALL, setup.new_trainings(), schedule, keep)
        return cls(layout, raw, decoder, monitor)

    @classmethod
    def frozen(cls, models: ModelSet, number: int, monitor: Monitor) -> Self:
        """With that model of each effector."""
        decoder = resumed_decoder(only_model(models, number), Wanted.ALL)
        engine = cls(models.layout, models.layout.takes_signal, decoder, monitor)
        engine.freeze()
        return engine

    @classmethod
    def learning(
        cls, models: ModelSet, number: int, moments: Sequence[Path], monitor: Monitor
    ) -> Self:
        """Learns that model in the background, from each effector's `moments` or from nothing."""
        layout = models.layout
        keep = [models.effectors[0].labels[number].penalty]
        models = narrowed(models, number)
        schedule = schedule_for(True, monitor)
        if moments:
            decoder = resumed_decoder(models, Wanted.ALL, moments, schedule, keep)
        else:
            setup = setup_of(models)
            decoder = Decoder(setup, Wanted.ALL, setup.new_trainings(), schedule, keep)
        return cls(layout, layout.takes_signal, decoder, monitor)

    def push(self, chunk: Floats, targets: Mapping[str, Floats] | None) -> Pushed:
        """Decode the ticks that `chunk` completes.

        `targets` has, per effector, a row for each of the chunk's. If it is None, the ticks'
        targets must follow by `teach`.
        """
        numbers = []
        last_rows = []
        dead_at: dict[str, list[int]] = {name: [] for name in self.decoder.setup.outputs}
        with using_threads():
            for place, tick in enumerate(self.live.push(chunk)):
                numbers.append(tick.number)
                last_rows.append(tick.last_row)
                block = self.decoder.decode(Block(1, np.flatnonzero(tick.good), tick.features, {}))
                self._untaught.append(block)
                self._watch(tick.features, block.features)
                for name in self._without_a_live_electrode(tick.features):
                    dead_at[name].append(place)
                if targets is not None:
                    row = slice(tick.last_row, tick.last_row + 1)
                    self.teach({name: rows[row] for name, rows in targets.items()})

        outputs = self.decoder.collect()
        for name, places in dead_at.items():
            if places:
                outputs.withhold(name, places)
        return Pushed(np.array(numbers, np.int64), np.array(last_rows, np.int64), outputs)

    def ahead_of_updates(self, n_rows: int) -> AbstractContextManager[None]:
        """For pushing a chunk of `n_rows`: if it completes a tick, background updates pause."""
        if self.live.would_tick(n_rows):
            return self.decoder.schedule.urgent()
        return nullcontext()

    def teach(self, targets: Mapping[str, Floats]) -> None:
        """Each effector's targets [ticks, Q], for the oldest ticks that have had none."""
        n_ticks = len(next(iter(targets.values())))
        for row in range(n_ticks):
            own = {name: rows[row : row + 1] for name, rows in targets.items()}
            self.decoder.learn(self._untaught.popleft()._replace(targets=own))

    def _watch(self, features: Floats, stepped: Floats) -> None:
        """Note what a caller may ask about the latest tick, which is [1 or 0, *modes]."""
        if self.live.is_dead:
            self.monitor.notice(_NO_LIVE_ELECTRODE)
        if not len(features):
            return
        for electrode in self.missing:
            name = self.layout.electrode_names[electrode]
            self.monitor.notice(
                f"{name} is flat or stays NaN, and counts as its average while it does."
            )
        self.latest = features[0]
        in_use = self.decoder.current.by_effector.values()
        all_limits = [each.limits for each in in_use if each.limits]
        if all_limits and stepped.size:
            self._clipped_shares.append(max(limits.share_beyond(stepped) for limits in all_limits))

    def _without_a_live_electrode(self, features: Floats) -> list[str]:
        """The effectors for which a good tick [1, *modes] has nothing but missing values."""
        if not len(features) or not len(self.missing):
            return []
        has_a_value = np.isfinite(features).reshape(-1, features.shape[-1])
        dead = []
        for name, in_use in self.decoder.current.by_effector.items():
            if in_use.uses.any() and not has_a_value[:, in_use.uses].any():
                dead.append(name)
                self.monitor.notice(_NO_LIVE_ELECTRODE)
        return dead

    def expect(self, raw: bool) -> None:
        """Begin a session, of a raw signal or of feature rows."""
        electrodes = self.live.electrodes
        self.live = LiveTicks(self.layout, raw, self.protocol.single)
        self.live.use(electrodes)

    def end_session(self) -> None:
        self.live.restart()
        with using_threads():
            self.decoder.end_session()

    def wait(self) -> None:
        """Until every update is in use. Raises the error of one that failed in the background."""
        self.decoder.schedule.wait()

    def freeze(self) -> None:
        """Stop learning for good, and compute features only for the electrodes in use."""
        with using_threads():
            self.live.use(self.decoder.freeze())

    @property
    def protocol(self) -> Protocol:
        return self.decoder.setup.protocol

    @property
    def experts(self) -> dict[str, int]:
        """The number of outputs of each effector but the gate."""
        setup = self.decoder.setup
        return {name: setup.outputs[name] for name in setup.experts}

    @property
    def models(self) -> dict[str, EffectorModels]:
        """The one model in use, of each effector that has any."""
        return self.decoder.models

    @property
    def is_learning(self) -> bool:
        return bool(self.decoder.trainings)

    @property
    def pending_updates(self) -> int:
        return self.decoder.schedule.pending_updates

    @property
    def missing(self) -> Ints:
        """The electrodes that were flat or lost at the latest tick that had no gap."""
        return self.live.missing

    @property
    def clipped_share(self) -> float | None:
        """Of the features of the last ten seconds; None without clipping."""
        if not self.protocol.option("clip"):
            return None
        if not self._clipped_shares:
            return 0.0
        return float(np.mean(self._clipped_shares))

    def usual_features(self) -> Floats | None:
        """[*modes]: the calibration's average tick, of `live.electrodes`, before any step."""
        for effector in self.models.values():
            if effector.mean_tick is not None:
                return self.decoder.steps.undone(effector.mean_tick)[..., self.live.electrodes]
        return None

    def learning_bytes(self, n_ticks: int) -> int:
        """The memory that learning from this many ticks needs."""
        batch_sizes = [len(ticks) for ticks in cut(n_ticks, self.protocol.buffer)]
        held = 0
        working = 0
        for training in self.decoder.trainings.values():
            for family in families_for(self.protocol):
                cost = family.cost(training.task, batch_sizes, n_skipped=0)
                held += cost.held_bytes
                working = max(working, cost.working_bytes)
        return held + working

    def state(self) -> SavedDecoder:
        """All that is needed to go on from this very row. Waits for the updates under way."""
        self.wait()
        return {
            "layout": self.layout.state(),
            "raw": self.live.raw,
            "outputs": list(self.decoder.setup.outputs.items()),
            "protocol": self.protocol.state(),
            "keep": list(self.decoder.current.keep),
            "live": self.live.state(),
            "effectors": [effector.state() for effector in self.models.values()],
            "decoder": self.decoder.state(),
        }

    @classmethod
    def from_state(cls, saved: SavedDecoder, background: bool, monitor: Monitor) -> Self:
        layout = Layout.from_state(saved["layout"])
        protocol = Protocol.from_state(saved["protocol"])
        setup = Setup(protocol, layout.shape, layout.step, dict(saved["outputs"]))
        is_learning = bool(saved["decoder"]["trainings"])
        trainings = setup.new_trainings() if is_learning else []
        schedule = schedule_for(background, monitor)
        decoder = Decoder(setup, Wanted.ALL, trainings, schedule, saved["keep"] or protocol.leading)
        decoder.current.use(EffectorModels.from_state(state) for state in saved["effectors"])
        decoder.restore(saved["decoder"])

        engine = cls(layout, saved["raw"], decoder, monitor)
        engine.live.restore(saved["live"])
        if not is_learning:
            engine.freeze()
        return engine

    def save(self, path: Path) -> None:
        write_decoder(path, self.state())

    @classmethod
    def load(cls, path: Path, background: bool, monitor: Monitor) -> Self:
        return cls.from_state(read_decoder(path), background, monitor)
