"""The compiled loops behind `tally_table`, which count contingency tables.

Each case of a tile is first given the number of its entry in the flattened table. A small table is
then counted in integers that hold nine counters each, which vectorises. x is the forecast and y the
observation. `walk` comes from `_tally._loop_inputs`, and `sizes` is the table's number of columns
and of entries.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import TILE, signed, tile_of

# Beyond so many entries it is quicker to visit each case once.
_FEW_ENTRIES = 36
# The counters in an integer, and the width of each.
_COUNTERS = 9
_BITS = 7
# How many cases may be added before a counter overflows.
_FULL = 127
# The cases added at a time: no more than `_FULL`, and a whole number of vectors.
_BATCH = 96


@compiled
def _offset(
    forecast: float, observed: float, signs: Any, cuts: Any, width: int, missing: int
) -> Any:
    """Return how far along the flattened table two thresholds move a case."""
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
def _find_entries(
    walk: Any, cuts: Any, across: bool, sizes: Any, where: tuple[int, int, int], entry: Array
) -> None:
    """Find the entry of each case in the tile at `where`. A missing case's is beyond the table."""
    forecast, observed, length, signs, spares = walk
    x_cuts, y_cuts = cuts
    x = tile_of(forecast, *where, entry.size, spares[0])
    y = tile_of(observed, *where, entry.size, spares[1])
    at = where[1] * length + where[2] if across else where[1]
    for i in range(entry.size):
        entry[i] = 0
    for k in range(0, len(x_cuts), 2):
        cut_pairs = x_cuts[k, at:], x_cuts[k + 1, at:], y_cuts[k, at:], y_cuts[k + 1, at:]
        _add_offsets(x, y, signs, cut_pairs, across, sizes, entry)


@compiled
def _packed(entry: int, first: int) -> np.uint64:
    """Return what one case adds to the integer that counts the entries from `first` on."""
    place = np.uint32(entry - first)
    return np.uint64(place < _COUNTERS) << np.uint64(np.uint32(place * _BITS) & 63)


@compiled
def _counter(packed: np.uint64, place: int) -> np.int32:
    return np.int32(packed >> np.uint64(place * _BITS) & np.uint64(_FULL))


@compiled
def _count_each(entry: Array, at: int, step: int, table: Array) -> None:
    """Count a tile case by case. `step` is 1 if each case has its own cell, and else 0."""
    for i in range(entry.size):
        if entry[i] < len(table):
            table[np.uint32(entry[i]), np.uint64(at + i * step)] += 1


@compiled
def _count_together(entry: Array, cell: int, table: Array) -> None:
    """Count a tile into one cell, in packed counters."""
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
    forecast, _, length, _, _ = walk
    tile = np.empty(TILE, np.int32)
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            entry = tile[: min(TILE, length - start)]
            for cell in range(forecast.cells.size):
                _find_entries(walk, cuts, np.bool_(False), sizes, (row, cell, start), entry)
                if len(table) > _FEW_ENTRIES:
                    _count_each(entry, cell, 0, table)
                else:
                    _count_together(entry, cell, table)


@compiled
def tabulate_across(walk: Any, cuts: Any, sizes: Any, table: Array) -> None:
    """Count cases into table[entry, cell], when the innermost axis is kept."""
    forecast, _, length, _, _ = walk
    tile = np.empty(TILE, np.int32)
    packed = np.zeros((_FEW_ENTRIES // _COUNTERS, TILE), np.uint64)
    for start in range(0, length, TILE):
        entry = tile[: min(TILE, length - start)]
        for cell in range(forecast.cells.size):
            for row in range(forecast.rows.size):
                _find_entries(walk, cuts, np.bool_(True), sizes, (row, cell, start), entry)
                if len(table) > _FEW_ENTRIES:
                    _count_each(entry, cell * length + start, 1, table)
                    continue
                for first in range(0, len(table), _COUNTERS):
                    counters = packed[first // _COUNTERS, : entry.size]
                    for i in range(entry.size):
                        counters[i] += _packed(entry[i], first)
                    if (row + 1) % _FULL == 0 or row + 1 == forecast.rows.size:
                        _unpack(counters, first, cell * length + start, table)


@compiled
def _unpack(packed: Array, first: int, at: int, table: Array) -> None:
    """Move the packed counters into the table, and zero them."""
    for place in range(min(_COUNTERS, len(table) - first)):
        counts = table[first + place, at:]
        for i in range(packed.size):
            counts[i] += _counter(packed[i], place)
    for i in range(packed.size):
        packed[i] = 0
