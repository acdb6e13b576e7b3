"""Give every point of a grid a statistic of the disc around it, such as the maximum in 25 km.

`neighbourhood` does so for an array in a notebook, through the transform `Neighbourhoods` that a
job uses. The second half of the module is geometry: it works out once which points lie in each
disc, and the kernels then run along those rows for every field.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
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
    array_without_data,
    columns_round_globe,
    conversion,
    decode_numeric,
    grid_dims,
    kind_of,
    lone_members,
    member_dims,
    planes,
    unit_vectors,
    units_of,
    with_nan_for_missing,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.transforms._fields import Fields, Transform
from firm_xr.transforms.space._area_statistic import MEMBERS, AreaStatistic, check_kind_for_members
from firm_xr.transforms.space._disc_members import DiscGeometry, DiscMembers, MembersAt
from firm_xr.transforms.space._notebook_arrays import (
    GATHER_KEY,
    in_one_piece,
    kept_encoding,
    whole_along,
)

# A point on a disc's edge is in it, even when its coordinates were rounded to float32.
_EDGE = 1 + 1e-5
_MOST_ROWS = 1_000_000_000


class _Unstated(float):
    """A default that can be told from the same number given by the user."""


_WHOLE_DISC = _Unstated(1)


def neighbourhood(
    da: xr.DataArray,
    radius: float | str,
    *,
    how: str = "max",
    fraction: float | None = None,
    min_coverage: float = _WHOLE_DISC,
) -> xr.DataArray:
    """The `"max"`, `"min"`, `"mean"` or `"fraction"` of the disc around each point, edge included.

    `radius` is a number of points, or a distance such as `"25km"`: along the globe, or on the
    map for a projected grid. Discs cross the seam and the poles of a global grid. Every point
    weighs the same, and the time taken grows with the radius and not with its square. Lazy input
    stays lazy. See `upscale` for the other arguments: by default a disc that has a missing point,
    or lies partly beyond the grid, is missing.

    `how="members"` gives an ensemble of the disc's values, with a real ensemble's members pooled
    over it. A point that is missing or beyond the grid is then only a missing member, unless you
    give `min_coverage`. A result of over 64 MiB is lazy, and `to_stations` gathers just the discs
    of the points nearest to its stations.

    >>> rain = xr.DataArray(np.zeros((3, 4)), dims=("y", "x"))
    >>> rain[0, 0] = 9
    >>> neighbourhood(rain, 1, min_coverage=0).values
    array([[9., 9., 0., 0.],
           [9., 0., 0., 0.],
           [0., 0., 0., 0.]])
    >>> neighbourhood(rain, 1, how="members")[:, 0, 1].values
    array([nan,  9.,  0.,  0.,  0.])
    """
    summary = AreaStatistic("max" if how == MEMBERS else how, fraction, False, min_coverage)
    array = decode_numeric(da, "da")
    check_kind = check_kind_for_members if how == MEMBERS else summary.check_kind
    check_kind(kind_of(array, None, InputOptions("da"), "da")[0], "da")
    dims = grid_dims(array)
    grid = array_without_data({dim: array.sizes[dim] for dim in dims}, array.coords.to_dataset())
    if how == MEMBERS:
        share = 0 if isinstance(min_coverage, _Unstated) else min_coverage
        return _as_members(array, grid, discs_on(grid, radius), share)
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


def _as_members(
    array: xr.DataArray, grid: xr.DataArray, geometry: DiscGeometry, min_coverage: float
) -> xr.DataArray:
    """The array as an ensemble, with its members and then its grid as the last dims."""
    real = member_dims(array)
    others = [dim for dim in array.dims if dim not in (*real, *grid.dims)]
    variable = whole_along(with_nan_for_missing(array).variable, (*real, *grid.dims))
    maps = variable.transpose(*others, *real, *grid.dims).data
    maps = maps.reshape(*maps.shape[: len(others)], prod(array.sizes[d] for d in real), grid.size)
    members = DiscMembers.around(np.arange(grid.size).reshape(grid.shape), geometry, min_coverage)
    values = members.of(maps)
    coords = {
        name: c
        for name, c in array.coords.variables.items()
        if not set(c.dims) & set(real) and name not in lone_members(array)
    }
    result = xr.DataArray(values, coords, (*others, "member", *grid.dims), array.name, array.attrs)
    result = result.rename(array.name)  # which xarray would otherwise take from dask
    result.encoding = kept_encoding(array)
    if result.chunks:
        result.encoding[GATHER_KEY] = MembersAt(values.name, members, maps)
    return result


@dataclass(frozen=True)
class Neighbourhoods(Transform):
    """The transform that replaces each point's value by a statistic of its disc."""

    # Indices into a flattened grid, as (rows, columns), with neighbouring points side by side.
    order: Array
    discs: Discs
    summary: AreaStatistic

    @classmethod
    def on(cls, grid: xr.DataArray, radius: Any, summary: AreaStatistic) -> Neighbourhoods:
        geometry = discs_on(grid, radius)
        return cls(geometry.order, _measure_discs(geometry), summary)

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        (fields,) = inputs
        return replace(fields, values=self.of_grids(fields.values[..., None, :])[..., 0, :])

    def cut_off(self) -> Array:
        """Whether each disc lies so far beyond the grid's edge that it never has a value."""
        return np.isnan(self.of_grids(np.ones((1, self.order.size)))).ravel()

    def of_grids(self, values: Array) -> Array:
        """Apply it to values whose last axes are the grid's."""
        flat = values.reshape(-1, self.order.size)
        result = np.empty(flat.shape)
        for field, out in zip(flat, result, strict=True):
            out[self.order] = self._of_field(as_float64(field[self.order]))
        return result.reshape(values.shape)

    def _of_field(self, field: Array) -> Array:
        summary = self.summary
        rows, columns = self.discs.reach
        if self.discs.period:
            field = _wrapped(field, columns, self.discs.period)
            columns = 0
        widths = (rows, rows), (columns, columns)
        padded = summary.sign * np.pad(field, widths, constant_values=np.nan)
        has_value = ~np.isnan(padded)
        count = self._sums(has_value)
        size = (self.discs.stop - self.discs.first).sum(axis=1)
        if summary.how == "mean":
            result = self._sums(np.where(np.isfinite(padded), padded, 0)) / np.maximum(count, 1)
            for infinity in (np.inf, -np.inf):  # which a running sum would carry along the row
                if (is_infinite := padded == infinity).any():
                    with np.errstate(invalid="ignore"):
                        result += np.where(self._sums(is_infinite) > 0, infinity, 0)
        elif summary.fraction:
            result = self._nth_highest(padded, np.ceil((summary.fraction - 1e-12) * count))
        else:
            result = self._maxima(np.where(has_value, padded, -np.inf))
        is_enough = (count > 0) & (count >= (summary.min_coverage - 1e-12) * size)
        return np.where(is_enough, summary.sign * result, np.nan)

    def _sums(self, padded: Array) -> Array:
        from firm_xr.kernels import disc_sums  # numba takes a while to import

        running = np.zeros((len(padded), padded.shape[1] + 1))
        out = np.zeros(self.order.shape)
        np.cumsum(padded, axis=1, out=running[:, 1:])
        disc_sums(running, self.discs.stretches, out)
        return out

    def _maxima(self, padded: Array) -> Array:
        from firm_xr.kernels import disc_maxima

        # doubling[n] holds the maximum of every 2**n columns in a row. Two of those cover any
        # stretch, and `levels` gives the n for each length.
        longest = (self.discs.stop - self.discs.first).max()
        levels = np.log2(np.arange(longest + 1).clip(1)).astype(int)
        doubling = np.tile(padded, (levels[-1] + 1, 1, 1))
        for n in range(levels[-1]):
            half = 2**n
            np.maximum(
                doubling[n, :, :-half], doubling[n, :, half:], out=doubling[n + 1, :, :-half]
            )
        out = np.full(self.order.shape, -np.inf)
        disc_maxima(doubling, levels, self.discs.stretches, out)
        return out

    def _nth_highest(self, padded: Array, wanted: Array) -> Array:
        """The `wanted`-th highest value of each disc."""
        from firm_xr.kernels import disc_ranks

        ranks, distinct = pd.factorize(-padded.ravel(), sort=True)
        out = np.zeros(self.order.shape, int)
        disc_ranks(ranks.reshape(padded.shape) + 1, wanted, self.discs.stretches, out)
        return -np.append(distinct, np.nan)[np.minimum(out, len(distinct))]


