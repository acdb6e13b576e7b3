"""Pivot a list of samples into an array over time and station, with gaps where there is none.

The samples are the rows of a table, or those of a NetCDF or Zarr file in one of CF's ragged
layouts, where each station has its own times. The array is then read like any other.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import (
    EPOCH,
    LATITUDE,
    LEAD,
    LONGITUDE,
    NO_TIME,
    RUN,
    STATION_DIMS,
    STATION_IDS,
    VALID_TIME,
    axis_for,
    bounds_name,
    has_epoch,
    read_moment,
    seconds_since_1970,
    stated_zone,
)
from firm_xr.kernels import Array, without_default_fill
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._odd_periods import are_odd_periods, warn_of_odd_periods

MOST_CELLS = 500_000_000


def pivot(
    values: Array, positions: Mapping[str, tuple[Array, int]], name_row: Callable[[int], str]
) -> xr.Variable:
    """An array with each value in its cell. Two different values for one cell are an error.

    `positions` gives, for each dim, every value's position along it and the dim's size. `name_row`
    says what a message calls the value at an index.
    """
    shape = tuple(size for _, size in positions.values())
    if prod(shape) > MOST_CELLS:
        sizes = " × ".join(f"{size:,} {dim}" for dim, (_, size) in positions.items())
        raise InputError(
            f"its {sizes} labels make over {MOST_CELLS:,} cells, the limit. Split it by year or by "
            "station."
        )
    rows = np.flatnonzero(~pd.isna(values))
    cells = np.ravel_multi_index([index[rows] for index, _ in positions.values()], shape)
    row_of_cell = np.full(prod(shape), -1, np.int32)
    row_of_cell[cells] = rows
    if (clash := values[row_of_cell[cells]] != values[rows]).any():
        first, second = rows[clash][0], row_of_cell[cells][clash][0]
        raise InputError(
            f"{name_row(first)} and {name_row(second)} have the same {', '.join(positions)} but "
            f"different values ({values[first]} and {values[second]}). Keep one of them."
        )
    dense = np.full(prod(shape), "" if values.dtype.kind == "O" else np.nan, values.dtype)
    dense[cells] = values[rows]
    return xr.Variable(tuple(positions), dense.reshape(shape))


def is_ragged(file: ArrayFile, source: Source) -> bool:
    """Whether its stations each have their own times, in CF's ways or as a list of reports."""
    return bool(_linking_variable(file) or _incomplete_time(file) or _list_of_reports(file, source))


def without_raggedness(file: ArrayFile, source: Source) -> ArrayFile:
    """CF's incomplete, contiguous or indexed series as arrays over time and station, in memory."""
    with capture_warnings() as notes:
        if not _linking_variable(file) and (names := _list_of_reports(file, source)):
            file = _as_indexed(file, *names)
        orthogonal = _orthogonal(file, source)
    return replace(orthogonal, notes=tuple(notes))


def _list_of_reports(file: ArrayFile, source: Source) -> tuple[str, str] | None:
    """The names of a time and a station id that lie along one dim, if the file has such a pair."""
    variables = file.variables
    for time, clock in variables.items():
        if len(clock.dims) != 1 or not (time == source.valid or _is_time(time, clock)):
            continue
        beside = {n: v for n, v in variables.items() if v.dims == clock.dims and n != time}
        ids = [n for n, v in beside.items() if _is_id(n, v, source)]
        texts = [n for n, v in beside.items() if v.is_text and n != source.variable]
        if not ids and not texts:
            continue
        is_dated = clock.is_text or has_epoch(clock)
        if not is_dated or any(axis_for(n, v.attrs) in (RUN, LEAD) for n, v in beside.items()):
            continue
        if ids and len(np.unique(beside[ids[0]].values)) > 1:
            return time, source.station if source.station in ids else ids[0]
        # Reports that share times are not one series, and text that tells them all apart is an id.
        if not ids and len(np.unique(clock.values)) <= clock.shape[0] / 2:
            for name in texts:
                if len(np.unique(beside[name].values)) == clock.shape[0]:
                    return time, name
    return None


def _is_id(name: str, stored: StoredVariable, source: Source) -> bool:
    snake_name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    is_usual = snake_name != name and snake_name in STATION_IDS[:-1] and not source.station
    is_named = is_usual or name in (source.station, *STATION_IDS, *STATION_DIMS)
    return is_named or stored.attrs.get("cf_role") == "timeseries_id"


