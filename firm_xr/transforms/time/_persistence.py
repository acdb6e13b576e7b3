"""Persistence: the reference forecast that what was last observed will go on.

`persistence` makes it from an array of observations in a notebook. A job makes it field by field,
and shares the rule in `last_observed`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    NO_CALENDAR,
    FieldIndex,
    FieldTimes,
    StoragePrecision,
    TimeCoordinates,
    are_extra,
    decode_array,
    only_array,
    parse_leads,
    step_at_each,
    with_nan_for_missing,
)
from firm_xr.kernels import Array, without_default_fill
from firm_xr.transforms._fields import Fields, Transform

PERSISTENCE = "persistence"


def last_observed(observed: Array, runs: Array) -> list[Array]:
    """For each run time, the position in the sorted times `observed` of the last one by then.

    It is -1 if there is none, or if the next was already due, as judged by their usual step. Only
    some places may have an extra report, so further arrays go back from it to the regular one.
    """
    row = np.searchsorted(observed, runs, "right") - 1
    times, position = np.unique(observed, return_inverse=True)
    steps = step_at_each(times)
    next_due, is_extra = (times + steps)[position], are_extra(times, steps)[position]
    choices = [np.where((row >= 0) & (runs < next_due[row]), row, -1)]
    while (goes_back := ((row := choices[-1]) > 0) & is_extra[row]).any():
        choices.append(np.where(goes_back & (runs < next_due[row - 1]), row - 1, -1))
    return choices


class FirstPresent(Transform):
    """The transform that takes each value from the first of its inputs that has one."""

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        fields = next(inputs)
        for other in inputs:
            values = without_default_fill(fields.values)
            fields = replace(fields, values=np.where(np.isnan(values), other.values, values))
            rows = np.arange(len(wanted))
            fields.widen_tolerance(rows, other.relative_error, other.absolute_error)
        return fields


def persistence(obs: xr.DataArray | xr.Dataset, leads: Any) -> xr.DataArray:
    """A forecast by valid time and lead, whose value is the last one observed at its run time.

    `leads` are lengths of time such as `["24h", "48h"]`, or a forecast's own lead coordinate. A
    period counts as observed once it has ended. The forecast is NaN before the first observation,
    where the last one is missing, and after a gap: that is, once the next observation is due, at
    the usual step of their times. Lazy input stays lazy.

    >>> obs = xr.DataArray([1.0, 2.0, 3.0], {"time": xr.date_range("2024-01-01", periods=3)})
    >>> persistence(obs, ["24h", "48h"]).values.T
    array([[nan,  1.,  2.],
           [nan, nan,  1.]])
    """
    array = decode_array(only_array(obs, "obs"), "obs")
    timing = TimeCoordinates.of(array, "obs").completed(array.dims)
    obs_times = FieldTimes.of(array, timing)
    if len(obs_times.sizes) != 1 or obs_times.calendar == NO_CALENDAR:
        raise InputError(
            f"obs needs one dim of dates, but its times run over {tuple(obs_times.sizes)}."
        )
    (time_dim,) = obs_times.sizes
    valid = obs_times.index(array.name).valid
    axis, lead_keys = parse_leads(leads, "leads")
    if axis.measured_in == "labels" or (lead_keys < 0).any() or lead_keys.ndim > 1:
        raise InputError("leads must be lengths of time of 0 or more, such as ['24h', '48h'].")
    if not isinstance(leads, xr.DataArray):
        leads = xr.DataArray(lead_keys.astype("timedelta64[s]"), dims="lead", name="lead")

    times, lengths = np.broadcast_arrays(valid[:, None], lead_keys.reshape(-1))
    runs = axis.after(times, -lengths, obs_times.calendar)
    # For each valid time and lead, look up the observation at its run, and blank those without.
    order = np.argsort(valid)

    def observed_at(positions: Array) -> xr.DataArray:
        row = xr.Variable(("_time", "_lead"), positions)
        taken = array.variable.isel({time_dim: row.copy(data=order[positions])}).to_base_variable()
        values = with_nan_for_missing(xr.DataArray(taken, name=array.name, attrs=array.attrs))
        return values.where(row >= 0)

    values = reduce(xr.DataArray.fillna, map(observed_at, last_observed(valid[order], runs)))
    values = values.assign_attrs(array.attrs).rename(_time=time_dim)
    values = values.rename(_lead=leads.dims[0]) if leads.ndim else values.isel(_lead=0)

    coords = {n: c for n, c in array.coords.variables.items() if n not in (timing.run, timing.lead)}
    if timing.valid in coords:
        coords[timing.valid] = _with_standard_name(coords[timing.valid], "time")
    coords[leads.name or "lead"] = _with_standard_name(leads.variable, "forecast_period")
    result = values.assign_coords(coords)
    result.encoding = StoragePrecision.of(array).encoding
    return result


def _with_standard_name(variable: xr.Variable, name: str) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, {**variable.attrs, "standard_name": name})
