"""Each effector's target: where it comes from, and its value at any time."""

import fnmatch
import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prewnpls.base import limits
from prewnpls.base.arrays import Floats
from prewnpls.base.errors import InputError, listing, suggestion
from prewnpls.importing.clocks import oriented, timeline_of
from prewnpls.importing.options import ClockOptions, ImportOptions
from prewnpls.importing.source import Annotation, Series, Source
from prewnpls.importing.timeline import Timeline
from prewnpls.sessions.discovery import in_utc

_DEFAULT_EFFECTOR = "target"
_WITH_COLUMN = re.compile(r"(.+)\[(.+)\]")


@dataclass(frozen=True)
class Track:
    """Values [rows, outputs] on their own clock, which reads `lead` seconds more than the signal's."""

    values: Floats
    timeline: Timeline
    lead: float = 0.0
    held: bool = False  # a row lasts until the next, however long that takes

    def at(self, times: Floats) -> Floats:
        rows = self.timeline.latest(times + self.lead, self.held)
        return np.where(rows[:, None] >= 0, self.values[rows], np.nan)

    def velocity(self) -> "Track":
        """From the sample before, never the one after; unknown at the start and after a gap."""
        elapsed = np.diff(self.timeline.times(np.arange(len(self.values))), prepend=np.nan)
        elapsed[self.timeline.after_gaps()] = np.nan
        return replace(self, values=np.diff(self.values, axis=0, prepend=np.nan) / elapsed[:, None])


@dataclass
class Target:
    """`tracks` side by side, or `goals` minus them; NaN unless every one of `states` is 1."""

    tracks: list[Track]
    goals: Sequence[Track] = ()
    states: Sequence[Track] = ()

    @property
    def n_outputs(self) -> int:
        return sum(track.values.shape[1] for track in self.tracks)

    def at(self, times: Floats) -> Floats:
        values = np.hstack([track.at(times) for track in self.tracks])
        if self.goals:
            values = np.hstack([goal.at(times) for goal in self.goals]) - values
        for state in self.states:
            values[state.at(times)[:, 0] != 1] = np.nan
        return values


