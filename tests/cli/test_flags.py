"""A flag that is given has its effect, or is refused, or gets a notice.

Every flag needs an entry here. Those of `import` and `inspect` are tried in tests/importing.
"""

import hashlib
import shutil
import sys
from contextlib import chdir, nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer

import prewnpls
from prewnpls import cli
from prewnpls.runs import live as live_runs
from prewnpls.runs import sweep as sweep_runs
from prewnpls.sessions.simulate import Simulation, simulate
from tests.support import feature_study

SWEEP = "sweep --components 3 --buffer 40 --lambdas 0.15,0.5 --no-report"
RAW = "--data raw --frequencies 20,50 --time-bins 2"
LIVE = "live --stream amp"
NEW_DECODER = f"{LIVE} --targets task"
WAVELET_FLAGS = ["--frequencies 30", "--window 0.8", "--step 0.2", "--time-bins 3", "--cycles 4"]
WAVELET_FLAGS += ["--log"]

# For each command line, the flags that must each change what it writes or prints.
EFFECTS = {
    SWEEP: [
        "--data other",
        "--order name",
        "--effector hand",
        "--calibration 3",
        "--config lags.yaml",
        "--penalty l0",
        "--lambdas 0.3",
        "--modes band",
        "--components 1",
        "--forgetting 0.5",
        "--buffer 30",
        "--flush",
        "--validation-forgetting 0",
        "--tolerance 9",
        "--max-electrodes 1",
        "--baselines",
        "--blend",
        "--prune 2",
        "--nonlinear",
        "--compare kalman",
        "--recentre 5",
        "--clip 1",
        "--gate",
        "--lags 2",
        "--precision single",
        "--dry-run",
        "--save-moments",
        "--metric r2",
        "--out elsewhere",
        "--quiet",
    ],
    f"{SWEEP} --nonlinear": ["--seed 1"],
    f"{SWEEP} --gate": ["--gate-gain 1"],
    f"{SWEEP} --validation-forgetting 0": ["--final-only"],
    f"{SWEEP} --out run": ["--overwrite"],
    f"{SWEEP} {RAW}": WAVELET_FLAGS,
    "evaluate run": [
        "--data other",
        "--effector hand",
        "--where buffer=30",
        "--adapt",
        "--no-gate",
        "--gate-gain 1",
        "--out elsewhere",
        "--predictions",
        "--metric r2",
        "--quiet",
    ],
    "evaluate run --data data": ["--order name"],
    "evaluate run --predictions": ["--penalty auto"],
    "evaluate run --predictions --penalty l1": ["--lambda 0.5"],
    "evaluate run --out mine": ["--overwrite"],
    "export run --effector hand": ["--where buffer=30"],
    "export run --where buffer=30": ["--effector hand"],
    "export run --where buffer=30 --effector hand": [
        "--penalty blend",
        "--no-gate",
        "--gate-gain 1",
        "--out other.npz",
        "--quiet",
    ],
    "export run --where buffer=30 --effector hand --penalty l1": ["--lambda 0.5"],
    "export run --where buffer=30 --effector hand --out mine/model.npz": ["--overwrite"],
    "features --out new --frequencies 20,50 --time-bins 2": ["--data raw"],
    f"features --out new {RAW}": [
        *WAVELET_FLAGS,
        "--config step.yaml",
        "--precision single",
        "--out elsewhere",
        "--quiet",
    ],
    f"features --out mine {RAW}": ["--overwrite"],
    "simulate --sessions 2 --minutes 0.2 --electrodes 9 --rate 300 --out new": [
        "--sessions 1",
        "--minutes 0.3",
        "--electrodes 4",
        "--tuned 3",
        "--rate 310",
        "--tuning 2",
        "--drift 0",
        "--activation 1",
        "--seed 1",
        "--out elsewhere",
        "--quiet",
    ],
    "simulate --sessions 1 --minutes 0.2 --electrodes 4 --out mine": ["--overwrite"],
}

