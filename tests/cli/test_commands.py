import pickle
import re
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from prewnpls import __version__, cli
from prewnpls.replay import memory
from tests.support import SMALL_FLAGS, assert_same_tables, feature_study, read_tables

PROMISED = {
    "summary": "components active_electrodes sparse_idx n_sessions dotp_median dotp_q1 dotp_q3 "
    "dotp_ci_low dotp_ci_high",
    "sessions": "session n_ticks dotp tick_q1 tick_median tick_q3 correlation sparse_idx",
    "calibration": "update session n_ticks components sparse_idx dotp",
    "electrodes": "electrode active weight",
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder of a sweep that was run without data, and then evaluated."""
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder), redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        assert cli.run(["sweep", "--penalty", "l1", "--lambdas", "0:0.4:0.02", "--no-report"]) == 0
        (folder / "out.txt").write_text(out.getvalue())
        (folder / "err.txt").write_text(err.getvalue())
        assert cli.run(["evaluate"]) == 0
    return folder


def test_a_sweep_without_data_says_everywhere_that_it_is_simulated(demo):
    assert "SIMULATED" in (demo / "out.txt").read_text()
    assert "SIMULATED" in (demo / "err.txt").read_text()
    recorded = yaml.safe_load((demo / "results/run.yaml").read_text())
    assert recorded["provenance"]["simulated"]


def test_the_tables_have_the_promised_columns(demo):
    for name, table in read_tables(demo / "results").items():
        assert list(table.columns[:3]) == ["effector", "penalty", "lambda"]
        assert set(PROMISED[name].split()) <= set(table.columns)
        assert "auto" in set(table["penalty"])


def test_the_demo_decodes_and_grows_sparse(demo):
    grid = pd.read_csv(demo / "results/summary.csv").query("penalty != 'auto'")
    assert grid.groupby("effector").size().to_dict() == {"left_hand": 21, "right_hand": 21}
    assert grid.query("penalty == 'none'")["dotp_median"].between(0.3, 0.8).all()
    assert (grid[grid["lambda"] == 0.4]["sparse_idx"] > 0.6).all()


def test_the_demo_keeps_the_tuned_electrodes(demo):
    electrodes = pd.read_csv(demo / "results/electrodes.csv")
    assert electrodes.query("true_electrode")["active"].all()


def test_evaluate_gives_the_sweeps_own_scores(demo):
    assert_same_tables(demo / "results/evaluation", demo / "results", ["summary", "sessions"])


def repeat(command, run):
    """Repeat a run into the folder `again`, and return the notices."""
    return command("sweep", "--config", f"{run}/run.yaml", "--out", "again", "--no-report").err


def test_run_yaml_repeats_the_run(study, command, tmp_path):
    flags = "--penalty l0.5 --penalty l0 --lags 2 --forgetting 0.9"
    command("sweep", *SMALL_FLAGS, *flags.split())
    assert "changed" not in repeat(command, "results")
    assert_same_tables(tmp_path / "again", tmp_path / "results")


def test_a_repeat_and_an_evaluation_say_if_the_data_changed(study, command):
    command("sweep", *SMALL_FLAGS)
    feature_study(study, edit=lambda number, x, y: (x, y + 1))
    assert "have changed" in repeat(command, "results")
    assert "has changed" in command("evaluate").err


@pytest.fixture
def first_summary(study, command):
    """The summary.csv of a run in results/, which has been evaluated too."""
    command("sweep", *SMALL_FLAGS)
    command("evaluate")
    return Path("results/summary.csv").read_text()


def test_only_the_same_run_may_go_into_a_named_folder(first_summary, command):
    assert "moved" not in command("sweep", *SMALL_FLAGS, "--out", "results").err
    assert "--overwrite" in command.fails("sweep", *SMALL_FLAGS, "--lags", 2, "--out", "results")


def test_an_earlier_run_in_the_default_folder_is_moved_aside_whole(first_summary, command):
    notices = command("sweep", *SMALL_FLAGS, "--lags", 2).err
    (aside,) = Path().glob("results-*")
    assert aside.name in notices
    assert (aside / "summary.csv").read_text() == first_summary
    assert (aside / "evaluation/summary.csv").read_text() == first_summary
    command("evaluate", aside)


def test_overwrite_replaces_a_run_and_keeps_the_users_files(first_summary, command):
    Path("results/notes.txt").write_text("mine")
    command("sweep", *SMALL_FLAGS, "--lags", 2, "--out", "results", "--overwrite")
    assert Path("results/summary.csv").read_text() != first_summary
    assert not Path("results/evaluation").exists()
    assert Path("results/notes.txt").read_text() == "mine"


def test_another_programs_files_are_not_overwritten(study, command):
    Path("mine").mkdir()
    Path("mine/summary.csv").write_text("mine")
    assert "--overwrite" in command.fails("sweep", *SMALL_FLAGS, "--out", "mine")
    assert Path("mine/summary.csv").read_text() == "mine"


def test_evaluate_flags_the_sessions_that_calibrated(study, command):
    command("sweep", *SMALL_FLAGS)
    command("evaluate")
    shutil.copytree(study, "copies")
    notices = command("evaluate", "--data", "copies/*.h5").err
    assert "in_sample" in notices
    assert "moved" in notices
    tables = read_tables("results/evaluation", ["sessions", "summary"])
    in_sample = tables["sessions"].groupby("session")["in_sample"].all()
    assert in_sample.tolist() == [True, True, False, False]
    assert (tables["summary"]["n_in_sample"] == 2).all()


def test_a_run_moves_with_its_data(study, command):
    command("sweep", *SMALL_FLAGS)
    Path("moved").mkdir()
    for name in ("data", "results"):
        Path(name).rename(f"moved/{name}")
    assert "changed" not in repeat(command, "moved/results")
    command("evaluate", "moved/results")


def test_predictions_have_every_tick_whether_active_or_not(study, command):
    command("sweep", *SMALL_FLAGS, "--lags", 3)
    command("evaluate", "--predictions", "--out", "scores")
    table = pd.read_csv("scores/predictions.csv").query("penalty == 'auto' and session == 's3'")
    assert table["time"].tolist() == [row / 10 for row in range(2, 130)]
    assert table["target_1"].isna().any()
    assert table["prediction_2"].notna().all()


@pytest.mark.parametrize(
    ("flags", "cause"), [("--adapt", "--save-moments"), ("--out results --overwrite", "own folder")]
)
def test_what_evaluate_refuses(study, command, flags, cause):
    command("sweep", *SMALL_FLAGS)
    assert cause in command.fails("evaluate", *flags.split())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--data nowhere", "--data: 'nowhere' matches no"),
        ("--lambdas 0:0.4", "--lambdas: '0:0.4' is not a number or a range"),
        ("--lambdas 0:1:1e-12", "use a larger step"),
        ("--lambdas=-1", "cannot be negative"),
        ("--lambdas 1e308", "is over 1,000,000"),
        ("--cycles 1e-9", "--cycles: 1e-09 leaves the wavelet"),
        ("--penalty l2", "--penalty: 'l2' is not a penalty"),
        ("--components 0", "--components: it must be greater than or equal to 1"),
        ("--forgetting 1.5", "--forgetting: it must be less than or equal to 1"),
        ("--calibration 4", "leaves none held out"),
        ("--buffer 1000", "too few ticks for one update"),
        ("--frequencies 117.5", "Nyquist"),
        ("--frequencies 5", "longer than the window"),
        ("--modes electrod", "did you mean 'electrode'"),
        ("--effector left", "--effector: no session has 'left'"),
        ("--lags 2", "is a raw session"),
        ("--config nothing.yaml", "nothing.yaml: cannot be read"),
        ("--workers 0", "--workers: it must lie between"),
        ("--lamdas 1", "--lambdas"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(raw_study, command, flags, cause):
    error = command.fails("sweep", "--data", raw_study, "--frequencies", "20,50", *flags.split())
    assert cause in error
    assert not list(Path().iterdir())


def test_a_sweep_that_cannot_fit_is_refused_at_once(study, command, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**8)
    assert "GB of memory and 0.1 GB is available; shrink" in command.fails("sweep", *SMALL_FLAGS)


def test_a_dry_run_says_where_the_memory_depends_on_the_plateau(command):
    command("simulate", "--sessions", 3, "--minutes", 0.3, "--electrodes", 64)
    dry_run = ("sweep", "--calibration", 2, "--flush", "--dry-run")
    remark = "if most lambdas give the same model"
    assert remark in command(*dry_run, "--lambdas", "0:0.4:0.005").out
    assert remark not in command(*dry_run, "--lambdas", "0").out


def test_a_dry_run_prints_the_plan_and_writes_nothing(study, command):
    plan = command("sweep", *SMALL_FLAGS, "--dry-run").out
    for expected in (
        "held out",
        "3 band x 6 electrode",
        "Models: 3 per effector",
        "Updates: hand 6",
        "Memory:",
    ):
        assert expected in plan
    assert not Path("results").exists()


def test_quiet_prints_only_notices(study, command):
    assert command("sweep", *SMALL_FLAGS, "--flush", "--quiet", "--threads", 1) == ("", "")


def test_the_version(command):
    assert command("--version").out == f"prewnpls {__version__}\n"


def modules_loaded_by(*arguments):
    code = f"import sys, prewnpls.cli as cli; cli.run({list(arguments)}); print(*sys.modules)"
    process = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    return set(process.stdout.decode().split())


def test_help_imports_nothing_heavy():
    assert not {"numpy", "pandas", "numba", "h5py"} & modules_loaded_by("sweep", "--help")


def test_the_list_of_commands_does_not_wait_for_the_settings():
    assert "prewnpls.settings.experiment" not in modules_loaded_by("--help")


def test_a_file_that_ends_early_is_no_interruption(study, command, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: pickle.loads(b""))
    assert "a file ended too early" in command.fails("sweep", *SMALL_FLAGS)


def test_a_package_that_cannot_be_imported_is_not_called_missing(command, monkeypatch, tmp_path):
    Path("pyxdf.py").write_text("import a_lost_dependency")
    Path("r.xdf").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyxdf", raising=False)
    error = command.fails("inspect", "r.xdf")
    assert "installed but cannot be imported (ModuleNotFoundError" in error


def test_a_constant_target_and_a_budget_that_nothing_fits_are_said(tmp_path, command):
    def with_a_still_effector(number, x, y):
        return x, {"still": np.ones_like(y), "hand": y}

    feature_study(tmp_path / "data", edit=with_a_still_effector)
    notices = command("sweep", *SMALL_FLAGS, "--lambdas", 0, "--max-electrodes", 2).err
    assert "The target of still, or every input, is constant" in notices
    assert "No model of hand fits --max-electrodes" in notices


@pytest.mark.parametrize("name", [registered.name for registered in cli.app.registered_commands])
def test_each_help_has_groups_and_ends_with_an_example(command, name):
    text = command(name, "--help").out
    assert len(re.findall(r"(?m)^[A-Z][\w ]+:$", text)) >= 3
    assert text.rstrip().splitlines()[-1].startswith(f"  prewnpls {name} ")
    assert not re.search(r"<\w|\{FILE|\[\[|\.\.\.\}", text)


def test_a_wildcard_that_the_shell_expanded_gets_its_remedy(command):
    assert "in quotes" in command.fails("sweep", "--data", "a.h5", "b.h5")
