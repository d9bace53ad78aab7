"""How much memory a replay needs, and how much there is."""

from collections.abc import Sequence
from pathlib import Path

import psutil

from prewnpls.base.errors import InputError
from prewnpls.replay.plan import Study
from prewnpls.replay.ticks import TICKS_PER_READ

_INTERPRETER_BYTES = 400_000_000  # Python, the libraries and the compiler


def needed_bytes(studies: Sequence[Study], workers: int | None = None) -> int:
    """An upper estimate of the peak. Studies run one after another, or one per local worker."""
    models = sum(
        8 * study.problem(name).size * n_outputs * len(study.protocol.candidates)
        for study in studies
        for name, n_outputs in study.outputs.items()
    )
    largest = max(_replay_bytes(study, one_effector=bool(workers)) for study in studies)
    return models + (workers or 1) * (largest + _INTERPRETER_BYTES)


def _replay_bytes(study: Study, one_effector: bool) -> int:
    layout = study.layout
    held, working = zip(
        *(
            study.problem(name).memory(sum(len(s.ticks) for s in study.slots if name in s.updates))
            for name in study.outputs
        ),
        strict=True,
    )
    size = study.problem(next(iter(study.outputs))).size
    features = 3 * 8 * size * max(max(len(slot.ticks) for slot in study.slots), TICKS_PER_READ)
    if layout.morlet and study.calibration[0].is_raw:
        clock = layout.morlet.clock
        rings = 2 * 8 * len(layout.morlet.frequencies) * clock.width * (2 + clock.width // clock.stride // 4)
        features += (rings + 3 * 8 * clock.end(TICKS_PER_READ)) * layout.shape[-1]
    return int((max(held) if one_effector else sum(held)) + max(working) + features)


def available_bytes(system: Path = Path("/")) -> int:
    """What this process may still take: the least of the free memory and of its control groups' limits."""
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    groups = system / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.is_file() else ["0::/"]:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            file = system / "sys/fs/cgroup" / root / folder / name
            if file.is_file() and (limit := file.read_text().strip()).isdigit():
                limits.append(int(limit))
    return min(limits)


def refuse_if_too_large(studies: Sequence[Study], workers: int | None) -> None:
    needed, available = needed_bytes(studies, workers), available_bytes()
    if needed > available:
        shape = " x ".join(map(str, studies[0].layout.shape))
        also = "--workers, " if workers else ""
        raise InputError(
            f"this sweep needs about {needed / 1e9:.1f} GB of memory and {available / 1e9:.1f} GB is available; "
            f"shrink the {shape} tick (--frequencies, --time-bins, --lags, fewer channels), "
            f"or reduce {also}--components, --buffer or the effectors per run"
        )
