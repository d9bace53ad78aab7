"""prewnpls export"""

from pathlib import Path
from typing import Annotated

from prewnpls.base.errors import InputError, listing
from prewnpls.cli import options
from prewnpls.cli.options import setting


def export(
    run: options.Run = Path("results"),
    out: Annotated[Path, setting("FILE", "A .npz or .mat file.", "model.npz")] = Path("model.npz"),
    effector: Annotated[str | None, setting("NAME", "Needed if the run has several.")] = None,
    penalty: Annotated[str, setting("NAME", "The model, as summary.csv names it.", "auto")] = "auto",
    lam: options.Lambda = None,
    where: options.Where = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Write one model as a small file for NumPy or MATLAB."""
    from prewnpls.base.storage import refuse_existing
    from prewnpls.cli.terminal import Terminal
    from prewnpls.results.export import export_model
    from prewnpls.results.saved_run import SavedRun, find_model, with_effectors
    from prewnpls.results.wording import model_name

    models = SavedRun.open(run).only_study(options.pairs(where, "--where"))
    chosen, *others = with_effectors(models, [effector] if effector else []).effectors
    if others:
        raise InputError(f"--effector: the run has several; choose from: {listing(models.outputs)}")
    number = find_model(chosen, penalty, lam)
    refuse_existing([out], overwrite)
    export_model(models, chosen, number, out)
    used = chosen.models[number].uses()
    name = model_name(*chosen.labels[number])
    Terminal(quiet).say(f"Wrote {out}: {chosen.name}, {name}, on {used.sum()} of {len(used)} electrodes.")
