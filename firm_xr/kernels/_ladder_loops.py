"""The compiled pass that places cases on a ladder. Those below its foot are counted in bulk."""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._loops import TILE, present, tile_of
from firm_xr.kernels._numbers import Array

_ANY_BUSY = np.uint64(0x0202020202020202)


@compiled
def _place(values: Array, chosen: Array, side: Any, scratch: Any, found: Array) -> None:
    """The rung of each chosen value. Its bucket gives one that is seldom more than a step short."""
    (sign, _, cuts, rungs, low, density), (signed, buckets) = side, scratch
    last = rungs.size - 1.0
    for i in range(values.size):
        signed[i] = sign * values[i]
        place = (signed[i] - low) * density
        place = place if place > 0 else 0.0
        buckets[i] = np.int32(place if place < last else last)
    for n in range(chosen.size):
        value, rung = signed[chosen[n]], np.uint64(rungs[buckets[chosen[n]]])
        rung += np.uint64(value > cuts[rung])
        while value > cuts[rung]:
            rung += np.uint64(1)
        found[n] = rung


@compiled
def _add(
    chosen: Array, rungs: Any, classes: Array, weights: Array, step: int, table: Array
) -> None:
    """`table` starts at the tile's cell, and `step` is 1 if each case has a cell of its own."""
    (x_rungs, y_rungs), sums, (_, rows, width) = rungs, table.reshape(-1), table.shape
    for n in range(chosen.size):
        x_rung, y_rung, weight = x_rungs[n], y_rungs[n], weights[chosen[n]]
        cell = chosen[n] * (step * rows * width)
        sums[np.uint64(cell + classes[y_rung] * width + x_rung)] += weight
        sums[np.uint64(cell + (rows - 2) * width + y_rung)] += weight
        sums[np.uint64(cell + (rows - 1) * width + min(x_rung, y_rung))] += weight


@compiled
def _list_busy(states: Array, chosen: Array) -> None:
    """Skip quiet stretches. Elsewhere, a branch for each case could not be predicted."""
    found, eights = np.uint64(0), states.view(np.uint64)
    for word in range(eights.size):
        if eights[word] & _ANY_BUSY:
            for i in range(8 * word, 8 * word + 8):
                chosen[found] = i
                found += np.uint64(states[np.uint64(i)] >> 1)


@compiled
def _sift(x: Array, y: Array, x_side: Any, y_side: Any, across: bool, states: Array) -> Any:
    """Mark cases 0 if missing, 1 if they pass no cut, and 2 if they must be placed one by one."""
    cases = busy = np.int32(0)
    for i in range(x.size):
        usable = present(x[i]) & present(y[i])
        passes = usable & (across | (x_side[0] * x[i] > x_side[1]) | (y_side[0] * y[i] > y_side[1]))
        states[i] = np.uint8(usable) + np.uint8(passes)
        cases, busy = np.int32(cases + usable), np.int32(busy + passes)
    return cases, busy


@compiled
def _quiet_weight(states: Array, weights: Array) -> float:
    total = 0.0
    for i in range(weights.size):
        total += weights[i] if states[i] == 1 else 0.0
    return total


@compiled
def tabulate_rungs(
    walk: Any, x_side: Any, y_side: Any, classes: Array, count: Array, table: Array
) -> None:
    forecast, observed, weights, length, across, weighted, (x_spare, y_spare, w_spare) = walk
    x_rungs, y_rungs = np.empty(TILE, np.uint32), np.empty(TILE, np.uint32)
    scratch, ones = (np.empty(TILE), np.empty(TILE, np.uint32)), np.ones(TILE, w_spare.dtype)
    states, chosen = np.empty(TILE, np.uint8), np.empty(TILE + 1, np.uint32)
    by_obs, by_lower, w = np.uint32(table.shape[1] - 2), np.uint32(table.shape[1] - 1), ones
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            for cell in range(forecast.cells.size):
                x = tile_of(forecast, row, cell, start, size, x_spare)
                y = tile_of(observed, row, cell, start, size, y_spare)
                cases, busy = _sift(x, y, x_side[:2], y_side[:2], across, states)
                quiet, at = float(cases - busy), cell * length + start if across else cell
                if weighted:
                    w = tile_of(weights, row, cell, start, size, w_spare)
                    quiet = _quiet_weight(states, w)
                count[at] += 0 if across else cases
                for kind in (classes[0], by_obs, by_lower):
                    table[at, kind, 0] += quiet
                states[size : size + 8] = 0
                _list_busy(states[: -(-size // 8) * 8], chosen)
                _place(x, chosen[:busy], x_side, scratch, x_rungs)
                _place(y, chosen[:busy], y_side, scratch, y_rungs)
                _add(chosen[:busy], (x_rungs, y_rungs), classes, w, int(across), table[at:])
                for n in range(busy * across):
                    count[at + chosen[n]] += 1
