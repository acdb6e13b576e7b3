"""The service and the verdict, in plain words."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import xarray as xr

from firm_xr.report._blocks import decimals_for, number, percent, quoted
from firm_xr.service import COMPARISONS, Service, amount, label_key


class Verdict(NamedTuple):
    headline: str
    sentences: list[str]
    cautions: list[str]


def service_in_words(service: Service) -> list[str]:
    count, side = len(service.thresholds), COMPARISONS[service.comparison].words
    if service._likelihood:
        sentences = [f"The service forecasts how likely one event is, in {count + 1} categories."]
    else:
        names = (
            [f"{quoted(name)} " for name in service.labels[1:]] if service.labels else [""] * count
        )
        tiers = [
            f"{name}{side} {amount(edge, service.units)}"
            for name, edge in zip(names, service.thresholds, strict=True)
        ]
        sentences = [
            f"The service has {count} level{'s' * (count > 1)} of warning: {_listed(tiers)}."
        ]
        if isinstance(service.alpha, float):
            odds = service.alpha / (1 - service.alpha)
            worse, milder = (
                ("A miss", "a false alarm") if odds >= 1 else ("A false alarm", "a miss")
            )
            times = "" if odds == 1 else f"{max(odds, 1 / odds):.3g} times "
            sentences.append(f"{worse} costs {times}as much as {milder}.")
    if count > 1 and all(isinstance(weight, float) for weight in service.threshold_weights):
        sentences.append(
            "Errors at the successive thresholds weigh "
            f"{_listed([f'{w:g}' for w in service.threshold_weights])}."
        )
    if service._discounts:
        limit = f", up to {amount(service.discount_distance, service.units)}" * math.isfinite(
            service.discount_distance
        )
        sentences.append(
            "Each error costs in proportion to the observation's distance from the "
            f"threshold{limit}."
        )
    return sentences


def with_labels(service: Service) -> Service:
    """Unnamed categories take the names of their ranges."""
    if service.labels or service._varies:
        return service
    starts = [f"{service.comparison} {amount(edge, service.units)}" for edge in service.thresholds]
    return (
        service.replace(labels=["lowest" if service._likelihood else "no warning", *starts])
        if len(set(map(label_key, starts))) == len(starts)
        else service
    )


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def verdict(row: xr.Dataset, rival: str, has_events: bool, cautions: list[str]) -> Verdict:
    """`row` is one system's comparison with its rival, over every case."""
    own, gap, lower, upper = (
        float(row[name]) for name in ("score", "difference", "lower", "upper")
    )
    if math.isnan(own):
        return Verdict(
            "There is nothing to score.", ["No case has both a forecast and an observation."], []
        )
    name, other, theirs = quoted(row.system.item()), quoted(rival), own - gap
    if not has_events:
        cautions = ["No event was observed, so these scores measure false alarms alone.", *cautions]
    if gap == 0:
        return Verdict(f"{name} and {other} score the same.", [f"Both score {own:.3g}."], cautions)
    if gap > 0:
        name, other, own, theirs, lower, upper = other, name, theirs, own, -upper, -lower
    digits = decimals_for([own, theirs]) + 1
    sentences = [
        f"Its mean score is {number(own, digits)} against {number(theirs, digits)}, which is "
        f"{percent(1 - own / theirs)} lower. Lower is better."
    ]
    if not math.isfinite(lower + upper) or lower == upper:
        ending = "but the data cannot show whether that is more than noise"
    else:
        is_clear = upper < 0
        ending = (
            "and the difference is distinguishable from noise"
            if is_clear
            else "but the difference is not distinguishable from noise"
        )
        ending += " on thin evidence" * bool(is_clear and cautions)
        sentences.append(
            f"The {100 * row.attrs['confidence']:g}% interval of the difference is "
            f"{number(lower, digits)} to {number(upper, digits)}, which "
            f"{'excludes' if is_clear else 'includes'} 0."
        )
    return Verdict(
        f"{name[0].upper()}{name[1:]} is ahead of {other}, {ending}.", sentences, cautions
    )


def finding(lower: Any, upper: Any) -> str:
    if not float(upper) > float(lower):
        return "–"
    return "better" if upper < 0 else "worse" if lower > 0 else "unclear"
