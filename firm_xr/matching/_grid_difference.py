"""Tell two grids apart. A coarser or finer one may share labels, but its cells are not the same."""

from __future__ import annotations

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


def grid_difference(ours: Variables, theirs: Variables) -> str | None:
    """How the second set of coordinates differs from the first, as a sentence."""
    mappings = (
        [c.attrs for c in own.values() if "grid_mapping_name" in c.attrs] for own in (ours, theirs)
    )
    for first, second in zip(*mappings, strict=False):
        for key in first.keys() & second.keys():
            a, b = np.ravel(first[key]), np.ravel(second[key])
            are_numbers = {a.dtype.kind, b.dtype.kind} <= {*"iuf"} and a.shape == b.shape
            if not np.allclose(a, b) if are_numbers else key == "grid_mapping_name" and a != b:
                return f"Its projection has {key} {second[key]}, and not {first[key]}."
    axes = [
        {axis_for(n, c.attrs): n for n, c in own.items() if c.dims == (n,)}
        for own in (ours, theirs)
    ]
    for axis in (axis for plane in PLANES for axis in plane if axis in axes[0] and axis in axes[1]):
        a, b = ours[axes[0][axis]], theirs[axes[1][axis]]
        if min(a.size, b.size) > 1 and not np.array_equal(a.values, b.values):
            convert = axis not in PLANES[0] and try_conversion(
                units_of(b) or "1", units_of(a) or "1"
            )
            step, other = _steps(a.values, b.values * (convert.factor if convert else 1), axis)
            if not np.isclose(step, other, rtol=0.02):
                return f"Its step along {axes[1][axis]!r} is {other:.6g}, and not {step:.6g}."
    return None


def _steps(ours: Array, theirs: Array, axis: Axis) -> list[float]:
    """The usual step of each where they overlap, since a stretched grid has others elsewhere."""
    sides = [np.unique(own % 360 if axis is LONGITUDE else own) for own in (ours, theirs)]
    low, high = max(own[0] for own in sides), min(own[-1] for own in sides)
    slack = 1e-4 * (high - low)
    shared = [own[(own >= low - slack) & (own <= high + slack)] for own in sides]
    return [
        float(np.median(np.diff(own))) for own in (shared if min(map(len, shared)) > 1 else sides)
    ]
