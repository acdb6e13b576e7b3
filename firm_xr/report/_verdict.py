"""The verdict at the top of the page: which system is ahead, and whether that is more than noise.

It puts the main comparison of a `ReportData` into plain words. `_next_steps` builds on it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from firm_xr.report._formatting import capitalised, decimals_for, number, percent, quoted, signed
from firm_xr.report._report_data import ReportData
from firm_xr.scoring import NEVER_WARN


class Verdict(NamedTuple):
    """The report's conclusion: a headline, the sentences that support it, and any cautions."""

    headline: str
    sentences: list[str]
    cautions: list[str]
    # The system that is significantly ahead and the one behind it, if there are such.
    order: tuple[str, str] | None = None


def verdict_on(report: ReportData) -> Verdict:
    """Word the comparison of the report's subject with its rival, over all cases."""
    score, difference, lower, upper = (
        float(report.main_comparison[name]) for name in ("score", "difference", "lower", "upper")
    )
    if math.isnan(score):
        return Verdict(
            "There is nothing to score.", ["No case has both a forecast and an observation."], []
        )
    subject = report.subject
    rival = report.rival
    cautions = report.main_cautions
    if not report.has_events:
        cautions = ["No event was observed, so these scores measure false alarms alone.", *cautions]
    best, worst = sorted([score, score - difference])
    digits = decimals_for([worst])
    sentences = ["The score is a penalty for missed events and false alarms, so lower is better."]
    if difference == 0:
        sentences.append(f"Both score {number(score, digits)}{report.per}.")
        pair = [quoted(name) for name in (*report.systems, NEVER_WARN) if name in (subject, rival)]
        return Verdict(f"{' and '.join(pair)} score the same.", sentences, cautions)

    ahead, behind = (subject, rival) if difference < 0 else (rival, subject)
    sentences.append(
        f"{capitalised(quoted(ahead))} scores {number(best, digits)}{report.per} against "
        f"{number(worst, digits)}, which is {percent(1 - best / worst)} lower."
    )
    has_interval = math.isfinite(lower + upper) and lower != upper
    if has_interval:
        sentences.append(
            f"{quoted(subject)} minus {quoted(rival)} is {signed(difference, digits + 1)}"
            f"{report.per}, with a {100 * report.test_options['confidence']:g}% interval of "
            f"{signed(lower, digits + 1)} to {signed(upper, digits + 1)}."
        )
    if by_lead := report.scorecard(rival).describe(subject):
        sentences.append(by_lead)

    is_significant = has_interval and (upper < 0 or lower > 0)
    if is_significant:
        ending = "and the difference is distinguishable from noise"
        if cautions:
            ending += " on thin evidence"
    elif has_interval:
        ending = "but the difference is not distinguishable from noise"
    else:
        ending = "but the data cannot show whether that is more than noise"
    headline = f"{capitalised(quoted(ahead))} is ahead of {quoted(behind)}, {ending}."
    return Verdict(headline, sentences, cautions, (ahead, behind) if is_significant else None)
