"""OnlineDecoder on simulated data. tests/decoding/test_behaviour.py holds it to the others."""

import copy
import pickle
import threading
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd
import pytest

from prewnpls import InputError, OnlineDecoder, evaluate, run_experiment, write_session
from prewnpls.decoding.training import Training
from prewnpls.kernels.right_of_way import RightOfWay
from prewnpls.signal.rolling import RollingMorlet
from tests.support import RAW, SMALL, feature_study, saved_models, tuned

RATE = 235
HANDS = {"left_hand": 3, "right_hand": 3}
COLUMNS = ["prediction_1", "prediction_2", "prediction_3"]


class Decoded(NamedTuple):
    times: np.ndarray
    left_hand: np.ndarray


def decoder(lam=0.15, **options):
    return OnlineDecoder(RATE, 6, HANDS, lam=lam, n_components=4, buffer_size=40, **RAW | options)


def read(path):
    """A session's signal, and its targets with a row for each sample."""
    with h5py.File(path) as file:
        signal = file["signal"][()]
        rows = np.arange(len(signal)) * 10 // RATE
        return signal, {hand: file["targets"][hand][()][rows] for hand in HANDS}


def feed(online, signal, targets, seed=0):
    """In chunks of random sizes. Every other one is tiny, and some are empty."""
    sizes = np.random.default_rng(seed).integers(0, 400, len(signal))
    sizes[1::2] //= 50
    edges = np.cumsum(sizes)
    times = []
    predictions = []
    for rows in np.split(np.arange(len(signal)), edges[edges < len(signal)]):
        ticks = online.push(signal[rows], {hand: values[rows] for hand, values in targets.items()})
        times.append(ticks.times)
        predictions.append(ticks.predictions["left_hand"])
    return Decoded(np.concatenate(times), np.concatenate(predictions))


@pytest.mark.parametrize(("lam", "penalty"), [(0.15, "l1"), ([0, 0.15, 0.5], "auto")])
class TestAgainstTheSweep:
    @pytest.fixture(autouse=True)
    def _learnt_from_three_sessions(self, raw_study, lam, penalty):
        self.paths = sorted(raw_study.glob("*.h5"))
        self.settings = SMALL | RAW | {"data": raw_study, "forgetting": 0.9, "report": False}
        self.lam = lam if penalty == "l1" else None
        self.online = decoder(lam, forgetting=0.9)
        self.decoded = []
        for seed, path in enumerate(self.paths[:3]):
            self.decoded.append(feed(self.online, *read(path), seed))
            self.online.end_session()

    def evaluated(self, penalty, *data, adapt=False):
        model = {"effector": "left_hand", "penalty": penalty, "lam": self.lam}
        return evaluate("run", *data, adapt=adapt, predictions=True, **model).predictions

    def test_while_it_learns(self, penalty):
        first, *later = self.decoded
        assert np.isnan(first.left_hand[:40]).all()
        run_experiment(**self.settings, calibration=1, save_moments=True, out="run")
        adapted = self.evaluated(penalty, self.paths[1:3], adapt=True)
        times = np.concatenate([session.times for session in later])
        predictions = np.concatenate([session.left_hand for session in later])
        np.testing.assert_allclose(times, adapted["time"], atol=1e-6)
        np.testing.assert_allclose(predictions, adapted[COLUMNS], atol=1e-8)

    def test_once_it_is_frozen(self, penalty):
        run_experiment(**self.settings, calibration=3, out="run")
        for index, hand in enumerate(HANDS):
            effector = saved_models(Path("run"), index)
            swept = effector.models[effector.find(penalty)]
            np.testing.assert_allclose(self.online.coef[hand], swept.coef, rtol=1e-6)
            np.testing.assert_allclose(self.online.bias[hand], swept.bias, rtol=1e-6)

        expected = self.evaluated(penalty)[COLUMNS]
        self.online.freeze()
        for frozen in (self.online, OnlineDecoder.from_run("run", penalty, self.lam)):
            found = feed(frozen, *read(self.paths[3])).left_hand
            np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_network_on_a_raw_signal_is_that_of_the_sweep(raw_study):
    settings = SMALL | RAW | {"nonlinear": True}
    run_experiment(data=raw_study, **settings, calibration=1, out="run", report=False)
    held_out = raw_study / "session02.h5"
    table = evaluate("run", held_out, effector="left_hand", predictions=True, penalty="mix")
    online = OnlineDecoder(RATE, 6, HANDS, **settings)
    feed(online, *read(raw_study / "session01.h5"))
    online.end_session()
    online.freeze()
    found = feed(online, *read(held_out)).left_hand
    np.testing.assert_allclose(found, table.predictions[COLUMNS], atol=1e-7)


