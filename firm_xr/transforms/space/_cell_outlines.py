"""A grid's cells as polygons, and the areas that those of two grids share."""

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
    on_sphere,
    planes,
    rows_of,
    stated_bounds,
    stated_corners,
)
from firm_xr.kernels import Array

# In degrees of longitude. An edge that is not a parallel is cut into pieces this long, up to
# a few or one a degree, so that it follows its great circle.
_PIECE, _FEW_PIECES = 0.05, 8
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class CellOutlines:
    """`corners` are unit vectors (cells, corners, 3), and `polygons` what the kernel takes."""

    corners: Array
    polygons: tuple[Array, Array, Array]
    # How far, in degrees, the storage of its coordinates may have moved an edge.
    rounding: float

    @classmethod
    def of(cls, grid: Places) -> CellOutlines:
        located, (geographic, *others) = grid.coords, planes(grid.coords)
        own = geographic or next(filter(None, others))
        rounding = 4e-5 if geographic and any(c.dtype == np.float32 for c in own) else 1e-9
        is_mapped = any(others) and any(
            "grid_mapping_name" in c.attrs for c in located.variables.values()
        )
        if geographic and own[0].ndim == 1 and (boxes := _boxes(grid, *own)) is not None:
            south, north, west, east = boxes
            latitude, longitude = (
                np.stack([south, south, north, north], 1),
                np.stack([west, east, east, west], 1),
            )
            return cls(
                on_sphere(latitude, longitude),
                _polygons(longitude, np.sin(np.radians(latitude)), 4),
                rounding,
            )
        corners = (
            stated_corners(located, *(c.transpose(*_dims(grid, c)) for c in own))
            if geographic
            else None
        )
        if corners is None and not is_mapped and own[0].ndim == 1 and geographic:
            raise InputError(
                "A list of points has no cells. Give it bounds, or use the method 'nearest'."
            )
        if corners is None:
            mesh = (
                _mapped_mesh(grid)
                if is_mapped or not geographic
                else _mesh_between(on_sphere(*(c.transpose(*_dims(grid, c)) for c in own)))
            )
            corners = np.stack(
                [mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=-2
            )
        corners = corners.reshape(grid.size, -1, 3)
        return cls(corners, _along_great_circles(corners), rounding)

    @cached_property
    def areas(self) -> Array:
        """In degrees of longitude times sine of latitude."""
        return _shared(self, self, np.arange(len(self.corners)).repeat(2).reshape(-1, 2))

    @cached_property
    def circles(self) -> tuple[Array, Array]:
        """The centre and radius of one around each cell. A cell without corners is far from all."""
        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=-1).max(axis=1)
        return np.nan_to_num(centres, nan=9.0), np.nan_to_num(1.1 * radii)


def shared_areas(target: CellOutlines, source: CellOutlines) -> Any:
    """A sparse matrix (target, source) of the share of each target cell that each source covers."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    (centres, radii), (others, reach), found = target.circles, source.circles, []
    tree, width = KDTree(others, balanced_tree=False), max(target.rounding, source.rounding)
    for start in range(0, len(centres), _CELLS_AT_ONCE):
        own = slice(start, start + _CELLS_AT_ONCE)
        near = KDTree(centres[own]).sparse_distance_matrix(
            tree, radii[own].max() + reach.max(), output_type="ndarray"
        )
        pairs = np.stack([near["i"] + start, near["j"]], axis=1)
        pairs = pairs[near["v"] < radii[pairs[:, 0]] + reach[pairs[:, 1]]]
        areas = _shared(target, source, pairs)
        # A sliver as thin as the coordinates' rounding is two cells that only touch.
        lesser = np.minimum(target.areas[pairs[:, 0]], source.areas[pairs[:, 1]])
        size = np.degrees(np.minimum(radii[pairs[:, 0]], reach[pairs[:, 1]]))
        is_real = (areas * size > lesser * width) & (lesser > 0)
        found.append((areas[is_real] / target.areas[pairs[is_real, 0]], *pairs[is_real].T))
    shares, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return csr_array((shares, (rows, columns)), (len(centres), len(others)))


def _shared(first: CellOutlines, second: CellOutlines, pairs: Array) -> Array:
    from firm_xr.kernels import overlaps  # numba takes a while to import

    overlaps(
        first.polygons, second.polygons, np.ascontiguousarray(pairs), out := np.empty(len(pairs))
    )
    return out


def _dims(grid: Places, coordinate: xr.DataArray) -> list[str]:
    return [dim for dim in grid.dims if dim in coordinate.dims]


def latitude_edges(located: Located, north: xr.DataArray) -> Array:
    """A Gaussian grid's outer rows reach the poles, though they are over half a step from them."""
    edges = np.sort(cell_edges(located, north, False), axis=1).clip(-90, 90)
    is_outer = (edges == edges.min()) | (edges == edges.max())
    is_polar = (
        is_outer & (90 - abs(edges) < np.diff(edges) / 2) & (stated_bounds(located, north) is None)
    )
    return np.where(is_polar, 90 * np.sign(edges), edges)


