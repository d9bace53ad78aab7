"""The look of the page's figures. The colours are Okabe and Ito's, as in the report."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis

from prewnpls.base.errors import printable

WIDTH = 10.0  # inches
BLUE = "#0072B2"
GREY = "#8a8a8a"
PROBLEM = "#D55E00"
NOTE = "#E69F00"
PALETTE = (BLUE, "#009E73", "#CC79A7", "#56B4E9", "#000000", GREY)
STYLE: dict[str, Any] = {
    "text.parse_math": False,  # names come from users' files, and may hold a $
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "savefig.dpi": 110,
}


def short(name: str, most: int = 14) -> str:
    """Shortened in the middle, because names tend to differ at their ends."""
    text = printable(name, stand_in="")
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"


def name_ticks(axis: Axis, names: tuple[str, ...], most: int, **style: Any) -> None:
    """Label the positions 0, 1, ... with as many of the names as stay legible."""
    every = -(-len(names) // most)
    positions = np.arange(len(names))[::every]
    axis.set_ticks(positions, [short(name) for name in names[::every]], **style)
