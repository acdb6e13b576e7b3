"""Quick tests that a block of quantiles or probabilities is sound. Entries lie on the last axis."""

from __future__ import annotations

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
    is_join, kept = np.zeros(TILE // entries * entries or entries, np.bool_), []
    if step and entries * step in steps and all(abs(own) > abs(step) for own in steps if own):
        # Cases that lie end to end are walked as one run, which needs no order at their joins.
        cases = np.moveaxis(values, steps.index(entries * step), -2)
        values, kept = cases.reshape(*cases.shape[:-2], -1), [values.ndim - 2]
        is_join[entries - 1 :: entries] = True
    pair = (values[..., :-1], values[..., 1:])[::sign]
    layout = Layout(pair, pair[0].shape, kept, across=bool(kept))
    spare = np.empty((2, len(is_join)), layout.sources[0].values.dtype)
    # With the order known, each value need only be held to one of the bounds.
    limits = tuple(map(working_type(values.dtype), (slack, low + slack, high - slack)))
    return bool(_are_ordered(*layout.sources, layout.length, limits, is_join, spare))


@compiled
def _are_ordered(
    lesser: Source,
    greater: Source,
    length: int,
    limits: tuple[float, float, float],
    is_join: Array,
    spare: Array,
) -> bool:
    (slack, low, high), x_spare, y_spare, faults = limits, spare[0], spare[1], np.int32(0)
    for row in range(lesser.rows.size):
        for start in range(0, length, is_join.size):
            size = min(is_join.size, length - start)
            a = tile_of(lesser, row, 0, start, size, x_spare)
            b = tile_of(greater, row, 0, start, size, y_spare)
            for i in range(size):
                x, y = a[i], b[i]
                in_order = (np.float32(1) * x - y <= slack) | is_join[i] | ((x != x) & (y != y))
                faults = np.int32(faults + ((not in_order) | (x < low) | (y > high)))
            if faults:
                return False
    return True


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
