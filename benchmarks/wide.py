"""Arrays of many electrodes, on SIMULATED sessions with the default features."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import ROOT, Bench, row
from benchmarks.estimates import as_flags, foretold
from benchmarks.versions import OURS, RELEASE, CommandFailed, released, warmed_up
from prewnpls.sessions.simulate import HANDS, Simulation, simulate

HAND = HANDS[0]
PRUNING = Simulation(sessions=1, minutes=2, electrodes=256)
STUDY = Simulation(sessions=1, minutes=10, electrodes=1024)
HELD_OUT_MINUTES = 0.5
PATIENCE = 15  # the release is stopped after this many times our own time


def pruning(bench: Bench) -> None:
    """Against the release. The sweep has one small model, so that it is mostly pruning."""
    folder = bench.scratch / "pruning"
    data = _sessions(PRUNING, folder, always_active=True)
    settings = _settings(data) | {"lambdas": "0", "components": 5}
    arguments = ["sweep", *as_flags(settings), "--no-report"]
    what = f"a sweep that prunes {PRUNING.electrodes} electrodes to all counts"

    now = warmed_up(OURS).command(*arguments, "--out", "now", within=folder)
    row(what, f"{now} ({foretold(settings)})")
    try:
        before = warmed_up(released()).command(
            *arguments, "--out", "before", within=folder, stop_after=PATIENCE * now.seconds
        )
    except CommandFailed as failure:  # as where it lacks the memory
        row(f"the same with {RELEASE}", " ".join(str(failure).split()))
        return
    speedup = before.seconds / now.seconds
    share = now.peak_bytes / before.peak_bytes
    if before.was_stopped:
        ratios = f"it was stopped, so at least {speedup:.0f}x, in at most {share:.0%} of the memory"
    else:
        ratios = f"{speedup:.1f}x, in {share:.0%} of the memory"
    row(f"the same with {RELEASE}", f"{before}: {ratios}")


def study(bench: Bench, always_active: bool = False) -> None:
    """The default grid at 20 components, pruned to all counts. The report is kept in build/."""
    name = "wide-busy" if always_active else "wide"
    folder = bench.scratch / name
    data = _sessions(STUDY, folder, always_active)
    settings = _settings(data) | {"components": 20}
    what = (
        f"{STUDY.electrodes} electrodes, {STUDY.minutes:g} min of calibration with the hand active "
        f"for {_active_share(data / 'session01.h5'):.0%} of it, with the report"
    )

    measured = warmed_up(OURS).command("sweep", *as_flags(settings), within=folder)
    row(what, f"{measured} ({foretold(settings)})")
    kept = ROOT / "build" / f"{name}-report.html"
    kept.parent.mkdir(exist_ok=True)
    shutil.copyfile(folder / "results" / "report.html", kept)
    shutil.rmtree(folder)  # some GB


def busy_study(bench: Bench) -> None:
    """The worst case of `study`, in which every tick is learnt from."""
    study(bench, always_active=True)


def _sessions(calibration: Simulation, folder: Path, always_active: bool) -> Path:
    """The folder of a calibration session and a short held-out one."""
    data = folder / "data"
    # A session depends on its number alone, so the long one can replace the first short one.
    simulate(replace(calibration, sessions=2, minutes=HELD_OUT_MINUTES), data)
    (long_session,) = simulate(calibration, data, overwrite=True)
    if always_active:
        _fill_the_rests(long_session)
    return data


def _fill_the_rests(path: Path) -> None:
    """Give the hand a random target wherever it has none."""
    with h5py.File(path, "r+") as file:
        dataset = file[f"targets/{HAND}"]
        targets = dataset[()]
        noise = np.random.default_rng(0).normal(scale=np.nanstd(targets), size=targets.shape)
        dataset[...] = np.where(np.isnan(targets), noise, targets)


def _active_share(path: Path) -> float:
    with h5py.File(path) as file:
        return float(np.isfinite(file[f"targets/{HAND}"][:, 0]).mean())


def _settings(data: Path) -> dict[str, object]:
    return {"data": str(data), "calibration": 1, "effector": HAND, "prune": "all"}
