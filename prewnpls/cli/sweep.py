"""prewnpls sweep"""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from prewnpls.base.errors import MachineError
from prewnpls.cli import options
from prewnpls.cli.helping import grouped, with_settings
from prewnpls.cli.options import Text, setting
from prewnpls.settings.declaration import Group


@with_settings("sweep")
@grouped(config=Group.SESSIONS, threads=Group.RESOURCES, out=Group.OUTPUT)
def sweep(
    context: Context,
    config: options.Config = None,
    threads: options.Threads = None,
    workers: Annotated[
        int | None,
        setting(
            "N",
            "Share the work among N Dask processes on this machine. "
            "With --scheduler, cut the work for N workers.",
        ),
    ] = None,
    scheduler: Annotated[Text, setting("ADDRESS", "Run on an existing Dask cluster.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the plan with its memory and time, and stop.")
    ] = False,
    out: Annotated[
        Path | None,
        setting("DIR", "The folder for the results.", "results/, moving an earlier run aside"),
    ] = None,
    no_report: Annotated[
        bool, Option("--no-report", help="Save time by leaving out report.html and the figures.")
    ] = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Calibrate a grid of models and score the held-out sessions.

    Writes the models, the tables and a report. If it is interrupted, the same command carries on.
    Without --data, and with no sessions in data/, it runs the demo.

    Examples:
        prewnpls sweep --demo
        prewnpls sweep --data sessions --calibration 3 --clip 5 --prune all --out results
    """
    from prewnpls.settings.experiment_file import load_experiment

    # Before the slow imports, so that a mistyped setting is told at once.
    loaded = load_experiment(config, context.obj)

    from prewnpls.cli.plan import show_plan
    from prewnpls.cli.summary import show_results
    from prewnpls.cli.terminal import Terminal
    from prewnpls.kernels.threads import using_threads
    from prewnpls.runs import sweep as runs

    execution = runs.Execution(out, overwrite, not no_report, threads, workers, scheduler)
    terminal = Terminal(quiet)
    for notice in loaded.notices:
        terminal.notice(notice)
    if dry_run:
        with runs.planned(loaded.experiment, terminal) as (_, replays), using_threads(threads):
            local_workers = None if scheduler else workers
            show_plan(replays, local_workers, terminal)
        return
    with terminal:
        results = runs.sweep(loaded, execution, terminal)
    show_results(results, terminal)
    if terminal.failure:
        raise MachineError(terminal.failure)
