"""Take a variable out of a Dataset with all that the Dataset says of it, as a job reads a file."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._labels import is_time
from firm_xr.conventions.producers._axes import axis_for, bounds_name
from firm_xr.conventions.producers._known_producers import producer_of
from firm_xr.conventions.producers._variables import coordinates_of, data_variables, stated_units
from firm_xr.conventions.time._clock import to_dates
from firm_xr.conventions.time._field_times import FieldTimes, valid_time
from firm_xr.conventions.time._periods import PERIODS
from firm_xr.conventions.time._time_coordinates import TimeCoordinates


def variables_in(dataset: xr.Dataset) -> list[Hashable]:
    """Those that hold data, or else all, since a user may call their data `altitude`."""
    found = [name for name in data_variables(dataset.variables) if name in dataset.data_vars]
    return found or [name for name, own in dataset.data_vars.items() if not is_time(own.variable)]


def array_in(dataset: xr.Dataset, name: Hashable, argument: str) -> xr.DataArray:
    described = coordinates_of(name, dataset.variables)
    array = dataset.set_coords(
        [n for n, c in described.items() if c.ndim < 2 or axis_for(n, c.attrs)]
    )[name].copy(deep=False)
    array.attrs = stated_units(
        array.attrs, dataset.attrs, producer_of((*array.dims, *array.coords))
    )
    timing = TimeCoordinates.of(array, argument)
    if (
        not any(
            bounds_name(n, timing.coords[n]) in dataset.variables
            for n in (timing.valid, timing.lead)
            if n
        )
        or not timing.is_known
    ):
        return array
    records = FieldTimes.of(array, timing, dataset.variables)
    index, stated = records.index(name), valid_time(array, argument)
    ends = xr.Variable(tuple(records.sizes), index.valid.reshape(tuple(records.sizes.values())))
    if (ends.values != records.valid).any():
        ends = ends.isel({dim: 0 for dim in ends.dims if dim not in stated.dims})
        moved = ends.dims, to_dates(ends.values, index.calendar), {"standard_name": "time"}
        array = array.assign_coords({timing.valid or "valid_time": moved})
    array.encoding = {**dataset[name].encoding, PERIODS: index}
    return array


def partner_in(value: Any, name: Hashable, argument: str, is_alone: bool) -> Any:
    if not isinstance(value, xr.Dataset):
        return value
    if name not in value.data_vars and is_alone and len(options := variables_in(value)) == 1:
        name = options[0]
    if name not in value.data_vars:
        raise InputError(
            f"{argument} is a Dataset with {list(value.data_vars)}, and none is named like the "
            f"forecast ({name!r}). Pass one of them, as in {argument}[name]."
        )
    return array_in(value, name, argument)


def only_array(value: Any, argument: str) -> Any:
    """For a function that takes one variable, which may come in a Dataset that holds its bounds."""
    return partner_in(value, None, argument, True)
