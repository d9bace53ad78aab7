"""What is to be learnt, and how much of the work fits the memory at once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from prewnpls.npls.kinds import Candidate
from prewnpls.npls.ridge import ALPHAS, krylov_dimensions
from prewnpls.npls.scatter import most_loose_rows

_LANE_BYTES = 1_000_000_000  # for all refits under way
_MOST_LANES = 256
_MOST_UPDATES = 32


class Memory(NamedTuple):
    """Bytes that a learner needs."""

    held: int  # throughout
    working: int  # besides, while it updates


@dataclass(frozen=True)
class Problem:
    """Ticks of `shape` (electrodes last) are to give `n_outputs` targets, in several ways."""

    shape: tuple[int, ...]
    n_outputs: int
    candidates: tuple[Candidate, ...]
    n_components: int = 100
    forgetting: float = 1.0
    buffer: int = 150  # the most ticks in an update; it bears only on speed and memory
    single: bool = False  # the precision of the products with Sxx

    @property
    def size(self) -> int:
        """P, the values in a tick."""
        return math.prod(self.shape)

    @property
    def n_orders(self) -> int:
        """The length of the longest fit."""
        most_components = min(self.n_components, self.size)
        return max(most_components, len(ALPHAS)) if self._has_ridge else most_components

    @property
    def lanes_at_once(self) -> int:
        """How many refits may be under way together."""
        return min(max(_LANE_BYTES // self._lane_bytes, 1), _MOST_LANES)

    @property
    def updates_at_once(self) -> int:
        """As many as there is room for, while their rows add little to the cost of a product."""
        lanes_per_update = len(self.candidates) + self._ridge_rows // self.n_orders
        with_room = self.lanes_at_once // lanes_per_update
        with_cheap_rows = most_loose_rows(self.size) // self.buffer
        return max(min(with_room, with_cheap_rows, _MOST_UPDATES), 1)

    def memory(self, n_ticks: int, n_updates: int) -> Memory:
        """For a history of `n_ticks`, which come in `n_updates`."""
        row = 8 * self.size
        updates = min(self.updates_at_once, n_updates)
        buffer = min(self.buffer, n_ticks)
        queued = min(updates * self.buffer, n_ticks) * row
        if n_ticks <= most_loose_rows(self.size):
            history = n_ticks * row
            folding = 0
        else:
            history = row * self.size // 2
            folding = row * most_loose_rows(self.size)

        # The first refit after skipping or resuming also makes the models that it validates.
        refits = updates + 1
        n_lanes = min(refits * len(self.candidates), max(self.lanes_at_once, refits))
        lanes = n_lanes * self._lane_bytes
        ridge = updates * self._ridge_rows * row
        per_order = self.n_orders + sum(self.shape) + 3 * buffer * self.n_outputs
        fits = 8 * refits * len(self.candidates) * self.n_orders * per_order
        single_copy = history // 2 if self.single and folding else 0
        refitting = single_copy + lanes + ridge + fits + queued
        return Memory(held=history + queued, working=max(refitting, folding))

    @property
    def _has_ridge(self) -> bool:
        return any(candidate.kind.alphas for candidate in self.candidates)

    @property
    def _ridge_rows(self) -> int:
        return krylov_dimensions(self.size) if self._has_ridge else 0

    @property
    def _lane_bytes(self) -> int:
        """A row of p and of the mixing for each order, two copies of K, and some vectors."""
        return 8 * (self.size + self.n_orders) * (self.n_orders + 2 * self.n_outputs + 5)
