"""Speed and memory: python -m benchmarks [PART ...]. Each row is measured in this run."""

import logging
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    alternatives,
    estimates,
    everyday,
    footprint,
    latency,
    network,
    online,
    refits,
    sessions,
    wide,
)
from benchmarks.common import Bench, print_header

PARTS = {
    "everyday": everyday.commands,
    "first-demo": everyday.first_demo,
    "late-update": refits.against_the_release,
    "tick": online.against_the_release,
    "pruning": wide.pruning,
    "wide": wide.study,
    "estimates": estimates.run,
    "sessions": sessions.run,
    "footprint": footprint.run,
    "final-only": refits.final_only,
    "live": lambda bench: latency.run(bench.sessions, bench.scratch),
    "refits": refits.against_the_floor,
    "online": online.run,
    "network": network.run,
    "alternatives": alternatives.run,
}
ONLY_BY_NAME = {"wide-busy": wide.busy_study}


def main(names: list[str]) -> None:
    parts = PARTS | ONLY_BY_NAME
    if unknown := [name for name in names if name not in parts]:
        sys.exit(f"there is no part {unknown[0]}; choose from: {', '.join(parts)}")
    logging.getLogger("prewnpls").setLevel(logging.ERROR)
    print_header()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name in names:
            parts[name](bench)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
