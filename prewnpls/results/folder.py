"""An output folder: one writer at a time, nothing lost, and never half a run that looks whole.

Work goes on in `.unfinished/<key>`. Its results then move up into the folder, the marker file last.
"""

import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import filelock
import yaml

from prewnpls.base.errors import InputError
from prewnpls.base.monitor import Monitor

UNFINISHED = ".unfinished"
OnConflict = Literal["refuse", "overwrite", "move aside"]


@dataclass(frozen=True)
class Contents:
    """The entries that a kind of folder owns. Anything else in it is the user's, and is left alone."""

    marker: str
    files: tuple[str, ...]
    derived: tuple[str, ...] = ()  # made later from the results, and valid as long as they are

    @property
    def everything(self) -> tuple[str, ...]:
        return (self.marker, *self.files, *self.derived)


RUN = Contents(
    "run.yaml",
    (
        *(f"{name}.csv" for name in ("summary", "sessions", "calibration", "electrodes")),
        *("models.h5", "moments", "demo-sessions"),
    ),
    ("report.html", "figures", "evaluation"),
)
EVALUATION = Contents("evaluation.yaml", ("summary.csv", "sessions.csv", "predictions.csv"))


def destination(out: Path | None, default: Path, overwrite: bool) -> tuple[Path, OnConflict]:
    """A folder that the user named is protected; the default one makes way."""
    return out or default, "overwrite" if overwrite else "refuse" if out else "move aside"


def read_marker(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or is not ours."""
    try:
        marker = yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (OSError, ValueError, yaml.YAMLError):
        return {}
    return marker if isinstance(marker, dict) and isinstance(marker.get("provenance"), dict) else {}


class Output:
    def __init__(self, folder: Path, contents: Contents, key: str, replaces_another: bool) -> None:
        self.folder, self.work = folder, folder.absolute() / UNFINISHED / key
        self.staging = self.work / "staging"
        self._contents, self._replaces_another = contents, replaces_another
        _remove(self.staging)
        for leftover in self.work.rglob("*.partial"):
            leftover.unlink(missing_ok=True)
        self.staging.mkdir(parents=True)

    def publish(self) -> None:
        """Move all that is staged into place, and remove the checkpoints."""
        contents = self._contents
        for path in self.staging.rglob("*"):
            if path.is_file():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
        for name in contents.everything:
            if self._replaces_another or name not in contents.derived or (self.staging / name).exists():
                _remove(self.folder / name)
        for path in sorted(self.staging.iterdir(), key=lambda path: path.name == contents.marker):
            path.replace(self.folder / path.name)
        _remove(self.folder / UNFINISHED)

    def abandon(self) -> None:
        """Keep the checkpoints, if there are any, and nothing else."""
        _remove(self.staging)
        if not any(path.is_file() for path in self.work.rglob("*")):
            _remove(self.work)
            with suppress(OSError):
                self.work.parent.rmdir()


@contextmanager
def claimed(folder: Path, contents: Contents, key: str, on_conflict: OnConflict, monitor: Monitor) -> Iterator[Output]:
    """The folder, for the run that `key` stands for. What the block stages is published if it succeeds."""
    with locked(folder, monitor):
        present = [name for name in contents.everything if (folder / name).exists()]
        if contents.marker in present:
            another = read_marker(folder / contents.marker).get("provenance", {}).get("key") != key
        else:
            another = bool(present) and not (folder / UNFINISHED).exists()
        if another and on_conflict == "refuse":
            raise InputError(
                f"--out: {folder} holds the results of a different run; choose another folder, or pass --overwrite"
            )
        if another and on_conflict == "move aside":
            monitor.notice(f"The earlier results in {folder} were moved to {_move_aside(folder, present)}.")
        if any(path.name != key for path in (folder / UNFINISHED).glob("*")):
            monitor.notice(f"The data or settings differ from the unfinished run in {folder}, so it is not resumed.")
        output = Output(folder, contents, key, another)
        try:
            yield output
            output.publish()
        except BaseException:
            output.abandon()
            raise


@contextmanager
def locked(folder: Path, monitor: Monitor) -> Iterator[None]:
    """The operating system frees the lock however its holder ends."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"--out: another run is writing to {folder}; wait for it, or choose another folder") from None
    except NotImplementedError:
        monitor.notice(f"{folder} has no file locks; take care that no other run writes to it.")
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder} ({error.strerror}); choose another folder") from None
    try:
        yield
    finally:
        lock.release()


def _move_aside(folder: Path, names: list[str]) -> Path:
    stem = f"{folder.name}-{datetime.fromtimestamp((folder / names[0]).stat().st_mtime):%Y%m%d-%H%M%S}"
    candidates = (folder.with_name(stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    aside = next(path for path in candidates if not path.exists())
    aside.mkdir()
    for name in reversed(names):
        shutil.move(folder / name, aside / name)
    return aside


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