def _boxes(grid: Places, north: xr.DataArray, east: xr.DataArray) -> list[Array] | None:
    """The south, north, west and east edges of each cell of a regular or reduced grid."""
    if north.dims != east.dims:
        edges = (
            xr.Variable(c.dims, own[:, n])
            for c, own in (
                (north, latitude_edges(grid.coords, north)),
                (east, _longitude_edges(grid.coords, east)),
            )
            for n in (0, 1)
        )
        return [own.set_dims(grid.sizes).values.ravel() for own in edges]
    if stated_bounds(grid.coords, north) is not None or (rows := rows_of(north.values)) is None:
        return None
    across = np.empty((east.size, 2))
    for points in pd.Series(rows[1]).groupby(rows[1]).indices.values():
        across[points] = _longitude_edges(xr.Dataset(), xr.DataArray(east.values[points]))
    return [*latitude_edges(xr.Dataset(), xr.DataArray(rows[0]))[rows[1]].T, *across.T]


def _longitude_edges(located: Located, east: xr.DataArray) -> Array:
    """In whatever order they are stored. A column that repeats another has no width."""
    if (stated := stated_bounds(located, east)) is not None:
        return stated
    distinct, first, column = np.unique(
        east.values.astype(float) % 360, return_index=True, return_inverse=True
    )
    start = distinct[(np.diff(distinct, append=distinct[0] + 360).argmax() + 1) % len(distinct)]
    order = np.argsort(unwrapped := start + (distinct - start) % 360)
    edges = cell_edges(xr.Dataset(), xr.DataArray(unwrapped[order]), False)[np.argsort(order)][
        column
    ]
    return np.where(np.isin(np.arange(east.size), first)[:, None], edges, edges[:, :1])


def _mapped_mesh(grid: Places) -> Array:
    """The corners of a projected or rotated grid's cells, from their edges on its own axes."""
    own, coords = (
        Projection(grid.coords),
        {n: c for n, c in grid.coords.variables.items() if not c.dims},
    )
    for axis in (own.north, own.east):
        edges = cell_edges(grid.coords, axis, own.is_rotated and axis is own.east)
        edges = np.sort(edges, axis=1)[:, :: -1 if edges[-1, 0] < edges[0, 0] else 1]
        attrs = {key: value for key, value in axis.attrs.items() if key != "bounds"}
        coords[axis.name] = xr.Variable(axis.dims, np.append(edges[:, 0], edges[-1, 1]), attrs)
    return on_sphere(
        *(c.transpose(*_dims(grid, c)) for c in Projection(xr.Dataset(coords=coords)).on_globe())
    )


def _mesh_between(centres: Array) -> Array:
    around = np.pad(centres, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    mesh = around[:-1, :-1] + around[:-1, 1:] + around[1:, :-1] + around[1:, 1:]
    return mesh / np.linalg.norm(mesh, axis=-1, keepdims=True)


def _along_great_circles(corners: Array) -> tuple[Array, Array, Array]:
    begin = np.nan_to_num(corners, nan=1.0)
    begin[np.isnan(corners).any(axis=(1, 2))] = 1
    longitude = np.degrees(np.arctan2(begin[..., 1], begin[..., 0]))
    run = abs((np.roll(longitude, -1, axis=1) - longitude + 180) % 360 - 180)
    pieces = np.ceil(np.minimum(run / _PIECE, np.maximum(_FEW_PIECES, run))).clip(1).astype(int)
    if (pieces == 1).all():
        return _polygons(longitude, begin[..., 2], pieces.sum(axis=1))
    edge = np.repeat(np.arange(pieces.size), counts := pieces.ravel())
    share = ((np.arange(len(edge)) - (counts.cumsum() - counts)[edge]) / counts[edge])[:, None]
    x, y, z = (
        (1 - share) * begin.reshape(-1, 3)[edge]
        + share * np.roll(begin, -1, axis=1).reshape(-1, 3)[edge]
    ).T
    return _polygons(
        np.degrees(np.arctan2(y, x)), z / np.sqrt(x**2 + y**2 + z**2), pieces.sum(axis=1)
    )


def _polygons(longitude: Array, sines: Array, sizes: Any) -> tuple[Array, Array, Array]:
    sizes = np.full(len(longitude), sizes) if np.isscalar(sizes) else sizes
    return (
        np.ravel(longitude).astype(float),
        np.ravel(sines).astype(float),
        np.append(0, np.cumsum(sizes)),
    )
