"""The online decoder's ticks and updates, after more than P ticks of history."""

import subprocess
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import BUFFER, COMPONENTS, LAYOUT, RATE, Bench, Recording, row, seconds
from benchmarks.versions import OURS, RELEASE, released
from prewnpls import OnlineDecoder
from prewnpls.base.arrays import Floats
from prewnpls.decoding.gate import GateFilter
from prewnpls.decoding.labels import Label
from prewnpls.decoding.models import EffectorModels
from prewnpls.npls.fits import LinearModel
from prewnpls.npls.markov import Chain

LAMBDAS = {"l0": 0.026, "l05": 0.1, "l1": 0.2}
N_TICKS = 600
N_TURNS = 80
N_ELECTRODES = LAYOUT.shape[-1]


def run(bench: Bench) -> None:
    chunks = _chunks(bench.sessions[0])
    for penalty in LAMBDAS:
        _learning(bench.recording, chunks, penalty)
    row("the gate's filter, per tick", f"{np.median(_filter_times()) * 1e3:.3f} ms")
    for n_active in (N_ELECTRODES, N_ELECTRODES // 4):
        times = _frozen_times(chunks, n_active)
        row(f"frozen tick at {1 - n_active / N_ELECTRODES:.0%} sparsity", _summary(times))


def against_the_release(bench: Bench) -> None:
    """A frozen tick. The versions take many short turns, so that both meet the same noise."""
    script = Path(__file__).with_name("timed_ticks.py")
    with released().started(script) as theirs, OURS.started(script) as ours:
        pairs = np.array([(_turn(theirs), _turn(ours)) for _ in range(N_TURNS)])
    low, ratio, high = np.percentile(pairs[:, 0] / pairs[:, 1], [25, 50, 75])
    before, now = 1e3 * np.median(pairs, axis=0)
    times = f"{now:.1f} ms; {RELEASE}: {before:.1f} ms"
    row("a frozen tick", f"{ratio:.2f}x, with quartiles of {low:.2f} and {high:.2f} ({times})")


def _turn(process: subprocess.Popen) -> float:
    assert process.stdin and process.stdout
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _chunks(path: Path) -> list[Floats]:
    """Samples, cut so that each chunk completes one tick."""
    ends = LAYOUT.clock(raw=True).ends(np.arange(N_TICKS))
    with h5py.File(path) as file:
        signal = file["signal"][: ends[-1]].astype(float)
    return np.split(signal, ends[:-1])


def _summary(times: list[float]) -> str:
    median, high = np.percentile(times, [50, 99]) * 1e3
    return f"median {median:.1f} ms, 99th percentile {high:.1f} ms"


def _learning(recording: Recording, chunks: list[Floats], penalty: str) -> None:
    """Ticks until a buffer is full, ticks during its update, and an update with no ticks."""
    online = OnlineDecoder(
        RATE, N_ELECTRODES, {"hand": 3}, penalty=penalty, lam=LAMBDAS[penalty], background=True
    )
    # Replaying the history would take minutes, so it is put in from behind.
    decoder = online._engine.decoder
    training = decoder.trainings["hand"]
    learner = training.linear.learner
    learner.restore(recording.history())

    def update_in_step(number: int) -> None:
        learner.enqueue(*recording.buffer(number))
        for report in learner.run():
            training.linear.validation.observe(report)

    update_in_step(0)
    decoder.current.use_latest([training])

    def tick(number: int) -> float:
        return seconds(online.push, chunks[number], {"hand": recording.targets[number]})

    idle = [tick(number) for number in range(BUFFER)]
    busy: list[float] = []
    began = time.perf_counter()
    while online.pending_updates and len(busy) < BUFFER - 1:
        busy.append(tick(BUFFER + len(busy)))
        time.sleep(max(LAYOUT.step - busy[-1], 0))
    online.wait()
    in_background = time.perf_counter() - began
    in_step = seconds(update_in_step, 1)

    name = f"{penalty} {LAMBDAS[penalty]}"
    row(f"online tick, {name}", _summary(idle[1:]))  # the first convolves a whole window
    row(f"online tick during an update, {name}", _summary(busy))
    measured = f"{in_step:.1f} s; {in_background:.1f} s in the background"
    row(f"online update, F = {COMPONENTS}, {name}", measured)


def _frozen_times(chunks: list[Floats], n_active: int) -> list[float]:
    """Of each tick but the first, with a model on `n_active` electrodes."""
    coef = np.zeros((*LAYOUT.shape, 3))
    coef[..., :n_active, :] = 1.0
    effector = EffectorModels(
        name="hand",
        labels=[Label.of("auto")],
        models=[LinearModel(coef, np.zeros(3), 1)],
        mean_target=np.zeros(3),
        deviation=np.ones(LAYOUT.shape),
        validation={},
    )
    online = OnlineDecoder(RATE, N_ELECTRODES, {"hand": 3})
    online._engine.decoder.current.use([effector])
    online.freeze()
    return [seconds(online.push, chunk) for chunk in chunks][1:]


def _filter_times() -> list[float]:
    gate = GateFilter(["left", "right"], 4.0)
    prediction = np.full((1, 1, 3), 0.3)
    prior = np.full(3, 1 / 3)
    chain = Chain.empty(3, 2)
    return [seconds(gate.apply, prediction, prior, chain) for _ in range(1000)]
