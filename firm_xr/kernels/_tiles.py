"""The compiled helpers with which every loop reads its input.

A loop works on one tile at a time: a piece of a block's innermost axis, short enough to stay in the
processor's cache. `_block_walk` describes the arrays that tiles are taken from.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._block_walk import FlatArray
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import FILL_HIGH, FILL_LOW, Array

TILE = 2048
# Loops that keep no copy of the values can run for longer, which suits the prefetcher.
LONG_TILE = 8 * TILE


@compiled
def tile_of(array: FlatArray, row: int, cell: int, start: int, size: int, spare: Array) -> Array:
    """Return `size` values from `start` on: a view where possible, else gathered into `spare`."""
    first = array.rows[row] + array.cells[cell] + start * array.step
    if array.step == 1:
        return array.values[first : first + size]
    for i in range(size):
        spare[i] = array.values[np.uint64(first + i * array.step)]
    return spare[:size]


@compiled
def present(value: float) -> bool:
    """Return False for NaN and NetCDF's default fill, as `is_present` does for arrays."""
    return (value < FILL_LOW) | (value > FILL_HIGH)  # type: ignore[return-value]


@compiled
def signed(forecast: float, observed: float, signs: Any) -> tuple[bool, float, float]:
    """Return whether both values are present, and each of them multiplied by its sign."""
    return present(forecast) & present(observed), signs[0] * forecast, signs[1] * observed
