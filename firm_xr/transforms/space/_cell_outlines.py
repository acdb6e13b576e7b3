"""A grid's cells as polygons on the globe, and the areas that those of two grids share.

Regridding by the conservative, max and min methods needs them. `shared_areas` gives the sparse
matrix that `Regrid` applies to each field.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    Located,
    Places,
    Projection,
    cell_edges,
    columns_round_globe,
    planes,
    reduced_grid_rows,
    stated_bounds,
    stated_corners,
    unit_vectors,
)
from firm_xr.kernels import Array

# In degrees of longitude. An edge that is not a parallel is cut into pieces this long, up to
# a few or one a degree, so that it follows its great circle.
_PIECE = 0.05
_FEW_PIECES = 8
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class CellOutlines:
    """The polygons of all the cells of one grid, in its flat order."""

    # Unit vectors, as (cells, corners, 3).
    corners: Array
    # For `kernels.overlaps`: every vertex's longitude and sine of latitude, and where each cell's
    # vertices start.
    polygons: tuple[Array, Array, Array]
    # How far, in degrees, the storage of its coordinates may have moved an edge.
    rounding: float

    @classmethod
    def of(cls, grid: Places) -> CellOutlines:
        geographic = planes(grid.coords)[0]
        is_float32 = geographic and any(c.dtype == np.float32 for c in geographic)
        rounding = 4e-5 if is_float32 else 1e-9
        if geographic and geographic[0].ndim == 1 and (boxes := _boxes(grid, *geographic)):
            south, north, west, east = boxes
            latitude = np.stack([south, south, north, north], 1)
            longitude = np.stack([west, east, east, west], 1)
            polygons = _polygons(longitude, np.sin(np.radians(latitude)), 4)
            return cls(unit_vectors(latitude, longitude), polygons, rounding)
        corners = _corners_of(grid).reshape(grid.size, -1, 3)
        return cls(corners, _along_great_circles(corners), rounding)

    @cached_property
    def areas(self) -> Array:
        """Each cell's area, in degrees of longitude times sine of latitude."""
        return _overlap_areas(self, self, np.arange(len(self.corners)).repeat(2).reshape(-1, 2))

    @cached_property
    def circles(self) -> tuple[Array, Array]:
        """The centre and radius of a circle around each cell. One without corners is far away."""
        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=-1).max(axis=1)
        return np.nan_to_num(centres, nan=9.0), np.nan_to_num(1.1 * radii)


def shared_areas(target: CellOutlines, source: CellOutlines) -> Any:
    """A sparse matrix (target, source) of the share of each target cell that each source covers."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    centres, radii = target.circles
    source_centres, source_radii = source.circles
    tree = KDTree(source_centres, balanced_tree=False)
    rounding = max(target.rounding, source.rounding)
    found = []
    for start in range(0, len(centres), _CELLS_AT_ONCE):
        batch = slice(start, start + _CELLS_AT_ONCE)
        # Only cells whose circles meet can overlap.
        near = KDTree(centres[batch]).sparse_distance_matrix(
            tree, radii[batch].max() + source_radii.max(), output_type="ndarray"
        )
        pairs = np.stack([near["i"] + start, near["j"]], axis=1)
        pairs = pairs[near["v"] < radii[pairs[:, 0]] + source_radii[pairs[:, 1]]]
        areas = _overlap_areas(target, source, pairs)
        # A sliver as thin as the coordinates' rounding is two cells that only touch.
        lesser = np.minimum(target.areas[pairs[:, 0]], source.areas[pairs[:, 1]])
        size = np.degrees(np.minimum(radii[pairs[:, 0]], source_radii[pairs[:, 1]]))
        is_real = (areas * size > lesser * rounding) & (lesser > 0)
        found.append((areas[is_real] / target.areas[pairs[is_real, 0]], *pairs[is_real].T))
    shares, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return csr_array((shares, (rows, columns)), (len(centres), len(source_centres)))


def _overlap_areas(first: CellOutlines, second: CellOutlines, pairs: Array) -> Array:
    from firm_xr.kernels import overlaps  # numba takes a while to import

    areas = np.empty(len(pairs))
    overlaps(first.polygons, second.polygons, np.ascontiguousarray(pairs), areas)
    return areas


def _corners_of(grid: Places) -> Array:
    """Each cell's corners as unit vectors: from bounds, or the grid mapping, or the centres."""
    geographic, *other_planes = planes(grid.coords)
    has_mapping = any("grid_mapping_name" in c.attrs for c in grid.coords.variables.values())
    if geographic is None:
        return _corners_in_mesh(_mapped_mesh(grid))
    north, east = (_in_grid_order(grid, c) for c in geographic)
    if (corners := stated_corners(grid.coords, north, east)) is not None:
        return corners
    if has_mapping and any(other_planes):
        return _corners_in_mesh(_mapped_mesh(grid))
    if north.ndim == 1:
        raise InputError(
            "A list of points has no cells. Give it bounds, or use the method 'nearest'."
        )
    return _corners_between(unit_vectors(north, east))


def _corners_in_mesh(mesh: Array) -> Array:
    """From a mesh of (rows + 1, columns + 1) corners, the four of each cell."""
    return np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=-2)


def _in_grid_order(grid: Places, coordinate: xr.DataArray) -> xr.DataArray:
    return coordinate.transpose(*(dim for dim in grid.dims if dim in coordinate.dims))


def latitude_edges(located: Located, north: xr.DataArray) -> Array:
    """The southern and northern edge of each row, as (rows, 2).

    A Gaussian grid's outer rows reach the poles, though they are over half a step from them.
    """
    edges = np.sort(cell_edges(located, north, False), axis=1).clip(-90, 90)
    is_outer = (edges == edges.min()) | (edges == edges.max())
    is_polar = (
        is_outer & (90 - abs(edges) < np.diff(edges) / 2) & (stated_bounds(located, north) is None)
    )
    return np.where(is_polar, 90 * np.sign(edges), edges)


