"""A value for the disc around every point of a grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr.conventions import FieldIndex, InputOptions, blank, grid_dims, kind_of, numeric
from firm_xr.kernels import Array, as_float64
from firm_xr.transforms._arrays import in_one_piece, kept_encoding, whole_along
from firm_xr.transforms._discs import Discs, discs_on
from firm_xr.transforms._fields import Fields, Transform
from firm_xr.transforms._summary import AreaStatistic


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