# For each command line, the flags that must each change what its job is given.
# What the job does with them is tested in tests/execution and tests/live.
HANDED_ON = {
    SWEEP: ["--threads 3", "--workers 2", "--scheduler tcp://127.0.0.1:1"],
    "sweep": ["--no-report"],
    "sweep --components 2": ["--demo"],
    LIVE: [
        "--stream other",
        "--wait 5",
        "--unit uV",
        "--by-order",
        "--network",
        "--run run",
        "--penalty blend",
        "--lambda 0.5",
        "--effector hand",
        "--where buffer=30",
        "--no-gate",
        "--gate-gain 1",
        "--targets task",
        "--out elsewhere",
        "--name other",
        "--overwrite",
        "--threads 3",
    ],
    f"{NEW_DECODER} --run run": ["--frozen", "--fresh"],
    NEW_DECODER: ["--config lags.yaml", "--features"],
}

# These change only the speed, or need LSL, or take too long to try twice here. `features --order`
# decides which session's order of channels the others are given.
NOT_TRIED_HERE = {
    "evaluate": ["--threads"],
    "features": ["--threads", "--order"],
    "report": ["--where", "--metric", "--overwrite", "--quiet"],
    "live": ["--quiet"],
    "stream": ["--name", "--speed", "--network", "--quiet"],
}

NOTICES = [
    (f"{SWEEP} --step 0.2", "--step"),
    (f"{SWEEP} --penalty l0 --lambdas 0.1", "--lambdas is given 2 times"),
    ("sweep --dry-run --buffer 40 --config l0.yaml", "The lambdas for l0 are ignored"),
    (f"{SWEEP} --lambdas 0 --tolerance 0.1", "--tolerance is ignored"),
    (f"{SWEEP} --lambdas 0 --modes band", "--modes is ignored"),
    (f"{SWEEP} --lambdas 0 --penalty l0", "--penalty is ignored"),
    (f"{SWEEP} --no-blend --prune 2", "--no-blend is ignored"),
    (f"{SWEEP} --dry-run --out elsewhere", "ignores --out, --no-report"),
    (f"{SWEEP} --dry-run --workers 2", "--workers counts in the estimate of memory"),
    (f"{SWEEP} --dry-run --scheduler tcp://127.0.0.1:1", "--scheduler is ignored"),
    ("evaluate run --order name", "--order is ignored"),
    ("evaluate run --no-gate --gate-gain 2", "--gate-gain is ignored"),
    ("evaluate run --predictions --penalty blend --lambda 1", "--lambda is ignored"),
    ("export run --where buffer=30 --effector hand --no-gate --gate-gain 2", "--gate-gain is"),
    (f"features --out new {RAW} --config lags.yaml", "no use for these keys of lags.yaml: lags"),
    (f"{LIVE} --frozen", "--frozen is ignored"),
    (f"{LIVE} --no-gate --gate-gain 2", "--gate-gain is ignored"),
    (f"{NEW_DECODER} --where buffer=30", "--where is ignored"),
    (f"{NEW_DECODER} --by-order", "--by-order is ignored"),
]

REFUSALS = [
    (f"{SWEEP} --seed 1", "--seed: it does nothing without --nonlinear"),
    (f"{SWEEP} --gate-gain 2", "--gate-gain: it does nothing without --gate"),
    (f"{SWEEP} {RAW} --lags 2", "--lags"),
    (f"{SWEEP} --demo --data data", "--demo"),
    ("evaluate run --penalty auto", "--predictions"),
    ("evaluate run --where buffer=30 --where buffer=40", "two values"),
]


def cases(table):
    return [(line, flag) for line, flags in table.items() for flag in flags]