def _boxes(grid: Places, north: xr.DataArray, east: xr.DataArray) -> list[Array] | None:
    """The south, north, west and east edges of each cell of a regular or reduced grid."""
    if north.dims != east.dims:
        rows, columns = latitude_edges(grid.coords, north), _longitude_edges(grid.coords, east)
        edges = [xr.Variable(north.dims, side) for side in rows.T[:2]]
        edges += [xr.Variable(east.dims, side) for side in columns.T[:2]]
        return [side.set_dims(grid.sizes).values.ravel() for side in edges]
    if (
        stated_bounds(grid.coords, north) is not None
        or (reduced := reduced_grid_rows(north.values)) is None
    ):
        return None
    latitudes, row_of = reduced
    west_east = np.empty((east.size, 2))
    for points in pd.Series(row_of).groupby(row_of).indices.values():
        west_east[points] = _longitude_edges(xr.Dataset(), xr.DataArray(east.values[points]))
    south_north = latitude_edges(xr.Dataset(), xr.DataArray(latitudes))[row_of]
    return [*south_north.T, *west_east.T]


def _longitude_edges(located: Located, east: xr.DataArray) -> Array:
    """Both edges of each column, in whatever order. One that repeats another has no width."""
    if (stated := stated_bounds(located, east)) is not None:
        return stated
    distinct, first, column = np.unique(
        east.values.astype(float) % 360, return_index=True, return_inverse=True
    )
    # The axis starts after its widest gap.
    gaps = np.diff(distinct, append=distinct[0] + 360)
    start = distinct[(gaps.argmax() + 1) % len(distinct)]
    unwrapped = start + (distinct - start) % 360
    order = np.argsort(unwrapped)
    sorted_edges = cell_edges(xr.Dataset(), xr.DataArray(unwrapped[order]), False)
    edges = sorted_edges[np.argsort(order)][column]
    is_first = np.isin(np.arange(east.size), first)
    return np.where(is_first[:, None], edges, edges[:, :1])


def _mapped_mesh(grid: Places) -> Array:
    """The corners of a projected or rotated grid's cells, from their edges on its own axes."""
    projection = Projection(grid.coords)
    coords = {name: c for name, c in grid.coords.variables.items() if not c.dims}
    for axis in (projection.north, projection.east):
        edges = cell_edges(grid.coords, axis, projection.is_rotated and axis is projection.east)
        is_descending = edges[-1, 0] < edges[0, 0]
        edges = np.sort(edges, axis=1)
        if is_descending:
            edges = edges[:, ::-1]
        attrs = {key: value for key, value in axis.attrs.items() if key != "bounds"}
        coords[axis.name] = xr.Variable(axis.dims, np.append(edges[:, 0], edges[-1, 1]), attrs)
    north, east = Projection(xr.Dataset(coords=coords)).latitude_longitude()
    return unit_vectors(_in_grid_order(grid, north), _in_grid_order(grid, east))


def _corners_between(centres: Array) -> Array:
    """Each cell's corners, midway between the centres of a curvilinear grid, as unit vectors."""
    period = columns_round_globe(centres)
    if not period and columns_round_globe(centres.swapaxes(0, 1)):
        return _corners_between(centres.swapaxes(0, 1)).swapaxes(0, 1)
    around = np.pad(centres, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    if period:
        around[:, 0], around[:, period + 1] = around[:, period], around[:, 1]
    mesh = around[:-1, :-1] + around[:-1, 1:] + around[1:, :-1] + around[1:, 1:]
    corners = _corners_in_mesh(mesh / np.linalg.norm(mesh, axis=-1, keepdims=True))
    if period:
        corners[:, period:] = np.nan  # a column that repeats another has no cells
    return corners


def _along_great_circles(corners: Array) -> tuple[Array, Array, Array]:
    """The cells as `CellOutlines.polygons`, with long edges cut to follow their great circles."""
    begin = np.nan_to_num(corners, nan=1.0)
    begin[np.isnan(corners).any(axis=(1, 2))] = 1
    longitude = np.degrees(np.arctan2(begin[..., 1], begin[..., 0]))
    run = abs((np.roll(longitude, -1, axis=1) - longitude + 180) % 360 - 180)
    pieces = np.ceil(np.minimum(run / _PIECE, np.maximum(_FEW_PIECES, run))).clip(1).astype(int)
    if (pieces == 1).all():
        return _polygons(longitude, begin[..., 2], pieces.sum(axis=1))
    counts = pieces.ravel()
    edge = np.repeat(np.arange(pieces.size), counts)
    share = ((np.arange(len(edge)) - (counts.cumsum() - counts)[edge]) / counts[edge])[:, None]
    x, y, z = (
        (1 - share) * begin.reshape(-1, 3)[edge]
        + share * np.roll(begin, -1, axis=1).reshape(-1, 3)[edge]
    ).T
    return _polygons(
        np.degrees(np.arctan2(y, x)), z / np.sqrt(x**2 + y**2 + z**2), pieces.sum(axis=1)
    )


def _polygons(longitude: Array, sines: Array, sizes: Any) -> tuple[Array, Array, Array]:
    """Pack vertices as `CellOutlines.polygons`. `sizes` is the number that each cell has."""
    sizes = np.full(len(longitude), sizes) if np.isscalar(sizes) else sizes
    return (
        np.ravel(longitude).astype(float),
        np.ravel(sines).astype(float),
        np.append(0, np.cumsum(sizes)),
    )
