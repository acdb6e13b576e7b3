"""Take a grid to stations in a notebook."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import Storage, decoded, is_categorical, on_globe, planes, show_labels
from firm_xr.kernels import Array
from firm_xr.transforms._geometry import check_method, interpolate, stencil


def to_stations(
    grid: xr.DataArray, stations: xr.DataArray | xr.Dataset, *, method: str = "nearest"
) -> xr.DataArray:
    """A gridded array's values at stations, by the `"nearest"` point or `"bilinear"`.

    `stations` is anything with latitude and longitude along one dim, such as the observations.
    The grid may be regular, curvilinear, or projected with its grid mapping as a coordinate
    (`decode_coords="all"`). Stations off the grid are left out, with a warning. Bilinear values
    are missing if a surrounding point is. Lazy input stays lazy.

    >>> grid = xr.DataArray([[0.0, 10.0], [20.0, 30.0]], {"lat": [0, 1], "lon": [359, 0]})
    >>> gauges = xr.Dataset(coords={"lat": ("station", [0.5]), "lon": ("station", [-0.25])})
    >>> to_stations(grid, gauges, method="bilinear").values
    array([17.5])
    """
    check_method(method)
    grid = decoded(grid, "grid")
    if method != "nearest" and is_categorical(grid):
        raise InputError("grid holds categories, which cannot be averaged. Use method='nearest'.")
    places = _positions(stations)
    (dim,) = places.dims
    latitude, longitude = (c.values.astype(float) for c in on_globe(places))
    found = stencil(grid, latitude, longitude, method)
    if not found.found.all():
        off = places[dim].values[~found.found]
        problem = f"{places.size:,} stations are off the grid ({show_labels(off)})"
        if not found.found.any():
            raise InputError(f"All {problem}. Check their latitude and longitude.")
        warn(f"{len(off):,} of {problem}, and are left out.", MissingLabelsWarning)
    on = np.flatnonzero(found.found)
    values = (
        grid.variable if grid.chunks is None else grid.variable.chunk(dict.fromkeys(found.dims, -1))
    )
    sampled = xr.apply_ufunc(
        partial(_sample, points=found.points[on], weights=found.weights[on], ndim=len(found.dims)),
        values,
        input_core_dims=[found.dims],
        output_core_dims=[["_station"]],
        dask="parallelized",
        output_dtypes=[grid.dtype if method == "nearest" else np.float64],
        dask_gufunc_kwargs={"output_sizes": {"_station": len(on)}},
    )
    kept = {
        name: c.variable
        for name, c in grid.coords.items()
        if not set(c.dims) & set(found.dims) and "grid_mapping_name" not in c.attrs
    }
    coords = {**kept, **places.isel({dim: on}).coords.variables}
    attrs = {key: value for key, value in grid.attrs.items() if key != "grid_mapping"}
    result = xr.DataArray(sampled.data, coords, (*sampled.dims[:-1], dim), grid.name, attrs)
    result.encoding = Storage.of(grid).encoding
    return result


def _sample(values: Array, points: Array, weights: Array, ndim: int) -> Array:
    return interpolate(values.reshape(*values.shape[: values.ndim - ndim], -1), points, weights)


def _positions(stations: Any) -> xr.DataArray:
    """The stations' coordinates, on an array without data."""
    plane = planes(stations)[0]
    if plane is None or plane[0].ndim != 1 or plane[0].dims != plane[1].dims:
        raise InputError("stations needs a latitude and a longitude along one dim.")
    dims = plane[0].dims
    coords = {name: c.variable for name, c in stations.coords.items() if c.dims == dims}
    coords |= {c.name: c.variable for c in plane}
    return xr.DataArray(np.zeros(plane[0].shape, bool), coords, dims)
