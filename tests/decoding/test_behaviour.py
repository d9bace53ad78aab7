"""One set of checks for every caller of the decoder, under every set of options.

A caller learns from the first two of four simulated sessions. It gives its frozen outputs, gated if
asked, at the ticks of the other two.
"""

import itertools
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from prewnpls import PREWNPLS, OnlineDecoder, evaluate, run_experiment, write_session
from prewnpls.neural import trainer
from prewnpls.settings.experiment import DECODER_SETTINGS
from tests.support import SMALL, tuned

ALL_LINEAR = {"recentre": 5, "clip": 2, "prune": 3, "forgetting": 0.9}
OPTIONS = {
    "plain": {},
    "forgetting": {"forgetting": 0.8},
    "recentre": {"recentre": 5},
    "clip": {"clip": 2},
    "blend": {"blend": True},
    "nonlinear": {"nonlinear": True},
    "gate": {"gate": True},
    "all linear": ALL_LINEAR,
    "all linear and the gate": ALL_LINEAR | {"gate": True},
    "everything": ALL_LINEAR | {"gate": True, "nonlinear": True, "seed": 1},
}
# These only narrow down a fault that the combinations would show too, so they count as slow.
ALONE = ("forgetting", "recentre", "clip", "blend", "gate", "nonlinear")
N_TICKS = 160
MIDWAY = 57  # a tick in the middle of a buffer


@pytest.fixture(autouse=True)
def _short_training(monkeypatch):
    """These tests are about agreement, and not about how well the network decodes."""
    monkeypatch.setattr(trainer, "PASSES", 6)
    monkeypatch.setattr(trainer, "STEPS_AFTER_PRUNING", 5)


def sessions(options):
    made = [tuned(N_TICKS, (3, 6), seed=seed) for seed in range(4)]
    for number, (x, y) in enumerate(made):
        x += number / 2
        if "gate" in options:
            resting = np.arange(N_TICKS) % 45 < 15
            x[resting, :, 4] += 1
            y[resting] = np.nan
    return made


def model_of(options):
    """The model that a single decoder with these options decodes with."""
    if "nonlinear" in options:
        return "pruned-mix" if "prune" in options else "mix"
    if "prune" in options:
        return "pruned"
    return "blend" if "blend" in options else "auto"


def unchanged(thing):
    return thing


def write_run(data, options, calibration=2):
    shutil.rmtree("data", ignore_errors=True)
    for number, (x, y) in enumerate(data):
        write_session(f"data/s{number}.h5", x, 10, {"hand": y}, modes=["band", "electrode"])
    settings = SMALL | options | {"calibration": calibration, "save_moments": True}
    run_experiment(**settings, order="name", out="run", overwrite=True, report=False)


def evaluated(options, adapt=False):
    table = evaluate("run", predictions=True, penalty=model_of(options), adapt=adapt).predictions
    columns = "gated_" if "gate" in options else "prediction_"
    return table.filter(like=columns).to_numpy()


def pushed(decoder, data, chunk, midway):
    """The outputs, and the decoder as `midway` last returned it."""
    edges = sorted({*range(0, N_TICKS, chunk), MIDWAY, N_TICKS})
    outputs = []
    for x, y in data:
        for first, stop in itertools.pairwise(edges):
            ticks = decoder.push(x[first:stop], y[first:stop])
            outputs.append((ticks.gated or ticks.predictions)["hand"])
            if stop == MIDWAY:
                decoder = midway(decoder)
        decoder.end_session()
    return np.concatenate(outputs), decoder


def new_decoder(options, **more):
    return OnlineDecoder(10, 6, {"hand": 2}, features={"band": 3}, **SMALL, **options, **more)


# The callers


def sweep(data, options):
    write_run(data, options)
    return evaluated(options)


def from_run(data, options, chunk=N_TICKS, midway=unchanged):
    write_run(data, options)
    decoder = OnlineDecoder.from_run("run", model_of(options))
    outputs, _ = pushed(decoder, data[2:], chunk, midway)
    return outputs


def online(data, options, chunk=N_TICKS, midway=unchanged, **more):
    _, decoder = pushed(new_decoder(options, **more), data[:2], chunk, midway)
    decoder.freeze()
    outputs, _ = pushed(decoder, data[2:], chunk, midway)
    return outputs


