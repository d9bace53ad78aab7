"""The leading score against the electrodes that it takes, and against lambda."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.ticker import NullLocator

from prewnpls.npls.kinds import AUTO, PRUNED, PRUNED_MIX, UNPENALISED, kind_of
from prewnpls.results.comparison import KEPT_SHARE, PRUNED_PENALTIES
from prewnpls.results.figures.style import (
    GREY,
    LEGEND_MARGIN,
    Drawing,
    Look,
    Margins,
    boxes,
    count_along,
    lambda_names,
    legend_beside,
    look_of,
    name_columns,
    new_panels,
    short,
)
from prewnpls.results.view import View
from prewnpls.results.wording import name_of, number, the

_FEWEST_FOR_A_BOX = 5
_MOST_ON_A_LINEAR_AXIS = 128  # electrodes
_INCHES_A_LEGEND_LINE = 0.2
_CURVES = {PRUNED.name: "the blend, pruned", PRUNED_MIX.name: "the mix, pruned"}


def dotp_by_electrodes(view: View) -> Drawing:
    n_legend_lines = view.summary["penalty"].nunique() + 3
    height = max(4.2, 0.8 + _INCHES_A_LEGEND_LINE * n_legend_lines)
    figure, panels = new_panels(height, Margins(right=LEGEND_MARGIN))
    axes = panels[0, 0]
    for penalty, rows in view.summary.groupby("penalty", sort=False):
        if penalty in PRUNED_PENALTIES:
            _curve(axes, view, rows)
        else:
            _points(axes, view, rows)
    _levels(axes, view)
    _electrode_axis(axes, view.models.layout.shape[-1])
    axes.set_ylabel(f"held-out {view.score_name}")
    legend_beside(axes)

    sentences = [
        f"Each model's median {view.score_name} over the held-out sessions, against the number of",
        "electrodes that it uses.",
    ]
    if view.pruned.empty:
        sentences.append("The bars are its quartiles.")
    else:
        sentences.append("The shading spans the pruned models' quartiles.")
    if view.failed_the_test:
        sentences.append("The decoder is not above chance, so the differences may all be noise.")
    return Drawing(figure, " ".join(sentences))


def _curve(axes: Axes, view: View, rows: pd.DataFrame) -> None:
    """The models of one kind that were pruned to each count."""
    look = look_of(view, rows.iloc[0])
    counts = rows["active_electrodes"]
    if len(rows) > _MOST_ON_A_LINEAR_AXIS:
        look["marker"] = None
    band: Look = {"color": look["color"], "alpha": 0.1, "linewidth": 0}
    axes.fill_between(counts, rows["score_q1"], rows["score_q3"], **band)
    label = _CURVES[rows["penalty"].iloc[0]]
    axes.plot(counts, rows["score_median"], markersize=3.5, label=label, **look)


def _points(axes: Axes, view: View, rows: pd.DataFrame) -> None:
    """A penalty's grid in small marks, or a single model in a large one."""
    first = rows.iloc[0]
    kind = kind_of(first["penalty"])
    look = look_of(view, first)
    counts = rows["active_electrodes"]
    if view.pruned.empty:
        bars: Look = {"color": look["color"], "alpha": 0.25, "linewidth": 1}
        axes.vlines(counts, rows["score_q1"], rows["score_q3"], **bars)
    if kind.grid:
        look |= {"label": kind.title, "markersize": 4.5, "alpha": 0.6}
    else:
        size = 14 if kind is AUTO else 9
        look |= {"label": short(name_of(first), 24), "markersize": size}
        look |= {"markeredgecolor": "white", "zorder": 3}
    axes.plot(counts, rows["score_median"], linestyle="none", **look)


def _levels(axes: Axes, view: View) -> None:
    """Chance, and what the fewest electrodes had to reach; or else the level of REW-NPLS."""
    fewest = view.fewest
    if fewest is None:
        standard = view.row(UNPENALISED.name)["score_median"]
        axes.axhline(standard, color="black", linestyle=":", linewidth=1)
    else:
        colour = look_of(view, view.main)["color"]
        label = f"{KEPT_SHARE:.0%} of {the(view.main)}'s gain"
        axes.axhline(view.needed_score, color=colour, linestyle=":", linewidth=1.2, label=label)
        ring: Look = {"color": colour, "markersize": 12, "fillstyle": "none", "zorder": 4}
        label = f"the fewest: {fewest['lambda']:g}"
        axes.plot(fewest["active_electrodes"], fewest["score_median"], "o", label=label, **ring)
    label = f"chance: {number(view.chance, '.2f')}"
    axes.axhline(view.chance, color=GREY, linestyle="--", linewidth=1, label=label)
    if np.isfinite(view.chance):
        axes.update_datalim([(1, view.chance)])
        axes.autoscale(axis="y")


