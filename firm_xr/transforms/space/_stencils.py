"""Find the points of a grid that surround each station, and their weights."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import Projection, on_sphere, planes, rows_of
from firm_xr.kernels import Array, as_float64
from firm_xr.options import INTERPOLATIONS

# In cells. Coordinates in float32 may put a station on the grid's edge just outside it.
_SLACK = 1e-3
_NEWTON_STEPS = 8


class Stencil(NamedTuple):
    """Flat positions on `dims` and their weights, both (stations, points); NaN off the grid."""

    dims: tuple[Hashable, ...]
    points: Array
    weights: Array

    @property
    def is_on_grid(self) -> Array:
        return ~np.isnan(self.weights[:, 0])


def check_method(method: str) -> None:
    if method not in INTERPOLATIONS:
        raise InputError(
            "method must be 'nearest' or 'bilinear', not "
            f"{method!r}.{suggestion(method, INTERPOLATIONS)}"
        )


def stencil(grid: xr.DataArray, latitude: Array, longitude: Array, method: str) -> Stencil:
    """`grid` gives coordinates only, with its grid mapping among them if it has one."""
    if (np.abs(latitude) > 90).any():
        raise InputError(
            f"A station has the latitude {np.nanmax(np.abs(latitude)):g}. Give positions in "
            "degrees, and check that latitude and longitude are not swapped."
        )
    if (geographic := planes(grid)[0]) is None:
        own = Projection(grid)
        y, x = own.forward(latitude, longitude)
        return _rectangular(own.north, own.east, y, x, method, is_longitude=own.is_rotated)
    north, east = geographic
    if north.ndim == 2:
        return _curvilinear(north, east.transpose(*north.dims), latitude, longitude, method)
    if north.dims == east.dims and method == "bilinear" and (rows := rows_of(north.values)):
        return _reduced(north.dims, *rows, east.values, latitude, longitude)
    if north.dims == east.dims:
        return _scattered(north, east, latitude, longitude, method)
    return _rectangular(north, east, latitude, longitude, method, is_longitude=True)


def _rectangular(
    north: xr.DataArray, east: xr.DataArray, y: Array, x: Array, method: str, is_longitude: bool
) -> Stencil:
    rows, row_share = _bracket(north.values, y, method, False)
    columns, column_share = _bracket(east.values, x, method, is_longitude)
    return _corners(
        (*north.dims, *east.dims), rows, columns, row_share, column_share, east.size, method
    )


def _bracket(labels: Array, at: Array, method: str, is_longitude: bool) -> tuple[Array, Array]:
    """The positions either side (stations, 2), and the share of the way; NaN outside."""
    labels = labels.astype(np.float64) % 360 if is_longitude else labels.astype(np.float64)
    ranked, order = np.unique(labels, return_index=True)
    if len(ranked) < 2:
        raise InputError("The grid is one point wide, so it has no cells to find stations in.")
    if is_longitude:
        # The axis starts after its widest gap, and closes on itself if that gap is only a step.
        gaps = np.diff(ranked, append=ranked[0] + 360)
        start = (gaps.argmax() + 1) % len(gaps)
        order = np.roll(order, -start)
        ranked = ranked[start] + (np.roll(ranked, -start) - ranked[start]) % 360
        is_global = gaps.max() < 1.5 * np.median(gaps) and len(gaps) > 2
        west = ranked[0] - (0 if is_global else gaps.max() / 2)
        at = west + (at - west) % 360
        if is_global:
            order, ranked = np.append(order, order[0]), np.append(ranked, ranked[0] + 360)
    lower = np.clip(np.searchsorted(ranked, at) - 1, 0, len(ranked) - 2)
    share = (at - ranked[lower]) / (ranked[lower + 1] - ranked[lower])
    return order[np.stack([lower, lower + 1], axis=1)], _within(share, method)


def _within(share: Array, method: str) -> Array:
    """A point stands for its whole cell, so `nearest` reaches half a cell beyond the edge."""
    reach = _SLACK + (0.5 if method == "nearest" else 0)
    return np.where((share >= -reach) & (share <= 1 + reach), np.clip(share, 0, 1), np.nan)


def _corners(
    dims: tuple[Hashable, ...],
    rows: Array,
    columns: Array,
    v: Array,
    u: Array,
    width: int,
    method: str,
) -> Stencil:
    points = (rows[:, :, None] * width + columns[:, None, :]).reshape(-1, 4)
    # A station on a grid line takes nothing from beyond it, not even a missing value.
    v, u = (np.where(np.abs(s - np.round(s)) < 1e-5, np.round(s), s) for s in (v, u))
    weights = np.stack([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u], axis=1)
    if method == "nearest":
        return Stencil(dims, _heaviest(points, weights), 1 + 0 * weights[:, :1])
    return _weighted(dims, points, weights)


def _heaviest(points: Array, weights: Array) -> Array:
    return np.take_along_axis(points, np.nan_to_num(weights).argmax(axis=1)[:, None], axis=1)


def _weighted(dims: tuple[Hashable, ...], points: Array, weights: Array) -> Stencil:
    """A point without weight is swapped for one with some, so that its value cannot matter."""
    return Stencil(dims, np.where(weights > 0, points, _heaviest(points, weights)), weights)


def _reduced(
    dims: tuple[Hashable, ...],
    rows: Array,
    row_of: Array,
    east: Array,
    latitude: Array,
    longitude: Array,
) -> Stencil:
    """Along the row either side, each with its own spacing, and then between the two."""
    sides, share = _bracket(rows, latitude, "bilinear", False)
    points, weights = np.zeros((len(share), 2, 2), int), np.zeros((len(share), 2, 2))
    members = pd.Series(row_of).groupby(row_of).indices
    for row, at in pd.Series(sides.ravel()).groupby(sides.ravel()).indices.items():
        columns, along = _bracket(east[members[row]], longitude[at // 2], "bilinear", True)
        points[at // 2, at % 2] = members[row][columns]
        weights[at // 2, at % 2] = np.stack([1 - along, along], axis=1)
    weights = (weights * np.stack([1 - share, share], axis=1)[..., None]).reshape(-1, 4)
    weights[np.isnan(weights).any(axis=1)] = np.nan
    return _weighted(dims, points.reshape(-1, 4), weights)


def _nearest(points: Array, stations: Array, count: int = 1) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    usable = np.flatnonzero(~np.isnan(points).any(axis=1))
    distance, index = KDTree(points[usable]).query(np.nan_to_num(stations, nan=9.0), count)
    return distance, usable[index]


def _scattered(
    north: xr.DataArray, east: xr.DataArray, latitude: Array, longitude: Array, method: str
) -> Stencil:
    if method != "nearest":
        raise InputError(f"The points along {north.dims[0]!r} form no cells, so use 'nearest'.")
    points = on_sphere(north, east)
    distance, index = _nearest(points, on_sphere(latitude, longitude))
    spacing = _nearest(points, points[index], min(4, len(points)))[0][:, -1]
    return Stencil(north.dims, index[:, None], np.where(distance <= spacing, 1.0, np.nan)[:, None])


def _curvilinear(
    north: xr.DataArray, east: xr.DataArray, latitude: Array, longitude: Array, method: str
) -> Stencil:
    points, stations = on_sphere(north, east), on_sphere(latitude, longitude)
    height, width = north.shape
    nearest = _nearest(points.reshape(-1, 3), stations)[1]
    step, seam = (np.linalg.norm(points[:, 0] - points[:, j], axis=-1) for j in (1, -1))
    is_global = width > 3 and 0.5 < np.nanmedian(seam) / np.nanmedian(step) < 1.5
    best = np.full(len(stations), np.inf)
    rows, columns = np.zeros((2, len(stations), 2), int)
    shares = np.full((2, len(stations)), np.nan)
    for down, across in np.ndindex(4, 4):  # in a skewed grid the nearest point may not be a corner
        row = np.clip(nearest // width + down - 2, 0, height - 2)[:, None] + np.arange(2)
        first = nearest % width + across - 2
        column = (
            (first if is_global else np.clip(first, 0, width - 2))[:, None] + np.arange(2)
        ) % width
        own = _unmap(points[row[:, :, None], column[:, None, :]], stations)
        outside = np.abs(own - 0.5).max(axis=0)
        closer = outside < best
        best[closer], rows[closer], columns[closer] = outside[closer], row[closer], column[closer]
        shares[:, closer] = own[:, closer]
    v, u = _within(shares, method)
    found = _corners(north.dims, rows, columns, v, u, width, method)
    return found._replace(points=nearest[:, None]) if method == "nearest" else found


def _unmap(corners: Array, stations: Array) -> Array:
    """Invert the bilinear map of each cell, in the plane that touches the globe at the station."""
    pole = np.where(np.abs(stations[:, 2:]) < 0.9, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0])
    east = np.cross(pole, stations)
    x, y, z = (
        np.einsum("nijk,nk->ijn", corners, b) for b in (east, np.cross(stations, east), stations)
    )
    with np.errstate(all="ignore"):
        (a, b), (c, d) = np.where(z > 0, (x + 1j * y) / z, np.nan)
        v, u = np.full((2, len(stations)), 0.5)
        for _ in range(_NEWTON_STEPS):
            twist = a - b - c + d
            miss = a + (b - a) * u + (c - a) * v + twist * u * v
            along_u, along_v = b - a + twist * v, c - a + twist * u
            area = (along_u.conj() * along_v).imag
            u, v = u - (miss.conj() * along_v).imag / area, v - (along_u.conj() * miss).imag / area
        return np.where(np.abs(miss) < 1e-6 * np.abs(b - a), [v, u], np.nan)


def interpolate(values: Array, points: Array, weights: Array | None) -> Array:
    """Along the last axis. Equal neighbours give exactly their value, so ties survive."""
    if weights is None or points.shape[1] == 1:
        return values[..., points[:, 0]]
    corners = as_float64(values[..., points])
    with np.errstate(invalid="ignore"):
        return corners[..., 0] + ((corners[..., 1:] - corners[..., :1]) * weights[:, 1:]).sum(
            axis=-1
        )
