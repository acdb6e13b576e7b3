"""What the transforms of arrays in a notebook share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.conventions import LONGITUDE, PERIODS, PLANES, StoragePrecision, axis_of


def whole_along(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """If it is lazy, with one chunk along each of these dims."""
    return variable if variable.chunks is None else variable.chunk(dict.fromkeys(dims, -1))


def in_one_piece(array: xr.DataArray) -> xr.DataArray:
    """With the points that are neighbours side by side.

    Tiles may have been joined in any order, and a region across the seam stored east side first.
    """
    for dim, index in array.indexes.items():
        axis = axis_of(array, dim)
        is_on_map = dim in ("y", "x") or any(axis in plane for plane in PLANES)
        if is_on_map and index.dtype.kind in "iuf":
            labels = np.asarray(index, float)
            steps = np.diff(np.unwrap(labels, period=360) if axis is LONGITUDE else labels)
            if (steps > 0).any() and (steps < 0).any():
                array = array.isel({dim: np.argsort(-labels if np.median(steps) < 0 else labels)})
        if axis is LONGITUDE and array.sizes[dim] > 2:
            east = array[dim].values.astype(float)
            way = np.sign(np.median(np.diff(east)))
            steps = way * np.diff(east, append=east[0]) % 360
            if steps.max() > 1.5 * np.median(steps) and steps[-1] < 1.5 * np.median(steps):
                array = array.isel({dim: np.roll(np.arange(len(east)), -1 - steps.argmax())})
    return array


def kept_encoding(array: xr.DataArray) -> dict[Hashable, Any]:
    """What a step in space leaves true: the tolerance for ties, and each field's period."""
    return StoragePrecision.of(array).encoding | {
        k: v for k, v in array.encoding.items() if k == PERIODS
    }
