"""Ticks from rows: of a session on disk, or of a live stream."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import h5py
import numpy as np

from prewnpls import limits
from prewnpls.arrays import Bools, Floats, Ints
from prewnpls.compute import spread, thread_count, using_threads
from prewnpls.errors import InputError
from prewnpls.sessions.hdf5 import reading
from prewnpls.sessions.layout import Layout
from prewnpls.sessions.session import Session
from prewnpls.signal.rolling import RollingMorlet

TICKS_PER_READ = 150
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


def count_ticks(session: Session, layout: Layout) -> int:
    count = layout.clock(session.is_raw).n_ticks(session.inputs.shape[0])
    if count > limits.TICKS_PER_SESSION:
        raise InputError(
            f"{session.path}: would give {count:,} ticks, and the limit is {limits.TICKS_PER_SESSION:,}; "
            "check its rate, or cut it into sessions"
        )
    return count


def read_targets(session: Session, layout: Layout, outputs: Mapping[str, int]) -> dict[str, Floats]:
    """Per effector, each tick's target [ticks, Q]; a row is all NaN where the effector is not active."""
    clock, ticks = layout.clock(session.is_raw), np.arange(count_ticks(session, layout))
    targets = {}
    with reading(session.inputs.file) as file:
        for effector, n_outputs in outputs.items():
            if (stream := session.targets.get(effector)) is None:
                targets[effector] = np.full((len(ticks), n_outputs), np.nan)
                continue
            if stream.shape[1] != n_outputs:
                raise InputError(
                    f"{session.path}: {stream.dataset} has {stream.shape[1]} outputs, but {n_outputs} elsewhere; "
                    "give it the same outputs in every session"
                )
            targets[effector] = stream.pick(file[stream.dataset], clock.latest_samples(ticks, stream.rate))
            targets[effector][~is_active(targets[effector])] = np.nan
    return targets


def is_active(targets: Floats) -> Bools:
    return np.asarray(np.isfinite(targets).all(axis=-1))


class SessionTicks:
    """The features of an open session, computed on demand."""

    def __init__(self, session: Session, layout: Layout, dataset: h5py.Dataset) -> None:
        self._stream, self._dataset, self._shape = session.inputs, dataset, layout.shape
        self._order = layout.channel_order(session)
        self._dead = self._stream.dead_columns(dataset)
        self._maker = TickMaker(layout, session.is_raw, layout.shape[-1])

    def features(self, ticks: Ints) -> tuple[Floats, Ints]:
        """The features [good, *modes] of the `ticks` that touch no NaN or infinity, and those ticks."""
        clock = self._maker.clock
        features, kept = [np.empty((0, *self._shape))], [ticks[:0]]
        for part in np.split(ticks, np.flatnonzero(np.diff((ticks - ticks[:1]) // TICKS_PER_READ)) + 1):
            if not len(part):
                continue
            first_row = clock.start(int(part[0]))
            rows = self._stream.read(self._dataset, first_row, clock.end(int(part[-1])))
            if self._dead.any():
                rows[:, self._dead] = 0.0
            if (np.diff(self._order) != 1).any():
                rows = rows[..., self._order]
            made, good = self._maker.make(part, rows, first_row, thread_count())
            features.append(made)
            kept.append(part[good])
        return features[1] if len(features) == 2 else np.concatenate(features), np.concatenate(kept)


@contextmanager
def open_ticks(session: Session, layout: Layout) -> Iterator[SessionTicks]:
    with reading(session.inputs.file) as file:
        yield SessionTicks(session, layout, file[session.inputs.dataset])
