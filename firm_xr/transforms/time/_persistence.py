"""Persistence: the reference forecast that what was last observed will go on.

`persistence` makes it from an array of observations in a notebook. A job makes it field by field,
and shares the rule in `last_observed`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    NO_CALENDAR,
    FieldTimes,
    StoragePrecision,
    TimeCoordinates,
    decode_array,
    only_array,
    parse_leads,
    step_at_each,
    with_nan_for_missing,
)
from firm_xr.kernels import Array

PERSISTENCE = "persistence"


def last_observed(observed: Array, runs: Array) -> Array:
    """For each run time, the position in the sorted times `observed` of the last one by then.

    It is -1 if there is none, or if the next was already due, as judged by their usual step.
    """
    row = np.searchsorted(observed, runs, "right") - 1
    times, position = np.unique(observed, return_inverse=True)
    next_due = (times + step_at_each(times))[position]
    return np.where((row >= 0) & (runs < next_due[row]), row, -1)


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
    row = xr.Variable(("_time", "_lead"), last_observed(valid[order], runs))
    taken = array.variable.isel({time_dim: row.copy(data=order[row.values])}).to_base_variable()
    values = with_nan_for_missing(xr.DataArray(taken, name=array.name, attrs=array.attrs))
    values = values.where(row >= 0).assign_attrs(array.attrs).rename(_time=time_dim)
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
