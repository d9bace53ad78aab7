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
    from prewnpls.base.storage import make_way
    from prewnpls.cli.terminal import Terminal
    from prewnpls.results.export import check_suffix, export_model, is_export
    from prewnpls.results.saved_run import SavedRun, find_model, with_effectors
    from prewnpls.results.wording import model_name

    models = SavedRun.open(run).only_replay(options.pairs(where, "--where"))
    chosen, *others = with_effectors(models, [effector] if effector else []).effectors
    if others:
        raise InputError(f"--effector: the run has several; choose from: {listing(models.outputs)}")
    number = find_model(chosen, penalty, lam)
    terminal = Terminal(quiet)
    check_suffix(out)
    make_way([out], overwrite, is_export, terminal)
    export_model(models, chosen, number, out)
    used = chosen.models[number].uses()
    name = model_name(*chosen.labels[number])
    terminal.say(f"Wrote {out}: {chosen.name}, {name}, on {used.sum()} of {len(used)} electrodes.")
