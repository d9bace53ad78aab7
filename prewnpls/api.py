"""`prewnpls sweep` and `prewnpls evaluate` as functions."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from prewnpls.results.csv_files import read_table
from prewnpls.runs import evaluate as evaluating
from prewnpls.runs import sweep as sweeping
from prewnpls.runs.outcome import Results
from prewnpls.settings.experiment_file import load_experiment
from prewnpls.settings.idle import idle_arguments
from prewnpls.settings.listing import lists_settings
from prewnpls.settings.spelling import PythonMonitor, names_arguments
from prewnpls.settings.values import as_list

PathLike = str | Path


@lists_settings("sweep")
@names_arguments()
def run_experiment(
    config: PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    report: bool = True,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Results:
    """Calibrate a grid of models on the first sessions, and score them on the others.

    This is ``prewnpls sweep``. The models learn in the order of time, as they would have online.

    Parameters
    ----------
    config : str or Path, optional
        An experiment file in YAML, or the ``run.yaml`` of a run to repeat.
    out : str or Path, optional
        The folder for the tables, the models and the report. Without one, here or in ``config``,
        nothing is kept on disk.
    overwrite : bool, default False
        Replace a different run that is already in ``out``.
    report : bool, default True
        Write ``report.html`` and its figures into ``out``.
    threads : int, optional
        How many threads to compute with. By default, one for each core.
    workers : int, optional
        Share the work among this many Dask processes. A script that does so must keep its code
        under ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of an existing Dask cluster to run on.
    **settings
        Any of the settings under Other Parameters. They override those of ``config``. A grid may
        be a number, a list, or text such as ``"0:0.4:0.02"``. ``compare`` also takes regressors
        by name, as in ``{"mine": Ridge()}`` or ``["kalman", {"mine": Ridge()}]``.

    Returns
    -------
    Results
        The tables, as DataFrames, and the notices.

    Other Parameters
    ----------------
    {settings}

    Raises
    ------
    InputError
        If a setting or a session cannot be used. The message says why, and what to do.

    See Also
    --------
    evaluate : Score a run's saved models on other sessions.
    write_session : Make a session from arrays.

    References
    ----------
    A. Moly, A. Aksenov, A. L. Benabid and T. Aksenova, https://arxiv.org/abs/2010.10353.

    Examples
    --------
    Three simulated sessions, in which the target follows the first of eight electrodes:

    >>> import numpy as np
    >>> import prewnpls
    >>> rng = np.random.default_rng(0)
    >>> for day in (1, 2, 3):
    ...     features = rng.normal(size=(600, 2, 8))
    ...     target = features[:, :, 0] + rng.normal(size=(600, 2))
    ...     _ = prewnpls.write_session(
    ...         f"study/day{day}.h5", features, 10, {"hand": target},
    ...         modes=["band", "electrode"], start_time=f"2024-01-0{day}T10:00:00",
    ...     )
    >>> results = prewnpls.run_experiment(data="study", lambdas=0.3, components=2)
    >>> results.summary[["penalty", "lambda", "active_electrodes"]].head(2)
      penalty  lambda  active_electrodes
    0    none     0.0                  8
    1      l1     0.3                  1
    """
    regressors = _take_out_regressors(settings)
    file = Path(config) if config else None
    loaded = load_experiment(file, settings, spelling=str)
    kept = Path(out) if out else loaded.out
    monitor = PythonMonitor()
    for notice in loaded.notices:
        monitor.notice(notice)
    with tempfile.TemporaryDirectory(prefix="prewnpls-") as scratch:
        execution = sweeping.Execution(
            out=kept or Path(scratch),
            overwrite=overwrite,
            report=report and kept is not None,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            regressors=regressors,
        )
        results = sweeping.sweep(loaded, execution, monitor)
    return replace(results, folder=kept)


def _take_out_regressors(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave only names in the setting `compare`, and return the regressors that it held."""
    compare = settings.pop("compare", None)
    if compare is None:
        return {}
    regressors: dict[str, Any] = {}
    settings["compare"] = []
    for entry in as_list(compare):
        if isinstance(entry, Mapping):
            regressors.update(entry)
        else:
            settings["compare"].append(entry)
    return regressors


