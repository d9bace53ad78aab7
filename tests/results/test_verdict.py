"""What the terminal and the report claim, and what they must not."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from prewnpls import evaluate, run_experiment
from prewnpls.results import verdict
from prewnpls.results.comparison import Paired
from tests.support import SMALL, SMALL_FLAGS, feature_study

pytestmark = pytest.mark.usefixtures("no_figures")

WITH_REPORT = [flag for flag in SMALL_FLAGS if flag != "--no-report"]
AN_ELECTRODE = re.compile(r"\bch\d")


def noise(number, x, y):
    return np.random.default_rng(100 + number).normal(size=x.shape), y


def main_row(summary):
    return summary.set_index("penalty").loc["blend"]


@pytest.mark.parametrize("metric", ["dotp", "correlation", "r2"])
def test_on_noise_the_first_words_say_so_and_no_electrode_is_named(metric, command, report_text):
    feature_study(Path("data"), edit=noise)
    shown = command("sweep", *WITH_REPORT, "--prune", "all", "--metric", metric).out
    assert shown.strip().startswith("hand: The decoder is not above chance")
    assert "? hand. The decoder is not above chance" in report_text()
    assert not AN_ELECTRODE.search(shown + report_text())
    summary = pd.read_csv("results/summary.csv")
    assert not main_row(summary)["above_chance"]
    assert not summary["fewest"].any()


def test_one_held_out_session_is_enough_for_the_test(study):
    results = run_experiment(**SMALL, prune="all", calibration=3, out="run", report=False)
    assert main_row(results.summary)["n_sessions"] == 1
    assert main_row(results.summary)["above_chance"]
    columns = ["above_chance", "fewest", "p_chance_dotp", "p_chance_correlation"]
    pd.testing.assert_frame_equal(evaluate("run").summary[columns], results.summary[columns])


def test_dotp_must_also_beat_a_constant(command):
    """After the calibration the target leans one way, and the decoder does not follow that."""

    def leaning(number, x, y):
        offset = 0.2 if number < 2 else 2.0
        return x, y + offset

    feature_study(Path("data"), edit=leaning)
    shown = command("sweep", *SMALL_FLAGS, "--blend", "--calibration", 2).out
    blend = main_row(pd.read_csv("results/summary.csv"))
    assert blend["p_chance_dotp"] < 0.05
    assert blend["dotp_median"] < blend["dotp_chance_mean"]
    assert not blend["above_chance"]
    assert "does not reliably beat always giving the same answer" in shown
    assert "see --metric correlation" in shown


def spread_over_electrodes(number, x, y):
    """Four electrodes each tell a part of a target that mostly points one way."""
    x = np.random.default_rng(number).normal(size=x.shape)
    return x, x[:, 0, :4].reshape(-1, 2, 2).sum(axis=-1) + 3.8


def test_the_fewest_keep_the_gain_over_chance_and_the_correlation(report_text):
    feature_study(Path("data"), edit=spread_over_electrodes)
    results = run_experiment(**SMALL, prune="all", out="results")
    pruned = results.summary.query("penalty == 'pruned'").set_index("lambda")
    blend = main_row(results.summary)
    assert pruned["dotp_median"][1] > 0.95 * blend["dotp_median"]  # which would be too easy
    assert results.summary.query("fewest")["lambda"].tolist() == [4]
    names = ", ".join(results.ranking["electrode"][:4])
    assert "4 of 6 electrodes are enough" in report_text()
    assert f"first: {names}. The held-out sessions picked this number" in report_text()


@pytest.mark.parametrize("metric", ["correlation", "r2"])
def test_a_report_for_another_metric_is_that_of_a_sweep_for_it(metric, command, report_text):
    feature_study(Path("data"), 9)
    settings = SMALL | {"prune": "all", "calibration": 2}
    run_experiment(**settings, out="by-dotp", report=False)
    summary = run_experiment(**settings, metric=metric, out="direct").summary
    command("report", "by-dotp", "--metric", metric)
    found, expected = [report_text(run).split("Settings")[0] for run in ("by-dotp", "direct")]
    assert found == expected
    assert f"p = {main_row(summary)['p_value']:.2g})" in found


@pytest.mark.parametrize("metric", ["dotp", "correlation", "r2"])
@pytest.mark.parametrize("version", ["version1", "version2"])
def test_a_released_run_is_not_said_to_be_above_chance(version, metric, command, report_text):
    shutil.copytree(Path(__file__).parent / version, "results")
    command("report", "--metric", metric)
    text = report_text()
    assert "Not tested against chance" in text or "a release that had no R²" in text
    assert "than chance" not in text
    assert "above chance" not in text
    assert not AN_ELECTRODE.search(text)


def test_an_output_that_cannot_be_decoded_is_named(command, report_text):
    def with_dead_finger(number, x, y):
        unrelated = np.random.default_rng(50 + number).normal(size=len(y)) + 0 * y[:, 0]
        columns = {"thumb": y[:, 0], "index": y[:, 1], "ring": unrelated, "little": 0 * y[:, 0]}
        return x, pd.DataFrame(columns)

    feature_study(Path("data"), edit=with_dead_finger)
    shown = command("sweep", *WITH_REPORT).out
    for text in (shown, report_text()):
        assert "1 of the 4 outputs, each tested by itself, could not be shown" in text
        assert "above chance: ring (" in text
        assert "cannot be scored, in little." in text


def test_outputs_are_scored_over_all_ticks_together(study):
    run_experiment(**SMALL, calibration=2, out="run", report=False)
    results = evaluate("run", predictions=True, penalty="l1", lam=0.15)
    ticks = results.predictions.dropna()
    rows = results.outputs.query("penalty == 'l1' and `lambda` == 0.15").set_index("output")
    for output in (1, 2):
        target = ticks[f"target_{output}"]
        prediction = ticks[f"prediction_{output}"]
        r2 = 1 - ((target - prediction) ** 2).mean() / target.var(ddof=0)
        found = rows.loc[output, ["n_ticks", "correlation", "r2"]].tolist()
        assert found == pytest.approx([len(ticks), target.corr(prediction), r2])


def test_an_interval_around_zero_is_never_called_a_difference():
    differences = np.array([-9, -8, -7, -6, -5, -4.5, -4, -3.5, 1, 2, 3]) / 300
    paired = Paired.of(differences)
    assert paired.p_value < 0.05
    assert paired.low < 0 < paired.high
    assert verdict.paired_text(paired, "the blend", "REW-NPLS") == (
        "The blend loses to REW-NPLS in 8 of 11 sessions; the typical difference is -0.015. "
        "That is borderline, so neither can be called better."
    )


def test_correlation_leads_where_dotp_is_blind(command, report_text):
    feature_study(Path("data"), edit=lambda number, x, y: (x, y[:, 0] + 10))
    assert "DotP cannot tell" in command("sweep", *WITH_REPORT).out
    assert "so correlation leads" in report_text()
    assert "has a median correlation of" in report_text()
    assert pd.read_csv("results/summary.csv")["above_chance"].all()


@pytest.mark.parametrize(("buffer", "at_most"), [("80", ""), ("40,80", "up to ")])
def test_the_share_in_unfilled_buffers_is_given(buffer, at_most, report_text):
    feature_study(Path("data"), n=159, edit=lambda number, x, y: (x, np.nan_to_num(y)))
    results = run_experiment(**SMALL | {"buffer": buffer}, calibration=2, out="results")
    assert any(f"): {at_most}50% for hand (158 of 318)." in text for text in results.notices)
    assert "50% of the calibration was not learnt from" in report_text()


def test_a_gate_on_noise_is_not_above_chance(command, report_text):
    feature_study(Path("data"), edit=noise)
    shown = command("sweep", *WITH_REPORT, "--gate").out
    assert "States: The gate is not above chance." in shown
    assert "States. The gate is not above chance." in report_text()
    assert "should be still" not in report_text()


def test_a_gate_that_finds_rest_is_above_chance():
    def marked_rest(number, x, y):
        is_resting = np.random.default_rng(number).random(13).repeat(10) < 0.4
        x[is_resting, :, 5] += 6
        return x, np.where(is_resting[:, None], np.nan, np.nan_to_num(y))

    feature_study(Path("data"), edit=marked_rest)
    assert run_experiment(**SMALL, gate=True).states_summary["above_chance"].all()


def test_a_baselines_better_gate_is_in_the_answer(study, command, report_text):
    command("sweep", *SMALL_FLAGS, "--gate", "--baselines")
    table = pd.read_csv("results/states-summary.csv")
    table.loc[table["penalty"] == "ridge", ["accuracy_median", "f_score_median"]] = 0.99, 0.98
    table.to_csv("results/states-summary.csv", index=False)
    command("report")
    assert "Another model's gate scores higher than that of the automatic model" in report_text()
    assert "right 99% of the time, F-score 0.98" in report_text()


def test_a_session_at_chance_is_named(report_text):
    def reversed_on_one_day(number, x, y):
        sign = -1 if number == 3 else 1
        return x, sign * y

    feature_study(Path("data"), 6, edit=reversed_on_one_day)
    run_experiment(**SMALL, calibration=2, out="results")
    assert "In 1 of 4 sessions, the DotP is no higher than chance: s4." in report_text()


def test_sessions_out_of_the_order_of_time_are_said_to_be(study, report_text):
    run_experiment(**SMALL, out="in-order")
    for path in study.glob("*.h5"):
        with h5py.File(path, "a") as file:
            file.attrs["out_of_time_order"] = 1
    run_experiment(**SMALL, out="by-repetition")
    assert "order of time" not in report_text("in-order")
    assert "? The sessions are not in the order of time." in report_text("by-repetition")


def test_numbers_of_electrodes_that_were_not_tried_are_not_ruled_out(command):
    feature_study(Path("data"), edit=spread_over_electrodes)
    shown = command("sweep", *SMALL_FLAGS, "--prune", "1,6").out
    assert "Of the numbers tried, it takes all 6 electrodes" in shown
