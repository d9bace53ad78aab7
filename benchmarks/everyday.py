"""The commands that users wait for most often, against the release."""

import statistics
from pathlib import Path

from benchmarks.common import Bench, row
from benchmarks.findings import RECORDINGS
from benchmarks.versions import OURS, RELEASE, Version, released, warmed_up

# The settings of each are in experiments/, under its name.
SETTINGS = {
    "emg-myo": "--calibration 3 --frequencies 30:90:20 --window 0.4 --time-bins 2 --log",
    "ecog-fingers": "--calibration 3 --lags 5",
    "spikes-reach": "--calibration 4 --lags 10 --buffer 600",
}
N_ROUNDS = 3  # in which the versions take turns; each command counts with its median
COMMON = "--components 20 --blend --prune all --baselines"
DEMO = "sweep --demo --penalty l1 --lambdas 0:0.4:0.02 --blend --prune all"  # as in the Makefile


def commands(bench: Bench) -> None:
    """`inspect`, a sweep with its report, and `evaluate`, on three small real recordings."""
    if absent := [name for name in SETTINGS if not (RECORDINGS / name).exists()]:
        row("everyday commands", f"not measured: {RECORDINGS} lacks {', '.join(absent)}")
        return
    release = warmed_up(released())
    ours = warmed_up(OURS)
    total_before = 0.0
    total_now = 0.0
    for name in SETTINGS:
        rounds_before = []
        rounds_now = []
        for number in range(N_ROUNDS):
            folder = bench.scratch / f"{name}-{number}"
            rounds_before.append(_three_commands(release, name, folder / "before"))
            rounds_now.append(_three_commands(ours, name, folder / "now"))
        for command in rounds_now[0]:
            before = statistics.median(times[command] for times in rounds_before)
            now = statistics.median(times[command] for times in rounds_now)
            row(f"`{command}`, {name}", _compared(before, now))
            total_before += before
            total_now += now
    row("**all of these, in sum**", _compared(total_before, total_now))


def first_demo(bench: Bench) -> None:
    """With nothing compiled, and without matplotlib's list of fonts."""
    times = []
    for number, version in enumerate([released(), OURS]):
        folder = bench.scratch / f"first-demo-{number}"
        fresh = version.as_installed(folder / "installed")
        caches = {"NUMBA_CACHE_DIR": str(folder / "numba"), "MPLCONFIGDIR": str(folder / "fonts")}
        times.append(fresh.command(*DEMO.split(), within=folder, variables=caches).seconds)
    row("the first `make demo`, without pip's time", _compared(*times))


def _three_commands(version: Version, name: str, folder: Path) -> dict[str, float]:
    """The seconds of each."""
    data = RECORDINGS.resolve() / name
    arguments = {
        "inspect": [data],
        "sweep": ["--data", data, *SETTINGS[name].split(), *COMMON.split()],
        "evaluate": [],
    }
    return {
        command: version.command(command, *its_arguments, within=folder).seconds
        for command, its_arguments in arguments.items()
    }


def _compared(before: float, now: float) -> str:
    return f"{before / now:.2f}x ({now:.1f} s; {RELEASE}: {before:.1f} s)"
