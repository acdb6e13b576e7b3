"""A warning service in plain words: its levels and costs, and names for its categories.

The report's sections use these wherever they speak of the `Service` that the results were scored
under. A *level* is any category above "no warning".
"""

from __future__ import annotations

import math

from firm_xr._errors import printable
from firm_xr._wording import plural
from firm_xr.report._formatting import listed, quoted
from firm_xr.service import COMPARISONS, Service, format_amount, label_key


def describe_service(service: Service) -> list[str]:
    """Return sentences on the service's levels, and on what each kind of error costs."""
    count = len(service.thresholds)
    if service._likelihood:
        sentences = [f"The service forecasts how likely one event is, in {count + 1} categories."]
    else:
        sentences = [_describe_levels(service)]
        if isinstance(service.alpha, float):
            sentences.append(_describe_cost_ratio(service.alpha))
    if count > 1 and all(isinstance(weight, float) for weight in service.threshold_weights):
        weights = listed([f"{weight:g}" for weight in service.threshold_weights])
        sentences.append(f"Errors at the successive thresholds weigh {weights}.")
    if service._discounts:
        limit = ""
        if math.isfinite(service.discount_distance):
            limit = f", up to {format_amount(service.discount_distance, service.units)}"
        sentences.append(
            "Each error costs in proportion to the observation's distance from the "
            f"threshold{limit}."
        )
    return sentences


def _describe_levels(service: Service) -> str:
    side = COMPARISONS[service.comparison].words
    levels = [
        f"{side} {format_amount(threshold, service.units)}" for threshold in service.thresholds
    ]
    if service.labels:
        names = level_names(service)
        levels = [f"{name} {level}" for name, level in zip(names, levels, strict=True)]
    count = len(levels)
    return f"The service has {count} {plural(count, 'level')} of warning: {listed(levels)}."


def _describe_cost_ratio(alpha: float) -> str:
    odds = alpha / (1 - alpha)
    worse, milder = ("A miss", "a false alarm") if odds >= 1 else ("A false alarm", "a miss")
    times = "" if odds == 1 else f"{max(odds, 1 / odds):.3g} times "
    return f"{worse} costs {times}as much as {milder}."


def with_labels(service: Service) -> Service:
    """Name a service's unnamed categories by their ranges, if those are fixed and read apart."""
    if service.labels or service._varies:
        return service
    ranges = [
        f"{service.comparison} {format_amount(edge, service.units)}" for edge in service.thresholds
    ]
    if len({label_key(label) for label in ranges}) < len(ranges):
        return service
    return service.replace(labels=["lowest" if service._likelihood else "no warning", *ranges])


def category_labels(service: Service) -> list[str]:
    """Name every category, as a table or a legend would."""
    if labels := with_labels(service).labels:
        return [printable(label) for label in labels]
    return ["no warning", *(f"level {n + 1}" for n in range(len(service.thresholds)))]


def level_names(service: Service) -> list[str]:
    """Name each level of warning as a sentence would, mildest first."""
    if service.labels:
        return [quoted(name) for name in service.labels[1:]]
    count = len(service.thresholds)
    return ["the warning"] if count == 1 else [f"level {n + 1}" for n in range(count)]
