"""Scores and their differences, by lead, date and region."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from firm_xr._errors import InputError
from firm_xr.archive import summarize
from firm_xr.conventions import is_time
from firm_xr.plot import _style
from firm_xr.plot._style import GREY, PALE
from firm_xr.readers import RESULTS_MARK

_MOST_BARS = 24


def _along(result: xr.Dataset, name: str = "score") -> tuple[xr.Dataset, Hashable]:
    """The lead, or else the dim that is not the systems', or else theirs."""
    dims = [dim for dim in result[name].dims if dim not in ("system", "variable")]
    dims = [dim for dim in dims if _style.is_lead(result[dim])] or dims or list(result[name].dims)
    return (result, dims[0]) if dims else (result.expand_dims(cases=["all"]), "cases")


def score_by_lead(result: xr.Dataset | xr.DataArray, ax: Axes | None = None) -> Axes:
    """The score at each lead, split into misses and false alarms where the result has them.

    `result` comes from `decompose`, `score`, `run` or `archive.summarize`.
    """
    if RESULTS_MARK in getattr(result, "attrs", {}) and isinstance(result, xr.Dataset):
        result = summarize(result, preserve_dims=["lead"] * ("standard_name" in result.lead.attrs))
    data, dim = _along(_style.needing(result, ["score"], "decompose"))
    groups, ax = _style.series(data, data.score.dims, [dim]), _style.axes(ax)
    is_split = "miss_penalty" in data
    has_bars = data.score.size <= _MOST_BARS or data[dim].dtype.kind not in "iufm"
    if has_bars:
        x = _style.category_axis(ax, data[dim])
        offsets, width = _style.side_by_side(len(groups))
    else:
        x, words = _style.positions(data[dim])
        ax.set_xlabel(words)
    entries: list[tuple[Any, str]] = []
    for n, (label, own, colour, marker) in enumerate(groups):
        misses = (
            own.miss_penalty.sum({"threshold"} & set(own.dims), skipna=False)
            if is_split
            else own.score
        )
        if has_bars:
            at = x + offsets[n]
            entries.append((ax.bar(at, misses, width, color=colour), label))
            if is_split:
                ax.bar(at, own.score - misses, width, bottom=misses, color=colour, alpha=PALE)
        else:
            entries.append(
                (ax.plot(x, own.score, color=colour, marker=marker, markersize=3)[0], label)
            )
            if is_split:
                ax.plot(x, misses, color=colour, linestyle="--", linewidth=1)
    if is_split and has_bars:
        entries += [
            (Patch(color=GREY), "misses"),
            (Patch(color=GREY, alpha=PALE, lw=0), "false alarms"),
        ]
    elif is_split:
        entries += [(Line2D([], [], color=GREY, linestyle="--"), "the part from misses")]
    _style.legend(ax, entries, above=True)
    ax.set(ylabel=_style.score_label(data.score), ylim=(0, None))
    return ax