def two_effectors(number, x, y):
    return x, {"hand": y, "foot": np.roll(y, 5, axis=0)}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A folder with all that the command lines above name."""
    folder = tmp_path_factory.mktemp("flags")
    feature_study(folder / "data", edit=two_effectors)
    (folder / "data/s1.h5").rename(folder / "data/s9.h5")  # so that time and name disagree
    feature_study(folder / "other", n_sessions=2, n=90, edit=two_effectors)
    simulate(Simulation(sessions=2, minutes=0.4, electrodes=4, rate=235), folder / "raw")
    (folder / "lags.yaml").write_text("lags: 2")
    (folder / "step.yaml").write_text("step: 0.2")
    (folder / "l0.yaml").write_text("lambdas: {l0: 0.01}")
    (folder / "mine").mkdir()
    for name in ("summary.csv", "model.npz", "session01.h5"):
        (folder / "mine" / name).write_text("the user's own")
    with chdir(folder):
        flags = "--buffer 30,40 --blend --gate --save-moments --out run"
        assert cli.run([*SWEEP.split(), *flags.split()]) == 0
    return folder


@pytest.fixture(scope="module")
def outcomes():
    """What the command lines without a further flag did, kept since many cases share them."""
    return {}


@pytest.fixture
def in_prepared(prepared):
    shutil.copytree(prepared, Path(), dirs_exist_ok=True)


class Reached(Exception):
    """Raised in place of a job, with what the job was given."""


@pytest.fixture
def without_live(monkeypatch):
    def stop(options, *others, **more):
        raise Reached(options)

    monkeypatch.setattr(live_runs, "live", stop)
    monkeypatch.setitem(sys.modules, "pylsl", None)  # LSL must never be opened in this process


def content(path):
    """What a file holds, but for the settings that it records, which any flag would change."""
    if path.suffix == ".csv":
        return path.read_text()
    if path.suffix == ".npz" and path.read_bytes().startswith(b"PK"):
        with np.load(path) as arrays:
            return {name: digest(arrays[name]) for name in arrays} if path.match("model.*") else ""
    if path.suffix == ".h5" and h5py.is_hdf5(path) and path.name != "models.h5":
        with h5py.File(path) as file:
            return digest(file.get("signal", file.get("features"))[()])
    return ""


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()


def outcome(line, prepared, capsys):
    """A command line's exit status, its results on the terminal, and the files after it."""
    shutil.rmtree("scene", ignore_errors=True)
    shutil.copytree(prepared, "scene")
    capsys.readouterr()
    with chdir("scene"):
        status = cli.run(line.split())
        files = {str(path): content(path) for path in Path().rglob("*") if path.is_file()}
    return {"status": status, "files": files, "printed": bool(capsys.readouterr().out)}


def test_every_flag_has_an_entry():
    tried = {(line.split()[0], flag.split()[0]) for line, flag in cases(EFFECTS) + cases(HANDED_ON)}
    tried |= set(cases(NOT_TRIED_HERE))
    missing = []
    for name, command in typer.main.get_command(cli.app).commands.items():
        if name in ("import", "inspect"):
            continue
        for option in command.params:
            has_entry = any((name, flag) in tried for flag in option.opts + option.secondary_opts)
            if option.param_type_name == "option" and not has_entry:
                missing.append(f"{name} {option.opts[0]}")
    assert not missing


@pytest.mark.slow
@pytest.mark.parametrize(("line", "flag"), cases(EFFECTS))
def test_a_flag_has_an_effect(line, flag, prepared, outcomes, capsys):
    if line not in outcomes:
        outcomes[line] = outcome(line, prepared, capsys)
    with_flag = outcome(f"{line} {flag}", prepared, capsys)
    assert with_flag["status"] == 0
    assert with_flag != outcomes[line]


@pytest.mark.parametrize(("line", "flag"), cases(HANDED_ON))
def test_a_flag_reaches_the_job(line, flag, in_prepared, without_live, monkeypatch):
    def stop(loaded, execution, monitor):
        raise Reached(loaded, execution)

    def handed_on(line):
        with pytest.raises(Reached) as reached:
            cli.run(line.split())
        return reached.value.args

    monkeypatch.setattr(sweep_runs, "sweep", stop)
    assert handed_on(f"{line} {flag}") != handed_on(line)


@pytest.mark.parametrize(("line", "notice"), NOTICES)
def test_a_flag_that_does_nothing_gets_a_notice(line, notice, in_prepared, without_live, capsys):
    with pytest.raises(Reached) if line.startswith("live") else nullcontext():
        assert cli.run(line.split()) == 0
    notices = [text for text in capsys.readouterr().err.splitlines() if text.startswith("note: ")]
    assert any(notice in text for text in notices)


@pytest.mark.parametrize(("line", "cause"), REFUSALS)
def test_a_flag_that_cannot_apply_is_refused(line, cause, in_prepared, command):
    assert cause in command.fails(*line.split())


def test_python_gets_the_notices_too(in_prepared):
    notices = prewnpls.evaluate("run", gate=False, gate_gain=2).notices
    assert "gate_gain is ignored: the gate is turned off." in notices


def test_a_repeated_run_gets_no_notice_of_its_own_settings(in_prepared, command):
    assert "ignored" not in command("sweep", "--config", "run/run.yaml", "--dry-run").err
