"""Which points of a grid lie within a radius of each point."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from firm_xr._errors import InputError
from firm_xr.conventions import EARTH_KM, conversion, grid_dims, on_sphere, planes, units_of
from firm_xr.kernels import Array

# A point on a disc's edge is in it, even when its coordinates were rounded to float32.
_EDGE = 1 + 1e-5
_MOST_ROWS = 1_000_000_000


class Discs(NamedTuple):
    """Each disc as one stretch of columns in each of its rows: see `kernels._discs`."""

    dims: tuple[Hashable, Hashable]
    first: Array
    stop: Array
    reach: tuple[int, int]
    is_global: bool


def discs_on(grid: xr.DataArray, radius: Any) -> Discs:
    """`radius` is a number of points, or a distance such as "25km". Only coordinates are read."""
    length, is_distance = _read_radius(radius)
    dims, (geographic, projected, rotated) = grid_dims(grid), planes(grid)
    sphere = rotated or geographic
    is_axes = sphere is not None and sphere[0].ndim == 1
    if plane := (sphere if is_axes else projected):
        dims = [plane[0].dims[0], plane[1].dims[0]]
    height, width = (grid.sizes[dim] for dim in dims)
    east = (
        np.unwrap(sphere[1].values.astype(float), period=360) if sphere and is_axes else np.zeros(1)
    )
    is_global = len(east) > 2 and bool(
        np.isclose(abs(east[-1] - east[0]) * width / (width - 1), 360, atol=180 / width)
    )
    if min(height, width) < 2:
        raise InputError("The grid is one point wide, so it has no neighbourhoods.")
    if not is_distance:
        surface: _Plane | _Curved = _Plane(
            np.arange(height, dtype=float), np.arange(width, dtype=float)
        )
    elif sphere and is_axes:
        surface, length = _Globe(sphere[0].values.astype(float), east), _chord(length)
    elif projected and (geographic is None or all(map(units_of, projected))):
        factors = (
            conversion(units_of(own) or "m", "km", "radius", str(own.name)).factor
            for own in projected
        )
        surface = _Plane(
            *(own.values * factor for own, factor in zip(projected, factors, strict=True))
        )
    elif sphere:
        surface, length = (
            _Curved(on_sphere(*(own.transpose(*dims) for own in sphere))),
            _chord(length),
        )
    else:
        raise InputError(
            f"A radius of {radius} needs the grid's coordinates. Add them, or give it in points."
        )
    steps = surface.least_steps()
    reach = (
        int(min(length * _EDGE / steps[0], height) + surface.margin),
        int(
            min(length * _EDGE / max(steps[1], 1e-12), width // 2 if is_global else width)
            + surface.margin
        ),
    )
    if is_global:
        reach = reach[0], min(reach[1], width // 2)
    first, stop = _stretches(surface.padded(reach), reach, length * _EDGE)
    if is_global:  # no point twice, in a disc that goes right round
        stop = np.minimum(stop, first + width)
    rows = np.flatnonzero((stop > first).any(axis=(0, 2)))
    spare = min(rows[0], 2 * reach[0] - rows[-1])  # the reach was an upper bound
    first, stop = (
        np.ascontiguousarray(own[:, spare : own.shape[1] - spare]) for own in (first, stop)
    )
    return Discs((dims[0], dims[1]), first, stop, (reach[0] - spare, reach[1]), is_global)


def _read_radius(radius: Any) -> tuple[float, bool]:
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?) ?(km|m|mi|miles?|nmi)?", str(radius).strip())
    if not match:
        raise InputError(
            f"radius must be a number of points or a distance such as '25km', not {radius!r}."
        )
    number, units = match.groups()
    return float(number) * conversion(units, "km", "radius", "radius").factor, units is not None


def _chord(distance: float) -> float:
    return 2 * np.sin(min(distance / EARTH_KM, np.pi) / 2)


def _stretches(points: Array, reach: tuple[int, int], limit: float) -> tuple[Array, Array]:
    """From padded positions (rows, columns, 3). A row of NaN lies beyond a pole."""
    windows = sliding_window_view(points, (2 * reach[0] + 1, 2 * reach[1] + 1), (0, 1))
    if prod(shape := (len(windows), 2 * reach[0] + 1, windows.shape[1])) > _MOST_ROWS:
        raise InputError("The radius is too large for a grid whose spacing varies. Regrid first.")
    first, stop = np.empty((2, *shape), np.int32)
    for j, around in enumerate(windows):
        centres = around[..., reach[0], reach[1], None, None]
        inside = ((around - centres) ** 2).sum(axis=1) <= limit**2
        first[j] = inside.argmax(axis=-1).T
        stop[j] = first[j] + inside.sum(axis=-1).T
    return first, stop


def _extended(labels: Array, reach: int, axis: int = 0) -> Array:
    """Carried on beyond both ends, so that a disc at the edge knows how much of it is outside."""
    widths = [(reach, reach) if n == axis else (0, 0) for n in range(labels.ndim)]
    return np.pad(labels, widths, "reflect", reflect_type="odd")


def _shortened(labels: Array) -> Array:
    """Along an evenly spaced axis every disc is alike, so one serves."""
    steps = np.diff(labels)
    return (
        labels[0] + steps.mean() * np.arange(2)
        if np.allclose(steps, steps.mean(), rtol=1e-2)
        else labels
    )


def _padded_axis(labels: Array, reach: int) -> Array:
    short = _shortened(labels)
    return (
        _extended(labels, reach)
        if short is labels
        else short[0] + (short[1] - short[0]) * np.arange(-reach, reach + 1)
    )


@dataclass(frozen=True)
class _Plane:
    north: Array
    east: Array
    margin = 0

    def least_steps(self) -> tuple[float, float]:
        north, east = (np.abs(np.diff(_shortened(own))).min() for own in (self.north, self.east))
        return north, east

    def padded(self, reach: tuple[int, int]) -> Array:
        return np.stack(
            np.broadcast_arrays(
                _padded_axis(self.north, reach[0])[:, None], _padded_axis(self.east, reach[1])
            ),
            -1,
        )


class _Globe(_Plane):
    margin = 1

    def least_steps(self) -> tuple[float, float]:
        north, east = np.radians(super().least_steps())
        # A chord is at least 2/π of its arc, which matters only near a pole.
        return north * 0.63, east * 0.63 * np.cos(np.radians(np.abs(self.north).max()))

    def padded(self, reach: tuple[int, int]) -> Array:
        north = _extended(self.north, reach[0])
        north = np.where(np.abs(north) > 90.001, np.nan, north)
        return on_sphere(*np.broadcast_arrays(north[:, None], _padded_axis(self.east, reach[1])))


@dataclass(frozen=True)
class _Curved:
    points: Array
    margin = 1

    def least_steps(self) -> tuple[float, float]:
        """Across the rows and the columns, which in a skewed grid is less than along them."""
        down, along = np.gradient(self.points, axis=(0, 1))
        area = np.linalg.norm(np.cross(down, along), axis=-1)
        rows, columns = (np.nanmin(area / np.linalg.norm(own, axis=-1)) for own in (along, down))
        return rows, columns

    def padded(self, reach: tuple[int, int]) -> Array:
        return _extended(_extended(self.points, reach[0]), reach[1], 1)
