"""Training a network online, a buffer at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.kernels.threads import using_threads, warm_up_blas
from prewnpls.neural import perceptron
from prewnpls.neural.memory import Memory, MemoryState, capacity
from prewnpls.neural.network import INPUT_LIMIT, Network, input_columns
from prewnpls.neural.optimiser import Optimiser, OptimiserState
from prewnpls.npls.columns import ColumnMoments, ColumnsState

TICKS_PER_STEP = 128
PASSES = 20  # an update draws this many times as many ticks as it brings
STEPS_AFTER_PRUNING = 500
FEWEST_STEPS_AFTER_PRUNING = 50


def steps_per_update(n_ticks: int) -> int:
    return math.ceil(PASSES * n_ticks / TICKS_PER_STEP)


def steps_after_pruning(counts: Sequence[int]) -> list[int]:
    """For each of the falling `counts` of electrodes, where each goes on from the one before.

    The first gets all steps, and so does any that loses half of its electrodes or more.
    """
    steps = [STEPS_AFTER_PRUNING] * len(counts)
    for index in range(1, len(counts)):
        lost_share = 1 - counts[index] / counts[index - 1]
        in_proportion = math.ceil(STEPS_AFTER_PRUNING * min(2 * lost_share, 1))
        steps[index] = max(in_proportion, FEWEST_STEPS_AFTER_PRUNING)
    return steps


class TrainerState(TypedDict):
    updates: int
    moments: ColumnsState
    ticks: MemoryState
    targets: MemoryState
    optimiser: OptimiserState


class Trainer:
    """For ticks of `shape`, with the electrodes last.

    All randomness comes from the `seed` and the update's number. So a replay, a resumed one and
    a live decoder train the same network.
    """

    def __init__(self, shape: tuple[int, ...], n_outputs: int, seed: int) -> None:
        size = math.prod(shape)
        self._shape = shape
        self._seed = seed
        self._updates = 0
        self._moments = ColumnMoments(size, n_outputs, forgetting=1.0)
        self._ticks = Memory(size, capacity(size))
        self._targets = Memory(n_outputs, capacity(size))
        self._optimiser = Optimiser(perceptron.new_layers(size, n_outputs, self._rng()))

    def _rng(self, count: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._updates, count])

    def learn(self, ticks: Floats, targets: Floats, forgetting: float) -> None:
        """One update, on `ticks` [n, *modes] and `targets` [n, Q]."""
        flat_ticks = ticks.reshape(len(ticks), -1)
        moments = self._moments
        moments.forgetting = forgetting
        moments.add(flat_ticks, targets)
        self._ticks.add(flat_ticks, moments.mean_x, moments.deviation_x)
        self._targets.add(targets, moments.mean_y, moments.deviation_y)
        self._updates += 1
        self._train(self._optimiser, steps_per_update(len(ticks)), self._rng())

    def _train(
        self,
        optimiser: Optimiser,
        n_steps: int,
        rng: np.random.Generator,
        columns: Ints | slice = slice(None),
    ) -> None:
        moments = self._moments
        read_ticks = self._ticks.reader(moments.mean_x, moments.deviation_x, columns, INPUT_LIMIT)
        read_targets = self._targets.reader(moments.mean_y, moments.deviation_y)
        warm_up_blas(perceptron.threads_for(len(optimiser.layers[0].weights)))
        with using_threads():  # BLAS's own threads would round the sums differently
            for _ in range(n_steps):
                places = rng.integers(len(self._ticks), size=TICKS_PER_STEP)
                inputs = read_ticks(places)
                layers = optimiser.layers
                masks = perceptron.dropout_masks(layers, TICKS_PER_STEP, rng)
                optimiser.step(perceptron.gradients(layers, inputs, read_targets(places), masks))

    def network(self) -> Network:
        """The network in use: the running mean of the weights, in today's units."""
        return Network(
            n_electrodes=self._shape[-1],
            electrodes=np.arange(self._shape[-1]),
            mean=self._moments.mean_x.reshape(self._shape),
            deviation=self._moments.deviation_x.reshape(self._shape),
            layers=self._optimiser.averaged_layers(),
            mean_target=self._moments.mean_y,
            target_deviation=self._moments.deviation_y,
        )

    def pruned(self, electrode_sets: Sequence[Ints]) -> list[Network]:
        """A network for each set of rising electrodes; each set lies within the one before.

        The trainer itself stays as it is.
        """
        network = self.network()
        whole = [network for kept in electrode_sets if len(kept) == network.n_electrodes]
        smaller_sets = electrode_sets[len(whole) :]
        all_steps = steps_after_pruning([len(kept) for kept in smaller_sets])
        networks = whole
        for kept, n_steps in zip(smaller_sets, all_steps, strict=True):
            network = network.restricted(kept)
            optimiser = Optimiser(network.layers)
            self._train(optimiser, n_steps, self._rng(len(kept)), input_columns(self._shape, kept))
            network = replace(network, layers=optimiser.averaged_layers())
            networks.append(network)
        return networks

    def state(self) -> TrainerState:
        return {
            "updates": self._updates,
            "moments": self._moments.state(),
            "ticks": self._ticks.state(),
            "targets": self._targets.state(),
            "optimiser": self._optimiser.state(),
        }

    def restore(self, state: TrainerState) -> None:
        self._updates = state["updates"]
        self._moments.restore(state["moments"])
        self._ticks.restore(state["ticks"])
        self._targets.restore(state["targets"])
        self._optimiser.restore(state["optimiser"])
