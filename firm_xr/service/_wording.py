"""A service in words: its notation, directive, HTML and result attributes."""

from __future__ import annotations

import json
import math
from html import escape
from typing import TYPE_CHECKING, Any

from firm_xr.service._parameters import COMPARISONS, Parameter

if TYPE_CHECKING:
    from firm_xr.service._definition import Service


def notation(service: Service) -> str:
    parts = [_show(service.thresholds), _show(service.threshold_weights)]
    if not service._likelihood:
        parts += [_show(service.alpha), _show(service.discount_distance)]
    for name, default in (("comparison", ">"), ("units", None), ("labels", None)):
        if getattr(service, name) != default:
            parts.append(f"{name}={getattr(service, name)!r}")
    return f"FIRM{'_likelihood' if service._likelihood else ''}({', '.join(parts)})"


def directive(service: Service) -> str:
    comparison = COMPARISONS[service.comparison]
    if service._likelihood:
        return (
            "Forecast the highest category whose threshold "
            f"({', '.join(_percent(value, 'local') for value in service.thresholds)}) "
            f"the probability of the event is {comparison.words}."
        )
    single = len(service.thresholds) == 1
    alpha = service._alphas[0]
    if not all(other is alpha or _show(other) == _show(alpha) for other in service._alphas):
        return (
            "Forecast the category with the least expected score, the mildest on a tie, "
            f"given α = {_show(service.alpha)} at the successive thresholds."
        )
    edges = ", ".join(amount(value, service.units) for value in service.thresholds)
    if service.discount_distance == 0:
        chance = _percent(1 - alpha if isinstance(alpha, float) else alpha, "the local 1 − α")
        if single:
            return (
                f"Warn when the probability of a value {comparison.words} {edges} exceeds {chance}."
            )
        return (
            "Forecast the most severe category for which the probability of a value "
            f"{comparison.words} its threshold ({edges}) exceeds {chance}."
        )
    measure = _risk_measure(service, alpha)
    if single:
        return f"Warn when the forecast's {measure} is {comparison.words} {edges}."
    return (
        f"Forecast the category that contains the forecast's {measure}; the thresholds are {edges}."
    )


def category_names(service: Service) -> tuple[str, ...]:
    return service.labels or tuple(f"category_{k}" for k in range(len(service.thresholds) + 1))


def html(service: Service) -> str:
    def row(head: str, cells: Any, tag: str = "td") -> str:
        inner = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr><th>{escape(head)}</th>{inner}</tr>"

    names = [name.replace("category_", "category ") for name in category_names(service)]
    starts = [f"{service.comparison} {amount(t, service.units)}" for t in service.thresholds]
    rows = [
        row("", names[1:], "th"),
        row("threshold", starts),
        row("weight", map(_show, service.threshold_weights)),
    ]
    if not service._likelihood:
        rows.append(row("α", map(_show, service._alphas)))
    tables = ["".join(rows)]
    if not service._discounts and not service._varies:
        observed = ["no event", "event"] if service._likelihood else names
        penalties = zip(names, service.matrix.values, strict=True)
        tables.append(
            "<caption>Scoring matrix (lower is better)</caption>"
            + row("forecast ↓ observed →", observed, "th")
            + "".join(row(name, (f"{value:.6g}" for value in line)) for name, line in penalties)
        )
    return (
        f"<div><code>{escape(notation(service))}</code><p>{escape(directive(service))}</p>"
        + "".join(f"<table>{table}</table>" for table in tables)
        + "</div>"
    )


def result_attributes(service: Service, long_name: str, units: str | None) -> dict[str, Any]:
    """Attributes that NetCDF can hold. Array parameters are described, not stored."""
    attrs = {"long_name": long_name, "service": notation(service)}
    if units is not None:
        attrs["units"] = units
    if not service._varies:
        attrs["service_definition"] = json.dumps(service.to_dict())
    return attrs


def _risk_measure(service: Service, alpha: Parameter) -> str:
    high = COMPARISONS[service.comparison].sign > 0
    if isinstance(alpha, float):
        level = _show(alpha if high else 1 - alpha)
    else:
        level = "local α" if high else "local (1 − α)"
    if math.isinf(service.discount_distance):
        return "mean" if level == "0.5" else f"{level}-expectile"
    distance = amount(service.discount_distance, service.units)
    return f"Huber {level}-quantile (discounting distance {distance})"


def amount(value: Parameter, units: str | None) -> str:
    if not isinstance(value, float):
        return "the local threshold"
    return _show(value) + (f" {units}" if units not in (None, "1") else "")


def _percent(value: Parameter, otherwise: str) -> str:
    return f"{100 * value:.10g}%" if isinstance(value, float) else otherwise


def _show(value: Parameter | tuple[Parameter, ...]) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))}{',' if len(value) == 1 else ''})"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value.ndim == 0 and value.chunks is None:
        return f"{float(value):.7g} {value.attrs.get('units', '')}".strip()
    return f"<array by {', '.join(map(str, value.dims))}>"
