"""Charts of scores and of their differences, by lead, date and region.

They take the results of `score`, `decompose`, `compare` and the like, or the summaries of a results
file. Users call them directly, and so does the report.
"""

from __future__ import annotations

from collections.abc import Hashable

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
from firm_xr.kernels import Array
from firm_xr.plot import _style
from firm_xr.plot._style import GREY, PALE, LegendEntry, PlotSeries
from firm_xr.readers import RESULTS_MARK

_MOST_BARS = 24


def _choose_main_dim(result: xr.Dataset, name: str = "score") -> tuple[xr.Dataset, Hashable]:
    """Choose the dim that a chart of the variable `name` runs along, and return it with the result.

    It is the lead, or else a dim that is not the systems', or else theirs. A result without dims
    gains one.
    """
    dims = result[name].dims
    if not dims:
        return result.expand_dims(cases=["all"]), "cases"
    others = [dim for dim in dims if dim not in ("system", "variable")]
    leads = [dim for dim in others if _style.is_lead(result[dim])]
    return result, (leads or others or dims)[0]


def score_by_lead(result: xr.Dataset | xr.DataArray, ax: Axes | None = None) -> Axes:
    """The score at each lead, split into misses and false alarms where the result has them.

    `result` comes from `decompose`, `score`, `run` or `archive.summarize`.
    """
    if RESULTS_MARK in getattr(result, "attrs", {}) and isinstance(result, xr.Dataset):
        has_real_leads = "standard_name" in result.lead.attrs
        result = summarize(result, preserve_dims=["lead"] if has_real_leads else [])
    data, dim = _choose_main_dim(_style.load_result(result, ["score"], "decompose"))
    all_series = _style.split_series(data, data.score.dims, [dim])
    ax = _style.prepare_axes(ax)
    is_split = "miss_penalty" in data
    if data.score.size <= _MOST_BARS or data[dim].dtype.kind not in "iufm":
        entries = _draw_score_bars(ax, data[dim], all_series, is_split)
    else:
        entries = _draw_score_lines(ax, data[dim], all_series, is_split)
    _style.add_legend(ax, entries, above=True)
    ax.set(ylabel=_style.score_label(data.score), ylim=(0, None))
    return ax


def _draw_score_bars(
    ax: Axes, coordinate: xr.DataArray, all_series: list[PlotSeries], is_split: bool
) -> list[LegendEntry]:
    """Draw the scores as bars. If split, the false alarms are stacked, paler, on the misses."""
    x = _style.category_axis(ax, coordinate)
    offsets, width = _style.side_by_side(len(all_series))
    entries: list[LegendEntry] = []
    for n, (label, scores, colour, _) in enumerate(all_series):
        lower = _total_miss_penalty(scores) if is_split else scores.score
        entries.append((ax.bar(x + offsets[n], lower, width, color=colour), label))
        if is_split:
            ax.bar(x + offsets[n], scores.score - lower, width, lower, color=colour, alpha=PALE)
    if is_split:
        entries.append((Patch(color=GREY), "misses"))
        entries.append((Patch(color=GREY, alpha=PALE, lw=0), "false alarms"))
    return entries


def _draw_score_lines(
    ax: Axes, coordinate: xr.DataArray, all_series: list[PlotSeries], is_split: bool
) -> list[LegendEntry]:
    """Draw the scores as lines. If split, a dashed line shows the part from misses."""
    x = _style.displayed_coordinate(coordinate).values
    ax.set_xlabel(_style.coordinate_axis_label(coordinate))
    entries: list[LegendEntry] = []
    for label, scores, colour, marker in all_series:
        (line,) = ax.plot(x, scores.score, color=colour, marker=marker, markersize=3)
        entries.append((line, label))
        if is_split:
            ax.plot(x, _total_miss_penalty(scores), color=colour, linestyle="--", linewidth=1)
    if is_split:
        entries.append((Line2D([], [], color=GREY, linestyle="--"), "the part from misses"))
    return entries


def _total_miss_penalty(scores: xr.Dataset) -> xr.DataArray:
    return scores.miss_penalty.sum({"threshold"} & set(scores.dims), skipna=False)


