"""AdamW (Loshchilov and Hutter 2019), with a running mean of the weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.threads import spread
from prewnpls.neural.perceptron import Gradient, Layer, Singles, pieces_of, threads_for

RATE = 1e-3
BETA_1 = 0.9
BETA_2 = 0.999
DECAY = 0.05
EPSILON = 1e-8
AVERAGING = 5  # after step t, the mean moves AVERAGING / t of the way to the weights

_STEPS_PER_FLUSH = 100
_NEGLIGIBLE = 1e-25


class OptimiserState(TypedDict):
    """Each list has the first layer's weights, then its bias, then those of the next layers."""

    steps: int
    parameters: list[Singles]
    averaged: list[Singles]
    momentum: list[Singles]
    squares: list[Singles]


class _Rates(NamedTuple):
    """Of one step."""

    to_momentum: float
    to_squares: float
    step: float
    epsilon: float
    decay: float
    to_average: float


class _Piece(NamedTuple):
    """Some of one layer's weights, which one thread steps."""

    depth: int
    inputs: slice


class Optimiser:
    """Trains a copy of `layers`. The running mean of the weights is steadier than they are."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._steps = 0
        self._parameters = [array.copy() for array in _arrays(layers)]
        self._averaged = [array.copy() for array in self._parameters]
        self._momentum = [np.zeros_like(array) for array in self._parameters]
        self._squares = [np.zeros_like(array) for array in self._parameters]

    @property
    def layers(self) -> list[Layer]:
        """The weights under training. The next step changes them in place."""
        return _layers(self._parameters)

    def averaged_layers(self) -> list[Layer]:
        """A copy of the running mean."""
        return [layer.copy() for layer in _layers(self._averaged)]

    def step(self, gradients: Sequence[Gradient]) -> None:
        """With one gradient for each layer."""
        self._steps += 1
        rates = self._rates()

        def step_weights(piece: _Piece) -> None:
            slopes = gradients[piece.depth].by_weights(piece.inputs)
            self._move(2 * piece.depth, piece.inputs, slopes, rates)

        pieces = []
        for depth, layer in enumerate(self.layers):
            pieces += [_Piece(depth, inputs) for inputs in pieces_of(len(layer.weights))]
        spread(step_weights, pieces, threads_for(len(self._parameters[0])))
        for depth, gradient in enumerate(gradients):
            self._move(2 * depth + 1, slice(None), gradient.by_bias(), rates)
        if self._steps % _STEPS_PER_FLUSH == 0:
            self._flush()

    def _rates(self) -> _Rates:
        """For the latest step, in the precision of the weights."""
        # Both sums start from zero, which makes them too small at first.
        momentum_bias = 1 - BETA_1**self._steps
        spread_bias = math.sqrt(1 - BETA_2**self._steps)
        rates = _Rates(
            to_momentum=1 - BETA_1,
            to_squares=1 - BETA_2,
            step=RATE * spread_bias / momentum_bias,
            epsilon=EPSILON * spread_bias,
            decay=RATE * DECAY,
            to_average=min(1, AVERAGING / self._steps),
        )
        return _Rates(*np.array(rates, self._parameters[0].dtype))

    def _move(self, number: int, rows: slice, slopes: Singles, rates: _Rates) -> None:
        """Step these `rows` of the array that has this `number` in the state's lists."""
        _step(
            slopes.reshape(-1),
            self._parameters[number][rows].reshape(-1),
            self._averaged[number][rows].reshape(-1),
            self._momentum[number][rows].reshape(-1),
            self._squares[number][rows].reshape(-1),
            rates,
        )

    def _flush(self) -> None:
        """The sums of a unit that is off dwindle to subnormal numbers, on which CPUs are slow."""
        for sums in (*self._momentum, *self._squares):
            sums[np.abs(sums) < _NEGLIGIBLE] = 0

    def state(self) -> OptimiserState:
        return {
            "steps": self._steps,
            "parameters": self._parameters,
            "averaged": self._averaged,
            "momentum": self._momentum,
            "squares": self._squares,
        }

    def restore(self, state: OptimiserState) -> None:
        self._steps = state["steps"]
        self._parameters = [array.copy() for array in state["parameters"]]
        self._averaged = [array.copy() for array in state["averaged"]]
        self._momentum = [array.copy() for array in state["momentum"]]
        self._squares = [array.copy() for array in state["squares"]]


@kernel
def _step(
    gradient: Singles,
    parameters: Singles,
    averaged: Singles,
    momentum: Singles,
    squares: Singles,
    rates: _Rates,
) -> None:
    """In place, on flat arrays. NumPy would pass over each of them a dozen times."""
    for i in range(len(gradient)):
        momentum[i] += rates.to_momentum * (gradient[i] - momentum[i])
        squares[i] += rates.to_squares * (gradient[i] * gradient[i] - squares[i])
        direction = momentum[i] / (np.sqrt(squares[i]) + rates.epsilon)
        parameters[i] -= rates.decay * parameters[i] + rates.step * direction
        averaged[i] += rates.to_average * (parameters[i] - averaged[i])


def _arrays(layers: Sequence[Layer]) -> list[Singles]:
    return [array for layer in layers for array in layer]


def _layers(arrays: Sequence[Singles]) -> list[Layer]:
    return [Layer(*pair) for pair in zip(arrays[::2], arrays[1::2], strict=True)]