def _as_indexed(file: ArrayFile, time: str, station_id: str) -> ArrayFile:
    """A list of reports in CF's indexed layout. A station has the position of its first report."""
    variables = dict(file.variables)
    clock = variables[time]
    _, first, index = np.unique(
        variables[station_id].values, return_index=True, return_inverse=True
    )
    for name, stored in file.variables.items():
        is_position = axis_for(name, stored.attrs) in (LATITUDE, LONGITUDE)
        if name == station_id or (is_position and stored.dims == clock.dims):
            attrs = stored.plain_attrs | ({} if is_position else {"cf_role": "timeseries_id"})
            variables[name] = StoredVariable.of(xr.Variable("station", stored.values[first], attrs))
    link = xr.Variable(clock.dims, index, {"instance_dimension": "station"})
    variables["firm_xr_station_index"] = StoredVariable.of(link)
    if clock.is_text:
        texts = clock.values
        seconds = [read_moment(text, "standard") if text else np.nan for text in texts]
        attrs = {**clock.attrs, "units": f"{EPOCH} 00:00Z" if stated_zone(texts[0]) else EPOCH}
        variables[time] = StoredVariable.of(xr.Variable(clock.dims, seconds, attrs))
    return replace(file, variables=variables)


def _orthogonal(file: ArrayFile, source: Source) -> ArrayFile:
    """The file in CF's orthogonal layout, in which all stations share one dim of time."""
    variables = file.variables
    link = _linking_variable(file)
    sample_dims, station_dim, station = _stations_of_samples(file, link)
    sizes = {dim: size for stored in variables.values() for dim, size in stored.sizes.items()}

    def by_sample(stored: StoredVariable, values: Array) -> Array:
        """The values with a row for each sample."""
        other_dims = [dim for dim in stored.dims if dim not in sample_dims]
        spread = xr.Variable(stored.dims, values).set_dims(
            {dim: sizes[dim] for dim in (*sample_dims, *other_dims)}
        )
        return spread.values.reshape(-1, *(sizes[dim] for dim in other_dims))[: len(station)]

    time = _time_of_samples(file, sample_dims, source)
    clock = variables[time]
    bounds = variables.get(bounds_name(time, clock))
    ends = instants = by_sample(clock, clock.values)
    if len(instants) < len(station) or station.max(initial=0) >= sizes[station_dim]:
        raise InputError(f"its {link!r} points beyond its samples or its stations.")
    used = np.flatnonzero((station >= 0) & ~np.isnan(instants) & (instants != NO_TIME))
    if bounds is not None:
        edges = by_sample(bounds, bounds.values)
        is_within = (edges.min(axis=1) <= instants) & (instants <= edges.max(axis=1))
        ends = np.where(is_within, edges.max(axis=1), instants)
        periods = _periods_between(edges[used], clock, bounds)
        is_odd = are_odd_periods(periods, ends[used], source)
        if is_odd.any():
            warn_of_odd_periods(periods, is_odd, source)
        used = used[~is_odd][np.argsort(-periods[~is_odd], kind="stable")]  # any with bounds first
    # `first` is the first sample at each distinct time.
    _, first, time_index = np.unique(ends[used], return_index=True, return_inverse=True)
    positions = {time: (time_index, len(first)), station_dim: (station[used], sizes[station_dim])}

    def in_memory(dims: tuple[str, ...], values: Array, stored: StoredVariable) -> StoredVariable:
        return StoredVariable.of(xr.Variable(dims, values, stored.plain_attrs))

    def over_time_and_station(stored: StoredVariable) -> StoredVariable:
        other_sizes = {dim: size for dim, size in stored.sizes.items() if dim not in sample_dims}
        if stored.is_text:
            values = stored.values.astype(object)
        else:
            values = without_default_fill(stored.coding(np.asarray(stored.read(...))))
        columns = by_sample(stored, values)[used].reshape(len(used), prod(other_sizes.values())).T
        shape = (len(first), sizes[station_dim], *other_sizes.values())

        @cache  # so that variables that are not scored cost little, and cannot clash
        def dense() -> Array:
            parts = [
                pivot(column, positions, lambda row: f"sample {used[row]}") for column in columns
            ]
            return np.stack([part.values for part in parts], -1).reshape(shape)

        reshaped = replace(stored, dims=(*positions, *other_sizes), shape=shape)
        return reshaped.decoded_by(lambda key: dense()[key], object if stored.is_text else None)

    result = {time: in_memory((time,), instants[used[first]], clock)}
    texts = []
    for name, stored in variables.items():
        if stored is bounds:
            result[name] = in_memory((time, stored.dims[-1]), edges[used[first]], stored)
        elif name in (time, link):
            continue
        elif set(sample_dims) <= set(stored.dims):
            result[name] = over_time_and_station(stored)
            if stored.is_text and name != source.variable:
                texts.append(name)
        elif (set(sample_dims) - {station_dim}).isdisjoint(stored.dims):
            result[name] = in_memory(stored.dims, stored.values, stored)
    # Text that was not asked for, such as a flag, describes the samples and is not itself data.
    attrs = {**result[time].attrs, "ancillary_variables": " ".join(texts)}
    result[time] = replace(result[time], attrs=attrs)
    return ArrayFile(f"{file.format}, ragged", result, dict(file.attrs))


