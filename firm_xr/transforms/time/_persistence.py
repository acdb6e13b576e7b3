"""Persistence: the forecast that what was last observed will go on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    NO_CALENDAR,
    FieldTimes,
    InputOptions,
    StoragePrecision,
    TimeCoordinates,
    decoded,
    only_array,
    producer_of,
    read_duration,
    with_nan_for_missing,
)
from firm_xr.kernels import Array

PERSISTENCE = "persistence"


def last_observed(observed: Array, runs: Array) -> Array:
    """For each run, the latest of the ordered times `observed` by then; -1 after a gap in them."""
    row = np.searchsorted(observed, runs, "right") - 1
    step = np.diff(observed).min() if len(observed) > 1 else 1
    return np.where((row >= 0) & (runs - observed[row] < step), row, -1)


def persistence(obs: xr.DataArray | xr.Dataset, leads: Any) -> xr.DataArray:
    """A forecast by valid time and lead, whose value is the last one observed at its run time.

    `leads` are lengths of time such as `["24h", "48h"]`, or a forecast's own lead coordinate. A
    period counts as observed once it has ended. The forecast is NaN before the first observation,
    and where the last one is missing or a whole step old. Lazy input stays lazy.

    >>> obs = xr.DataArray([1.0, 2.0, 3.0], {"time": xr.date_range("2024-01-01", periods=3)})
    >>> persistence(obs, ["24h", "48h"]).values.T
    array([[nan,  1.,  2.],
           [nan, nan,  1.]])
    """
    array = decoded(only_array(obs, "obs"), "obs")
    timing = TimeCoordinates.of(array, "obs").completed(array.dims)
    records = FieldTimes.of(array, timing)
    if len(records.sizes) != 1 or records.calendar == NO_CALENDAR:
        raise InputError(
            f"obs needs one dim of dates, but its times run over {tuple(records.sizes)}."
        )
    (dim,), valid = records.sizes, records.index(array.name).valid
    if not isinstance(leads, xr.DataArray):
        listed = leads if isinstance(leads, Iterable) and not isinstance(leads, str) else [leads]
        seconds = np.array([read_duration(lead, "leads") for lead in listed], "timedelta64[s]")
        leads = xr.DataArray(seconds, dims="lead", name="lead")
    name, lead = leads.name or "lead", leads.variable.to_base_variable()
    stated = TimeCoordinates({name: lead}, InputOptions("leads"), None, name, None)
    own = FieldTimes(stated, stated.coords, lead.sizes, producer_of(()))
    if own.axis is None or own.axis.counts == "labels" or (own.lead < 0).any() or lead.ndim > 1:
        raise InputError("leads must be lengths of time of 0 or more, such as ['24h', '48h'].")
    times, lengths = np.broadcast_arrays(valid[:, None], own.lead.reshape(-1))
    runs = own.axis.after(times, -lengths, records.calendar)
    order = np.argsort(valid)
    row = xr.Variable(("_time", "_lead"), last_observed(valid[order], runs))
    taken = array.variable.isel({dim: row.copy(data=order[row.values])}).to_base_variable()
    values = xr.DataArray(taken, name=array.name, attrs=array.attrs)
    values = (
        with_nan_for_missing(values).where(row >= 0).assign_attrs(array.attrs).rename(_time=dim)
    )
    values = values.rename(_lead=lead.dims[0]) if lead.ndim else values.isel(_lead=0)
    coords = {n: c for n, c in array.coords.variables.items() if n not in (timing.run, timing.lead)}
    for key, variable, meaning in (
        (timing.valid, coords.get(timing.valid), "time"),
        (name, lead, "forecast_period"),
    ):
        if variable is not None:
            coords[key] = xr.Variable(
                variable.dims, variable.data, {**variable.attrs, "standard_name": meaning}
            )
    result = values.assign_coords(coords)
    result.encoding = StoragePrecision.of(array).encoding
    return result
