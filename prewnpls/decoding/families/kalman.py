"""The Kalman filter of Wu et al. (2006), the field's standard decoder, for `--compare kalman`.

Its state is the standardised target y, and its observation the standardised tick x:

    y(t) = A y(t - 1) + noise of covariance W        x(t) = H y(t) + noise of covariance R
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from prewnpls.base.arrays import Bools, Floats, Ints, Tree, ratio_or_zero
from prewnpls.decoding.buffer import Batch
from prewnpls.decoding.families.base import Cost, Family, Predictor, Task
from prewnpls.decoding.labels import Label, Labelled
from prewnpls.decoding.protocol import Protocol
from prewnpls.npls.fits import flatten
from prewnpls.npls.kinds import KALMAN
from prewnpls.npls.moments import Moments

OBSERVATION_RIDGE = 0.1  # is added to the diagonal of R
# A cued target never changes between adjacent active ticks. With W = 0, the filter would soon be
# sure of its state and freeze. So W's diagonal is at least this share of the target's variance.
STATE_NOISE_FLOOR = 0.01
_FLOPS = 35e9  # of the machine of docs/speed.md


@dataclass(frozen=True, eq=False)
class KalmanModel:
    """R is as large as the moments, so only its products with H are kept."""

    shape: Sequence[int]  # of a tick
    has_lags: bool  # then only the tick's latest row is observed
    mean: Floats  # [P]: of the observation, in the order of `flatten`
    inverse_deviation: Floats  # [P]
    mean_target: Floats  # [Q]
    target_deviation: Floats  # [Q]
    transition: Floats  # A, [Q, Q]
    state_noise: Floats  # W, [Q, Q]
    first_covariance: Floats  # [Q, Q]: of the state before a session's first tick
    evidence: Floats  # H' R^-1, [Q, P]
    precision: Floats  # H' R^-1 H, [Q, Q]
    components: int = 0

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.evidence.tobytes() + self.transition.tobytes()).digest()

    def uses(self, mode: int = -1) -> Bools:
        return np.ones(self.shape[mode], bool)

    def sparse_idx(self, mode: int = -1) -> float:
        return 0.0


class KalmanPredictor:
    """The filter in its information form, which inverts only Q x Q matrices."""

    def __init__(self, model: KalmanModel) -> None:
        self._model = model

    def predict(self, ticks: Floats, memory: Tree) -> Floats:
        model = self._model
        observed = (_observation(ticks, model.has_lags) - model.mean) * model.inverse_deviation
        all_evidence = np.nan_to_num(observed) @ model.evidence.T

        identity = np.eye(len(model.transition))
        expected = memory.get("expected", np.zeros(len(identity)))  # the state, before the tick
        covariance = memory.get("covariance", model.first_covariance)
        states = np.empty_like(all_evidence)
        for tick, evidence in enumerate(all_evidence):
            covariance = np.linalg.solve(identity + covariance @ model.precision, covariance)
            states[tick] = expected + covariance @ (evidence - model.precision @ expected)
            expected = model.transition @ states[tick]
            covariance = model.transition @ covariance @ model.transition.T + model.state_noise
        memory.update(expected=expected, covariance=covariance)
        return (model.mean_target + model.target_deviation * states)[None]


class KalmanFamily(Family[KalmanModel]):
    """It forgets nothing, and is fitted only when its model is asked for."""

    name = "kalman"
    model_types = (KalmanModel,)
    needs_every_tick = True

    def __init__(self, task: Task, has_lags: bool = False) -> None:
        super().__init__(task)
        self._has_lags = has_lags
        row_shape = task.shape[1:] if has_lags else task.shape
        self._moments = Moments(row_shape, task.n_outputs, forgetting=1.0)
        self._targets: list[Floats] = []
        self._numbers: list[Ints] = []

    @classmethod
    def is_asked_for(cls, protocol: Protocol) -> bool:
        """A comparison makes one itself, so that its failure cannot touch the other models."""
        return False

    def learn(self, batch: Batch, before: Sequence[Labelled]) -> None:
        self._moments.add(_observation(batch.ticks, self._has_lags), batch.targets)
        self._moments.scatter.settle(threads=1, patient=True)
        self._targets.append(batch.targets)
        self._numbers.append(batch.numbers)

    def models(self, earlier: Sequence[Labelled]) -> list[Labelled]:
        return [Labelled(Label.of(KALMAN.name), self.model())]

    def model(self) -> KalmanModel:
        columns = self._moments.columns
        targets = np.concatenate(self._targets) - columns.mean_y
        states = targets * ratio_or_zero(1, columns.deviation_y)
        covariance = states.T @ states / len(states)
        transition, state_noise = _dynamics(states, np.concatenate(self._numbers))

        today = self._moments.standardised()
        observation = today.cross @ np.linalg.pinv(covariance, hermitian=True)  # H, [P, Q]
        noise = self._moments.scatter.lower_triangle()
        noise *= today.inverse_scale_x
        noise *= today.inverse_scale_x[:, None]
        # What the state explains of the ticks' covariance is no noise.
        noise = blas.dsyr2k(-0.5, observation, today.cross, 1.0, noise, lower=1, overwrite_c=1)
        noise[np.diag_indices(len(noise))] += OBSERVATION_RIDGE
        factor = scipy.linalg.cho_factor(noise, lower=True, overwrite_a=True, check_finite=False)
        evidence = scipy.linalg.cho_solve(factor, observation, check_finite=False).T

        return KalmanModel(
            shape=self.task.shape,
            has_lags=self._has_lags,
            mean=columns.mean_x,
            inverse_deviation=ratio_or_zero(1, columns.deviation_x),
            mean_target=columns.mean_y,
            target_deviation=columns.deviation_y,
            transition=transition,
            state_noise=state_noise,
            first_covariance=covariance,
            evidence=evidence,
            precision=evidence @ observation,
        )

    def state(self) -> Tree:
        moments = self._moments.state()
        return {"moments": moments, "targets": self._targets, "numbers": self._numbers}

    def restore(self, state: Tree) -> None:
        self._moments.restore(state["moments"])
        self._targets = list(state["targets"])
        self._numbers = list(state["numbers"])

    @classmethod
    def predictor(cls, models: Sequence[KalmanModel], electrodes: Ints | slice) -> Predictor:
        (model,) = models  # it uses every electrode, so the ticks hold them all
        return KalmanPredictor(model)

    @classmethod
    def cost(cls, task: Task, batch_sizes: Sequence[int], n_skipped: int) -> Cost:
        """For a task whose shape is that of the observation."""
        size = int(np.prod(task.shape))
        n_ticks = sum(batch_sizes)
        return Cost(
            held_bytes=8 * size * min(n_ticks, size),
            working_bytes=8 * size**2,
            seconds=size**2 * (n_ticks + size / 3) / _FLOPS,
        )


def _observation(ticks: Floats, has_lags: bool) -> Floats:
    """[n, P]. Earlier rows would count the same evidence again."""
    if has_lags:
        return flatten(ticks[:, -1])
    return flatten(ticks)


def _dynamics(states: Floats, numbers: Ints) -> tuple[Floats, Floats]:
    """A and W, by least squares on those of `states` [n, Q] that are adjacent in time."""
    has_successor = np.flatnonzero(np.diff(numbers) == 1)
    if not len(has_successor):  # nothing is known of how the state moves
        return np.zeros((states.shape[1],) * 2), states.T @ states / len(states)
    before = states[has_successor]
    after = states[has_successor + 1]
    transition = np.asarray(np.linalg.lstsq(before, after, rcond=1e-8)[0].T, np.float64)
    surprises = after - before @ transition.T
    state_noise = surprises.T @ surprises / len(surprises)
    np.fill_diagonal(state_noise, np.maximum(state_noise.diagonal(), STATE_NOISE_FLOOR))
    return transition, state_noise
