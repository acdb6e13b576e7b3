"""Windows of an array in a notebook, by the transforms that a job uses."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    NO_TIME,
    PERIODS,
    FieldIndex,
    FieldTimes,
    InputOptions,
    Places,
    StoragePrecision,
    TimeCoordinates,
    Window,
    decoded,
    only_array,
    period_in_name,
    read_duration,
    stated_index,
    to_dates,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.options import Advice
from firm_xr.transforms._fields import Fields, FieldSchema, Transform
from firm_xr.transforms._preprocessing import Preprocessing
from firm_xr.transforms.time._planning import INCOMPLETE, deaccumulation, windowing
from firm_xr.transforms.time._windows import Windows

_RUNNING = "run"


@dataclass(frozen=True)
class _Arguments(InputOptions):
    def advise(self, key: str, value: Any = None) -> Advice:
        advice = super().advise(key, value)
        if key == "deaccumulate":
            return replace(advice, in_python=f"period={_RUNNING!r}")
        return advice


def to_windows(
    da: xr.DataArray | xr.Dataset,
    length: Any,
    *,
    ends: str = "00:00",
    statistic: str = "sum",
    period: Any = None,
    min_coverage: float = 1.0,
) -> xr.DataArray:
    """The `"sum"`, `"max"`, `"min"` or `"mean"` over each window (end − `length`, end].

    A window is stamped at its end. A forecast's lies within one run, and has the lead of its end.
    The values may be instants, totals or rates, at steps that lengthen along the run. Ensembles go
    member by member. Quantiles and probabilities are an error, unless they already have the
    window. Lazy input stays lazy.

    Parameters
    ----------
    ends
        A time of day, with any offset or zone: `"09:00+10:00"`, `"09:00 Europe/Oslo"`. Windows
        that divide a day follow one another from it, and any other ends then every day.
    period
        What each value covers, such as `"1h"`, or `"run"` for totals since the run began. By
        default it is what the metadata says, or else the step that ends at the value.
    min_coverage
        A window is NaN unless this share of it has values. A sum is then of those alone. The
        attribute `incomplete_windows` counts the windows that lack too many of their times.

    >>> hours = xr.date_range("2024-01-01 01:00", periods=50, freq="h")
    >>> to_windows(xr.DataArray(np.ones(50), {"time": hours}), "24h").values
    array([24., 24., nan])
    """
    window = Window.read(length, ends, statistic, min_coverage)
    array = decoded(only_array(da, "da"), "da")
    is_running = isinstance(period, str) and period == _RUNNING
    options = _Arguments(
        "da",
        period=None if period is None or is_running else read_duration(period, "period"),
        deaccumulate=is_running,
    )
    timing = TimeCoordinates.among(array.coords.variables, options).completed(array.dims)
    timing.warn_if_guessed("da")
    records = FieldTimes.of(array, timing)
    stored = stated_index(array, records).stating(options)
    stored = stored[(stored.valid != NO_TIME) & (stored.lead != NO_TIME)]
    if not len(stored):
        raise InputError("da has no times, and so no windows. Check how it was selected.")
    if len(index := stored.distinct()) < len(stored):
        raise InputError("da has a time twice. Keep one of each, as in .drop_duplicates('time').")
    if array.attrs.get("GRIB_stepType") == "accum" and period is None and not index.period.any():
        raise InputError(
            "da is accumulated over a period that cfgrib does not pass on. Give period, or "
            f"{options.option('deaccumulate')}."
        )

    rest = [dim for dim in array.dims if dim not in records.sizes]
    values = array.variable.transpose(*records.sizes, *rest).data
    values = values.reshape(-1, *values.shape[len(records.sizes) :])
    schema = FieldSchema(
        options, index, Places.of({}, xr.Dataset(), None), array[dict.fromkeys(records.sizes, 0)]
    )
    storage = StoragePrecision.of(array)
    for build in (deaccumulation, windowing):
        if step := build(schema, Preprocessing(window=window)):
            values, storage = _made(step[0], schema, step[1].index, values, storage)
            schema = replace(
                step[1], index=replace(step[1].index, record=np.arange(len(step[1].index)))
            )
    result = _laid_out(values, schema, array, timing, records, rest)
    result.encoding = {**storage.encoding, PERIODS: schema.index}
    return result


def _made(
    transform: Transform,
    schema: FieldSchema,
    wanted: FieldIndex,
    values: Any,
    storage: StoragePrecision,
) -> tuple[Any, StoragePrecision]:
    """The wanted fields along the first axis. With dask, each chunk reads about one of `values`."""
    is_lazy, pieces = hasattr(values, "dask"), []
    size = (
        max(1, values.chunksize[0] * len(wanted) // len(schema.index))
        if is_lazy
        else schema.fields_per_block
    )
    order = np.argsort(wanted.sequence, kind="stable")
    for rows in np.split(order, range(size, len(order), size)) if len(order) else ():
        own = transform.for_fields(wanted[rows])
        needed = [schema.index.record[schema.index.find(term)] for term in own.needs(wanted[rows])]
        make = partial(
            _apply, own, wanted[rows], np.cumsum([*map(len, needed)])[:-1], schema.places, storage
        )
        taken = values[np.concatenate(needed)]
        if is_lazy:
            chunks = (len(rows),), *taken.chunks[1:]
            pieces.append(
                taken.rechunk({0: -1}).map_blocks(
                    make, chunks=chunks, dtype=float, meta=np.empty((0,) * taken.ndim)
                )
            )
        else:
            pieces.append(make(taken))
    made = np.concatenate(pieces)[np.argsort(order)] if pieces else values[:0].astype(float)
    assert isinstance(transform, Windows)
    return made, transform.storage_after(storage)


def _apply(
    transform: Transform,
    wanted: FieldIndex,
    breaks: Array,
    places: Places,
    storage: StoragePrecision,
    values: Array,
) -> Array:
    def fields(own: Array) -> Fields:
        errors = (np.full(len(own), error) for error in astuple(storage))
        return Fields(
            own.reshape(len(own), 1, -1),
            wanted.at(np.zeros(len(own), int), 0),
            places,
            None,
            *errors,
        )

    made = transform.apply(wanted, map(fields, np.split(values, breaks))).values
    return as_float64(made).reshape(len(wanted), *values.shape[1:])


def _laid_out(
    values: Any,
    schema: FieldSchema,
    array: xr.DataArray,
    timing: TimeCoordinates,
    records: FieldTimes,
    rest: list[Hashable],
) -> xr.DataArray:
    """By run and lead if the array was, and otherwise by valid time and any lead."""
    lost = schema.lost[INCOMPLETE]
    index, axis = FieldIndex.joined([schema.index, lost]), schema.index.lead_axis
    by_run = timing.run is not None and getattr(axis, "counts", "") == "seconds"
    own = index.valid - index.lead * by_run
    times = np.unique(
        records.run[records.run != NO_TIME] if by_run and records.run is not None else own
    )
    row = np.searchsorted(times, own)
    leads, column = np.unique(index.lead, return_inverse=True)
    where = np.full((len(times), len(leads)), len(values))
    where[row[: len(values)], column[: len(values)]] = np.arange(len(values))
    blank = np.full_like(values, np.nan, shape=(1, *values.shape[1:]))
    values = np.concatenate([values, blank])[where.ravel()].reshape(*where.shape, *values.shape[1:])

    time, lead = timing.run if by_run else timing.valid, axis.name if axis else "_lead"
    coords = {
        n: c
        for n, c in array.coords.variables.items()
        if not records.sizes.keys() & c.dims and n not in (timing.lead, "start_time")
    }
    meaning = {"standard_name": "forecast_reference_time" if by_run else "time"}
    coords[time] = xr.Variable(time, to_dates(times, index.calendar), meaning)
    if axis is not None:
        is_timedelta = timing.lead is None or array[timing.lead].dtype.kind == "m"
        coords[lead] = (
            xr.Variable(lead, leads.astype("m8[s]"), {"standard_name": "forecast_period"})
            if is_timedelta
            else axis.coordinate(leads)
        )
    name = array.name
    if period_in_name(name):  # which would otherwise go on stating the old period
        name = re.sub(r"\d+(?=hr?$)", f"{index.period[0] / 3600:g}", str(name))
    attrs = {k: v for k, v in schema.template.attrs.items() if k != "GRIB_stepType"} | {
        "incomplete_windows": len(lost)
    }
    result = xr.DataArray(values, coords, (time, lead, *rest), name, attrs)
    lone = [
        dim
        for dim, own in ((time, time), (lead, timing.lead))
        if result.sizes[dim] == 1
        and (dim == "_lead" or (own in array.coords and not array[own].ndim))
    ]
    result = result.isel(dict.fromkeys(lone, 0))
    return result.transpose(*(dim for dim in array.dims if dim in result.dims), ...)
