"""The options of `prewnpls import`."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from prewnpls.base.errors import InputError

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class TextFormat:
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: it must be '.' or ',', got '{self.decimal}'")


@dataclass(frozen=True)
class ClockOptions:
    """How to time rows whose file does not say. `flag` starts the options' names: `--` or `--target-`."""

    flag: str = "--"
    rate: str | None = None
    time: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.unit not in (None, *SECONDS_PER):
            raise InputError(f"--time-unit: it must be one of {', '.join(SECONDS_PER)}, got '{self.unit}'")


@dataclass(frozen=True)
class ImportOptions:
    signal: str | None = None
    features: bool = False
    modes: tuple[str, ...] = ()
    split_at: str | None = None
    channel_names: str | None = None
    time_axis: int | None = None
    clock: ClockOptions = ClockOptions()
    pick: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    car: bool = False

    targets: tuple[str, ...] = ()
    annotations: tuple[str, ...] = ()
    goals: tuple[str, ...] = ()
    active: tuple[str, ...] = ()
    velocity: bool = False
    target_file: Path | None = None
    target_clock: ClockOptions = ClockOptions("--target-")

    segment: float | None = None
    start_time: datetime | None = None
    text: TextFormat = TextFormat()

    def __post_init__(self) -> None:
        if not self.targets and not self.annotations:
            raise InputError("--target: none is given; name one, or use --annotations (see 'prewnpls inspect FILE')")
        if self.velocity and self.goals:
            raise InputError("--velocity and --goal are two different targets; choose one")
        if self.segment is not None and not 1 <= self.segment < math.inf:
            raise InputError(f"--segment: it must be at least 1 second, got {self.segment:g}")
        if self.time_axis not in (None, 0, 1, -1):
            raise InputError(f"--time-axis: it must be 0 (first) or -1 (last), got {self.time_axis}")
