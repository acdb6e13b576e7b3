"""Line charts of a score against a setting: the sweeps, the Murphy diagram and the Huber quantile.

Most take the result of the function of the same name in `design`, `spatial` or `firm_xr` itself.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from firm_xr._errors import InputError
from firm_xr.forecasts import as_forecast
from firm_xr.plot import _style
from firm_xr.plot._style import COLOURS, GREY, LegendEntry
from firm_xr.scoring import expected_score, risk_measure
from firm_xr.service import Service


def _draw_curves(data: xr.Dataset, name: str, dim: str, ax: Axes) -> list[LegendEntry]:
    """Draw the variable `name` against `dim`, as a line for each series.

    A lone series also shows its misses and false alarms. A star marks any best level.
    """
    all_series = _style.split_series(data, data[name].dims, [dim])
    is_split = len(all_series) == 1 and "miss_penalty" in data
    entries: list[LegendEntry] = []
    for label, curve, colour, marker in all_series:
        dots = marker if data.sizes[dim] <= 15 else ""
        (line,) = ax.plot(curve[dim], curve[name], color=colour, marker=dots, markersize=4)
        entries.append((line, "total" if is_split and not label else label))
        if "best_level" in curve:
            ax.plot(curve.best_level, curve[name].min(), "*", color=colour, markersize=12)
    if is_split:
        for part, label, dashes in (("miss", "misses", "--"), ("false_alarm", "false alarms", ":")):
            penalty = all_series[0].data[f"{part}_penalty"]
            penalty = penalty.sum([other for other in penalty.dims if other != dim], skipna=False)
            entries.append((ax.plot(data[dim], penalty, dashes, color=GREY)[0], label))
    if "best_level" in data:
        entries.append(
            (Line2D([], [], color=GREY, marker="*", markersize=10, linestyle=""), "best level")
        )
    return entries


def level_sweep(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The score against the level issued, from `design.level_sweep`, with the best and α marked."""
    data = _style.load_result(result, ["score", "level"], "design.level_sweep")
    ax = _style.prepare_axes(ax)
    entries = _draw_curves(data, "score", "level", ax)
    if "bias" in data and np.isfinite(alpha := (data.bias + data.best_level).max().item()):
        entries.append((ax.axvline(alpha, color="black", linewidth=0.8), f"α = {alpha:g}"))
    _style.add_legend(ax, entries, above=True)
    ax.set(xlabel="Quantile level β that is issued", ylabel=_style.score_label(data.score))
    return ax


