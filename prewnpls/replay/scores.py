"""The scores of one decoded session.

They pass through checkpoints and between machines, so they are plain trees of arrays and JSON
values. Each says which models it is about, by their labels.
"""

from datetime import datetime
from typing import NamedTuple, TypedDict

import numpy as np

from prewnpls.base.arrays import Bools, Floats
from prewnpls.decoding.models import MAIN_MODELS, EffectorModels, ModelSet
from prewnpls.decoding.outputs import Outputs
from prewnpls.decoding.ticks import is_active
from prewnpls.kernels.threads import spread, thread_count
from prewnpls.npls import chance, indicators, pooling
from prewnpls.npls.chance import ShiftGains
from prewnpls.npls.kinds import UNPENALISED
from prewnpls.npls.pooling import OutputSums
from prewnpls.replay.states import StateScores, score_states
from prewnpls.replay.tally import Tally, TallySummary
from prewnpls.sessions.discovery import in_utc
from prewnpls.sessions.header import BLANK
from prewnpls.sessions.session import Session

_EXCERPT_SECONDS = 40
_SECONDS_A_DAY = 86_400
_VALUES_AT_ONCE = 100_000  # of the predictions, in each thread; scoring makes several copies
_DOTP_COLUMNS = (
    "dotp",
    "tick_q1",
    "tick_median",
    "tick_q3",
    "dotp_chance_mean",
    "dotp_chance_shifted",
)


class Decoded(NamedTuple):
    """One session. A prediction is NaN at a tick that was not decoded."""

    targets: dict[str, Floats]  # per effector, [ticks, Q]
    outputs: Outputs
    models: ModelSet  # as the session ends
    tally: Tally


class Excerpt(TypedDict):
    """The stretch of a session that the report may draw."""

    session: str
    times: Floats  # [ticks]
    targets: Floats  # [ticks, Q]
    predictions: Floats  # [2, ticks, Q]: of REW-NPLS, and of the main model


class EffectorScores(TypedDict):
    """One effector's models in one session."""

    name: str
    output_names: list[str]  # if the session has any
    penalties: list[str]  # with the next two, each model's label as the session ends
    lambdas: Floats
    source_penalties: list[str]
    n_ticks: int  # that have a DotP
    columns: dict[str, Floats]  # of sessions.csv, each [models]
    shift_gains: dict[str, ShiftGains]  # of `dotp` and `correlation`, each [models, N_KEPT]
    output_gains: dict[str, ShiftGains]  # of each output's correlation, by penalty: [Q, N_KEPT]
    output_sums: OutputSums | None  # None if no active tick was decoded
    excerpt: Excerpt


class SessionScores(TypedDict):
    session: str
    days_since_calibration: float
    in_sample: bool
    effectors: list[EffectorScores]
    states: StateScores | None  # with a gate
    tally: TallySummary  # for run.yaml


class _GroupScores(NamedTuple):
    """The parts of `EffectorScores` that have a row per model, for some of the models."""

    columns: dict[str, Floats]
    shift_gains: dict[str, ShiftGains]
    output_sums: OutputSums | None


def score(session: Session, decoded: Decoded, in_sample: bool) -> SessionScores:
    """Score every model on the session, and count its ticks in `decoded.tally`."""
    models = decoded.models
    was_calibrated_on = session.recording in models.calibration_recordings
    effectors = [_score_effector(effector, session, decoded) for effector in models.experts]
    states = None
    if models.gate:
        states = score_states(models, session, decoded.targets, decoded.outputs)
    return {
        "session": session.name,
        "days_since_calibration": _days_since_calibration(session, models),
        "in_sample": in_sample or (was_calibrated_on and session.recording != BLANK),
        "effectors": effectors,
        "states": states,
        "tally": decoded.tally.summary(models.layout.electrode_names),
    }


def scores_of(session: SessionScores, effector: str) -> EffectorScores:
    """The part of a session's scores that is about the named effector."""
    return next(scores for scores in session["effectors"] if scores["name"] == effector)


def _days_since_calibration(session: Session, models: ModelSet) -> float:
    if not session.start_time or not models.calibrated_on:
        return np.nan
    calibrated_on = datetime.fromisoformat(models.calibrated_on)
    elapsed = in_utc(session.start_time) - in_utc(calibrated_on)
    return elapsed.total_seconds() / _SECONDS_A_DAY


