"""NWB, through pynwb."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from prewnpls.base.arrays import Floats
from prewnpls.base.errors import optional_module
from prewnpls.importing.source import Annotation, Series, Source
from prewnpls.sessions import hdf5


def read(path: Path, stack: ExitStack) -> Source:
    """Objects are built one by one, so that one that pynwb rejects does not cost the rest of the file."""
    pynwb, file = optional_module("pynwb", "formats"), stack.enter_context(hdf5.reading(path))
    io = stack.enter_context(pynwb.NWBHDF5IO(file=file, mode="r", load_namespaces=True))
    reference = file.get("timestamps_reference_time", file["session_start_time"])
    source = Source(path, "NWB", {}, origin=datetime.fromisoformat(hdf5.text(reference[()])))
    electrical = {}
    for name, builder in _builders(io.read_builder(), ""):
        try:
            item = io.manager.construct(builder)
        except Exception:  # hdmf wraps whatever went wrong
            source.remarks.append(f"'{name}' is skipped, because pynwb cannot read it.")
            continue
        if isinstance(item, pynwb.epoch.TimeIntervals):
            source.annotations += _intervals(item)
        elif isinstance(item, pynwb.TimeSeries) and getattr(item.data, "dtype", np.dtype("O")).kind in "biuf":
            hdf5.check_declared_size(path, item.data)
            source.series[name] = _series(name, item)
            if isinstance(item, pynwb.ecephys.ElectricalSeries):
                electrical[name] = math.prod(item.data.shape)
    if "intervals/invalid_times" in file:
        invalid = file["intervals/invalid_times"]
        source.unusable = list(zip(invalid["start_time"][()], invalid["stop_time"][()], strict=True))
    source.main = max(electrical, key=electrical.__getitem__, default=None)
    return source


def _builders(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, child in group.groups.items():
        parts = {*child.datasets, *child.links}
        if "data" in parts or {"start_time", "stop_time"} <= parts:
            yield prefix + name, child
        else:
            yield from _builders(child, f"{prefix}{name}/")


def _series(name: str, item: Any) -> Series:
    per_channel = getattr(item, "channel_conversion", None)
    scale = item.conversion * (1 if per_channel is None else np.asarray(per_channel[:], dtype=np.float64))
    # NWB has the channels second; we have them last.
    shape = (item.data.shape[0], *item.data.shape[2:], *(item.data.shape[1:2] or (1,)))

    def read_rows(start: int, stop: int) -> Floats:
        rows = np.asarray(item.data[start:stop], dtype=np.float64)
        return (rows[:, None] if rows.ndim == 1 else np.moveaxis(rows, 1, -1)) * scale + item.offset

    series = Series(name, shape, read_rows)
    if item.timestamps is None:
        series.rate, series.start = float(item.rate), float(item.starting_time)
    else:
        series.stamps = np.asarray(item.timestamps[:], dtype=np.float64)
        if len(series.stamps) != shape[0]:
            raise ValueError(f"'{name}' has {len(series.stamps)} time stamps for {shape[0]} rows")
    region = getattr(item, "electrodes", None)
    if region is not None and len(rows := np.asarray(region.data[:])) == shape[-1]:
        _describe_electrodes(series, region.table, rows)
    return series


def _describe_electrodes(series: Series, table: Any, rows: Any) -> None:
    def column(name: str) -> Any:
        return np.asarray(table[name].data[:])[rows]

    label = next((name for name in ("label", "channel_name") if name in table.colnames), None)
    series.columns = [hdf5.text(name) for name in (column(label) if label else np.asarray(table.id.data[:])[rows])]
    if {"x", "y", "z"} <= set(table.colnames):
        series.positions = np.column_stack([column(axis) for axis in "xyz"]).astype(np.float64)
    if {"bad", "good"} & set(table.colnames):
        bad = column("bad").astype(bool) if "bad" in table.colnames else ~column("good").astype(bool)
        series.bad = {name for name, is_bad in zip(series.columns, bad, strict=True) if is_bad}


def _intervals(table: Any) -> list[Annotation]:
    """A row is labelled `table`, and `column:value` for each of its text columns."""
    starts, stops = table["start_time"].data[:], table["stop_time"].data[:]
    labels = [[table.name] * len(starts)]
    for name in table.colnames:
        if len(values := table[name].data[:]) == len(starts) and all(isinstance(v, str | bytes) for v in values):
            labels.append([f"{name}:{hdf5.text(value)}" for value in values])
    return [Annotation(a, b - a, label) for row in labels for a, b, label in zip(starts, stops, row, strict=True)]