class Discs(NamedTuple):
    """The disc around every point of a grid, as stretches of columns along its rows."""

    # The row of the disc that each stretch is in.
    rows: Array
    # The columns that each stretch of each disc spans, as (grid rows, stretches, grid columns). A
    # grid axis has length 1 if all discs along it are alike.
    first: Array
    stop: Array
    # How many rows and columns a disc may reach from its centre.
    reach: tuple[int, int]
    # How many columns go once round the globe, or 0 if they do not meet.
    period: int

    @property
    def stretches(self) -> tuple[Array, Array, Array]:
        return self.rows, self.first, self.stop


def discs_on(grid: xr.DataArray, radius: Any) -> DiscGeometry:
    """Find the discs from a grid's coordinates.

    `radius` is a number of points, or a distance such as "25km".
    """
    length, is_distance = read_radius(radius)
    grid = in_one_piece(grid.copy(data=np.arange(grid.size).reshape(grid.shape)))
    dims = grid_dims(grid)
    geographic, projected, rotated = planes(grid)
    angles = rotated or geographic
    # Latitude and longitude, true or rotated, where each is an axis of the grid.
    angle_axes = angles if angles and angles[0].ndim == 1 else None
    if axes := angle_axes or projected:
        dims = [axes[0].dims[0], axes[1].dims[0]]
    height, width = (grid.sizes[dim] for dim in dims)
    if min(height, width) < 2:
        raise InputError("The grid is one point wide, so it has no neighbourhoods.")
    period = 0
    if angle_axes:
        east = np.unwrap(angle_axes[1].values.astype(float), period=360)
        span = abs(east[-1] - east[0]) * width / (width - 1)
        if width > 2 and np.isclose(span, 360, atol=180 / width):
            period = width
    elif angles:
        points = unit_vectors(*(c.transpose(*dims) for c in angles))
        if not projected and columns_round_globe(points.swapaxes(0, 1)):  # stored east first
            dims, points, height, width = dims[::-1], points.swapaxes(0, 1), width, height
        period = columns_round_globe(points)

    surface: _Surface
    if not is_distance:
        surface = _FlatSurface(np.arange(height, dtype=float), np.arange(width, dtype=float))
    elif angle_axes:
        surface = _LatLonSurface(angle_axes[0].values.astype(float), east)
        length = _chord(length)
    elif projected and (geographic is None or all(map(units_of, projected))):
        surface = _FlatSurface(_in_km(projected[0]), _in_km(projected[1]))
    elif angles:
        surface = _CurvilinearSurface(points, period)
        length = _chord(length)
    else:
        raise InputError(
            f"A radius of {radius} needs the grid's coordinates. Add them, or give it in points."
        )
    length *= _EDGE
    row_step, column_step = surface.least_steps()
    # These are upper bounds on how many rows and columns a disc reaches from its centre.
    rows = int(min(length / row_step, height) + surface.margin)
    columns = int(min(length / max(column_step, 1e-12), width) + surface.margin)
    reach = rows, min(columns, period // 2) if period else columns
    order = grid.transpose(..., *dims).values.reshape(height, width)
    return DiscGeometry(order, surface.padded(reach), reach, length, period)


def _measure_discs(geometry: DiscGeometry) -> Discs:
    stretches = _stretches(geometry)
    keys = sorted(stretches)
    first, stop = np.stack([stretches.pop(key) for key in keys], axis=2)
    rows = np.array([row for row, _ in keys]) - geometry.reach[0]
    reach = int(np.abs(rows).max()), geometry.reach[1]
    return Discs(rows + reach[0], first, stop, reach, geometry.period)


def _in_km(axis: xr.DataArray) -> Array:
    return axis.values * conversion(units_of(axis) or "m", "km", "radius", str(axis.name)).factor


def read_radius(radius: Any) -> tuple[float, bool]:
    """The radius in km or in points, and whether it is in km."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?) ?(km|m|mi|miles?|nmi)?", str(radius).strip())
    if not match:
        raise InputError(
            f"radius must be a number of points or a distance such as '25km', not {radius!r}."
        )
    number, units = match.groups()
    return float(number) * conversion(units, "km", "radius", "radius").factor, units is not None


def _chord(distance: float) -> float:
    """The straight line through a unit sphere that spans this many km on the globe."""
    return 2 * np.sin(min(distance / EARTH_KM, np.pi) / 2)


def _stretches(geometry: DiscGeometry) -> dict[tuple[int, int], Array]:
    """The first and stop columns for every disc, by its row and the stretch's number in that row.

    A row of a distorted grid may leave a disc and enter it again. A row of NaN lies beyond a pole.
    """
    points, reach, limit = geometry.positions, geometry.reach, geometry.radius
    windows = sliding_window_view(points, (2 * reach[0] + 1, 2 * reach[1] + 1), (0, 1))
    shape = len(windows), 2 * reach[0] + 1, windows.shape[1]
    if prod(shape) > _MOST_ROWS:
        raise InputError("The radius is too large for a grid whose spacing varies. Regrid first.")
    found: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((2, *shape[::2]), np.int32))
    low, high = np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)
    for j, around in enumerate(windows):
        # Only rows whose bounding boxes are near need be tried.
        gaps = np.maximum(low - high[j + reach[0]], low[j + reach[0]] - high)[j : j + shape[1]]
        centres = around[..., reach[0], reach[1], None]
        for row in np.flatnonzero(gaps.max(axis=1) <= limit).tolist():
            # A disc that goes right round holds no point twice.
            columns = around[:, :, row, : geometry.period or None]
            inside = ((columns - centres) ** 2).sum(axis=1) <= limit**2
            edge_discs, edges = np.nonzero(np.diff(inside, prepend=False, append=False))
            discs, ends = edge_discs[::2], edges.reshape(-1, 2).T
            numbers = np.arange(len(discs)) - np.searchsorted(discs, discs)
            for number in range(numbers.max(initial=-1) + 1):
                found[row, number][:, j, discs[numbers == number]] = ends[:, numbers == number]
    return found


def _extended(labels: Array, reach: int, axis: int = 0) -> Array:
    """Carry labels on beyond both ends, so that a disc at the edge knows how much is outside."""
    widths = [(reach, reach) if n == axis else (0, 0) for n in range(labels.ndim)]
    return np.pad(labels, widths, "reflect", reflect_type="odd")


def _wrapped(rows: Array, reach: int, period: int) -> Array:
    """Carry the rows of a global grid on across its seam, by `reach` columns each way."""
    return rows[:, np.arange(-reach, rows.shape[1] + reach) % period]


def _shortened(labels: Array) -> Array:
    """Two labels in place of an evenly spaced axis, along which every disc is alike."""
    steps = np.diff(labels)
    if np.allclose(steps, steps.mean(), rtol=1e-2):
        return labels[0] + steps.mean() * np.arange(2)
    return labels


def _padded_axis(labels: Array, reach: int) -> Array:
    """The labels with `reach` more at each end. If evenly spaced, the first stands for all."""
    short = _shortened(labels)
    if short is labels:
        return _extended(labels, reach)
    return short[0] + (short[1] - short[0]) * np.arange(-reach, reach + 1)


@dataclass(frozen=True)
class _FlatSurface:
    """A grid on a plane, with its axes in km or in points."""

    north: Array
    east: Array
    # The rows and columns to allow beyond what the least steps suggest.
    margin = 0

    def least_steps(self) -> tuple[float, float]:
        north, east = (np.abs(np.diff(_shortened(axis))).min() for axis in (self.north, self.east))
        return north, east

    def padded(self, reach: tuple[int, int]) -> Array:
        """The points' positions as (rows, columns, axes), carried on beyond the grid's edges."""
        north, east = _padded_axis(self.north, reach[0]), _padded_axis(self.east, reach[1])
        return np.stack(np.broadcast_arrays(north[:, None], east), -1)


class _LatLonSurface(_FlatSurface):
    """A grid with axes of latitude and longitude. Distances are chords of a unit sphere."""

    margin = 1

    def least_steps(self) -> tuple[float, float]:
        north, east = np.radians(super().least_steps())
        # A chord is at least 2/π of its arc, which matters only near a pole.
        return north * 0.63, east * 0.63 * np.cos(np.radians(np.abs(self.north).max()))

    def padded(self, reach: tuple[int, int]) -> Array:
        north = _extended(self.north, reach[0])
        north = np.where(np.abs(north) > 90.001, np.nan, north)
        return unit_vectors(*np.broadcast_arrays(north[:, None], _padded_axis(self.east, reach[1])))


@dataclass(frozen=True)
class _CurvilinearSurface:
    """A grid whose points are unit vectors (rows, columns, 3). Distances are chords."""

    points: Array
    period: int
    margin = 1

    def least_steps(self) -> tuple[float, float]:
        """The least steps across rows and columns, which on a skewed grid are not along them."""
        down, along = np.gradient(self.points, axis=(0, 1))
        area = np.linalg.norm(np.cross(down, along), axis=-1)
        with np.errstate(invalid="ignore"):  # where points coincide
            rows, columns = (np.nanmin(area / np.linalg.norm(v, axis=-1)) for v in (along, down))
        return rows, columns

    def padded(self, reach: tuple[int, int]) -> Array:
        points = _extended(self.points, reach[0])
        if not self.period:
            return _extended(points, reach[1], 1)
        for (edge, inner), beyond in (
            (self.points[:2], points[: reach[0]]),
            (self.points[:-3:-1], points[-reach[0] :]),
        ):
            ring = np.linalg.norm(edge - edge[: self.period].mean(axis=0), axis=-1)
            # If another row would not fit inside this one, it closes the grid round a pole.
            if ring.max() < 0.9 * np.linalg.norm(edge - inner, axis=-1).min():
                beyond[:] = np.nan
        return _wrapped(points, reach[1], self.period)


_Surface = _FlatSurface | _CurvilinearSurface
