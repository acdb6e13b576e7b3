"""Take a variable out of a Dataset with all that the Dataset says of it, as a job reads a file.

A DataArray cannot hold time bounds or a file's global units, so notebook functions also accept a
Dataset, and come here for the array.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._labels import is_time
from firm_xr.conventions.ledger._arrays import JUDGED_KEY, warn_of_unused_in
from firm_xr.conventions.producers._axes import axis_for, bounds_name
from firm_xr.conventions.producers._known_producers import producer_of
from firm_xr.conventions.producers._layouts import with_usual_coordinates
from firm_xr.conventions.producers._variables import coordinates_of, data_variables, stated_units
from firm_xr.conventions.time._clock import to_dates
from firm_xr.conventions.time._field_times import FieldTimes, valid_time
from firm_xr.conventions.time._periods import PERIODS_KEY
from firm_xr.conventions.time._time_coordinates import TimeCoordinates


def variables_in(dataset: xr.Dataset) -> list[Hashable]:
    """The names of the variables that hold data.

    If none seems to, it is all that are not times, since a user may call their data `altitude`.
    """
    found = [name for name in data_variables(dataset.variables) if name in dataset.data_vars]
    return found or [
        name for name, array in dataset.data_vars.items() if not is_time(array.variable)
    ]


def array_in(dataset: xr.Dataset, name: Hashable, argument: str) -> xr.DataArray:
    """One variable, with its coordinates, its units and the periods that its bounds state.

    Times are moved to the ends of their bounds. `argument` is what messages call the Dataset.
    """
    dataset = with_usual_coordinates(dataset, name)
    described = coordinates_of(name, dataset.variables)
    coords = [n for n, c in described.items() if c.ndim < 2 or axis_for(n, c.attrs)]
    array = dataset.set_coords(coords)[name].copy(deep=False)
    producer = producer_of((*array.dims, *array.coords))
    array.attrs = stated_units(array.attrs, dataset.attrs, producer)

    timing = TimeCoordinates.of(array, argument)
    is_forecast = argument.startswith(("fcst", "forecast"))
    if is_forecast or argument == "obs" or timing.is_known:  # and so not a map of weights
        warn_of_unused_in(array, argument, "forecast" if is_forecast else "obs", dataset)
    array.encoding = {**array.encoding, JUDGED_KEY: True}
    bounds = [bounds_name(n, timing.coords[n]) for n in (timing.valid, timing.lead) if n]
    if not timing.is_known or not any(n in dataset.variables for n in bounds):
        return array
    times = FieldTimes.of(array, timing, dataset.variables)
    index = times.index(name)
    valid_dims = valid_time(array, argument).dims
    ends = xr.Variable(tuple(times.sizes), index.valid.reshape(tuple(times.sizes.values())))
    if (ends.values != times.valid).any():
        ends = ends.isel({dim: 0 for dim in ends.dims if dim not in valid_dims})
        moved = ends.dims, to_dates(ends.values, index.calendar), {"standard_name": "time"}
        array = array.assign_coords({timing.valid or "valid_time": moved})
    array.encoding = {**dataset[name].encoding, JUDGED_KEY: True, PERIODS_KEY: index}
    return array


def matching_variable(value: Any, name: Hashable, argument: str, is_alone: bool) -> Any:
    """From a Dataset, the variable that goes with the forecast called `name`.

    If the forecast `is_alone`, the Dataset's only variable will do. Anything but a Dataset is
    returned as it is.
    """
    if not isinstance(value, xr.Dataset):
        return value
    if name not in value.data_vars and is_alone and len(candidates := variables_in(value)) == 1:
        name = candidates[0]
    if name not in value.data_vars:
        raise InputError(
            f"{argument} is a Dataset with {list(value.data_vars)}, and none is named like the "
            f"forecast ({name!r}). Pass one of them, as in {argument}[name]."
        )
    return array_in(value, name, argument)


def only_array(value: Any, argument: str) -> Any:
    """The one variable of a Dataset, or the argument itself if it is not a Dataset."""
    return matching_variable(value, None, argument, True)
