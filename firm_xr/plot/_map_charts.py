"""Maps of scores and of their differences, on grids and at stations.

They take a result with its places preserved. A grid is drawn as a mesh, and anything else as dots.
Only matplotlib is needed: there is no projection, and `_coastlines` adds the lines.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from firm_xr._errors import InputError
from firm_xr.conventions import Projection, planes
from firm_xr.kernels import Array
from firm_xr.plot import _style
from firm_xr.plot._coastlines import Outlines, draw_outlines

# By default this share of the places lies beyond the end of the colour scale.
_OUTLIERS = 0.01
# The marker and colour of each level of report. With more levels, all have the first.
_REPORT_MARKERS = (("o", "white"), ("v", "#FF7F00"), ("D", "#E41A1C"), ("s", "black"))


def score_map(
    result: xr.DataArray | xr.Dataset,
    ax: Axes | None = None,
    *,
    top: float | None = None,
    outlines: Outlines = None,
) -> Axes:
    """The score at each grid point or station.

    Scores above `top` share the darkest colour; by default those are the highest 1%. A map
    in degrees has coasts and borders, and the polygons in the file `outlines`.
    """
    score = _style.load_result(result, ["score"], "score with the places preserved").score
    label = _style.score_label(score)
    return _draw_map(score, ax, label, "YlGnBu", outlines, is_signed=False, top=top)


def difference_map(
    result: xr.DataArray | xr.Dataset, ax: Axes | None = None, *, outlines: Outlines = None
) -> Axes:
    """A difference of scores at each place: blue where it is negative, which is better.

    `result` is such a difference, or comes from `compare` with two systems. `outlines` is as for
    `score_map`.
    """
    title = "Difference in score"
    if isinstance(result, xr.Dataset):
        data = _style.load_result(result, ["difference"], "compare")
        if "baseline" in data.attrs:
            title = f"Score minus {_style.safe_text(data.baseline)}"
            if "system" in data.dims:
                data = data.drop_sel(system=data.baseline, errors="ignore")
        result = data["difference"]
    assert isinstance(result, xr.DataArray)
    return _draw_map(
        result.compute(),
        ax,
        _style.axis_label(title, result, "below 0 is better"),
        "RdBu_r",
        outlines,
        is_signed=True,
    )


def can_map(array: xr.DataArray) -> bool:
    """Return whether `array` has geographic, projected or rotated coordinates."""
    return any(planes(array))


def _draw_map(
    array: xr.DataArray,
    ax: Axes | None,
    label: str,
    colour_map: str,
    outlines: Outlines,
    is_signed: bool,
    top: float | None = None,
) -> Axes:
    """Draw a map with its colour bar. The colours run to `top`, from 0 or if signed from −`top`."""
    north, east, is_geographic = map_coordinates(array)
    others = [dim for dim in array.dims if dim not in (*north.dims, *east.dims)]
    if longer := [dim for dim in others if array.sizes[dim] > 1]:
        raise InputError(f"The result also has the dims {longer}. Select from them, as in .sel().")
    array = array.squeeze(others)
    ax = _style.prepare_axes(ax)

    magnitudes = np.abs(array.values[np.isfinite(array.values)])
    if top is None and magnitudes.size:
        top = np.quantile(magnitudes, 1 - _OUTLIERS, method="higher") or magnitudes.max()
    top = top or 1.0
    colouring = {"cmap": colour_map, "vmin": -top if is_signed else 0, "vmax": top}
    artist = draw_places(ax, array, north, east, is_geographic, colouring)
    extend = "neither"
    if (magnitudes > top).any():
        extend = "both" if is_signed else "max"
    ax.figure.colorbar(artist, ax=ax, label=label, extend=extend, shrink=0.85)
    frame_map(ax, north, east, is_geographic, outlines)
    return ax


def draw_places(
    ax: Axes,
    array: xr.DataArray,
    north: xr.DataArray,
    east: xr.DataArray,
    is_geographic: bool,
    colouring: dict[str, Any],
    marks_missing: bool = True,
) -> Any:
    """Draw a grid as a mesh, and any other places as dots. Return what was drawn."""
    artist = _draw_mesh(ax, array, north, east, colouring)
    if artist is None:
        artist = _draw_dots(ax, array, north, east, colouring, marks_missing)
        if is_geographic:
            _widen_limits(ax)
    return artist


def frame_map(
    ax: Axes, north: xr.DataArray, east: xr.DataArray, is_geographic: bool, outlines: Outlines
) -> None:
    """Label and proportion a map's axes, and in degrees add its coasts and outlines."""
    if is_geographic:
        middle = np.nan_to_num((north.min() + north.max()).item() / 2)
        aspect = 1 / max(np.cos(np.radians(middle)), 0.2)
        ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)", aspect=aspect)
        draw_outlines(ax, outlines)
    else:
        ax.set(
            xlabel=_style.coordinate_axis_label(east),
            ylabel=_style.coordinate_axis_label(north),
            aspect=1,
        )


