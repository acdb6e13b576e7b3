"""Put reports on places: each place has the greatest value of the reports that reach it, or 0.

A report reaches the places within a radius, or else the cell or district that holds it. `Reach`
has that rule, and the transform `GreatestReport` makes a field of it for each window of time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr import kernels
from firm_xr._errors import InputError
from firm_xr.conventions import (
    EARTH_KM,
    FieldIndex,
    Places,
    Projection,
    StoragePrecision,
    cell_edges,
    latitude_longitude,
    planes,
    stated_bounds,
    unit_vectors,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.transforms._fields import Fields, Transform
from firm_xr.transforms._shapes import Points, Shape
from firm_xr.transforms.space._stencils import stencil

# A millimetre, so that rounding cannot put a place on a disc's edge outside it.
_EDGE_KM = 1e-6
# As a district does, a cell holds its northern and eastern edges, whatever their rounding.
_SHIFT = 1e-9
_LOWEST_BAND = 0.01
_REPORTS_AT_ONCE = 200_000


class ReportColumns(NamedTuple):
    """Reports, as an array for each of their parts."""

    latitude: Array
    longitude: Array
    value: Array

    def at(self, rows: slice | Array) -> ReportColumns:
        return ReportColumns(*(column[rows] for column in self))


class DistrictOutlines(NamedTuple):
    """Districts that are polygons, and not sets of grid points."""

    shapes: Sequence[Shape]
    # Points that lie close together on the borders, as their latitude, longitude and district.
    border: tuple[Array, Array, Array]
    # The same for points that are spread over the districts.
    interior: tuple[Array, Array, Array]


class Reach:
    """The rule for which places a report counts at. No report counts at one that is not watched."""

    def __init__(
        self, places: Places, km: float | None, outlines: DistrictOutlines | None, is_watched: Array
    ) -> None:
        self.places, self.is_watched = places, is_watched
        self._shapes = outlines.shapes if outlines else ()
        self._cells = _CellFinder(places) if km is None and outlines is None else None
        self._discs = None
        if km is not None:
            north, east, place = outlines.border if outlines else _points_of(places)
            angle = min(float(np.degrees((km + _EDGE_KM) / EARTH_KM)), 180.0)
            height = max(angle, _LOWEST_BAND)
            keys = 720 * np.floor((north + 90) / height) + east % 360
            order = np.argsort(keys)
            order = order[~np.isnan(keys[order]) & is_watched[place[order]]]
            vectors = unit_vectors(north[order], east[order])
            self._discs = keys[order], vectors, place[order], height, angle
        polygons = [shape.polygons for shape in self._shapes]
        self.digest = str(tokenize(places.digest, km, polygons, is_watched))

    def reached(self, reports: ReportColumns) -> Array:
        """Whether each report counts at any place."""
        is_reached = np.zeros(len(reports.value), bool)
        if self._discs:
            is_reached = kernels.greatest_nearby(*self._discs, tuple(reports), np.zeros(0))
        for rows, _ in self._holders(reports):
            is_reached[rows] = True
        return is_reached

    def greatest(self, reports: ReportColumns) -> Array:
        """Each place's greatest report, 0 if it has none, or NaN if it is not watched."""
        found = np.full(self.places.size, -np.inf)
        if self._discs:
            kernels.greatest_nearby(*self._discs, tuple(reports), found)
        for rows, places in self._holders(reports):
            np.maximum.at(found, places, reports.value[rows])
        found[found == -np.inf] = 0
        found[~self.is_watched] = np.nan
        return found

    def _holders(self, reports: ReportColumns) -> Iterator[tuple[Array, Array]]:
        """Some rows of the reports, and the watched cell or district that holds each."""
        for first in range(0, len(reports.value), _REPORTS_AT_ONCE):
            north, east, _ = reports.at(slice(first, first + _REPORTS_AT_ONCE))
            if self._cells:
                cells = self._cells.holding(north, east)
                rows = np.flatnonzero((cells >= 0) & self.is_watched[cells])
                yield first + rows, cells[rows]
            elif self._shapes:
                points = Points(north, east)
                for district in np.flatnonzero(self.is_watched).tolist():
                    rows = points.inside(self._shapes[district], as_region=True)
                    yield first + rows, np.full(len(rows), district)


