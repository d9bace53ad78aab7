"""Telling lost samples from jitter and bursts, while the stamps arrive.

A sample's *delay* is its stamp against an even clock. After a long interval the delay is higher.
If the samples were only late, it falls back as they catch up. If some were lost, it never does. So
the samples after a long interval are held until the one or the other is clear.

A *floor* is the delay just before a long interval, when the sender has caught up as far as it can.

`importing/stamps.py` does the same with hindsight.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.live.clocks import intervals_before

PATIENCE_SECONDS = 0.2  # how long samples are held for their delay to fall back
_LONG = 1.5  # periods; one lost sample makes 2
_LEAST_LOSS = 0.75  # periods
_JITTERS_PER_LOSS = 2.0
_MEMORY_SECONDS = 5.0
_DRIFT_SECONDS = 0.5  # over which a clock is taken not to drift
_EXACT_SECONDS = 1e-6
_RATE_ERROR = 1e-3
_SEAMS_KEPT = 20


class _Jump(NamedTuple):
    """A long interval in the past."""

    stamp: float
    floor: float
    rise: float  # of the delay; 0 if samples were lost


class _Suspect(NamedTuple):
    """A long interval that is being judged."""

    stamp: float
    floor: float
    later_floors: Floats  # up to PATIENCE_SECONDS later; the last may be the latest delay
    made_up: float  # by how much the delay fell until the first of those


class GapFinder:
    """Finds the lost samples of a stream at the nominal `rate`, from the sender's own stamps."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._held = np.empty(0)
        self._last_released: float | None = None
        self._n_passed = 0  # samples that were released or lost
        self._n_received = 0
        self._jumps: deque[_Jump] = deque(maxlen=100)
        # Where the chunks begin, if the sender stamps whole chunks; in received samples.
        self._seams: deque[int] = deque([0], maxlen=_SEAMS_KEPT)

    @property
    def is_holding(self) -> bool:
        return len(self._held) > 0

    def push(self, stamps: Floats, decide: bool = False) -> Ints:
        """For each of the oldest samples that can now be released: how many were lost before it.

        With `decide`, all are released, since no more are about to come.
        """
        held = np.concatenate([self._held, stamps])
        if not len(held):
            return np.empty(0, np.int64)
        if self._last_released is None:
            self._last_released = held[0] - self._period
        intervals = intervals_before(held, self._last_released)
        self._note_seams(intervals[len(self._held) :])

        if (intervals > _LONG * self._period).any():
            lost = self._losses(held, intervals, decide)
        else:
            lost = np.zeros(len(held), np.int64)
        if len(lost):
            self._last_released = float(held[len(lost) - 1])
            self._n_passed += len(lost) + int(lost.sum())
        self._held = held[len(lost) :]
        return lost

    def _note_seams(self, intervals: Floats) -> None:
        """A seam is an interval that is no whole number of periods, as a loss alone would be."""
        periods = np.maximum(np.round(intervals / self._period), 1)
        errors = np.abs(intervals - periods * self._period)
        is_seam = errors > _EXACT_SECONDS + _RATE_ERROR * (periods - 1) * self._period
        self._seams.extend((self._n_received + np.flatnonzero(is_seam))[-_SEAMS_KEPT:].tolist())
        self._n_received += len(intervals)

    def _losses(self, held: Floats, intervals: Floats, decide: bool) -> Ints:
        """As `push` returns them. They end before the first long interval that is still unclear."""
        period = self._period
        lost = np.zeros(len(held), np.int64)
        delays = held - (self._n_passed + np.arange(len(held))) * period
        # The first and the last sample of each run between long intervals.
        heads = np.flatnonzero(intervals > _LONG * period)
        tails = np.append(heads[1:], len(held)) - 1
        # Some senders stamp a burst's samples all alike, and only its last shows how late it is.
        is_apart = np.abs(intervals[1:]) > period / 2
        burst_ends = np.append(np.flatnonzero(is_apart), len(held) - 1)

        for number, head in enumerate(heads.tolist()):
            later = tails[number:]
            is_overdue = held[later] > held[head] + PATIENCE_SECONDS
            if is_overdue.any():
                later = later[: is_overdue.argmax() + 1]
            floor = delays[head] - intervals[head] + period
            suspect = _Suspect(held[head], floor, delays[later], delays[head] - delays[later[0]])
            loss = min(self._lasting_rise(suspect), intervals[head])
            if loss and not (decide or is_overdue.any()):
                return lost[:head]

            burst_end = burst_ends[np.searchsorted(burst_ends, head)]
            rise = 0.0 if loss else delays[burst_end] - floor
            self._jumps.append(_Jump(held[head], floor, rise))
            lost[head] = round(loss / period)
            delays[head:] -= lost[head] * period
        return lost

    def _lasting_rise(self, suspect: _Suspect) -> float:
        """By how many seconds the later floors lie above this one; 0 if that needs no loss."""
        recent = [jump for jump in self._jumps if abs(suspect.stamp - jump.stamp) < _MEMORY_SECONDS]
        jitter = _jitter(recent, suspect)
        before = suspect.floor
        after = float(suspect.later_floors[0])
        if jitter > self._period / 4:
            just_before = [jump for jump in recent if suspect.stamp - jump.stamp < _DRIFT_SECONDS]
            before = float(np.median([*(jump.floor for jump in just_before), suspect.floor]))
            after = float(np.median(suspect.later_floors))

        least_loss = max(
            _LEAST_LOSS * self._period,
            _JITTERS_PER_LOSS * jitter,
            # A sender of chunks or bursts leaves a part of a packet for the next one, and may well
            # be a little late for good.
            self._chunk_seconds() / 2,
            suspect.made_up / 2,
        )
        if suspect.later_floors.min() - before <= least_loss:
            return 0.0
        return after - before

    def _chunk_seconds(self) -> float:
        """The shortest recent chunk that had one stamp; 0 if each sample has its own."""
        if len(self._seams) < 2:
            return 0.0
        shortest = float(np.diff(self._seams).min()) * self._period
        return min(shortest, PATIENCE_SECONDS)


def _jitter(recent: list[_Jump], suspect: _Suspect) -> float:
    """By how many seconds the delay varies when nothing is lost."""
    floors = [*(jump.floor for jump in recent), suspect.floor, *suspect.later_floors]
    largest_fall = float(-np.diff(floors).min())  # a loss never lowers the delay
    if len(recent) <= 2:
        return max(largest_fall, 0.0)
    rises = sorted(jump.rise for jump in recent)
    usual_rise = rises[(len(rises) - 1) * 9 // 10]  # the largest may be stalls
    return max(largest_fall, usual_rise)