def background(data, options, **how):
    return online(data, options, background=True, **how)


def estimator(data, options, chunk=N_TICKS, midway=unchanged):
    """It has one target, and so no gate."""
    chunk = math.ceil(chunk / SMALL["buffer"]) * SMALL["buffer"]  # each call ends a buffer
    model = PREWNPLS(**SMALL, **options)
    for x, y in data[:2]:
        for first in range(0, N_TICKS, chunk):
            model.partial_fit(x[first : first + chunk], y[first : first + chunk])
            model = midway(model)
        model.end_session()
    return np.concatenate([model.predict(x) for x, _ in data[2:]])


def marks_of(name):
    return [pytest.mark.slow] if name in ALONE else []


def each_caller_and_options(callers):
    cases = []
    for caller, (name, options) in itertools.product(callers, OPTIONS.items()):
        if not (caller is estimator and "gate" in options):
            title = f"{caller.__name__}-{name}"
            cases.append(pytest.param(caller, options, id=title, marks=marks_of(name)))
    return pytest.mark.parametrize(("caller", "options"), cases)


OTHER_CALLERS = (from_run, online, background, estimator)
with_each_options = pytest.mark.parametrize(
    "options", [pytest.param(OPTIONS[name], id=name, marks=marks_of(name)) for name in OPTIONS]
)
SWEPT = {}


def swept(options):
    """The sweep's outputs, which are computed once for all tests."""
    key = str(options)
    if key not in SWEPT:
        SWEPT[key] = sweep(sessions(options), options)
    return SWEPT[key]


def assert_same(found, expected):
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_every_setting_of_a_step_or_a_family_is_tried_here():
    assert set(DECODER_SETTINGS) <= set(OPTIONS["everything"])


@each_caller_and_options(OTHER_CALLERS)
def test_all_callers_agree(caller, options):
    assert_same(caller(sessions(options), options), swept(options))


@with_each_options
def test_adapting_agrees_with_learning_online(options):
    options = {name: value for name, value in options.items() if name != "prune"}
    data = sessions(options)
    write_run(data, options, calibration=1)
    outputs, _ = pushed(new_decoder(options), data, 30, unchanged)
    assert_same(evaluated(options, adapt=True), outputs[N_TICKS:])


@each_caller_and_options([sweep, *OTHER_CALLERS])
def test_no_later_tick_held_out_target_or_other_held_out_session_counts(caller, options):
    changed = sessions(options)
    third_x, third_y = changed[2]
    _, fourth_y = changed[3]
    third_x[100:] -= 1
    third_y[:] = 1
    fourth_y[5:] = np.nan
    before = swept(options)
    after = caller(changed, options)
    assert_same(after[:100], before[:100])
    assert_same(after[N_TICKS:], before[N_TICKS:])
    assert (np.abs(after - before)[100:N_TICKS].max(axis=1) > 1e-7).all()


@each_caller_and_options(OTHER_CALLERS)
def test_the_size_of_chunks_does_not_matter(caller, options):
    assert_same(caller(sessions(options), options, chunk=7), swept(options))


@each_caller_and_options(OTHER_CALLERS)
def test_saving_and_loading_midway_changes_nothing(caller, options):
    def reloaded(thing):
        if not hasattr(thing, "save"):
            return pickle.loads(pickle.dumps(thing))
        thing.save("saved.npz")
        return OnlineDecoder.load("saved.npz")

    assert_same(caller(sessions(options), options, midway=reloaded), swept(options))


@with_each_options
def test_adapting_leaves_the_run_as_it_was(options):
    write_run(sessions(options), options)
    stored = Path("run/models.h5").read_bytes()
    evaluated(options, adapt=True)
    assert Path("run/models.h5").read_bytes() == stored
    assert_same(evaluated(options), swept(options))


@each_caller_and_options([estimator])
def test_predicting_leaves_an_estimator_as_it_was(caller, options):
    def predicting(model):
        model.predict(np.ones((9, 3, 6)))
        return model

    assert_same(caller(sessions(options), options, midway=predicting), swept(options))
