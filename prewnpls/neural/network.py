"""A trained network with the units of its inputs and outputs: all that a prediction needs."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from prewnpls.base.arrays import Bools, Floats, Ints, ratio_or_zero
from prewnpls.neural import perceptron
from prewnpls.neural.perceptron import Layer, Singles
from prewnpls.neural.scaling import standardise

INPUT_LIMIT = 5.0  # in deviations


class NetworkState(TypedDict):
    n_electrodes: int
    electrodes: Ints
    mean: Floats
    deviation: Floats
    weights: list[Singles]
    biases: list[Singles]
    mean_target: Floats
    target_deviation: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Its inputs are a tick's values on its own `electrodes`, flattened in NumPy's order."""

    n_electrodes: int  # of a tick
    electrodes: Ints  # rising
    mean: Floats  # [*modes], with its own electrodes last
    deviation: Floats  # the same; 0 for a constant feature
    layers: list[Layer]
    mean_target: Floats  # [Q]
    target_deviation: Floats  # [Q]

    @property
    def components(self) -> int:
        return 0

    def predict(self, ticks: Floats) -> Floats:
        """[n, Q] for ticks [n, *modes]."""
        if len(self.electrodes) < ticks.shape[-1]:
            ticks = ticks[..., self.electrodes]
        inputs = np.array(ticks, np.float64, order="C").reshape(len(ticks), self.mean.size)
        standardise(inputs, self._flat_mean, self._flat_inverse_deviation, INPUT_LIMIT)
        return self.mean_target + self.target_deviation * perceptron.outputs(self.layers, inputs)

    @cached_property
    def _flat_mean(self) -> Floats:
        return self.mean.flatten()

    @cached_property
    def _flat_inverse_deviation(self) -> Floats:
        return ratio_or_zero(1, self.deviation).flatten()

    def on_electrodes(self, kept: Ints | slice) -> "Network":
        """For ticks that hold only these electrodes, which include all that it uses."""
        present = np.arange(self.n_electrodes)[kept]
        is_present = np.isin(self.electrodes, present)
        network = self if is_present.all() else self.restricted(self.electrodes[is_present])
        places = np.searchsorted(present, network.electrodes)
        return replace(network, n_electrodes=len(present), electrodes=places)

    def restricted(self, electrodes: Ints) -> "Network":
        """The network that sees 0 for all but these of its `electrodes`, which rise."""
        places = np.searchsorted(self.electrodes, electrodes)
        first, *others = self.layers
        rows = input_columns(self.mean.shape, places)
        return replace(
            self,
            electrodes=electrodes,
            mean=self.mean[..., places],
            deviation=self.deviation[..., places],
            layers=[Layer(first.weights[rows], first.bias), *others],
        )

    @cached_property
    def digest(self) -> bytes:
        arrays: list[np.ndarray] = [self.electrodes, self.mean, self.deviation]
        arrays += [self.mean_target, self.target_deviation]
        for layer in self.layers:
            arrays += [layer.weights, layer.bias]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    def uses(self, mode: int = -1) -> Bools:
        """Which indices of a mode, by default the electrodes, have an input that varies."""
        varies = np.zeros((*self.mean.shape[:-1], self.n_electrodes), bool)
        if self.target_deviation.any():
            varies[..., self.electrodes] = self.deviation > 0
        by_index = np.moveaxis(varies, mode, 0)
        return np.asarray(by_index.reshape(len(by_index), -1).any(axis=1))

    def sparse_idx(self, mode: int = -1) -> float:
        return 1 - float(self.uses(mode).mean())

    def state(self) -> NetworkState:
        return {
            "n_electrodes": self.n_electrodes,
            "electrodes": self.electrodes,
            "mean": self.mean,
            "deviation": self.deviation,
            "weights": [layer.weights for layer in self.layers],
            "biases": [layer.bias for layer in self.layers],
            "mean_target": self.mean_target,
            "target_deviation": self.target_deviation,
        }

    @classmethod
    def from_state(cls, state: NetworkState) -> "Network":
        pairs = zip(state["weights"], state["biases"], strict=True)
        return cls(
            n_electrodes=state["n_electrodes"],
            electrodes=state["electrodes"],
            mean=state["mean"],
            deviation=state["deviation"],
            layers=[Layer(weights, bias) for weights, bias in pairs],
            mean_target=state["mean_target"],
            target_deviation=state["target_deviation"],
        )


def input_columns(shape: tuple[int, ...], electrodes: Ints) -> Ints:
    """Where the values of these `electrodes` stand in a flattened tick of `shape`."""
    return np.arange(math.prod(shape)).reshape(shape)[..., electrodes].reshape(-1)