def test_features_with_lags_and_a_flushed_tail(tmp_path):
    sessions = feature_study(tmp_path / "data")
    settings = {"lags": 3, "flush": True, "components": 4, "buffer": 40, "lambdas": 0.15}
    run_experiment(**settings, out="run", report=False)
    online = OnlineDecoder(10, 6, {"hand": 2}, features={"band": 3}, **settings)
    for x, y in sessions[:2]:
        for row, target in zip(x, y, strict=True):
            online.push(row[None], {"hand": target})
        online.end_session()
    swept = saved_models(tmp_path / "run")
    np.testing.assert_allclose(online.coef["hand"], swept.models[swept.find("l1")].coef, rtol=1e-6)


def test_ticks_keep_the_old_model_until_a_background_update_is_done(raw_study, monkeypatch):
    first = read(raw_study / "session01.h5")
    signal, targets = read(raw_study / "session02.h5")
    in_step = decoder()
    background = decoder(background=True)
    for online in (in_step, background):
        feed(online, *first)
        online.end_session()
    background.wait()
    in_step.save("old.npz")
    feed(in_step, signal, targets)

    may_learn = threading.Event()
    learn = Training.learn

    def learn_when_let(*arguments):
        assert may_learn.wait(60)
        learn(*arguments)

    monkeypatch.setattr(Training, "learn", learn_when_let)
    meanwhile = feed(background, signal, targets).left_hand
    assert background.pending_updates == 5
    may_learn.set()
    by_the_old_model = feed(OnlineDecoder.load("old.npz"), signal, {}).left_hand
    np.testing.assert_allclose(meanwhile, by_the_old_model, atol=1e-9)
    background.wait()
    np.testing.assert_allclose(background.coef["left_hand"], in_step.coef["left_hand"], rtol=1e-6)


def test_a_background_update_gives_way_to_the_chunks_that_complete_a_tick(raw_study, monkeypatch):
    claimed = []
    given_way = set()

    def note_claim(right_of_way):
        claimed.append(right_of_way)
        return nullcontext()

    monkeypatch.setattr(RightOfWay, "claimed", note_claim)
    monkeypatch.setattr(RightOfWay, "give_way", lambda right_of_way: given_way.add(right_of_way))
    signal, targets = read(raw_study / "session01.h5")
    online = decoder(background=True)
    feed(online, signal, targets)
    online.wait()
    assert len(given_way) == 1
    assert set(claimed) == given_way

    claimed.clear()
    n_ticks = sum(len(online.push(row[np.newaxis]).times) for row in signal[:100])
    assert 0 < n_ticks < 100
    assert len(claimed) == n_ticks


def test_a_failed_update_costs_no_chunk(raw_study, monkeypatch, caplog):
    online = decoder(background=True)
    monkeypatch.setattr(Training, "learn", lambda *arguments: 1 / 0)
    signal, targets = read(raw_study / "session01.h5")
    np.testing.assert_array_equal(feed(online, signal, targets).times, decoder().push(signal).times)
    with pytest.raises(ZeroDivisionError):
        online.wait()
    assert "An update failed" in caplog.text


def test_a_frozen_model_transforms_its_active_electrodes_alone(raw_study, monkeypatch):
    run_experiment(data=raw_study, **SMALL | RAW, max_electrodes=2, out="run", report=False)
    online = OnlineDecoder.from_run("run", effector="left_hand")
    active = online.active_electrodes["left_hand"]
    widths = set()
    features = RollingMorlet.features

    def noting_the_width(rolling, tick, rows):
        widths.add(rows.shape[1])
        return features(rolling, tick, rows)

    monkeypatch.setattr(RollingMorlet, "features", noting_the_width)
    signal = np.full((300, 6), np.nan)
    signal[:, active] = np.random.default_rng(0).normal(size=(300, 1))
    assert np.isfinite(online.push(signal).predictions["left_hand"]).all()
    assert widths == {len(active)}


def test_a_nan_costs_only_the_ticks_that_it_touches(raw_study):
    signal, targets = read(raw_study / "session01.h5")
    signal = signal.astype(float)
    signal[4000, 2] = np.nan
    times, predictions = feed(decoder(), signal, targets)
    touches_it = (times >= 4000 / RATE) & (times < 4000 / RATE + 1)
    has_a_model = times > 10
    np.testing.assert_array_equal(np.isnan(predictions[has_a_model, 0]), touches_it[has_a_model])


