"""Which system is ahead, and whether that is real, in plain words."""

from __future__ import annotations

import math
from typing import NamedTuple

from firm_xr.report._facts import Facts
from firm_xr.report._formatting import capitalised, decimals_for, number, percent, quoted, signed
from firm_xr.scoring import NEVER_WARN


class Verdict(NamedTuple):
    headline: str
    sentences: list[str]
    cautions: list[str]
    # The system that is really ahead and the one behind it, if there are such.
    order: tuple[str, str] | None = None


def verdict_on(facts: Facts) -> Verdict:
    own, gap, lower, upper = (
        float(facts.contest[name]) for name in ("score", "difference", "lower", "upper")
    )
    if math.isnan(own):
        return Verdict(
            "There is nothing to score.", ["No case has both a forecast and an observation."], []
        )
    subject, rival, cautions = quoted(facts.subject), quoted(facts.rival), facts.cautions
    if not facts.has_events:
        cautions = ["No event was observed, so these scores measure false alarms alone.", *cautions]
    best, worst = sorted([own, own - gap])
    digits = decimals_for([worst])
    meaning = "The score is a penalty for missed events and false alarms, so lower is better."
    if gap == 0:
        sentences = [meaning, f"Both score {number(own, digits)}{facts.per}."]
        pair = [own for own in (*facts.systems, NEVER_WARN) if own in (facts.subject, facts.rival)]
        return Verdict(f"{' and '.join(map(quoted, pair))} score the same.", sentences, cautions)
    ahead, behind = (facts.subject, facts.rival)[:: 1 if gap < 0 else -1]
    sentences = [
        meaning,
        f"{capitalised(quoted(ahead))} scores {number(best, digits)}{facts.per} against "
        f"{number(worst, digits)}, which is {percent(1 - best / worst)} lower.",
    ]
    is_real = False
    if not math.isfinite(lower + upper) or lower == upper:
        ending = "but the data cannot show whether that is more than noise"
    else:
        is_real = upper < 0 or lower > 0
        ending = (
            "and the difference is distinguishable from "
            f"noise{' on thin evidence' * bool(cautions)}"
            if is_real
            else "but the difference is not distinguishable from noise"
        )
        sentences.append(
            f"{subject} minus {rival} is {signed(gap, digits + 1)}{facts.per}, with a "
            f"{100 * facts.test['confidence']:g}% interval of {signed(lower, digits + 1)} to "
            f"{signed(upper, digits + 1)}."
        )
    if where := facts.scorecard(facts.rival).in_words(facts.subject):
        sentences.append(where)
    headline = f"{capitalised(quoted(ahead))} is ahead of {quoted(behind)}, {ending}."
    return Verdict(headline, sentences, cautions, (ahead, behind) if is_real else None)
