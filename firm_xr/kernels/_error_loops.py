"""The compiled loops behind `tally_errors`, which add up misses and false alarms.

Cases are visited in tiles that stay in cache, by branch-free loops that vectorise. x is the
forecast and y the observation. Both are multiplied by a sign on loading, so an event is always
"above the cut". `along` loops add a whole tile to one cell of the result; `across` loops add each
case to a cell of its own. `count` loops count errors, and `measure` loops add their discounted
sizes. `walk` comes from `_tally._loop_inputs`.

A cut is a threshold in the data's units, with the rule for ties built in. A cell is one element of
the result, and a tile is a short slice of the innermost axis.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import LONG_TILE, TILE, signed, tile_of

# A packed counter's width, and the most that it can hold.
_BITS = 6
_FULL = 2**_BITS - 1
_NAN = np.float32("nan")


@compiled
def _errors(usable: bool, x: float, y: float, x_cut: float, y_cut: float) -> tuple[bool, bool]:
    """Return whether a case is a miss, and whether a false alarm. A NaN `x_cut` always warns."""
    warned, event = usable & (not x <= x_cut), usable & (y > y_cut)
    return event & (not warned), warned & (not event)


@compiled
def _errors_along(forecast: Array, observed: Array, signs: Any, x_cuts: Any, y_cuts: Any) -> Any:
    """Count a tile's cases, misses and false alarms at two thresholds.

    With two at once, the arithmetic overlaps the wait for memory.
    """
    count = misses = alarms = more_misses = more_alarms = np.int32(0)
    for i in range(forecast.size):
        usable, x, y = signed(forecast[i], observed[i], signs)
        count = np.int32(count + usable)
        miss, alarm = _errors(usable, x, y, x_cuts[0], y_cuts[0])
        misses, alarms = np.int32(misses + miss), np.int32(alarms + alarm)
        miss, alarm = _errors(usable, x, y, x_cuts[1], y_cuts[1])
        more_misses, more_alarms = np.int32(more_misses + miss), np.int32(more_alarms + alarm)
    return count, (misses, more_misses), (alarms, more_alarms)


@compiled
def count_along(
    walk: Any, x_cuts: Array, y_cuts: Array, count: Array, miss: Array, alarm: Array
) -> None:
    """Count errors when the innermost axis is summed. There is an even number of cuts."""
    forecast, observed, length, signs, (x_spare, y_spare, _, _) = walk
    for row in range(forecast.rows.size):
        for start in range(0, length, LONG_TILE):
            size = min(LONG_TILE, length - start)
            for cell in range(forecast.cells.size):
                x = tile_of(forecast, row, cell, start, size, x_spare)
                y = tile_of(observed, row, cell, start, size, y_spare)
                for k in range(0, len(x_cuts), 2):
                    x_pair = x_cuts[k, cell], x_cuts[k + 1, cell]
                    y_pair = y_cuts[k, cell], y_cuts[k + 1, cell]
                    cases, misses, alarms = _errors_along(x, y, signs, x_pair, y_pair)
                    count[cell] += cases if k == 0 else 0
                    for j in range(2):
                        miss[k + j, cell] += misses[j]
                        alarm[k + j, cell] += alarms[j]


@compiled
def _errors_across(
    forecast: Array, observed: Array, signs: Any, x_cuts: Any, y_cuts: Any, packed: Array
) -> None:
    """Add each case to its five counters: cases, and both errors at two thresholds.

    The counters share one integer of `packed`, so that it is loaded and stored once.
    """
    for i in range(forecast.size):
        usable, x, y = signed(forecast[i], observed[i], signs)
        first = _packed(*_errors(usable, x, y, x_cuts[0][i], y_cuts[0][i]), _BITS)
        second = _packed(*_errors(usable, x, y, x_cuts[1][i], y_cuts[1][i]), 3 * _BITS)
        packed[i] += np.int32(np.int32(first + second) + usable)


@compiled
def _packed(miss: bool, alarm: bool, shift: int) -> np.int32:
    """Return what one case adds to the pair of counters that starts at bit `shift`."""
    return np.int32(1 << shift) if miss else np.int32(1 << shift + _BITS) if alarm else np.int32(0)


@compiled
def count_across(
    walk: Any, x_cuts: Array, y_cuts: Array, packed: Array, count: Array, miss: Array, alarm: Array
) -> None:
    """Count errors when the innermost axis is kept. There is an even number of cuts."""
    forecast, observed, length, signs, (x_spare, y_spare, _, _) = walk
    for cell in range(forecast.cells.size):
        for start in range(0, length, LONG_TILE):
            size = min(LONG_TILE, length - start)
            at = cell * length + start
            for row in range(forecast.rows.size):
                x = tile_of(forecast, row, cell, start, size, x_spare)
                y = tile_of(observed, row, cell, start, size, y_spare)
                for k in range(0, len(x_cuts), 2):
                    x_pair = x_cuts[k, at:], x_cuts[k + 1, at:]
                    y_pair = y_cuts[k, at:], y_cuts[k + 1, at:]
                    _errors_across(x, y, signs, x_pair, y_pair, packed[k // 2])
                if (row + 1) % _FULL == 0 or row + 1 == forecast.rows.size:
                    _unpack(packed, size, count[at:], miss[:, at:], alarm[:, at:])


@compiled
def _unpack(packed: Array, size: int, count: Array, miss: Array, alarm: Array) -> None:
    """Move the packed counters into the totals before they overflow, and zero them."""
    for i in range(size):
        count[i] += packed[0, i] & _FULL
        for k in range(len(miss)):
            counters = packed[k // 2, i] >> (1 + 2 * (k % 2)) * _BITS
            miss[k, i] += counters & _FULL
            alarm[k, i] += counters >> _BITS & _FULL
        for pair in range(len(packed)):
            packed[pair, i] = 0


@compiled
def _load(forecast: Array, observed: Array, signs: Any, x: Array, y: Array) -> np.int32:
    """Copy signed values into x and y, and count the cases. y is NaN where a case is missing."""
    count = np.int32(0)
    for i in range(forecast.size):
        usable, x[i], outcome = signed(forecast[i], observed[i], signs)
        y[i] = outcome if usable else _NAN
        count = np.int32(count + usable)
    return count


@compiled
def _distances(
    x: float, y: float, x_cut: float, edge: float, tie: float, limit: float
) -> tuple[float, float]:
    """Return one case's discounted size as a miss and as a false alarm."""
    quiet = x <= x_cut
    excess = np.float64(y) - edge
    size = abs(excess) if abs(excess) < limit else limit
    miss = size if quiet & (excess > tie) else 0.0
    false_alarm = size if (not quiet) & (excess < -tie) else 0.0
    return miss, false_alarm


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
def measure_along(
    walk: Any, x_cuts: Array, discount: Any, count: Array, miss: Array, alarm: Array
) -> None:
    """Add up discounted errors when the innermost axis is summed."""
    forecast, observed, length, signs, (x_spare, y_spare, x_tile, y_tile) = walk
    edges, ties, limit = discount
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            x, y = x_tile[:size], y_tile[:size]
            for cell in range(forecast.cells.size):
                x_raw = tile_of(forecast, row, cell, start, size, x_spare)
                y_raw = tile_of(observed, row, cell, start, size, y_spare)
                count[cell] += _load(x_raw, y_raw, signs, x, y)
                for k in range(len(x_cuts)):
                    sums = _distances_along(
                        x, y, x_cuts[k, cell], edges[k, cell], ties[k, cell], limit
                    )
                    miss[k, cell] += sums[0]
                    alarm[k, cell] += sums[1]


