"""The cells that a grid's points stand for."""

from __future__ import annotations

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions.producers._axes import axis_for, bounds_name
from firm_xr.conventions.space._places import Places
from firm_xr.conventions.space._positions import Located, on_sphere, planes
from firm_xr.kernels import Array


def stated_bounds(located: Located, coordinate: xr.DataArray) -> Array | None:
    stated = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    for name in (stated, f"{coordinate.name}_bnds", f"{coordinate.name}_bounds"):
        if isinstance(located, xr.Dataset) and name in located.variables:
            return located[name].transpose(*coordinate.dims, ...).values.astype(np.float64)
    return None


def cell_edges(located: Located, coordinate: xr.DataArray, is_longitude: bool) -> Array:
    """(cells, 2)."""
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
    bounds = stated_bounds(located, north), stated_bounds(located, east.transpose(*north.dims))
    return None if bounds[0] is None or bounds[1] is None else on_sphere(*bounds)


def grid_of(located: Located, name: str) -> Places:
    """The dims that lay out its map, with their coordinates, bounds and grid mapping."""
    plane = next(filter(None, planes(located)), None)
    if plane is None:
        raise InputError(
            f"{name} has no latitude and longitude, nor projection coordinates. Add them."
        )
    dims = dict.fromkeys((*plane[0].dims, *plane[1].dims))
    variables = located.variables if isinstance(located, xr.Dataset) else located.coords.variables
    own = {
        key: c.to_base_variable().compute()
        for key, c in variables.items()
        if "grid_mapping_name" in c.attrs
        or (
            c.dims
            and set(c.dims) <= dims.keys()
            and (key in located.coords or axis_for(key, c.attrs))
        )
    }
    own |= {
        n: variables[n].compute()
        for n in (bounds_name(*item) for item in list(own.items()))
        if n in variables
    }
    return Places({str(dim): located.sizes[dim] for dim in dims}, xr.Dataset(coords=own), False, ())


def rows_of(latitude: Array) -> tuple[Array, Array] | None:
    """The latitudes of a reduced grid's rows, and each point's row; None for scattered points."""
    rows, row_of, counts = np.unique(latitude, return_inverse=True, return_counts=True)
    return (rows, row_of) if len(rows) > 1 and counts.min() > 1 else None
