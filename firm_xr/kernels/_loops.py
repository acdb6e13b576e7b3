"""The compiled pass over forecasts and observations.

A tile of cases is loaded once, then visited by one branch-free loop per threshold while it is
in cache. Values are multiplied by a sign on loading, so an event is always "above the cut".
`along` loops add a whole tile to one cell; `across` loops add each case to a cell of its own.

numba drops the branches on `is None` while compiling, so a call compiles only what it uses.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._layout import Source
from firm_xr.kernels._numbers import FILL_HIGH, FILL_LOW, Array

TILE = 2048
_NAN = np.float32("nan")


@compiled
def tile_of(source: Source, row: int, cell: int, start: int, size: int, spare: Array) -> Array:
    """A contiguous piece of a run: a view where possible, else gathered into `spare`."""
    first = source.rows[row] + source.cells[cell] + start * source.step
    if source.step == 1:
        return source.values[first : first + size]
    for i in range(size):
        spare[i] = source.values[np.uint64(first + i * source.step)]
    return spare[:size]


@compiled
def present(value: float) -> bool:
    return (value < FILL_LOW) | (value > FILL_HIGH)  # type: ignore[return-value]


@compiled
def _load(forecast: Array, observed: Array, signs: Any, x: Array, y: Array) -> np.int32:
    """Fill `x` and `y`, mark each missing case as NaN in `y`, and count the rest."""
    count = np.int32(0)
    for i in range(forecast.size):
        usable = present(forecast[i]) & present(observed[i])
        x[i] = signs[0] * forecast[i]
        y[i] = signs[1] * observed[i] if usable else _NAN
        count = np.int32(count + usable)
    return count


@compiled
def _errors(x: float, y: float, x_cut: float, y_cut: float) -> tuple[bool, bool]:
    """Whether a case is a miss, and whether a false alarm. A NaN `x_cut` always warns."""
    quiet = x <= x_cut
    return quiet & (y > y_cut), (not quiet) & (y <= y_cut)


@compiled
def _distances(
    x: float, y: float, x_cut: float, edge: float, tie: float, limit: float
) -> tuple[float, float]:
    """The discounted size of a miss and of a false alarm."""
    quiet, excess = x <= x_cut, np.float64(y) - edge
    size = abs(excess) if abs(excess) < limit else limit
    miss = size if quiet & (excess > tie) else 0.0
    false_alarm = size if (not quiet) & (excess < -tie) else 0.0
    return miss, false_alarm


@compiled
def _errors_along(x: Array, y: Array, x_cut: float, y_cut: float) -> tuple[Any, Any]:
    misses = false_alarms = np.int32(0)
    for i in range(x.size):
        miss, false_alarm = _errors(x[i], y[i], x_cut, y_cut)
        misses = np.int32(misses + miss)
        false_alarms = np.int32(false_alarms + false_alarm)
    return misses, false_alarms


@compiled
def _distances_along(
    x: Array, y: Array, x_cut: float, edge: float, tie: float, limit: float
) -> tuple[float, float]:
    misses = false_alarms = 0.0
    for i in range(x.size):
        miss, false_alarm = _distances(x[i], y[i], x_cut, edge, tie, limit)
        misses += miss
        false_alarms += false_alarm
    return misses, false_alarms


@compiled
def _errors_across(
    x: Array, y: Array, x_cut: Array, y_cut: Array, misses: Array, false_alarms: Array
) -> None:
    for i in range(x.size):
        miss, false_alarm = _errors(x[i], y[i], x_cut[i], y_cut[i])
        misses[i] += miss
        false_alarms[i] += false_alarm


@compiled
def _distances_across(
    x: Array,
    y: Array,
    x_cut: Array,
    edge: Array,
    tie: Array,
    limit: float,
    misses: Array,
    false_alarms: Array,
) -> None:
    for i in range(x.size):
        miss, false_alarm = _distances(x[i], y[i], x_cut[i], edge[i], tie[i], limit)
        misses[i] += miss
        false_alarms[i] += false_alarm


@compiled
def sum_along(
    walk: Any, x_cuts: Array, y_cuts: Array, discount: Any, count: Array, miss: Array, alarm: Array
) -> None:
    """Add up errors when the innermost axis is summed. `discount` is None or (ties, limit)."""
    forecast, observed, length, signs, (x_spare, y_spare, x_tile, y_tile) = walk
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            x, y = x_tile[:size], y_tile[:size]
            for cell in range(forecast.cells.size):
                x_raw = tile_of(forecast, row, cell, start, size, x_spare)
                y_raw = tile_of(observed, row, cell, start, size, y_spare)
                count[cell] += _load(x_raw, y_raw, signs, x, y)
                for k in range(len(x_cuts)):
                    x_cut, y_cut = x_cuts[k, cell], y_cuts[k, cell]
                    if discount is None:
                        sums = _errors_along(x, y, x_cut, y_cut)
                    else:
                        ties, limit = discount
                        sums = _distances_along(x, y, x_cut, y_cut, ties[k, cell], limit)
                    miss[k, cell] += sums[0]
                    alarm[k, cell] += sums[1]


@compiled
def sum_across(
    walk: Any, x_cuts: Array, y_cuts: Array, discount: Any, count: Array, miss: Array, alarm: Array
) -> None:
    """Add up errors when the innermost axis is kept."""
    forecast, observed, length, signs, (x_spare, y_spare, x_tile, y_tile) = walk
    for cell in range(forecast.cells.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            x, y, at = x_tile[:size], y_tile[:size], cell * length + start
            counted = count[at:]
            for row in range(forecast.rows.size):
                x_raw = tile_of(forecast, row, cell, start, size, x_spare)
                y_raw = tile_of(observed, row, cell, start, size, y_spare)
                _load(x_raw, y_raw, signs, x, y)
                for i in range(size):
                    counted[i] += y[i] == y[i]
                for k in range(len(x_cuts)):
                    x_cut, y_cut = x_cuts[k, at:], y_cuts[k, at:]
                    if discount is None:
                        _errors_across(x, y, x_cut, y_cut, miss[k, at:], alarm[k, at:])
                    else:
                        ties, limit = discount
                        _distances_across(
                            x, y, x_cut, y_cut, ties[k, at:], limit, miss[k, at:], alarm[k, at:]
                        )


@compiled
def _climb(entry: Array, values: Array, cuts: Array, at: int, across: bool, rung: int) -> None:
    """Move each case's table entry on by `rung` for every cut that its value is above."""
    for k in range(len(cuts)):
        if across:
            own = cuts[k, at:]
            for i in range(values.size):
                entry[i] += rung * (values[i] > own[i])
        else:
            shared = cuts[k, at]
            for i in range(values.size):
                entry[i] += rung * (values[i] > shared)


@compiled
def tabulate(
    walk: Any, x_cuts: Array, y_cuts: Array, across: bool, entry: Array, table: Array
) -> None:
    """Count cases into table[entry, cell]. The last entry collects the missing ones."""
    forecast, observed, length, signs, (x_spare, y_spare, x_tile, y_tile) = walk
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            x, y = x_tile[:size], y_tile[:size]
            for cell in range(forecast.cells.size):
                x_raw = tile_of(forecast, row, cell, start, size, x_spare)
                y_raw = tile_of(observed, row, cell, start, size, y_spare)
                _load(x_raw, y_raw, signs, x, y)
                at = cell * length + start if across else cell
                for i in range(size):
                    entry[i] = 0
                _climb(entry, x, x_cuts, at, across, len(y_cuts) + 1)
                _climb(entry, y, y_cuts, at, across, np.int64(1))
                for i in range(size):
                    entry[i] = entry[i] if y[i] == y[i] else len(table) - 1
                for i in range(size):
                    table[entry[i], np.uint64(at + i * across)] += 1
