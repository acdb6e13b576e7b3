"""Tell two grids apart by their projection and their spacing.

A coarser or finer grid may share labels with another, but its cells are not the same. A notebook
warns of the difference, and a job asks for a way to regrid.
"""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np

from firm_xr.conventions import (
    LONGITUDE,
    PLANES,
    Axis,
    Variables,
    axis_for,
    try_conversion,
    units_of,
)
from firm_xr.kernels import Array


def grid_difference(first: Variables, second: Variables) -> str | None:
    """A sentence on how the second grid differs from the first, or None if it does not."""
    return _projection_difference(first, second) or _step_difference(first, second)


def _projection_difference(first: Variables, second: Variables) -> str | None:
    for expected, found in zip(_grid_mappings(first), _grid_mappings(second), strict=False):
        for key in expected.keys() & found.keys():
            a, b = np.ravel(expected[key]), np.ravel(found[key])
            if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and a.shape == b.shape:
                differs = not np.allclose(a, b)
            else:
                differs = key == "grid_mapping_name" and a != b
            if differs:
                return f"Its projection has {key} {found[key]}, and not {expected[key]}."
    return None


def _grid_mappings(coords: Variables) -> list[Any]:
    return [c.attrs for c in coords.values() if "grid_mapping_name" in c.attrs]


def _step_difference(first: Variables, second: Variables) -> str | None:
    first_dims, second_dims = _dims_by_axis(first), _dims_by_axis(second)
    for axis in chain(*PLANES):
        if axis not in first_dims or axis not in second_dims:
            continue
        a, b = first[first_dims[axis]], second[second_dims[axis]]
        if min(a.size, b.size) < 2 or np.array_equal(a.values, b.values):
            continue
        factor: float = 1
        if axis not in PLANES[0]:
            convert = try_conversion(units_of(b) or "1", units_of(a) or "1")
            factor = convert.factor if convert else 1
        expected, found = _usual_steps(a.values, b.values * factor, axis)
        if not np.isclose(expected, found, rtol=0.02):
            return f"Its step along {second_dims[axis]!r} is {found:.6g}, and not {expected:.6g}."
    return None


def _dims_by_axis(coords: Variables) -> dict[Axis | None, Any]:
    return {axis_for(name, c.attrs): name for name, c in coords.items() if c.dims == (name,)}


def _usual_steps(first: Array, second: Array, axis: Axis) -> list[float]:
    """The usual step of each where they overlap, since a stretched grid has others elsewhere."""
    if axis is LONGITUDE:
        first, second = first % 360, second % 360
    sides = [np.unique(first), np.unique(second)]
    low = max(labels[0] for labels in sides)
    high = min(labels[-1] for labels in sides)
    slack = 1e-4 * (high - low)
    overlaps = [labels[(labels >= low - slack) & (labels <= high + slack)] for labels in sides]
    if all(len(labels) > 1 for labels in overlaps):
        sides = overlaps
    return [float(np.median(np.diff(labels))) for labels in sides]
