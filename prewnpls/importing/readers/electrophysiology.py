"""EDF, BDF, BrainVision and FIF, through MNE."""

import re
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from prewnpls.base.arrays import Floats
from prewnpls.base.errors import optional_module
from prewnpls.importing.readers import bids
from prewnpls.importing.source import Annotation, Series, Source

_KINDS = {".edf": "EDF", ".bdf": "BDF", ".vhdr": "BrainVision"}
_PAUSES = re.compile(r"New Segment|(BAD |EDGE )?boundary$")


def read(path: Path, stack: ExitStack) -> Source:
    mne, kind = optional_module("mne", "formats"), _KINDS.get(path.suffix.lower(), "FIF")
    stack.enter_context(mne.use_log_level("warning"))
    raws, stamps = [mne.io.read_raw(path)], None
    if kind in ("EDF", "BDF"):
        header = _EdfHeader(path, 3 if kind == "BDF" else 2)
        stamps = header.record_onsets()
        # MNE would resample the slower channels to the fastest rate, which looks ahead in time.
        if len(groups := header.channels_by_rate()) > 1:
            raws = [mne.io.read_raw(path, include=names) for names in sorted(groups, key=len, reverse=True)]
    names = ["signal", *(f"signal_{raw.info['sfreq']:g}Hz" for raw in raws[1:])]
    series = {name: _series(name, raw, stamps) for name, raw in zip(names, raws, strict=True)}
    source = Source(path, kind, series, "signal", origin=raws[0].info["meas_date"])
    for item in raws[0].annotations:
        onset, duration, label = float(item["onset"]), float(item["duration"]), str(item["description"])
        if _PAUSES.match(label):
            source.breaks.append(onset)
        elif label.upper().startswith("BAD") and duration and not item.get("ch_names"):
            source.unusable.append((onset, onset + duration))
        else:
            # BrainVision gives a marker the length of one sample.
            source.annotations.append(Annotation(onset, duration * (duration > 1.5 / raws[0].info["sfreq"]), label))
    bids.apply_sidecars(source)
    return source


def _series(name: str, raw: Any, record_onsets: Floats | None) -> Series:
    rate, stamps = float(raw.info["sfreq"]), None
    if record_onsets is not None:
        stamps = (record_onsets[:, None] + np.arange(raw.n_times // len(record_onsets)) / rate).ravel()
    positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    positions[~positions.any(axis=1)] = np.nan
    return Series(
        name,
        (int(raw.n_times), len(raw.ch_names)),
        lambda start, stop: raw.get_data(start=start, stop=stop).T,
        columns=list(raw.ch_names),
        rate=rate,
        start=float(raw.first_time),
        stamps=stamps,
        types=raw.get_channel_types(),
        bad=set(raw.info["bads"]),
        positions=positions,
    )


class _EdfHeader:
    """The two things that MNE does not report: each channel's own rate, and the gaps of an EDF+D file."""

    def __init__(self, path: Path, bytes_per_sample: int) -> None:
        self._path, self._bytes_per_sample = path, bytes_per_sample
        with path.open("rb") as file:
            self._fixed = file.read(256)
            count = int(self._fixed[252:256].strip(b" \0"))
            fields = file.read(256 * count)
        self._labels = [fields[16 * i : 16 * i + 16].strip().decode("latin-1") for i in range(count)]
        self._samples = [int(fields[216 * count + 8 * i :][:8].strip(b" \0")) for i in range(count)]

    def channels_by_rate(self) -> list[list[str]]:
        groups = defaultdict(list)
        for label, samples in zip(self._labels, self._samples, strict=True):
            if not label.endswith("DF Annotations"):
                groups[samples].append(label)
        return list(groups.values())

    def record_onsets(self) -> Floats | None:
        """Of a discontinuous file: each record's annotations begin with its time."""
        if self._fixed[195:197] != b"+D":
            return None
        channel = next(i for i, label in enumerate(self._labels) if label.endswith("DF Annotations"))
        offsets = np.cumsum([0, *self._samples]) * self._bytes_per_sample
        first, onsets = 256 * (len(self._labels) + 1), []
        with self._path.open("rb") as file:
            for record in range((self._path.stat().st_size - first) // offsets[-1]):
                file.seek(first + record * offsets[-1] + offsets[channel])
                onsets.append(float(file.read(offsets[channel + 1] - offsets[channel]).split(b"\x14")[0]))
        return np.array(onsets) - onsets[0]
