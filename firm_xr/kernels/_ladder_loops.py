"""The compiled pass that places cases on a ladder. Those below its foot are counted in bulk."""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._loops import TILE, present, tile_of
from firm_xr.kernels._numbers import Array

_ANY_BUSY = np.uint64(0x0202020202020202)


@compiled
def _place(values: Array, chosen: Array, side: Any, found: Array) -> None:
    """The rung of each chosen value. Its bucket gives one that is seldom more than a step short."""
    sign, _, cuts, rungs, low, density = side
    last = rungs.size - 1.0
    for n in range(chosen.size):
        value = np.float64(sign * values[chosen[n]])
        rung = np.uint64(rungs[np.uint32(min(max((value - low) * density, 0.0), last))])
        rung += np.uint64(value > cuts[rung])
        while value > cuts[rung]:
            rung += np.uint64(1)
        found[n] = rung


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
    states, chosen = np.empty(TILE, np.uint8), np.empty(TILE + 1, np.uint32)
    by_obs, by_lower, w = np.uint32(table.shape[1] - 2), np.uint32(table.shape[1] - 1), w_spare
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
                _place(x, chosen[:busy], x_side, x_rungs)
                _place(y, chosen[:busy], y_side, y_rungs)
                for n in range(busy):
                    i, x_rung, y_rung = chosen[n], x_rungs[n], y_rungs[n]
                    own, weight = np.uint64(at + i * across), w[i] if weighted else 1.0
                    table[own, classes[y_rung], x_rung] += weight
                    table[own, by_obs, y_rung] += weight
                    table[own, by_lower, min(x_rung, y_rung)] += weight
                    if across:
                        count[own] += 1
