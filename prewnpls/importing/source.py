"""What any foreign file holds, in one form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats


@dataclass
class Series:
    """Rows in time. `read(start, stop)` gives them in physical units, and may be called a block at a time.

    Its clock is `stamps`, or `rate` from `start`, in the file's own seconds; a bare array has neither,
    and may not even have time first (`oriented` is false).
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[int, int], Any]
    columns: list[str] | None = None
    rate: float | None = None
    start: float = 0.0
    stamps: Floats | None = None
    oriented: bool = True
    transposed: Callable[[], "Series"] | None = None
    types: list[str] | None = None
    bad: set[str] = field(default_factory=set)
    positions: Floats | None = None
    modes: tuple[str, ...] | None = None  # set if the rows are known to be features
    faults: dict[str, str] = field(default_factory=dict)  # per column, why it cannot be read as numbers

    @classmethod
    def of_array(cls, name: str, array: Any, **known: Any) -> "Series":
        """From a NumPy array or an HDF5 dataset, which stays on disk."""
        shape = tuple(array.shape) if array.ndim > 1 else (len(array), 1)

        def transposed() -> Series:
            swapped: dict[str, Any] = known | {"oriented": True}
            return cls(name, shape[::-1], lambda start, stop: array[..., start:stop].T, **swapped)

        return cls(
            name, shape, lambda start, stop: array[start:stop].reshape(-1, *shape[1:]), transposed=transposed, **known
        )

    @property
    def names(self) -> list[str]:
        """Of the last axis."""
        return self.columns or [f"ch{i + 1}" for i in range(self.shape[-1])]

    def read_columns(self, columns: Sequence[int]) -> Floats:
        step = max(2_000_000 // self.shape[-1], 1)
        blocks = (self.read(start, min(start + step, self.shape[0])) for start in range(0, self.shape[0], step))
        return np.concatenate([np.asarray(block[:, columns], dtype=np.float64) for block in blocks])


class Annotation(NamedTuple):
    onset: float
    duration: float  # 0 for a marker, which holds until the next one
    label: str


@dataclass
class Source:
    path: Path
    kind: str
    series: dict[str, Series]
    main: str | None = None  # the signal, where the format says which that is
    numbers: dict[str, float] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    annotations: list[Annotation] = field(default_factory=list)
    origin: datetime | None = None  # when the file's clock read zero
    time_column: str | None = None  # of a table: the column that looks like its clock
    breaks: list[float] = field(default_factory=list)  # times at which the recording paused for an unknown while
    unusable: list[tuple[float, float]] = field(default_factory=list)  # spans that the file marks as bad
    remarks: list[str] = field(default_factory=list)
