"""One reader per family of formats, each of which opens a file as a `Source`."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from prewnpls.base.errors import InputError, listing
from prewnpls.importing.options import TextFormat
from prewnpls.importing.readers import arrays, electrophysiology, nwb, table, xdf
from prewnpls.importing.source import Source
from prewnpls.sessions.discovery import files_in, is_saved_models, natural_key

_BY_MNE = (".edf", ".bdf", ".vhdr", ".fif", ".fif.gz")
_TABLES = (".csv", ".tsv", ".txt")
_READERS = {
    **dict.fromkeys(_BY_MNE, electrophysiology.read),
    ".nwb": nwb.read,
    ".xdf": xdf.read,
    ".mat": arrays.read_matlab,
    ".h5": arrays.read_hdf5,
    ".hdf5": arrays.read_hdf5,
    ".npz": arrays.read_npz,
}


def _suffix(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def recordings_in(path: Path) -> list[Path]:
    """The file itself; or the recordings in a folder, or anywhere in a BIDS tree."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if not path.is_dir():
        return [path]
    found = [file for file in path.rglob("sub-*eeg.*") if _suffix(file) in (*_BY_MNE, ".nwb")]
    found = [file for file in found if not {"derivatives", "sourcedata"} & set(file.relative_to(path).parts)]
    found = found or [file for file in path.iterdir() if _suffix(file) in (*_READERS, ".csv", ".tsv")]
    if any(map(is_saved_models, found)):  # a run lies here too, and its tables are no recordings
        found = files_in(path)
    if not (found := [file for file in found if not file.name.startswith(".")]):
        raise InputError(f"{path}: holds no recording that prewnpls can read ({listing([*_READERS, *_TABLES], 20)})")
    return sorted(found, key=natural_key)


@contextmanager
def open_source(path: Path, text: TextFormat) -> Iterator[Source]:
    suffix = _suffix(path)
    if suffix not in (*_READERS, *_TABLES):
        remedy = "give the .vhdr file" if suffix in (".eeg", ".vmrk") else f"use {listing([*_READERS, *_TABLES], 20)}"
        raise InputError(f"{path}: prewnpls cannot read '{suffix}' files; {remedy}")
    with ExitStack() as stack:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                source = table.read(path, text) if suffix in _TABLES else _READERS[suffix](path, stack)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # third-party readers raise all kinds on a damaged file
                cause = str(error)[-200:] or type(error).__name__
                raise InputError(
                    f"{path}: cannot be read ({cause}); check that it is whole, and a {suffix} file"
                ) from None
        if not source.series:
            raise InputError(f"{path}: holds no array of numbers; check that it is the right file")
        # A reader's doubts about the data, such as a truncated file, are the user's business.
        doubts = (str(warning.message) for warning in caught if warning.category is RuntimeWarning)
        source.remarks += [
            f"its reader warns: {doubt}" for doubt in dict.fromkeys(doubts) if "naming convention" not in doubt
        ]
        yield source
