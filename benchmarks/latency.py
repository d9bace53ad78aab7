"""`prewnpls live` at the paper's size: from sending a tick's last sample to receiving its output, through real LSL.

The amplifier and the consumer are one other process: python -m benchmarks.latency SESSION SECONDS.
"""

import json
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import LAYOUT, row
from benchmarks.isolation import Namespace, NoNamespace, require_loopback_only
from prewnpls import run_experiment
from prewnpls.live.lsl import Description, Lsl
from prewnpls.live.targets import output_labels
from prewnpls.sessions.header import read_header
from prewnpls.sessions.simulate import HANDS

_SECONDS = 100
_CHUNKS_PER_TICK = 4


def run(paths: list[Path], scratch: Path) -> None:
    """With a gate and recentring. Learning, the blend of 21 lambdas has three effectors to update every 15 s."""
    settings = {"gate": True, "recentre": 60, "blend": True, "save_moments": True, "validation_forgetting": 0.1}
    run_experiment(data=paths, calibration=3, out=scratch / "live-run", report=False, final_only=True, **settings)
    for name, flags in (("frozen", ()), ("learning", ("--targets", "task"))):
        try:
            with Namespace() as namespace:
                live = ("live", "--run", scratch / "live-run", "--penalty", "blend", "--stream", "amplifier")
                decoder = namespace.start("prewnpls", *live, "--out", scratch / name, "--quiet", *flags)
                output = namespace.start("benchmarks.latency", paths[-1], _SECONDS).communicate()[0]
                latencies, notices = np.array(json.loads(output)) * 1e3, decoder.communicate()[0]
        except NoNamespace as reason:
            row("live", f"skipped: {reason}")
            return
        spread = "median {:.1f} ms, 99th percentile {:.1f} ms, longest {:.1f} ms"
        # The first buffer is full after 150 ticks, and from then on an update is under way nearly always.
        latencies = latencies[150:] if flags else latencies
        row(f"live, {name}: {len(latencies)} ticks", spread.format(*np.percentile(latencies, [50, 99, 100])))
        sys.stderr.write(notices)


def _measure(path: Path, seconds: float) -> list[float]:
    session, lsl, clock = read_header(path), Lsl(network=False), LAYOUT.clock(raw=True)
    ends = clock.ends(np.arange(round(seconds / LAYOUT.step)))
    with h5py.File(path) as file:
        rows = file["signal"][: ends[-1]]
        at = clock.latest_samples(np.arange(len(ends)), session.targets[HANDS[0]].rate)
        targets = np.hstack([file[f"targets/{hand}"][:][at] for hand in HANDS])
    task = lsl.outlet(Description("task", "Targets", 10.0, tuple(output_labels(dict.fromkeys(HANDS, 3)))))
    amplifier = lsl.outlet(Description("amplifier", "EEG", clock.rate, session.channels or (), dtype="float32"))
    while not (found := [info for info in lsl.visible() if info.name() == "prewnpls-outputs"]):
        time.sleep(0.1)
    inlet, sent, received = lsl.inlet(found[0]), {}, {}
    inlet.open()

    def listen() -> None:
        while not inlet.has_ended:
            if chunk := inlet.take(1.0):
                received.update(dict.fromkeys(chunk.stamps.tolist(), lsl.now()))

    threading.Thread(target=listen, daemon=True).start()
    while not amplifier.has_consumers:
        time.sleep(0.1)
    stamps = lsl.now() + 0.2 + np.arange(len(rows)) / clock.rate
    for tick, samples in enumerate(np.split(np.arange(len(rows)), ends[:-1])):
        for chunk in np.array_split(samples, _CHUNKS_PER_TICK):
            time.sleep(max(stamps[chunk[-1]] - lsl.now(), 0))
            now = lsl.now()
            amplifier.push(rows[chunk], stamps[chunk])
        sent[stamps[samples[-1]]] = now
        task.push(targets[tick : tick + 1], stamps[samples[-1:]])
    time.sleep(0.2)
    inlet.close()
    return [received[stamp] - when for stamp, when in sent.items()]


if __name__ == "__main__":
    require_loopback_only()
    print(json.dumps(_measure(Path(sys.argv[1]), float(sys.argv[2]))))
