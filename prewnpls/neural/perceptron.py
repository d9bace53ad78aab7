"""A perceptron with two hidden layers of rectified units: its outputs and its gradients."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prewnpls.base.arrays import Floats
from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.threads import spread, thread_count

Singles = NDArray[np.float32]

HIDDEN_UNITS = (256, 128)
DROPOUT = (0.2, 0.3)  # the shares of the inputs, and of the first hidden layer, that are dropped
_FEW_TICKS = 4
# Threads share a wide layer by its inputs. The pieces are the same for any number of threads, so
# that the sums are rounded the same.
_INPUTS_PER_PIECE = 800


class Layer(NamedTuple):
    weights: Singles  # [inputs, units]
    bias: Singles  # [units]

    def copy(self) -> "Layer":
        return Layer(self.weights.copy(), self.bias.copy())


class Gradient(NamedTuple):
    """Of the error, by one layer's parameters.

    It is kept as its two factors. The optimiser multiplies them a few rows at a time, and uses
    those while they are in the cache.
    """

    taken_in: Singles  # [n, inputs]: what the layer was given
    slope: Singles  # [n, units]: of the error, by the layer's outputs

    def by_weights(self, inputs: slice = slice(None)) -> Singles:
        """[inputs, units]."""
        return self.taken_in[:, inputs].T @ self.slope

    def by_bias(self) -> Singles:
        """[units]."""
        return self.slope.sum(axis=0)


def n_parameters(n_inputs: int, n_outputs: int) -> int:
    sizes = (n_inputs, *HIDDEN_UNITS, n_outputs)
    return sum((before + 1) * after for before, after in itertools.pairwise(sizes))


def pieces_of(n_inputs: int) -> list[slice]:
    firsts = range(0, n_inputs, _INPUTS_PER_PIECE)
    return [slice(first, first + _INPUTS_PER_PIECE) for first in firsts]


def threads_for(n_inputs: int) -> int:
    return min(thread_count(), len(pieces_of(n_inputs)))


def new_layers(n_inputs: int, n_outputs: int, rng: np.random.Generator) -> list[Layer]:
    layers = []
    for before, after in itertools.pairwise((n_inputs, *HIDDEN_UNITS, n_outputs)):
        bound = 1 / math.sqrt(before)
        weights = rng.uniform(-bound, bound, (before, after)).astype(np.float32)
        layers.append(Layer(weights, np.zeros(after, np.float32)))
    return layers


def outputs(layers: list[Layer], inputs: Floats) -> Floats:
    """[n, Q] for `inputs` [n, P], without dropout.

    The sums are in double precision. In single, their rounding would depend on how many ticks are
    decoded at once, and a replay would differ from live decoding.
    """
    *hidden, last = layers
    values = inputs
    for layer in hidden:
        values = np.maximum(_weighted_sums(values, layer), 0)
    return _weighted_sums(values, last)


def _weighted_sums(values: Floats, layer: Layer) -> Floats:
    if len(values) > _FEW_TICKS:
        return np.asarray(values @ layer.weights + layer.bias, np.float64)
    # NumPy would first copy all weights to double, which takes a live tick milliseconds.
    sums = np.empty((len(values), len(layer.bias)))
    sums[:] = layer.bias
    _add_products(np.ascontiguousarray(values), np.ascontiguousarray(layer.weights), sums)
    return sums


@kernel
def _add_products(values: Floats, weights: Singles, sums: Floats) -> None:
    """sums += values @ weights

    This waits for memory, which is twice as fast when it is read at four distant places at once.
    """
    n_inputs, n_units = weights.shape
    quarter = n_inputs // 4
    for tick in range(len(values)):
        inputs = values[tick]
        own_sums = sums[tick]
        for row in range(quarter):
            a = weights[row]
            b = weights[row + quarter]
            c = weights[row + 2 * quarter]
            d = weights[row + 3 * quarter]
            of_a = inputs[row]
            of_b = inputs[row + quarter]
            of_c = inputs[row + 2 * quarter]
            of_d = inputs[row + 3 * quarter]
            for unit in range(n_units):
                own_sums[unit] += of_a * a[unit] + of_b * b[unit] + of_c * c[unit] + of_d * d[unit]
        for row in range(4 * quarter, n_inputs):
            for unit in range(n_units):
                own_sums[unit] += inputs[row] * weights[row, unit]


def dropout_masks(layers: list[Layer], n_ticks: int, rng: np.random.Generator) -> list[Singles]:
    """What multiplies the inputs of the first layers, each [n_ticks, that layer's inputs].

    A value that is kept is scaled up, so that its mean is what it is without dropout.
    """
    masks = []
    for layer, share in zip(layers, DROPOUT, strict=False):
        draws = _random_16_bits(n_ticks, len(layer.weights), rng)
        is_kept = draws >= round(share * 2**16)
        masks.append(is_kept * np.float32(1 / (1 - share)))
    return masks


def _random_16_bits(n_rows: int, n_columns: int, rng: np.random.Generator) -> NDArray[np.uint16]:
    """The generator's own 64 bits, cut in four, come several times faster than `rng.integers`."""
    count = n_rows * n_columns
    fours = rng.bit_generator.random_raw(math.ceil(count / 4))
    return fours.view(np.uint16)[:count].reshape(n_rows, n_columns)


def gradients(
    layers: list[Layer], inputs: Singles, targets: Singles, masks: list[Singles]
) -> list[Gradient]:
    """Of the mean squared error over `targets` [n, Q], for each layer."""
    taken_in = []
    values = inputs
    for depth, layer in enumerate(layers):
        if depth > 0:
            values = np.maximum(values, 0)
        if depth < len(masks):
            values = values * masks[depth]
        taken_in.append(values)
        values = _forward(values, layer)

    found = []
    slope = (values - targets) * (2 / targets.size)
    for depth in reversed(range(len(layers))):
        found.append(Gradient(taken_in[depth], slope))
        if depth == 0:
            break
        slope = slope @ layers[depth].weights.T
        if depth < len(masks):
            slope *= masks[depth]
        slope *= taken_in[depth] > 0  # a unit that was off passes nothing back
    return found[::-1]


def _forward(values: Singles, layer: Layer) -> Singles:
    """values @ weights + bias"""

    def of_piece(inputs: slice) -> Singles:
        return values[:, inputs] @ layer.weights[inputs]

    n_inputs = len(layer.weights)
    return sum(spread(of_piece, pieces_of(n_inputs), threads_for(n_inputs)), start=layer.bias)
