"""An `import` command to start from, for a file that `inspect` has opened."""

import math
import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np

from prewnpls.importing.channels import NEURAL_TYPES
from prewnpls.importing.clocks import unit_in_name
from prewnpls.importing.convert import RAW_FROM_HZ
from prewnpls.importing.source import Series, Source

_LIKE_A_TARGET = re.compile(r"target|force|mov|cursor|pos|vel|hand|finger|kinemat|^y$", re.IGNORECASE)
_LIKE_A_RATE = re.compile(r"(^|[./_])(fs|sr|srate|sfreq|fsample|rate|sampl\w*rate)$", re.IGNORECASE)


def suggested_command(given: Path, source: Source) -> str:
    """Words in capitals are for the user to fill in."""
    words = ["prewnpls", "import", str(given)]
    signal = source.series.get(source.main or "") or max(source.series.values(), key=lambda s: math.prod(s.shape))
    if len(source.series) > 1:
        words += ["--signal", signal.name]
    clock, rate = _clock(source, signal)
    words += clock + ["--features"] * bool(rate and rate < RAW_FROM_HZ) + _target(source, signal)
    return shlex.join([*words, "--out", "data"])


def _clock(source: Source, signal: Series) -> tuple[list[str], float | None]:
    if signal.rate or signal.stamps is not None:
        return [], signal.rate
    name, times = source.time_column, None
    if name and name not in signal.faults:
        times = signal.read_columns([signal.names.index(name)])[:1000, 0]
    for series in source.series.values():
        if "time" in series.name.lower() and math.prod(series.shape) == max(signal.shape):
            name, times = series.name, np.ravel(series.read(0, 1000))
    if name and times is not None and len(times) > 1 and (step := float(np.median(np.diff(times)))) > 0:
        unit = unit_in_name(name) or ("s" if step <= 0.5 else "ms")
        return ["--time", name, "--time-unit", unit], {"s": 1, "ms": 1e3}.get(unit, 1e6) / step
    for name, value in source.numbers.items():
        if _LIKE_A_RATE.search(name):
            return ["--rate", name], value
    return ["--rate", "HZ"], None


def _target(source: Source, signal: Series) -> list[str]:
    types = signal.types or [""] * len(signal.columns or ())
    names = [name for name, kind in zip(signal.columns or (), types, strict=True) if kind not in NEURAL_TYPES]
    names += [series.name for series in source.series.values() if series is not signal and max(series.shape) > 20]
    if likely := [name for name in names if _LIKE_A_TARGET.search(name)]:
        return ["--target", likely[0]]
    if len(labels := sorted(Counter(annotation.label for annotation in source.annotations))) > 1:
        return ["--annotations", f"{labels[-2]}=-1,{labels[-1]}=1"]
    return ["--target", "NAME"]
