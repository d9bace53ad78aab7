"""Scoring a saved run's models on sessions: as they are, or while they go on learning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prewnpls.base.errors import InputError, listing
from prewnpls.base.monitor import Monitor
from prewnpls.decoding.decoder import Wanted
from prewnpls.decoding.models import ModelSet
from prewnpls.decoding.resuming import resumed_decoder
from prewnpls.decoding.schedules import Batched
from prewnpls.decoding.ticks import is_active
from prewnpls.health.notices import checking_meanwhile, notice_problems
from prewnpls.kernels.threads import using_threads
from prewnpls.replay.layouts import check_sessions
from prewnpls.replay.scores import Decoded, SessionScores, score
from prewnpls.replay.scoring import decode
from prewnpls.replay.states import check_states
from prewnpls.replay.ticks import count_ticks, read_targets, tick_states
from prewnpls.results import folder, provenance, tables
from prewnpls.results.csv_files import write_table
from prewnpls.results.predictions import DecodedTicks, prediction_tables, widest
from prewnpls.results.saved_run import SavedRun, find_model, with_effectors, with_gate
from prewnpls.runs.evaluation import Evaluation as Evaluation
from prewnpls.runs.identities import Identities
from prewnpls.runs.outcome import Results
from prewnpls.runs.run_sessions import RunSessions
from prewnpls.sessions.discovery import load_sessions
from prewnpls.sessions.session import Session
from prewnpls.settings.experiment import validated

_PREDICTIONS = "predictions.csv"


@dataclass(frozen=True)
class _Task:
    """What is to be scored of one replay."""

    models: ModelSet
    run_sessions: RunSessions
    sessions: list[Session]
    moments: list[Path]  # per effector, if the models adapt
    predicted: list[int]  # the numbers of the models whose predictions are written


def evaluate(options: Evaluation, monitor: Monitor) -> Results:
    run = SavedRun.open(options.run)
    numbers = run.matching(options.where)
    subjects = {run.replays[number].condition.get("subject") for number in numbers}
    if options.data and len(subjects) > 1:
        raise InputError(
            "--data: the run has several subjects; say whose it is with --where subject=NAME"
        )
    out, on_conflict = folder.destination(
        options.out, options.run / "evaluation", options.overwrite
    )
    if (out / folder.RUN.marker).exists():
        raise InputError(f"--out: {out} is a sweep's own folder; choose another")
    metric = validated({"metric": options.metric or run.settings.get("metric")}).metric

    tasks = [_task(run, number, options, monitor) for number in numbers]
    identities = Identities([session for task in tasks for session in task.sessions], monitor)
    fingerprints = identities.fingerprints
    if not options.data:
        _notice_changes(tasks, fingerprints, monitor)
    settings = {"run": run.provenance["key"], **options.recorded()}
    key = provenance.key_of(settings, list(fingerprints.values()))

    also_writes = _optional_files(options, tasks)
    with (
        using_threads(options.threads),
        checking_meanwhile(partial(_notice_problems, tasks), monitor) as give_health_notices,
        folder.claimed(
            out, folder.EVALUATION, key, on_conflict, fingerprints, monitor, also_writes
        ) as output,
    ):
        scorer = _Scorer(tasks, identities, output, monitor)
        flags = {"adaptive": True} if options.adapt else {}
        named_tables = tables.joined([scorer.tables(task, metric) for task in tasks], **flags)
        give_health_notices()
        scorer.notice_what_was_left_out(named_tables)
        for name, table in named_tables.items():
            write_table(table, output.staging / f"{name}.csv")
        simulated = any(_is_simulated(task) for task in tasks)
        marker = output.staging / folder.EVALUATION.marker
        provenance.write_marker(marker, settings, key, simulated, monitor.notices, scorer.described)

    notices = tuple(monitor.notices)
    return Results.of(named_tables, metric=metric, folder=out, simulated=simulated, notices=notices)


def _task(run: SavedRun, number: int, options: Evaluation, monitor: Monitor) -> _Task:
    """Checks all that can be checked before the scoring."""
    models = with_effectors(run.replays[number], options.effector)
    models = with_gate(models, options.gate, options.gate_gain)
    moments = run.saved_moments(number, models) if options.adapt else []
    if options.adapt and not moments:
        raise InputError(
            f"--adapt: {run.folder} has no saved moments; run the sweep again with --save-moments"
        )

    run_sessions = RunSessions(run, number)
    if options.data:
        sessions = load_sessions(options.data, options.order, monitor)
    else:
        sessions = run_sessions.held_out()
    check_sessions(sessions, models.layout, f"the run in {run.folder}", monitor)
    if models.protocol.states:
        check_states(sessions, models.layout, models.protocol.states, monitor)
    is_active_in = [_has_an_active_tick(session, models) for session in sessions]
    if not any(is_active_in) and not options.predictions:
        raise InputError(
            f"--data: none of these sessions has an active tick of {' or '.join(models.outputs)}; "
            "check the files"
        )

    predicted = []
    if options.penalty:
        predicted = [find_model(models, options.penalty, options.lam)]
    elif options.predictions:
        predicted = list(range(len(models.effectors[0].models)))

    if models.compared:
        monitor.notice(
            f"Compared decoders are not stored, so this leaves out {listing(models.compared)}."
        )
        models = replace(models, compared=())
    return _Task(models, run_sessions, sessions, moments, predicted)


def _has_an_active_tick(session: Session, models: ModelSet) -> bool:
    targets = read_targets(session, models.layout, models.outputs, models.protocol.states)
    return any(is_active(rows).any() for rows in targets.values())


def _is_simulated(task: _Task) -> bool:
    return task.models.simulated or any(session.simulated for session in task.sessions)


def _optional_files(options: Evaluation, tasks: Sequence[_Task]) -> list[str]:
    names = []
    if options.predictions:
        names.append(_PREDICTIONS)
    if any(task.models.gate for task in tasks):
        names += ["states.csv", "states-summary.csv"]
    return names


def _notice_changes(
    tasks: Sequence[_Task], fingerprints: dict[Path, str], monitor: Monitor
) -> None:
    for task in tasks:
        for session in task.sessions:
            if fingerprints[session.path] not in task.run_sessions.fingerprints:
                monitor.notice(f"{session.path} has changed since the sweep.")


def _notice_problems(tasks: Sequence[_Task], monitor: Monitor) -> None:
    """The health check, once for each subject."""
    by_subject = {task.models.condition.get("subject"): task for task in tasks}
    for task in by_subject.values():
        notice_problems(
            monitor,
            task.run_sessions.remaining_calibration(),
            task.sessions,
            layout=task.models.layout,
            effectors=task.models.outputs,
            clips=bool(task.models.protocol.option("clip")),
            recentres=bool(task.models.protocol.option("recentre")),
            only_held_out=True,
        )


class _Scorer:
    """Scores the tasks one by one, and writes their predictions as it goes."""

    def __init__(
        self,
        tasks: Sequence[_Task],
        identities: Identities,
        output: folder.Output,
        monitor: Monitor,
    ) -> None:
        self.described: list[dict[str, Any]] = []  # each task's entry in evaluation.yaml
        self._identities = identities
        self._output = output
        self._monitor = monitor
        self._columns = widest([task.models for task in tasks])

    def tables(self, task: _Task, metric: str | None) -> dict[str, pd.DataFrame]:
        monitor = self._monitor
        models = task.models
        calibration = task.run_sessions.calibration_landmarks(monitor)
        in_sample = self._identities.in_sample(calibration, task.sessions, monitor)
        provenance.notice_doubts(models, monitor)

        n_ticks = sum(count_ticks(session, models.layout) for session in task.sessions)
        advance = monitor.task("Scoring", n_ticks)
        wanted = Wanted.ALL if task.predicted else Wanted.ACTIVE
        decoder = resumed_decoder(models, wanted, task.moments, Batched)
        scores = []
        for session in task.sessions:
            decoded = decode(decoder, models, session, advance)
            scores.append(score(session, decoded, session.name in in_sample))
            if task.predicted:
                self._write_predictions(session, decoded, task.predicted)

        self._describe(task, scores)
        return tables.score_tables(decoded.models, scores, metric)  # as the models end

    def _write_predictions(self, session: Session, decoded: Decoded, numbers: list[int]) -> None:
        models = decoded.models
        layout = models.layout
        known_states = models.protocol.states
        states = tick_states(session, layout, known_states) if models.gate else None
        times = layout.times(np.arange(count_ticks(session, layout)))
        ticks = DecodedTicks(session.name, times, decoded.targets, states, decoded.outputs)

        wanted = []
        for effector in models.experts or models.effectors:
            for number in numbers:
                keys = tables.key_columns(models, effector.name, effector.labels[number])
                wanted.append((keys, number))
        for table in prediction_tables(wanted, known_states, ticks, self._columns):
            write_table(table, self._output.staging / _PREDICTIONS, append=True)

    def _describe(self, task: _Task, scores: Sequence[SessionScores]) -> None:
        entries = []
        for session, own in zip(task.sessions, scores, strict=True):
            fingerprint = self._identities.fingerprints[session.path]
            entry = provenance.session_entry(
                session, session.path, self._output.folder, fingerprint, "scored", own["tally"]
            )
            entries.append(entry)
        self.described.append({"condition": task.models.condition, "sessions": entries})

        lacks_averages = task.models.effectors[0].mean_tick is None and not task.moments
        if lacks_averages and any(entry["dead_electrodes"] for entry in entries):
            self._monitor.notice(
                "This run is of version 1, which did not store the electrodes' averages. The other "
                "electrodes' stand in for a missing one; run the sweep again to be exact."
            )

    def notice_what_was_left_out(self, named_tables: dict[str, pd.DataFrame]) -> None:
        """And which sessions were not truly held out."""
        flagged = [table["in_sample"] for table in named_tables.values() if "in_sample" in table]
        if any(column.any() for column in flagged):
            self._monitor.notice(
                "Some of these sessions calibrated the models; their scores are flagged as "
                "in_sample."
            )
        provenance.notice_losses(self.described, self._monitor)
