"""Cut a grid into tiles that follow its files' chunks, for data that is stored as time series.

A chunk is the least part of a compressed variable that can be read. Where chunks are long in time
and small in space, a block of whole fields would touch them all and use a sliver of each. So the
`Plan` gives each block one tile of the grid, and all the times of its chunks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import lcm, prod
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr.conventions import PLANES, FieldIndex, Places, axis_of
from firm_xr.kernels import Array
from firm_xr.sources import FieldRequest, FileRequest, ReadingCost
from firm_xr.transforms import Fields


class GridTile(NamedTuple):
    """A rectangle of the scored grid."""

    # Its position among the grid's tiles, and how many those are.
    number: int
    total: int
    # A slice for each dim of the grid, and that grid's shape.
    slices: tuple[slice, ...]
    grid_shape: tuple[int, ...]

    @property
    def points(self) -> Array:
        """The flat positions of its points in the whole grid, in order."""
        return np.asarray(np.ravel_multi_index(np.ogrid[self.slices], self.grid_shape)).ravel()

    @property
    def size(self) -> int:
        return prod(part.stop - part.start for part in self.slices)

    def places_in(self, grid: Places) -> Places:
        where = dict(zip(grid.dims, self.slices, strict=True))
        sizes = {dim: part.stop - part.start for dim, part in where.items()}
        return Places(sizes, grid.coords.isel(where, missing_dims="ignore"), False, ())

    def part_of(self, request: FieldRequest) -> FileRequest:
        """A request for whole fields, narrowed to this tile."""
        assert isinstance(request, FileRequest)
        return request.within(self.places_in(request.places), self.points)


def tiles_of(
    grid: Places, chunk_shapes: Sequence[Sequence[int]], most_points: int
) -> list[GridTile]:
    """Tiles that split no chunk of any of these shapes, as large as `most_points` allows."""
    shape = tuple(grid.sizes.values())
    lengths = [min(size, lcm(*along)) for size, *along in zip(shape, *chunk_shapes, strict=True)]
    for axis in reversed(range(len(shape))):
        times_over = max(1, most_points // prod(lengths))
        lengths[axis] = min(shape[axis], lengths[axis] * times_over)
    along_each = (
        [slice(start, min(start + length, size)) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    )
    rectangles = list(product(*along_each))
    return [GridTile(n, len(rectangles), slices, shape) for n, slices in enumerate(rectangles)]


def fits_any_tile(array: object, grid: Places) -> bool:
    """Whether weights, regions or thresholds can be matched with any part of the grid by labels."""
    if not isinstance(array, xr.DataArray):
        return True
    labels = grid.coords.variables
    are_on_grid = all(
        dim in labels and dim in array.coords and np.array_equal(array[dim], labels[dim])
        for dim in array.dims
        if dim in grid.dims
    )
    # A dim of space under another name, such as latitude for lat, may cover less than the grid.
    planar = [axis for plane in PLANES for axis in plane]
    has_other_names = any(d not in grid.dims and axis_of(array, d) in planar for d in array.dims)
    return are_on_grid and not has_other_names


@dataclass(frozen=True)
class TiledRequest:
    """A request for whole fields, of which only some tiles are read. The rest is missing."""

    whole: FileRequest
    tiles: Sequence[GridTile]

    @property
    def wanted(self) -> FieldIndex:
        return self.whole.wanted

    @property
    def fingerprint(self) -> str:
        return f"{self.whole.fingerprint} {self.tiles}"

    @property
    def origin(self) -> str:
        return self.whole.origin

    @property
    def cost(self) -> ReadingCost:
        files, values = self.whole.cost
        share = sum(tile.size for tile in self.tiles) / self.whole.places.size
        return ReadingCost(files, round(values * share))

    def fetch(self, skipped: dict[str, str] | None = None) -> Fields:
        fields = Fields.missing(self.wanted, self.whole.places, self.whole.template)
        rows = np.arange(len(self.wanted))
        for tile in self.tiles:
            part = tile.part_of(self.whole).fetch(skipped)
            fields.values[..., tile.points] = part.values
            fields.widen_tolerance(rows, part.relative_error, part.absolute_error)
        return fields
