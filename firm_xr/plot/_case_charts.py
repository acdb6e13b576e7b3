"""The picture of `firm-xr show`: what was observed at one time, and what each system forecast.

It takes the categories of `archive.categories_at`. Many places are drawn as maps, with a row for
each system. A few stations each get a chart of the forecast category as the time drew near.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from firm_xr.plot import _style
from firm_xr.plot._coastlines import Outlines
from firm_xr.plot._map_charts import can_map, draw_places, draw_reports, frame_map, map_coordinates
from firm_xr.plot._style import GREY

# The label, colour and marker of each kind of error. As in the report, misses are pink.
_ERRORS = {"is_miss": ("miss", "#E7298A", "o"), "is_false_alarm": ("false alarm", "#1B9E3C", "s")}
_FEW_STATIONS = 4
_MOST_SERIES = 9
_MOST_COLUMNS = 6
_MOST_MAPS = 120
# Beyond this many places, rings around the errors would hide one another.
_MOST_RINGED = 2000


def case_figure(cases: xr.Dataset, names: Sequence[str], outlines: Outlines) -> Figure:
    """Draw the categories at one time, which have these `names`."""
    field = cases.observed.isel(lead=0, drop=True)
    is_mappable = can_map(field) or {"y", "x"} <= set(field.dims)
    if field.size > _FEW_STATIONS and is_mappable:
        return _maps(cases, names, outlines)
    return _series(cases, names)


def _maps(cases: xr.Dataset, names: Sequence[str], outlines: Outlines) -> Figure:
    title = f"Valid {cases.valid_time} UTC"
    observed = cases.observed.max("lead")  # a place may be scored at only some leads
    stride = math.ceil(cases.sizes["lead"] / max(1, _MOST_MAPS // cases.sizes["system"]))
    if stride > 1:
        cases = cases.isel(lead=slice(None, None, stride))
        title += f", at one lead in {stride}"
    leads = _style.label_leads(cases.lead) if "lead" in cases.coords else [""]
    rows_per_system = math.ceil(len(leads) / _MOST_COLUMNS)
    columns = math.ceil(len(leads) / rows_per_system)
    rows = rows_per_system * cases.sizes["system"]
    size = 4.5 if columns <= 2 else 3.2
    figure = Figure((size * (columns + 1), 0.94 * size * rows + 0.9), layout="compressed")
    grid = figure.add_gridspec(rows, columns + 1)

    shades = colormaps["Blues"](np.linspace(0.15, 1, len(names)))
    shades[0] = 0.95, 0.95, 0.95, 1
    colouring = {"cmap": ListedColormap(shades), "vmin": -0.5, "vmax": len(names) - 0.5}
    north, east, is_geographic = map_coordinates(observed)

    def draw(position: tuple[int, int], categories: xr.DataArray, heading: str) -> Axes:
        ax = figure.add_subplot(grid[position])
        draw_places(ax, categories, north, east, is_geographic, colouring)
        frame_map(ax, north, east, is_geographic, outlines)
        ax.set_title(heading, fontsize="medium")
        if position != (0, 0):  # all have the same axes
            ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
        return ax

    reports = draw_reports(draw((0, 0), observed, "Observed"), observed, cases)
    is_ringed = observed.size <= _MOST_RINGED and observed.ndim == 1
    for system, lead in np.ndindex(cases.sizes["system"], len(leads)):
        shown = cases.isel(system=system, lead=lead)
        row, column = divmod(lead, columns)
        heading = ", ".join(filter(None, [_style.safe_text(shown.system.item()), leads[lead]]))
        position = system * rows_per_system + row, column + 1
        ax = draw(position, shown.forecast, f"{heading}\n{_count_errors(shown)}")
        _mark_errors(ax, shown, north, east, is_ringed)
        draw_reports(ax, observed, cases)

    handles: list[Any] = [
        Patch(facecolor=shade, edgecolor=GREY, label=_style.safe_text(name))
        for shade, name in zip(shades, names, strict=True)
    ]
    if is_ringed:
        handles += _ring_handles()
    else:
        handles += [Patch(color=colour, label=label) for label, colour, _ in _ERRORS.values()]
    figure.legend(handles=handles + reports, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title)
    return figure


def _mark_errors(
    ax: Axes, shown: xr.Dataset, north: xr.DataArray, east: xr.DataArray, is_ringed: bool
) -> None:
    """Ring each station that has an error, or paint over such points of a grid."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for name, (_, colour, marker) in _ERRORS.items():
        is_error = shown[name]
        if is_ringed:
            size = np.clip(12_000 / is_error.size, 20, 150)
            x, y = east.values[is_error.values], north.values[is_error.values]
            ax.scatter(x, y, size, "none", marker=marker, edgecolors=colour, lw=1.5, zorder=3)
        else:
            colouring = {"cmap": ListedColormap([colour]), "vmin": 0, "vmax": 1, "alpha": 0.7}
            errors = is_error.where(is_error)
            draw_places(ax, errors, north, east, False, colouring, marks_missing=False)
    ax.set(**limits)


