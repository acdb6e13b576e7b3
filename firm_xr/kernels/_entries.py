"""Count the thresholds at which a case is warned, from its probabilities or its parameters."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._layout import Source, by_case
from firm_xr.kernels._loops import TILE, tile_of
from firm_xr.kernels._numbers import Array


def count_positive(values: Array, weights: Array, is_used: Array, offsets: Array) -> Array:
    """For each case, how many rows of `weights` @ entries + `offsets` are above 0.

    Entries lie along the last axis. The count is float32, and NaN where an entry that `is_used` is.
    """
    layout = by_case(values)
    spare = np.empty(TILE, layout.sources[0].values.dtype)
    out = np.zeros((1, layout.cell_count), np.float32)
    _count_positive(layout.sources[0], layout.length, weights, is_used, offsets, spare, out[0])
    return layout.unflatten(out)[0, ..., 0]


@compiled
def _count_positive(
    entries: Source,
    length: int,
    weights: Array,
    is_used: Array,
    offsets: Array,
    spare: Array,
    out: Array,
) -> None:
    sums = np.zeros((len(weights), TILE))
    needed = [entry for entry in range(entries.rows.size) if is_used[:, entry].any()]
    for cell in range(entries.cells.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            for entry in needed:
                values = tile_of(entries, entry, cell, start, size, spare)
                for k in range(len(weights)):
                    own, weight = sums[k], weights[k, entry]
                    for i in range(size * is_used[k, entry]):
                        own[i] += weight * values[i]
            for k in range(len(weights)):
                _count_above(sums[k, :size], -offsets[k], out[cell * length + start :])


@compiled
def _count_above(sums: Array, bound: float, counts: Array) -> None:
    """NaN carries over to the count. The sums are left at 0, for the next tile."""
    for i in range(sums.size):
        counts[i] += np.float32(1) if sums[i] > bound else np.float32(0 * sums[i])
        sums[i] = 0.0


@compiled
def count_bracketed(
    loc: Array, scale: Array, low: Array, high: Array, edges: Array, reach: float, out: Array
) -> None:
    """How many `edges` lie below loc + scale × z, for a z from `low` to `high` and give or take
    `reach`. It is -1 where that does not settle it, or the parameters are not plain numbers.
    """
    for i in range(out.size):
        centre, spread = loc[min(i, loc.size - 1)], scale[min(i, scale.size - 1)]
        at = min(i, low.size - 1)
        least, most = centre + spread * low[at] - reach, centre + spread * high[at] + reach
        surely = maybe = 0
        for edge in edges:
            surely += least > edge
            maybe += most >= edge
        is_settled = (
            (surely == maybe) & (spread > 0) & (abs(centre) + spread < 1e36) & (least <= most)
        )
        out[i] = surely if is_settled else -1
