"""A service in words: its notation, its directive, its HTML and the attributes of its results.

The directive is the rule that a forecaster should follow to get the best expected score.
"""

from __future__ import annotations

import json
import math
from html import escape
from typing import Any

from firm_xr._wording import plural
from firm_xr.kernels import Array
from firm_xr.service._parameters import COMPARISONS, Parameter, ServiceParameters
from firm_xr.service._serial import to_dict


def notation(service: ServiceParameters) -> str:
    """Return the paper's notation, such as FIRM((50, 100), (1, 4), 0.75, 0)."""
    parts = [_format_parameter(service.thresholds), _format_parameter(service.threshold_weights)]
    if not service._likelihood:
        parts += [_format_parameter(service.alpha), _format_parameter(service.discount_distance)]
    for name, default in (("comparison", ">"), ("units", None), ("labels", None)):
        if getattr(service, name) != default:
            parts.append(f"{name}={getattr(service, name)!r}")
    return f"FIRM{'_likelihood' if service._likelihood else ''}({', '.join(parts)})"


def in_words(service: ServiceParameters) -> str:
    """Return the parameters by name, such as "thresholds 50, 100 mm; weights 1, 4; alpha 0.75"."""

    def listed(values: Parameter | tuple[Parameter, ...]) -> str:
        return ", ".join(map(_format_parameter, values if isinstance(values, tuple) else [values]))

    count = len(service.thresholds)
    side = "" if service.comparison == ">" else f"{service.comparison} "
    units = "" if service.units in (None, "1") else f" {service.units}"
    noun = plural(count, "probability threshold" if service._likelihood else "threshold")
    parts = [
        f"{noun} {side}{listed(service.thresholds)}{units}",
        f"{plural(count, 'weight')} {listed(service.threshold_weights)}",
    ]
    if not service._likelihood:
        parts.append(f"alpha {listed(service.alpha)}")
        if service.discount_distance:
            parts.append(f"discounting distance {listed(service.discount_distance)}{units}")
    return "; ".join(parts)


def directive(service: ServiceParameters) -> str:
    """Return the rule for issuing warnings, as a sentence."""
    comparison = COMPARISONS[service.comparison]
    if service._likelihood:
        return (
            "Forecast the highest category whose threshold "
            f"({', '.join(_percent(value, 'local') for value in service.thresholds)}) "
            f"the probability of the event is {comparison.words}."
        )
    has_one_threshold = len(service.thresholds) == 1
    alpha = service._alphas[0]
    if not all(
        other is alpha or _format_parameter(other) == _format_parameter(alpha)
        for other in service._alphas
    ):
        return (
            "Forecast the category with the least expected score, the mildest on a tie, "
            f"given α = {_format_parameter(service.alpha)} at the successive thresholds."
        )
    edges = ", ".join(format_amount(value, service.units) for value in service.thresholds)
    if service.discount_distance == 0:
        chance = _percent(1 - alpha if isinstance(alpha, float) else alpha, "the local 1 − α")
        if has_one_threshold:
            return (
                f"Warn when the probability of a value {comparison.words} {edges} exceeds {chance}."
            )
        return (
            "Forecast the most severe category for which the probability of a value "
            f"{comparison.words} its threshold ({edges}) exceeds {chance}."
        )
    measure = _risk_measure_name(service, alpha)
    if has_one_threshold:
        return f"Warn when the forecast's {measure} is {comparison.words} {edges}."
    return (
        f"Forecast the category that contains the forecast's {measure}; the thresholds are {edges}."
    )


def category_names(service: ServiceParameters) -> tuple[str, ...]:
    return service.labels or tuple(f"category_{k}" for k in range(len(service.thresholds) + 1))


def html(service: ServiceParameters, matrix: Array | None) -> str:
    """Return what a notebook shows: the parameters, and the scoring `matrix` if there is one."""

    def row(head: str, cells: Any, tag: str = "td") -> str:
        inner = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr><th>{escape(head)}</th>{inner}</tr>"

    names = [name.replace("category_", "category ") for name in category_names(service)]
    starts = [f"{service.comparison} {format_amount(t, service.units)}" for t in service.thresholds]
    rows = [
        row("", names[1:], "th"),
        row("threshold", starts),
        row("weight", map(_format_parameter, service.threshold_weights)),
    ]
    if not service._likelihood:
        rows.append(row("α", map(_format_parameter, service._alphas)))
    tables = ["".join(rows)]
    if matrix is not None:
        observed = ["no event", "event"] if service._likelihood else names
        penalties = zip(names, matrix, strict=True)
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


def result_attributes(
    service: ServiceParameters, long_name: str, units: str | None
) -> dict[str, Any]:
    """Return a result's attributes, fit for NetCDF. Array parameters are described, not stored."""
    attrs = {"long_name": long_name, "service": notation(service)}
    if units is not None:
        attrs["units"] = units
    if not service._varies:
        attrs["service_definition"] = json.dumps(to_dict(service))
    return attrs


def _risk_measure_name(service: ServiceParameters, alpha: Parameter) -> str:
    """Name the expectile or Huber quantile that a service with discounting warns by."""
    high = COMPARISONS[service.comparison].sign > 0
    if isinstance(alpha, float):
        level = _format_parameter(alpha if high else 1 - alpha)
    else:
        level = "local α" if high else "local (1 − α)"
    if math.isinf(service.discount_distance):
        return "mean" if level == "0.5" else f"{level}-expectile"
    distance = format_amount(service.discount_distance, service.units)
    return f"Huber {level}-quantile (discounting distance {distance})"


def format_amount(value: Parameter, units: str | None) -> str:
    """Write a threshold or a distance with its units, such as "50 mm"."""
    if not isinstance(value, float):
        return "the local threshold"
    return _format_parameter(value) + (f" {units}" if units not in (None, "1") else "")


def _percent(value: Parameter, otherwise: str) -> str:
    return f"{100 * value:.10g}%" if isinstance(value, float) else otherwise


def _format_parameter(value: Parameter | tuple[Parameter, ...]) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_format_parameter, value))}{',' if len(value) == 1 else ''})"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value.ndim == 0 and value.chunks is None:
        return f"{float(value):.7g} {value.attrs.get('units', '')}".strip()
    return f"<array by {', '.join(map(str, value.dims))}>"
