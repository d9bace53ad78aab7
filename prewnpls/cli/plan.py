"""What `sweep --dry-run` prints."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from prewnpls.base.errors import listing
from prewnpls.cli.terminal import Terminal
from prewnpls.decoding.protocol import Protocol
from prewnpls.replay.duration import expected_seconds, final_only_advice, spelt
from prewnpls.replay.free_memory import available_bytes
from prewnpls.replay.memory import bytes_on_one_plateau, needed_bytes, refuse_if_too_large
from prewnpls.replay.plan import Replay
from prewnpls.replay.ticks import count_ticks
from prewnpls.results.wording import condition_text

_WORTH_SAYING = 0.75  # of the most memory


def show_plan(replays: Sequence[Replay], workers: int | None, terminal: Terminal) -> None:
    for replay in replays:
        _show_sessions(replay, terminal)
        terminal.say()
        for line in _described(replay):
            terminal.say(line)
    needed = needed_bytes(replays, workers) / 1e9
    available = available_bytes() / 1e9
    duration = spelt(expected_seconds(replays))
    terminal.say(f"Memory: at most about {needed:.1f} GB, of {available:.1f} GB available")
    least = bytes_on_one_plateau(replays, workers) / 1e9
    if least < _WORTH_SAYING * needed:
        terminal.say(f"It is nearer {least:.1f} GB if most lambdas give the same model.")
    terminal.say(f"Time: very roughly {duration} on this machine, without workers")
    if advice := final_only_advice(replays, always=True):
        terminal.say(advice)
    refuse_if_too_large(replays, workers)


def _show_sessions(replay: Replay, terminal: Terminal) -> None:
    rows = []
    for session in replay.sessions:
        role = "calibration" if session in replay.calibration else "held out"
        seconds = f"{session.inputs.duration:.0f}"
        n_ticks = count_ticks(session, replay.layout)
        rows.append((session.name, role, session.start_time or "-", seconds, n_ticks))
    title = condition_text(replay.condition) or "Sessions"
    terminal.table(title, ("session", "role", "start", "seconds", "ticks"), rows)


def _described(replay: Replay) -> Iterator[str]:
    layout = replay.layout
    protocol = replay.protocol
    modes = zip(layout.modes, layout.shape, strict=True)
    yield "Tick: " + " x ".join(f"{size} {mode}" for mode, size in modes)

    grids = "; ".join(_grids(protocol))
    yield f"Models: {len(protocol.candidates)} per effector ({grids}), and the automatic one"
    if protocol.blend:
        also = "Also: the blend"
        if protocol.option("nonlinear"):
            also += ", the network and their mix"
        if protocol.prune:
            also += f", pruned to {listing(protocol.prune)} electrodes"
        yield also
    if protocol.states:
        yield f"States: {listing(protocol.states)}"
    yield f"Components: up to {protocol.n_components}"

    updates = ", ".join(f"{name} {replay.n_updates(name)}" for name in replay.outputs)
    buffers = f"buffers of {protocol.buffer} ticks, forgetting {protocol.forgetting:g}"
    yield f"Updates: {updates} ({buffers})"


def _grids(protocol: Protocol) -> Iterator[str]:
    by_penalty = defaultdict(list)
    for candidate in protocol.candidates:
        by_penalty[candidate.penalty].append(candidate.lam)
    for penalty, lambdas in by_penalty.items():
        if any(lambdas):
            yield f"{penalty} at {len(lambdas)} lambdas, {min(lambdas):g} to {max(lambdas):g}"
        else:
            yield penalty
