"""What the gate does beyond being an effector: it counts transitions, and filters its outputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.decoding.buffer import Batch
from prewnpls.npls.markov import Chain, filtered


class Gated(NamedTuple):
    """The gate's outputs. All are NaN at a tick that was not decoded."""

    probabilities: Floats  # [models, ticks, K]
    gains: dict[str, Floats]  # per expert, [models, ticks]: what multiplies its prediction


def one_hot(states: Ints, n_states: int) -> Floats:
    """[n, K]: the gate's target; NaN where the state is unknown, or not among its own."""
    is_known = (states >= 0) & (states < n_states)
    is_state = states[:, None] == np.arange(n_states)
    return np.where(is_known[:, None], is_state, np.nan)


def likeliest(values: Floats) -> Ints:
    """[...]: the state of largest value in `values` [..., K]; -1 where there is none."""
    is_nan = np.isnan(values)
    largest = np.where(is_nan, 0, values).argmax(axis=-1)
    return np.where(is_nan[..., 0], -1, largest)


def counted(chain: Chain, batch: Batch, forgetting: float) -> Chain:
    """The chain after one more of the gate's batches, whose targets are one-hot states."""
    # Spread out in time, with rows of zeros between, only adjacent ticks make a transition.
    places = batch.numbers - batch.numbers[0]
    length = places[-1] + 1
    states = np.zeros((length, batch.targets.shape[1]))
    states[places] = batch.targets
    active = np.zeros((length, batch.active.shape[1]))
    active[places] = batch.active
    return chain.after(states, active, forgetting)


class GateFilter:
    """The output step of the gate: its noisy predictions become probabilities and gains."""

    def __init__(self, experts: Sequence[str], gain: float) -> None:
        self.belief: Floats | None = None  # [models, K], after the session's latest good tick
        self._experts = experts
        self._gain = gain

    def apply(self, predictions: Floats, prior: Floats, chain: Chain) -> Gated:
        """For the gate's `predictions` [models, n, K] at the next good ticks; `prior` is [K]."""
        if self.belief is None:
            self.belief = np.tile(prior, (len(predictions), 1))
        probabilities = filtered(predictions, self.belief, prior, chain, self._gain)
        self.belief = probabilities[:, -1].copy()
        gains = probabilities @ chain.shares  # [models, n, experts]
        by_expert = {name: gains[..., column] for column, name in enumerate(self._experts)}
        return Gated(probabilities, by_expert)

    def end_session(self) -> None:
        self.belief = None
