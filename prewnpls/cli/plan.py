"""What `sweep --dry-run` prints."""

from collections import defaultdict
from collections.abc import Sequence

from prewnpls.cli.terminal import Terminal
from prewnpls.replay.memory import available_bytes, needed_bytes, refuse_if_too_large
from prewnpls.replay.plan import Study
from prewnpls.replay.ticks import count_ticks
from prewnpls.results.wording import condition_text


def show_plan(studies: Sequence[Study], workers: int | None, terminal: Terminal) -> None:
    for study in studies:
        _show_study(study, terminal)
    needed, available = needed_bytes(studies, workers), available_bytes()
    terminal.say(f"Memory: at most about {needed / 1e9:.1f} GB, of {available / 1e9:.1f} GB available")
    refuse_if_too_large(studies, workers)


def _show_study(study: Study, terminal: Terminal) -> None:
    layout, protocol = study.layout, study.protocol
    rows = [
        (
            session.name,
            role,
            session.start_time or "-",
            f"{session.inputs.duration:.0f}",
            count_ticks(session, layout),
        )
        for role, sessions in (("calibration", study.calibration), ("held out", study.held_out))
        for session in sessions
    ]
    title = condition_text(study.condition) or "Sessions"
    terminal.table(title, ("session", "role", "start", "seconds", "ticks"), rows)
    lambdas = defaultdict(list)
    for candidate in protocol.candidates:
        lambdas[candidate.penalty].append(candidate.lam)
    grids = [f"{name} at {len(v)} lambdas, {v[0]:g} to {v[-1]:g}" if v[-1] else name for name, v in lambdas.items()]
    terminal.say()
    terminal.say("Tick: " + " x ".join(f"{size} {mode}" for mode, size in zip(layout.modes, layout.shape, strict=True)))
    terminal.say(f"Models: {len(protocol.candidates)} per effector ({'; '.join(grids)}), and the automatic one")
    terminal.say(f"Components: up to {protocol.n_components}")
    updates = ", ".join(f"{name} {study.n_updates(name)}" for name in study.outputs)
    terminal.say(f"Updates: {updates} (buffers of {protocol.buffer} ticks, forgetting {protocol.forgetting:g})")
