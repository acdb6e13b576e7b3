"""`area_weights`: the area of each cell of a grid, to weigh its cases by.

Without these weights, the small cells near a pole count for as much as the large ones at the
equator. The setting `weights = "area"` in a job file also uses this function.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.conventions import (
    LATITUDE,
    Located,
    Projection,
    cell_edges,
    coordinate_on,
    planes,
    stated_bounds,
    stated_corners,
    unit_vectors,
)
from firm_xr.kernels import Array


def area_weights(da: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Each cell's area relative to the mean, to pass as `weights`.

    Areas come from cell bounds if there are any (pass the Dataset, since a DataArray cannot
    hold them), and otherwise from edges midway between the points. Regular, rotated, projected
    and curvilinear grids work. A list of points without bounds has no areas, and is an error.

    >>> grid = xr.DataArray(np.zeros((3, 2)), {"lat": [0, 30, 60], "lon": [0, 1]})
    >>> weights = area_weights(grid)
    >>> (weights / weights[0]).values.round(3)
    array([1.   , 0.866, 0.5  ])
    """
    geographic, projected, rotated = planes(da)
    north, east = rotated or geographic or (coordinate_on(da, LATITUDE), None)
    if north is not None and _are_axes(north, east):
        areas = _on_axes(da, north, east)
    elif north is None and projected:
        areas = _from_centres(*Projection(da).latitude_longitude())
    elif (
        north is not None
        and east is not None
        and (corners := stated_corners(da, north, east)) is not None
    ):
        areas = north.copy(data=_polygon_areas(corners))
    elif north is not None and east is not None and north.ndim == 2:
        areas = _from_centres(north, east.transpose(*north.dims))
    else:
        problem = "has no latitude" if north is None else "is a list of points"
        raise InputError(
            f"The array over {tuple(da.dims)} {problem}, so its areas are unknown. Give cell "
            "bounds, or pass weights of your own."
        )
    weights = (areas / areas.mean()).rename("area_weights")
    weights = weights.drop_vars([name for name, c in weights.coords.items() if c.ndim == 0])
    weights.attrs = {"long_name": "cell area relative to the mean", "units": "1"}
    weights.encoding = {}
    return weights


def _are_axes(north: xr.DataArray, east: xr.DataArray | None) -> bool:
    """Whether latitude and longitude are each a dim of their own, as on a regular grid."""
    if east is None:
        return north.dims == (north.name,)
    return north.ndim == east.ndim == 1 and north.dims != east.dims


def _on_axes(located: Located, north: xr.DataArray, east: xr.DataArray | None) -> xr.DataArray:
    """The relative areas of a regular grid. They lack the longitude dim if its steps are even."""
    refuse_values(
        np.abs(north.values) > 90.001,
        north.values,
        "latitude",
        "values are beyond ±90",
        "Give degrees.",
    )
    sines = np.sin(np.radians(np.clip(cell_edges(located, north, False), -90, 90)))
    heights = xr.DataArray(np.abs(sines[:, 1] - sines[:, 0]), north.coords, north.dims)
    if east is None:
        return heights
    widths = np.abs(np.diff(cell_edges(located, east, True))[:, 0])
    widths = np.where((widths > 180) & (east.size > 2), 360 - widths, widths)
    if stated_bounds(located, east) is None:
        # A region that straddles the seam jumps there, and those two cells are no wider for it.
        widths = np.where(widths > 10 * np.median(widths), np.median(widths), widths)
    if np.allclose(widths, widths[0], rtol=1e-3):
        return heights
    return heights * xr.DataArray(widths, east.coords, east.dims)


def _polygon_areas(corners: Array) -> Array:
    """Each cell's area as a fan of spherical triangles, by Van Oosterom and Strackee's formula."""
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    volume = (a * np.cross(b, c)).sum(axis=-1)
    return np.abs(
        np.nansum(2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=-1)), axis=-1)
    )


def _from_centres(north: xr.DataArray, east: xr.DataArray) -> xr.DataArray:
    """The areas of a curvilinear grid, from the spacing of its points."""
    if min(north.shape) < 2:
        raise InputError("The grid is one point wide, so its cells' areas are unknown.")
    order: Any = 2 if min(north.shape) > 2 else 1
    along = np.gradient(unit_vectors(north, east), axis=(0, 1), edge_order=order)
    return north.copy(data=np.linalg.norm(np.cross(*along), axis=-1))
