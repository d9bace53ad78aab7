"""How much memory a sweep needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from prewnpls.base.errors import InputError
from prewnpls.decoding.ticks import TICKS_PER_READ
from prewnpls.replay.free_memory import available_bytes
from prewnpls.replay.plan import Replay

_INTERPRETER_BYTES = 400_000_000  # Python, the libraries and the compiler


def needed_bytes(replays: Sequence[Replay], workers: int | None = None) -> int:
    """An upper estimate of the peak. Replays run one after another, or one per local worker.

    All replays are learnt, then all are pruned, and then all are scored.
    """
    unpruned = [replace(replay, protocol=replace(replay.protocol, prune=())) for replay in replays]
    n_processes = workers or 1
    learning = max(_learning_bytes(replay, one_effector=bool(workers)) for replay in replays)
    pruning = max(_pruning_bytes(replay) for replay in replays)
    scoring = max(_feature_bytes(replay) for replay in replays)
    if workers:  # each has its own copy of the models that it works on
        copied = max(model_bytes([replay]) for replay in replays)
        pruning += copied
        scoring += copied

    while_learning = model_bytes(unpruned) + n_processes * learning
    afterwards = model_bytes(replays) + n_processes * max(pruning, scoring)
    return int(max(while_learning, afterwards)) + n_processes * _INTERPRETER_BYTES


def bytes_on_one_plateau(replays: Sequence[Replay], workers: int | None = None) -> int:
    """The same if all lambdas give one model, which cannot be known beforehand."""
    narrowed = []
    for replay in replays:
        first, *others = replay.protocol.candidates
        baselines = [candidate for candidate in others if candidate.kind.is_baseline]
        protocol = replace(replay.protocol, candidates=(first, *baselines))
        narrowed.append(replace(replay, protocol=protocol))
    return min(needed_bytes(narrowed, workers), needed_bytes(replays, workers))


def model_bytes(replays: Sequence[Replay]) -> int:
    """Of the final models of all effectors."""
    total = 0
    for replay in replays:
        for effector in replay.outputs:
            total += sum(cost.model_bytes for cost in replay.costs(effector))
    return total


def _learning_bytes(replay: Replay, one_effector: bool) -> int:
    """One effector is updated at a time, but without workers all are held together."""
    held = []
    working = []
    for effector in replay.outputs:
        costs = replay.costs(effector)
        held.append(sum(cost.held_bytes for cost in costs))
        working.append(sum(cost.working_bytes for cost in costs))
    held_together = max(held) if one_effector else sum(held)
    return held_together + max(working) + _feature_bytes(replay)


def _pruning_bytes(replay: Replay) -> int:
    """Each effector is pruned alone, by one family after another."""
    if not replay.protocol.prune:
        return 0
    peaks = []
    for effector in replay.outputs:
        costs = replay.costs(effector)
        held = sum(cost.held_bytes for cost in costs)
        peaks.append(held + max(cost.pruning_bytes for cost in costs))
    return max(peaks)


def _feature_bytes(replay: Replay) -> int:
    """Of the ticks that are being made, and of the wavelets' rings of samples."""
    layout = replay.layout
    ticks_per_block = max(TICKS_PER_READ, *(len(buffer.ticks) for buffer in replay.buffers))
    block_bytes = 3 * 8 * math.prod(layout.shape) * ticks_per_block  # a block is copied twice
    if not (layout.morlet and replay.calibration[0].is_raw):
        return block_bytes
    clock = layout.morlet.clock
    windows_per_ring = 2 + clock.width // clock.stride // 4
    ring_bytes = 16 * len(layout.morlet.frequencies) * clock.width * windows_per_ring  # complex
    sample_bytes = 3 * 8 * clock.end(TICKS_PER_READ)
    return block_bytes + (ring_bytes + sample_bytes) * layout.shape[-1]


def refuse_if_too_large(replays: Sequence[Replay], workers: int | None) -> None:
    needed = needed_bytes(replays, workers)
    available = available_bytes()
    if needed <= available:
        return
    shape = " x ".join(map(str, replays[0].layout.shape))
    reducible = ["--components", "--buffer"]
    if workers:
        reducible.insert(0, "--workers")
    if replays[0].protocol.prune:
        reducible.append("the counts of --prune")
    raise InputError(
        f"this sweep needs about {needed / 1e9:.1f} GB of memory and {available / 1e9:.1f} GB is "
        f"available; shrink the {shape} tick (--frequencies, --time-bins, --lags, fewer channels), "
        f"or reduce {', '.join(reducible)} or the effectors per run"
    )
