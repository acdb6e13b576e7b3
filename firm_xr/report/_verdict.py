"""The verdict at the top of the page: which system is ahead, and whether that is more than noise.

It puts the main comparison of a `ReportData` into plain words. `_next_steps` builds on it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from firm_xr.report._formatting import capitalised, decimals_for, listed, number, quoted, signed
from firm_xr.report._report_data import ReportData
from firm_xr.scoring import NEVER_WARN

_LONGEST_RECORD = 100


class Verdict(NamedTuple):
    """The report's conclusion: a headline, the sentences that support it, and any cautions."""

    headline: str
    sentences: list[str]
    cautions: list[str]
    # The system that is significantly ahead and the one behind it, if there are such.
    order: tuple[str, str] | None = None


def verdict_on(report: ReportData, describes_leads: bool = True) -> Verdict:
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
        f"{number(worst, digits)}."
    )
    if ahead != NEVER_WARN and (twins := report.twins_of(ahead)):
        sentences.append(f"It ties with {listed([quoted(name) for name in twins])}.")
    has_interval = math.isfinite(lower + upper) and lower != upper
    if has_interval:
        sentences.append(
            f"{quoted(subject)} minus {quoted(rival)} is {signed(difference, digits + 1)}"
            f"{report.per}, with a {100 * report.test_options['confidence']:g}% interval of "
            f"{signed(lower, digits + 1)} to {signed(upper, digits + 1)}."
        )
    if describes_leads and (by_lead := report.scorecard(rival).describe(subject)):
        sentences.append(by_lead)

    gain = 1 - best / worst
    margin = f"It is {_rounded(gain)} better"
    order = None
    if not has_interval:
        ending = "but the data cannot show whether that is more than noise"
    elif upper < 0 or lower > 0:
        order = ahead, behind
        ending = "and the difference is distinguishable from noise"
        if cautions:
            ending += " on thin evidence"
        least, most = _bounds_of_gain(report, worst)
        margin += f", between {_rounded(least)} and {_rounded(most)}"
    else:
        ending = "but the difference is not distinguishable from noise"
        least, most = _bounds_of_gain(report, worst)
        margin += f", between {_rounded(-least)} worse and {_rounded(most)} better"
        sentences = [*_what_is_settled(report, gain, least, most), *sentences]
    headline = f"{capitalised(quoted(ahead))} is ahead of {quoted(behind)}, {ending}. {margin}."
    return Verdict(headline, sentences, cautions, order)


def _rounded(share: float) -> str:
    """Format a share as a whole percentage, with a decimal if it would seem to be 0 or 100%."""
    if abs(share) < 0.0095:
        return f"{100 * share:.1g}%" if abs(share) >= 1e-4 else "0%"
    decimals = 1 if 0.995 <= share < 1 else 0
    return f"{number(100 * share, decimals)}%"


def _bounds_of_gain(report: ReportData, worse_score: float) -> tuple[float, float]:
    """Return the least and greatest share of the worse system's score that the better one saves."""
    tested = report.main_comparison
    is_subject_ahead = bool(tested.difference < 0)
    if "change" in tested:
        ratios = [1 + float(tested[name]) for name in ("change_lower", "change_upper")]
        gains = [1 - (ratio if is_subject_ahead else 1 / ratio) for ratio in ratios]
    else:
        sign = -1 if is_subject_ahead else 1
        gains = [sign * float(tested[name]) / worse_score for name in ("lower", "upper")]
    return min(gains), min(max(gains), 1)


def _what_is_settled(report: ReportData, gain: float, least: float, most: float) -> Iterator[str]:
    """Say what a record that leaves the verdict open does rule out, and how long one would need."""
    if most < 0.995:
        yield (
            f"The record rules out its being more than {_rounded(most)} better, or more than "
            f"{_rounded(-least)} worse."
        )
    else:
        yield "The record has too few errors to rule out even a large difference."
    if gain >= 1:
        return
    # An interval narrows as the root of the record's length.
    log_ratio = math.log1p(-gain)
    times = ((math.log1p(-least) - log_ratio) / log_ratio) ** 2
    if times > _LONGEST_RECORD:
        length = f"over {_LONGEST_RECORD} times"
    else:
        length = f"roughly {max(2, round(times, -1 if times > 20 else 0)):.0f} times"
    yield f"To settle a difference of the size seen would take a record {length} as long."
