"""Find the points of a grid that surround each station, and their weights.

A `Stencil` is made once from coordinates, for the nearest or bilinear method on any kind of grid.
`interpolate` then applies it to values. Sampling and regridding both use them.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    Projection,
    columns_round_globe,
    planes,
    reduced_grid_rows,
    unit_vectors,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.options import INTERPOLATIONS

# In cells. Coordinates in float32 may put a station on the grid's edge just outside it.
_SLACK = 1e-3
_NEWTON_STEPS = 8


class Stencil(NamedTuple):
    """For each station, the grid points that its value is interpolated from."""

    # The grid's dims, in the order that they are flattened in.
    dims: tuple[Hashable, ...]
    # Flat positions and their weights, both (stations, neighbours). Weights are NaN off the grid.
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
    """The stencil for stations at these positions.

    Only the coordinates of `grid` are read, with its grid mapping among them if it has one.
    """
    if (np.abs(latitude) > 90).any():
        raise InputError(
            f"A station has the latitude {np.nanmax(np.abs(latitude)):g}. Give positions in "
            "degrees, and check that latitude and longitude are not swapped."
        )
    if (geographic := planes(grid)[0]) is None:
        projection = Projection(grid)
        y, x = projection.forward(latitude, longitude)
        return _on_rectangular_grid(
            projection.north, projection.east, y, x, method, is_longitude=projection.is_rotated
        )
    north, east = geographic
    if north.ndim == 2:
        return _on_curvilinear_grid(north, east.transpose(*north.dims), latitude, longitude, method)
    if (
        north.dims == east.dims
        and north.ndim == 1
        and method == "bilinear"
        and (rows := reduced_grid_rows(north.values))
    ):
        return _on_reduced_grid(north.dims, *rows, east.values, latitude, longitude)
    if north.dims == east.dims:
        return _on_scattered_points(north, east, latitude, longitude, method)
    return _on_rectangular_grid(north, east, latitude, longitude, method, is_longitude=True)


def _on_rectangular_grid(
    north: xr.DataArray, east: xr.DataArray, y: Array, x: Array, method: str, is_longitude: bool
) -> Stencil:
    rows, row_share = _bracket(north.values, y, method, False)
    columns, column_share = _bracket(east.values, x, method, is_longitude)
    return _cell_stencil(
        (*north.dims, *east.dims), rows, columns, row_share, column_share, east.size, method
    )


def _bracket(labels: Array, at: Array, method: str, is_longitude: bool) -> tuple[Array, Array]:
    """The indices of the labels either side of each station, and its fraction of the way across."""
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
    return order[np.stack([lower, lower + 1], axis=1)], _clipped_share(share, method)


def _clipped_share(share: Array, method: str) -> Array:
    """Shares from 0 to 1, or NaN off the grid. "nearest" reaches half a cell past the edge."""
    reach = _SLACK + (0.5 if method == "nearest" else 0)
    return np.where((share >= -reach) & (share <= 1 + reach), np.clip(share, 0, 1), np.nan)


def _cell_stencil(
    dims: tuple[Hashable, ...],
    rows: Array,
    columns: Array,
    v: Array,
    u: Array,
    width: int,
    method: str,
) -> Stencil:
    """The stencil from each station's two rows and columns, and its shares `v` and `u` of them."""
    points = (rows[:, :, None] * width + columns[:, None, :]).reshape(-1, 4)
    # A station on a grid line gives no weight to points off the line, so their NaNs do not spread.
    v, u = (np.where(np.abs(s - np.round(s)) < 1e-5, np.round(s), s) for s in (v, u))
    weights = np.stack([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u], axis=1)
    if method == "nearest":
        return Stencil(dims, _heaviest(points, weights), 1 + 0 * weights[:, :1])
    return _bilinear_stencil(dims, points, weights)


def _heaviest(points: Array, weights: Array) -> Array:
    return np.take_along_axis(points, np.nan_to_num(weights).argmax(axis=1)[:, None], axis=1)


def _bilinear_stencil(dims: tuple[Hashable, ...], points: Array, weights: Array) -> Stencil:
    """Swap each point without weight for one with some, so that its value cannot matter."""
    return Stencil(dims, np.where(weights > 0, points, _heaviest(points, weights)), weights)


