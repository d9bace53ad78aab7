"""Whole sessions of `prewnpls live`, on simulated signals and in simulated time."""

import re
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import prewnpls
from prewnpls.kernels.right_of_way import RightOfWay
from prewnpls.live.lsl import Description
from prewnpls.live.publisher import Publisher
from prewnpls.sessions.processing import Processing, Processor
from prewnpls.sessions.writer import new_session
from tests.live.fakes import START, TIME_OF_DAY, FakeLsl, Sender
from tests.support import SMALL

RATE = 200
LABELS = ("a", "b", "c", "d")
WAVELETS = {"frequencies": "20,30", "time_bins": 2, "log": True}


def noise(seconds, rate=RATE, seed=0):
    return np.random.default_rng(seed).normal(size=(round(seconds * rate), len(LABELS)))


def calibrate(folder, processing, rate=RATE, n_sessions=3, **settings):
    """A run on noise that has passed these row steps, and whose target follows channel a."""
    for number in range(n_sessions):
        rows = Processor(processing, rate).push(noise(15, seed=number + 1)).rows
        path = folder / "data" / f"s{number}.h5"
        with new_session(path, None, LABELS, None) as writer:
            writer.add_processing(processing)
            writer.add_inputs(rows.shape, float, rate)[...] = rows
            writer.add_empty_target("hand", (len(rows), 1), rate)[...] = np.abs(rows[:, :1])
    settings |= SMALL | WAVELETS | {"order": "name", "report": False}
    prewnpls.run_experiment(data=folder / "data", out=folder / "run", **settings)
    return folder / "run"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    return calibrate(folder, Processing("uV"), save_moments=True)


