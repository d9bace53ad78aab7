"""Real processes and real LSL on simulated sessions, in a network namespace with only loopback."""

import itertools
import json
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import prewnpls
from prewnpls.live.lsl_config import THIS_MACHINE_ONLY
from prewnpls.sessions.simulate import Simulation, simulate
from tests.support import RAW, SMALL, SMALL_FLAGS

RATE = 235
N_SAMPLES = 7050
COLUMNS = [0, 1, 2, 3, 4, 5]
LONGEST_WAIT = 240  # seconds, on a very busy machine


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    study = Simulation(
        sessions=4, minutes=0.5, electrodes=6, tuned=2, rate=RATE, tuning=2, activation=1
    )
    simulate(study, folder / "data")
    return folder


@pytest.fixture(scope="module")
def run(folder):
    """It has a gate, and was calibrated on all but the last session."""
    prewnpls.run_experiment(
        data=folder / "data",
        out=folder / "run",
        calibration=3,
        gate=True,
        blend=True,
        prune=3,
        recentre=20,
        save_moments=True,
        report=False,
        **SMALL | RAW,
    )
    return folder / "run"


@pytest.fixture(scope="module")
def session(folder):
    return folder / "data/session04.h5"


def finished(process, status=0):
    output = process.communicate(timeout=LONGEST_WAIT)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


def live(namespace, *flags):
    return namespace.start("prewnpls", "live", "--stream", "amp", "--out", "out", *flags)


def stream(namespace, session, speed=15):
    return namespace.start("prewnpls", "stream", session, "--name", "amp", "--speed", speed)


def signal_of(session):
    with h5py.File(session) as file:
        return file["signal"][:]


def send(namespace, rows, *parts, **habits):
    """`parts` are the samples and the columns of each outlet in turn."""
    script = {
        "rate": RATE,
        "speed": 15,
        "labels": [f"ch{column + 1}" for column in COLUMNS],
        "parts": [{"samples": samples.tolist(), "columns": columns} for samples, columns in parts],
    }
    np.savez("script", rows=rows, script=json.dumps(script | habits))
    namespace.start("tests.live.rig", "send", "script.npz")


def listening(namespace):
    listener = namespace.start("tests.live.rig", "listen", "heard.json")
    assert listener.stdout.readline() == "listening\n"
    return listener


def heard(listener):
    """Each of the decoder's streams, as a table by time stamp."""
    finished(listener)
    found = json.loads(Path("heard.json").read_text())
    return {
        name: pd.DataFrame(each["rows"], each["stamps"], each["labels"])
        for name, each in found.items()
    }


def evaluated(command, run, session, *flags):
    command(
        "evaluate", run, "--data", session, "--predictions", "--out", "again", "--overwrite", *flags
    )
    return pd.read_csv("again/predictions.csv").drop(columns="session")


def assert_written(expected, without=()):
    found = pd.read_csv("out/predictions.csv").drop(columns=["session", *without])
    assert found["prediction_1"].notna().mean() > 0.5
    expected = expected.drop(columns=list(without))
    pd.testing.assert_frame_equal(found, expected, check_exact=False, rtol=0, atol=1e-5)


def assert_published(streams, expected):
    """The streams of outputs and states say what the predictions of the right hand do."""
    hand = expected[expected["effector"] == "right_hand"]
    outputs = streams["outputs"].dropna()
    states = streams["states"].dropna()
    commands = outputs.filter(like="right_hand")
    np.testing.assert_allclose(commands, hand.filter(like="gated"), atol=1e-5)
    np.testing.assert_allclose(states.iloc[:, 1:], hand[states.columns[1:]], atol=1e-5)
    likeliest = states.columns[1 + states["state"].astype(int)]
    assert list(likeliest) == list("probability_" + hand["decoded_state"])
    last_samples = np.round(hand["time"] * RATE).astype(int)
    np.testing.assert_array_equal(outputs.index, recorded("lsl_time")[last_samples])


