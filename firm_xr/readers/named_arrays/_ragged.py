"""Lay a list of samples out as an array: the rows of a CSV file, or CF's ragged series."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import (
    NO_TIME,
    STATION_IDS,
    VALID_TIME,
    axis_for,
    bounds_name,
    has_epoch,
    since_1970,
)
from firm_xr.kernels import Array, without_default_fill
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._odd_periods import are_odd_periods, warn_of_odd_periods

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


def is_ragged(file: ArrayFile) -> bool:
    return _marker(file) is not None or _incomplete_time(file) is not None


def unragged(file: ArrayFile, source: Source) -> ArrayFile:
    """CF's incomplete, contiguous and indexed series in the orthogonal layout, in memory."""
    with capture_warnings() as notes:
        cube = _orthogonal(file, source)
    return replace(cube, notes=tuple(notes))


def _orthogonal(file: ArrayFile, source: Source) -> ArrayFile:
    variables, marker = file.variables, _marker(file)
    sample_dims, station_dim, station = _stations_of_samples(file, marker)
    sizes = {dim: size for own in variables.values() for dim, size in own.sizes.items()}

    def by_sample(stored: StoredVariable, values: Array) -> Array:
        rest = [dim for dim in stored.dims if dim not in sample_dims]
        spread = xr.Variable(stored.dims, values).set_dims(
            {d: sizes[d] for d in (*sample_dims, *rest)}
        )
        return spread.values.reshape(-1, *(sizes[dim] for dim in rest))[: len(station)]

    clocks = (
        n
        for n, v in variables.items()
        if v.dims and set(v.dims) <= set(sample_dims) and (n == source.valid or _is_time(n, v))
    )
    if (time := next(clocks, None)) is None:
        raise InputError(f"it is a ragged series, but no variable along {sample_dims} is a time.")
    clock, bounds = variables[time], variables.get(bounds_name(time, variables[time]))
    ends = instants = by_sample(clock, clock.values)
    if len(instants) < len(station) or station.max(initial=0) >= sizes[station_dim]:
        raise InputError(f"its {marker!r} points beyond its samples or its stations.")
    used = np.flatnonzero((station >= 0) & ~np.isnan(instants) & (instants != NO_TIME))
    if bounds is not None:
        edges = by_sample(bounds, bounds.values)
        is_within = (edges.min(axis=1) <= instants) & (instants <= edges.max(axis=1))
        ends = np.where(is_within, edges.max(axis=1), instants)
        options = {"calendar": "standard", "units": "", **clock.attrs, **bounds.attrs}
        seconds = (
            since_1970(edges[used], str(options["units"]), str(options["calendar"]))
            if has_epoch(clock)
            else edges[used]
        )
        periods = np.round(np.nan_to_num(np.ptp(seconds, axis=1))).astype(np.int64)
        is_odd = are_odd_periods(periods, ends[used], source)
        if is_odd.any():
            warn_of_odd_periods(periods, is_odd, source)
        used = used[~is_odd][np.argsort(-periods[~is_odd], kind="stable")]  # any with bounds first
    _, first, moment = np.unique(ends[used], return_index=True, return_inverse=True)
    positions = {time: (moment, len(first)), station_dim: (station[used], sizes[station_dim])}

    def in_memory(dims: tuple[str, ...], values: Array, stored: StoredVariable) -> StoredVariable:
        return StoredVariable.of(xr.Variable(dims, values, stored.plain_attrs))

    def laid_out(stored: StoredVariable) -> StoredVariable:
        rest = {dim: size for dim, size in stored.sizes.items() if dim not in sample_dims}
        values = (
            stored.values.astype(object)
            if stored.is_text
            else without_default_fill(stored.coding(np.asarray(stored.read(...))))
        )
        columns = by_sample(stored, values)[used].reshape(len(used), prod(rest.values())).T
        shape = (len(first), sizes[station_dim], *rest.values())

        @cache  # so that variables that are not scored cost little, and cannot clash
        def dense() -> Array:
            parts = [pivot(own, positions, lambda row: f"sample {used[row]}") for own in columns]
            return np.stack([own.values for own in parts], -1).reshape(shape)

        outline = replace(stored, dims=(*positions, *rest), shape=shape)
        return outline.decoded_by(lambda key: dense()[key], object if stored.is_text else None)

    result = {time: in_memory((time,), instants[used[first]], clock)}
    for name, stored in variables.items():
        if stored is bounds:
            result[name] = in_memory((time, stored.dims[-1]), edges[used[first]], stored)
        elif name in (time, marker):
            continue
        elif set(sample_dims) <= set(stored.dims):
            if not stored.is_text or name == source.variable:
                result[name] = laid_out(stored)
        elif not set(stored.dims) & set(sample_dims) - {station_dim}:
            result[name] = in_memory(stored.dims, stored.values, stored)
    return ArrayFile(f"{file.format}, ragged", result, dict(file.attrs))


def _stations_of_samples(file: ArrayFile, marker: str | None) -> tuple[tuple[str, ...], str, Array]:
    """The dims of the samples, that of the stations, and each sample's station or -1."""
    if marker is None:
        dims, station_dim = _incomplete_time(file) or ((), "")
        shape = next(v.shape[:2] for v in file.variables.values() if v.dims[:2] == dims)
        return dims, station_dim, np.indices(shape)[dims.index(station_dim)].ravel()
    stored = file.variables[marker]
    if "sample_dimension" in stored.attrs:
        station = np.repeat(np.arange(stored.shape[0]), np.nan_to_num(stored.values).astype(int))
        return (stored.attrs["sample_dimension"],), stored.dims[0], station
    station = np.nan_to_num(stored.values, nan=-1).astype(int)
    return stored.dims, stored.attrs["instance_dimension"], station


def _marker(file: ArrayFile) -> str | None:
    keys = {"sample_dimension", "instance_dimension"}
    return next((name for name, v in file.variables.items() if keys & v.attrs.keys()), None)


def _incomplete_time(file: ArrayFile) -> tuple[tuple[str, ...], str] | None:
    """The dims of times or bounds that differ between stations, and the stations' dim."""
    ids = [
        v.dims[0]
        for name, v in file.variables.items()
        if len(v.dims) == 1 and (v.attrs.get("cf_role") == "timeseries_id" or name in STATION_IDS)
    ]
    if str(file.attrs.get("featureType")).lower() == "timeseries":
        ids += [v.dims[0] for n, v in file.variables.items() if n in ("lat", "latitude") and v.dims]
    for name, stored in file.variables.items():
        if ids and _is_time(name, stored):
            bounds = file.variables.get(bounds_name(name, stored))
            for dims in (stored.dims, bounds.dims[:-1] if bounds else ()):
                if len(dims) == 2 and ids[0] in dims:
                    return dims, ids[0]
    return None


def _is_time(name: str, stored: StoredVariable) -> bool:
    return axis_for(name, stored.attrs) is VALID_TIME
