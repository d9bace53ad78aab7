"""Which samples a tick covers, and which target it gets. Time is converted here and nowhere else.

The arithmetic is exact: in floating point, a tick that falls on half a sample would land on either
side.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from prewnpls.base.arrays import Floats, Ints

_HALF = Fraction(1, 2)


def exact(value: float) -> Fraction:
    """The fraction that a rate or a duration stands for: 0.1 is 1/10."""
    return Fraction(value).limit_denominator(10**6)


def _floor(counts: ArrayLike, factor: Fraction, shift: Fraction = Fraction(0)) -> Ints:
    """floor(counts * factor + shift), in Python's integers, which cannot overflow."""
    numerators = np.asarray(counts).astype(object) * (factor.numerator * shift.denominator)
    numerators += shift.numerator * factor.denominator
    return np.asarray(numerators // (factor.denominator * shift.denominator)).astype(np.int64)


@dataclass(frozen=True)
class Clock:
    """A tick covers `width` samples at `rate`. Ticks start `stride` samples apart, on average."""

    rate: float
    width: int
    stride: Fraction = Fraction(1)

    @classmethod
    def of_windows(cls, rate: float, window: float, step: float) -> "Clock":
        """For a `window` and a `step` in seconds."""
        return cls(rate, round(exact(window) * exact(rate)), exact(step) * exact(rate))

    def start(self, tick: int) -> int:
        """The tick's first sample: floor(tick * stride + 1/2)."""
        numerator, denominator = self.stride.as_integer_ratio()
        return (2 * tick * numerator + denominator) // (2 * denominator)

    def end(self, tick: int) -> int:
        """One past the tick's last sample."""
        return self.start(tick) + self.width

    def ends(self, ticks: Ints) -> Ints:
        """`end` of each tick."""
        return _floor(ticks, self.stride, _HALF) + self.width

    def n_ticks(self, n_samples: int) -> int:
        """How many ticks are complete after `n_samples`."""
        last_start = int(n_samples) - self.width
        # A tick starts there or earlier if tick * stride < last_start + 1/2.
        # In whole numbers: 2 tick numerator <= (2 last_start + 1) denominator - 1.
        numerator, denominator = self.stride.as_integer_ratio()
        last_tick = ((2 * last_start + 1) * denominator - 1) // (2 * numerator)
        return max(last_tick + 1, 0)

    def times(self, ticks: Ints) -> Floats:
        """Seconds: the time of each tick's last sample."""
        return (self.ends(ticks) - 1) / self.rate

    def latest_samples(self, ticks: Ints, other_rate: float) -> Ints:
        """For each tick, the last sample of another stream at or before its time."""
        return _floor(self.ends(ticks) - 1, exact(other_rate) / exact(self.rate))
