"""The command line on real recordings, against a plain implementation's results."""

import pandas as pd
import pytest

from tests.support import ROOT, recording

MODEL = ["effector", "penalty", "lambda"]


def expected_rows(table, dataset):
    rows = pd.read_csv(recording(table))
    return rows[rows["dataset"] == dataset]


def swept_at(expected, command, dataset, flags):
    """The summary's rows for the `expected` models. Each penalty gets a folder of its name."""
    summaries = []
    for penalty, rows in expected.query("penalty != 'none'").groupby("penalty"):
        lambdas = ",".join(map(str, rows["lambda"]))
        grid = f"--penalty {penalty} --lambdas {lambdas} --out {penalty} --no-report"
        command("sweep", "--data", recording(dataset), *flags.split(), *grid.split())
        summaries.append(pd.read_csv(f"{penalty}/summary.csv"))
    return pd.concat(summaries).drop_duplicates(MODEL)


def swept_by_its_experiment(command, dataset, flags):
    """Into results/, on the default L1 grid."""
    config = ROOT / f"experiments/{dataset}.yaml"
    flags += " --penalty l1 --components 20 --no-baselines --no-report"
    command("sweep", "--config", config, "--data", recording(dataset), *flags.split())


def assert_close(found, expected, keys, tolerances):
    """Each column in `tolerances` agrees to within its tolerance, in every expected row."""
    matched = expected[keys].merge(found, "left", keys)
    for column, tolerance in tolerances.items():
        wanted = pytest.approx(expected[column].tolist(), abs=tolerance, rel=0)
        assert matched[column].tolist() == wanted, column


def assert_all_columns_close(found, expected, keys):
    shared = expected.columns.intersection(found.columns).difference(keys)
    assert_close(found, expected, keys, dict.fromkeys(shared, 1e-4))


@pytest.mark.parametrize(
    ("dataset", "flags"),
    [
        ("ecog-fingers", "--calibration 3 --lags 5 --components 20"),
        pytest.param(
            "spikes-wrist", "--calibration 4 --lags 5 --components 40", marks=pytest.mark.slow
        ),
    ],
)
def test_feature_recordings(command, dataset, flags):
    expected = expected_rows("expected.csv", dataset)
    assert len(expected) == 11
    found = swept_at(expected, command, dataset, flags)
    tolerances = {"components": 0, "active_electrodes": 0, "sparse_idx": 1e-6, "dotp_median": 1e-4}
    assert_close(found, expected, MODEL, tolerances)


@pytest.mark.slow
def test_planted_tuning_in_raw_ecog(command):
    expected = expected_rows("expected.csv", "ecog-planted")
    assert len(expected) == 6
    found = swept_at(expected, command, "ecog-planted", "--calibration 4 --components 30")
    assert_close(found, expected, MODEL, {"active_electrodes": 6, "dotp_median": 0.03})

    kept = pd.read_csv("l1/electrodes.csv").query("penalty == 'l1' and `lambda` == 0.4 and active")
    planted = {
        "left_hand": (37, 43, 45, 48, 53, 55, 57, 58),
        "right_hand": (8, 12, 16, 18, 22, 26, 28, 30),
    }
    for effector, numbers in planted.items():
        names = kept.loc[kept["effector"] == effector, "electrode"]
        assert {f"ch{number}" for number in numbers} <= set(names)


@pytest.mark.parametrize(
    ("dataset", "flags"),
    [
        ("ecog-fingers", "--prune 4,8,16"),
        ("spikes-cursor", "--prune 8,24,48"),
        ("spikes-wrist", "--prune 8,24,48 --buffer 600 --recentre 60"),
    ],
)
def test_the_blend_pruning_and_recentring(command, dataset, flags):
    expected = expected_rows("expected-more.csv", dataset)
    assert len(expected) == 5
    swept_by_its_experiment(command, dataset, flags)
    assert_all_columns_close(pd.read_csv("results/summary.csv"), expected, ["penalty", "lambda"])


def test_the_gate(command):
    expected = pd.read_csv(recording("expected-states.csv"))
    swept_by_its_experiment(command, "emg-myo", "--gate --lambdas 0.2")
    found = pd.read_csv("results/states-summary.csv")
    assert_all_columns_close(found, expected, ["penalty", "lambda", "gating"])


def test_one_electrode_of_the_glove_keeps_the_dotp_but_not_its_gain(command):
    """The hand is mostly near one posture, so a constant has most of the DotP."""
    flags = "--calibration 4 --lags 10 --buffer 300 --components 20 --lambdas 0.1,0.4 --prune all"
    command("sweep", "--data", recording("emg-glove"), *flags.split(), "--no-report")
    summary = pd.read_csv("results/summary.csv")
    blend = summary.set_index("penalty").loc["blend"]
    pruned = summary.query("penalty == 'pruned'").set_index("lambda")
    assert blend["above_chance"]
    assert pruned["dotp_median"][1] > 0.95 * blend["dotp_median"]
    assert pruned.query("fewest").index.item() >= 3
