"""Steps that `upscale`, `neighbourhood`, `regrid` and `to_stations` share.

They prepare a notebook's array for work on whole maps, and keep what its encoding says.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.conventions import LONGITUDE, PERIODS_KEY, PLANES, StoragePrecision, axis_of

# The key of a `MembersAt` in the encoding of a neighbourhood's lazy members.
GATHER_KEY = "firm_xr_members_at"


def whole_along(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """The variable with one chunk along each of these dims, if it is lazy."""
    return variable if variable.chunks is None else variable.chunk(dict.fromkeys(dims, -1))


def in_one_piece(array: xr.DataArray) -> xr.DataArray:
    """Reorder a grid so that points that are neighbours lie side by side.

    Tiles may have been joined in any order, and a region that spans the longitude seam (0° or
    180°) may be stored east side first.
    """
    for dim, index in array.indexes.items():
        axis = axis_of(array, dim)
        is_on_map = dim in ("y", "x") or any(axis in plane for plane in PLANES)
        if is_on_map and index.dtype.kind in "iuf":
            array = _sorted_along(array, dim, axis is LONGITUDE)
        if axis is LONGITUDE and array.sizes[dim] > 2:
            array = _joined_at_seam(array, dim)
    return array


def _sorted_along(array: xr.DataArray, dim: Hashable, is_longitude: bool) -> xr.DataArray:
    """Sort labels that go both up and down, in the direction that most of them take."""
    labels = np.asarray(array.indexes[dim], float)
    steps = np.diff(np.unwrap(labels, period=360) if is_longitude else labels)
    if (steps > 0).any() and (steps < 0).any():
        return array.isel({dim: np.argsort(-labels if np.median(steps) < 0 else labels)})
    return array


def _joined_at_seam(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """If longitudes have a gap in the middle and their ends meet, start them after the gap."""
    east = array[dim].values.astype(float)
    direction = np.sign(np.median(np.diff(east)))
    steps = direction * np.diff(east, append=east[0]) % 360
    longest_usual = 1.5 * np.median(steps)
    if steps.max() > longest_usual and steps[-1] < longest_usual:
        return array.isel({dim: np.roll(np.arange(len(east)), -1 - steps.argmax())})
    return array


def kept_encoding(array: xr.DataArray) -> dict[Hashable, Any]:
    """The encoding that stays true after a spatial transform: the precision and the periods."""
    encoding: dict[Any, Any] = StoragePrecision.of(array).encoding
    if PERIODS_KEY in array.encoding:
        encoding[PERIODS_KEY] = array.encoding[PERIODS_KEY]
    return encoding