@pytest.mark.parametrize("is_frozen", [False, True])
@pytest.mark.parametrize("gate", [False, True])
def test_no_output_while_all_electrodes_of_its_model_are_flat(raw_study, is_frozen, gate, caplog):
    online = decoder(lam=0.9, gate=gate, max_electrodes=1)
    feed(online, *read(raw_study / "session01.h5"))
    online.end_session()
    if is_frozen:
        online.freeze()
    used = online.active_electrodes["left_hand"]
    assert len(used) < 6

    signal, _ = read(raw_study / "session02.h5")
    signal[1000:2000, used] = 3
    ticks = online.push(signal)
    is_dead = (ticks.times > 1000 / RATE + 1) & (ticks.times < 2000 / RATE)
    is_alive = (ticks.times < 1000 / RATE) | (ticks.times > 2000 / RATE)
    outputs = (ticks.gated or ticks.predictions)["left_hand"]
    assert np.isnan(outputs[is_dead]).all()
    assert np.isfinite(outputs[is_alive]).all()
    assert "Every electrode in use is flat" in caplog.text


@pytest.mark.parametrize(
    ("rows", "targets", "message"),
    [
        (np.zeros((6, 300)), None, r"rows: the shape must be \(n, 6\)"),
        (np.zeros((300, 6)), {"lefthand": np.zeros(3)}, "did you mean 'left_hand'"),
        (np.zeros((300, 6)), np.zeros((300, 3)), "say whose"),
    ],
)
def test_a_bad_push_is_named_and_changes_nothing(rows, targets, message):
    online = decoder()
    with pytest.raises(InputError, match=message):
        online.push(rows, targets)
    assert online.push(np.zeros((RATE, 6))).times.tolist() == [(RATE - 1) / RATE]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buffersize": 3}, "did you mean 'buffer_size'"),
        ({"buffer": 3}, "two names for one setting"),
        ({"lam": 0.0, "lambdas": [0.5]}, "two names for one setting"),
        ({"prune": 7}, "^prune: there are only 6 electrodes"),
        ({"model": "network"}, "^model: these settings give no 'network'"),
    ],
)
def test_a_bad_argument_is_named_as_in_python(options, message):
    with pytest.raises(InputError, match=message):
        decoder(**options)


def test_a_bad_choice_from_a_run_is_named_as_in_python(study):
    run_experiment(**SMALL, out="run", report=False)
    with pytest.raises(InputError, match=r"^lam: for l1, choose one of"):
        OnlineDecoder.from_run("run", "l1")


def test_a_wavelet_setting_on_features_gets_a_notice(caplog):
    OnlineDecoder(10, 4, {"hand": 2}, features={}, window=2)
    assert "window is ignored" in caplog.text


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda ticks: ticks._replace(times=ticks.times + 1),
        lambda ticks: pickle.loads(pickle.dumps(ticks)),
        copy.deepcopy,
    ],
)
def test_a_copy_of_ticks_keeps_the_gates_fields(duplicate):
    x, y = tuned(100, (4,))
    y[::3] = np.nan
    ticks = OnlineDecoder(10, 4, {"hand": 2}, features={}, buffer=40, gate=True).push(x, y)
    other = duplicate(ticks)
    assert other.states == ticks.states
    np.testing.assert_array_equal(other.probabilities, ticks.probabilities)
    np.testing.assert_array_equal(other.gated["hand"], ticks.gated["hand"])


class TestDataFrames:
    x, y = tuned(200, (4,))
    table = pd.DataFrame(x, columns=list("abcd"))
    shuffled = table[list("dcab")]

    @pytest.fixture
    def online(self):
        online = OnlineDecoder(10, 4, {"hand": 2}, features={}, buffer_size=40)
        online.push(self.table, self.y)
        return online

    def test_the_first_names_the_channels_and_later_ones_are_matched(self, online):
        assert online.channels == tuple("abcd")
        by_name = online.push(self.shuffled).predictions["hand"]
        np.testing.assert_array_equal(by_name, online.push(self.x).predictions["hand"])

    def test_an_absent_channel_is_named(self, online):
        with pytest.raises(InputError, match="has no channel d"):
            online.push(self.table.rename(columns={"d": "e"}))

    def test_a_session_takes_the_order_of_the_given_channels(self):
        write_session("s.h5", self.shuffled, 10, {"hand": self.y}, channels=np.array(list("abcd")))
        with h5py.File("s.h5") as file:
            np.testing.assert_array_equal(file["signal"], self.x)

    def test_a_session_takes_its_channels_from_the_columns(self):
        write_session("s.h5", self.shuffled, 10, {"hand": self.y})
        with h5py.File("s.h5") as file:
            assert file["channels"].asstr()[()].tolist() == list("dcab")
