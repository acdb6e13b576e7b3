"""Read some fields of a variable, in few and bounded reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr.conventions import as_text
from firm_xr.kernels import Array
from firm_xr.readers._reader import Slab
from firm_xr.readers.named_arrays._array_file import StoredVariable

# Reading a few unwanted values costs less than another call into the library.
_SMALL_READ = 100_000
_LARGEST_READ = 8_000_000
Box = dict[str, slice]


class HyperslabReader(NamedTuple):
    """A variable with the role of each dim, and the values that its producer means as missing."""

    data: StoredVariable
    record_dims: Sequence[str]
    entry_dim: str | None
    place_dims: Sequence[str]
    missing: Sequence[float]
    missing_above: float

    def read(self, records: Array, points: Array | None) -> Iterator[Slab]:
        """With `points`, only those places are given, and only their chunks are read."""
        data = self.data
        decode = (
            as_text if data.is_text else data.coding.also_missing(self.missing, self.missing_above)
        )
        tiles = [] if points is None else list(self._tiles(points))
        for chosen, box, rows in self._boxes(records):
            if points is None:
                raw = self._raw(box, rows)
            else:
                parts = [self._raw(box | tile, rows)[..., inside] for tile, inside, _ in tiles]
                order = np.argsort(np.concatenate([own for _, _, own in tiles]))
                raw = np.concatenate(parts, axis=-1)[..., order]
            yield Slab(chosen, decode(raw), data.storage)

    def _raw(self, box: Box, rows: Array) -> Array:
        """As (records, entries, places)."""
        dims, sizes = self.data.dims, self.data.sizes
        raw = self.data.read(tuple(box.get(dim, slice(None)) for dim in dims) or ...)
        order = [*self.record_dims, *filter(None, [self.entry_dim]), *self.place_dims]
        count = prod(box[dim].stop - box[dim].start for dim in self.record_dims)
        raw = raw.transpose([dims.index(dim) for dim in order])
        raw = raw.reshape(count, sizes[self.entry_dim] if self.entry_dim else 1, -1)
        return raw if np.array_equal(rows, np.arange(count)) else raw[rows]

    def _boxes(self, records: Array) -> Iterator[tuple[Array, Box, Array]]:
        """For each read: which of the records it covers, its bounds, and where they lie in it."""
        dims = self.record_dims
        sizes, everything = self.data.sizes, np.arange(len(records))
        field, total = prod(n for dim, n in sizes.items() if dim not in dims), prod(sizes.values())
        if field * len(records) == total <= _LARGEST_READ:  # as for a file to each run
            yield everything, {dim: slice(0, sizes[dim]) for dim in dims}, records
            return
        where = self._positions(records, dims)
        waiting = [everything]
        while waiting:
            chosen = waiting.pop()
            low, extent = _bounds(where[chosen])
            size = prod(extent.tolist())
            is_sparse = size > 2 * len(chosen) and size * field > _SMALL_READ
            if size > 1 and (is_sparse or size * field > _LARGEST_READ):
                axis = int(extent.argmax())
                first = where[chosen, axis] < low[axis] + extent[axis] // 2
                waiting += [chosen[~first], chosen[first]]
            else:
                yield chosen, *_box(dims, where[chosen])

    def _tiles(self, points: Array) -> Iterator[tuple[Box, Array, Array]]:
        """For each read: its bounds, where its points lie in it, and which they are."""
        dims, sizes = self.place_dims, self.data.sizes
        where = self._positions(points, dims)
        lengths = np.array([self.data.chunk_sizes.get(dim, sizes[dim]) for dim in dims])
        counts = [-(-sizes[dim] // length) for dim, length in zip(dims, lengths, strict=True)]
        tiles = pd.Series(np.ravel_multi_index((where // lengths).T, counts))
        is_dense = 2 * tiles.nunique() > prod(counts)
        for own in [tiles.index.to_numpy()] if is_dense else tiles.groupby(tiles).indices.values():
            yield *_box(dims, where[own]), own

    def _positions(self, flat: Array, dims: Sequence[str]) -> Array:
        shape = [self.data.sizes[dim] for dim in dims]
        return np.stack(np.unravel_index(flat, shape), 1) if dims else np.zeros((len(flat), 0), int)


def _bounds(positions: Array) -> tuple[Array, Array]:
    low = positions.min(axis=0)
    return low, positions.max(axis=0) + 1 - low


def _box(dims: Sequence[str], positions: Array) -> tuple[Box, Array]:
    """The box around some positions, and their flat positions in it."""
    low, extent = _bounds(positions)
    box = {dim: slice(int(a), int(a + n)) for dim, a, n in zip(dims, low, extent, strict=True)}
    return box, np.ravel_multi_index((positions - low).T, extent) if dims else np.zeros(
        len(positions), int
    )
