"""models.h5: a JSON index of the settings, and the arrays at the paths that it names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from prewnpls.base.errors import InputError
from prewnpls.base.storage import check_version, join_tree, split_tree
from prewnpls.decoding.models import ModelSet
from prewnpls.sessions import hdf5

_FORMAT, _VERSION = "prewnpls-models", 2


def write_models(replays: Sequence[ModelSet], path: Path) -> None:
    index, arrays = split_tree({"studies": [models.state() for models in replays]})
    with hdf5.writing(path, libver="v110") as file:
        file.attrs.update(format=_FORMAT, version=_VERSION)
        file["index"] = np.bytes_(index)
        for name, array in arrays.items():
            packing = {"compression": "gzip", "compression_opts": 1} if array.size > 1000 else {}
            file.create_dataset(name, data=array, fletcher32=array.size > 0, **packing)


def read_models(path: Path) -> list[ModelSet]:
    with hdf5.reading(path) as file:
        if hdf5.text(file.attrs.get("format", "")) != _FORMAT:
            raise InputError(f"{path}: is no file of prewnpls models; run the sweep again")
        check_version(path, file.attrs["version"], _VERSION)
        try:
            tree = join_tree(file["index"][()].decode(), lambda name: file[name][()])
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"{path}: is damaged ({error}); run the sweep again") from None
    return [ModelSet.from_state(replay) for replay in tree["studies"]]