def recorded(name="signal"):
    with h5py.File("out/session.h5", locking=False) as file:
        return file[name][:]


def until_recorded(n_rows):
    deadline = time.monotonic() + LONGEST_WAIT
    while not (Path("out/session.h5").exists() and len(recorded()) >= n_rows):
        assert time.monotonic() < deadline, "the recording does not grow"
        time.sleep(0.05)


def test_a_played_session_gives_the_predictions_of_evaluate_and_publishes_them(
    namespace, run, session, command
):
    decoder = live(namespace, "--run", run, "--targets", "amp-targets", "--frozen")
    listener = listening(namespace)
    player = stream(namespace, session)
    assert "Drops: none" in finished(decoder)
    finished(player)

    expected = evaluated(command, run, session, "--penalty", "auto")
    assert_written(expected)
    assert_written(evaluated(command, run, "out/session.h5", "--penalty", "auto"))
    files = sorted(path.name for path in Path("out").iterdir())
    assert files == [".lock", "predictions.csv", "session.h5"]

    streams = heard(listener)
    assert_published(streams, expected)
    assert streams["outputs"].iloc[-1].isna().all()
    words = [word for word, _ in itertools.groupby(streams["status"]["status"])]
    assert "ok" in words
    assert words[-2:] == ["no input", "ended"]


@pytest.mark.slow
def test_lost_samples_are_gaps_and_a_stream_may_return_with_its_channels_in_another_order(
    namespace, run, session, command
):
    rows = signal_of(session)
    first = np.setdiff1d(np.arange(3000), [700, *range(1500, 1540)])
    second = np.arange(3600, 7000)
    decoder = live(namespace, "--run", run, "--wait", 5, "--penalty", "blend")
    listener = listening(namespace)
    send(namespace, rows, (first, [5, 4, 3, 2, 1, 0]), (second, [1, 0, 2, 3, 5, 4]))
    assert "641 samples in 3 gaps" in finished(decoder)

    expected = np.full((7000, 6), np.nan)
    expected[first] = rows[first]
    expected[second] = rows[second]
    np.testing.assert_array_equal(recorded(), expected)

    table = evaluated(command, run, "out/session.h5", "--penalty", "blend")
    assert_written(table)
    assert table.loc[table["time"].between(701 / RATE, 699 / RATE + 1), "gated_1"].isna().all()

    streams = heard(listener)
    assert {"ok", "bad input", "no input"} <= set(streams["status"]["status"])
    assert len(streams["outputs"].dropna()) == table["prediction_1"].notna().sum() / 2


def test_a_sender_may_have_a_session_id_a_scaling_factor_and_the_time_of_day(namespace, run):
    configuration = THIS_MACHINE_ONLY.replace("[lab]\n", "[lab]\nSessionID = room2\n")
    Path("lsl_api.cfg").write_text(configuration)
    counts = np.random.default_rng(0).integers(-1000, 1000, (470, 6), np.int16)
    send(namespace, counts, (np.arange(470), COLUMNS), scaling_factor=0.25, time_of_day=True)
    assert "are the time of day" in finished(live(namespace, "--run", run))
    np.testing.assert_array_equal(recorded(), counts / 4)
    assert np.abs(recorded("lsl_time") - time.monotonic()).max() < 2 * LONGEST_WAIT


def test_a_pruned_model_needs_only_its_own_electrodes(namespace, run, session, command):
    choice = ("--penalty", "pruned", "--effector", "left_hand", "--no-gate")
    online = prewnpls.OnlineDecoder.from_run(run, "pruned", effector="left_hand", gate=False)
    used = online.active_electrodes["left_hand"].tolist()
    send(namespace, signal_of(session), (np.arange(N_SAMPLES), used))
    finished(live(namespace, "--run", run, *choice))
    assert np.isnan(recorded()).all(axis=0).sum() == 3
    targets = ("target_1", "target_2", "target_3")
    assert_written(evaluated(command, run, session, *choice), without=targets)
    assert_written(evaluated(command, run, "out/session.h5", *choice))


