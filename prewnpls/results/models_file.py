"""models.h5: a JSON index of the settings, and the arrays at the paths that it names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from prewnpls.base.errors import InputError
from prewnpls.base.storage import check_version, join_tree, split_tree
from prewnpls.decoding.models import STORED_VERSION, ModelSet
from prewnpls.sessions import hdf5

_FORMAT = "prewnpls-models"
_WORTH_PACKING = 1000  # values


def write_models(replays: Sequence[ModelSet], path: Path) -> None:
    index, arrays = split_tree({"studies": [models.state() for models in replays]})
    with hdf5.writing(path, libver="v110") as file:
        file.attrs.update(format=_FORMAT, version=STORED_VERSION)
        file["index"] = np.bytes_(index)
        for name, array in arrays.items():
            # Only zeros shrink, so packing is worth its time only where most values are zero.
            is_sparse = array.size > _WORTH_PACKING and np.count_nonzero(array) < 0.4 * array.size
            packing = {"compression": "gzip", "compression_opts": 1} if is_sparse else {}
            file.create_dataset(name, data=array, fletcher32=array.size > 0, **packing)


def read_models(path: Path) -> list[ModelSet]:
    with hdf5.reading(path) as file:
        if hdf5.text(file.attrs.get("format", "")) != _FORMAT:
            raise InputError(f"{path}: is no file of prewnpls models; run the sweep again")
        check_version(path, file.attrs["version"], STORED_VERSION)
        try:
            tree = join_tree(file["index"][()].decode(), lambda name: file[name][()])
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"{path}: is damaged ({error}); run the sweep again") from None
    return [ModelSet.from_state(replay) for replay in tree["studies"]]
