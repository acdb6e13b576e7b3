"""The cells that a grid's points stand for: their edges and corners, stated or estimated.

Area weights and conservative regridding need them. `grid_of` takes the grid out of an array.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions.producers._axes import axis_for, bounds_name
from firm_xr.conventions.producers._layouts import with_usual_coordinates
from firm_xr.conventions.space._places import Places
from firm_xr.conventions.space._positions import Located, planes, unit_vectors
from firm_xr.kernels import Array


def stated_bounds(located: Located, coordinate: xr.DataArray) -> Array | None:
    """A coordinate's bounds, if `located` is a Dataset that has them."""
    stated = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    for name in (stated, f"{coordinate.name}_bnds", f"{coordinate.name}_bounds"):
        if isinstance(located, xr.Dataset) and name in located.variables:
            bounds = with_usual_coordinates(located)[name]
            return bounds.transpose(*coordinate.dims, ...).values.astype(np.float64)
    return None


def cell_edges(located: Located, coordinate: xr.DataArray, is_longitude: bool) -> Array:
    """Both edges of each cell along a 1-D axis, as (cells, 2).

    They are the stated bounds, or else lie midway between the points.
    """
    if (bounds := stated_bounds(located, coordinate)) is not None:
        return bounds
    centres = coordinate.values.astype(np.float64)
    centres = np.unwrap(centres, period=360) if is_longitude else centres
    if len(centres) == 1:
        return centres[:, None] + [-1e-3, 1e-3]
    order = np.argsort(centres)
    ranked = centres[order]
    edges = np.concatenate([[2 * ranked[0] - ranked[1]], ranked, [2 * ranked[-1] - ranked[-2]]])
    edges = (edges[1:] + edges[:-1]) / 2
    return np.stack([edges[:-1], edges[1:]], axis=1)[np.argsort(order)]


def stated_corners(located: Located, north: xr.DataArray, east: xr.DataArray) -> Array | None:
    """Each cell's corners as unit vectors, if both coordinates have bounds."""
    bounds = stated_bounds(located, north), stated_bounds(located, east.transpose(*north.dims))
    return None if bounds[0] is None or bounds[1] is None else unit_vectors(*bounds)


def grid_of(located: Located, name: str) -> Places:
    """An array's horizontal dims, with their coordinates, bounds and grid mapping."""
    plane = next(filter(None, planes(located)), None)
    if plane is None:
        raise InputError(
            f"{name} has no latitude and longitude, nor projection coordinates. Add them."
        )
    located = with_usual_coordinates(located)
    dims = dict.fromkeys((*plane[0].dims, *plane[1].dims))
    variables = located.variables if isinstance(located, xr.Dataset) else located.coords.variables
    coords = {}
    for key, variable in variables.items():
        is_on_grid = variable.dims and set(variable.dims) <= dims.keys()
        is_coordinate = key in located.coords or axis_for(key, variable.attrs)
        if "grid_mapping_name" in variable.attrs or (is_on_grid and is_coordinate):
            coords[key] = variable.to_base_variable().compute()
    for key, coordinate in list(coords.items()):
        if (bounds := bounds_name(key, coordinate)) in variables:
            coords[bounds] = variables[bounds].compute()
    sizes = {str(dim): located.sizes[dim] for dim in dims}
    return Places(sizes, xr.Dataset(coords=coords), False, ())


def reduced_grid_rows(latitude: Array) -> tuple[Array, Array] | None:
    """The latitudes of a reduced grid's rows, and each point's row; None for scattered points."""
    rows, row_of, counts = np.unique(latitude, return_inverse=True, return_counts=True)
    return (rows, row_of) if len(rows) > 1 and counts.min() > 1 else None