def amplifier(rows, begins=0.0, rate=RATE, **options):
    description = Description("amp", "EEG", rate, LABELS, ("uV",) * len(LABELS))
    times = begins + np.arange(len(rows)) / rate
    return Sender(description, rows, times, per_chunk=rate // 10, appears=begins, **options)


def task(times, rate=0.0, **options):
    """Each target is the time at which it was set."""
    times = np.array(times, float)
    description = Description("task", "Targets", rate, ("hand_1",))
    return Sender(description, times[:, np.newaxis], times, source_id="task-1", **options)


@pytest.fixture
def live(command, monkeypatch):
    """Runs the command with a fake LSL, and returns all that it printed."""

    def run_live(lsl, run, *flags, fails=False):
        monkeypatch.setattr("prewnpls.runs.live.Lsl", lambda network, monitor: lsl)
        arguments = ("live", "--run", run, "--stream", "amp", "--out", "out", *flags)
        return command.fails(*arguments) if fails else "".join(command(*arguments))

    return run_live


def recorded(name):
    with h5py.File("out/session.h5") as file:
        return file[name][:]


def recorded_target(seconds):
    return recorded("targets/hand")[round(seconds * RATE), 0]


def has_output(lsl, begin, end):
    """For each tick between these times."""
    times, outputs = lsl.published("outputs")
    return np.isfinite(outputs[(begin <= times) & (times < end), 0])


def assert_agrees_with_its_replay(run, penalty="auto"):
    replayed = prewnpls.evaluate(run, "out/session.h5", predictions=True, penalty=penalty)
    found = pd.read_csv("out/predictions.csv")["prediction_1"]
    np.testing.assert_allclose(found, replayed.predictions["prediction_1"], atol=1e-5)


# A dead amplifier


@pytest.mark.parametrize(
    ("processing", "rate"),
    [
        (Processing("uV"), RATE),
        (Processing("uV", average_reference=True), RATE),
        (Processing("uV", notch=50), RATE),
        (Processing("uV", resampled_from=RATE), 100),
        (Processing("uV", average_reference=True, resampled_from=RATE, notch=40), 100),
    ],
)
def test_a_flat_amplifier_gives_nan_and_bad_input(live, tmp_path, processing, rate):
    run = calibrate(tmp_path, processing, rate)
    rows = noise(10)
    rows[3 * RATE : 7 * RATE] = [0.1, -310.7, 0.0, 3e3]
    lsl = FakeLsl(amplifier(rows))
    assert re.search(r"status: bad input;.* dead channels: [abcd]\b", live(lsl, run))
    assert not has_output(lsl, 4.6, 7).any()
    assert lsl.words(4.7, 7) == {"bad input"}
    assert has_output(lsl, 0, 3.9).all()
    assert lsl.words(7.2, 9.9) == {"ok"}
    assert_agrees_with_its_replay(run)


def test_a_reference_does_not_revive_the_flat_electrodes_of_a_pruned_model(live, tmp_path):
    run = calibrate(tmp_path, Processing("uV", average_reference=True), prune=2)
    used = prewnpls.OnlineDecoder.from_run(run, "pruned").active_electrodes["hand"]
    rows = noise(6)
    rows[2 * RATE :, used] = 5.0
    lsl = FakeLsl(amplifier(rows))
    live(lsl, run, "--penalty", "pruned")
    assert not has_output(lsl, 3.4, 6).any()
    assert lsl.words(3.5, 5.9) == {"bad input"}


def test_features_that_stop_changing_give_nan_and_bad_input(live, tmp_path):
    for number in range(3):
        rows = noise(15, 10, seed=number + 1)
        path = tmp_path / "data" / f"s{number}.h5"
        prewnpls.write_session(path, rows, 10, {"hand": rows[:, :1]}, modes=["electrode"])
    prewnpls.run_experiment(**SMALL, order="name", out="run", report=False)
    rows = noise(12, 10)
    rows[30:35] = 0.0
    rows[60:] = 0.0
    lsl = FakeLsl(amplifier(rows, rate=10))
    live(lsl, "run")
    assert lsl.words(0, 7.9) == {"ok"}
    assert lsl.words(8.1, 11.9) == {"bad input"}
    assert not has_output(lsl, 8, 12).any()


def test_nothing_is_learnt_from_a_flat_amplifier(live, run):
    lsl = FakeLsl(amplifier(np.ones((6 * RATE, 4))), task(np.arange(60) / 10))
    assert "nothing was learnt" in live(lsl, run, "--targets", "task", "--fresh")
    assert lsl.words(1.1, 5.9) == {"bad input"}


def test_updates_are_asked_to_pause_from_before_a_tick_until_it_is_out(live, run, monkeypatch):
    events = []
    send = Publisher.send

    @contextmanager
    def noted_claim(right_of_way):
        events.append("claimed")
        yield
        events.append("released")

    def noted_send(*arguments):
        send(*arguments)
        events.append("sent")

    monkeypatch.setattr(RightOfWay, "claimed", noted_claim)
    monkeypatch.setattr(Publisher, "send", noted_send)
    live(FakeLsl(amplifier(noise(3)), task(np.arange(30) / 10)), run, "--targets", "task")
    n_sent = events.count("sent")
    assert n_sent > 0
    assert events == ["claimed", "sent", "released"] * n_sent


# Clipping and the network


def clipped_share(output):
    return float(re.search(r"About ([0-9.]+)% of the features were clipped", output)[1]) / 100


def test_the_share_that_is_clipped_is_shown(live, tmp_path):
    run = calibrate(tmp_path, Processing("uV"), clip=5)
    clean = live(FakeLsl(amplifier(noise(4))), run)
    loud = live(FakeLsl(amplifier(1e3 * noise(4))), run, "--overwrite")
    assert clipped_share(clean) < 0.02
    assert clipped_share(loud) > 0.9
    assert re.search(r"status: ok;.* clipped: (9\d|100)\.\d+% of the features", loud)
    assert_agrees_with_its_replay(run)


@pytest.fixture(scope="module")
def run_with_network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    return calibrate(folder, Processing("uV"), nonlinear=True, save_moments=True)


@pytest.mark.parametrize("penalty", ["network", "mix"])
def test_a_frozen_network_agrees_with_its_replay_and_stops_when_dead(
    live, run_with_network, penalty
):
    rows = noise(5)
    rows[3 * RATE :] = 0.0
    lsl = FakeLsl(amplifier(rows))
    assert "clipped" not in live(lsl, run_with_network, "--penalty", penalty)
    assert lsl.words(1.1, 3.9) == {"ok"}
    assert lsl.words(3.95, 4.9) == {"bad input"}
    assert_agrees_with_its_replay(run_with_network, penalty)


@pytest.mark.parametrize("penalty", ["network", "mix"])
def test_a_network_learns_live(live, run_with_network, penalty):
    rows = noise(6)
    lsl = FakeLsl(amplifier(rows), task(np.arange(70) / 10))
    live(lsl, run_with_network, "--penalty", penalty, "--targets", "task")
    assert lsl.words(1.1, 5.9) == {"ok"}
    before = prewnpls.OnlineDecoder.from_run(run_with_network, penalty).push(rows)
    after = prewnpls.OnlineDecoder.load("out/decoder.npz").push(rows)
    # The task's targets rise to 6, far above the calibration's.
    assert after.predictions["hand"].mean() > before.predictions["hand"].mean()


# Clocks and targets


@pytest.mark.parametrize("rate", [0.0, 10.0])
@pytest.mark.parametrize(
    ("signals_clock", "tasks_clock"),
    [(TIME_OF_DAY, START), (START, TIME_OF_DAY), (TIME_OF_DAY, TIME_OF_DAY), (0, START), (0, 0)],
)
def test_stamps_on_another_clock_are_brought_to_ours(live, run, signals_clock, tasks_clock, rate):
    signal = amplifier(noise(3))
    signal.stamps = signals_clock + signal.times
    targets = task(np.arange(30) / 10, rate)
    targets.stamps = tasks_clock + targets.times
    lsl = FakeLsl(signal, targets)
    assert "LSL's clock" in live(lsl, run, "--targets", "task", "--frozen")
    assert [recorded_target(time) for time in (0.25, 1.55, 2.85)] == [0.2, 1.5, 2.8]
    np.testing.assert_allclose(recorded("lsl_time"), START + signal.times, rtol=0, atol=1e-5)
    assert lsl.words(1.1, 2.9) == {"ok"}


@pytest.mark.parametrize("seconds", [0.7, 3600])
def test_after_a_clock_steps_back_the_status_is_ok_and_targets_fit(live, run, seconds):
    signal = amplifier(noise(5))
    signal.stamps[2 * RATE :] -= seconds
    lsl = FakeLsl(signal, task(np.arange(50) / 10, 10.0))
    output = live(lsl, run, "--targets", "task", "--frozen")
    assert "'amp' jumped" in output
    assert "Drops: none." in output
    assert lsl.words(1.1, 4.9) == {"ok"}
    assert recorded_target(4.05) == 4.0


@pytest.mark.parametrize("seconds", [0.8, 1e4])
def test_one_sample_stamped_far_ahead_does_not_make_the_rest_late(live, run, seconds):
    signal = amplifier(noise(4))
    signal.stamps[2 * RATE - 1] += seconds
    lsl = FakeLsl(signal)
    assert "Drops: none." in live(lsl, run)
    assert lsl.words(1.1, 3.9) == {"ok"}


@pytest.mark.parametrize("rate", [0.0, 10.0])
@pytest.mark.parametrize("seconds", [20, 1e6])
def test_one_target_stamped_far_ahead_does_not_freeze_the_rest(live, run, seconds, rate):
    targets = task(np.arange(30) / 10, rate)
    targets.stamps[10] += seconds
    live(FakeLsl(amplifier(noise(3)), targets), run, "--targets", "task", "--frozen")
    assert [recorded_target(time) for time in (0.95, 1.15, 2.55)] == [0.9, 1.1, 2.5]


def test_a_target_may_be_announced_ahead_of_its_time(live, run):
    targets = task([0.0, 1.0], ends=4)
    targets.stamps[1] += 2
    live(FakeLsl(amplifier(noise(4)), targets), run, "--targets", "task", "--frozen")
    assert [recorded_target(time) for time in (2.9, 3.1)] == [0.0, 1.0]


@pytest.mark.parametrize("vanishes", [False, True])
def test_a_target_is_not_revived_when_its_stream_returns(live, run, vanishes):
    first = task([0.5], ends=2, vanishes=vanishes)
    second = task([11.0], appears=9, ends=12)
    live(FakeLsl(amplifier(noise(12)), first, second), run, "--targets", "task", "--frozen")
    found = [recorded_target(time) for time in (1.9, 8.5, 10.5, 11.5)]
    np.testing.assert_array_equal(found, [0.5, np.nan, np.nan, 11.0])


@pytest.mark.parametrize(
    ("targets", "cause"),
    [
        (task([99.0]), "has sent nothing"),
        (replace(task([0.0], ends=9), rows=np.array([[np.nan]])), "gives no values"),
    ],
)
def test_a_decoder_that_gets_no_targets_says_so_soon(live, run, targets, cause):
    output = live(FakeLsl(amplifier(noise(7)), targets), run, "--targets", "task")
    assert f"No tick has had a target for 5 s, so nothing is learnt: 'task' {cause}" in output
    assert "0 ticks had a target" in output


def test_targets_that_come_too_late_are_pointed_out(live, run):
    targets = task(np.arange(30) / 10)
    targets.stamps -= 2
    output = live(FakeLsl(amplifier(noise(3)), targets), run, "--targets", "task", "--frozen")
    assert "the targets come over 0.5 s after the signal" in output


def test_a_sound_session_has_no_notice(live, run):
    lsl = FakeLsl(amplifier(noise(7)), task(np.arange(80) / 10))
    output = live(lsl, run, "--targets", "task")
    assert "note:" not in output.replace("note: Finishing the updates", "")
    assert "61 ticks had a target" in output


@pytest.mark.parametrize(("penalty", "lam"), [("blend", None), ("l1", 0.15)])
def test_learning_from_saved_moments_ends_with_the_model_of_a_sweep(live, tmp_path, penalty, lam):
    run = calibrate(tmp_path, Processing("uV"), blend=True, save_moments=True, calibration=2)
    longer = calibrate(
        tmp_path / "longer", Processing("uV"), n_sessions=4, blend=True, calibration=3
    )
    rows = noise(15, seed=3)  # the third session of both
    signal = amplifier(rows)
    targets = replace(task(signal.times, RATE), rows=np.abs(rows[:, :1]), per_chunk=20)
    flags = ["--targets", "task", "--penalty", penalty]
    if lam:
        flags += ["--lambda", lam]
    live(FakeLsl(signal, targets), run, *flags)

    learnt = prewnpls.OnlineDecoder.load("out/decoder.npz").coef["hand"]
    before = prewnpls.OnlineDecoder.from_run(run, penalty, lam).coef["hand"]
    expected = prewnpls.OnlineDecoder.from_run(longer, penalty, lam).coef["hand"]
    np.testing.assert_allclose(learnt, expected, atol=1e-8)
    assert not np.allclose(learnt, before)


def test_a_decoder_that_is_held_up_is_late_until_it_has_caught_up(live, run):
    lsl = FakeLsl(amplifier(noise(8)), stall=(2.0, 3.0))
    assert "behind the input" in live(lsl, run)
    assert "late" in lsl.words(5, 5.2)
    assert lsl.words(5.2, 7.9) == {"ok"}
    assert has_output(lsl, 0, 7.999).sum() == 71


# Namesakes


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (("x", "y"), "give one of: x, y"),
        (("x", "x"), "do not tell them apart"),
        (("", ""), "do not tell them apart"),
    ],
)
def test_two_streams_of_one_name_are_refused(live, run, ids, message):
    lsl = FakeLsl(*(amplifier(noise(2), source_id=source_id) for source_id in ids))
    assert message in live(lsl, run, fails=True)


