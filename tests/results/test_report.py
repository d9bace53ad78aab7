"""The page and its figures."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prewnpls import evaluate, run_experiment
from prewnpls.results import wording
from prewnpls.results.figures import courses, electrodes, scores
from prewnpls.results.saved_run import SavedRun
from prewnpls.results.view import views
from tests.support import RAW, SMALL, SMALL_FLAGS, feature_study, tuned


def view_of(edit=None, **settings):
    feature_study(Path("data"), edit=edit)
    run_experiment(**SMALL, **settings, out="run", report=False)
    return next(views(SavedRun.open(Path("run")), None))


def texts_in(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


@pytest.fixture(scope="module")
def simulated(raw_study, tmp_path_factory):
    """The results of a run with its report."""
    folder = tmp_path_factory.mktemp("simulated")
    settings = SMALL | RAW | {"effector": "left_hand", "baselines": True}
    return run_experiment(data=raw_study, **settings, out=folder)


def test_the_page_leads_with_the_answer(simulated):
    page = (simulated.folder / "report.html").read_text("utf-8")
    auto = simulated.summary.set_index("penalty").loc["auto"]
    head = page[page.index("<body>") : page.index("<img")]
    assert head.index("SIMULATED DATA") < head.index("chance")
    assert f"median DotP of {auto['dotp_median']:.3f}" in head
    assert f"uses {auto['active_electrodes']} of 6 electrodes" in head
    assert "need at least 6 held-out sessions" in page


def test_the_page_needs_no_other_file(simulated):
    page = (simulated.folder / "report.html").read_text("utf-8")
    assert re.findall(r'(?:src|href)="([a-z]+)', page) == ["data"] * 8


def test_each_figure_is_a_png_and_an_svg(simulated):
    suffixes = sorted(path.suffix for path in (simulated.folder / "figures").iterdir())
    assert suffixes == [".png"] * 8 + [".svg"] * 8


def test_the_report_can_be_written_again_the_same(simulated, command):
    page = Path(shutil.copytree(simulated.folder, "run")) / "report.html"
    expected = page.read_bytes()
    page.unlink()
    command("report", "run")
    assert page.read_bytes() == expected


def test_names_stay_text_everywhere(command):
    effector = "[bold]<b>$x^$"
    channels = ["=1+1", "$\\frac$", "<script>", "@a", "NA", "電極"]

    def renamed(number, x, y):
        return x, {effector: y}

    feature_study(Path("data"), edit=renamed, channels=channels, positions=np.eye(6, 3))
    Path("data/s4.h5").rename("data/-cmd.h5")
    assert effector in command("sweep", *SMALL_FLAGS[:-1]).out
    page = Path("results/report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "[bold]&lt;b&gt;$x^$" in page
    assert "SIMULATED" not in page
    assert "$\\frac$" in next(Path("results/figures").glob("*survival.svg")).read_text("utf-8")
    assert {"'=1+1", "'@a", "NA"} <= cells("results/electrodes.csv", "electrode")
    assert "'-cmd" in cells("results/sessions.csv", "session")


def cells(path, column):
    with Path(path).open(encoding="utf-8") as file:
        return {row[column] for row in csv.DictReader(file)}


def test_names_that_look_like_missing_values_or_numbers_stay_text(no_figures):
    channels = ["NA", "nan", "1", *"abc"]
    feature_study(Path("data"), edit=lambda number, x, y: (x, {"NA": y}), channels=channels)
    Path("data/s4.h5").rename("data/null.h5")
    Path("data/s3.h5").rename("data/007.h5")
    run_experiment(**SMALL, subjects={"NA": "data"}, out="run")
    assert Path("run/report.html").exists()
    table = evaluate("run", predictions=True).predictions
    assert set(table["effector"]) == set(table["subject"]) == {"NA"}
    assert set(table["session"]) == {"007", "null"}


def test_chance_is_on_the_axis_however_far_below():
    view = view_of()
    assert view.summary["score_median"].min() > view.chance + 0.5
    for draw in (scores.dotp_by_electrodes, courses.dotp_by_day):
        low, high = draw(view).figure.axes[0].get_ylim()
        assert low < view.chance < high


def test_no_score_lies_on_the_edge_of_the_figure_of_lambdas():
    view = view_of()
    axes = scores.dotp_by_lambda(view).figure.axes[0]
    low, high = axes.get_ylim()
    assert low < view.chance
    assert high - axes.dataLim.y1 > 0.03 * (high - low)


def test_a_figure_of_some_outputs_says_so():
    view = view_of(lambda number, x, y: tuned(130, (3, 6), n_outputs=7, seed=number))
    figure, caption = courses.prediction(view)
    assert figure.axes[0].get_title() == "The first 5 of 7 outputs"
    assert "first 5 of the 7 outputs" in caption


@pytest.mark.parametrize("is_noise", [False, True])
def test_figures_name_electrodes_only_above_chance(is_noise):
    def inputs(number, x, y):
        noise = np.random.default_rng(100 + number).normal(size=x.shape)
        chosen = noise if is_noise else x
        return chosen, y

    view = view_of(inputs)
    for draw in (electrodes.electrode_map, electrodes.survival):
        figure, caption = draw(view)
        assert ("ch1" in texts_in(figure)) != is_noise
        assert ("may be noise" in caption) == is_noise


def test_rows_that_look_the_same_fold():
    columns = {"lambda": [1, 2, 3], "score": [0.5, 0.5001, 0.6]}
    table = pd.DataFrame(columns).assign(penalty="l1", source_penalty="l1")
    assert [name for name, _ in wording.folded(table, ["score"])] == ["L1 1..2", "L1 3"]


def test_zero_has_no_minus_sign():
    assert wording.number(-1e-5, ".2f") == "0.00"
    assert wording.number(-1e-5, "+.3f") == "+0.000"


def test_of_very_many_pruned_models_only_some_are_listed(no_figures):
    def wide(number, x, y):
        x = np.random.default_rng(number).normal(size=(len(x), 1, 260))
        return x, x[:, 0, :13].sum(axis=-1)

    feature_study(Path("data"), n=400, edit=wide)
    results = run_experiment(components=4, buffer=400, lambdas="0.05", prune="all", out="run")
    listed = results.electrodes.query("penalty == 'pruned'").groupby("lambda")["active"]
    assert len(listed) <= 33
    assert set(listed.size()) == {260}
    assert listed.sum().tolist() == listed.sum().index.tolist()
    assert results.summary.query("fewest")["lambda"].item() in listed.sum().index
    assert any("lists only some of the 260 pruned models" in text for text in results.notices)
    assert Path("run/report.html").read_text().count(">pruned ") <= 17
