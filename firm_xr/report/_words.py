"""The service, in plain words."""

from __future__ import annotations

import math

from firm_xr.report._formatting import listed, quoted
from firm_xr.service import COMPARISONS, Service, format_amount, label_key


def service_in_words(service: Service) -> list[str]:
    count, side = len(service.thresholds), COMPARISONS[service.comparison].words
    if service._likelihood:
        sentences = [f"The service forecasts how likely one event is, in {count + 1} categories."]
    else:
        names = (
            [f"{quoted(name)} " for name in service.labels[1:]] if service.labels else [""] * count
        )
        tiers = [
            f"{name}{side} {format_amount(edge, service.units)}"
            for name, edge in zip(names, service.thresholds, strict=True)
        ]
        sentences = [
            f"The service has {count} level{'s' * (count > 1)} of warning: {listed(tiers)}."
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
            f"{listed([f'{w:g}' for w in service.threshold_weights])}."
        )
    if service._discounts:
        limit = (
            f", up to {format_amount(service.discount_distance, service.units)}"
            * math.isfinite(service.discount_distance)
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
    starts = [
        f"{service.comparison} {format_amount(edge, service.units)}" for edge in service.thresholds
    ]
    return (
        service.replace(labels=["lowest" if service._likelihood else "no warning", *starts])
        if len(set(map(label_key, starts))) == len(starts)
        else service
    )


def level_names(service: Service) -> list[str]:
    if service.labels:
        return [quoted(name) for name in service.labels[1:]]
    count = len(service.thresholds)
    return ["the warning"] if count == 1 else [f"level {n + 1}" for n in range(count)]
