"""A sweep from end to end: plan, calibrate, score, and publish the run's folder."""

import importlib
import itertools
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from prewnpls.base.errors import InputError
from prewnpls.base.monitor import Monitor
from prewnpls.base.version import __version__
from prewnpls.execution.checkpoints import Checkpoints
from prewnpls.execution.cluster import cluster
from prewnpls.execution.jobs import Engine
from prewnpls.health.notices import checking_meanwhile, notice_problems
from prewnpls.kernels.threads import using_threads
from prewnpls.npls.kinds import KALMAN
from prewnpls.replay.calibration import Calibrated, calibrate
from prewnpls.replay.comparing import compare
from prewnpls.replay.duration import final_only_advice
from prewnpls.replay.memory import needed_bytes, refuse_if_too_large
from prewnpls.replay.plan import Replay, plan
from prewnpls.replay.regressors import Regressor, regressors_of
from prewnpls.replay.scoring import Scoring
from prewnpls.results import folder, provenance
from prewnpls.results.ownership import read_marker
from prewnpls.results.saved_run import SavedRun
from prewnpls.runs.demo import with_data
from prewnpls.runs.identities import Identities
from prewnpls.runs.outcome import Results
from prewnpls.runs.run_files import Replayed, RunFiles, optional_files
from prewnpls.settings.experiment import Experiment
from prewnpls.settings.experiment_file import Loaded

_MOST_THREADS_OR_WORKERS = 4096


@dataclass(frozen=True)
class Execution:
    """Where and how a sweep runs, and what else no experiment file can hold."""

    out: Path | None = None
    overwrite: bool = False
    report: bool = True
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    regressors: Mapping[str, Any] = field(default_factory=dict)  # to compare with, by name

    def __post_init__(self) -> None:
        for name, count in (("threads", self.threads), ("workers", self.workers)):
            if count is not None and not 1 <= count <= _MOST_THREADS_OR_WORKERS:
                raise InputError(
                    f"--{name}: it must lie between 1 and {_MOST_THREADS_OR_WORKERS}, got {count}"
                )

    def engine(self, monitor: Monitor) -> AbstractContextManager[Engine]:
        """What runs the jobs: this process, or a cluster."""
        if self.workers or self.scheduler:
            return cluster(self.workers, self.scheduler, self.threads, monitor)
        return nullcontext(Engine())


@contextmanager
def planned(experiment: Experiment, monitor: Monitor) -> Iterator[tuple[Experiment, list[Replay]]]:
    """The experiment with its data settled, and its replays. Demo sessions end with the block."""
    with tempfile.TemporaryDirectory(prefix="prewnpls-") as scratch:
        experiment = with_data(experiment, Path(scratch), monitor)
        yield experiment, plan(experiment, monitor)


def sweep(loaded: Loaded, execution: Execution, monitor: Monitor) -> Results:
    regressors = regressors_of(loaded.experiment.compare, execution.regressors)
    with (
        planned(loaded.experiment, monitor) as (experiment, replays),
        using_threads(execution.threads),
    ):
        if not execution.scheduler:
            refuse_if_too_large(replays, execution.workers)
        if advice := final_only_advice(replays):
            monitor.notice(advice)
        run = _Run(experiment, replays, regressors, monitor)
        if loaded.file and loaded.repeats:
            run.notice_changes_since(loaded.file)

        destination = folder.destination(
            execution.out or loaded.out, Path("results"), execution.overwrite
        )
        inputs = list(run.identities.fingerprints)
        if loaded.file:
            inputs.append(loaded.file)
        with (
            checking_meanwhile(run.notice_problems, monitor) as give_health_notices,
            folder.claimed(
                destination.folder,
                folder.RUN,
                run.key,
                destination.on_conflict,
                inputs,
                monitor,
                also_writes=optional_files(experiment, execution.report),
            ) as output,
        ):
            if execution.report:
                _load_the_report()
            give_health_notices()
            replayed = run.compute(output, execution)
            files = RunFiles(experiment, run.identities, output, monitor)
            results = files.write(replayed, run.settings, run.key)
        del replayed  # the report reads the models again, and those of a wide array are large

        if execution.report:
            _report(destination, monitor)
        return replace(results, notices=tuple(monitor.notices))


def _load_the_report() -> None:
    """Matplotlib is slow to import. So that is done while the health check has the other core."""
    with suppress(Exception):  # `_report` tells of it, once the tables are safe
        importlib.import_module("prewnpls.results.report")