class TargetFinder:
    """Looks names up in `source`: the signal's own file, or another. `taken` gathers the signal's columns it used."""

    def __init__(
        self, source: Source, home: Source, signal: Series, timeline: Timeline, options: ImportOptions
    ) -> None:
        self._source, self._signal, self._timeline, self._options = source, signal, timeline, options
        self._is_home, self._lead = source is home, 0.0
        if source.origin and home.origin:
            self._lead = (in_utc(home.origin) - in_utc(source.origin)).total_seconds()
        elif not self._is_home:
            home.remarks.append(f"{source.path.name} is taken to count time from the same zero as the signal.")
        self.taken: set[int] = set()

    def targets(self) -> dict[str, Target]:
        options, targets = self._options, {}
        found = [(name, self._tracks(spec, "--target")) for name, spec in map(_named, options.targets)]
        if options.velocity:
            found = [(name, [track.velocity() for track in tracks]) for name, tracks in found]
        for entry in options.annotations:
            name, spec = _named(entry) if entry.split(",")[0].count("=") > 1 else (None, entry)
            found.append((name, [self._annotated(spec)]))
        for name, tracks in found:
            if (name := name or _DEFAULT_EFFECTOR) in targets:
                raise InputError(f"--target: two targets are called '{name}'; write EFFECTOR=NAME,NAME for each")
            targets[name] = Target(tracks)
        for name, spec in map(_named, options.goals):
            goals = [replace(track, held=True) for track in self._tracks(spec, "--goal")]
            for target in _addressed(targets, name, "--goal"):
                if (count := Target(goals).n_outputs) != target.n_outputs:
                    raise InputError(f"--goal: '{spec}' has {count} columns, and its target {target.n_outputs}")
                target.goals = goals
        for entry in options.active:
            condition, _, values = entry.partition("==")
            name, spec = _named(condition)
            state = self._state(spec, [value.strip() for value in values.split(",") if value])
            for target in _addressed(targets, name, "--active"):
                target.states = [*target.states, state]
        return targets

    def _tracks(self, spec: str, option: str) -> list[Track]:
        whole = [spec] if self._locate(spec) else [name.strip() for name in spec.split(",")]
        return [self._track(name, option) for name in whole]

    def _track(self, name: str, option: str) -> Track:
        source = self._source
        if not (located := self._locate(name)):
            known = [*source.series, *(column for series in source.series.values() for column in series.columns or ())]
            raise InputError(f"{option}: {source.path} has no '{name}'; {suggestion(name, known)}")
        series, columns = located
        if len(series.shape) > 2 or len(columns) > limits.OUTPUTS:
            raise InputError(f"{option}: '{name}' is {series.shape}; a target has up to {limits.OUTPUTS} columns")
        for column in columns:
            if fault := series.faults.get(series.names[column]):
                raise InputError(fault)
        if series is self._signal:
            self.taken.update(columns)
        return Track(series.read_columns(columns), self._clock(series), self._lead)

    def _locate(self, name: str) -> tuple[Series, list[int]] | None:
        """A column of the signal, a whole series, `series[column]`, or a column of any series."""
        source = self._source
        if self._is_home and self._signal.columns and name in self._signal.columns:
            return self._signal, matching(self._signal.names, name)
        if name in source.series:
            series = self._series(name)
            return series, list(range(series.shape[-1]))
        if (match := _WITH_COLUMN.fullmatch(name)) and match[1] in source.series:
            series = self._series(match[1])
            columns = matching(series.names, match[2])
            if not columns and match[2].isdecimal() and 1 <= int(match[2]) <= series.shape[-1]:
                columns = [int(match[2]) - 1]
            return (series, columns) if columns else None
        for series in ([self._signal] if self._is_home else []) + [s for s in source.series.values() if s.columns]:
            if columns := matching(series.names, name):
                return series, columns
        return None

    def _series(self, name: str) -> Series:
        if self._is_home and name == self._signal.name:
            return self._signal
        return oriented(self._source, self._source.series[name], length=self._signal.shape[0])

    def _clock(self, series: Series) -> Timeline:
        if series is self._signal:
            return self._timeline
        given = self._options.target_clock
        has_own = series.rate or series.stamps is not None
        if timeline := timeline_of(self._source, series, ClockOptions() if has_own and self._is_home else given):
            return timeline
        if series.shape[0] == self._signal.shape[0]:
            return self._timeline
        raise InputError(
            f"--target-rate: '{series.name}' has {series.shape[0]} rows, the signal {self._signal.shape[0]}, "
            "and no clock of its own; pass --target-rate or --target-time"
        )

    def _state(self, name: str, values: list[str]) -> Track:
        """1 where the state has one of `values` or, without any, is not zero."""
        source = self._source
        texts = list(source.texts)
        column = next((texts[i] for i in matching(texts, name)), None)
        table = next((series for series in source.series.values() if column in series.faults), None)
        if table and column and values:
            matches = np.isin([_loosely(cell) for cell in source.texts[column]], [_loosely(v) for v in values])[:, None]
            track = Track(matches.astype(np.float64), self._clock(self._signal if self._is_home else table), self._lead)
            others = sorted(set(itertools.compress(source.texts[column], ~matches[:, 0])))
            source.remarks.append(f"inactive where '{column}' is: {listing(map(repr, others))}.")
        else:
            track = self._track(name, "--active")
            if track.values.shape[1] > 1:
                raise InputError(f"--active: '{name}' has several columns; pick one, as in {name}[1]")
            wanted = [_number(value, "--active") for value in values]
            matches = np.isin(track.values, wanted) if values else np.nan_to_num(track.values) != 0
        if not matches.any():
            raise InputError(f"--active: '{name}' is never {listing(values) if values else 'on'} in {source.path}")
        return replace(track, values=matches.astype(np.float64), held=True)

    def _annotated(self, spec: str) -> Track:
        """From `T1=-1,T2=1`, or `left=1:0,up=0:1` for several outputs."""
        annotations, mapping = sorted(self._source.annotations), {}
        known = dict.fromkeys(annotation.label for annotation in annotations)
        for label, _, value in (entry.rpartition("=") for entry in spec.split(",")):
            if not label:
                raise InputError(f"--annotations: '{value}' has no value; write LABEL=VALUE, as in T1=-1,T2=1")
            if label.strip() not in known:
                raise InputError(f"--annotations: {self._source.path} has no '{label}'; {suggestion(label, known)}")
            mapping[label.strip()] = [_number(part, "--annotations") for part in value.split(":")]
        if len({len(values) for values in mapping.values()}) > 1:
            raise InputError("--annotations: give every label the same number of values")
        return _steps(annotations, mapping, self._lead)


def _steps(annotations: list[Annotation], mapping: dict[str, list[float]], lead: float) -> Track:
    onsets = np.array([annotation.onset for annotation in annotations])
    following = np.append(onsets, np.inf)[np.searchsorted(onsets, onsets, side="right")]
    spans = [
        (onset, onset + duration if duration else next_onset, mapping[label])
        for (onset, duration, label), next_onset in zip(annotations, following, strict=True)
        if label in mapping
    ]
    edges = np.unique([edge for span in spans for edge in span[:2] if edge < np.inf])
    values = np.full((len(edges), len(spans[0][2])), np.nan)
    for onset, end, value in spans:
        values[slice(*np.searchsorted(edges, [onset, end]))] = value
    return Track(values, Timeline(len(edges), 1.0, stamps=edges), lead, held=True)


def matching(names: Sequence[str], pattern: str) -> list[int]:
    """The positions of the names that equal `pattern`; or else match its wildcards; or else are spelt like it."""
    numbered = list(enumerate(names))
    alike = [i for i, name in numbered if _loosely(name) == _loosely(pattern)]
    return (
        [i for i, name in numbered if name == pattern]
        or [i for i, name in numbered if fnmatch.fnmatchcase(name, pattern)]
        or (alike if len(alike) == 1 else [])
    )


def _loosely(text: str) -> str:
    """Without the differences that typing makes: case, Unicode forms, and dots at the end."""
    return unicodedata.normalize("NFKC", text).casefold().strip().rstrip(".")


def _named(entry: str) -> tuple[str | None, str]:
    """`EFFECTOR=rest` or `rest`."""
    name, sign, rest = entry.partition("=")
    return (name.strip(), rest.strip()) if sign else (None, entry.strip())


def _addressed(targets: dict[str, Target], name: str | None, option: str) -> list[Target]:
    if name and name not in targets:
        raise InputError(f"{option}: there is no effector '{name}'; {suggestion(name, targets)}")
    return [targets[name]] if name else list(targets.values())


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number; write one such as -1 or 0.5") from None
