"""Ticks from rows, whether those come from a file or a live stream."""

import numpy as np

from prewnpls.base.arrays import Bools, Floats, Ints
from prewnpls.kernels.threads import spread, using_threads
from prewnpls.sessions.layout import Layout
from prewnpls.signal.rolling import RollingMorlet

_CHANNELS_PER_THREAD = 32


class TickMaker:
    """Turns rows of `n_channels` into ticks, in rising order."""

    def __init__(self, layout: Layout, raw: bool, n_channels: int) -> None:
        self.clock = layout.clock(raw)
        self._shape = (*layout.shape[:-1], n_channels)
        self._groups: list[tuple[slice, RollingMorlet]] = []
        if raw and layout.morlet:
            for first in range(0, n_channels, _CHANNELS_PER_THREAD):
                stop = min(first + _CHANNELS_PER_THREAD, n_channels)
                self._groups.append((slice(first, stop), RollingMorlet(layout.morlet, stop - first)))

    def make(self, ticks: Ints, rows: Floats, first_row: int, threads: int) -> tuple[Floats, Bools]:
        """Which `ticks` touch only finite rows, and those ticks' features [good, *modes]."""
        width = self.clock.width
        starts = self.clock.ends(ticks) - width - first_row
        faulty = ~np.isfinite(rows).all(axis=tuple(range(1, rows.ndim)))
        faults_before = np.concatenate([[0], np.cumsum(faulty)])
        good = faults_before[starts + width] == faults_before[starts]
        ticks, starts = ticks[good], starts[good]
        if not self._groups:
            return rows[starts[:, None] + np.arange(width)].reshape(len(ticks), *self._shape), good
        features = np.empty((len(ticks), *self._shape))

        def transform(group: tuple[slice, RollingMorlet]) -> None:
            channels, rolling = group
            samples = np.ascontiguousarray(rows[:, channels])
            for i, (tick, start) in enumerate(zip(ticks.tolist(), starts.tolist(), strict=True)):
                features[i, ..., channels] = rolling.features(tick, samples[start : start + width])

        with using_threads():
            spread(transform, self._groups, threads)
        return features, good


def is_active(targets: Floats) -> Bools:
    return np.asarray(np.isfinite(targets).all(axis=-1))
