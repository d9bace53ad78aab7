"""The answer in words, for a reader who is no statistician. The terminal and the report share it.

The first sentence says whether the decoder works at all. If it does not, or if that was not
tested, nothing is claimed about electrodes or about gains.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from prewnpls.base.errors import listing
from prewnpls.npls.kinds import AUTO, BLEND, MIX, UNPENALISED
from prewnpls.results.comparison import CHANCE_TESTS, KEPT_SHARE, Comparison, Paired
from prewnpls.results.statistics import FEWEST_SESSIONS, SIGNIFICANT
from prewnpls.results.wording import (
    capitalised,
    counted,
    model_name,
    name_of,
    number,
    output_name,
    p_text,
    the,
)

NOT_TESTED = (
    "This run was made by an earlier release, which had no test against chance. "
    "Run the sweep again, or 'prewnpls evaluate', for the test."
)


def headline(seen: Comparison) -> str:
    """Whether the main model does better than chance, and its score."""
    main = seen.main
    if not seen.is_scored:
        return _why_unscored(seen)
    score = (
        f"{capitalised(the(main))} has a median {seen.score_name} of "
        f"{number(main['score_median'])} over {counted(main['n_sessions'], 'held-out session')}, "
        f"where chance is {number(seen.chance)}."
    )
    if not seen.is_tested:
        opening = "Not tested against chance, so this report names no electrodes."
        sentences = [opening, score, NOT_TESTED]
    elif main["above_chance"]:
        p_value = p_text(main[CHANCE_TESTS[seen.metric]])
        opening = f"The decoder does better than chance ({p_value})."
        sentences = [opening, score, *_how_well(seen)]
    else:
        opening = "The decoder is not above chance, so this run cannot say which electrodes matter."
        sentences = [opening, score, *_why_not_above_chance(seen)]
    return " ".join([*sentences, *not_held_out(main)])


def _why_unscored(seen: Comparison) -> str:
    if seen.metric == "r2" and not seen.is_tested and pd.notna(seen.main["correlation_median"]):
        return "This run was made by a release that had no R\u00b2. Run the sweep again to get it."
    return f"No held-out session has a {seen.score_name}, so the decoder could not be scored."


def _how_well(seen: Comparison) -> list[str]:
    """Better than chance can still be of little use."""
    main = seen.main
    sentences = []
    if seen.metric != "correlation" and pd.notna(main["correlation_median"]):
        correlation = number(main["correlation_median"], ".2f")
        sentences.append(f"Its correlation with the target is {correlation}, where 1 is perfect.")
    if main["r2_median"] <= 0:
        sentences.append(
            f"But its R\u00b2 is {number(main['r2_median'], '.2f')}: its errors are no smaller "
            "than those of always answering the session's average."
        )
    return sentences


def _why_not_above_chance(seen: Comparison) -> list[str]:
    main = seen.main
    p_value = main[CHANCE_TESTS[seen.metric]]
    if math.isnan(p_value):
        sentences = ["The target never varies within a session, so there is nothing to test."]
    elif p_value >= SIGNIFICANT:
        sentences = [
            f"Its output can score as well when it is shifted in time ({p_text(p_value)})."
        ]
    else:
        sentences = ["It does not reliably beat always giving the same answer."]
    if seen.metric == "dotp" and seen.above_chance("correlation")[main.name]:
        sentences.append(
            f"Its correlation of {number(main['correlation_median'], '.2f')} does pass the test, "
            "so it may follow the target with an offset; see --metric correlation."
        )
    return sentences


def not_held_out(row: pd.Series) -> list[str]:
    """A warning, if the scores in this row of a summary are partly of calibration data."""
    if not row["n_in_sample"]:
        return []
    sessions = counted(row["n_in_sample"], "scored session")
    return [f"Not truly held out: calibration data is in {sessions}, which flatters all scores."]


def findings(
    seen: Comparison, outputs: pd.DataFrame | None, ranked: Sequence[str], most_named: int
) -> list[str]:
    """The paragraphs that follow the headline.

    `outputs` has the effector's rows of outputs.csv, and `ranked` the electrodes' names from the
    most needed on. Without these, less is said.
    """
    if not seen.is_scored:
        return []
    paragraphs = []
    if seen.main["above_chance"]:
        paragraphs += _how_few(seen, ranked, most_named)
        paragraphs += _failed_sessions(seen)
        paragraphs += _undecodable_outputs(seen, outputs)
    paragraphs += _gain_of_the_network(seen)
    paragraphs += [_against_other_decoder(seen, row) for _, row in seen.compared.iterrows()]
    return paragraphs


def _how_few(seen: Comparison, ranked: Sequence[str], most_named: int) -> list[str]:
    main = seen.main
    pruned = seen.pruned
    if pruned.empty:
        return []
    if not seen.has_gain:
        return [
            f"In the typical session, {the(main)} has no gain over chance in {seen.score_name} "
            "or in correlation. So this run cannot say how few electrodes would do."
        ]
    kept = f"{KEPT_SHARE:.0%} of {the(main)}'s gain over chance"
    if seen.metric != "correlation":
        kept += " and of its correlation"
    fewest = seen.fewest
    if fewest is None:
        largest = counted(int(pruned["lambda"].max()), "electrode")
        return [f"No pruned model, with up to {largest}, keeps {kept}."]

    count = int(fewest["lambda"])
    skipped_some = (pruned["lambda"] < count).sum() < count - 1
    if count == len(ranked):
        among = "Of the numbers tried, it" if skipped_some else "It"
        return [f"{among} takes all {counted(count, 'electrode')} to keep {kept}."]
    amount = f"{count} of {len(ranked)} electrodes" if ranked else counted(count, "electrode")
    verb = "is" if count == 1 else "are"
    scores = [_against(seen.score_name, fewest["score_median"], main["score_median"])]
    if seen.metric != "correlation":
        scores.append(
            _against("correlation", fewest["correlation_median"], main["correlation_median"])
        )
    sentences = [f"{amount} {verb} enough to keep {kept} ({'; '.join(scores)})."]
    if skipped_some:
        sentences.append("Not every smaller number was tried.")
    if ranked:
        sentences.append(f"The most needed first: {listing(ranked[:count], most_named)}.")
    sentences.append("The held-out sessions picked this number, so new ones may need more.")
    return [" ".join(sentences)]


def _against(name: str, value: float, other: float) -> str:
    return f"{name} {number(value)} against {number(other)}"


def _failed_sessions(seen: Comparison) -> list[str]:
    """The scores are medians over the sessions, which can hide some that fail."""
    scores = seen.scores[seen.metric][seen.main.name]
    failed = np.array(seen.session_names)[scores <= seen.chance_by_session]
    if not len(failed):
        return []
    return [
        f"In {len(failed)} of {counted(seen.main['n_sessions'], 'session')}, the "
        f"{seen.score_name} is no higher than chance: {listing(failed, 6)}."
    ]


def _undecodable_outputs(seen: Comparison, outputs: pd.DataFrame | None) -> list[str]:
    """The scores are means over the outputs, which can hide one that fails."""
    if outputs is None:
        return []
    own = outputs[outputs["penalty"] == seen.main["penalty"]]
    if len(own) < 2:
        return []
    is_constant = own["correlation"].isna()
    has_failed = own["p_chance"] >= SIGNIFICANT
    sentences = []
    if has_failed.any():
        named = [
            f"{output_name(row)} (correlation {number(row['correlation'], '.2f')})"
            for _, row in own[has_failed].iterrows()
        ]
        sentences.append(
            f"Over all held-out sessions together, {len(named)} of the {len(own)} outputs, each "
            f"tested by itself, could not be shown to be above chance: {listing(named)}."
        )
    if is_constant.any():
        constant = listing(output_name(row) for _, row in own[is_constant].iterrows())
        sentences.append(f"The held-out target never varies, and cannot be scored, in {constant}.")
    return [" ".join(sentences)] if sentences else []


def _gain_of_the_network(seen: Comparison) -> list[str]:
    mix = seen.main
    if mix["penalty"] != MIX.name:
        return []
    blend = seen.row(BLEND.name)
    paired = seen.paired(mix, blend)
    share = ""
    if pd.notna(mix.get("network_share")):
        share = f" The network's share of the mix, w, is {mix['network_share']:.0%}."
    if not mix["above_chance"]:
        return [f"A nonlinear decoder did not bring the result above chance.{share}"]
    if paired.is_clear and paired.median > 0:
        opening = "A nonlinear decoder gained here."
    elif paired.is_clear:
        opening = "A nonlinear decoder did worse here."
    elif paired.median > 0 and paired.n_ahead > paired.n_behind:
        opening = "A nonlinear decoder may have gained here, but that is not certain."
    else:
        opening = "A nonlinear decoder shows no gain here."
    alone = f"The blend, which is linear, scores {number(blend['score_median'])}."
    return [f"{opening} {alone} {paired_text(paired, 'the mix')}{share}"]


def _against_other_decoder(seen: Comparison, row: pd.Series) -> str:
    name = name_of(row)
    if not row["n_sessions"]:
        return f"The compared decoder, {name}, has no {seen.score_name} in any session."
    opening = f"The compared decoder, {name}, scores {number(row['score_median'])}"
    if not row["above_chance"]:
        opening += ", which is not above chance"
        if not seen.main["above_chance"]:
            return f"{opening} either."
    return f"{opening}. {paired_text(seen.paired(row, seen.main), 'it', the(seen.main))}"


def against_rew_npls(seen: Comparison) -> str:
    """The main model was fixed in advance, so its test is not corrected for the grid."""
    main = seen.main
    if main["source_penalty"] == UNPENALISED.name:
        return "The automatic model is REW-NPLS itself: no sparser model did better in calibration."
    standard = seen.row(UNPENALISED.name)
    opening = f"REW-NPLS, the standard decoder, scores {number(standard['score_median'])}."
    return f"{opening} {paired_text(seen.paired(main, standard), the(main))}"


def paired_text(paired: Paired, subject: str, other: str = "it") -> str:
    """How the `subject` fared against the `other` model, and how sure that is."""
    if not paired.n_ahead and not paired.n_behind:
        return "The two score the same in every session."
    sessions = counted(paired.n_sessions, "session")
    if paired.n_ahead >= paired.n_behind:
        outcome = f"beats {other} in {paired.n_ahead} of {sessions}"
    else:
        outcome = f"loses to {other} in {paired.n_behind} of {sessions}"
    difference = number(paired.median, "+.3f")
    opening = f"{capitalised(subject)} {outcome}; the typical difference is {difference}."
    return f"{opening} {_certainty(paired)}"


def _certainty(paired: Paired) -> str:
    if paired.n_sessions < FEWEST_SESSIONS:
        return f"It takes {FEWEST_SESSIONS} sessions to tell that from luck."
    if math.isnan(paired.p_value):
        return "They score the same in too many sessions for a test."
    if paired.is_borderline:
        return "That is borderline, so neither can be called better."
    interval = f"95% CI {number(paired.low, '+.3f')} to {number(paired.high, '+.3f')}"
    judgement = "is unlikely to be luck" if paired.is_clear else "could be luck"
    return f"That {judgement} ({interval}; {p_text(paired.p_value)})."


def described(row: pd.Series, n_electrodes: int) -> str:
    """Such as `the automatic model (L1 0.2) uses 7 of 62 electrodes`."""
    source = model_name(row["source_penalty"], row["lambda"], row["source_penalty"])
    name = f"the automatic model ({source})" if row["penalty"] == AUTO.name else f"the {source}"
    return f"{name} uses {row['active_electrodes']} of {n_electrodes} electrodes"
