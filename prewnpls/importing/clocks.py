"""Settling which axis of a series is time, and what its clock is, without a silent guess."""

import math
import re
from dataclasses import replace

import numpy as np

from prewnpls.base.errors import InputError, suggestion
from prewnpls.importing.options import SECONDS_PER, ClockOptions
from prewnpls.importing.source import Series, Source
from prewnpls.importing.timeline import Timeline

_UNIT_IN_NAME = re.compile(r"[\W_](s|secs?|seconds|ms|msec|milliseconds|us|µs|ns)\W*$", re.IGNORECASE)
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms", "µs": "us"}
_SAME_RATE = 0.01


def oriented(source: Source, series: Series, time_axis: int | None = None, length: int | None = None) -> Series:
    """With time first: as `time_axis` says, or else the axis of that `length`, or else the far longer one."""
    first, last = series.shape[0], series.shape[-1]
    if series.oriented or series.transposed is None:
        return series
    if time_axis is not None:
        is_last = time_axis != 0
    elif (first == length) != (last == length):
        is_last = last == length
    elif max(first, last) > 2 * min(first, last):
        is_last = last > first
    else:
        raise InputError(
            f"{source.path}: '{series.name}' is {series.shape}, and which axis is time is ambiguous; "
            "pass --time-axis 0 or -1"
        )
    return series.transposed() if is_last else series


def time_name(source: Source, options: ClockOptions) -> str | None:
    """The column or variable that holds the rows' times, if there is one."""
    return options.time or source.time_column


def unit_in_name(name: str) -> str | None:
    match = _UNIT_IN_NAME.search(name)
    return _SPELLINGS.get(match[1].lower(), match[1].lower()) if match else None


def timeline_of(source: Source, series: Series, options: ClockOptions) -> Timeline | None:
    """None for a bare array of which neither the file nor the options give the clock."""
    rate, what = _given_rate(source, options), f"{source.path}: '{series.name}'"
    if series.stamps is not None and not options.time:
        timeline = Timeline.of_stamps(series.stamps, what)
    elif name := time_name(source, options):
        timeline = _from_variable(source, series, name, rate, options)
    elif rate and series.rate and not math.isclose(rate, series.rate, rel_tol=_SAME_RATE):
        raise InputError(f"{options.flag}rate: {what} says {series.rate:g} Hz itself; leave the option out")
    elif rate := rate or series.rate:
        return Timeline(series.shape[0], rate, series.start)
    else:
        return None
    return replace(timeline, rate=_nominal(source, timeline.rate, rate, series.rate, options))


def _given_rate(source: Source, options: ClockOptions) -> float | None:
    if options.rate is None:
        return None
    try:
        rate = source.numbers.get(options.rate) or float(options.rate)
    except ValueError:
        rate = math.nan
    if not 1e-6 <= rate <= 1e9:
        raise InputError(f"{options.flag}rate: '{options.rate}' is neither a rate in Hz nor a number in {source.path}")
    return rate


def _from_variable(source: Source, series: Series, name: str, rate: float | None, options: ClockOptions) -> Timeline:
    if name in series.faults:
        raise InputError(series.faults[name])
    if name in (series.columns or ()):
        values = series.read_columns([series.names.index(name)])[:, 0]
    elif name in source.series:
        values = np.asarray(source.series[name].read(0, source.series[name].shape[0]), dtype=np.float64).ravel()
    else:
        known = [*(series.columns or ()), *source.series]
        raise InputError(f"{options.flag}time: {source.path} has no '{name}'; {suggestion(name, known)}")
    what = f"{source.path}: '{name}'"
    if len(values) != series.shape[0] or len(values) < 2:
        raise InputError(f"{what} has {len(values)} times for {series.shape[0]} rows of '{series.name}'; pick another")
    per_unit = Timeline.of_stamps(values, what).rate
    unit = options.unit or unit_in_name(name)
    if not unit and rate:
        unit = min(SECONDS_PER, key=lambda unit: abs(math.log(per_unit / SECONDS_PER[unit] / rate)))
    if not unit and per_unit < 2:
        raise InputError(f"{what} steps by {1 / per_unit:g}, in an unknown unit; pass --time-unit s, ms, us or ns")
    if not unit:
        source.remarks.append(f"'{name}' is taken to be in seconds, which gives {per_unit:.6g} Hz (see --time-unit).")
    return Timeline.of_stamps(values * SECONDS_PER[unit or "s"], what)


def _nominal(
    source: Source, measured: float, given: float | None, declared: float | None, options: ClockOptions
) -> float:
    """The rate to record. Files of one study must agree on it, though their clocks drift a little."""
    if given and not math.isclose(measured, given, rel_tol=_SAME_RATE):
        raise InputError(f"{options.flag}rate: the time stamps of {source.path} give {measured:.6g} Hz, not {given:g}")
    for nominal in (given, declared):
        if nominal and math.isclose(measured, nominal, rel_tol=_SAME_RATE):
            return nominal
    if declared:
        source.remarks.append(
            f"it declares {declared:g} Hz, but its time stamps give {measured:.6g} Hz, which is used."
        )
    return round(measured) if math.isclose(measured, round(measured), rel_tol=1e-3) else float(f"{measured:.6g}")
