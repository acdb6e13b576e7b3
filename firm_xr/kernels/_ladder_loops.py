"""The compiled loops behind `tally_ladder`, which place each case on a ladder of cuts.

A value's rung is the number of cuts that it passes. Most cases pass none: they are "quiet", and are
counted in bulk. The others are "busy", and are placed one by one. x is the forecast and y the
observation, and each has a `side`, which is its `_ladder._search_table`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import TILE, present, tile_of

# Tests eight one-byte states at once for the value 2.
_ANY_BUSY = np.uint64(0x0202020202020202)


@compiled
def _find_rungs(values: Array, chosen: Array, side: Any, scratch: Any, found: Array) -> None:
    """Write the rung of each of `values[chosen]` to `found`, searching up from its bucket's."""
    sign, _, cuts, rungs, low, density = side
    signed, buckets = scratch
    last = rungs.size - 1.0
    for i in range(values.size):
        signed[i] = sign * values[i]
        place = (signed[i] - low) * density
        place = place if place > 0 else 0.0
        buckets[i] = np.int32(place if place < last else last)
    for n in range(chosen.size):
        value = signed[chosen[n]]
        rung = np.uint64(rungs[buckets[chosen[n]]])
        rung += np.uint64(value > cuts[rung])
        while value > cuts[rung]:
            rung += np.uint64(1)
        found[n] = rung


@compiled
def _add_to_table(
    chosen: Array, rungs: Any, classes: Array, weights: Array, step: int, table: Array
) -> None:
    """Add the chosen cases' weights to `table`, which starts at the tile's cell.

    `step` is 1 if each case has a cell of its own, and 0 if they share one.
    """
    x_rungs, y_rungs = rungs
    sums = table.reshape(-1)
    _, rows, width = table.shape
    for n in range(chosen.size):
        x_rung = x_rungs[n]
        y_rung = y_rungs[n]
        weight = weights[chosen[n]]
        cell = chosen[n] * (step * rows * width)
        sums[np.uint64(cell + classes[y_rung] * width + x_rung)] += weight
        sums[np.uint64(cell + (rows - 2) * width + y_rung)] += weight
        sums[np.uint64(cell + (rows - 1) * width + min(x_rung, y_rung))] += weight


@compiled
def _list_busy(states: Array, chosen: Array) -> None:
    """List the positions of the busy cases in `chosen`.

    Quiet stretches are skipped eight at a time. Elsewhere there is no branch for each case, since
    it could not be predicted.
    """
    found = np.uint64(0)
    eights = states.view(np.uint64)
    for word in range(eights.size):
        if eights[word] & _ANY_BUSY:
            for i in range(8 * word, 8 * word + 8):
                chosen[found] = i
                found += np.uint64(states[np.uint64(i)] >> 1)


@compiled
def _mark_states(x: Array, y: Array, x_side: Any, y_side: Any, across: bool, states: Array) -> Any:
    """Set `states` to 0 for a missing case, 1 for a quiet one and 2 for a busy one.

    Returns the numbers of present and of busy cases. With `across`, each case has a cell of its
    own, so none can be counted in bulk.
    """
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
    """Add a block's cases to `count[cell]` and `table[cell, class, rung]`. See `tally_ladder`."""
    forecast, observed, weights, length, across, weighted, (x_spare, y_spare, w_spare) = walk
    x_rungs, y_rungs = np.empty(TILE, np.uint32), np.empty(TILE, np.uint32)
    scratch = (np.empty(TILE), np.empty(TILE, np.uint32))
    states = np.empty(TILE, np.uint8)
    chosen = np.empty(TILE + 1, np.uint32)
    by_obs = np.uint32(table.shape[1] - 2)
    by_lower = np.uint32(table.shape[1] - 1)
    w = np.ones(TILE, w_spare.dtype)
    for row in range(forecast.rows.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            for cell in range(forecast.cells.size):
                x = tile_of(forecast, row, cell, start, size, x_spare)
                y = tile_of(observed, row, cell, start, size, y_spare)
                cases, busy = _mark_states(x, y, x_side[:2], y_side[:2], across, states)
                quiet = float(cases - busy)
                at = cell * length + start if across else cell
                if weighted:
                    w = tile_of(weights, row, cell, start, size, w_spare)
                    quiet = _quiet_weight(states, w)
                count[at] += 0 if across else cases
                for kind in (classes[0], by_obs, by_lower):
                    table[at, kind, 0] += quiet
                states[size : size + 8] = 0
                _list_busy(states[: -(-size // 8) * 8], chosen)
                _find_rungs(x, chosen[:busy], x_side, scratch, x_rungs)
                _find_rungs(y, chosen[:busy], y_side, scratch, y_rungs)
                _add_to_table(
                    chosen[:busy], (x_rungs, y_rungs), classes, w, int(across), table[at:]
                )
                for n in range(busy * across):
                    count[at + chosen[n]] += 1
