"""Held-out DotP against lambda, and against the electrodes it takes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from prewnpls.npls.kinds import AUTO, KINDS, PENALTIES, UNPENALISED
from prewnpls.results.figures.style import GREY, Drawing, Look, label_ticks, new_figure
from prewnpls.results.view import View
from prewnpls.results.wording import name_of

_FEWEST_FOR_A_BOX = 5


def dotp_by_electrodes(view: View) -> Drawing:
    figure = new_figure(4.2)
    axes = figure.subplots()
    for penalty, rows in view.summary.groupby("penalty", sort=False):
        count, dotp = rows["active_electrodes"], rows["dotp_median"]
        label = KINDS[penalty].title if penalty in PENALTIES else name_of(rows.iloc[0])
        look: Look = {
            "color": KINDS[penalty].colour,
            "marker": KINDS[penalty].marker,
            "linestyle": "none",
            "label": label,
        }
        axes.vlines(count, rows["dotp_q1"], rows["dotp_q3"], color=KINDS[penalty].colour, alpha=0.25, linewidth=1)
        if penalty in PENALTIES:
            axes.plot(count, dotp, markersize=5, alpha=0.8, **look)
        else:
            axes.plot(
                count, dotp, markersize=15 if penalty == AUTO.name else 8, markeredgecolor="white", zorder=3, **look
            )
    dense = view.row(UNPENALISED.name)
    axes.axhline(dense["dotp_median"], color="black", linestyle=":", linewidth=1)
    # Chance is drawn when it is near; far below, it would squash the differences that matter.
    (low, high), chance = axes.get_ylim(), dense["dotp_chance_mean"]
    if chance > low - (high - low):
        axes.axhline(chance, color=GREY, linestyle="--", linewidth=1, label=f"chance: {chance:.2f}")
    else:
        axes.plot([], [], linestyle="none", label=f"chance: {chance:.2f}, off the axis")
    total = view.models.layout.shape[-1]
    axes.set(xlabel="electrodes used", ylabel="held-out DotP", xlim=(0, total * 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure, "What sparsity costs: each model's median DotP over the held-out sessions, with its quartiles."


def dotp_by_lambda(view: View) -> Drawing:
    grids = view.grids()
    figure = new_figure(0.3 + 3.1 * len(grids))
    panels = figure.subplots(2 * len(grids), height_ratios=[3, 1] * len(grids))
    for (penalty, rows), top, bottom in zip(grids.items(), panels[::2], panels[1::2], strict=True):
        _session_scores(top, view, rows, KINDS[penalty].colour)
        for quartile in ("dotp_q1", "dotp_median", "dotp_q3"):
            top.axhline(view.row(UNPENALISED.name)[quartile], color="black", linestyle=":", linewidth=0.9)
        bottom.bar(np.arange(len(rows)), 100 * rows["sparse_idx"], width=0.6, color=KINDS[penalty].colour, alpha=0.6)
        title = KINDS[penalty].title
        if rows["plateau"].any():
            first = int(np.argmax(rows["plateau"]))
            title += f": plateau from {rows['lambda'].iloc[first]:g}"
            for axes in (top, bottom):
                axes.axvspan(first - 0.5, len(rows) - 0.5, color="#eeeeee", zorder=0)
        limits = (-0.6, len(rows) - 0.4)
        top.set(title=title, ylabel="DotP", xlim=limits, xticks=[])
        top.sharey(panels[0])
        bottom.set(xlabel="lambda", ylabel="SparseIdx\n(%)", xlim=limits, ylim=(0, 100))
        label_ticks(bottom.xaxis, [f"{lam:.4g}" for lam in rows["lambda"]], 32, rotation=45 if len(rows) > 12 else 0)
    panels[0].autoscale(axis="y")
    return figure, (
        "The held-out sessions' DotP at each lambda, and the share of electrodes dropped. The dotted lines are the "
        "quartiles of REW-NPLS (lambda 0). In the shaded plateau, all lambdas give one model."
    )


def _session_scores(axes: Axes, view: View, rows: pd.DataFrame, colour: str) -> None:
    values = [view.sessions.loc[view.sessions["model"] == number, "dotp"].dropna() for number in rows.index]
    positions = np.arange(len(values))
    if len(values[0]) < _FEWEST_FOR_A_BOX:
        axes.plot(positions, np.array(values), "o", color=colour, markersize=4, alpha=0.8)
        return
    axes.boxplot(
        values,
        positions=positions,
        widths=0.6,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": (colour, 0.35), "edgecolor": colour},
        medianprops={"color": colour, "linewidth": 2},
        whiskerprops={"color": colour},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
        showcaps=False,
    )