def test_ctrl_c_loses_nothing(namespace, run, session, command):
    decoder = live(namespace, "--run", run)
    stream(namespace, session, speed=2)
    until_recorded(1000)
    decoder.send_signal(signal.SIGINT)
    output = finished(decoder)
    rows = recorded()
    assert 1000 <= len(rows) < N_SAMPLES
    assert f"Decoded {len(rows) / RATE:.1f} s" in output
    np.testing.assert_array_equal(rows, signal_of(session)[: len(rows)])
    assert_written(evaluated(command, run, "out/session.h5", "--penalty", "auto"))


def test_the_recording_outlives_a_kill(namespace, run, session, command):
    decoder = live(namespace, "--run", run)
    stream(namespace, session, speed=2)
    until_recorded(1500)
    decoder.send_signal(signal.SIGKILL)
    finished(decoder, -signal.SIGKILL)
    rows = recorded()
    assert 1500 <= len(rows) < N_SAMPLES
    np.testing.assert_array_equal(rows, signal_of(session)[: len(rows)])

    expected = evaluated(command, run, "out/session.h5", "--penalty", "auto")
    both = pd.read_csv("out/predictions.csv").merge(expected, on=["effector", "time"], how="left")
    assert len(both) > 20
    np.testing.assert_allclose(both["gated_1_x"], both["gated_1_y"], atol=1e-5)


@pytest.mark.slow
def test_a_decoder_that_is_held_up_says_so_and_skips_nothing(namespace, run, session):
    # In real time, so that the stream outlasts the test however busy the machine is.
    decoder = live(namespace, "--run", run)
    stream(namespace, session, speed=1)
    until_recorded(RATE)
    decoder.send_signal(signal.SIGSTOP)
    n_before = len(recorded())
    time.sleep(1.0)
    decoder.send_signal(signal.SIGCONT)
    until_recorded(min(n_before + 3 * RATE, N_SAMPLES))
    decoder.send_signal(signal.SIGINT)
    assert "behind the input" in finished(decoder)
    rows = recorded()
    np.testing.assert_array_equal(rows, signal_of(session)[: len(rows)])


def test_learning_from_nothing_ends_with_a_sweeps_model_which_the_next_session_can_use(
    namespace, study, command
):
    Path("new.yaml").write_text("components: 4\nbuffer: 40\nlambdas: 0,0.15,0.5\nlags: 2\n")
    stream(namespace, study / "s1.h5")
    finished(live(namespace, "--targets", "amp-targets", "--config", "new.yaml"))
    Path("out").rename("first")
    Path("first/session.h5").rename("first/a.h5")
    later = (study / "s2.h5").rename("first/b.h5")
    command("sweep", *SMALL_FLAGS, "--lags", 2, "--data", "first", "--order", "name")

    stream(namespace, later)
    finished(live(namespace, "--run", "first/decoder.npz", "--targets", "amp-targets", "--frozen"))
    assert_written(evaluated(command, "results", later, "--penalty", "auto"))


@pytest.mark.slow
def test_a_stream_passes_the_row_steps_of_the_calibration(namespace, session, command):
    for number, path in enumerate(sorted(session.parent.glob("*.h5"))):
        rows = signal_of(path)
        np.savez(f"day{number}.npz", signal=rows, hand=np.abs(rows[:, :1]))
    names = ("--signal", "signal", "--rate", RATE, "--target", "hand")
    command("import", *sorted(Path().glob("day*.npz")), *names, "--car", "--resample", 100)
    command("sweep", *SMALL_FLAGS, "--frequencies", "20,30", "--time-bins", 2, "--order", "name")

    stream(namespace, session)
    finished(live(namespace, "--run", "results", "--by-order"))
    imported = evaluated(command, "results", "data/day3.h5", "--penalty", "auto")
    assert_written(imported, without=("target_1",))
    assert_written(evaluated(command, "results", "out/session.h5", "--penalty", "auto"))