def test_a_stream_that_has_just_gone_is_no_rival(live, run):
    lsl = FakeLsl(amplifier(noise(2), ends=-1.0), amplifier(noise(2)))
    assert "Decoded 2.0 s" in live(lsl, run)


def test_a_namesake_that_appears_later_is_pointed_out(live, run):
    lsl = FakeLsl(amplifier(noise(4)), amplifier(noise(4, seed=1), begins=1.0))
    assert "the first one stays in use" in live(lsl, run)
    np.testing.assert_array_equal(recorded("signal"), noise(4))


@pytest.mark.parametrize(
    ("ids", "seconds", "notice"),
    [
        (("x", "x"), 5, "'amp' is back"),
        (("x", "y"), 2, "has another source id"),
        (("", ""), 5, "check that it is the same device"),
    ],
)
def test_only_the_same_source_may_come_back(live, run, ids, seconds, notice):
    first = amplifier(noise(2), source_id=ids[0])
    second = amplifier(noise(2), begins=3.0, source_id=ids[1])
    assert notice in live(FakeLsl(first, second), run, "--wait", 2)
    assert len(recorded("signal")) == seconds * RATE


def test_a_stream_that_is_seen_but_unusable_is_not_called_absent(live, run):
    sender = amplifier(noise(1), ends=99, trouble="does not answer LSL's time probes (UDP)")
    error = live(FakeLsl(sender), run, fails=True)
    assert "'amp' is seen on rig, but does not answer LSL's time probes" in error


# Files


def test_an_earlier_recording_is_refused_or_set_aside(live, run):
    live(FakeLsl(amplifier(noise(2))), run)
    earlier = Path("out/session.h5").read_bytes()
    assert "--overwrite" in live(FakeLsl(amplifier(noise(3))), run, fails=True)
    live(FakeLsl(amplifier(noise(3))), run, "--overwrite")
    assert len(recorded("signal")) == 3 * RATE
    assert earlier in [path.read_bytes() for path in Path("out").glob("session*")]
