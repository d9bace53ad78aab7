"""The latest rows that were learnt from, kept so that training can go over them again."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np

from prewnpls.base.arrays import Floats, Ints, ratio_or_zero
from prewnpls.neural.perceptron import Singles
from prewnpls.neural.scaling import standardise

MOST_TICKS = 30_000
MOST_BYTES = 1_000_000_000
_LARGEST = 1e18  # that is kept, in units; its square still fits single precision


def capacity(n_values: int) -> int:
    """How many ticks of `n_values` each the memory holds."""
    return max(min(MOST_TICKS, MOST_BYTES // (4 * n_values)), 1)


class MemoryState(TypedDict):
    rows: Singles
    n_seen: int
    origin: Floats
    unit: Floats


class Memory:
    """A ring of the latest `length` rows, each of `width` values.

    Single precision would lose a small signal on a large offset. So rows are kept as their
    distance from an origin, in a unit; both come from the first rows.
    """

    def __init__(self, width: int, length: int) -> None:
        self._length = length
        self._rows: Singles = np.empty((0, width), np.float32)
        self._n_seen = 0
        self._origin = np.zeros(width)
        self._unit = np.ones(width)

    def __len__(self) -> int:
        return min(self._n_seen, self._length)

    def add(self, rows: Floats, mean: Floats, deviation: Floats) -> None:
        """Keep `rows` [n, width], given each column's `mean` and `deviation` with them."""
        if not self._n_seen:
            self._origin = mean
            self._unit = np.where(deviation > 0, deviation, 1.0)
        places = np.arange(self._n_seen, self._n_seen + len(rows)) % self._length
        self._n_seen += len(rows)
        self._make_room()
        in_units = np.clip((rows - self._origin) / self._unit, -_LARGEST, _LARGEST)
        self._rows[places[-self._length :]] = in_units[-self._length :]

    def _make_room(self) -> None:
        if len(self._rows) >= len(self):
            return
        length = max(len(self), 2 * len(self._rows))
        if length > self._length // 4:  # a last copy near the full size would double the peak
            length = self._length
        grown = np.empty((length, self._rows.shape[1]), np.float32)
        grown[: len(self._rows)] = self._rows
        self._rows = grown

    def reader(
        self,
        mean: Floats,
        deviation: Floats,
        columns: Ints | slice = slice(None),
        limit: float = math.inf,
    ) -> Callable[[Ints], Singles]:
        """A function from places in the memory to these `columns` of those rows, standardised.

        `mean` and `deviation` are today's, of all columns. A missing or constant value is 0, and
        none is further from 0 than `limit`.
        """
        numbers = np.arange(len(mean))[columns]
        shift = (mean - self._origin) / self._unit
        factor = np.minimum(ratio_or_zero(self._unit, deviation), _LARGEST)
        own_shift = shift[numbers].astype(np.float32)
        own_factor = factor[numbers].astype(np.float32)

        def read(places: Ints) -> Singles:
            rows = self._rows[places]
            if len(numbers) < len(mean):
                rows = rows.take(numbers, axis=1)
            standardise(rows, own_shift, own_factor, np.float32(limit))
            return rows

        return read

    def state(self) -> MemoryState:
        return {
            "rows": self._rows[: len(self)],
            "n_seen": self._n_seen,
            "origin": self._origin,
            "unit": self._unit,
        }

    def restore(self, state: MemoryState) -> None:
        self._rows = state["rows"].copy()
        self._n_seen = state["n_seen"]
        self._origin = state["origin"]
        self._unit = state["unit"]
