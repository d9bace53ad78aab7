"""Ticks from rows that arrive in chunks of any size."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from prewnpls.base.arrays import Bools, Floats, Ints
from prewnpls.decoding.stuck import Stillness, StuckFeatures
from prewnpls.decoding.ticks import MadeTicks, TickMaker
from prewnpls.sessions.layout import Layout
from prewnpls.sessions.session import LARGEST_VALUE

PATIENCE_SECONDS = 5.0


class LiveTick(NamedTuple):
    """A tick that a chunk has completed."""

    number: int
    last_row: int  # as a place in the chunk
    features: Floats  # [1, *modes] of the electrodes in use; [0, *modes] if the tick is bad
    good: Bools  # [1]


class StoredTicks(TypedDict):
    """Where a session stands. Older files lack the last parts."""

    rows: Floats
    first_row: int
    next_tick: int
    absent: NotRequired[Floats]
    last_row: NotRequired[Floats]
    stillness: NotRequired[list[dict]]


class LiveTicks:
    """Makes ticks of the chosen `electrodes`, and keeps only the rows that later ticks will need.

    A stream cannot know that a column will be NaN throughout. It gives one up that has been NaN
    since the session began, or for PATIENCE_SECONDS while others were not. It takes the column back
    once it has values again.

    Ready-made features have no window over which to be flat. They are all missing while they are
    stuck, as `decoding/stuck.py` defines it.

    `missing` lists the electrodes that were missing at the latest tick that had no gap. `is_dead`
    says whether that was all of those in use.
    """

    def __init__(self, layout: Layout, raw: bool, single: bool) -> None:
        self._layout = layout
        self._single = single
        self.raw = raw
        self.row_shape = layout.row_shape[-1:] if raw else layout.row_shape
        self.electrodes = np.arange(layout.shape[-1])
        self.missing: Ints = np.empty(0, np.int64)
        self.is_dead = False
        self.restart()

    def restart(self) -> None:
        """Begin a new session."""
        no_rows = np.empty((0, *self.row_shape))
        never_seen = np.full(self.row_shape, np.inf)
        self.restore(StoredTicks(rows=no_rows, first_row=0, next_tick=0, absent=never_seen))

    def state(self) -> StoredTicks:
        return StoredTicks(
            rows=self._rows,
            first_row=self._first_row,
            next_tick=self._next_tick,
            absent=self._absent,
            last_row=self._stuck.last_row,
            stillness=[asdict(self._stuck.of_all), asdict(self._stuck.of_used)],
        )

    def restore(self, state: StoredTicks) -> None:
        self._rows = state["rows"]
        self._first_row = state["first_row"]
        self._next_tick = state["next_tick"]
        # Per column: for how many rows on end it has had no value while another column had.
        self._absent = state.get("absent", np.zeros(self.row_shape))
        self._stuck = StuckFeatures(self.row_shape, self._layout.row_rate)
        if "stillness" in state:
            of_all, of_used = state["stillness"]
            self._stuck.last_row = state["last_row"]
            self._stuck.of_all = Stillness(**of_all)
            self._stuck.of_used = Stillness(**of_used)
        self.use(self.electrodes)

    def use(self, electrodes: Ints) -> None:
        """From now on, compute features for these electrodes alone."""
        self.electrodes = electrodes
        self._maker = TickMaker(self._layout, self.raw, len(electrodes), self._single)

    def would_tick(self, n_rows: int) -> bool:
        """Whether a chunk of this many rows would complete a tick."""
        chunk_end = self._first_row + len(self._rows) + n_rows
        return chunk_end >= self._maker.clock.end(self._next_tick)

    def push(self, chunk: Floats) -> Iterator[LiveTick]:
        """The ticks that `chunk` [n, *row shape] completes."""
        clock = self._maker.clock
        chunk = np.where(np.abs(chunk) <= LARGEST_VALUE, chunk, np.nan)
        rows = np.concatenate([self._rows, chunk])
        first_row = self._first_row
        chunk_start = first_row + len(self._rows)
        chunk_end = chunk_start + len(chunk)
        ticks = range(self._next_tick, clock.n_ticks(chunk_end))

        self._next_tick = ticks.stop
        self._first_row = min(clock.start(ticks.stop), chunk_end)
        self._rows = rows[self._first_row - first_row :]

        n_watched = 0
        for tick in ticks:
            start = clock.start(tick)
            end = clock.end(tick)
            # A tick must not depend on the rows after it, or the chunks' sizes would matter.
            self._watch(chunk[n_watched : end - chunk_start])
            n_watched = end - chunk_start
            made = self._make(tick, rows[start - first_row : end - first_row])
            yield LiveTick(tick, end - 1 - chunk_start, made.features, made.good)
        self._watch(chunk[n_watched:])

    def work_ahead(self) -> None:
        """Do now what the next tick would have to do. It changes that tick by rounding only."""
        self._maker.work_ahead(self._next_tick, self._in_use(self._rows))

    def _make(self, tick: int, window: Floats) -> MadeTicks:
        lost = self._in_use(self._lost_columns(window))
        window = self._in_use(window)
        start = self._maker.clock.start(tick)
        made = self._maker.make(np.array([tick]), window, start, lost, threads=1)
        if made.good[0] and self._stuck.is_stuck:
            made = MadeTicks(made.features[:0], np.zeros(1, bool))

        if made.good[0]:
            is_nan = np.isnan(made.features)
            self.missing = self.electrodes[is_nan.any(axis=tuple(range(is_nan.ndim - 1)))]
            self.is_dead = False
        elif self._maker.touch_no_fault(window, np.zeros(1, np.int64), lost)[0]:
            self.missing = self.electrodes
            self.is_dead = True
        return made

    def _in_use(self, values: np.ndarray) -> np.ndarray:
        """`values` [..., electrodes], of the electrodes in use."""
        if len(self.electrodes) == values.shape[-1]:
            return values
        return values[..., self.electrodes]

    def _lost_columns(self, window: Floats) -> Bools:
        """[*row shape]: the columns that are given up at the tick with this window."""
        clock = self._maker.clock
        lost = self._absent >= max(PATIENCE_SECONDS * clock.rate, clock.width)
        if lost.any() and not _has_a_value(np.isfinite(window)).all():
            # A row with no value at all is a gap, even to a model of lost electrodes alone.
            return np.zeros(self.row_shape, bool)
        return np.asarray(lost)

    def _watch(self, rows: Floats) -> None:
        """Note which columns of these new rows have no value, and whether features are stuck."""
        if not len(rows):
            return
        if not self.raw:
            self._stuck.see(rows, self.electrodes)
        is_finite = np.isfinite(rows)
        if is_finite.all():
            self._absent = np.zeros(self.row_shape)
            return
        is_finite = is_finite[_has_a_value(is_finite)]
        if len(is_finite):
            since_last_value = is_finite[::-1].argmax(axis=0)
            still_absent = self._absent + len(is_finite)
            self._absent = np.where(is_finite.any(axis=0), since_last_value, still_absent)


def _has_a_value(is_finite: Bools) -> Bools:
    """For each row."""
    return np.asarray(is_finite.any(axis=tuple(range(1, is_finite.ndim))))
