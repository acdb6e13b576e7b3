"""`to_windows`: bring an array in a notebook to a service's window, such as 24-hour totals.

It flattens the array's time dims into fields, one for each valid time and lead, applies the
transforms that a job would, and reshapes the result into a DataArray again.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    NO_TIME,
    PERIODS_KEY,
    FieldIndex,
    FieldTimes,
    InputOptions,
    Places,
    StoragePrecision,
    TimeCoordinates,
    Window,
    decode_array,
    only_array,
    period_in_name,
    read_duration,
    stated_index,
    to_dates,
    warn_of_unused_in,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.options import Advice
from firm_xr.transforms._fields import Fields, FieldSchema, Transform
from firm_xr.transforms._preprocessing_settings import Preprocessing
from firm_xr.transforms.time._planning import INCOMPLETE, plan_deaccumulation, plan_window
from firm_xr.transforms.time._windows import Windows

# The `period` of totals since the run began.
_RUNNING = "run"


@dataclass(frozen=True)
class _WindowArguments(InputOptions):
    """Input options whose advice names the arguments of `to_windows`."""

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
    length
        Such as `"24h"`. `"1 calendar day"` runs from one `ends` to the next, and so has 23 or 25
        hours when the clocks change.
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
    array = decode_array(only_array(da, "da"), "da")
    warn_of_unused_in(array, "da", "obs")
    is_running = isinstance(period, str) and period == _RUNNING
    options = _WindowArguments(
        "da",
        period=None if period is None or is_running else read_duration(period, "period"),
        deaccumulate=is_running,
    )
    timing = TimeCoordinates.among(array.coords.variables, options).completed(array.dims)
    timing.warn_if_guessed("da")
    stored_times = FieldTimes.of(array, timing)
    index = _checked_index(array, stored_times, options, has_period=period is not None)

    other_dims = [dim for dim in array.dims if dim not in stored_times.sizes]
    values = array.variable.transpose(*stored_times.sizes, *other_dims).data
    values = values.reshape(-1, *values.shape[len(stored_times.sizes) :])
    schema = FieldSchema(
        options,
        index,
        Places.of({}, xr.Dataset(), None),
        array[dict.fromkeys(stored_times.sizes, 0)],
    )
    storage = StoragePrecision.of(array)
    for plan in (plan_deaccumulation, plan_window):
        if planned := plan(schema, Preprocessing(window=window)):
            transform, after = planned
            assert isinstance(transform, Windows)
            values = _transform_array(transform, schema, after.index, values, storage)
            storage = transform.storage_after(storage)
            schema = replace(after, index=replace(after.index, record=np.arange(len(after.index))))
    result = _as_data_array(values, schema, array, timing, stored_times, other_dims)
    if period_in_name(result.name):  # which would otherwise go on stating the old period
        result.name = re.sub(r"\d+(?=hr?$)", f"{window.length / 3600:g}", str(result.name))
    result.encoding = {**storage.encoding, PERIODS_KEY: schema.index}
    return result


def _checked_index(
    array: xr.DataArray, times: FieldTimes, options: InputOptions, has_period: bool
) -> FieldIndex:
    """The array's fields in order. Each one's `record` is its position in the array."""
    stored = stated_index(array, times).with_stated_period(options)
    stored = stored[(stored.valid != NO_TIME) & (stored.lead != NO_TIME)]
    if not len(stored):
        raise InputError("da has no times, and so no windows. Check how it was selected.")
    index = stored.distinct()
    if len(index) < len(stored):
        raise InputError("da has a time twice. Keep one of each, as in .drop_duplicates('time').")
    if array.attrs.get("GRIB_stepType") == "accum" and not has_period and not index.period.any():
        advice = options.advise("deaccumulate", True)
        raise InputError(
            "da is accumulated over a period that cfgrib does not pass on. Give period, or "
            f"{advice}.",
            advice=[options.advise("period"), advice],
        )
    return index


def _transform_array(
    transform: Transform,
    schema: FieldSchema,
    wanted: FieldIndex,
    values: Any,
    storage: StoragePrecision,
) -> Any:
    """Make the wanted fields from `values`. Both have their fields along the first axis."""
    if not len(wanted):
        return values[:0].astype(float)
    is_lazy = hasattr(values, "dask")
    if is_lazy:  # so that each new chunk reads about one chunk of `values`
        batch_size = max(1, values.chunksize[0] * len(wanted) // len(schema.index))
    else:
        batch_size = schema.fields_per_block
    order = np.argsort(wanted.arranging_times, kind="stable")
    pieces = []
    for start in range(0, len(order), batch_size):
        batch = wanted[order[start : start + batch_size]]
        recipe = transform.for_fields(batch)
        needed = [schema.index.record[schema.index.find(term)] for term in recipe.needs(batch)]
        term_starts = np.cumsum([len(rows) for rows in needed])[:-1]
        make = partial(_transform_block, recipe, batch, term_starts, schema.places, storage)
        taken = values[np.concatenate(needed)]
        if is_lazy:
            chunks = (len(batch),), *taken.chunks[1:]
            meta = np.empty((0,) * taken.ndim)
            taken = taken.rechunk({0: -1})
            pieces.append(taken.map_blocks(make, chunks=chunks, dtype=float, meta=meta))
        else:
            pieces.append(make(taken))
    return np.concatenate(pieces)[np.argsort(order)]


def _transform_block(
    transform: Transform,
    wanted: FieldIndex,
    term_starts: Array,
    places: Places,
    storage: StoragePrecision,
    values: Array,
) -> Array:
    """Apply a transform to `values`, which `term_starts` splits into its batches of input."""

    def as_fields(term: Array) -> Fields:
        count = len(term)
        index = wanted.at(np.zeros(count, int), 0)  # a recipe does not read its terms' times
        errors = np.full(count, storage.relative), np.full(count, storage.absolute)
        return Fields(term.reshape(count, 1, -1), index, places, None, *errors)

    made = transform.apply(wanted, map(as_fields, np.split(values, term_starts))).values
    return as_float64(made).reshape(len(wanted), *values.shape[1:])


def _as_data_array(
    values: Any,
    schema: FieldSchema,
    array: xr.DataArray,
    timing: TimeCoordinates,
    stored_times: FieldTimes,
    other_dims: list[Hashable],
) -> xr.DataArray:
    """Lay fields out by run and lead if the array was, and otherwise by valid time and any lead."""
    lost = schema.lost[INCOMPLETE]
    index = FieldIndex.joined([schema.index, lost])
    axis = index.lead_axis
    by_run = timing.run is not None and axis is not None and axis.measured_in == "seconds"
    field_times = index.valid - index.lead if by_run else index.valid
    if by_run and stored_times.run is not None:
        times = np.unique(stored_times.run[stored_times.run != NO_TIME])
    else:
        times = np.unique(field_times)
    row = np.searchsorted(times, field_times)
    leads, column = np.unique(index.lead, return_inverse=True)
    # Each cell of the table takes a field, or else the blank one that is put after them.
    made = len(values)
    field_at = np.full((len(times), len(leads)), made)
    field_at[row[:made], column[:made]] = np.arange(made)
    blank = np.full_like(values, np.nan, shape=(1, *values.shape[1:]))
    padded = np.concatenate([values, blank])
    values = padded[field_at.ravel()].reshape(*field_at.shape, *values.shape[1:])

    time = timing.run if by_run else timing.valid
    lead = axis.name if axis else "_lead"
    coords = {
        n: c
        for n, c in array.coords.variables.items()
        if not stored_times.sizes.keys() & c.dims and n not in (timing.lead, "start_time")
    }
    meaning = {"standard_name": "forecast_reference_time" if by_run else "time"}
    coords[time] = xr.Variable(time, to_dates(times, index.calendar), meaning)
    if axis is not None and (timing.lead is None or array[timing.lead].dtype.kind == "m"):
        coords[lead] = xr.Variable(
            lead, leads.astype("m8[s]"), {"standard_name": "forecast_period"}
        )
    elif axis is not None:
        coords[lead] = axis.coordinate(leads)
    attrs = {k: v for k, v in schema.template.attrs.items() if k != "GRIB_stepType"}
    attrs["incomplete_windows"] = len(lost)
    result = xr.DataArray(values, coords, (time, lead, *other_dims), array.name, attrs)

    scalars = {key for key, c in array.coords.variables.items() if c.ndim == 0}
    if result.sizes[time] == 1 and time in scalars:
        result = result.isel({time: 0})
    if result.sizes[lead] == 1 and (axis is None or timing.lead in scalars):
        result = result.isel({lead: 0})
    return result.transpose(*(dim for dim in array.dims if dim in result.dims), ...)
