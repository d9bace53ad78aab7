"""The live loop: rows are decoded and published at once, and all else is done between ticks."""

import threading
from collections.abc import Callable, Collection

import numpy as np

from prewnpls.base.arrays import Floats
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.streaming import Pushed, StreamDecoder
from prewnpls.live.incoming import Rows, Signal
from prewnpls.live.lessons import Lessons
from prewnpls.live.lsl import Lsl
from prewnpls.live.publisher import Publisher
from prewnpls.live.recorder import Recorder
from prewnpls.live.status import Clipping, LikeliestState, Status, Word
from prewnpls.live.targets import TargetStream

LATE_SECONDS = 0.5
_LONGEST_READ_SECONDS = 0.05
_SECONDS_BETWEEN_CHORES = 0.25
_SECONDS_BETWEEN_WRITES = 1.0
_LINGER_SECONDS = 0.1  # an outlet that closes drops what it has not yet sent
_MOST_PENDING_UPDATES = 2
_ODD_SCALE = 20  # times the calibration's


class Loop:
    """Decodes the `signal` with the `engine`, and passes the results on."""

    def __init__(
        self,
        lsl: Lsl,
        engine: StreamDecoder,
        signal: Signal,
        targets: TargetStream | None,
        publisher: Publisher,
        recorder: Recorder,
        monitor: Monitor,
    ) -> None:
        self._lsl = lsl
        self._engine = engine
        self._signal = signal
        self._publisher = publisher
        self._recorder = recorder
        self._monitor = monitor
        self._lessons = Lessons(engine, targets, recorder, monitor)

        self._word = Word.STARTING
        self._lag = 0.0
        self._n_rows = 0
        self._n_ticks = 0
        self._n_empty = 0
        self._clipped_sum = 0.0  # of the recent share, over the ticks that had an output
        self._has_checked_scale = False
        self._ticked_at = lsl.now()
        self._did_chores_at = lsl.now()
        self._wrote_at = lsl.now()

    def run(self, stop: threading.Event, show: Callable[[Status], None]) -> Status:
        """Until the stream ends or `stop` is set. Whatever happens, all that came is recorded."""
        self._signal.open()
        try:
            while not (stop.is_set() or self._signal.has_ended):
                self._turn(show)
            for rows in self._signal.finish():
                self._decode(rows)
        finally:
            self._end()
        return self.status()

    def status(self) -> Status:
        engine = self._engine
        publisher = self._publisher
        state = None
        if np.isfinite(publisher.probabilities).any():
            name = engine.protocol.states[publisher.probabilities.argmax()]
            state = LikeliestState(name, float(publisher.probabilities.max()))
        clipping = None
        if (recent := engine.clipped_share) is not None:
            n_decoded = max(self._n_ticks - self._n_empty, 1)
            clipping = Clipping(recent, self._clipped_sum / n_decoded)
        return Status(
            word=self._word,
            seconds=self._n_rows / engine.layout.clock(engine.live.raw).rate,
            n_ticks=self._n_ticks,
            n_empty=self._n_empty,
            rate=self._signal.pace.rate,
            lag=self._lag,
            n_lost=self._signal.n_lost,
            n_gaps=self._signal.n_gaps,
            dead=[engine.layout.electrode_names[electrode] for electrode in engine.live.missing],
            clipping=clipping,
            learning=self._lessons.learning(),
            state=state,
            command=dict(zip(publisher.labels, publisher.command.tolist(), strict=True)),
        )

    def _turn(self, show: Callable[[Status], None]) -> None:
        """Wait a moment for rows, decode them, and do the chores if this is a good time."""
        step = self._engine.layout.step
        n_ticks_before = self._n_ticks
        for rows in self._signal.read(min(step, _LONGEST_READ_SECONDS)):
            self._decode(rows)
        self._engine.live.work_ahead()

        now = self._lsl.now()
        if self._signal.is_absent(now) and now - self._ticked_at >= step:
            self._ticked_at = now
            self._publisher.send_nothing()
            self._say(Word.NO_INPUT)

        # Just after a tick, the next one is furthest away.
        has_just_ticked = self._n_ticks > n_ticks_before
        expects_no_tick = now - self._ticked_at > 2 * step or self._word == Word.NO_INPUT
        chores_are_due = now - self._did_chores_at >= _SECONDS_BETWEEN_CHORES
        if chores_are_due and (has_just_ticked or expects_no_tick):
            self._do_chores(now)
            show(self.status())

    def _decode(self, rows: Rows) -> None:
        # Taken first, since an update may give an effector its first model at any moment.
        with_models = set(self._engine.models)
        with self._engine.ahead_of_updates(len(rows.values)):
            pushed = self._engine.push(rows.values.astype(np.float64), None)
            stamps = rows.stamps[pushed.last_rows]
            if len(stamps):
                self._publisher.send(pushed.outputs, stamps)
        if len(stamps):
            self._take_stock(pushed, stamps, with_models)
        if len(rows.stamps):
            self._n_rows += len(rows.stamps)
            self._lessons.add(rows, pushed, self._lsl.now())

    def _take_stock(self, pushed: Pushed, stamps: Floats, with_models: Collection[str]) -> None:
        """Count the ticks that were just published, and say how things stand after the last."""
        has_output = {
            name: np.isfinite(values[0]).all(axis=1)
            for name, values in pushed.outputs.predictions.items()
        }
        has_any = np.any(list(has_output.values()), axis=0)
        n_decoded = int(has_any.sum())
        self._n_ticks += len(stamps)
        self._n_empty += len(stamps) - n_decoded
        self._clipped_sum += n_decoded * (self._engine.clipped_share or 0.0)
        self._ticked_at = self._lsl.now()
        self._lag = 0.0
        if n_decoded:  # the empty ticks of a gap are made long after their time
            self._lag = self._signal.pace.lag(stamps[has_any][0], self._ticked_at)
        if self._lag > LATE_SECONDS:
            self._monitor.notice(
                f"The outputs fell more than {LATE_SECONDS:g} s behind the input. Nothing is "
                "skipped; close other programs, or use a model with fewer electrodes."
            )

        if self._engine.live.is_dead or not all(has_output[name][-1] for name in with_models):
            self._say(Word.BAD_INPUT)
        elif not has_any[-1]:
            self._say(Word.NO_MODEL)
        elif self._lag > LATE_SECONDS:
            self._say(Word.LATE)
        else:
            self._say(Word.OK)

    def _say(self, word: Word) -> None:
        self._word = word
        self._publisher.say(word.value)

    def _do_chores(self, now: float) -> None:
        self._did_chores_at = now
        self._lessons.settle(now)
        self._say(self._word)
        if now - self._wrote_at >= _SECONDS_BETWEEN_WRITES:
            self._wrote_at = now
            self._recorder.flush()
            self._signal.notice_troubles()
        if self._engine.pending_updates > _MOST_PENDING_UPDATES:
            self._monitor.notice(
                "Updates take longer than buffers last; "
                "use fewer lambdas, components or electrodes."
            )
        if not self._has_checked_scale and self._engine.latest is not None:
            self._has_checked_scale = True
            scale = _scale(self._engine, self._engine.latest)
            if not 1 / _ODD_SCALE < scale < _ODD_SCALE:
                self._monitor.notice(
                    f"The signal is {scale:.2g} times as large as in the calibration; "
                    "check its unit."
                )

    def _end(self) -> None:
        self._publisher.send_nothing()
        self._say(Word.ENDED)
        try:
            self._signal.close()
            self._lessons.finish()
        finally:
            self._recorder.close()
            self._lsl.sleep(_LINGER_SECONDS)


def _scale(engine: StreamDecoder, features: Floats) -> float:
    """Of a tick's wavelet amplitudes against the calibration's; 1 where that cannot be told."""
    morlet = engine.layout.morlet
    usual = engine.usual_features()
    if not morlet or usual is None:
        return 1.0
    with np.errstate(all="ignore"):
        ratios = np.exp(features - usual) if morlet.log else features / usual
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if len(ratios) else 1.0
