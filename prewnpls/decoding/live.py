"""Ticks from rows that arrive in chunks of any size."""

from collections.abc import Iterator

import numpy as np

from prewnpls.base.arrays import Bools, Floats, Ints, State
from prewnpls.decoding.ticks import TickMaker
from prewnpls.sessions.layout import Layout


class LiveTicks:
    """Keeps only the rows that later ticks will need, and computes features for the chosen electrodes alone."""

    def __init__(self, layout: Layout, raw: bool) -> None:
        self._layout, self.raw = layout, raw
        self.row_shape = layout.row_shape[-1:] if raw else layout.row_shape
        self._rows = np.empty((0, *self.row_shape))
        self._first_row = self._next_tick = 0
        self.use(np.arange(layout.shape[-1]))

    def use(self, electrodes: Ints) -> None:
        self.electrodes = electrodes
        self._maker = TickMaker(self._layout, self.raw, len(electrodes))

    def push(self, chunk: Floats) -> Iterator[tuple[int, int, Floats, Bools]]:
        """For each tick that `chunk` completes: its number, its last row's place in `chunk`, and `make`'s result."""
        clock, chunk_start = self._maker.clock, self._first_row + len(self._rows)
        rows, first_row = np.concatenate([self._rows, chunk]), self._first_row
        ticks = range(self._next_tick, clock.n_ticks(first_row + len(rows)))
        self._next_tick, self._first_row = ticks.stop, min(clock.start(ticks.stop), first_row + len(rows))
        self._rows = rows[self._first_row - first_row :].copy()
        for tick in ticks:
            start, end = clock.start(tick), clock.end(tick)
            window = rows[start - first_row : end - first_row]
            if len(self.electrodes) < window.shape[-1]:
                window = window[..., self.electrodes]
            yield tick, end - 1 - chunk_start, *self._maker.make(np.array([tick]), window, start, threads=1)

    def restart(self) -> None:
        self.restore({"rows": self._rows[:0], "first_row": 0, "next_tick": 0})

    def state(self) -> State:
        return {"rows": self._rows, "first_row": self._first_row, "next_tick": self._next_tick}

    def restore(self, state: State) -> None:
        self._rows, self._first_row, self._next_tick = state["rows"], state["first_row"], state["next_tick"]
        self.use(self.electrodes)