def alpha_sweep(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The score against α, from `design.alpha_sweep`."""
    data = _style.load_result(result, ["score", "alpha"], "design.alpha_sweep")
    ax = _style.prepare_axes(ax)
    _style.add_legend(ax, _draw_curves(data, "score", "alpha", ax), above=True)
    label = _style.axis_label("Mean FIRM score", data.score, "lower is better at any one α")
    ax.set(xlabel="Risk parameter α", ylabel=label, ylim=(0, None))
    return ax


def early_warning(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The penalty for changed warnings against the early level, from `design.early_warning`."""
    data = _style.load_result(result, ["penalty", "level"], "design.early_warning")
    ax = _style.prepare_axes(ax)
    _style.add_legend(ax, _draw_curves(data, "penalty", "level", ax), above=True)
    ax.set_yscale("log" if data.penalty.min() > 0 else "linear")
    ax.set(
        xlabel="Quantile level β of the early warning",
        ylabel="Penalty for changed warnings\nlower is better",
    )
    return ax


def scale_sweep(result: xr.Dataset, ax: Axes | None = None, *, variable: str = "skill") -> Axes:
    """The `"skill"`, `"score"` or `"base_rate"` against box size, from `spatial.scale_sweep`.

    The mildest threshold's base rate is written under each size.
    """
    data = _style.load_result(result, [variable, "size", "base_rate"], "spatial.scale_sweep")
    ax = _style.prepare_axes(ax)
    _style.add_legend(ax, _draw_curves(data, variable, "size", ax), above=True)
    rates = data.base_rate.isel(threshold=0)
    rates = rates.mean([dim for dim in rates.dims if dim != "size"]).values
    ax.set_xscale("log", base=2)
    # Two digits, and never an exponent as in "1e+02".
    percents = [float(f"{100 * rate:.2g}") for rate in rates]
    sizes = data["size"].values
    ax.set_xticks(
        sizes, [f"{size}\n{percent:g}%" for size, percent in zip(sizes, percents, strict=True)]
    )
    ax.minorticks_off()
    labels = {
        "skill": "Skill against never warning\nhigher is better",
        "score": _style.score_label(data.score),
    }
    ax.set(xlabel="Box size (grid points), and base rate", ylabel=labels.get(variable, "Base rate"))
    return ax


def scale_panels(study: xr.Dataset) -> Figure:
    """Draw a job's scale sweep, with a panel for each lead if there are several systems."""
    # With many leads the lines would be too many to read, so few are shown.
    shown = study.isel(lead=[0, -1]) if study.sizes.get("lead", 0) > 3 else study
    panels = shown.sizes.get("lead", 1) if shown.sizes["system"] > 1 else 1
    figure = Figure((6 * panels, 4.5), layout="constrained")
    for n, ax in enumerate(figure.subplots(1, panels, sharey=True, squeeze=False)[0]):
        scale_sweep(shown.isel(lead=n) if panels > 1 else shown, ax)
        if panels > 1:
            lead = _style.displayed_coordinate(shown.lead).values[n]
            ax.set_title(f"{_style.coordinate_axis_label(shown.lead)}: {lead:g}", loc="right")
    return figure


def murphy(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The Murphy diagram, from `murphy`. Join several results along `system` to compare them."""
    data = _style.load_result(result, ["score", "threshold"], "murphy")
    ax = _style.prepare_axes(ax)
    _style.add_legend(ax, _draw_curves(data, "score", "threshold", ax), above=True)
    label = _style.score_label(data.score, "Mean elementary score")
    ax.set(xlabel=_style.axis_label("Threshold", data.threshold), ylabel=label, ylim=(0, None))
    return ax


def huber_quantile(
    fcst: Any,
    alpha: float,
    discount_distance: float,
    ax: Axes | None = None,
    *,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """One forecast's CDF, and the two areas that its Huber quantile balances as α to 1 − α.

    `limits` are those of the horizontal axis.
    """
    forecast = as_forecast(fcst, None, None)
    measure = risk_measure(forecast, alpha, discount_distance)
    if measure.size != 1:
        raise InputError(f"fcst has {measure.size:,} cases. Select one.")
    quantile = float(measure.values.item())
    ax = _style.prepare_axes(ax)
    if limits is None:
        low, high = (risk_measure(forecast, level).values.item() for level in (0.01, 0.99))
        margin = 0.1 * (high - low or 1)
        limits = min(low, quantile) - margin, max(high, quantile) + margin
    edges = np.clip([quantile - discount_distance, quantile, quantile + discount_distance], *limits)
    grid = np.union1d(np.linspace(*limits, 600), edges)
    # In this service a false alarm costs 1, so the expected score of a warning is the CDF.
    service = Service([xr.DataArray(grid, dims="_value")], [2], 0.5)
    cdf = expected_score(forecast, service).isel(forecast_category=1).values.ravel()
    ax.plot(grid, cdf, color="black", linewidth=1.2)
    line = ax.axvline(quantile, color=GREY, linestyle="--")
    entries: list[LegendEntry] = [(line, f"{alpha:g}-{measure.long_name} = {quantile:.3g}")]
    if discount_distance:
        # The lower area lies between the CDF and 0, and the upper between the CDF and 1.
        for side, label in enumerate(["lower area ∝ α", "upper area ∝ 1 − α"]):
            inside = (grid >= edges[side]) & (grid <= edges[side + 1])
            area = ax.fill_between(
                grid[inside], cdf[inside], side, color=COLOURS[side], alpha=0.5, linewidth=0
            )
            entries.append((area, label))
    _style.add_legend(ax, entries)
    ax.set(
        xlabel=_style.axis_label("Value", measure),
        ylabel="Forecast CDF",
        xlim=limits,
        ylim=(0, 1.02),
    )
    ax.set_title("a = ∞" if np.isinf(discount_distance) else f"a = {discount_distance:g}")
    return ax
