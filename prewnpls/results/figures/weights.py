"""Where a model's weight lies along each mode, such as time, frequency and electrode."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from prewnpls.base.arrays import Floats
from prewnpls.results.figures.style import (
    PALETTE,
    Drawing,
    Look,
    Margins,
    count_along,
    legend_beside,
    model_title,
    new_panels,
    share_x,
    short,
)
from prewnpls.results.view import View
from prewnpls.sessions.layout import Layout

_MARKERS = "os^vDPX"  # one for each colour of the palette
_MOST_MARKED = 128  # points of a line


class _ModeAxis(NamedTuple):
    places: Floats  # [size of the mode]
    label: str
    is_numbered: bool = False  # if the places are just 1, 2, ...


def weights_by_mode(view: View) -> Drawing:
    rows = view.featured_with_weights()
    layout = view.models.layout
    output_names = view.output_names
    n_outputs = len(output_names)
    has_line_per_output = n_outputs <= len(PALETTE)
    has_legend = has_line_per_output and n_outputs > 1
    right = 1.5 if has_legend else 0.2
    margins = Margins(right=right, top=0.65, between_columns=0.6, between_rows=0.4)
    widths = [1] * (len(layout.shape) - 1) + [2]
    figure, panels = new_panels(0.8 + 1.6 * len(rows), margins, [1] * len(rows), widths)

    for mode, column in enumerate(panels.T):
        along = _mode_axis(layout, mode)
        for row, axes in zip(rows, column, strict=True):
            weights = view.effector.weights(row.name, mode)
            if not has_line_per_output:
                weights = np.linalg.norm(weights, axis=1, keepdims=True)
            _lines(axes, along.places, weights, output_names)
        column[-1].set_xlabel(along.label)
        if along.is_numbered:
            count_along(column[-1].xaxis)
        share_x(column)
    for row, axes in zip(rows, panels[:, 0], strict=True):
        axes.set_ylabel("weight")
        axes.set_title(model_title(row), pad=12)
    if has_legend:
        legend_beside(panels[0, -1])

    lines = "a line per output" if has_line_per_output else f"of all {n_outputs} outputs together"
    caption = (
        f"The weights along each mode, {lines}. A weight is the norm of the coefficients in that "
        "slice, in the target's units per standard deviation of a feature."
    )
    return Drawing(figure, caption)


def _lines(axes: Axes, places: Floats, weights: Floats, names: list[str]) -> None:
    """A line for each column of `weights` [places, lines]."""
    for line, name, colour, marker in zip(weights.T, names, PALETTE, _MARKERS, strict=False):
        look: Look = {"color": colour, "linewidth": 0.5}
        if len(places) <= _MOST_MARKED:
            look |= {"marker": marker, "markersize": 2.5, "linewidth": 1}
        axes.plot(places, line, label=short(name, 12), **look)
    axes.set_ylim(0, 1.08 * weights.max() or 1)
    axes.locator_params(axis="y", nbins=3)


def _mode_axis(layout: Layout, mode: int) -> _ModeAxis:
    name = layout.modes[mode]
    size = layout.shape[mode]
    morlet = layout.morlet
    if mode == 0 and layout.lags > 1:
        rows_back = np.arange(1 - size, 1)
        return _ModeAxis(rows_back / layout.row_rate, f"{name} (s)")
    if morlet and name == "time":
        bin_centres = (np.arange(size) + 0.5) / size
        return _ModeAxis((bin_centres - 1) * morlet.window, "time (s)")
    if morlet and name == "frequency":
        return _ModeAxis(np.array(morlet.frequencies), "frequency (Hz)")
    return _ModeAxis(np.arange(1.0, size + 1), f"{short(name)} (number)", is_numbered=True)
