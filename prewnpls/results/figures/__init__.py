"""The figures of one effector or gate, as PNG and SVG."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style

from prewnpls.base.forks import shared_out
from prewnpls.kernels.threads import thread_count
from prewnpls.results.figures import courses, electrodes, scores, states, weights
from prewnpls.results.figures.style import STYLE, Drawing, short
from prewnpls.results.view import GateView, View

_MOST_PROCESSES = 4


class Drawn(NamedTuple):
    name: str  # of the function that drew it
    caption: str
    png: bytes
    svg: bytes


def draw_all(view: View | GateView, folder: Path, number: int) -> list[Drawn]:
    """Draw the figures of the report's section `number`, and write their files into `folder`."""
    jobs = [partial(_rendered, draw, view) for draw in _drawings(view)]
    with matplotlib.style.context(STYLE, after_reset=True), warnings.catch_warnings():
        # A name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        all_drawn = shared_out(jobs, min(thread_count(), _MOST_PROCESSES))

    folder.mkdir(exist_ok=True)
    safe_title = re.sub(r"[^A-Za-z0-9_]+", "-", view.title).strip("-")[:60]
    for drawn in all_drawn:
        stem = f"{number + 1}-{safe_title}-{drawn.name}"
        (folder / f"{stem}.png").write_bytes(drawn.png)
        (folder / f"{stem}.svg").write_bytes(drawn.svg)
    return all_drawn


def _rendered(draw: Callable[[Any], Drawing], view: View | GateView) -> Drawn:
    figure, caption = draw(view)
    title = short(view.title, 80)
    if view.models.simulated:
        title += " (SIMULATED data)"
    figure.suptitle(title, x=0.01, y=1 - 0.08 / figure.get_figheight(), ha="left")
    png = io.BytesIO()
    svg = io.BytesIO()
    # Without a date or a version, the same run gives the same files.
    figure.savefig(png, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return Drawn(draw.__name__, caption, png.getvalue(), svg.getvalue())


def _drawings(view: View | GateView) -> list[Callable[[Any], Drawing]]:
    """The first is shown beside the answer."""
    if isinstance(view, GateView):
        if not view.is_scored or not view.excerpt:
            return []
        return [states.state_course, states.confusion, states.latency_and_errors]
    of_calibration = [electrodes.survival, weights.weights_by_mode, courses.calibration]
    if not view.is_scored:
        return [electrodes.electrode_map, *of_calibration]
    drawings = [scores.dotp_by_electrodes, electrodes.electrode_map]
    if view.excerpt:
        drawings.append(courses.prediction)
    return [*drawings, scores.dotp_by_lambda, courses.dotp_by_day, *of_calibration]