def _report(destination: folder.Destination, monitor: Monitor) -> None:
    out = destination.folder
    try:
        from prewnpls.results.report import write_report

        write_report(SavedRun.open(out), monitor, overwrite=destination.on_conflict != "refuse")
    except Exception as error:  # the tables are published, and the caller must still get them
        cause = f"{type(error).__name__}: {error}"
        monitor.fail_later(
            f"the tables are in {out}, but the report failed ({cause}); try 'prewnpls report {out}'"
        )


class _Run:
    """`key` stands for all that decides its results: the settings, and the sessions' contents."""

    def __init__(
        self,
        experiment: Experiment,
        replays: Sequence[Replay],
        regressors: Sequence[Regressor],
        monitor: Monitor,
    ) -> None:
        self._experiment = experiment
        self._replays = replays
        self._regressors = regressors
        self._monitor = monitor

        sessions = [session for replay in replays for session in replay.sessions]
        self.identities = Identities(sessions, monitor)
        self._in_sample = []  # per replay, the held-out sessions that share calibration data
        for replay in replays:
            learnt = self.identities.named_landmarks(replay.calibration)
            self._in_sample.append(self.identities.in_sample(learnt, replay.held_out, monitor))

        self.settings = provenance.resolved_settings(experiment, replays)
        data = [[replay.condition, self._contents(replay)] for replay in replays]
        compared = [[regressor.name, regressor.description] for regressor in regressors]
        self.key = provenance.key_of(self.settings, data, *compared)

    def _contents(self, replay: Replay) -> list[tuple[str, str]]:
        fingerprints = self.identities.fingerprints
        return [(session.name, fingerprints[session.path]) for session in replay.sessions]

    def notice_changes_since(self, run_file: Path) -> None:
        """`run_file` is the run.yaml of the run that this one repeats."""
        studies = read_marker(run_file).get("provenance", {}).get("studies", [])
        then = {entry.get("fingerprint") for study in studies for entry in study["sessions"]}
        if then != set(self.identities.fingerprints.values()):
            self._monitor.notice("The sessions have changed since the run that --config describes.")

    def notice_problems(self, monitor: Monitor) -> None:
        """The health check, once for each subject."""
        by_subject = {replay.condition.get("subject"): replay for replay in self._replays}
        for replay in by_subject.values():
            notice_problems(
                monitor,
                replay.calibration,
                replay.held_out,
                layout=replay.layout,
                effectors=replay.outputs,
                clips=any(self._experiment.clip),
                recentres=any(self._experiment.recentre),
            )

    def compute(self, output: folder.Output, execution: Execution) -> list[Replayed]:
        experiment = self._experiment
        work = output.work / __version__  # another release's checkpoints may differ in form
        checkpoints = Checkpoints(work)
        needs_moments = experiment.save_moments or experiment.prune
        moments = work / "moments" if needs_moments else None
        (moments or work).mkdir(parents=True, exist_ok=True)

        with execution.engine(self._monitor) as engine:
            paths = [*self.identities.fingerprints, work]
            engine.check(paths, needed_bytes(self._replays, workers=1), self._monitor)
            calibrated = calibrate(self._replays, engine, checkpoints, moments, self._monitor)
            jobs = [
                self._scoring_jobs(number, done, checkpoints)
                for number, done in enumerate(calibrated)
            ]
            scores = list(engine.run("Scoring", list(itertools.chain(*jobs)), self._monitor))

        if moments and experiment.save_moments:
            shutil.copytree(moments, output.staging / "moments", copy_function=folder.link_or_copy)

        replayed = []
        for replay, done, own_jobs in zip(self._replays, calibrated, jobs, strict=True):
            compared = list(own_jobs[0].compared.predictions)
            replayed.append(Replayed(replay, done, scores[: len(own_jobs)], compared))
            scores = scores[len(own_jobs) :]
        return replayed

    def _scoring_jobs(
        self, number: int, calibrated: Calibrated, checkpoints: Checkpoints
    ) -> list[Scoring]:
        """One for each held-out session of that replay, with the outputs to compare with."""
        replay = self._replays[number]
        wants_kalman = KALMAN.name in self._experiment.compare
        compared = compare(replay, wants_kalman, self._regressors, self._monitor)
        jobs = []
        for index, session in enumerate(replay.held_out):
            job = Scoring(
                name=f"scores-{number}-{index}",
                models=calibrated.models,
                session=session,
                checkpoints=checkpoints,
                in_sample=session.name in self._in_sample[number],
                compared=compared[index],
            )
            jobs.append(job)
        return jobs
