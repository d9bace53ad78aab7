"""The look that all figures share. The colours are Okabe and Ito's, and markers repeat them.

Matplotlib's automatic layouts measure every label several times, which took most of a report's
time. So each figure states its margins in inches, and axis labels stand at fixed places.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from prewnpls.base.errors import printable
from prewnpls.npls.kinds import KINDS, kind_of
from prewnpls.results.view import View
from prewnpls.results.wording import name_of

Look = dict[str, Any]  # keyword arguments for Matplotlib

WIDTH = 10.0  # inches
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
STYLE: Look = {
    "text.parse_math": False,  # names come from users' files, and may hold a $
    "font.size": 9,
    "axes.formatter.limits": (-3, 5),  # longer numbers would not fit the margins
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "legend.frameon": False,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "svg.hashsalt": "prewnpls",
}
LEGEND_MARGIN = 2.3  # inches, to the right of the axes
SCALE_MARGIN = 1.0  # the same for a colour scale
_POINTS_AN_INCH = 72
_OWN_DECODERS = (("#555555", "p"), ("#8C510A", "X"), ("#01665E", "P"), ("#762A83", "H"))


class Drawing(NamedTuple):
    figure: Figure
    caption: str


class Margins(NamedTuple):
    """In inches: around all panels, and between them."""

    left: float = 0.85
    right: float = 0.2
    top: float = 0.45
    bottom: float = 0.55
    between_columns: float = 0.2
    between_rows: float = 0.15


def new_panels(
    height: float,
    margins: Margins,
    rows: Sequence[float] = (1,),
    columns: Sequence[float] = (1,),
) -> tuple[Figure, np.ndarray]:
    """A figure, and its axes as [rows, columns]. `rows` and `columns` are their relative sizes."""
    figure = Figure(figsize=(WIDTH, height))
    gaps_across = margins.between_columns * (len(columns) - 1)
    gaps_down = margins.between_rows * (len(rows) - 1)
    mean_width = (WIDTH - margins.left - margins.right - gaps_across) / len(columns)
    mean_height = (height - margins.top - margins.bottom - gaps_down) / len(rows)
    grid = {
        "left": margins.left / WIDTH,
        "right": 1 - margins.right / WIDTH,
        "top": 1 - margins.top / height,
        "bottom": margins.bottom / height,
        "wspace": margins.between_columns / mean_width,
        "hspace": margins.between_rows / mean_height,
        "width_ratios": columns,
        "height_ratios": rows,
    }
    panels = figure.subplots(len(rows), len(columns), squeeze=False, gridspec_kw=grid)
    for axes in panels.flat:
        below = _inches(axes, 0, 0.24 - margins.bottom)
        beside = _inches(axes, 0.26 - margins.left, 0)
        axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + below)
        axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + beside)
    return figure, panels


def legend_beside(axes: Axes) -> None:
    """In the figure's right margin, which should be `LEGEND_MARGIN`."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def colour_scale(axes: Axes, image: ScalarMappable, label: str) -> None:
    """To the right of `axes`, in the figure's margin, which should be `SCALE_MARGIN`."""
    figure = axes.get_figure(root=True)
    assert figure
    box = axes.get_position()
    height = min(box.height, 3 / figure.get_figheight())
    bar = figure.add_axes((box.x1 + 0.015, box.y1 - height, 0.014, height))
    figure.colorbar(image, cax=bar, ticks=MaxNLocator(2)).set_label(label, fontsize=8)


def count_along(axis: Axis) -> None:
    """Put ticks at whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def share_x(panels: Sequence[Axes] | np.ndarray) -> None:
    """Give a column of filled panels one x range, with ticks only on the lowest."""
    limits = np.array([axes.get_xlim() for axes in panels if axes.has_data()])
    for axes in panels:
        axes.set_xlim(limits.min(), limits.max())
    for axes in panels[:-1]:
        axes.set_xticks([])


def boxes(axes: Axes, lows: np.ndarray, highs: np.ndarray, **look: Any) -> None:
    """A box at each of the positions 0, 1, ..., as one artist, which is quick to draw."""
    outlines = []
    for position, (low, high) in enumerate(zip(lows, highs, strict=True)):
        left = position - 0.3
        right = position + 0.3
        outlines.append([(left, low), (right, low), (right, high), (left, high)])
    axes.add_collection(PolyCollection(outlines, **look))


def look_of(view: View, row: pd.Series) -> Look:
    """A model's colour and marker. Users' own decoders get one pair each."""
    kind = kind_of(row["penalty"])
    own = [name for name in view.compared["penalty"] if name not in KINDS]
    if kind.name not in own:
        return {"color": kind.colour, "marker": kind.marker}
    colour, marker = _OWN_DECODERS[own.index(kind.name) % len(_OWN_DECODERS)]
    return {"color": colour, "marker": marker}


def model_title(row: pd.Series) -> str:
    """Short enough for a legend."""
    name = short(name_of(row), 24)
    if row["best_in_hindsight"] and row["lambda"]:
        return f"{name} (best in hindsight)"
    return name


def short(name: object, most: int = 18) -> str:
    """Shortened in the middle, because names tend to differ at their ends."""
    text = printable(str(name))
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}\u2026{text[1 - half :]}"


def inches_for(names: Sequence[object], font_size: float = 9) -> float:
    """The width that `name_rows` needs for the longest of `names`."""
    font = FontProperties(size=font_size)
    longest = sorted(map(short, names), key=len)[-4:]
    sizes = [text_to_path.get_text_width_height_descent(name, font, False) for name in longest]
    return 1.1 * max((width for width, _, _ in sizes), default=0) / _POINTS_AN_INCH


def name_columns(axes: Axes, names: Sequence[object], most: int, rotation: float = 0) -> None:
    """Name the positions 0, 1, ... below the axes, with at most `most` of `names`."""
    look: Look = {"ha": "center", "va": "top", "rotation": rotation}
    if rotation:
        look |= {"ha": "right", "va": "center", "rotation_mode": "anchor"}
    below = axes.get_xaxis_transform() + _inches(axes, 0, -0.07)
    for position in _legible(len(names), most):
        axes.text(position, 0, short(names[position]), transform=below, **look)
    axes.set_xticks([])


def name_rows(axes: Axes, names: Sequence[object], most: int, font_size: float = 9) -> None:
    """The same to the left of the axes. Both write plain text, since ticks are slow to draw."""
    beside = axes.get_yaxis_transform() + _inches(axes, -0.09, 0)
    look: Look = {"ha": "right", "va": "center", "fontsize": font_size, "transform": beside}
    for position in _legible(len(names), most):
        axes.text(0, position, short(names[position]), **look)
    axes.set_yticks([])


def _legible(count: int, most: int) -> range:
    every = max(math.ceil(count / most), 1)
    return range(0, count, every)


def _inches(axes: Axes, right: float, up: float) -> ScaledTranslation:
    return ScaledTranslation(right, up, axes.figure.dpi_scale_trans)


def lambda_names(rows: pd.DataFrame) -> list[str]:
    return [f"{lam:.4g}" for lam in rows["lambda"]]
