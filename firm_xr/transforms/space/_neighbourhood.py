"""A value for the disc around every point of a grid."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from firm_xr._errors import InputError
from firm_xr.conventions import (
    EARTH_KM,
    FieldIndex,
    InputOptions,
    blank,
    conversion,
    grid_dims,
    kind_of,
    numeric,
    on_sphere,
    planes,
    units_of,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.transforms._fields import Fields, Transform
from firm_xr.transforms.space._area_statistic import AreaStatistic
from firm_xr.transforms.space._notebook_arrays import in_one_piece, kept_encoding, whole_along

# A point on a disc's edge is in it, even when its coordinates were rounded to float32.
_EDGE = 1 + 1e-5
_MOST_ROWS = 1_000_000_000


def neighbourhood(
    da: xr.DataArray,
    radius: float | str,
    *,
    how: str = "max",
    fraction: float | None = None,
    min_coverage: float = 1.0,
) -> xr.DataArray:
    """The `"max"`, `"min"`, `"mean"` or `"fraction"` of the disc around each point, edge included.

    `radius` is a number of points, or a distance such as `"25km"`: along the globe, or on the
    map for a projected grid. Discs cross the seam and the poles of a global grid. Every point
    weighs the same, and the time taken grows with the radius and not with its square. Lazy input
    stays lazy. See `upscale` for the other arguments: by default a disc that has a missing point,
    or lies partly beyond the grid, is missing.

    >>> rain = xr.DataArray(np.zeros((3, 4)), dims=("y", "x"))
    >>> rain[0, 0] = 9
    >>> neighbourhood(rain, 1, min_coverage=0).values
    array([[9., 9., 0., 0.],
           [9., 0., 0., 0.],
           [0., 0., 0., 0.]])
    """
    summary, array = AreaStatistic(how, fraction, False, min_coverage), numeric(da, "da")
    summary.check_kind(kind_of(array, None, InputOptions("da"), "da")[0], "da")
    dims = grid_dims(array)
    grid = blank({dim: array.sizes[dim] for dim in dims}, array.coords.to_dataset())
    values = xr.apply_ufunc(
        Neighbourhoods.on(grid, radius, summary).of_grids,
        whole_along(array.variable, dims),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[float],
    )
    result = array.copy(deep=False, data=values.transpose(*array.dims).data)
    result.encoding = kept_encoding(array)
    return result


@dataclass(frozen=True)
class Neighbourhoods(Transform):
    """`order` lays a flat field out with rows of latitude, each from west to east or back."""

    order: Array
    discs: Discs
    summary: AreaStatistic

    @classmethod
    def on(cls, grid: xr.DataArray, radius: Any, summary: AreaStatistic) -> Neighbourhoods:
        numbers = in_one_piece(grid.copy(data=np.arange(grid.size).reshape(grid.shape)))
        discs = discs_on(numbers, radius)
        return cls(
            numbers.transpose(..., *discs.dims).values.reshape(numbers.sizes[discs.dims[0]], -1),
            discs,
            summary,
        )

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        (fields,) = terms
        return replace(fields, values=self.of_grids(fields.values[..., None, :])[..., 0, :])

    def cut_off(self) -> Array:
        """Which lie so far beyond the grid's edge that they never have a value."""
        return np.isnan(self.of_grids(np.ones((1, self.order.size)))).ravel()

    def of_grids(self, values: Array) -> Array:
        flat = values.reshape(-1, self.order.size)
        result = np.empty(flat.shape)
        for field, out in zip(flat, result, strict=True):
            out[self.order] = self._of_field(as_float64(field[self.order]))
        return result.reshape(values.shape)

    def _of_field(self, field: Array) -> Array:
        (rows, columns), summary = self.discs.reach, self.summary
        wrapped = (
            np.pad(field, ((0, 0), (columns, columns)), "wrap") if self.discs.is_global else field
        )
        beside = 0 if self.discs.is_global else columns
        padded = summary.sign * np.pad(
            wrapped, ((rows, rows), (beside, beside)), constant_values=np.nan
        )
        has_value = ~np.isnan(padded)
        count, size = self._sums(has_value), (self.discs.stop - self.discs.first).sum(axis=1)
        if summary.how == "mean":
            result = self._sums(np.where(np.isfinite(padded), padded, 0)) / np.maximum(count, 1)
            for infinity in (np.inf, -np.inf):  # which a running sum would carry along the row
                if (is_infinite := padded == infinity).any():
                    with np.errstate(invalid="ignore"):
                        result += np.where(self._sums(is_infinite) > 0, infinity, 0)
        elif summary.fraction:
            result = self._ranked(padded, np.ceil((summary.fraction - 1e-12) * count))
        else:
            result = self._maxima(np.where(has_value, padded, -np.inf))
        is_enough = (count > 0) & (count >= (summary.min_coverage - 1e-12) * size)
        return np.where(is_enough, summary.sign * result, np.nan)

    def _sums(self, padded: Array) -> Array:
        from firm_xr.kernels import disc_sums  # numba takes a while to import

        running, out = np.zeros((len(padded), padded.shape[1] + 1)), np.zeros(self.order.shape)
        np.cumsum(padded, axis=1, out=running[:, 1:])
        disc_sums(running, self.discs.first, self.discs.stop, out)
        return out

    def _maxima(self, padded: Array) -> Array:
        from firm_xr.kernels import disc_maxima

        levels = np.log2(np.arange((self.discs.stop - self.discs.first).max() + 1).clip(1)).astype(
            int
        )
        doubling, out = np.tile(padded, (levels[-1] + 1, 1, 1)), np.full(self.order.shape, -np.inf)
        for n in range(levels[-1]):
            np.maximum(
                doubling[n, :, : -(2**n)], doubling[n, :, 2**n :], out=doubling[n + 1, :, : -(2**n)]
            )
        disc_maxima(doubling, levels, self.discs.first, self.discs.stop, out)
        return out

    def _ranked(self, padded: Array, wanted: Array) -> Array:
        """The `wanted`-th highest value of each disc."""
        from firm_xr.kernels import disc_ranks

        ranks, distinct = pd.factorize(-padded.ravel(), sort=True)
        out = np.zeros(self.order.shape, int)
        disc_ranks(ranks.reshape(padded.shape) + 1, wanted, self.discs.first, self.discs.stop, out)
        return -np.append(distinct, np.nan)[np.minimum(out, len(distinct))]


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
