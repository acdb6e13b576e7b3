"""`to_stations` and `regrid`: take a gridded array in a notebook to stations or another grid.

They use the stencils and matrices that a job uses, and give a DataArray that is ready to be scored
against observations at those places.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import (
    InputOptions,
    decode_array,
    grid_of,
    is_categorical,
    kind_of,
    latitude_longitude,
    only_array,
    planes,
    show_labels,
)
from firm_xr.kernels import Array
from firm_xr.transforms._preprocessing_settings import Regridding
from firm_xr.transforms.space._notebook_arrays import GATHER_KEY, kept_encoding, whole_along
from firm_xr.transforms.space._regrid import Regrid, check_regrid_method, regridder
from firm_xr.transforms.space._stencils import check_method, interpolate, stencil

_POINT = "_point"


def to_stations(
    grid: xr.DataArray, stations: xr.DataArray | xr.Dataset, *, method: str = "nearest"
) -> xr.DataArray:
    """A gridded array's values at stations, by the `"nearest"` point or `"bilinear"`.

    `stations` is anything with latitude and longitude along one dim, such as the observations.
    The grid may be regular, curvilinear, or projected with its grid mapping as a coordinate
    (`decode_coords="all"`). Stations off the grid are left out, with an `InputWarning`. Bilinear
    values are missing if a surrounding point is. Lazy input stays lazy.

    >>> grid = xr.DataArray([[0.0, 10.0], [20.0, 30.0]], {"lat": [0, 1], "lon": [359, 0]})
    >>> gauges = xr.Dataset(coords={"lat": ("station", [0.5]), "lon": ("station", [-0.25])})
    >>> to_stations(grid, gauges, method="bilinear").values
    array([17.5])
    """
    check_method(method)
    grid = decode_array(grid, "grid")
    if method != "nearest" and is_categorical(grid):
        raise InputError("grid holds categories, which cannot be averaged. Use method='nearest'.")
    places = _positions(stations)
    (dim,) = places.dims
    latitude, longitude = (c.values.astype(float) for c in latitude_longitude(places))
    found = stencil(grid, latitude, longitude, method)
    if not found.is_on_grid.all():
        off = places[dim].values[~found.is_on_grid]
        problem = f"{places.size:,} stations are off the grid ({show_labels(off)})"
        if not found.is_on_grid.any():
            raise InputError(f"All {problem}. Check their latitude and longitude.")
        warn(f"{len(off):,} of {problem}, and are left out.", MissingLabelsWarning)
    on = np.flatnonzero(found.is_on_grid)
    dims, points = found.dims, found.points[on]
    is_tiled = grid.chunks and any(len(grid.variable.chunksizes[d]) > 1 for d in dims)
    if is_tiled or (grid.chunks and GATHER_KEY in grid.encoding):
        # A whole map may be too large to hold, as it is for a neighbourhood's members.
        grid = _picked(grid, dims, points.ravel())
        dims, points = (_POINT,), np.arange(points.size).reshape(points.shape)
    sample = partial(interpolate, points=points, weights=found.weights[on])
    dtype = grid.dtype if method == "nearest" else np.float64
    return _move_to_places(grid, dims, sample, places.isel({dim: on}), dtype)


def _picked(grid: xr.DataArray, dims: Sequence[Hashable], points: Array) -> xr.DataArray:
    """A lazy grid's values at some flat positions along `dims`, listed along one dim."""
    positions = np.unravel_index(points, [grid.sizes[dim] for dim in dims])
    indices = dict(zip(dims, positions, strict=True))
    source = grid.encoding.get(GATHER_KEY)
    if source is not None and source.name == grid.data.name:
        data = source.points(*(indices[dim] for dim in grid.dims[-2:]))
        values = xr.Variable((*grid.dims[:-2], _POINT), data)
    else:
        values = grid.variable.isel({dim: xr.Variable(_POINT, at) for dim, at in indices.items()})
    coords = {n: c for n, c in grid.coords.variables.items() if not set(c.dims) & set(dims)}
    picked = xr.DataArray(values, coords, attrs=grid.attrs).rename(grid.name)
    picked.encoding = kept_encoding(grid)
    return picked


