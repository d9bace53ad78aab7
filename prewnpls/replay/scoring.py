"""Decoding sessions with calibrated models: frozen, or still learning."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats, Ints, State
from prewnpls.base.monitor import Advance, Monitor
from prewnpls.decoding.models import Label, ModelSet, ModelStack
from prewnpls.decoding.ticks import is_active
from prewnpls.execution.checkpoints import Checkpoints
from prewnpls.kernels.threads import using_threads
from prewnpls.npls import indicators
from prewnpls.npls.fits import LinearModel
from prewnpls.replay.tally import Tally
from prewnpls.replay.ticks import TICKS_PER_READ, count_ticks, open_ticks, read_targets
from prewnpls.sessions.discovery import in_utc
from prewnpls.sessions.header import BLANK
from prewnpls.sessions.session import Session


class Decoded(NamedTuple):
    """One effector in one session. A prediction is NaN at a tick that was not decoded."""

    targets: Floats  # [ticks, Q]
    predictions: Floats  # [distinct models, ticks, Q]
    distinct_of: Ints  # [models]
    labels: list[Label]  # these and the models are as the session ends
    models: list[LinearModel]


def decode_frozen(
    models: ModelSet, session: Session, tally: Tally, advance: Advance, every_tick: bool = False
) -> list[Decoded]:
    """One pass over the session for all models. Inactive ticks are decoded only for `every_tick`."""
    targets = list(read_targets(session, models.layout, models.outputs).values())
    stacks = [ModelStack(effector.models) for effector in models.effectors]
    predictions = [
        np.full((stack.distinct_of.max() + 1, *rows.shape), np.nan) for stack, rows in zip(stacks, targets, strict=True)
    ]
    wanted = [is_active(rows) | every_tick for rows in targets]
    anyone = np.any(wanted, axis=0)
    with open_ticks(session, models.layout) as source, using_threads():
        for first in range(0, len(anyone), TICKS_PER_READ):
            block = anyone[first : first + TICKS_PER_READ]
            features, good = source.features(first + np.flatnonzero(block))
            tally.see(features)
            for stack, mask, predicted in zip(stacks, wanted, predictions, strict=True):
                own = mask[good]
                predicted[:, good[own]] = stack.predict(features if own.all() else features[own])
            advance(len(block))
    return [
        Decoded(rows, predicted, stack.distinct_of, effector.labels, effector.models)
        for effector, rows, predicted, stack in zip(models.effectors, targets, predictions, stacks, strict=True)
    ]


def score(models: ModelSet, session: Session, decoded: Sequence[Decoded], tally: Tally, in_sample: bool) -> State:
    """The session's `rows` of sessions.csv, one per effector and model, and its `tally`."""
    days = np.nan
    if session.start_time and models.calibrated_on:
        elapsed = in_utc(session.start_time) - in_utc(datetime.fromisoformat(models.calibrated_on))
        days = elapsed.total_seconds() / 86_400
    in_sample |= session.recording != BLANK and session.recording in models.calibration_recordings
    rows = []
    for effector, (targets, predictions, distinct_of, labels, final) in zip(models.effectors, decoded, strict=True):
        active = is_active(targets)
        usable = active & np.isfinite(predictions[0, :, 0])
        used = usable & indicators.has_direction(targets)
        fates = {"inactive": ~active, "bad": active & ~usable, "no_direction": usable & ~used, "used": used}
        tally.count(effector.name, **{fate: mask.sum() for fate, mask in fates.items()})
        scores = _tick_scores(targets[used], predictions[:, used], effector.mean_target)
        scores["correlation"] = indicators.correlation(targets[usable], predictions[:, usable])
        for number, label, model in zip(distinct_of, labels, final, strict=True):
            row = {"effector": effector.name, "penalty": label.penalty, "lambda": label.lam}
            row |= models.condition | {"session": session.name, "n_ticks": int(used.sum())}
            row |= {name: float(values[number]) for name, values in scores.items()}
            row |= {"sparse_idx": model.sparse_idx(), "days_since_calibration": days, "in_sample": in_sample}
            rows.append(row | {"source_penalty": label.source_penalty})
    return {"rows": rows, "tally": tally.summary(models.layout.electrode_names)}


def _tick_scores(targets: Floats, predictions: Floats, mean_target: Floats) -> dict[str, Floats]:
    names = "dotp", "tick_q1", "tick_median", "tick_q3", "dotp_chance_mean", "dotp_chance_shifted"
    if not len(targets):
        return {name: np.full(len(predictions), np.nan) for name in names}
    per_tick = indicators.dotp(targets, predictions)
    quartiles = np.quantile(per_tick, [0.25, 0.5, 0.75], axis=1)
    of_mean = np.full(len(predictions), indicators.dotp(targets, mean_target).mean())
    values = per_tick.mean(axis=1), *quartiles, of_mean, indicators.shifted_dotp(targets, predictions)
    return dict(zip(names, values, strict=True))


@dataclass(frozen=True)
class Scoring:
    """The job of scoring one session with frozen models."""

    name: str
    models: ModelSet
    session: Session
    checkpoints: Checkpoints
    in_sample: bool = False

    @property
    def work(self) -> int:
        return count_ticks(self.session, self.models.layout)

    def __call__(self, monitor: Monitor, advance: Advance) -> State:
        if saved := self.checkpoints.load(self.name, monitor):
            advance(self.work)
            return saved
        tally = Tally(self.models.layout.shape)
        decoded = decode_frozen(self.models, self.session, tally, advance)
        result = score(self.models, self.session, decoded, tally, self.in_sample)
        self.checkpoints.save(self.name, result, monitor)
        return result
