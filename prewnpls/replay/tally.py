"""What became of a session's ticks, and which electrodes showed no sign of life."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from prewnpls.base.arrays import Floats, State

FATES = ("used", "inactive", "bad", "unfilled", "no_direction")


class Tally:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts: dict[str, Counter[str]] = {}
        self._lowest, self._highest = np.full(shape, np.inf), np.full(shape, -np.inf)

    def count(self, effector: str, **fates: int) -> None:
        self.counts.setdefault(effector, Counter()).update({fate: int(n) for fate, n in fates.items()})

    def see(self, features: Floats) -> None:
        if len(features):
            np.minimum(self._lowest, features.min(axis=0), out=self._lowest)
            np.maximum(self._highest, features.max(axis=0), out=self._highest)

    def add(self, state: State) -> None:
        """Merge the `state` of another tally of the same session."""
        for effector, fates in state["counts"].items():
            self.count(effector, **fates)
        np.minimum(self._lowest, state["lowest"], out=self._lowest)
        np.maximum(self._highest, state["highest"], out=self._highest)

    def state(self) -> State:
        return {"counts": self.counts, "lowest": self._lowest, "highest": self._highest}

    def summary(self, electrodes: Iterable[str]) -> State:
        constant = (self._lowest == self._highest).reshape(-1, self._lowest.shape[-1]).all(axis=0)
        several_ticks = any(fates["used"] > 1 for fates in self.counts.values())
        return {
            "ticks": {name: {fate: fates[fate] for fate in FATES} for name, fates in self.counts.items()},
            "dead_electrodes": [
                name for name, dead in zip(electrodes, constant, strict=True) if dead and several_ticks
            ],
        }
