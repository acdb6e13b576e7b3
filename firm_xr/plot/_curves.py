"""Sweeps, the Murphy diagram and the Huber quantile."""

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
from firm_xr.plot._style import COLOURS, GREY
from firm_xr.scoring import expected_score, risk_measure
from firm_xr.service import Service


def _curves(data: xr.Dataset, name: str, dim: str, ax: Axes) -> list[tuple[Any, str]]:
    """A line for each series. A lone one also shows its parts, and any its best level."""
    groups, entries = _style.series(data, data[name].dims, [dim]), []
    for label, own, colour, marker in groups:
        dots = marker if data.sizes[dim] <= 15 else ""
        entries.append(
            (ax.plot(own[dim], own[name], color=colour, marker=dots, markersize=4)[0], label)
        )
        if "best_level" in own:
            ax.plot(own.best_level, own[name].min(), "*", color=colour, markersize=12)
    if len(groups) == 1 and "miss_penalty" in data:
        entries[0] = (entries[0][0], entries[0][1] or "total")
        for part, words, line in (("miss", "misses", "--"), ("false_alarm", "false alarms", ":")):
            values = groups[0].data[f"{part}_penalty"]
            values = values.sum([d for d in values.dims if d != dim], skipna=False)
            entries.append((ax.plot(data[dim], values, line, color=GREY)[0], words))
    if "best_level" in data:
        entries.append(
            (Line2D([], [], color=GREY, marker="*", markersize=10, linestyle=""), "best level")
        )
    return entries


def level_sweep(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The score against the level issued, from `design.level_sweep`, with the best and α marked."""
    data, ax = _style.needing(result, ["score", "level"], "design.level_sweep"), _style.axes(ax)
    entries = _curves(data, "score", "level", ax)
    if "bias" in data and np.isfinite(alpha := (data.bias + data.best_level).max().item()):
        entries.append((ax.axvline(alpha, color="black", linewidth=0.8), f"α = {alpha:g}"))
    _style.legend(ax, entries, above=True)
    ax.set(xlabel="Quantile level β that is issued", ylabel=_style.score_label(data.score))
    return ax


def alpha_sweep(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The score against α, from `design.alpha_sweep`."""
    data, ax = _style.needing(result, ["score", "alpha"], "design.alpha_sweep"), _style.axes(ax)
    _style.legend(ax, _curves(data, "score", "alpha", ax), above=True)
    label = _style.axis_label("Mean FIRM score", data.score, "lower is better at any one α")
    ax.set(xlabel="Risk parameter α", ylabel=label, ylim=(0, None))
    return ax


def early_warning(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The penalty for changed warnings against the early level, from `design.early_warning`."""
    data, ax = _style.needing(result, ["penalty", "level"], "design.early_warning"), _style.axes(ax)
    _style.legend(ax, _curves(data, "penalty", "level", ax), above=True)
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
    data = _style.needing(result, [variable, "size", "base_rate"], "spatial.scale_sweep")
    ax = _style.axes(ax)
    _style.legend(ax, _curves(data, variable, "size", ax), above=True)
    rates = data.base_rate.isel(threshold=0)
    rates = rates.mean([dim for dim in rates.dims if dim != "size"]).values
    ax.set_xscale("log", base=2)
    ax.set_xticks(
        data["size"],
        [
            f"{n}\n{float(f'{100 * r:.2g}'):g}%"
            for n, r in zip(data["size"].values, rates, strict=True)
        ],
    )
    ax.minorticks_off()
    words = {
        "skill": "Skill against never warning\nhigher is better",
        "score": _style.score_label(data.score),
    }
    ax.set(xlabel="Box size (grid points), and base rate", ylabel=words.get(variable, "Base rate"))
    return ax


def scale_panels(study: xr.Dataset) -> Figure:
    """A job's scale sweep, with a panel for each lead if there are several systems."""
    # With many leads the lines would be too many to read, so few are shown.
    shown = study.isel(lead=[0, -1]) if study.sizes.get("lead", 0) > 3 else study
    leads = shown.sizes.get("lead", 1) if shown.sizes["system"] > 1 else 1
    figure = Figure((6 * leads, 4.5), layout="constrained")
    for n, ax in enumerate(figure.subplots(1, leads, sharey=True, squeeze=False)[0]):
        scale_sweep(shown.isel(lead=n) if leads > 1 else shown, ax)
        if leads > 1:
            values, words = _style.positions(shown.lead)
            ax.set_title(f"{words}: {values[n]:g}", loc="right")
    return figure


def murphy(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The Murphy diagram, from `murphy`. Join several results along `system` to compare them."""
    data, ax = _style.needing(result, ["score", "threshold"], "murphy"), _style.axes(ax)
    _style.legend(ax, _curves(data, "score", "threshold", ax), above=True)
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
    x, ax = float(measure.values.item()), _style.axes(ax)
    if limits is None:
        low, high = (risk_measure(forecast, level).values.item() for level in (0.01, 0.99))
        limits = min(low, x) - 0.1 * (high - low or 1), max(high, x) + 0.1 * (high - low or 1)
    edges = np.clip([x - discount_distance, x, x + discount_distance], *limits)
    grid = np.union1d(np.linspace(*limits, 600), edges)
    service = Service([xr.DataArray(grid, dims="_value")], [2], 0.5)
    cdf = expected_score(forecast, service).isel(forecast_category=1).values.ravel()
    ax.plot(grid, cdf, color="black", linewidth=1.2)
    name = measure.long_name
    entries: list[tuple[Any, str]] = [
        (ax.axvline(x, color=GREY, linestyle="--"), f"{alpha:g}-{name} = {x:.3g}")
    ]
    for side, (level, words) in enumerate(
        ((0, "lower area ∝ α"), (1, "upper area ∝ 1 − α")) if discount_distance else ()
    ):
        inside = (grid >= edges[side]) & (grid <= edges[side + 1])
        entries.append(
            (
                ax.fill_between(
                    grid[inside], cdf[inside], level, color=COLOURS[side], alpha=0.5, linewidth=0
                ),
                words,
            )
        )
    _style.legend(ax, entries)
    ax.set(
        xlabel=_style.axis_label("Value", measure),
        ylabel="Forecast CDF",
        xlim=limits,
        ylim=(0, 1.02),
    )
    ax.set_title("a = ∞" if np.isinf(discount_distance) else f"a = {discount_distance:g}")
    return ax
