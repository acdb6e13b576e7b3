"""Take a grid to stations, and observations to a forecast's times, in a notebook."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.archive._geometry import check_method, interpolate, stencil
from firm_xr.archive._reading import without_default_fill
from firm_xr.conventions import Storage, Timing, decoded, on_globe, planes, read_labels, show_labels
from firm_xr.forecasts import is_categorical
from firm_xr.kernels import Array
from firm_xr.matching import find_labels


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
    flat = values.reshape(*values.shape[: values.ndim - ndim], -1)
    return interpolate(
        flat if points.shape[1] == 1 else without_default_fill(flat), points, weights
    )


def _positions(stations: Any) -> xr.DataArray:
    """The stations' coordinates, on an array without data."""
    plane = planes(stations)[0]
    if plane is None or plane[0].ndim != 1 or plane[0].dims != plane[1].dims:
        raise InputError("stations needs a latitude and a longitude along one dim.")
    dims = plane[0].dims
    coords = {name: c.variable for name, c in stations.coords.items() if c.dims == dims}
    coords |= {c.name: c.variable for c in plane}
    return xr.DataArray(np.zeros(plane[0].shape, bool), coords, dims)


def pair_in_time(fcst: xr.DataArray, obs: xr.DataArray) -> xr.DataArray:
    """The observations at each of the forecast's valid times, on its dims of run and lead.

    Scoring does this itself, without a copy; this is for other uses. Times that the
    observations lack are NaN. Lazy input stays lazy.

    >>> days = xr.date_range("2024-01-01", periods=3)
    >>> lead = ("lead", [24, 48], {"units": "hours"})
    >>> fcst = xr.DataArray(np.zeros((2, 2)), {"init": days[:2], "lead": lead}, ("init", "lead"))
    >>> pair_in_time(fcst, xr.DataArray([1.0, 2.0, 3.0], {"time": days})).values
    array([[ 2.,  3.],
           [ 3., nan]])
    """
    obs = decoded(obs, "obs")
    ours, theirs = Timing.of(decoded(fcst, "fcst")), Timing.of(obs)
    for name, timing in (("fcst", ours), ("obs", theirs)):
        if not timing.is_known:
            raise InputError(f"{name} has neither a valid time, nor a run and a lead. Add them.")
    wanted, offered = ours.valid_time("fcst"), theirs.valid_time("obs")
    if offered.ndim != 1:
        raise InputError(f"obs needs one dim of valid time, but its times run over {offered.dims}.")
    index = xr.Variable(wanted.dims, find_labels(wanted, offered, "obs", cyclic=False))
    if (index < 0).all():
        raise InputError("fcst and obs have no valid time in common.")
    timed = [name for name, c in obs.coords.items() if offered.dims[0] in c.dims]
    paired = obs.drop_vars(timed).rename({offered.dims[0]: "_time"}).isel(_time=index)
    paired = paired if (index >= 0).all() else paired.where(index >= 0)
    own = {
        n: c.variable for n, c in fcst.coords.items() if c.dims and set(c.dims) <= set(index.dims)
    }
    valid = xr.Variable(wanted.dims, read_labels(wanted), {"standard_name": "time"})
    paired = paired.assign_coords(own if ours.valid else {**own, "valid_time": valid})
    paired.attrs, paired.encoding = dict(obs.attrs), Storage.of(obs).encoding
    return paired