def differences(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each system's difference from the baseline with its interval, from `compare`."""
    data = _style.load_result(result, ["difference", "lower", "upper"], "compare")
    baseline = data.attrs.get("baseline", "the baseline")
    data, dim = _choose_main_dim(data, "difference")
    if dim == "system":
        data = data.drop_sel(system=baseline, errors="ignore")
    all_series = [
        series
        for series in _style.split_series(data, data.difference.dims, [dim])
        if "system" not in series.data.coords or (series.data.system != baseline).all()
    ]
    ax = _style.prepare_axes(ax)
    x = _style.category_axis(ax, data[dim])
    values = np.concatenate(
        [data[name].values.ravel() for name in ("difference", "lower", "upper")]
    )
    # An infinite bound is drawn to the edge of the chart.
    reach = 1.1 * np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    entries = []
    for n, (label, tested, colour, marker) in enumerate(all_series):
        offsets, _ = _style.side_by_side(len(all_series), 0.5)
        ax.vlines(
            x + offsets[n], tested.lower.clip(-reach), tested.upper.clip(max=reach), color=colour
        )
        (dots,) = ax.plot(x + offsets[n], tested.difference, marker, color=colour, markersize=5)
        entries.append((dots, label))
    ax.axhline(0, color=GREY, linewidth=0.8)
    level = f"{100 * data.attrs['confidence']:g}% " if "confidence" in data.attrs else ""
    bar = Line2D([], [], color=GREY, marker="|", markersize=10, linestyle="")
    _style.add_legend(ax, [*entries, (bar, f"{level}interval")], above=True)
    name = "never warning" if baseline == "never_warn" else _style.safe_text(baseline)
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
    data = _style.load_result(result, ["score"], "score with time preserved")
    dims = [dim for dim in data.score.dims if dim == "time" or is_time(data[dim].variable)]
    if not dims:
        raise InputError(f"The result has no dim of time among {data.score.dims}. Preserve it.")
    dim = dims[0]
    ax = _style.prepare_axes(ax)
    data = data.sortby(dim)
    x = data[dim].values
    if x.dtype.kind == "O":  # matplotlib knows only the standard calendar
        x = data[dim].dt.decimal_year.values
    spans = _unbroken_spans(x)
    marker = "." if len(x) < 50 else ""
    entries = []
    for label, scores, colour, _ in _style.split_series(data, data.score.dims, [dim]):
        weights = scores["count"].values if "count" in scores else scores.score.notnull().values
        values = scores.score.fillna(0).values
        for span in spans:
            means = _running_mean(values[span], weights[span], window)
            (line,) = ax.plot(x[span], means, color=colour, linewidth=1.2, alpha=0.8, marker=marker)
        entries.append((line, label))
    if x.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    _style.add_legend(ax, entries, above=True)
    title = "Mean FIRM score" if window == 1 else f"FIRM score, running mean of {window}"
    ax.set(
        xlabel=_style.coordinate_axis_label(data[dim]),
        ylabel=_style.score_label(data.score, title),
        ylim=(0, None),
    )
    return ax


def _unbroken_spans(times: Array) -> list[Array]:
    """Split the positions of sorted times at long gaps, so that no line bridges two seasons."""
    positions = np.arange(len(times))
    if len(times) < 2:
        return [positions]
    steps = np.diff(times).astype(float)
    return np.split(positions, np.flatnonzero(steps > 5 * np.median(steps)) + 1)


def _running_mean(values: Array, weights: Array, window: int) -> xr.DataArray:
    """Return the weighted mean over a centred window, or NaN where that has no weight."""

    def running_sum(terms: Array) -> xr.DataArray:
        series = xr.DataArray(terms, dims="t")
        return series.rolling(t=min(window, len(terms)), center=True, min_periods=1).sum()

    total_weight = running_sum(weights.astype(float))
    return running_sum(values * weights) / total_weight.where(total_weight > 0)


def contributions(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each region's share of the score beside its share of the cases, from `contributions`."""
    data, dim = _choose_main_dim(
        _style.load_result(result, ["share", "case_share"], "spatial.contributions"), "share"
    )
    largest_share = data.share.max([other for other in data.share.dims if other != dim]).fillna(0)
    data = data.isel({dim: np.argsort(-largest_share.values, kind="stable")[:_MOST_BARS]})
    all_series = _style.split_series(data, data.share.dims, [dim])
    ax = _style.prepare_axes(ax)
    y = np.arange(data.sizes[dim])
    offsets, height = _style.side_by_side(len(all_series))
    entries = []
    for n, (label, shares, colour, _) in enumerate(all_series):
        bars = ax.barh(y + offsets[n], shares.share, height, color=colour)
        entries.append((bars, label or "share of the score"))
    marks = ax.vlines(all_series[0].data.case_share, y - 0.45, y + 0.45, color="black", linewidth=2)
    _style.add_legend(ax, [*entries, (marks, "share of the cases")], above=True)
    ax.set_yticks(y, _style.tick_labels(data[dim]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    title = "Share of the total score"
    if largest_share.size > _MOST_BARS:
        title += f", the {_MOST_BARS} largest of {largest_share.size}"
    ax.set(xlabel=title, ylim=(len(y) - 0.4, -0.6))
    return ax
