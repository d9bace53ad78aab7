"""Which series is the signal, and which of its columns become the session's electrodes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prewnpls.base import limits
from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.errors import InputError, listing, suggestion
from prewnpls.importing.clocks import oriented, time_name
from prewnpls.importing.options import ImportOptions
from prewnpls.importing.source import Series, Source
from prewnpls.importing.targets import matching

NEURAL_TYPES = ("ecog", "seeg", "dbs", "eeg", "mag", "grad")


def signal_of(source: Source, options: ImportOptions) -> Series:
    name = options.signal or source.main
    if name not in source.series:
        cause = f"has no '{name}'" if name else "holds several arrays"
        raise InputError(f"--signal: {source.path} {cause}; {suggestion(name or '', source.series)}")
    times = source.series.get(options.clock.time or "")
    series = oriented(source, source.series[name], options.time_axis, math.prod(times.shape) if times else None)
    width = math.prod(series.shape[1:])
    if not 0 < width * series.shape[0] <= limits.IMPORTED_VALUES or series.shape[-1] > limits.CHANNELS:
        raise InputError(f"{source.path}: '{name}' is {series.shape}, empty or past the limits; pick another --signal")
    if variable := options.channel_names:
        if len(source.texts.get(variable, ())) != series.shape[-1]:
            fitting = [text for text, names in source.texts.items() if len(names) == series.shape[-1]]
            raise InputError(
                f"--channel-names: '{variable}' is no list of {series.shape[-1]} names; {suggestion(variable, fitting)}"
            )
        return replace(series, columns=source.texts[variable])
    return series


@dataclass(frozen=True)
class Electrodes:
    """`columns` [..., electrodes] picks the session's row out of the last axis of the series' row."""

    columns: Ints
    names: list[str]
    positions: Floats | None
    modes: tuple[str, ...] | None  # None for a raw signal


def electrodes_of(source: Source, series: Series, taken: set[int], options: ImportOptions) -> Electrodes:
    """`taken` has the columns that serve as targets, goals or states; they never stay among the inputs."""
    names = series.names
    kept = _chosen(source, series, options)
    kept = [column for column in kept if column not in taken and names[column] != time_name(source, options.clock)]
    if not kept:
        raise InputError(f"{source.path}: no input channel is left; check --pick, --drop and --types")
    for column in kept:
        if fault := series.faults.get(names[column]):
            raise InputError(fault)
    if repeated := [name for name, count in Counter(names[column] for column in kept).items() if count > 1]:
        raise InputError(f"{source.path}: more than one channel is called {listing(repeated)}; rename or --drop them")
    if options.split_at:
        columns, electrodes = _split(kept, names, options.split_at)
        return Electrodes(columns, electrodes, None, _modes(options, series, len(series.shape)))
    positions = None if series.positions is None else series.positions[kept]
    is_features = options.features or options.modes or series.modes or len(series.shape) > 2
    return Electrodes(
        np.array(kept),
        [names[column] for column in kept],
        positions if positions is not None and np.isfinite(positions).any() else None,
        _modes(options, series, len(series.shape) - 1) if is_features else None,
    )


def _chosen(source: Source, series: Series, options: ImportOptions) -> list[int]:
    names, types = series.names, series.types or [""] * series.shape[-1]
    kept = _matches(names, options.pick, "--pick") if options.pick else list(range(len(names)))
    for kind in options.types:
        if kind.lower() not in types:
            raise InputError(
                f"--types: {source.path} has no '{kind}' channel; it has: {listing(sorted(set(types) - {''}))}"
            )
    dropped = set(_matches(names, options.drop, "--drop"))
    kept = [column for column in kept if column not in dropped]
    if options.types:
        wanted = {kind.lower() for kind in options.types}
        kept = [column for column in kept if types[column] in wanted]
    elif not options.pick:
        neural = bool(set(types) & set(NEURAL_TYPES))
        other = [
            c for c in kept if (types[c] not in NEURAL_TYPES if neural else types[c] in ("text", "index", "empty"))
        ]
        if other:
            source.remarks.append(f"left out by their type: {listing(f'{names[c]} ({types[c]})' for c in other)}.")
        kept = [column for column in kept if column not in other]
    if bad := [names[column] for column in kept if names[column] in series.bad - set(options.pick)]:
        source.remarks.append(f"left out as marked bad: {listing(bad)}.")
    return [column for column in kept if names[column] not in bad]


def _matches(names: Sequence[str], patterns: Sequence[str], option: str) -> list[int]:
    found = set()
    for pattern in patterns:
        if not (columns := matching(names, pattern)):
            raise InputError(f"{option}: no channel matches '{pattern}'; {suggestion(pattern, names)}")
        found.update(columns)
    return sorted(found)


def _split(kept: list[int], names: Sequence[str], separator: str) -> tuple[Ints, list[str]]:
    """Columns called <electrode><separator><feature>, as [features, electrodes]."""
    table = {}
    for column in kept:
        electrode, _, feature = names[column].rpartition(separator)
        if not electrode:
            raise InputError(f"--split-at: the column '{names[column]}' has no '{separator}'; --drop it")
        table[feature, electrode] = column
    features, electrodes = (list(dict.fromkeys(parts)) for parts in zip(*table, strict=True))
    try:
        return np.array([[table[feature, electrode] for electrode in electrodes] for feature in features]), electrodes
    except KeyError as error:
        missing = separator.join(reversed(error.args[0]))
        raise InputError(f"--split-at: there is no column '{missing}'; every electrode needs every feature") from None


def _modes(options: ImportOptions, series: Series, count: int) -> tuple[str, ...]:
    leading = ["feature"] if count == 2 else [f"mode{i}" for i in range(1, count)]
    modes = options.modes or series.modes or (*leading, "electrode")
    if len(set(modes)) != count:
        raise InputError(f"--modes: the features have {count} axes after time; name each, the electrodes last")
    return modes
