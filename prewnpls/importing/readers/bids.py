"""The tables that lie beside a BIDS recording, and overrule what the recording itself says."""

import csv
import io
import math
from datetime import datetime
from pathlib import Path

import numpy as np

from prewnpls.base.text import read_text
from prewnpls.importing.source import Annotation, Source


def apply_sidecars(source: Source) -> None:
    if not source.path.name.startswith("sub-"):
        return
    channels = {row["name"]: row for row in _rows(source.path, "channels")}
    electrodes = {row["name"]: row for row in _rows(source.path, "electrodes")}
    source.kind += " in BIDS" * bool(channels)
    for series in source.series.values():
        if channels:
            series.types = [channels.get(name, {}).get("type", "unlisted").lower() for name in series.names]
            series.bad |= {name for name, row in channels.items() if row.get("status", "").lower() == "bad"}
        if electrodes:
            rows = [electrodes.get(name, {}) for name in series.names]
            positions = np.array([[_number(row.get(axis)) for axis in "xyz"] for row in rows])
            series.positions = positions if np.isfinite(positions[:, 2]).any() else positions[:, :2]
    start = source.series["signal"].start
    if events := [row for row in _rows(source.path, "events") if not math.isnan(_number(row.get("onset")))]:
        source.annotations = [
            Annotation(
                start + _number(row["onset"]),
                float(np.nan_to_num(_number(row.get("duration")))),
                row.get("trial_type") or row.get("value") or "event",
            )
            for row in events
        ]
    for row in _rows(source.path, "scans"):
        if Path(row.get("filename", "")).name == source.path.name and row.get("acq_time", "n/a") != "n/a":
            source.origin = datetime.fromisoformat(row["acq_time"])


def _rows(recording: Path, table: str) -> list[dict[str, str]]:
    """Of the nearest table whose name contradicts nothing in the recording's, as BIDS inherits them."""
    own = _entities(recording)
    for folder in recording.absolute().parents[:4]:
        fitting = [
            path
            for path in sorted(folder.glob(f"[!.]*{table}.tsv"))
            if all(key == "space" or own.get(key) == value for key, value in _entities(path).items())
        ]
        if fitting:
            text = read_text(max(fitting, key=lambda path: len(_entities(path))))
            return list(csv.DictReader(io.StringIO(text), delimiter="\t", restval=""))
    return []


def _entities(path: Path) -> dict[str, str]:
    return {key: value for key, sign, value in (part.partition("-") for part in path.name.split("_")) if sign}


def _number(text: str | None) -> float:
    return math.nan if text in (None, "", "n/a") else float(str(text))
