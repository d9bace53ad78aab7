"""One long study from raw simulated sessions, under the paper's protocol: python -m benchmarks.study [MINUTES]."""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from benchmarks.common import PAPER, peak_bytes
from prewnpls.base.monitor import Advance, Monitor
from prewnpls.execution.checkpoints import Checkpoints
from prewnpls.runs.sweep import Execution, sweep
from prewnpls.sessions.simulate import Simulation, simulate
from prewnpls.settings.experiment_file import load_experiment


class Stopwatch(Monitor):
    """When each unit of each task was finished."""

    def __init__(self) -> None:
        super().__init__()
        self.marks: dict[str, list[tuple[float, float]]] = {}

    def task(self, description: str, total: float) -> Advance:
        marks = self.marks[description] = [(time.perf_counter(), 0.0)]
        return lambda amount: marks.append((time.perf_counter(), marks[-1][1] + amount))


def main(minutes: float) -> None:
    saves, save = [], Checkpoints.save

    def timed_save(*arguments: object) -> None:
        began = time.perf_counter()
        save(*arguments)  # type: ignore[arg-type]
        saves.append(time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(Checkpoints, "save", timed_save):
        data, watch = Path(scratch, "data"), Stopwatch()
        simulate(Simulation(sessions=43, minutes=minutes), data)
        loaded = load_experiment(PAPER, {"data": data})
        began = time.perf_counter()
        results = sweep(loaded, Execution(Path(scratch, "run"), report=False), watch)
        total = time.perf_counter() - began

    print(results.summary.iloc[:, :8].to_string(index=False))
    print(f"43 SIMULATED sessions of {minutes:g} min: {total / 60:.1f} min")
    print(f"peak memory: {peak_bytes() / 1e9:.2f} GB")
    print(f"checkpoints: {len(saves)} in {sum(saves):.0f} s, {sum(saves) / total:.1%} of the run")
    for task, marks in watch.marks.items():
        (start, _), (fifth, done), (end, count) = marks[0], marks[len(marks) * 4 // 5 - 1], marks[-1]
        late = (end - fifth) / (count - done)
        print(f"{task}: {count:.0f} in {end - start:.0f} s; in the last fifth, {late:.4g} s each")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 4.0)
