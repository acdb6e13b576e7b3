"""Quick compiled tests that a block of quantiles or probabilities is valid.

A block is a slice of the forecast cases, and a case's entries are its quantiles or probabilities,
along the last axis. `forecasts` runs its slower checks, which count the faults and allow for
rounding, only on a block that fails here.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._block_walk import BlockWalk, FlatArray, walk_by_case, working_type
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import TILE, tile_of


def are_ordered(values: Array, sign: int, slack: float, low: float, high: float) -> bool:
    """Return whether every case is in order, within bounds, and has all its entries or none.

    In order means that sign × values never fall by over `slack` from one entry to the next. The
    bounds are `low` and `high`.
    """
    entries = values.shape[-1]
    step = values.strides[-1]
    steps = [
        stride if size > 1 else 0
        for stride, size in zip(values.strides[:-1], values.shape, strict=False)
    ]
    float_type = working_type(values.dtype)
    kept = []
    slacks = np.full(TILE // entries * entries or entries, slack, float_type)
    if step and entries * step in steps and all(abs(other) > abs(step) for other in steps if other):
        # Cases that lie end to end are walked as one run, which needs no order at their joins.
        cases = np.moveaxis(values, steps.index(entries * step), -2)
        kept = [values.ndim - 2]
        values = cases.reshape(*cases.shape[:-2], -1)
        slacks[entries - 1 :: entries] = np.inf
    pair = (values[..., :-1], values[..., 1:])[::sign]
    layout = BlockWalk(pair, pair[0].shape, kept, across=bool(kept))
    spare = np.empty((2, len(slacks)), layout.flat_arrays[0].values.dtype)
    # With the order known, each value need only be held to one of the bounds.
    bounds = float_type(low + slack), float_type(high - slack)
    return bool(_are_ordered(*layout.flat_arrays, layout.length, slacks, bounds, spare))


@compiled
def _are_ordered(
    lesser: FlatArray, greater: FlatArray, length: int, slacks: Array, bounds: Any, spare: Array
) -> bool:
    has_gaps = False
    for row in range(lesser.rows.size):
        for start in range(0, length, slacks.size):
            size = min(slacks.size, length - start)
            a = tile_of(lesser, row, 0, start, size, spare[0])
            b = tile_of(greater, row, 0, start, size, spare[1])
            # Allowing for missing cases doubles the work, so it waits until one is met.
            has_gaps = has_gaps or not _pass_as_numbers(a, b, slacks, *bounds)
            if has_gaps and not _pass_with_gaps(a, b, slacks, *bounds):
                return False
    return True


@compiled
def _pass_as_numbers(a: Array, b: Array, slacks: Array, low: float, high: float) -> bool:
    """Test a tile of neighbouring entries a and b. Any NaN fails."""
    passed = np.int32(0)
    for i in range(a.size):
        x, y = np.float32(1) * a[i], b[i]  # unsigned integers would wrap round
        passed = np.int32(passed + ((x - y <= slacks[i]) & (x >= low) & (y <= high)))
    return bool(passed == a.size)


@compiled
def _pass_with_gaps(a: Array, b: Array, slacks: Array, low: float, high: float) -> bool:
    """Test a tile again, allowing NaN in both neighbours or at a join between cases."""
    faults = np.int32(0)
    for i in range(a.size):
        x, y = np.float32(1) * a[i], b[i]
        in_order = (x - y <= slacks[i]) | (slacks[i] == np.float32(np.inf)) | ((x != x) & (y != y))
        faults = np.int32(faults + ((not in_order) | (x < low) | (y > high)))
    return bool(faults == 0)


def are_shares(values: Array, whole: float, slack: float) -> bool:
    """Return whether each case's entries lie from 0 to `whole` and add up to it.

    The sum may be out by `slack`, and is not tested where an entry is NaN.
    """
    layout = walk_by_case(values)
    float_type = working_type(values.dtype)
    # Tighten the tolerance by the rounding error of summing in the values' own precision.
    slack -= values.shape[-1] * whole * float(np.finfo(float_type).eps)
    buffers = np.empty(TILE, layout.flat_arrays[0].values.dtype), np.empty(TILE, float_type)
    return bool(
        _are_shares(
            *layout.flat_arrays, layout.length, float_type(whole), float_type(slack), *buffers
        )
    )


@compiled
def _are_shares(
    entries: FlatArray, length: int, whole: float, slack: float, spare: Array, excess: Array
) -> bool:
    faults = np.int32(0)
    for cell in range(entries.cells.size):
        for start in range(0, length, TILE):
            size = min(TILE, length - start)
            for i in range(size):
                excess[i] = -whole
            for entry in range(entries.rows.size):
                values = tile_of(entries, entry, cell, start, size, spare)
                for i in range(size):
                    excess[i] += values[i]
                    faults = np.int32(faults + ((values[i] < 0) | (values[i] > whole)))
            for i in range(size):
                faults = np.int32(faults + (abs(excess[i]) > slack))
            if faults:
                return False
    return True
