"""The cells that a grid's points stand for: their edges and corners, stated or estimated.

Area weights and conservative regridding need them. `grid_of` takes the grid out of an array.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions.producers._axes import LONGITUDE, PLANES, axis_for, bounds_name
from firm_xr.conventions.producers._layouts import with_usual_coordinates
from firm_xr.conventions.space._places import Places
from firm_xr.conventions.space._positions import Located, planes, unit_vectors
from firm_xr.kernels import Array

# A point may lie this share of its cell's size outside it, or this many degrees, through rounding.
_SLACK, _ROUNDING = 0.01, 1e-4
# Ocean models give this share of their cells, over land or at a fold, corners that mean nothing.
_FEW_CELLS = 0.02


def stated_bounds(located: Located, coordinate: xr.DataArray) -> Array | None:
    """A coordinate's bounds, if `located` is a Dataset that has them."""
    stated = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    for name in (stated, f"{coordinate.name}_bnds", f"{coordinate.name}_bounds"):
        if isinstance(located, xr.Dataset) and name in located.variables:
            bounds = with_usual_coordinates(located)[name]
            edges = bounds.transpose(*coordinate.dims, ...).values.astype(np.float64)
            if edges.shape[1:] == (2,) and (is_outside := _outside_edges(coordinate, edges)).any():
                raise InputError(_misplaced_bounds(coordinate, is_outside))
            return edges
    return None


def _outside_edges(coordinate: xr.DataArray, edges: Array) -> Array:
    """Whether each point of an axis lies outside its two bounds."""
    low, high = np.sort(edges, axis=1).T
    half = (high - low) / 2
    offset = coordinate.values - (low + half)
    if axis_for(coordinate.name, coordinate.attrs) in (LONGITUDE, PLANES[2][1]):
        # Bounds such as 359 and 1 are of the cell across the seam, unless it is the only one.
        is_across = (half > 90) & (half < 180) & (len(edges) > 2)
        offset = (offset + np.where(is_across, 0, 180)) % 360 - 180
        half = np.where(is_across, 180 - half, half)
    return abs(offset) > half * (1 + 2 * _SLACK) + _ROUNDING


def _outside_corners(points: Array, corners: Array) -> Array:
    """Whether all of each cell's corners lie to one side of its point. All are unit vectors."""
    apart = corners - points[..., None, :]
    middle = apart.mean(axis=-2)
    depth = (middle * points).sum(axis=-1)
    towards = middle - depth[..., None] * points  # along the globe, from the point to the cell
    nearest = np.einsum("...ck,...k->...c", apart, towards).min(axis=-1)
    size = np.linalg.norm(apart - middle[..., None, :], axis=-1).max(axis=-1)
    # An edge along a parallel bows away from its corners, by up to about the size squared.
    slack = size * (_SLACK + size) + np.radians(_ROUNDING)
    return (nearest > slack * np.linalg.norm(towards, axis=-1)) | (depth < -1 - size)


def _misplaced_bounds(coordinate: xr.DataArray, is_outside: Array) -> str:
    return (
        f"The bounds of {is_outside.sum():,} of {is_outside.size:,} cells do not hold their "
        f"points, as at {coordinate.name} = {coordinate.values[is_outside][0]:g}. The points may "
        "have been reordered or converted without them. Correct the bounds, or drop them to have "
        "edges midway between the points."
    )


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
    east = east.transpose(*north.dims)
    bounds = stated_bounds(located, north), stated_bounds(located, east)
    if bounds[0] is None or bounds[1] is None:
        return None
    corners = unit_vectors(*bounds)
    is_outside = _outside_corners(unit_vectors(north, east), corners)
    if is_outside.mean() > _FEW_CELLS:
        raise InputError(_misplaced_bounds(north, is_outside))
    if is_outside.any():
        warn(_misplaced_bounds(north, is_outside))
    return corners


def columns_round_globe(points: Array) -> int:
    """How many columns of a curvilinear grid go once round the globe, or 0 if they do not meet.

    `points` are unit vectors, as (rows, columns, 3). Some models repeat a column or two at the end.
    """
    width = points.shape[1]
    if width < 4:
        return 0
    step, *seams = (
        np.nanmedian(np.linalg.norm(points[:, 0] - points[:, n], axis=-1)) for n in (1, -1, -2)
    )
    for repeats, seam in enumerate(seams, 1):
        if seam < _SLACK * step:
            return width - repeats
    return width if 0.5 * step < seams[0] < 1.5 * step else 0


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
