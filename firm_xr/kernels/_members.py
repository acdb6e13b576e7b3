"""Compiled counts, distances and Huber quantiles of an ensemble's members, for `EnsembleReader`.

Members lie along the last axis, and missing members are left out. Edges are thresholds in the
members' units, and cuts are edges with the sign and the rule for ties built in. Both have a leading
axis of thresholds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._block_walk import BlockWalk, FlatArray, working_type
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import DOUBLE_TOLERANCE, Array
from firm_xr.kernels._tiles import TILE, present, tile_of

# When members are the last axis, this many cases with all their members stay in cache.
_GATHERED_TILE = 256
# Members that lie side by side are counted a case at a time, into three counters of one integer.
_FEWEST_ADJACENT = 8
_BITS = 10
_NAN = np.float32("nan")


def count_members(members: Array, cuts: Array, sign: int) -> tuple[Array, Array]:
    """Count the members present (1, ...), and those with sign * value > cut (thresholds, ...)."""
    layout, inputs = _loop_inputs(members, cuts, sign)
    count, beyond = (np.zeros((rows, layout.cell_count), np.int32) for rows in (1, len(cuts)))
    flat_members = layout.flat_arrays[0]
    cell_cuts = layout.per_cell(cuts[..., None])
    if (
        _FEWEST_ADJACENT <= flat_members.rows.size < 2**_BITS
        and flat_members.rows[1] - flat_members.rows[0] == 1
    ):
        _count_adjacent(flat_members, layout.length, np.float32(sign), cell_cuts, count[0], beyond)
    else:
        _visit_members(inputs, cell_cuts, None, count[0], beyond)
    return layout.unflatten(count)[..., 0], layout.unflatten(beyond)[..., 0]


def member_distances(members: Array, edges: Array, limit: float) -> tuple[Array, Array, Array]:
    """Count the members present, and sum their distances above and below each edge, capped."""
    layout, inputs = _loop_inputs(members, edges, 1)
    count = np.zeros((1, layout.cell_count), np.int32)
    above, below = np.zeros((2, len(edges), layout.cell_count))
    _visit_members(inputs, layout.per_cell(edges[..., None]), (below, limit), count[0], above)
    members_present, up, down = (layout.unflatten(sums)[..., 0] for sums in (count, above, below))
    return members_present, up, down


def _loop_inputs(members: Array, cuts: Array, sign: int) -> tuple[BlockWalk, Any]:
    """Plan a walk with a cell for each case, and gather what `_visit_members` needs for it."""
    shape = np.broadcast_shapes(members.shape, (*cuts.shape[1:], 1))
    layout = BlockWalk([members], shape, range(len(shape) - 1), across=True)
    stored = layout.flat_arrays[0].values.dtype
    tile = TILE if layout.flat_arrays[0].step == 1 else _GATHERED_TILE
    buffers = np.empty(tile, stored), np.empty(tile, working_type(stored))
    return layout, (layout.flat_arrays[0], layout.length, np.float32(sign), *buffers)


@compiled
def _visit_members(
    inputs: tuple[FlatArray, int, float, Array, Array],
    cuts: Array,
    discount: Any,
    count: Array,
    above: Array,
) -> None:
    """Count the members beyond each cut, or with a `discount` sum their distances from it."""
    members, length, sign, spare, tile = inputs
    for cell in range(members.cells.size):
        for start in range(0, length, tile.size):
            size = min(tile.size, length - start)
            at = cell * length + start
            values = tile[:size]
            counted = count[at:]
            for member in range(members.rows.size):
                raw = tile_of(members, member, cell, start, size, spare)
                for i in range(size):
                    values[i] = sign * raw[i] if present(raw[i]) else _NAN
                    counted[i] += present(raw[i])
                for k in range(len(cuts)):
                    if discount is None:
                        _add_events(values, cuts[k, at:], above[k, at:])
                    else:
                        below, limit = discount
                        _add_distances(values, cuts[k, at:], limit, above[k, at:], below[k, at:])


@compiled
def _count_adjacent(
    members: FlatArray, length: int, sign: float, cuts: Array, count: Array, beyond: Array
) -> None:
    """Count members that lie side by side in memory, a case and two cuts at a time."""
    for cell in range(members.cells.size):
        for n in range(length):
            first = members.rows[0] + members.cells[cell] + n * members.step
            at = cell * length + n
            case_members = members.values[first : first + members.rows.size]
            for k in range(0, len(cuts), 2):
                other = min(k + 1, len(cuts) - 1)
                low = cuts[k, at]
                high = cuts[other, at]
                packed = np.int32(0)
                for i in range(case_members.size):
                    value = sign * case_members[i]
                    code = np.int32(1 + ((value > low) << _BITS) + ((value > high) << 2 * _BITS))
                    packed = np.int32(packed + (code if present(case_members[i]) else np.int32(0)))
                count[at] = packed % 2**_BITS
                beyond[k, at] = (packed >> _BITS) % 2**_BITS
                beyond[other, at] = packed >> 2 * _BITS


@compiled
def _add_events(values: Array, cuts: Array, events: Array) -> None:
    for i in range(values.size):
        events[i] += values[i] > cuts[i]


@compiled
def _add_distances(values: Array, edges: Array, limit: float, above: Array, below: Array) -> None:
    for i in range(values.size):
        excess = np.float64(values[i]) - edges[i]
        size = abs(excess) if abs(excess) < limit else limit
        above[i] += size if excess > 0 else 0.0
        below[i] += size if excess < 0 else 0.0


@compiled
def _gain(members: Array, x: float, alpha: float, limit: float) -> tuple[float, bool]:
    """Return the gain from warning at the threshold x, and whether it is more than rounding."""
    above = below = 0.0
    for member in members:
        above += min(max(member - x, 0.0), limit)
        below += min(max(x - member, 0.0), limit)
    gain = alpha * above - (1 - alpha) * below
    return gain, gain > DOUBLE_TOLERANCE * (above + below)


@compiled
def _huber_quantile(members: Array, alpha: float, limit: float) -> float:
    """Find the threshold at which the gain from warning falls to 0, for sorted members.

    The gain falls linearly between knots at each member and `limit` either side of it, so this
    bisects for the two knots around the root and interpolates.
    """
    if np.isinf(limit) and np.isinf(max(-members[0], members[-1])):
        return members[0] + members[-1]
    low, high = -np.inf, np.inf
    for shift in (0.0, -limit, limit):
        first = 0
        last = members.size if np.isfinite(shift) else 0
        while first < last:
            middle = (first + last) // 2
            knot = members[middle] + shift
            if knot == -np.inf or (knot < np.inf and _gain(members, knot, alpha, limit)[1]):
                low = max(low, knot)
                first = middle + 1
            else:
                high = min(high, knot)
                last = middle
    if low == -np.inf:
        return -np.inf if members[0] == -np.inf else high
    if high == np.inf:
        return high
    rise, fall = _gain(members, low, alpha, limit)[0], _gain(members, high, alpha, limit)[0]
    return min(high, low + (high - low) * rise / (rise - fall))


@compiled
def huber_quantiles(ranked: Array, counts: Array, alphas: Array, limit: float, out: Array) -> None:
    """Find the exact Huber quantile of each row, whose first `count` members are ascending."""
    for case in range(len(ranked)):
        members = ranked[case, : counts[case]]
        usable = members.size > 0 and not np.isnan(alphas[case])
        out[case] = _huber_quantile(members, alphas[case], limit) if usable else np.nan
