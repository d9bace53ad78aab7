"""XDF (Lab Streaming Layer), through pyxdf, which brings all streams to one clock."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from prewnpls.base.errors import optional_module
from prewnpls.importing.source import Annotation, Series, Source


class _Complaints(logging.Handler):
    """pyxdf skips the damaged parts of a file, and only logs that it did."""

    def __init__(self, remarks: list[str]) -> None:
        super().__init__(logging.ERROR)
        self._remarks = remarks

    def emit(self, record: logging.LogRecord) -> None:
        self._remarks.append(f"its reader warns: {record.getMessage()}")


def read(path: Path, stack: ExitStack) -> Source:
    source, logger = Source(path, "XDF", {}), logging.getLogger("pyxdf")
    logger.addHandler(complaints := _Complaints(source.remarks))
    stack.callback(logger.removeHandler, complaints)
    # pyxdf smooths the stamps, and by default would smooth over any gap of up to 500 samples or a second.
    breaks = {"jitter_break_threshold_seconds": 0.25, "jitter_break_threshold_samples": 5}
    with path.open("rb") as file:
        streams, _ = optional_module("pyxdf", "formats").load_xdf(file, **breaks)
    for stream in (stream for stream in streams if len(stream["time_stamps"])):
        info, values, stamps = stream["info"], stream["time_series"], stream["time_stamps"]
        if not isinstance(values, np.ndarray):
            source.annotations += [Annotation(float(t), 0.0, row[0]) for t, row in zip(stamps, values, strict=True)]
            continue
        name = info["name"][0] if info["name"][0] not in source.series else f"{info['name'][0]}_{info['stream_id']}"
        rate = float(info["nominal_srate"][0]) or None
        source.series[name] = Series.of_array(
            name, values, columns=_labels(info, values.shape[1]), rate=rate, stamps=stamps
        )
    source.main = next(iter(source.series)) if len(source.series) == 1 else None
    return source


def _labels(info: Any, count: int) -> list[str] | None:
    try:
        labels = [channel["label"][0] for channel in info["desc"][0]["channels"][0]["channel"]]
    except (TypeError, KeyError, IndexError):
        return None
    return labels if len(labels) == count and all(labels) else None
