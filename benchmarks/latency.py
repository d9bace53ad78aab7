"""The latency of `prewnpls live` at the paper's size, through real LSL.

It is the time from sending a tick's last sample to publishing that tick's output, or to receiving
it. The decoder is one process. The rig is another, and is both the amplifier and the consumer.
Both read the same clock.
"""

import json
import sys
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import h5py
import numpy as np

from benchmarks.common import LAYOUT, row
from benchmarks.isolation import Namespace, NoNamespace, require_loopback_only
from prewnpls import cli, run_experiment
from prewnpls.base.arrays import Floats
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.outputs import Outputs
from prewnpls.decoding.streaming import Pushed, StreamDecoder
from prewnpls.live.lsl import Description, Lsl
from prewnpls.live.publisher import Publisher
from prewnpls.live.targets import output_labels
from prewnpls.sessions.header import read_header
from prewnpls.sessions.simulate import HANDS

_SECONDS = 100
_CHUNKS_PER_TICK = 4


class _Case(NamedTuple):
    penalty: str
    learns: bool
    has_gate: bool = True  # which is a third effector, with a network of its own in the mix


_CASES = (
    _Case("blend", learns=False),
    _Case("blend", learns=True),
    _Case("mix", learns=False),
    _Case("mix", learns=True),
    _Case("mix", learns=False, has_gate=False),
    _Case("mix", learns=True, has_gate=False),
)


class _DecoderLog(TypedDict):
    """By each output's stamp."""

    published: dict[str, float]  # when
    was_updating: dict[str, bool]


class _RigLog(TypedDict):
    """By each tick's stamp."""

    sent: dict[str, float]  # when its last sample was
    received: dict[str, float]  # when its output was


def run(paths: list[Path], scratch: Path) -> None:
    """Two hands, with recentring. A learning blend refits 21 lambdas per effector every 15 s."""
    run_experiment(
        data=paths,
        out=scratch / "live-run",
        calibration=2,
        gate=True,
        recentre=60,
        blend=True,
        nonlinear=True,
        save_moments=True,
        validation_forgetting=0.01,
        final_only=True,
        report=False,
    )
    for number, case in enumerate(_CASES):
        try:
            _measure(case, scratch / "live-run", paths[-1], scratch / f"live-{number}")
        except NoNamespace as reason:
            row("live", f"skipped: {reason}")
            return


def _measure(case: _Case, run: Path, session: Path, out: Path) -> None:
    """Print the latencies. If the decoder learns, only the ticks during an update count."""
    flags = ["--run", run, "--penalty", case.penalty, "--stream", "amplifier", "--out", out]
    if case.learns:
        flags += ["--targets", "task"]
    if not case.has_gate:
        flags += ["--no-gate"]
    with Namespace() as namespace:
        decoder = namespace.start("benchmarks.latency", "decoder", "live", "--quiet", *flags)
        rig = namespace.start("benchmarks.latency", "rig", session, _SECONDS)
        of_rig: _RigLog = json.loads(rig.communicate()[0].splitlines()[-1])
        of_decoder: _DecoderLog = json.loads(decoder.communicate()[0].splitlines()[-1])

    sent = of_rig["sent"]
    stamps = [stamp for stamp in sent if of_decoder["was_updating"][stamp] == case.learns]
    when = "during an update" if case.learns else "frozen"
    gating = "with a gate" if case.has_gate else "without a gate"
    for end, times in (("published", of_decoder["published"]), ("received", of_rig["received"])):
        milliseconds = [1e3 * (times[stamp] - sent[stamp]) for stamp in stamps]
        median, high, longest = np.percentile(milliseconds, [50, 99, 100])
        row(
            f"live {case.penalty} {gating}, {len(stamps)} ticks {when}, until {end}",
            f"median {median:.1f} ms, 99th percentile {high:.1f} ms, longest {longest:.1f} ms",
        )


def _decoder(arguments: list[str]) -> _DecoderLog:
    """Run the command line, and note what it publishes."""
    log = _DecoderLog(published={}, was_updating={})
    push = StreamDecoder.push
    send = Publisher.send
    is_updating = False

    def noting_push(engine: StreamDecoder, *rest: Any) -> Pushed:
        nonlocal is_updating
        is_updating = engine.pending_updates > 0
        return push(engine, *rest)

    def noting_send(publisher: Publisher, outputs: Outputs, stamps: Floats) -> None:
        send(publisher, outputs, stamps)
        now = time.monotonic()
        for stamp in stamps:
            log["published"][str(stamp)] = now
            log["was_updating"][str(stamp)] = is_updating

    StreamDecoder.push = noting_push
    Publisher.send = noting_send
    cli.run(arguments)
    return log


def _rig(path: Path, seconds: float) -> _RigLog:
    """Send the start of a session and its targets in real time, and listen to the outputs."""
    session = read_header(path)
    clock = LAYOUT.clock(raw=True)
    ticks = np.arange(round(seconds / LAYOUT.step))
    ends = clock.ends(ticks)
    with h5py.File(path) as file:
        rows = file["signal"][: ends[-1]]
        target_rows = clock.latest_samples(ticks, session.targets[HANDS[0]].rate)
        targets = np.hstack([file[f"targets/{hand}"][:][target_rows] for hand in HANDS])

    lsl = Lsl(network=False, monitor=Monitor())
    target_labels = tuple(output_labels(dict.fromkeys(HANDS, 3)))
    task = lsl.outlet(Description("task", "Targets", LAYOUT.row_rate, target_labels))
    labels = session.channels or ()
    amplifier = lsl.outlet(Description("amplifier", "EEG", clock.rate, labels, dtype="float32"))
    outputs = _outputs_inlet(lsl)
    while not amplifier.has_consumers:
        time.sleep(0.1)

    log = _RigLog(sent={}, received={})
    stamps = lsl.now() + 0.2 + np.arange(len(rows)) / clock.rate
    listener = threading.Thread(target=_listen, args=(outputs, stamps[-1], log))
    listener.start()
    for tick, samples in enumerate(np.split(np.arange(len(rows)), ends[:-1])):
        for chunk in np.array_split(samples, _CHUNKS_PER_TICK):
            lsl.sleep(stamps[chunk[-1]] - lsl.now())
            sent_at = time.monotonic()
            amplifier.push(rows[chunk], stamps[chunk])
        log["sent"][str(stamps[samples[-1]])] = sent_at
        task.push(targets[tick : tick + 1], stamps[samples[-1:]])
    listener.join()
    return log


def _outputs_inlet(lsl: Lsl) -> Any:
    """A plain pylsl inlet, as a task would have it."""
    import pylsl

    while not (found := [seen for seen in lsl.visible() if seen.name == "prewnpls-outputs"]):
        time.sleep(0.1)
    inlet = pylsl.StreamInlet(found[0].info)
    inlet.open_stream()
    return inlet


def _listen(inlet: Any, last_stamp: float, log: _RigLog) -> None:
    while str(last_stamp) not in log["received"]:
        _, stamp = inlet.pull_sample(timeout=60)
        if stamp is None:
            return
        log["received"][str(stamp)] = time.monotonic()


if __name__ == "__main__":
    require_loopback_only()
    role, *arguments = sys.argv[1:]
    if role == "decoder":
        print(json.dumps(_decoder(arguments)))
    else:
        print(json.dumps(_rig(Path(arguments[0]), float(arguments[1]))))