def _electrode_axis(axes: Axes, n_electrodes: int) -> None:
    """With many electrodes, most happens among the first few, so the axis is logarithmic."""
    if n_electrodes <= _MOST_ON_A_LINEAR_AXIS:
        axes.set(xlabel="electrodes used", xlim=(0, n_electrodes * 1.03))
        count_along(axes.xaxis)
        return
    doublings = [2**power for power in range(n_electrodes.bit_length())]
    axes.set(xscale="log", xlabel="electrodes used (logarithmic)", xlim=(0.85, n_electrodes * 1.2))
    axes.set_xticks(doublings, [str(count) for count in doublings])
    axes.xaxis.set_minor_locator(NullLocator())


def dotp_by_lambda(view: View) -> Drawing:
    grids = view.grids()
    margins = Margins(top=0.65, bottom=0.75, between_rows=0.1)
    # Each penalty has a panel of scores, one of SparseIdx, and room for the labels below.
    heights = ([3, 1, 1.2] * len(grids))[:-1]
    figure, panels = new_panels(0.6 + 3.1 * len(grids), margins, rows=heights)
    for spacer in panels[2::3, 0]:
        spacer.remove()
    tops = panels[0::3, 0]
    bottoms = panels[1::3, 0]
    for (penalty, rows), top, bottom in zip(grids.items(), tops, bottoms, strict=True):
        _one_grid(top, bottom, view, penalty, rows)
    limits = np.array([top.get_ylim() for top in tops])
    low = min(limits.min(), view.chance)
    high = max(limits.max(), view.chance)
    margin = 0.04 * (high - low)
    for top in tops:
        top.axhline(view.chance, color=GREY, linestyle="--", linewidth=1)
        top.set_ylim(low - margin, high + margin)

    caption = (
        f"The held-out sessions' {view.score_name} at each lambda, and the share of electrodes "
        "dropped. The dotted lines are the quartiles of REW-NPLS (lambda 0). "
        "The dashed line is chance."
    )
    if view.summary["plateau"].any():
        caption += " In the shaded plateau, all lambdas give one model."
    return Drawing(figure, caption)


def _one_grid(top: Axes, bottom: Axes, view: View, penalty: str, rows: pd.DataFrame) -> None:
    kind = kind_of(penalty)
    _session_scores(top, view.scores[view.metric][rows.index], kind.colour)
    limits = (-0.6, len(rows) - 0.4)
    quartiles = view.row(UNPENALISED.name)[["score_q1", "score_median", "score_q3"]]
    top.hlines(quartiles.astype(float), *limits, color="black", linestyle=":", linewidth=0.9)
    top.autoscale(axis="y")
    dropped = 100 * rows["sparse_idx"].to_numpy()
    boxes(bottom, np.zeros(len(rows)), dropped, facecolor=kind.colour, alpha=0.6)

    title = kind.title
    if rows["plateau"].any():
        first = int(np.argmax(rows["plateau"]))
        title += f": plateau from {rows['lambda'].iloc[first]:g}"
        for axes in (top, bottom):
            axes.axvspan(first - 0.5, len(rows) - 0.5, color="#eeeeee", zorder=0)
    top.set(title=title, ylabel=view.score_name, xlim=limits, xticks=[])
    bottom.set(xlabel="lambda", ylabel="SparseIdx (%)", xlim=limits, ylim=(0, 100))
    bottom.set_yticks([0, 50, 100])
    rotation = 45 if len(rows) > 12 else 0
    name_columns(bottom, lambda_names(rows), 32, rotation)


def _session_scores(axes: Axes, scores: np.ndarray, colour: str) -> None:
    """For each row of `scores` [lambdas, sessions], a box plot, or dots if they are few."""
    scores = scores[:, ~np.isnan(scores).any(axis=0)]
    positions = np.arange(len(scores))
    if scores.shape[1] < _FEWEST_FOR_A_BOX:
        across = np.repeat(positions, scores.shape[1])
        axes.plot(across, scores.ravel(), "o", color=colour, markersize=4, alpha=0.8)
        return
    stats = pd.DataFrame(boxplot_stats(list(scores)))
    boxes(axes, stats["q1"], stats["q3"], facecolor=(colour, 0.35), edgecolor=colour)
    axes.hlines(stats["med"], positions - 0.3, positions + 0.3, color=colour, linewidth=2)
    axes.vlines(positions, stats["whislo"], stats["q1"], color=colour, linewidth=1)
    axes.vlines(positions, stats["q3"], stats["whishi"], color=colour, linewidth=1)
    across = np.repeat(positions, stats["fliers"].map(len))
    axes.plot(across, np.concatenate(stats["fliers"]), ".", color=colour, markersize=3)
