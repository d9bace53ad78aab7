"""Writing files whole or not at all, and storing trees of arrays without pickle."""

import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from prewnpls.base.arrays import Tree
from prewnpls.base.errors import InputError

# A file takes the lowest version whose readers would not misread it.
USUAL_VERSION = 2
NEWEST_VERSION = 3

_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    OSError,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    RuntimeError,
)


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """Yield a hidden path in the folder of `path`. Whatever is left there is then removed."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield temporary
    except OSError as error:
        # The user has never heard of the temporary file, so the error names the real one.
        is_about_temporary = error.filename is None or str(error.filename) == str(temporary)
        if error.errno and is_about_temporary:
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block has succeeded.

    Whatever was at `path` is lost. So this is only for scratch files, and for a path that a Python
    caller told us to replace. Commands write through `prewnpls.base.ownership.Owner`.
    """
    with temporary_beside(path) as temporary:
        yield temporary
        flush_to_disk(temporary)
        temporary.replace(path)


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def file_digest(path: Path) -> str:
    """The SHA-256 of a whole file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_version(path: Path, found: object, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    try:
        version = float(str(found))
    except ValueError:
        raise InputError(
            f"{path}: its version is '{found}', not a number; set it to {newest}"
        ) from None
    if version > newest:
        raise InputError(
            f"{path}: has format version {version:g}, and this prewnpls reads up to {newest}; "
            "upgrade prewnpls"
        )


def split_tree(tree: Mapping[str, Any]) -> tuple[str, dict[str, np.ndarray]]:
    """JSON in which each array is replaced by {"array": its path in the tree}, and those arrays."""
    arrays: dict[str, np.ndarray] = {}
    index = json.dumps(_without_arrays(tree, "", arrays))
    return index, arrays


def _without_arrays(node: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Moves the node's arrays into `arrays`.

    It is no inner function: one that calls itself would keep them alive until Python next looks
    for cycles, and they may fill most of the memory.
    """
    if isinstance(node, np.ndarray):
        arrays[path] = node
        return {"array": path}
    if isinstance(node, Mapping):
        branches = {}
        for key, value in node.items():
            branches[key] = _without_arrays(value, f"{path}/{key}".lstrip("/"), arrays)
        return branches
    if isinstance(node, list | tuple):
        return [_without_arrays(item, f"{path}/{place}", arrays) for place, item in enumerate(node)]
    if isinstance(node, np.generic):
        return node.item()
    return node


def join_tree(index: str, read: Callable[[str], np.ndarray]) -> Tree:
    """The inverse of `split_tree`. `read` gives the array that was stored under a path."""

    def restore(node: Tree) -> Any:
        stands_for_array = list(node) == ["array"] and isinstance(node["array"], str)
        return read(node["array"]) if stands_for_array else node

    return dict(json.loads(index, object_hook=restore))


def save_state(
    path: Path, kind: str, state: Mapping[str, Any], version: int = USUAL_VERSION
) -> None:
    """Write a tree as an .npz, whose checksums show any later damage.

    Give a higher `version` only if a release that reads up to the usual one would misread the tree.
    """
    index, arrays = split_tree({"format": kind, "version": version, "state": state})
    contents: dict[str, Any] = {"index": np.frombuffer(index.encode(), np.uint8), **arrays}
    with atomically(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **contents)


def load_state(path: Path, kind: str) -> Tree:
    """The tree that `save_state` wrote under the same `kind`."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            index = file["index"].tobytes().decode()
            tree = join_tree(index, file.__getitem__)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(
            f"{path}: is damaged, or is no {kind} file ({error}); make it again"
        ) from None
    if tree.get("format") != kind:
        raise InputError(f"{path}: is no {kind} file; check the path")
    check_version(path, tree["version"], NEWEST_VERSION)
    return dict(tree["state"])