def draw_reports(ax: Axes, places: xr.DataArray, reports: xr.Dataset) -> list[Any]:
    """Mark any `report_` variables of results on a map of `places`. Return the legend's entries."""
    if not reports.sizes.get("report"):
        return []
    north, east, values = (
        reports[f"report_{k}"].values for k in ("latitude", "longitude", "value")
    )
    if planes(places)[0] is not None:
        middle = np.mean(ax.get_xlim())
        east = (east - middle + 180) % 360 - 180 + middle
    else:
        north, east = Projection(places).forward(north, east)
    levels = np.unique(values)
    groups = {"report": values > -np.inf}
    if 1 < len(levels) <= len(_REPORT_MARKERS):
        groups = {f"report of {level:g}": values == level for level in levels}
    size = float(np.clip(2500 / len(values), 2, 16))
    style: dict[str, Any] = {"edgecolors": "black", "linewidths": size / 30, "zorder": 4}
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    entries = [
        ax.scatter(
            east[rows],
            north[rows],
            size,
            colour,
            marker=marker,
            label=label,
            rasterized=True,
            **style,
        )
        for (label, rows), (marker, colour) in zip(groups.items(), _REPORT_MARKERS, strict=False)
    ]
    ax.set(**limits)
    return entries


def map_coordinates(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, bool]:
    """Return the northward and eastward coordinates, and whether they are in degrees."""
    geographic, projected, rotated = planes(array)
    if geographic is not None:
        latitude, longitude = geographic
        return latitude, longitude.copy(data=_contiguous_longitudes(longitude.values)), True
    if plane := projected or rotated:
        return *plane, False
    if {"y", "x"} <= set(array.dims):
        return array["y"], array["x"], False
    raise InputError(
        f"The result over {array.dims} has no latitude and longitude, or y and x, to map."
    )


def _draw_mesh(
    ax: Axes,
    array: xr.DataArray,
    north: xr.DataArray,
    east: xr.DataArray,
    colouring: dict[str, Any],
) -> Any:
    """Draw a rectilinear or a smooth curvilinear grid. For other places, return None."""
    if north.dims != east.dims and min(north.size, east.size) > 1:
        rows = np.argsort(north.values)
        columns = np.argsort(east.values)
        values = array.transpose(*north.dims, *east.dims).values[np.ix_(rows, columns)]
        return ax.pcolormesh(
            east.values[columns], north.values[rows], values, rasterized=True, **colouring
        )
    if north.ndim != 2:
        return None
    x = east.transpose(*north.dims).values
    if not _is_smooth(x, north.values):
        return None
    values = array.transpose(*north.dims).values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        return ax.pcolormesh(x, north.values, values, rasterized=True, **colouring)


def _draw_dots(
    ax: Axes,
    array: xr.DataArray,
    north: xr.DataArray,
    east: xr.DataArray,
    colouring: dict[str, Any],
    marks_missing: bool,
) -> Any:
    """Draw a dot at each place, with the largest values on top, and a cross where it has none."""
    x, y, values = (
        part.variable.set_dims(dict(array.sizes)).values.ravel() for part in (east, north, array)
    )
    size = float(np.clip(5000 / len(x), 2, 60))
    is_many = len(x) > 2000
    missing = np.isnan(values) & marks_missing
    ax.scatter(
        x[missing],
        y[missing],
        size / 2,
        _style.GREY,
        marker="x",
        linewidths=0.5,
        rasterized=is_many,
    )
    order = np.argsort(np.abs(values))
    edges: dict[str, Any] = {"edgecolors": _style.GREY, "linewidths": 0.0 if is_many else 0.4}
    return ax.scatter(
        x[order], y[order], size, values[order], rasterized=is_many, zorder=2, **edges, **colouring
    )


def _widen_limits(ax: Axes) -> None:
    """Widen the map: a few stations need some land around them, and a line of them some width."""
    least_span = max(1.0, 0.4 * np.ptp(ax.get_xlim()), 0.4 * np.ptp(ax.get_ylim()))

    def widen(limits: tuple[float, float]) -> Array:
        return np.mean(limits) + max(np.ptp(limits), least_span) * np.array([-0.5, 0.5])

    ax.set(xlim=widen(ax.get_xlim()), ylim=widen(ax.get_ylim()).clip(-90, 90))


def _contiguous_longitudes(longitude: Array) -> Array:
    """Return the longitudes as given, in 0 to 360 or in ±180: whichever spans the least."""
    if not np.isfinite(longitude).any():
        return longitude
    forms = (longitude, longitude % 360, (longitude + 180) % 360 - 180)
    # Spans are rounded to 20°, so that the user's convention wins a near tie.
    return min(forms, key=lambda form: np.round((np.nanmax(form) - np.nanmin(form)) / 20))


def _is_smooth(x: Array, y: Array) -> bool:
    """Return whether a curvilinear grid has no missing point, and no jump as at a seam."""
    return bool(
        np.isfinite(x + y).all() and all((np.abs(np.diff(x, axis=a)) < 90).all() for a in (0, 1))
    )
