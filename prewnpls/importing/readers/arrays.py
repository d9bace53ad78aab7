"""Files of bare arrays: MATLAB, HDF5 in any layout, and .npz."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from prewnpls.base import limits
from prewnpls.base.errors import InputError, optional_module
from prewnpls.importing.source import Series, Source
from prewnpls.sessions import hdf5

_RATE_ATTRIBUTES = ("rate", "fs", "Fs", "sfreq", "srate", "sampling_rate", "sample_rate")


def _add(source: Source, name: str, value: Any, rate: float | None = None) -> None:
    """File `value` as a series, a number or a list of names; anything else is of no use to an import."""
    if scipy.sparse.issparse(value) and math.prod(value.shape) <= limits.IMPORTED_VALUES // 10:
        value = value.toarray()
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        source.texts[name] = value
        return
    array = np.asarray(value) if isinstance(value, int | float | np.number) else value
    if not isinstance(array, np.ndarray | h5py.Dataset) or not array.size:
        return
    if array.dtype.kind in "biuf" and array.size == 1:
        source.numbers[name] = float(np.ravel(array[()])[0])
    elif array.dtype.kind in "biuf":
        source.series[name] = Series.of_array(name, array, oriented=array.ndim == 1, rate=rate)
    elif (array.dtype.kind in "SU" or h5py.check_string_dtype(array.dtype)) and array.size <= limits.CHANNELS:
        source.texts[name] = [hdf5.text(item) for item in np.ravel(array[()])]


def _with_main(source: Source) -> Source:
    tables = [name for name, series in source.series.items() if min(series.shape) > 1]
    source.main = source.main or (tables[0] if len(tables) == 1 else None)
    return source


def read_npz(path: Path, stack: ExitStack) -> Source:
    source = Source(path, "NumPy archive", {})
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no zip archive")
    with np.load(path, allow_pickle=False) as file:
        for name in file:
            try:
                _add(source, name, file[name])
            except ValueError as error:
                source.remarks.append(f"'{name}' is skipped: {error}.")
    return _with_main(source)


def _datasets(path: Path, file: h5py.File) -> dict[str, h5py.Dataset]:
    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)
    datasets = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset) and item.shape is not None}
    for dataset in datasets.values():
        hdf5.check_declared_size(path, dataset)
    return datasets


def read_hdf5(path: Path, stack: ExitStack) -> Source:
    file, source = stack.enter_context(hdf5.reading(path)), Source(path, "HDF5", {})
    for name, dataset in _datasets(path, file).items():
        rates = (hdf5.number(dataset.attrs[key]) for key in _RATE_ATTRIBUTES if key in dataset.attrs)
        _add(source, name, dataset, next((rate for rate in rates if rate > 0), None))
    source.numbers |= {key: hdf5.number(file.attrs[key]) for key in _RATE_ATTRIBUTES if key in file.attrs}
    return _with_main(source)


def read_matlab(path: Path, stack: ExitStack) -> Source:
    if h5py.is_hdf5(path):
        with hdf5.reading(path) as file:
            _datasets(path, file)
    source = Source(path, "MATLAB", {})
    variables = optional_module("pymatreader", "formats").read_mat(path)
    for name, value in _leaves({name: value for name, value in variables.items() if not name.startswith("__")}, ""):
        if isinstance(value, dict):
            source.series[name], source.main = _fieldtrip(path, name, value), source.main or name
        else:
            _add(source, name, value)
    return _with_main(source)


def _leaves(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Structs and cell arrays, flattened to names such as `data.force` and `runs{2}`. FieldTrip's stay whole."""
    if isinstance(value, dict) and not {"trial", "label", "time"} <= value.keys():
        for key, item in value.items():
            yield from _leaves(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and any(isinstance(item, np.ndarray | dict) for item in value):
        for index, item in enumerate(value, 1):
            yield from _leaves(item, f"{name}{{{index}}}")
    else:
        yield name or "data", value


def _fieldtrip(path: Path, name: str, struct: dict[str, Any]) -> Series:
    """Trials end to end, on the clock of `sampleinfo`; without it, with a gap after each."""
    labels = [str(label) for label in np.atleast_1d(struct["label"])]
    several = isinstance(struct["time"], list) or np.ndim(struct["time"]) > 1
    trials = [np.atleast_2d(trial).T for trial in (struct["trial"] if several else [struct["trial"]])]
    if any(trial.shape[1] != len(labels) for trial in trials):
        raise InputError(f"{path}: the trials of '{name}' do not have one row per label; save raw FieldTrip data")
    rate = float(struct.get("fsample") or 1 / np.mean(np.diff(struct["time"][0] if several else struct["time"])))
    if not several:
        return Series.of_array(name, trials[0], columns=labels, rate=rate, start=float(struct["time"][0]))
    firsts = np.cumsum([0, *(len(trial) + 1 for trial in trials[:-1])])
    if np.shape(struct.get("sampleinfo", ())) == (len(trials), 2):
        firsts = np.asarray(struct["sampleinfo"])[:, 0] - 1
    stamps = np.concatenate([first + np.arange(len(trial)) for first, trial in zip(firsts, trials, strict=True)]) / rate
    return Series.of_array(name, np.concatenate(trials), columns=labels, rate=rate, stamps=stamps)
