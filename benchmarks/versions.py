"""This code and an earlier release, side by side, run as a user would: from the shell to the exit.

The release is taken from git into build/. It uses the same Python and the same libraries.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from benchmarks.common import ROOT, peak_bytes

RELEASE = "5ae1f26"
_SECONDS_BETWEEN_LOOKS = 0.2
# A short sweep that uses every kernel of the benchmarks.
_WARM_UP = ["sweep", "--demo", "--lambdas", "0.1", "--components", "2", "--quiet"]


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    output: str
    was_stopped: bool  # if so, the time and the memory are lower bounds

    def __str__(self) -> str:
        bound = "over " if self.was_stopped else ""
        return f"{bound}{self.seconds:.1f} s and {bound}{self.peak_bytes / 1e9:.2f} GB"


class CommandFailed(RuntimeError):
    """Its message is the end of the command's output."""


@dataclass(frozen=True)
class Version:
    name: str
    folder: Path  # which holds the package

    def command(
        self,
        *arguments: object,
        within: Path,
        stop_after: float = math.inf,
        variables: Mapping[str, str] | None = None,
    ) -> Measured:
        """Run `prewnpls` with these arguments, `within` a folder, for `stop_after` s at most."""
        return self.python(
            "-m", "prewnpls", *arguments, within=within, stop_after=stop_after, variables=variables
        )

    def python(
        self,
        *arguments: object,
        within: Path,
        stop_after: float = math.inf,
        variables: Mapping[str, str] | None = None,
    ) -> Measured:
        """As `command`, for any arguments of Python."""
        within.mkdir(parents=True, exist_ok=True)
        environment = self._environment() | dict(variables or {})
        command = [sys.executable, *map(str, arguments)]
        with tempfile.TemporaryFile("w+") as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, cwd=within, env=environment, stdout=log, stderr=log)
            try:
                peak = _watch(process, began + stop_after)
                elapsed = time.perf_counter() - began
                was_stopped = process.poll() is None
            finally:
                process.kill()
                process.wait()
            log.seek(0)
            output = log.read()
        if process.returncode and not was_stopped:
            raise CommandFailed(f"{self.name} ended with {process.returncode}: {output[-1000:]}")
        return Measured(elapsed, peak, output, was_stopped)

    def started(self, script: Path) -> subprocess.Popen:
        """A process of the `script`, with pipes for lines of text to it and from it."""
        return subprocess.Popen(
            [sys.executable, script],
            env=self._environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def _environment(self) -> dict[str, str]:
        environment = dict(os.environ, PYTHONPATH=str(self.folder))
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return environment

    def as_installed(self, folder: Path) -> "Version":
        """A copy in `folder` that has never run, and so has compiled nothing."""
        without_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(self.folder / "prewnpls", folder / "prewnpls", ignore=without_caches)
        return Version(self.name, folder)


OURS = Version("this code", ROOT)


def released() -> Version:
    folder = ROOT / "build" / f"release-{RELEASE}"
    if not folder.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "release.zip")
            git = ["git", "-C", ROOT, "archive", "--output", archive, RELEASE, "prewnpls"]
            if subprocess.run(git).returncode:
                sys.exit(f"this part needs a clone with its history, which has commit {RELEASE}")
            shutil.unpack_archive(archive, folder)
    return Version(RELEASE, folder)


@cache
def warmed_up(version: Version) -> Version:
    """The version, once its kernels are compiled and its libraries have been read from disk."""
    with tempfile.TemporaryDirectory() as scratch:
        version.command(*_WARM_UP, within=Path(scratch))
    return version


def _watch(process: subprocess.Popen, deadline: float) -> int:
    """Wait for the process's end or the deadline. Returns the peak memory, with its children's."""
    peak = 0
    while process.poll() is None and time.perf_counter() < deadline:
        with suppress(psutil.Error, OSError):  # a process may end at any moment
            parent = psutil.Process(process.pid)
            # A forked child shares most of its pages with the parent, so only its own count.
            children = parent.children(recursive=True)
            of_children = [child.memory_full_info().uss for child in children]
            together = parent.memory_info().rss + sum(of_children)
            peak = max(peak, together, peak_bytes(process.pid))
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_BETWEEN_LOOKS)
    return peak
