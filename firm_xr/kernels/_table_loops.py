"""The compiled pass that counts contingency tables.

Each case of a tile is first given the number of its entry in the flattened table. A small table is
then counted in integers that hold nine counters each, which vectorises.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._loops import TILE, signed, tile_of
from firm_xr.kernels._numbers import Array

# Beyond so many entries it is quicker to visit each case once.
_FEW_ENTRIES = 36
# The counters in an integer, their width, and how many cases may be added before one overflows.
_COUNTERS, _BITS, _FULL = 9, 7, 127
# No more than that, and a whole number of vectors.
_BATCH = 96


@compiled
def _offset(
    forecast: float, observed: float, signs: Any, cuts: Any, width: int, missing: int
) -> Any:
    """How far along the flattened table two thresholds move a case."""
    usable, x, y = signed(forecast, observed, signs)
    rows, columns = np.int32((x > cuts[0]) + (x > cuts[1])), np.int32((y > cuts[2]) + (y > cuts[3]))
    return np.int32(np.int32(rows * width) + columns) if usable else np.int32(missing)


@compiled
def _add_offsets(
    x: Array, y: Array, signs: Any, cuts: Any, across: bool, sizes: Any, entry: Array
) -> None:
    a, b, c, d = cuts
    if across:
        for i in range(x.size):
            entry[i] += _offset(x[i], y[i], signs, (a[i], b[i], c[i], d[i]), *sizes)
    else:
        shared = a[0], b[0], c[0], d[0]
        for i in range(x.size):
            entry[i] += _offset(x[i], y[i], signs, shared, *sizes)


@compiled
def _entries(
    walk: Any, cuts: Any, across: bool, sizes: Any, where: tuple[int, int, int], entry: Array
) -> None:
    """Number the cases of one tile. A missing one is given an entry beyond the table."""
    (forecast, observed, length, signs, spares), (x_cuts, y_cuts) = walk, cuts
    x = tile_of(forecast, *where, entry.size, spares[0])
    y = tile_of(observed, *where, entry.size, spares[1])
    at = where[1] * length + where[2] if across else where[1]
    for i in range(entry.size):
        entry[i] = 0
    for k in range(0, len(x_cuts), 2):
        own = x_cuts[k, at:], x_cuts[k + 1, at:], y_cuts[k, at:], y_cuts[k + 1, at:]
        _add_offsets(x, y, signs, own, across, sizes, entry)


@compiled
def _packed(entry: int, first: int) -> np.uint64:
    """One case, in the integer that counts the entries from `first` on."""
    place = np.uint32(entry - first)
    return np.uint64(place < _COUNTERS) << np.uint64(np.uint32(place * _BITS) & 63)


@compiled
def _counter(packed: np.uint64, place: int) -> np.int32:
    return np.int32(packed >> np.uint64(place * _BITS) & np.uint64(_FULL))


@compiled
def _count_each(entry: Array, at: int, step: int, table: Array) -> None:
    for i in range(entry.size):
        if entry[i] < len(table):
            table[np.uint32(entry[i]), np.uint64(at + i * step)] += 1


@compiled
def _count_together(entry: Array, cell: int, table: Array) -> None:
    for first in range(0, len(table), _COUNTERS):
        for start in range(0, entry.size, _BATCH):
            packed = np.uint64(0)
            for i in range(min(_BATCH, entry.size - start)):
                packed += _packed(entry[np.uint64(start + i)], first)
            for place in range(min(_COUNTERS, len(table) - first)):
                table[first + place, cell] += _counter(packed, place)


@compiled
def tabulate_along(walk: Any, cuts: Any, sizes: Any, table: Array) -> None:
    """Count cases into table[entry, cell], when the innermost axis is summed."""
    forecast, length, tile = walk[0], walk[2], np.empty(TILE, np.int32)
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            entry = tile[: min(TILE, length - start)]
            for cell in range(forecast.cells.size):
                _entries(walk, cuts, np.bool_(False), sizes, (row, cell, start), entry)
                if len(table) > _FEW_ENTRIES:
                    _count_each(entry, cell, 0, table)
                else:
                    _count_together(entry, cell, table)


@compiled
def tabulate_across(walk: Any, cuts: Any, sizes: Any, table: Array) -> None:
    """The same, when the innermost axis is kept."""
    forecast, length, tile = walk[0], walk[2], np.empty(TILE, np.int32)
    packed = np.zeros((_FEW_ENTRIES // _COUNTERS, TILE), np.uint64)
    for start in range(0, length, TILE):
        entry = tile[: min(TILE, length - start)]
        for cell in range(forecast.cells.size):
            for row in range(forecast.rows.size):
                _entries(walk, cuts, np.bool_(True), sizes, (row, cell, start), entry)
                if len(table) > _FEW_ENTRIES:
                    _count_each(entry, cell * length + start, 1, table)
                    continue
                for first in range(0, len(table), _COUNTERS):
                    own = packed[first // _COUNTERS, : entry.size]
                    for i in range(entry.size):
                        own[i] += _packed(entry[i], first)
                    if (row + 1) % _FULL == 0 or row + 1 == forecast.rows.size:
                        _unpack(own, first, cell * length + start, table)


@compiled
def _unpack(packed: Array, first: int, at: int, table: Array) -> None:
    for place in range(min(_COUNTERS, len(table) - first)):
        counts = table[first + place, at:]
        for i in range(packed.size):
            counts[i] += _counter(packed[i], place)
    for i in range(packed.size):
        packed[i] = 0
