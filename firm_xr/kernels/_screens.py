"""Quick tests that a block of quantiles or probabilities is sound. Entries lie on the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._layout import Layout, Source, by_case, working_type
from firm_xr.kernels._loops import TILE, tile_of
from firm_xr.kernels._numbers import Array


def are_ordered(values: Array, sign: int, slack: float, low: float, high: float) -> bool:
    """Whether sign × values never fall by over `slack` from one entry to the next, all lie from
    `low` to `high`, and each case has all of its entries or none.
    """
    entries, step = values.shape[-1], values.strides[-1]
    steps = [own * (size > 1) for own, size in zip(values.strides[:-1], values.shape, strict=False)]
    kind, kept = working_type(values.dtype), []
    slacks = np.full(TILE // entries * entries or entries, slack, kind)
    if step and entries * step in steps and all(abs(own) > abs(step) for own in steps if own):
        # Cases that lie end to end are walked as one run, which needs no order at their joins.
        cases = np.moveaxis(values, steps.index(entries * step), -2)
        values, kept = cases.reshape(*cases.shape[:-2], -1), [values.ndim - 2]
        slacks[entries - 1 :: entries] = np.inf
    pair = (values[..., :-1], values[..., 1:])[::sign]
    layout = Layout(pair, pair[0].shape, kept, across=bool(kept))
    spare = np.empty((2, len(slacks)), layout.sources[0].values.dtype)
    # With the order known, each value need only be held to one of the bounds.
    bounds = kind(low + slack), kind(high - slack)
    return bool(_are_ordered(*layout.sources, layout.length, slacks, bounds, spare))


@compiled
def _are_ordered(
    lesser: Source, greater: Source, length: int, slacks: Array, bounds: Any, spare: Array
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
    passed = np.int32(0)
    for i in range(a.size):
        x, y = np.float32(1) * a[i], b[i]  # unsigned integers would wrap round
        passed = np.int32(passed + ((x - y <= slacks[i]) & (x >= low) & (y <= high)))
    return bool(passed == a.size)


@compiled
def _pass_with_gaps(a: Array, b: Array, slacks: Array, low: float, high: float) -> bool:
    faults = np.int32(0)
    for i in range(a.size):
        x, y = np.float32(1) * a[i], b[i]
        in_order = (x - y <= slacks[i]) | (slacks[i] == np.float32(np.inf)) | ((x != x) & (y != y))
        faults = np.int32(faults + ((not in_order) | (x < low) | (y > high)))
    return bool(faults == 0)


def are_shares(values: Array, whole: float, slack: float) -> bool:
    """Whether all lie from 0 to `whole`, and add up to it within `slack` unless one is NaN."""
    layout, kind = by_case(values), working_type(values.dtype)
    # Less what adding in the values' own precision could hide.
    slack -= values.shape[-1] * whole * float(np.finfo(kind).eps)
    buffers = np.empty(TILE, layout.sources[0].values.dtype), np.empty(TILE, kind)
    return bool(_are_shares(*layout.sources, layout.length, kind(whole), kind(slack), *buffers))


@compiled
def _are_shares(
    entries: Source, length: int, whole: float, slack: float, spare: Array, excess: Array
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