def _score_effector(effector: EffectorModels, session: Session, decoded: Decoded) -> EffectorScores:
    targets = decoded.targets[effector.name]
    predictions = decoded.outputs.predictions[effector.name]
    active = is_active(targets)
    usable = active & np.isfinite(predictions[decoded.models.main_model, :, 0])
    used = usable & indicators.has_direction(targets)
    decoded.tally.count(
        effector.name,
        inactive=(~active).sum(),
        bad=(active & ~usable).sum(),
        no_direction=(usable & ~used).sum(),
        used=used.sum(),
    )

    scores = _score_in_groups(targets, predictions, usable, effector.mean_target)
    sparse_idx = np.array([model.sparse_idx() for model in effector.models])
    output_gains = {}
    for penalty in MAIN_MODELS:
        if (number := effector.find(penalty)) is not None:
            output_gains[penalty] = _output_gains(targets[usable], predictions[number, usable])
    return {
        "name": effector.name,
        "output_names": list(session.output_names.get(effector.name, ())),
        "penalties": [label.penalty for label in effector.labels],
        "lambdas": np.array([label.lam for label in effector.labels], float),
        "source_penalties": [label.source_penalty for label in effector.labels],
        "n_ticks": int(used.sum()),
        "columns": scores.columns | {"sparse_idx": sparse_idx},
        "shift_gains": scores.shift_gains,
        "output_gains": output_gains,
        "output_sums": scores.output_sums,
        "excerpt": _excerpt(effector, session, decoded, usable),
    }


def _score_in_groups(
    targets: Floats, predictions: Floats, usable: Bools, mean_target: Floats
) -> _GroupScores:
    """All models, a few at a time, so that a thousand of them need little memory."""
    targets = targets[usable]
    size = max(_VALUES_AT_ONCE // max(targets.size, 1), 1)

    def score_from(first: int) -> _GroupScores:
        own = predictions[first : first + size].compress(usable, axis=1)
        return _score_group(targets, own.astype(float, copy=False), mean_target)

    groups = spread(score_from, range(0, len(predictions), size), thread_count())

    columns = {}
    for name in groups[0].columns:
        columns[name] = np.concatenate([group.columns[name] for group in groups])
    shift_gains = {}
    for name in groups[0].shift_gains:
        shift_gains[name] = np.concatenate([group.shift_gains[name] for group in groups])
    sums = [group.output_sums for group in groups if group.output_sums]
    output_sums = pooling.of_all_models(sums) if sums else None
    return _GroupScores(columns, shift_gains, output_sums)


def _score_group(targets: Floats, predictions: Floats, mean_target: Floats) -> _GroupScores:
    """Of `targets` [n, Q] and `predictions` [models, n, Q] at the active, decoded ticks."""
    # Someone else's decoder may give NaN where ours do not. It then has no score in this session.
    has_failed = ~np.isfinite(predictions).all(axis=(1, 2))
    predictions[has_failed] = 0

    directed = indicators.has_direction(targets)
    directed_targets = targets[directed]
    directed_predictions = predictions.compress(directed, axis=1)
    columns = _dotp_columns(directed_targets, directed_predictions, mean_target)
    columns["correlation"] = indicators.correlation(targets, predictions)
    columns["r2"] = indicators.r_squared(targets, predictions)
    shift_gains = {
        "dotp": chance.dotp_gains(directed_targets, directed_predictions),
        "correlation": chance.correlation_gains(targets, predictions),
    }
    for column in columns.values():
        column[has_failed] = np.nan
    for gains in shift_gains.values():
        gains[has_failed] = np.nan

    if not len(targets):
        return _GroupScores(columns, shift_gains, None)
    sums = pooling.output_sums(targets, predictions)
    sums["products"][has_failed] = np.nan
    return _GroupScores(columns, shift_gains, sums)


def _dotp_columns(targets: Floats, predictions: Floats, mean_target: Floats) -> dict[str, Floats]:
    n_models = len(predictions)
    if not len(targets):
        return {name: np.full(n_models, np.nan) for name in _DOTP_COLUMNS}
    per_tick = indicators.dotp(targets, predictions)
    q1, median, q3 = np.quantile(per_tick, [0.25, 0.5, 0.75], axis=1)
    of_constant = indicators.dotp(targets, mean_target).mean()
    return {
        "dotp": per_tick.mean(axis=1),
        "tick_q1": q1,
        "tick_median": median,
        "tick_q3": q3,
        "dotp_chance_mean": np.full(n_models, of_constant),
        "dotp_chance_shifted": indicators.shifted_dotp(targets, predictions),
    }


def _output_gains(targets: Floats, predictions: Floats) -> ShiftGains:
    """[Q, N_KEPT], for one model's `predictions` [n, Q]."""
    gains = [
        chance.correlation_gains(targets[:, [output]], predictions[:, [output]])
        for output in range(targets.shape[1])
    ]
    return np.array(gains)


def _excerpt(
    effector: EffectorModels, session: Session, decoded: Decoded, usable: Bools
) -> Excerpt:
    """From the first scored tick on. All is NaN at the ticks that were not scored."""
    layout = decoded.models.layout
    first = int(usable.argmax()) if usable.any() else 0
    end = min(first + round(_EXCERPT_SECONDS / layout.step), len(usable))
    is_shown = usable[first:end, None]
    drawn_models = [effector.find(UNPENALISED.name) or 0, decoded.models.main_model]
    targets = decoded.targets[effector.name][first:end]
    predictions = decoded.outputs.predictions[effector.name][drawn_models, first:end]
    return {
        "session": session.name,
        "times": layout.times(np.arange(first, end)),
        "targets": np.where(is_shown, targets, np.nan),
        "predictions": np.where(is_shown, predictions, np.nan),
    }