def _positions(stations: Any) -> xr.DataArray:
    """The stations' coordinates, on an array without data."""
    plane = planes(stations)[0]
    if plane is None or plane[0].ndim != 1 or plane[0].dims != plane[1].dims:
        raise InputError("stations needs a latitude and a longitude along one dim.")
    dims = plane[0].dims
    coords = {name: c.variable for name, c in stations.coords.items() if c.dims == dims}
    coords |= {c.name: c.variable for c in plane}
    return xr.DataArray(np.zeros(plane[0].shape, bool), coords, dims)


def regrid(
    da: xr.DataArray | xr.Dataset,
    like: xr.DataArray | xr.Dataset,
    *,
    method: str,
    min_coverage: float = 1.0,
) -> xr.DataArray:
    """The array on the grid of `like`. Lazy input stays lazy.

    Either grid may be regular, rotated, projected, curvilinear or reduced. A projected one needs
    its grid mapping as a coordinate (`decode_coords="all"`). Cells reach midway to their
    neighbours, unless a Dataset gives their bounds.

    Parameters
    ----------
    method
        `"conservative"` is the mean over each new cell, by area. `"max"` and `"min"` are over the
        cells that it overlaps. `"bilinear"` and `"nearest"` take the value at its centre. There
        is no default, since the choice changes base rates. Ensembles go member by member.
        Categories take nearest, max or min, and quantiles and probabilities nearest or bilinear.
    min_coverage
        A new cell is missing unless this share of its area, or of its weights, has values.

    >>> fine = xr.DataArray([[0.0, 4.0, 8.0, 8.0]] * 2, {"lat": [-1, 1], "lon": [0, 1, 2, 3]})
    >>> coarse = xr.Dataset(coords={"lat": [-1, 1], "lon": [0.5, 2.5]})
    >>> regrid(fine, coarse, method="conservative").values[0].round(9)
    array([2., 8.])
    """
    array = decode_array(only_array(da, "da"), "da")
    source, target = grid_of(da, "da"), grid_of(like, "like")
    request = Regridding(method, target, min_coverage)
    check_regrid_method(method, kind_of(array, None, InputOptions("da"), "da")[0], array, "da")
    transform = regridder(source, request, "da")
    dtype = float if array.dtype.kind in "iufb" else object
    result = _move_to_places(
        array, source.dims, partial(_regrid_block, transform, dtype), target.outline, dtype
    )
    mappings = [
        str(n) for n, c in target.coords.variables.items() if "grid_mapping_name" in c.attrs
    ]
    result.attrs["regridded"] = method
    if mappings:
        result.attrs["grid_mapping"] = mappings[0]
    return result


def _regrid_block(transform: Regrid, dtype: type, values: Array) -> Array:
    return transform.of_rows(values.reshape(-1, values.shape[-1])).astype(dtype)


def _move_to_places(
    array: xr.DataArray,
    dims: Sequence[Hashable],
    move: Callable[[Array], Array],
    to: xr.DataArray,
    dtype: Any,
) -> xr.DataArray:
    """Replace `dims` by the dims and coordinates of `to`.

    `move` does the work on NumPy blocks, which have their places on one last axis.
    """
    ndim, shape = len(dims), to.shape

    def of_block(values: Array) -> Array:
        others, size = values.shape[:-ndim], prod(values.shape[-ndim:])
        return move(values.reshape(*others, size)).reshape(*others, *shape)

    new = {f"_new_{dim}": size for dim, size in to.sizes.items()}
    values = xr.apply_ufunc(
        of_block,
        whole_along(array.variable, dims),
        input_core_dims=[dims],
        output_core_dims=[list(new)],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": new},
    )
    coords = {
        name: c
        for name, c in array.coords.variables.items()
        if not set(c.dims) & set(dims) and "grid_mapping_name" not in c.attrs
    } | dict(to.coords.variables)
    attrs = {key: value for key, value in array.attrs.items() if key != "grid_mapping"}
    result = xr.DataArray(
        values.data, coords, (*values.dims[: -len(new)], *to.dims), array.name, attrs
    )
    result.encoding = kept_encoding(array)
    return result
