"""The figures of one effector, as PNG and SVG."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.style

from prewnpls.results.figures import courses, scores, weights
from prewnpls.results.figures.style import STYLE
from prewnpls.results.view import View

_OF_SCORES = (scores.dotp_by_electrodes, scores.dotp_by_lambda, courses.dotp_by_day)
_OF_MODELS = (weights.electrode_map, weights.survival, weights.weights_by_mode, courses.calibration)


class Drawn(NamedTuple):
    caption: str
    png: bytes


def draw_all(view: View, folder: Path, number: int) -> list[Drawn]:
    """Each drawing function returns its figure and its caption, and gives the files its name."""
    folder.mkdir(exist_ok=True)
    prefix = f"{number + 1}-" + re.sub(r"[^A-Za-z0-9_]+", "-", view.title).strip("-")[:60]
    drawn = []
    with matplotlib.style.context(STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        for draw in _OF_SCORES * view.is_scored + _OF_MODELS:
            figure, caption = draw(view)
            figure.suptitle(view.title[:90] + " (SIMULATED data)" * view.models.simulated, x=0.01, ha="left")
            images = {"png": io.BytesIO(), "svg": io.BytesIO()}
            for kind, image in images.items():
                figure.savefig(image, format=kind, metadata={"Date": None} if kind == "svg" else {"Software": None})
                figure.set_layout_engine("none")  # the layout is settled, and is slow to redo
                (folder / f"{prefix}-{draw.__name__}.{kind}").write_bytes(image.getbuffer())
            drawn.append(Drawn(caption, images["png"].getvalue()))
    return drawn
