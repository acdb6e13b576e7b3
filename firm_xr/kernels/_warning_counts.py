"""Compiled counts of the thresholds at which each case is warned, which is its category.

These are the fast routes of `forecasts`, for probabilities and for parametric distributions. An
entry is one of a case's numbers along the last axis, such as its probability at one threshold.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._block_walk import FlatArray, walk_by_case
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import TILE, tile_of


def count_linear_warnings(values: Array, weights: Array, is_used: Array, offsets: Array) -> Array:
    """Count, for each case, the rows of `weights` @ entries + `offsets` that are above 0.

    Each row is the gain from warning at one threshold, and `is_used` marks the entries that it
    reads. The count is float32, and is NaN where any of those entries is NaN.
    """
    layout = walk_by_case(values)
    spare = np.empty(TILE, layout.flat_arrays[0].values.dtype)
    out = np.zeros((1, layout.cell_count), np.float32)
    _count_linear_warnings(
        layout.flat_arrays[0], layout.length, weights, is_used, offsets, spare, out[0]
    )
    return layout.unflatten(out)[0, ..., 0]


@compiled
def _count_linear_warnings(
    entries: FlatArray,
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
                    gains = sums[k]
                    weight = weights[k, entry]
                    for i in range(size * is_used[k, entry]):
                        gains[i] += weight * values[i]
            for k in range(len(weights)):
                _count_above(sums[k, :size], -offsets[k], out[cell * length + start :])


@compiled
def _count_above(sums: Array, bound: float, counts: Array) -> None:
    """Add 1 to `counts` where the sum is above `bound`, or NaN; then zero the sums for reuse."""
    for i in range(sums.size):
        counts[i] += np.float32(1) if sums[i] > bound else np.float32(0 * sums[i])
        sums[i] = 0.0


@compiled
def count_bracketed(
    loc: Array, scale: Array, low: Array, high: Array, edges: Array, reach: float, out: Array
) -> None:
    """Count the thresholds (`edges`) that lie below each case's quantile, loc + scale × z.

    z is only known to lie from `low` to `high`, and the quantile to within `reach`. The count is -1
    where that does not settle it, or the parameters are not plain numbers.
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
