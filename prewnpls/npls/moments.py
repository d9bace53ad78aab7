"""The weighted, centred moments of everything learnt so far. They depend on no penalty."""

import math
from dataclasses import dataclass

import numpy as np

from prewnpls.base.arrays import Floats, ratio_or_zero
from prewnpls.npls.columns import ColumnMoments, ColumnsState
from prewnpls.npls.scatter import Scatter, ScatterState


@dataclass(frozen=True, eq=False)
class Standardised:
    """The moments as a refit sees them at one update. C is reached through `Scatter.multiply`."""

    update: int
    weight: float
    cross: Floats  # K, [P, Q]
    mean_x: Floats
    inverse_scale_x: Floats  # 1 / sx, and 0 for a constant column
    mean_y: Floats
    scale_y: Floats

    @property
    def deviation_x(self) -> Floats:
        """[P]: each column's standard deviation."""
        return ratio_or_zero(1, self.inverse_scale_x * math.sqrt(self.weight))

    def ticks(self, x: Floats) -> Floats:
        """Flat ticks [n, P] in the units of C. A missing value is at the mean."""
        ticks = x - self.mean_x
        ticks *= self.inverse_scale_x
        ticks[np.isnan(ticks)] = 0.0
        return ticks


class MomentsState(ColumnsState):
    cross: Floats
    scatter: ScatterState


class Moments:
    """Each column's own moments, Sxy (`cross`) and Sxx (`scatter`).

    Ticks have `shape`, with the electrodes last. Each update multiplies the weight of the earlier
    ones by `forgetting`.
    """

    def __init__(self, shape: tuple[int, ...], n_outputs: int, forgetting: float) -> None:
        size = math.prod(shape)
        self.columns = ColumnMoments(size, n_outputs, forgetting)
        self.cross = np.zeros((size, n_outputs))
        self.scatter = Scatter(size, size // shape[-1], forgetting)

    @property
    def weight(self) -> float:
        return self.columns.weight

    @property
    def mean_x(self) -> Floats:
        return self.columns.mean_x

    @property
    def mean_y(self) -> Floats:
        return self.columns.mean_y

    @property
    def squares_x(self) -> Floats:
        return self.columns.squares_x

    @property
    def squares_y(self) -> Floats:
        return self.columns.squares_y

    def add(self, x: Floats, y: Floats) -> None:
        """Merge one update's flat ticks `x` [n, P] and targets `y` [n, Q]."""
        rows = self.columns.add(x, y)
        self.cross = self.columns.forgetting * self.cross + rows.x.T @ rows.y
        self.scatter.append(rows.x)

    def forget_by(self, forgetting: float) -> None:
        """Change the forgetting factor from the next update on."""
        self.columns.forgetting = forgetting
        self.scatter.forget_by(forgetting)

    def standardised(self) -> Standardised:
        """Today's means, scales and K."""
        inverse_scale_x = self.columns.inverse_scale_x
        return Standardised(
            update=self.scatter.updates,
            weight=self.weight,
            cross=self.cross * inverse_scale_x[:, None] * self.columns.inverse_scale_y,
            mean_x=self.mean_x,
            inverse_scale_x=inverse_scale_x,
            mean_y=self.mean_y,
            scale_y=np.sqrt(self.squares_y),
        )

    def state(self) -> MomentsState:
        return {**self.columns.state(), "cross": self.cross, "scatter": self.scatter.state()}

    def restore(self, state: MomentsState) -> None:
        self.columns.restore(state)
        self.cross = state["cross"]
        self.scatter.restore(state["scatter"])
