"""prewnpls features"""

from pathlib import Path
from typing import Annotated

from prewnpls.cli import options
from prewnpls.cli.helping import grouped
from prewnpls.cli.options import setting


@grouped(out="Sessions", frequencies="Wavelets", threads="General")
def features(
    out: Annotated[Path, setting("DIR", "The folder for the feature sessions.")],
    data: Annotated[list[str] | None, setting("PATH", "Raw sessions; repeatable.", "data/")] = None,
    config: options.Config = None,
    order: options.Order = None,
    frequencies: options.Frequencies = None,
    window: options.Window = None,
    step: options.Step = None,
    time_bins: options.TimeBins = None,
    cycles: options.Cycles = None,
    log: options.Log = None,
    precision: options.Precision = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Store the features of raw sessions, to speed up sweeps.

    Example:
        prewnpls features --data sessions --out features --frequencies 10:150:10
    """
    settings = options.given_settings(locals())
    from prewnpls.cli.terminal import Terminal
    from prewnpls.kernels.threads import using_threads
    from prewnpls.runs.features import write_features
    from prewnpls.settings.experiment_file import load_experiment

    experiment = load_experiment(config, settings).experiment
    with Terminal(quiet) as terminal, using_threads(threads):
        paths = write_features(experiment, out, overwrite, terminal)
    terminal.say(f"Wrote {len(paths)} feature sessions to {out}")