class _CellFinder:
    """Finds the cell of a grid that holds each position."""

    def __init__(self, grid: Places) -> None:
        self._grid = grid
        geographic = planes(grid.outline)[0]
        self._projection = projection = None if geographic else Projection(grid.outline)
        self._axes: Any = (projection.north, projection.east) if projection else geographic

    def holding(self, latitude: Array, longitude: Array) -> Array:
        """The flat number of each one's cell, or -1."""
        grid, (north, east) = self._grid, self._axes
        if north.dims == east.dims or north.ndim > 1:
            return self._by_nearest_point(latitude, longitude)
        projection = self._projection
        y, x = projection.forward(latitude, longitude) if projection else (latitude, longitude)
        rows = self._along(north, y, False)
        columns = self._along(east, x, projection is None or projection.is_rotated)
        numbers = grid.numbered.transpose(*north.dims, *east.dims).values
        return np.where((rows < 0) | (columns < 0), -1, numbers[rows, columns])

    def _along(self, axis: xr.DataArray, at: Array, is_longitude: bool) -> Array:
        if axis.size < 2 and stated_bounds(self._grid.coords, axis) is None:
            raise InputError("The grid is one point wide, so it has no cells. Give a radius.")
        edges = cell_edges(self._grid.coords, axis, is_longitude)
        if is_longitude:  # the axis and the positions are made to run on past the seam
            centres = np.unwrap(axis.values.astype(float), period=360)[:, None]
            edges = edges - 360 * np.round((edges - centres) / 360)
            at = at - 360 * np.floor((at - edges.min() + _SHIFT) / 360)
        order = np.argsort(edges.max(axis=1))
        low, high = np.sort(edges[order]).T
        found = np.searchsorted(high, at - _SHIFT).clip(max=len(order) - 1)
        # Stated bounds in float32 may leave a sliver between two cells.
        low[1:] -= 1e-3 * (high - low)[1:]
        return np.where(
            (at >= low[found] - _SHIFT) & (at <= high[found] + _SHIFT), order[found], -1
        )

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(np.nan_to_num(unit_vectors(*_points_of(self._grid)[:2]), nan=9.0))

    def _by_nearest_point(self, latitude: Array, longitude: Array) -> Array:
        grid = self._grid
        cells = self._tree.query(unit_vectors(latitude, longitude))[1]
        # Only a position whose nearest point is on the rim may lie beyond the grid.
        is_rim = np.ones(grid.outline.shape, bool)
        if is_rim.ndim == 2 and not self._axes[0].isnull().any():
            is_rim[1:-1, 1:-1] = False
        if len(rows := np.flatnonzero(is_rim.ravel()[cells])):
            found = stencil(grid.outline, latitude[rows], longitude[rows], "nearest")
            cells[rows[~found.is_on_grid]] = -1
        return np.asarray(cells)


def _points_of(places: Places) -> tuple[Array, Array, Array]:
    north, east = (
        coordinate.variable.set_dims(places.sizes).values.ravel().astype(float)
        for coordinate in latitude_longitude(places.outline)
    )
    return north, east, np.arange(places.size)


@dataclass(frozen=True)
class GreatestReport(Transform):
    """The transform that makes fields from reports alone. It holds those of each wanted field."""

    reach: Reach
    reports: tuple[ReportColumns, ...]
    template: xr.DataArray

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return []

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        values = np.empty((len(wanted), 1, self.reach.places.size), self.template.dtype)
        for field, reports in zip(values, self.reports, strict=True):
            field[0] = self.reach.greatest(reports)
        errors = np.full(len(wanted), StoragePrecision().relative), np.zeros(len(wanted))
        return Fields(values, wanted, self.reach.places, units_of(self.template), *errors)
