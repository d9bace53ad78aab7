"""How things went over time: during the calibration, and in the days after it."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from prewnpls.npls.kinds import AUTO, BASELINES, KINDS, UNPENALISED
from prewnpls.results.figures.style import GREY, Drawing, Look, model_title, new_figure
from prewnpls.results.view import View

_SMOOTHED_OVER = 5
_SHORTEST_SPAN_IN_DAYS = 1


def calibration(view: View) -> Drawing:
    figure = new_figure(6.4)
    dotp, components, sparsity, choice = panels = figure.subplots(4, sharex=True)
    table = view.calibration
    for row in view.featured():
        own, colour = table[table["model"] == row.name], KINDS[row["penalty"]].colour
        label = "auto" if row["penalty"] == AUTO.name else model_title(row)
        look = {"color": colour, "linewidth": 1.3, "marker": "." if len(own) < 30 else None}
        look["linestyle"] = {UNPENALISED.name: ":", AUTO.name: "-"}.get(row["penalty"], "--")
        dotp.plot(own["update"], own["dotp"].rolling(_SMOOTHED_OVER, min_periods=1).mean(), label=label, **look)
        components.step(own["update"], own["components"], where="mid", **look)
        sparsity.step(own["update"], 100 * own["sparse_idx"], where="mid", **look)
    auto = table[table["penalty"] == AUTO.name]
    for source, own in auto.groupby("source_penalty"):
        look = {"color": KINDS[source].colour, "marker": KINDS[source].marker, "markersize": 3.5, "linestyle": "none"}
        choice.plot(own["update"], own["lambda"], label=KINDS[source].title, **look)
    for axes in panels:
        for update in auto["update"][auto["session"] != auto["session"].shift()].iloc[1:]:
            axes.axvline(update - 0.5, color="#dddddd", linewidth=1, zorder=0)
    dotp.set(ylabel="DotP")
    components.set(ylabel="components f*", ylim=(0, None))
    sparsity.set(ylabel="SparseIdx (%)", ylim=(-5, 105))
    choice.set(ylabel="automatic lambda", xlabel="update")
    for axis in (components.yaxis, choice.xaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    for axes in (dotp, choice):
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    figure.align_ylabels()
    return figure, (
        f"The calibration. DotP is that of each buffer before it was learnt from, averaged over the last "
        f"{_SMOOTHED_OVER} updates. Grey lines part the sessions."
    )


def dotp_by_day(view: View) -> Drawing:
    figure = new_figure(3.4)
    axes = figure.subplots()
    first = view.sessions[view.sessions["model"] == 0]
    days = first["days_since_calibration"].to_numpy()
    if np.isnan(days).any():
        when, label = np.arange(1.0, len(days) + 1), "held-out session (they have no dates)"
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif days.max() < _SHORTEST_SPAN_IN_DAYS:
        when, label = days * 24, "hours since the last calibration session began"
    else:
        when, label = days, "days since the last calibration session"
    baselines = [row for _, row in view.summary[view.summary["penalty"].isin(BASELINES)].iterrows()]
    for row in view.featured() + baselines:
        look: Look = {"color": KINDS[row["penalty"]].colour, "marker": KINDS[row["penalty"]].marker, "linewidth": 1}
        scores = view.sessions.loc[view.sessions["model"] == row.name, "dotp"]
        axes.plot(when, scores, markersize=8 if row["penalty"] == AUTO.name else 4, label=model_title(row), **look)
    axes.plot(when, first["dotp_chance_mean"], "_--", color=GREY, linewidth=1, label="chance (the mean)")
    axes.set(xlabel=label, ylabel="held-out DotP")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure, "How the frozen models age: each held-out session's DotP."