def differences(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each system's difference from the baseline with its interval, from `compare`."""
    data = _style.needing(result, ["difference", "lower", "upper"], "compare")
    baseline = data.attrs.get("baseline", "the baseline")
    data, dim = _along(data, "difference")
    if dim == "system":
        data = data.drop_sel(system=baseline, errors="ignore")
    groups, ax = _style.series(data, data.difference.dims, [dim]), _style.axes(ax)
    groups = [
        own
        for own in groups
        if "system" not in own.data.coords or (own.data.system != baseline).all()
    ]
    x, entries = _style.category_axis(ax, data[dim]), []
    finite = np.concatenate(
        [data[name].values.ravel() for name in ("difference", "lower", "upper")]
    )
    reach = 1.1 * np.abs(finite[np.isfinite(finite)]).max(initial=0) or 1
    for n, (label, own, colour, marker) in enumerate(groups):
        at = x + _style.side_by_side(len(groups), 0.5)[0][n]
        ax.vlines(at, own.lower.clip(-reach), own.upper.clip(max=reach), color=colour)
        entries.append((ax.plot(at, own.difference, marker, color=colour, markersize=5)[0], label))
    ax.axhline(0, color=GREY, linewidth=0.8)
    level = f"{100 * data.attrs['confidence']:g}% " if "confidence" in data.attrs else ""
    bar = Line2D([], [], color=GREY, marker="|", markersize=10, linestyle="")
    _style.legend(ax, [*entries, (bar, f"{level}interval")], above=True)
    name = "never warning" if baseline == "never_warn" else _style.plain(baseline)
    ax.set(
        ylabel=_style.axis_label(f"Score minus {name}", data.difference, "below 0 is better"),
        ylim=(-reach, reach),
    )
    return ax


def score_through_time(
    result: xr.Dataset | xr.DataArray, ax: Axes | None = None, *, window: int = 1
) -> Axes:
    """The score on each date. With `window`, its running mean over that many dates.

    The mean weighs dates by `count` if the result has one.
    """
    data = _style.needing(result, ["score"], "score with time preserved")
    dims = [dim for dim in data.score.dims if dim == "time" or is_time(data[dim].variable)]
    if not dims:
        raise InputError(f"The result has no dim of time among {data.score.dims}. Preserve it.")
    dim, ax = dims[0], _style.axes(ax)
    data, x = data.sortby(dim), np.sort(data[dim].values)
    if x.dtype.kind == "O":  # matplotlib knows only the standard calendar
        x = data[dim].dt.decimal_year.values
    # A line must not bridge the break between seasons.
    steps = np.diff(x).astype(float)
    breaks: Any = np.flatnonzero(steps > 5 * np.median(steps)) + 1 if len(steps) else []
    entries = []
    for label, own, colour, _ in _style.series(data, data.score.dims, [dim]):
        weight = own["count"].values if "count" in own else own.score.notnull().values
        for part in np.split(np.arange(len(x)), breaks):
            sums, total = (
                xr.DataArray(values[part], dims="t")
                .rolling(t=min(window, len(part)), center=True, min_periods=1)
                .sum()
                for values in (own.score.fillna(0).values * weight, weight * 1.0)
            )
            (line,) = ax.plot(
                x[part],
                sums / total.where(total > 0),
                color=colour,
                linewidth=1.2,
                alpha=0.8,
                marker="." * (len(x) < 50),
            )
        entries.append((line, label))
    if x.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    _style.legend(ax, entries, above=True)
    words = "Mean FIRM score" if window == 1 else f"FIRM score, running mean of {window}"
    ax.set(
        xlabel=_style.positions(data[dim])[1],
        ylabel=_style.score_label(data.score, words),
        ylim=(0, None),
    )
    return ax


def contributions(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each region's share of the score beside its share of the cases, from `contributions`."""
    data, dim = _along(
        _style.needing(result, ["share", "case_share"], "spatial.contributions"), "share"
    )
    size = data.share.max([d for d in data.share.dims if d != dim]).fillna(0)
    data = data.isel({dim: np.argsort(-size.values, kind="stable")[:_MOST_BARS]})
    groups, ax = _style.series(data, data.share.dims, [dim]), _style.axes(ax)
    y, entries = np.arange(data.sizes[dim]), []
    offsets, height = _style.side_by_side(len(groups))
    for n, (label, own, colour, _) in enumerate(groups):
        bars = ax.barh(y + offsets[n], own.share, height, color=colour)
        entries.append((bars, label or "share of the score"))
    marks = ax.vlines(groups[0].data.case_share, y - 0.45, y + 0.45, color="black", linewidth=2)
    _style.legend(ax, [*entries, (marks, "share of the cases")], above=True)
    ax.set_yticks(y, _style.tick_labels(data[dim]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    shown = f", the {_MOST_BARS} largest of {size.size}" * (size.size > _MOST_BARS)
    ax.set(xlabel=f"Share of the total score{shown}", ylim=(len(y) - 0.4, -0.6))
    return ax
