"""Ticks from simulated rows: when electrodes are missing, and when the amplifier is dead."""

from dataclasses import replace

import numpy as np
import pytest

from prewnpls.decoding.live import LiveTicks
from prewnpls.decoding.ticks import TickMaker
from prewnpls.sessions.layout import Layout
from prewnpls.signal.flat import FlatHold
from prewnpls.signal.wavelets import Morlet

MORLET = Morlet(200.0, (20.0, 40.0), time_bins=2)
RAW = Layout.of_signal(MORLET, 3)
APART = Layout.of_signal(replace(MORLET, step=1.5), 3)  # some rows are in no window
FEATURES = Layout((4,), ("electrode",), 10.0)


def bad_ticks(live, rows):
    return [tick.number for tick in live.push(rows) if not tick.good[0]]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("log", [False, True])
def test_offline_a_tick_is_bad_only_if_all_its_electrodes_are_flat(log):
    rows = noise(1000, 3)
    rows[200:, 0] = 0.0
    rows[400:800] = [0.0, 7.0, -3.0]
    maker = TickMaker(Layout.of_signal(replace(MORLET, log=log), 3), True, 3)
    made = maker.make(np.arange(41), rows, 0, np.zeros(3, bool), threads=1)
    assert np.flatnonzero(~made.good).tolist() == list(range(20, 31))
    assert len(made.features) == 30
    assert np.isnan(made.features[-1, ..., 0]).all()


def test_a_tick_is_dead_when_the_electrodes_in_use_are_flat_or_lost():
    rows = noise(600, 3)
    rows[:, 0] = np.nan
    rows[200:, 1] = 5.0
    live = LiveTicks(RAW, True, False)
    live.use(np.array([0, 1]))
    assert bad_ticks(live, rows) == list(range(10, 21))
    assert live.is_dead
    assert live.missing.tolist() == [0, 1]


def test_a_gap_is_no_dead_amplifier():
    rows = noise(600, 3)
    rows[590] = np.nan
    live = LiveTicks(RAW, True, False)
    assert bad_ticks(live, rows) == [20]
    assert not live.is_dead


@pytest.mark.parametrize("value", [0.0, 3.5])
def test_features_that_stop_changing_are_dead_until_they_change_again(value):
    rows = noise(200, 4)
    rows[100:150] = value
    assert bad_ticks(LiveTicks(FEATURES, False, False), rows) == list(range(120, 150))


def test_the_features_in_use_get_more_time_while_others_change():
    rows = noise(200, 4)
    rows[100:, :2] = 1.0
    live = LiveTicks(FEATURES, False, False)
    live.use(np.array([0, 1]))
    assert bad_ticks(live, rows) == list(range(150, 200))


@pytest.mark.parametrize("electrodes", [[0], [0, 1, 2, 3]])
def test_sparse_spike_counts_are_alive(electrodes):
    counts = np.random.default_rng(0).poisson(0.1, (6000, 4)).astype(float)
    counts[3000:3010] = 0
    counts[4000:4100, 0] = 0
    live = LiveTicks(FEATURES, False, False)
    live.use(np.array(electrodes))
    assert bad_ticks(live, counts) == []


def test_stuck_features_are_remembered_in_the_stored_state():
    rows = noise(200, 4)
    rows[100:150] = 0.0
    before = LiveTicks(FEATURES, False, False)
    assert bad_ticks(before, rows[:110]) == []
    after = LiveTicks(FEATURES, False, False)
    after.restore(before.state())
    assert bad_ticks(after, rows[110:]) == list(range(120, 150))


@pytest.mark.parametrize("n_chunks", [1, 37])
def test_a_channel_that_goes_flat_is_held_but_the_amplifiers_reference_is_not(n_chunks):
    rows = noise(400, 3)
    rows[:, 0] = 0.0
    rows[100:300, 1] = 2.0
    referenced = rows - rows.mean(axis=1, keepdims=True)
    hold = FlatHold(3, 100.0, in_use=np.arange(3))
    parts = []
    for part in np.array_split(np.arange(400), n_chunks):
        parts.append(hold.apply(rows[part], referenced[part], np.arange(len(part))))
        state = hold.state()
        hold = FlatHold(3, 100.0, in_use=np.arange(3))
        hold.restore(state)
    expected = referenced.copy()
    expected[125:300, 1] = referenced[124, 1]
    np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize(("layout", "raw"), [(RAW, True), (APART, True), (FEATURES, False)])
def test_it_is_known_beforehand_whether_a_chunk_completes_a_tick(layout, raw):
    live = LiveTicks(layout, raw, single=False)
    sizes = np.random.default_rng(0).integers(12, size=300)
    foreseen = []
    happened = []
    for size in sizes.tolist():
        foreseen.append(live.would_tick(size))
        ticks = list(live.push(noise(size, *live.row_shape)))
        happened.append(len(ticks) > 0)
    assert foreseen == happened
    assert set(happened) == {True, False}


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-4)])
def test_working_ahead_changes_no_tick(single, tolerance):
    layout = Layout.of_signal(Morlet(500.0), 3)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6000, 3))
    rows[1500:1503] = np.nan
    rows[3333, 0] = np.inf
    expected = list(LiveTicks(layout, True, single).push(rows))
    eager = LiveTicks(layout, True, single)
    found = []
    for chunk in np.split(rows, np.sort(rng.integers(6000, size=400))):
        found += eager.push(chunk)
        eager.work_ahead()
    assert len(found) == len(expected) == 111
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.features, theirs.features, rtol=tolerance)
