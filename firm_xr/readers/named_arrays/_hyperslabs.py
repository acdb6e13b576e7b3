"""Read some fields of an array variable, in few reads of bounded size.

A field is the variable at one run and valid time. A hyperslab, or box, is a range along each dim,
which is what a file's library can read at once. A record is a field's flat index over the time
dims, and a point is a flat index over the spatial or station dims. `ArrayFileReader` and NetCDF's
shortcut both read through this.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr.conventions import as_text
from firm_xr.kernels import Array
from firm_xr.readers._reader import Slab
from firm_xr.readers.named_arrays._array_file import StoredVariable
from firm_xr.readers.named_arrays._chunk_cache import read_by_chunks
from firm_xr.storage import concurrently

# Reading a few unwanted values costs less than another call into the library.
_SMALL_READ = 100_000
# The most values in one read, unless a single field has more.
_LARGEST_READ = 8_000_000
Box = dict[str, slice]


class HyperslabReader(NamedTuple):
    """A variable with all that reading it needs: the role of each dim, and its missing codes.

    `entry_dim` is that of its members, quantiles or thresholds. `missing` and `missing_above` are
    values that mean missing though the file does not declare them.
    """

    data: StoredVariable
    record_dims: Sequence[str]
    entry_dim: str | None
    place_dims: Sequence[str]
    missing: Sequence[float]
    missing_above: float

    def read(self, records: Array, points: Array | None) -> Iterator[Slab]:
        """Read and decode records. With `points`, only the chunks of those places are read."""
        data = self.data
        decode = (
            as_text if data.is_text else data.coding.also_missing(self.missing, self.missing_above)
        )
        rectangle = {} if points is None else self._rectangle(points)
        tiles = [] if points is None or rectangle else list(self._tiles(points))
        for covered, box, rows in self._boxes(records, rectangle):
            if not tiles:
                raw = self._read_box(box | rectangle, rows)
            else:
                read_tile = partial(self._read_tile, box, rows)
                parts = list(
                    concurrently(read_tile, tiles, 8) if data.is_remote else map(read_tile, tiles)
                )
                order = np.argsort(np.concatenate([in_tile for _, _, in_tile in tiles]))
                raw = np.concatenate(parts, axis=-1)[..., order]
            yield Slab(covered, decode(raw), data.storage)

    def _rectangle(self, points: Array) -> Box:
        """The box that the points fill, in their order, or else an empty one."""
        box, inside = _box_around(self.place_dims, self._positions(points, self.place_dims))
        size = prod(part.stop - part.start for part in box.values())
        return box if size == len(points) and np.array_equal(inside, np.arange(size)) else {}

    def _read_tile(self, box: Box, rows: Array, tile: tuple[Box, Array, Array]) -> Array:
        places, inside, _ = tile
        return self._read_box(box | places, rows)[..., inside]

    def _read_box(self, box: Box, rows: Array) -> Array:
        """The raw values of the fields at `rows` of a box, as (records, entries, places)."""
        dims = self.data.dims
        key = [box.get(dim, slice(None)) for dim in dims]
        raw = read_by_chunks(self.data, key, self.record_dims)
        entry_dims = [self.entry_dim] if self.entry_dim else []
        order = [*self.record_dims, *entry_dims, *self.place_dims]
        field_count = prod(box[dim].stop - box[dim].start for dim in self.record_dims)
        entry_count = self.data.sizes[self.entry_dim] if self.entry_dim else 1
        raw = raw.transpose([dims.index(dim) for dim in order])
        raw = raw.reshape(field_count, entry_count, -1)
        return raw if np.array_equal(rows, np.arange(field_count)) else raw[rows]

    def _boxes(self, records: Array, rectangle: Box) -> Iterator[tuple[Array, Box, Array]]:
        """Yield for each read: indices into `records`, the box, and their flat indices in the box.

        The box around all records is halved until no part is too large or mostly unwanted.
        """
        dims, sizes = self.record_dims, self.data.sizes
        everything = np.arange(len(records))
        sizes |= {dim: part.stop - part.start for dim, part in rectangle.items()}
        field_size = prod(size for dim, size in sizes.items() if dim not in dims)
        # All of the variable is wanted, as when each run has a file.
        if field_size * len(records) == prod(sizes.values()) <= _LARGEST_READ:
            yield everything, {dim: slice(0, sizes[dim]) for dim in dims}, records
            return
        positions = self._positions(records, dims)
        # Halving would split a tile's chunks, and the plan has bounded its size.
        largest = np.inf if rectangle and self.data.chunk_sizes else _LARGEST_READ
        waiting = [everything]
        while waiting:
            covered = waiting.pop()
            low, extent = _bounds(positions[covered])
            field_count = prod(extent.tolist())
            value_count = field_count * field_size
            is_sparse = field_count > 2 * len(covered) and value_count > _SMALL_READ
            if field_count > 1 and (is_sparse or value_count > largest):
                axis = int(extent.argmax())
                in_first_half = positions[covered, axis] < low[axis] + extent[axis] // 2
                waiting += [covered[~in_first_half], covered[in_first_half]]
            else:
                yield covered, *_box_around(dims, positions[covered])

    def _tiles(self, points: Array) -> Iterator[tuple[Box, Array, Array]]:
        """Yield for each read: the box, its points' flat indices in it, and indices into `points`.

        Each stored chunk with points is read separately. If most chunks have points, one box
        covers them all.
        """
        dims, sizes = self.place_dims, self.data.sizes
        positions = self._positions(points, dims)
        lengths = np.array([self.data.chunk_sizes.get(dim, sizes[dim]) for dim in dims])
        counts = [-(-sizes[dim] // length) for dim, length in zip(dims, lengths, strict=True)]
        chunk_of_point = pd.Series(np.ravel_multi_index((positions // lengths).T, counts))
        if 2 * chunk_of_point.nunique() > prod(counts):
            tiles = [chunk_of_point.index.to_numpy()]
        else:
            tiles = chunk_of_point.groupby(chunk_of_point).indices.values()
        for in_tile in tiles:
            yield *_box_around(dims, positions[in_tile]), in_tile

    def _positions(self, flat: Array, dims: Sequence[str]) -> Array:
        """Flat positions on some dims, as rows with a column for each dim."""
        shape = [self.data.sizes[dim] for dim in dims]
        return np.stack(np.unravel_index(flat, shape), 1) if dims else np.zeros((len(flat), 0), int)


def _bounds(positions: Array) -> tuple[Array, Array]:
    """The lowest position along each dim, and the length from there to the highest."""
    low = positions.min(axis=0)
    return low, positions.max(axis=0) + 1 - low


def _box_around(dims: Sequence[str], positions: Array) -> tuple[Box, Array]:
    """The box around some positions, and their flat positions in it."""
    if not dims:
        return {}, np.zeros(len(positions), int)
    low, extent = _bounds(positions)
    box = {
        dim: slice(int(start), int(start + length))
        for dim, start, length in zip(dims, low, extent, strict=True)
    }
    return box, np.ravel_multi_index((positions - low).T, extent)
