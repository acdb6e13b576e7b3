"""Lay a list of samples out as an array: the rows of a CSV file, or CF's ragged series."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import NO_TIME, STATION_IDS, VALID_TIME, axis_for
from firm_xr.kernels import Array
from firm_xr.readers._stored import Cube, Stored

MOST_CELLS = 500_000_000


def pivot(
    values: Array, positions: Mapping[str, tuple[Array, int]], name_row: Callable[[int], str]
) -> xr.Variable:
    """Put each value at its position on each dim, given with the dim's size."""
    shape = tuple(size for _, size in positions.values())
    if prod(shape) > MOST_CELLS:
        raise InputError(
            f"its {' × '.join(f'{n:,} {dim}' for dim, n in zip(positions, shape, strict=True))} "
            f"labels make over {MOST_CELLS:,} cells, the limit. Split it by year or by station."
        )
    rows = np.flatnonzero(~pd.isna(values))
    cells = np.ravel_multi_index([index[rows] for index, _ in positions.values()], shape)
    owner = np.full(prod(shape), -1, np.int32)
    owner[cells] = rows
    if (clash := values[owner[cells]] != values[rows]).any():
        first, second = rows[clash][0], owner[cells][clash][0]
        raise InputError(
            f"{name_row(first)} and {name_row(second)} have the same {', '.join(positions)} but "
            f"different values ({values[first]} and {values[second]}). Keep one of them."
        )
    dense = np.full(prod(shape), "" if values.dtype.kind == "O" else np.nan, values.dtype)
    dense[cells] = values[rows]
    return xr.Variable(tuple(positions), dense.reshape(shape))


def is_ragged(file: Cube) -> bool:
    return _marker(file) is not None or _incomplete_time(file) is not None


def unragged(file: Cube) -> Cube:
    """CF's incomplete, contiguous and indexed series in the orthogonal layout."""
    variables = file.variables
    if (marker := _marker(file)) is None:
        sample_dims, station_dim = _incomplete_time(file) or ((), "")
        shape = next(v.shape for v in variables.values() if v.dims == sample_dims)
        station = np.indices(shape)[sample_dims.index(station_dim)].ravel()
    elif "sample_dimension" in (stored := variables[marker]).attrs:
        sample_dims, station_dim = (stored.attrs["sample_dimension"],), stored.dims[0]
        station = np.repeat(np.arange(stored.shape[0]), np.nan_to_num(stored.values).astype(int))
    else:
        sample_dims, station_dim = stored.dims, stored.attrs["instance_dimension"]
        station = np.nan_to_num(stored.values, nan=-1).astype(int)
    sampled = {n: v for n, v in variables.items() if v.dims == sample_dims and n != marker}
    time = next((n for n, v in sampled.items() if _is_time(n, v)), None)
    if time is None:
        raise InputError(f"it is a ragged series, but no variable along {sample_dims} is a time.")
    stations = next(v.shape[0] for v in variables.values() if v.dims == (station_dim,))
    instants = sampled[time].values.ravel()[: len(station)]
    used = np.flatnonzero((station >= 0) & ~np.isnan(instants) & (instants != NO_TIME))
    times, first, moment = np.unique(instants[used], return_index=True, return_inverse=True)
    positions = {time: (moment, len(times)), station_dim: (station[used], stations)}

    def in_memory(dims: tuple[str, ...], values: Array, attrs: Mapping[str, object]) -> Stored:
        return Stored.of(xr.Variable(dims, values, attrs))

    laid_out = {time: in_memory((time,), times, sampled[time].plain_attrs)}
    for name, stored in variables.items():
        if name in sampled and name != time and not stored.is_text:
            raw = stored.read(...).ravel()[used]
            missing = np.isnan(stored.coding(raw))
            values = np.where(missing, np.nan, raw).astype(np.result_type(np.float32, raw))
            dense = pivot(values, positions, lambda row: f"sample {used[row]}")
            # The packing stays in the attributes, and the dtype says what ties can be told.
            laid_out[name] = Stored(
                tuple(positions), dense.shape, stored.dtype, stored.attrs, dense.values.__getitem__
            )
        elif name == sampled[time].attrs.get("bounds"):
            bounds = stored.values.reshape(-1, 2)[used[first]]
            laid_out[name] = in_memory((time, stored.dims[-1]), bounds, stored.plain_attrs)
        elif stored.dims in ((), (station_dim,)) and name != marker:
            laid_out[name] = in_memory(stored.dims, stored.values, stored.plain_attrs)
    return Cube("NetCDF, ragged", laid_out, dict(file.attrs))


def _marker(file: Cube) -> str | None:
    keys = {"sample_dimension", "instance_dimension"}
    return next((name for name, v in file.variables.items() if keys & v.attrs.keys()), None)


def _incomplete_time(file: Cube) -> tuple[tuple[str, ...], str] | None:
    """The dims of a time that differs from station to station, and the stations' dim."""
    ids = [
        v.dims[0]
        for name, v in file.variables.items()
        if len(v.dims) == 1 and (v.attrs.get("cf_role") == "timeseries_id" or name in STATION_IDS)
    ]
    if str(file.attrs.get("featureType")).lower() == "timeseries":
        ids += [v.dims[0] for n, v in file.variables.items() if n in ("lat", "latitude") and v.dims]
    for name, stored in file.variables.items():
        if ids and len(stored.dims) == 2 and ids[0] in stored.dims and _is_time(name, stored):
            return stored.dims, ids[0]
    return None


def _is_time(name: str, stored: Stored) -> bool:
    return axis_for(name, stored.attrs) is VALID_TIME