@names_arguments(renamed={"lambda": "lam"})
def evaluate(
    run: PathLike,
    data: PathLike | Sequence[PathLike] = (),
    *,
    order: str = "time",
    effector: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    adapt: bool = False,
    predictions: bool = False,
    penalty: str | None = None,
    lam: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    metric: str | None = None,
    gate: bool | None = None,
    gate_gain: float | None = None,
) -> Results:
    """Score the models that a sweep saved, on its held-out sessions or on others.

    This is ``prewnpls evaluate``. The run itself is not changed.

    Parameters
    ----------
    run : str or Path
        The folder of a sweep.
    data : str, Path or a sequence of them, optional
        The sessions to score: folders, files or patterns. By default, those that the run held out.
    order : {"time", "name"}, default "time"
        Put the sessions of ``data`` in order by their start time, or by their file name.
    effector : str or sequence of str, optional
        Score only these effectors. By default, all.
    where : dict, optional
        If the run has several subjects or a grid, which to score, as in ``{"buffer": 150}``.
    adapt : bool, default False
        Let the models go on learning. Each buffer is scored before it is learnt from. The sweep
        must have been run with ``save_moments=True``.
    predictions : bool, default False
        Also return the time, the target and the prediction of every tick.
    penalty : str, optional
        Return the predictions of one model only. Name it as the summary's column does, such as
        ``"auto"``, ``"blend"`` or ``"l1"``. All models are scored all the same.
    lam : float, optional
        Among the models of ``penalty``, the one with this lambda. For a pruned model, it is the
        number of electrodes.
    out : str or Path, optional
        A folder for the tables. Without one, nothing is kept on disk.
    overwrite : bool, default False
        Replace a different evaluation that is already in ``out``.
    threads : int, optional
        How many threads to compute with. By default, one for each core.
    metric : {"dotp", "correlation", "r2"}, optional
        The score on which the models are tested against each other. By default, the run's.
    gate : bool, optional
        Whether to use the run's gate, which decodes the state. By default, if it has one.
    gate_gain : float, optional
        Another gain for the gate. A larger one answers sooner, and flickers more.

    Returns
    -------
    Results
        The tables, as DataFrames, and the notices.

    Raises
    ------
    InputError
        If the run cannot be opened, or the sessions do not fit its models.

    See Also
    --------
    run_experiment : Make a run.
    OnlineDecoder.from_run : Decode samples as they arrive with one of a run's models.

    Examples
    --------
    Two simulated sessions calibrate and are scored; a third is recorded later.

    >>> import numpy as np
    >>> import prewnpls
    >>> rng = np.random.default_rng(0)
    >>> for day, folder in [(1, "early"), (2, "early"), (3, "late")]:
    ...     features = rng.normal(size=(600, 2, 8))
    ...     target = features[:, :, 0] + rng.normal(size=(600, 2))
    ...     _ = prewnpls.write_session(
    ...         f"{folder}/day{day}.h5", features, 10, {"hand": target},
    ...         modes=["band", "electrode"], start_time=f"2024-01-0{day}T10:00:00",
    ...     )
    >>> _ = prewnpls.run_experiment(data="early", components=2, out="run", report=False)
    >>> later = prewnpls.evaluate("run", "late", predictions=True, penalty="auto")
    >>> later.sessions["session"].unique().tolist()
    ['day3']
    >>> len(later.predictions)
    600
    """
    arguments = dict(locals())
    options = evaluating.Evaluation.of(arguments)
    monitor = PythonMonitor()
    unusual_order = None if order == "time" else order
    given = arguments | {"data": options.data, "order": unusual_order}
    for notice in idle_arguments("evaluate", given):
        monitor.notice(notice)
    with tempfile.TemporaryDirectory(prefix="prewnpls-") as scratch:
        folder = Path(out or scratch)
        results = evaluating.evaluate(replace(options, out=folder), monitor)
        table = read_table(folder / "predictions.csv") if predictions else None
    kept = folder if out else None
    return replace(results, predictions=table, folder=kept)
