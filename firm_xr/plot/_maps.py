"""Scores on grids and at stations."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from firm_xr._errors import InputError
from firm_xr.conventions import planes
from firm_xr.kernels import Array
from firm_xr.plot import _style
from firm_xr.plot._outlines import Outlines, draw_outlines

_OUTLIERS = 0.01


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
    score = _style.needing(result, ["score"], "score with the places preserved").score
    label = _style.score_label(score)
    return _draw(score, ax, label, "YlGnBu", outlines, is_signed=False, top=top)


def difference_map(
    result: xr.DataArray | xr.Dataset, ax: Axes | None = None, *, outlines: Outlines = None
) -> Axes:
    """A difference of scores at each place: blue where it is negative, which is better.

    `result` is such a difference, or comes from `compare` with two systems. `outlines` is as for
    `score_map`.
    """
    words = "Difference in score"
    if isinstance(result, xr.Dataset):
        data = _style.needing(result, ["difference"], "compare")
        if "baseline" in data.attrs:
            words = f"Score minus {_style.plain(data.baseline)}"
            data = (
                data.drop_sel(system=data.baseline, errors="ignore")
                if "system" in data.dims
                else data
            )
        result = data["difference"]
    assert isinstance(result, xr.DataArray)
    return _draw(
        result.compute(),
        ax,
        _style.axis_label(words, result, "below 0 is better"),
        "RdBu_r",
        outlines,
        is_signed=True,
    )


def can_map(array: xr.DataArray) -> bool:
    return any(planes(array))


def _draw(
    array: xr.DataArray,
    ax: Axes | None,
    label: str,
    colours: str,
    outlines: Outlines,
    is_signed: bool,
    top: float | None = None,
) -> Axes:
    found = planes(array)
    plane = next(filter(None, found), None)
    if plane is None and {"y", "x"} <= set(array.dims):
        plane = array["y"], array["x"]
    if plane is None:
        raise InputError(
            f"The result over {array.dims} has no latitude and longitude, or y and x, to map."
        )
    north, east = plane
    others = [dim for dim in array.dims if dim not in (*north.dims, *east.dims)]
    if longer := [dim for dim in others if array.sizes[dim] > 1]:
        raise InputError(f"The result also has the dims {longer}. Select from them, as in .sel().")
    array, ax, is_globe = array.squeeze(others), _style.axes(ax), found[0] is not None
    east = east.copy(data=_in_one_piece(east.values)) if is_globe else east
    sizes = np.abs(array.values[np.isfinite(array.values)])
    if top is None and sizes.size:
        top = np.quantile(sizes, 1 - _OUTLIERS, method="higher") or sizes.max()
    top = top or 1.0
    scale: dict[str, Any] = {"cmap": colours, "vmin": -top * is_signed, "vmax": top}
    if north.dims != east.dims and min(north.size, east.size) > 1:
        rows, columns = np.argsort(north.values), np.argsort(east.values)
        values = array.transpose(*north.dims, *east.dims).values[np.ix_(rows, columns)]
        drawn: Any = ax.pcolormesh(
            east.values[columns], north.values[rows], values, rasterized=True, **scale
        )
    elif north.ndim == 2 and _is_smooth(x := east.transpose(*north.dims).values, north.values):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            drawn = ax.pcolormesh(
                x, north.values, array.transpose(*north.dims).values, rasterized=True, **scale
            )
    else:
        x, y, values = (
            a.variable.set_dims(dict(array.sizes)).values.ravel() for a in (east, north, array)
        )
        drawn = _scatter(ax, x, y, values, scale)
        if is_globe:
            _widen(ax)
    extend = ("both" if is_signed else "max") if (sizes > top).any() else "neither"
    ax.figure.colorbar(drawn, ax=ax, label=label, extend=extend, shrink=0.85)
    if is_globe:
        middle = np.nan_to_num((north.min() + north.max()).item() / 2)
        ax.set(
            xlabel="Longitude (°E)",
            ylabel="Latitude (°N)",
            aspect=1 / max(np.cos(np.radians(middle)), 0.2),
        )
        draw_outlines(ax, outlines)
    else:
        ax.set(xlabel=_style.positions(east)[1], ylabel=_style.positions(north)[1], aspect=1)
    return ax


def _scatter(ax: Axes, x: Array, y: Array, values: Array, scale: dict[str, Any]) -> Any:
    """Places without a value are crosses, and the largest values lie on top."""
    size, is_many = float(np.clip(5000 / len(x), 2, 60)), len(x) > 2000
    missing, order = np.isnan(values), np.argsort(np.abs(values))
    ax.scatter(
        x[missing],
        y[missing],
        size / 2,
        _style.GREY,
        marker="x",
        linewidths=0.5,
        rasterized=is_many,
    )
    edges: dict[str, Any] = {"edgecolors": _style.GREY, "linewidths": 0.4 * (not is_many)}
    return ax.scatter(
        x[order], y[order], size, values[order], rasterized=is_many, zorder=2, **edges, **scale
    )


def _widen(ax: Axes) -> None:
    """A few stations need some land around them, and a line of them some width."""
    limits = ax.get_xlim(), ax.get_ylim()
    least = max(1.0, *(0.4 * np.ptp(own) for own in limits))
    x, y = (np.mean(own) + max(np.ptp(own), least) * np.array([-0.5, 0.5]) for own in limits)
    ax.set(xlim=x, ylim=y.clip(-90, 90))


def _in_one_piece(longitude: Array) -> Array:
    """With the seam wherever it does not cut the domain."""
    known = longitude[np.isfinite(longitude)]
    if not known.size:
        return longitude
    forms = (longitude, longitude % 360, (longitude + 180) % 360 - 180)
    return min(forms, key=lambda form: np.round((np.nanmax(form) - np.nanmin(form)) / 20))


def _is_smooth(x: Array, y: Array) -> bool:
    return bool(
        np.isfinite(x + y).all() and all((np.abs(np.diff(x, axis=a)) < 90).all() for a in (0, 1))
    )
