"""What `sweep --dry-run` foretells, against what the sweep then takes.

The sessions are SIMULATED. Do not fit the estimates to these sizes: they are the check on them.
"""

from collections.abc import Mapping
from typing import NamedTuple

from benchmarks.common import Bench, row
from benchmarks.versions import OURS, warmed_up
from prewnpls.base.monitor import SilentMonitor
from prewnpls.replay.duration import expected_seconds
from prewnpls.replay.memory import bytes_on_one_plateau, needed_bytes
from prewnpls.replay.plan import plan
from prewnpls.sessions.simulate import Simulation, simulate
from prewnpls.settings.experiment_file import load_experiment

Settings = Mapping[str, object]


class _Case(NamedTuple):
    simulation: Simulation
    settings: Settings


_CASES = (
    _Case(Simulation(sessions=4, minutes=5, electrodes=12, tuned=4), {"components": 40}),
    _Case(Simulation(sessions=3, minutes=3, electrodes=40), {"components": 15, "prune": "all"}),
    _Case(Simulation(sessions=3, minutes=2, electrodes=24), {"components": 8, "nonlinear": True}),
    _Case(Simulation(sessions=3, minutes=1, electrodes=160), {"components": 6, "prune": "all"}),
    _Case(Simulation(sessions=3, minutes=0.5, electrodes=400), {"components": 10}),
)


def run(bench: Bench) -> None:
    for number, (simulation, own_settings) in enumerate(_CASES):
        folder = bench.scratch / f"estimates-{number}"
        simulate(simulation, folder / "data")
        settings = {"data": str(folder / "data"), "calibration": 2, **own_settings}
        measured = warmed_up(OURS).command("sweep", *as_flags(settings), within=folder)
        sessions = f"{simulation.electrodes} electrodes, sessions of {simulation.minutes:g} min"
        own_flags = " ".join(as_flags(own_settings))
        row(f"{sessions}, `{own_flags}`", f"{measured} ({foretold(settings)})")


def as_flags(settings: Settings) -> list[str]:
    flags = []
    for name, value in settings.items():
        flags.append(f"--{name}" if value is True else f"--{name}={value}")
    return flags


def foretold(settings: Settings) -> str:
    """What --dry-run would say."""
    replays = plan(load_experiment(None, settings).experiment, SilentMonitor())
    least = bytes_on_one_plateau(replays) / 1e9
    most = needed_bytes(replays) / 1e9
    return (
        f"estimated beforehand: {expected_seconds(replays):.0f} s and {least:.2f} to {most:.2f} GB"
    )
