"""When each row was sampled, where the gaps are, and which row was the latest at a given time."""

from dataclasses import dataclass

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.errors import InputError

_GAP = 1.5  # typical intervals; one lost sample makes 2
_SIMULTANEOUS = 1e-9  # seconds: more than rounding does to times that were meant to be equal


@dataclass(frozen=True)
class Timeline:
    """`count` rows at `rate` from `start`; or at `stamps`, in which an interval over `longest` is a gap."""

    count: int
    rate: float
    start: float = 0.0
    stamps: Floats | None = None
    longest: float = np.inf

    @classmethod
    def of_stamps(cls, stamps: Floats, what: str) -> "Timeline":
        """`what` names the stamps in an error. Faulty ones are never repaired."""
        intervals = np.diff(stamps)
        if not np.isfinite(stamps).all():
            raise InputError(f"{what}: row {np.argmin(np.isfinite(stamps)) + 1} has no time; mend or remove it")
        if len(faults := np.flatnonzero(intervals <= 0)):
            row = faults[0] + 1
            raise InputError(
                f"{what}: time does not rise at row {row + 1} ({stamps[row - 1]:.12g}, then {stamps[row]:.12g}); "
                "mend the stamps, or cut the file there"
            )
        if not len(intervals):
            return cls(len(stamps), 1.0, float(stamps.sum()))
        longest = _GAP * float(np.median(intervals))
        if (intervals > longest).sum() > max(0.1 * len(intervals), 2):  # coarse or jittery stamps, not losses
            longest = _GAP * float(np.quantile(intervals, 0.95))
        return cls(len(stamps), 1 / float(intervals[intervals <= longest].mean()), float(stamps[0]), stamps, longest)

    def times(self, rows: Ints) -> Floats:
        return self.start + rows / self.rate if self.stamps is None else self.stamps[rows]

    def after_gaps(self) -> Ints:
        """The rows that follow a gap."""
        if self.stamps is None:
            return np.empty(0, np.int64)
        return np.flatnonzero(np.diff(self.stamps) > self.longest) + 1

    def latest(self, times: Floats, held: bool) -> Ints:
        """The last row at or before each time; -1 if there is none or, unless rows are `held`, it is stale."""
        slack = np.maximum(_SIMULTANEOUS, 4 * np.spacing(np.abs(times)))
        if self.stamps is None:
            rows = np.floor((times + slack - self.start) * self.rate).astype(np.int64)
            return np.clip(rows, -1, self.count - 1) if held else np.where((rows < 0) | (rows >= self.count), -1, rows)
        rows = np.searchsorted(self.stamps, times + slack, side="right") - 1
        return rows if held else np.where(times - self.stamps[rows] <= self.longest, rows, -1)
