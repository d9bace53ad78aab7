"""The answer in words, computed from the summary."""

import math

import pandas as pd

from prewnpls.npls.kinds import AUTO, BASELINES, UNPENALISED
from prewnpls.results.statistics import FEWEST_SESSIONS
from prewnpls.results.view import View
from prewnpls.results.wording import counted, model_name, name_of, number

_SIGNIFICANT = 0.05
_CLEAR_OF_CHANCE = 0.05


def answer(view: View) -> str:
    """What the automatic model achieves, since it alone was chosen without the held-out sessions."""
    auto, dense = view.row(AUTO.name), view.row(UNPENALISED.name)
    source = model_name(auto["source_penalty"], auto["lambda"], auto["source_penalty"])
    electrodes = f"{auto['active_electrodes']} of {view.models.layout.shape[-1]} electrodes"
    opening = f"Chosen from the calibration data alone, the automatic model ({source}) uses {electrodes}"
    if not view.is_scored:
        return f"{opening}. No held-out session has an active tick, so it could not be scored."
    scores = f"a median DotP of {number(auto['dotp_median'])} over {counted(auto['n_sessions'], 'held-out session')}"
    if auto["source_penalty"] == UNPENALISED.name:
        return f"{opening} and has {scores}. No sparser model validated better."
    return f"{opening} and has {scores}, against {number(dense['dotp_median'])} for REW-NPLS. {_comparison(auto, view)}"


def _comparison(row: pd.Series, view: View) -> str:
    difference = f"The median paired difference is {number(row['diff_median'], '+.3f')}"
    if row["n_sessions"] < FEWEST_SESSIONS:
        return f"{difference}, from too few sessions to tell it from noise."
    if math.isnan(row["p_holm"]):
        return "The two score the same in too many sessions for a test."
    interval = f"95% CI {row['diff_ci_low']:+.3f} to {row['diff_ci_high']:+.3f}; Holm-corrected p = {row['p_holm']:.2g}"
    if view.summary["p_holm"].min() >= _SIGNIFICANT and row["p_value"] <= 2.0 ** (1 - row["n_sessions"]) * 1.001:
        return f"{difference} ({interval}): all sessions agree, but are too few for significance among so many models."
    if row["p_holm"] >= _SIGNIFICANT:
        return f"{difference} ({interval}), which is not significant after correction."
    return f"{difference} ({interval}): significantly {'better' if row['diff_median'] > 0 else 'worse'}."


def context(view: View) -> list[str]:
    """What the answer should be read against."""
    if (best := view.best) is None:
        return []
    auto = view.row(AUTO.name)
    chance = auto[["dotp_chance_mean", "dotp_chance_shifted"]]
    is_near_chance = bool(auto["dotp_median"] < chance.max() + _CLEAR_OF_CHANCE)
    lines = [
        f"Best in hindsight: {name_of(best)}, with DotP {number(best['dotp_median'])} on "
        f"{counted(best['active_electrodes'], 'electrode')}. It was picked by its held-out score, which flatters it.",
        f"Chance: {number(chance.iloc[0])} for always predicting the calibration mean, and {number(chance.iloc[1])} "
        "for the automatic model's predictions shifted in time."
        + " The automatic model is not clearly above it."
        * is_near_chance,
    ]
    if count := auto["n_in_sample"]:
        lines.insert(
            0, f"Not truly held out: {counted(count, 'session')} with calibration data, which flatters all scores."
        )
    if len(baselines := view.summary[view.summary["penalty"].isin(BASELINES)]):
        scores = " and ".join(f"{number(row['dotp_median'])} for {name_of(row)}" for _, row in baselines.iterrows())
        ahead = bool((baselines["dotp_median"] > auto["dotp_median"]).any())
        lines.append(f"Baselines: {scores}." + " A baseline scores higher than the automatic model." * ahead)
    if (auto["components"] == view.models.protocol.n_components) and auto["components"] > 1:
        lines.append("The automatic model uses all the components it was allowed; more --components may help.")
    return lines
