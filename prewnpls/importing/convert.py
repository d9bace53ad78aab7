"""Writing a foreign recording as one or more sessions."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from prewnpls.base import limits
from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.errors import InputError
from prewnpls.base.monitor import Advance, Monitor
from prewnpls.base.storage import make_way
from prewnpls.importing import earlier
from prewnpls.importing.channels import electrodes_of, signal_of
from prewnpls.importing.clocks import timeline_of
from prewnpls.importing.options import ImportOptions
from prewnpls.importing.readers import open_source, recordings_in
from prewnpls.importing.source import Source
from prewnpls.importing.targets import TargetFinder
from prewnpls.sessions.discovery import in_utc, notice_others
from prewnpls.sessions.writer import new_session

_LONGEST_FILLED_GAP = 60.0  # seconds; after a longer one, a new session begins
_SHORTEST_REMAINDER = 0.25  # of a segment; less than this stays with the segment before
_VALUES_PER_BLOCK = 2_000_000
RAW_FROM_HZ = 100


@dataclass(frozen=True)
class Piece:
    """The signal's `rows` that make one session."""

    name: str
    rows: range
    start: datetime | None
    seconds: float


class _Recording:
    def __init__(self, source: Source, target_source: Source, options: ImportOptions) -> None:
        self.source, self._options = source, options
        self._signal = signal_of(source, options)
        if not (timeline := timeline_of(source, self._signal, options.clock)):
            raise InputError(f"--rate: {source.path} has no clock for '{self._signal.name}'; pass --rate or --time")
        self._timeline = timeline
        finder = TargetFinder(target_source, source, self._signal, timeline, options)
        self._targets = finder.targets()
        self._electrodes = electrodes_of(source, self._signal, finder.taken, options)
        self._gaps = timeline.after_gaps()
        self._gap_seconds = timeline.times(self._gaps) - timeline.times(self._gaps - 1)
        self._check()

    def _check(self) -> None:
        source, timeline = self.source, self._timeline
        if self._options.car and len(self._electrodes.names) < 2:
            raise InputError("--car: a common average needs at least two channels")
        blocks = [range(start, min(start + 10**6, timeline.count)) for start in range(0, timeline.count, 10**6)]
        for name, target in self._targets.items():
            if not any(np.isfinite(target.at(timeline.times(np.array(rows)))).all(axis=1).any() for rows in blocks):
                raise InputError(f"{source.path}: '{name}' is never active during the signal; check both clocks")
        if len(self._gaps):
            source.remarks.append(
                f"{len(self._gaps)} gaps in its clock, {self._gap_seconds.sum():.4g} s in all; no window crosses one."
            )
        if source.unusable:
            source.remarks.append(f"{len(source.unusable)} spans marked as bad are stored as NaN.")
        if not self._electrodes.modes and timeline.rate < RAW_FROM_HZ:
            source.remarks.append(f"taken as a raw signal at {timeline.rate:g} Hz; for features, pass --features.")

    def pieces(self) -> list[Piece]:
        timeline, segment = self._timeline, self._options.segment
        paused = timeline.latest(np.array(self.source.breaks) + 0.5 / timeline.rate, held=True)
        cuts = sorted({0, timeline.count, *self._gaps[self._gap_seconds > _LONGEST_FILLED_GAP], *paused.clip(0)})
        spans = [range(first, stop) for first, stop in itertools.pairwise(cuts)]
        if segment:
            length = max(round(segment * timeline.rate), 1)
            spans = [part for span in spans for part in _segments(span, length)]
        origin = self.source.origin
        if self._options.start_time:
            origin = self._options.start_time - timedelta(seconds=timeline.start)
        stem, pieces = self.source.path.name.removesuffix(".gz").rpartition(".")[0].lstrip("."), []
        for number, rows in enumerate(spans, 1):
            began, ended = timeline.times(np.array([rows.start, rows.stop - 1])).tolist()
            name = stem if len(spans) == 1 else f"{stem}_{number:03}"
            pieces.append(Piece(name, rows, origin and origin + timedelta(seconds=began), ended - began))
        return pieces

    def write(self, piece: Piece, path: Path, dated: bool, advance: Advance) -> None:
        """Targets are stored at the signal's rate: each row has the latest value at that row's own time."""
        electrodes, rate, rows = self._electrodes, self._timeline.rate, piece.rows
        own = (self._gaps > rows.start) & (self._gaps < rows.stop)
        lost = np.maximum(np.rint(self._gap_seconds[own] * rate).astype(np.int64) - 1, 1)
        edges, filled = [rows.start, *self._gaps[own].tolist(), rows.stop], np.cumsum([0, *lost])
        example = self._signal.read(0, 1)[..., electrodes.columns]
        shape = (len(rows) + int(filled[-1]), *example.shape[1:])
        if math.prod(shape) > limits.IMPORTED_VALUES:
            raise InputError(f"{self.source.path}: with its gaps filled it would be {shape}; check its time stamps")
        dtype = np.float32 if np.can_cast(example.dtype, np.float32) and not self._options.car else np.float64
        step = max(_VALUES_PER_BLOCK // math.prod(self._signal.shape[1:]), 1)
        with new_session(path, piece.start if dated else None, electrodes.names, electrodes.positions) as writer:
            writer.attributes[earlier.ATTRIBUTE] = earlier.identity(self.source.path)
            inputs = writer.add_inputs(shape, dtype, rate, electrodes.modes)
            targets = [
                (writer.add_empty_target(name, (shape[0], t.n_outputs), rate), t) for name, t in self._targets.items()
            ]
            for (first, last), shift in zip(itertools.pairwise(edges), filled - rows.start, strict=True):
                for start in range(first, last, step):
                    block = np.arange(start, min(start + step, last))
                    where, times = slice(start + shift, start + shift + len(block)), self._timeline.times(block)
                    inputs[where] = self._rows(block, times)
                    for dataset, target in targets:
                        dataset[where] = target.at(times)
                    advance(len(block))

    def _rows(self, block: Ints, times: Floats) -> Floats:
        rows = self._signal.read(int(block[0]), int(block[-1]) + 1)[..., self._electrodes.columns].astype(np.float64)
        for onset, end in self.source.unusable:
            rows[(times >= onset) & (times < end)] = np.nan
        if self._options.car:
            finite = np.isfinite(rows)
            rows -= np.sum(rows, axis=-1, keepdims=True, where=finite) / finite.sum(axis=-1, keepdims=True).clip(1)
        return rows


def _segments(span: range, length: int) -> list[range]:
    starts = list(range(span.start, span.stop, length))
    if len(starts) > 1 and span.stop - starts[-1] < _SHORTEST_REMAINDER * length:
        starts.pop()
    return [range(first, stop) for first, stop in itertools.pairwise([*starts, span.stop])]


@contextmanager
def _opened(path: Path, options: ImportOptions) -> Iterator[_Recording]:
    with ExitStack() as stack:
        source = stack.enter_context(open_source(path, options.text))
        other = stack.enter_context(open_source(options.target_file, options.text)) if options.target_file else source
        recording = _Recording(source, other, options)
        if other is not source:
            source.remarks += other.remarks
        yield recording


def import_files(
    paths: Sequence[Path], options: ImportOptions, out: Path, overwrite: bool, monitor: Monitor
) -> list[Path]:
    """Check every recording, and only then write. Each is opened twice, so that only one is in memory."""
    files, planned = [file for path in paths for file in recordings_in(path)], []
    if len(files) > 1 and (options.target_file or options.start_time):
        raise InputError("--target-file and --start-time describe one recording; import the files one at a time")
    for file in files:
        with _opened(file, options) as recording:
            planned.append(recording.pieces())
            for remark in recording.source.remarks:
                monitor.notice(f"{file.name}: {remark}")
    pieces = list(itertools.chain(*planned))
    written = [out / f"{piece.name}.h5" for piece in pieces]
    if len(set(written)) < len(written):
        raise InputError("two of these files have the same name; import them into separate folders, or rename one")
    if {path.resolve() for path in written} & {path.resolve() for path in (*files, options.target_file) if path}:
        raise InputError(f"--out: a session in {out} would replace its own source; choose another folder")
    make_way(written, overwrite, earlier.was_imported, monitor)
    dated = len(files) == 1 or _can_be_dated(pieces, monitor)
    advance = monitor.task("Importing", sum(len(piece.rows) for piece in pieces))
    for file, own in zip(files, planned, strict=True):
        with _opened(file, options) as recording:
            for piece in own:
                recording.write(piece, out / f"{piece.name}.h5", dated, advance)
    if overwrite:
        earlier.remove_earlier_pieces(written, [*files, *filter(None, [options.target_file])], monitor)
    notice_others(out, written, monitor)
    return written


def _can_be_dated(pieces: Sequence[Piece], monitor: Monitor) -> bool:
    """Anonymised files often share one start time, which would shuffle their segments together."""
    spans = sorted((in_utc(piece.start), piece.seconds) for piece in pieces if piece.start)
    overlap = any(
        start + timedelta(seconds=seconds) > later for (start, seconds), (later, _) in itertools.pairwise(spans)
    )
    if overlap or 0 < len(spans) < len(pieces):
        monitor.notice(
            "The files' start times overlap or are missing, so none is kept: sessions will go in name order."
        )
        return False
    return True