@compiled
def _distances_across(
    x: Array, y: Array, cuts: Any, limit: float, misses: Array, false_alarms: Array
) -> None:
    x_cut, edge, tie = cuts
    for i in range(x.size):
        miss, false_alarm = _distances(x[i], y[i], x_cut[i], edge[i], tie[i], limit)
        misses[i] += miss
        false_alarms[i] += false_alarm


@compiled
def measure_across(
    walk: Any, x_cuts: Array, discount: Any, count: Array, miss: Array, alarm: Array
) -> None:
    """Add up discounted errors when the innermost axis is kept."""
    forecast, observed, length, signs, (x_spare, y_spare, x_tile, y_tile) = walk
    edges, ties, limit = discount
    for cell in range(forecast.cells.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            x, y = x_tile[:size], y_tile[:size]
            at = cell * length + start
            counted = count[at:]
            for row in range(forecast.rows.size):
                x_raw = tile_of(forecast, row, cell, start, size, x_spare)
                y_raw = tile_of(observed, row, cell, start, size, y_spare)
                _load(x_raw, y_raw, signs, x, y)
                for i in range(size):
                    counted[i] += y[i] == y[i]
                for k in range(len(x_cuts)):
                    cuts = x_cuts[k, at:], edges[k, at:], ties[k, at:]
                    _distances_across(x, y, cuts, limit, miss[k, at:], alarm[k, at:])
