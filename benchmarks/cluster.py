"""What Dask costs on one machine: python -m benchmarks.cluster."""

import tempfile
from pathlib import Path

from benchmarks.common import row, seconds
from prewnpls import run_experiment
from prewnpls.sessions.simulate import Simulation, simulate


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paths = simulate(Simulation(sessions=4, minutes=1.6), Path(scratch))

        def sweep(components: int = 50, **execution: int) -> float:
            return seconds(lambda: run_experiment(data=paths, components=components, **execution))

        sweep(components=1)  # compiles
        alone = sweep(threads=2)
        row("one process, two threads", f"{alone:.0f} s")
        for name, execution in (
            ("one worker, two threads", {"workers": 1, "threads": 2}),
            ("two workers", {"workers": 2}),
        ):
            elapsed = sweep(**execution)
            row(name, f"{elapsed:.0f} s, {elapsed / alone:.2f}x")


if __name__ == "__main__":
    main()