def _series(cases: xr.Dataset, names: Sequence[str]) -> Figure:
    """Chart each station's forecasts by lead. Of many, those with the most errors are drawn."""
    dims = cases.observed.dims[1:]
    shape = cases.observed.shape[1:]
    errors = abs(cases.forecast - cases.observed).sum(["system", "lead"])
    priority = errors.where(cases.observed.notnull().any("lead"), -1).values.ravel()
    places = np.argsort(-priority, kind="stable")[:_MOST_SERIES]
    title = f"Valid {cases.valid_time} UTC"
    if len(places) < len(priority):
        title += f": the {len(places)} places of {len(priority):,} with the most errors"
    columns = min(len(places), 2 if len(places) == _FEW_STATIONS else 3)
    rows = math.ceil(len(places) / columns)
    figure = Figure((max(4.2 * columns, 6.5), 2.8 * rows + 1), layout="constrained")
    handles = []
    for number, place in enumerate(places, 1):
        station = cases.isel(dict(zip(dims, np.unravel_index(place, shape), strict=True)))
        ax = _style.prepare_axes(figure.add_subplot(rows, columns, number))
        handles = _draw_station(ax, station, names)
        labelled_by = [cases.station_id] if cases.station_id else dims
        labels = [
            _style.safe_text(station[name].item()) for name in labelled_by if name in station.coords
        ]
        ax.set_title(", ".join(labels) or (f"Place {place}" if dims else ""), fontsize="medium")
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title)
    return figure


def _draw_station(ax: Axes, station: xr.Dataset, names: Sequence[str]) -> list[Any]:
    """Draw one station's chart, and return the entries of its legend."""
    if "lead" in station.coords:
        x = _style.category_axis(ax, station.lead)
        ax.invert_xaxis()  # so that time runs to the right
    else:
        x = np.zeros(1)
        ax.set(xticks=[], xlim=(-0.6, 0.6))
    called_for = station.observed.max().item()
    handles = [ax.axhline(called_for, color=GREY, linewidth=8, alpha=0.3, label="observed")]
    all_series = _style.split_series(station, station.forecast.dims, ["lead"])
    offsets, _ = _style.side_by_side(len(all_series), 0.5)
    for (label, system, colour, _), offset in zip(all_series, offsets, strict=True):
        handles += ax.plot(x + offset, system.forecast, ".-", color=colour, lw=1, ms=9, label=label)
        for name, (_, ring, marker) in _ERRORS.items():
            errors = system.forecast.where(system[name])
            ax.plot(x + offset, errors, marker, mfc="none", mec=ring, ms=11, mew=1.5)
    ax.set_yticks(range(len(names)), [_style.safe_text(name) for name in names])
    ax.set_ylim(-0.4, len(names) - 0.6)
    return [*handles, *_ring_handles()]


def _ring_handles() -> list[Line2D]:
    return [
        Line2D([], [], ls="", marker=marker, mfc="none", mec=colour, ms=10, mew=1.5, label=label)
        for label, colour, marker in _ERRORS.values()
    ]


def _count_errors(shown: xr.Dataset) -> str:
    return f"{int(shown.is_miss.sum()):,} missed, {int(shown.is_false_alarm.sum()):,} false"