def _on_reduced_grid(
    dims: tuple[Hashable, ...],
    rows: Array,
    row_of: Array,
    east: Array,
    latitude: Array,
    longitude: Array,
) -> Stencil:
    """Interpolate along the row either side, each with its own spacing, and then between them."""
    sides, share = _bracket(rows, latitude, "bilinear", False)
    points, weights = np.zeros((len(share), 2, 2), int), np.zeros((len(share), 2, 2))
    members = pd.Series(row_of).groupby(row_of).indices
    for row, at in pd.Series(sides.ravel()).groupby(sides.ravel()).indices.items():
        columns, along = _bracket(east[members[row]], longitude[at // 2], "bilinear", True)
        points[at // 2, at % 2] = members[row][columns]
        weights[at // 2, at % 2] = np.stack([1 - along, along], axis=1)
    weights = (weights * np.stack([1 - share, share], axis=1)[..., None]).reshape(-1, 4)
    weights[np.isnan(weights).any(axis=1)] = np.nan
    return _bilinear_stencil(dims, points.reshape(-1, 4), weights)


def _nearest(points: Array, stations: Array, count: int = 1) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    usable = np.flatnonzero(~np.isnan(points).any(axis=1))
    distance, index = KDTree(points[usable]).query(np.nan_to_num(stations, nan=9.0), count)
    return distance, usable[index]


def _on_scattered_points(
    north: xr.DataArray, east: xr.DataArray, latitude: Array, longitude: Array, method: str
) -> Stencil:
    if method != "nearest":
        raise InputError(f"The points along {north.dims[0]!r} form no cells, so use 'nearest'.")
    points = unit_vectors(north, east).reshape(-1, 3)  # a cubed sphere's have three dims
    distance, index = _nearest(points, unit_vectors(latitude, longitude))
    spacing = _nearest(points, points[index], min(4, len(points)))[0][:, -1]
    return Stencil(north.dims, index[:, None], np.where(distance <= spacing, 1.0, np.nan)[:, None])


def _on_curvilinear_grid(
    north: xr.DataArray, east: xr.DataArray, latitude: Array, longitude: Array, method: str
) -> Stencil:
    points, stations = unit_vectors(north, east), unit_vectors(latitude, longitude)
    period = columns_round_globe(points)
    if not period and columns_round_globe(points.swapaxes(0, 1)):
        return _on_curvilinear_grid(north.T, east.T, latitude, longitude, method)
    height, width = north.shape
    nearest = _nearest(points.reshape(-1, 3), stations)[1]
    best = np.full(len(stations), np.inf)
    rows, columns = np.zeros((2, len(stations), 2), int)
    shares = np.full((2, len(stations)), np.nan)
    for down, across in np.ndindex(4, 4):  # in a skewed grid the nearest point may not be a corner
        row = np.clip(nearest // width + down - 2, 0, height - 2)[:, None] + np.arange(2)
        first = nearest % width + across - 2
        if not period:
            first = np.clip(first, 0, width - 2)
        column = (first[:, None] + np.arange(2)) % (period or width)
        in_cell = _position_in_cell(points[row[:, :, None], column[:, None, :]], stations)
        outside = np.abs(in_cell - 0.5).max(axis=0)
        closer = outside < best
        best[closer] = outside[closer]
        rows[closer] = row[closer]
        columns[closer] = column[closer]
        shares[:, closer] = in_cell[:, closer]
    v, u = _clipped_share(shares, method)
    found = _cell_stencil(north.dims, rows, columns, v, u, width, method)
    return found._replace(points=nearest[:, None]) if method == "nearest" else found


def _position_in_cell(corners: Array, stations: Array) -> Array:
    """Each station's shares (v, u) of the way across a cell, or NaN if they cannot be found.

    Newton's method inverts the bilinear map, in the plane that touches the globe at the station.
    """
    pole = np.where(np.abs(stations[:, 2:]) < 0.9, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0])
    east = np.cross(pole, stations)
    x, y, z = (
        np.einsum("nijk,nk->ijn", corners, b) for b in (east, np.cross(stations, east), stations)
    )
    with np.errstate(all="ignore"):
        # The corners as (x, y) on a first axis, with the station at the origin.
        (a, b), (c, d) = np.where((z > 0)[:, :, None], np.stack([x / z, y / z], axis=2), np.nan)
        twist = a - b - c + d
        v, u = np.full((2, len(stations)), 0.5)
        for _ in range(_NEWTON_STEPS):
            miss = a + (b - a) * u + (c - a) * v + twist * u * v
            along_u, along_v = b - a + twist * v, c - a + twist * u
            area = _cross(along_u, along_v)
            u, v = u - _cross(miss, along_v) / area, v - _cross(along_u, miss) / area
        has_converged = np.hypot(*miss) < 1e-6 * np.hypot(*(b - a))
        return np.where(has_converged, [v, u], np.nan)


def _cross(first: Array, second: Array) -> Array:
    return first[0] * second[1] - first[1] * second[0]


def interpolate(values: Array, points: Array, weights: Array | None) -> Array:
    """Apply a stencil along the last axis. Equal neighbours give their value, so ties survive."""
    if weights is None or points.shape[1] == 1:
        return values[..., points[:, 0]]
    corners = as_float64(values[..., points])
    with np.errstate(invalid="ignore"):
        differences = corners[..., 1:] - corners[..., :1]
        return corners[..., 0] + (differences * weights[:, 1:]).sum(axis=-1)