def _time_of_samples(file: ArrayFile, sample_dims: tuple[str, ...], source: Source) -> str:
    """The name of the variable that gives each sample's time."""
    for name, stored in file.variables.items():
        is_along_samples = stored.dims and set(stored.dims) <= set(sample_dims)
        if is_along_samples and (name == source.valid or _is_time(name, stored)):
            return name
    raise InputError(f"it is a ragged series, but no variable along {sample_dims} is a time.")


def _periods_between(edges: Array, clock: StoredVariable, bounds: StoredVariable) -> Array:
    """The seconds between each pair of bounds, or 0 where they are missing."""
    if has_epoch(clock):
        attrs = {"calendar": "standard", "units": "", **clock.attrs, **bounds.attrs}
        edges = seconds_since_1970(edges, str(attrs["units"]), str(attrs["calendar"]))
    return np.round(np.nan_to_num(np.ptp(edges, axis=1))).astype(np.int64)


def _stations_of_samples(file: ArrayFile, link: str | None) -> tuple[tuple[str, ...], str, Array]:
    """Return the sample dims, the station dim, and each sample's station index (-1 if missing)."""
    if link is None:
        dims, station_dim = _incomplete_time(file) or ((), "")
        shape = next(v.shape[:2] for v in file.variables.values() if v.dims[:2] == dims)
        return dims, station_dim, np.indices(shape)[dims.index(station_dim)].ravel()
    stored = file.variables[link]
    if "sample_dimension" in stored.attrs:
        station = np.repeat(np.arange(stored.shape[0]), np.nan_to_num(stored.values).astype(int))
        return (stored.attrs["sample_dimension"],), stored.dims[0], station
    station = np.nan_to_num(stored.values, nan=-1).astype(int)
    return stored.dims, stored.attrs["instance_dimension"], station


def _linking_variable(file: ArrayFile) -> str | None:
    """The name of the variable that counts a station's samples, or gives a sample's station."""
    keys = {"sample_dimension", "instance_dimension"}
    return next((name for name, v in file.variables.items() if keys & v.attrs.keys()), None)


def _incomplete_time(file: ArrayFile) -> tuple[tuple[str, ...], str] | None:
    """The two dims of a per-station time (or its bounds) and the station dim, or else None."""
    station_dims = [
        v.dims[0]
        for name, v in file.variables.items()
        if len(v.dims) == 1 and (v.attrs.get("cf_role") == "timeseries_id" or name in STATION_IDS)
    ]
    if str(file.attrs.get("featureType")).lower() == "timeseries":
        station_dims += [
            v.dims[0] for n, v in file.variables.items() if n in ("lat", "latitude") and v.dims
        ]
    for name, stored in file.variables.items():
        if station_dims and _is_time(name, stored):
            bounds = file.variables.get(bounds_name(name, stored))
            for dims in (stored.dims, bounds.dims[:-1] if bounds else ()):
                if len(dims) == 2 and station_dims[0] in dims:
                    return dims, station_dims[0]
    return None


def _is_time(name: str, stored: StoredVariable) -> bool:
    return axis_for(name, stored.attrs) is VALID_TIME
