"""Bringing a sender's time stamps to our clock.

LSL does that for senders that use its own clock. Others stamp with the time of day, or with their
device's clock, and any of these can jump. A sample's *age* is its time of arrival less its stamp.
Where the stamps begin or jump, an age that no real sample could have shows that the clock is not
what we took it for. A *shift* is then added to the stamps.
"""

import itertools
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats
from prewnpls.base.monitor import Monitor
from prewnpls.live.lsl import Chunk, Description

# All in seconds.
JUMP = 0.25  # an interval that is this far from the stream's period
_OLDEST_FIRST_SAMPLE = 5.0
_FURTHEST_AHEAD = 1.0
_FURTHEST_ANNOUNCED = 60.0


def intervals_before(stamps: Floats, previous: float) -> Floats:
    """[n]: the time before each of `stamps` [n]. A tick waits for this, and np.diff is slower."""
    all_stamps = np.concatenate([[previous], stamps])
    return np.asarray(stamps - all_stamps[:-1])


class _Run(NamedTuple):
    """Samples with no jump among them."""

    stamps: Floats
    arrivals: Floats
    jump: float  # the interval before them; NaN at the start of a stream

    def age(self, shift: float) -> float:
        """Of the last sample. The others may have waited for it."""
        return float(self.arrivals[-1] - self.stamps[-1] - shift)

    def lead(self, shift: float) -> float:
        """By how much the first sample would lie in the future."""
        return float(self.stamps[0] + shift - self.arrivals[0])


class SenderClock:
    """The clock of one stream, over all its connections.

    `wall_offset` turns the time of day into our clock. The clock of a stream of targets is given
    that of the `signal`, since both may come from one program.
    """

    def __init__(
        self, wall_offset: float, monitor: Monitor, signal: "SenderClock | None" = None
    ) -> None:
        self._wall_offset = wall_offset
        self._monitor = monitor
        self._signal = signal
        self._signals_shift = 0.0  # as it was when we last looked
        self.shift = 0.0
        self.age: float | None = None  # of the latest sample
        self.latest = -np.inf  # that sample's stamp, on our clock

    def begin(self, stream: Description) -> None:
        """A new connection begins."""
        self._name = stream.name
        self._period = 1 / stream.rate if stream.rate else 0.0
        # `prewnpls stream` uses our clock, but at another speed its stamps run away from it.
        self._is_trusted = "speed" in stream.notes
        self._last_sent = np.nan

    def moved(self, chunk: Chunk) -> Floats:
        """The stamps [n] of the next chunk, on our clock."""
        sent = chunk.stamps + chunk.offset
        sent = np.where(np.isfinite(sent), sent, chunk.arrivals - self.shift)
        intervals = intervals_before(sent, self._last_sent)
        self._last_sent = sent[-1]
        is_jump = ~(np.abs(intervals - self._period) <= JUMP)
        if self._signal and self._signal.shift != self._signals_shift:
            self._signals_shift = self._signal.shift
            is_jump[0] = True

        moved = np.empty(len(sent))
        edges = sorted({0, *np.flatnonzero(is_jump).tolist(), len(sent)})
        for first, stop in itertools.pairwise(edges):
            run = _Run(sent[first:stop], chunk.arrivals[first:stop], intervals[first])
            if is_jump[first] and not self._is_trusted:
                self._take(self._best_shift(run, is_local=not chunk.offset), run)
            moved[first:stop] = run.stamps + self.shift
            self.age = run.age(self.shift)
            self.latest = float(moved[stop - 1])
        return moved

    @property
    def _lead(self) -> float:
        """How far the stamps have run ahead, as they do if a recording is played fast."""
        own = max(-(self.age or 0.0), 0.0)
        return max(own, self._signal._lead) if self._signal else own

    def _best_shift(self, run: _Run, is_local: bool) -> float:
        """That of a clock that we know, if one fits. Otherwise an estimate."""
        known = [0.0]
        if is_local:
            known.append(self._wall_offset)
        if self._signal:
            known.append(self._signal.shift)
        fitting = [shift for shift in (*known, self.shift) if self._fits(run, shift, known)]
        if fitting:
            usual_age = -(self._signal or self)._lead
            # Those within JUMP are equally good, and the first of them is taken.
            return min(fitting, key=lambda shift: max(abs(run.age(shift) - usual_age), JUMP))

        if self._period and not np.isnan(run.jump):
            unbroken = self.latest + self._period - float(run.stamps[0])
            if self._fits(run, unbroken, known):
                return unbroken
        # As if the last sample had been taken when it arrived.
        return run.age(0.0)

    def _fits(self, run: _Run, shift: float, known: list[float]) -> bool:
        """Whether the samples could have the times that this shift gives them."""
        is_announced = self._signal is not None and shift in known  # a task may send ahead
        if is_announced or self._lead > _FURTHEST_AHEAD:
            furthest = self._lead + _FURTHEST_ANNOUNCED
        else:
            furthest = _FURTHEST_AHEAD

        if np.isnan(run.jump):
            oldest = _OLDEST_FIRST_SAMPLE
        elif run.jump >= 0 and shift == self.shift:
            oldest = np.inf  # samples that were held up are late, and must be seen to be
        else:
            oldest = max(self.age or 0.0, 0.0) + JUMP
        return run.lead(shift) <= furthest and run.age(shift) <= oldest

    def _take(self, shift: float, run: _Run) -> None:
        if shift == self.shift:
            return
        self.shift = shift
        subject = f"The time stamps of '{self._name}'"
        if not np.isnan(run.jump):
            self._monitor.notice(f"{subject} jumped, and were brought back to our clock.")
        elif shift == self._wall_offset:
            self._monitor.notice(f"{subject} are the time of day; they are moved to LSL's clock.")
        elif shift:
            self._monitor.notice(
                f"{subject} are not on LSL's clock. They are moved to it by when the first samples "
                "arrived, which is less exact; if you can, stamp with LSL's local_clock()."
            )
