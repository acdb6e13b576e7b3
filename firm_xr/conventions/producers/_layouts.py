"""Restate coordinates that are laid out in an unusual way, so that the general rules find them.

`coordinate_changes` looks at a file's or an array's variables, and says what to change: a run on a
dim of its own becomes a scalar, radians become degrees, and so on. It never changes the data.
`with_usual_coordinates` applies the changes to an xarray object, and the readers apply them to a
file's arrays, so a notebook and a job read the same layouts.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import is_time, read_labels
from firm_xr.conventions.producers._axes import (
    LATITUDE,
    LEAD,
    LONGITUDE,
    RUN,
    VALID_TIME,
    Axis,
    Variables,
    axis_for,
    bounds_name,
)
from firm_xr.conventions.producers._variables import data_variables
from firm_xr.conventions.time._clock import seconds_in

Labelled = TypeVar("Labelled", bound=xr.DataArray | xr.Dataset)
_TIME_AXES = (RUN, LEAD, VALID_TIME)
_RADIANS = ("radian", "radians", "rad")
_SINCE_A_NAME = re.compile(r"(\w+) since (\w+)")
_NO_OPTIONS = InputOptions()


class CoordinateChange(NamedTuple):
    """One step in restating a coordinate. A dim without labels is first numbered from 0."""

    name: Hashable
    # These are added to its attributes.
    attrs: Mapping[str, str] = {}
    # The dims that it loses. Its first entry along each is kept.
    without_dims: tuple[Any, ...] = ()
    # What to multiply its values by.
    factor: float = 1.0


def coordinate_changes(
    variables: Variables, data_dims: Collection[Hashable], options: InputOptions
) -> Iterator[CoordinateChange]:
    """The changes that the coordinates of data on `data_dims` need. Most need none."""
    axes = {name: axis_for(name, variable.attrs) for name, variable in variables.items()}
    stated = {options.run: RUN, options.lead: LEAD, options.valid: VALID_TIME}
    times = {
        name: axis for name in variables if (axis := stated.get(name, axes[name])) in _TIME_AXES
    }
    positions = {name: axis for name, axis in axes.items() if axis in (LATITUDE, LONGITUDE)}
    yield from _times_on_their_own_dims(variables, data_dims, times, stated)
    yield from _leads_since_a_coordinate(variables, data_dims, stated)
    yield from _time_that_is_a_lead(variables, data_dims, stated)
    yield from _positions_in_radians(variables, positions)
    yield from _positions_with_extra_dims(variables, data_dims, positions)


def with_usual_coordinates(labelled: Labelled, variable: Hashable | None = None) -> Labelled:
    """The array or Dataset with its coordinates restated. `variable` is the Dataset's data."""
    if isinstance(labelled, xr.Dataset):
        variables = dict(labelled.variables)
        data_dims = dims_of_data(variables, variable) or set(labelled.dims)
    else:
        variables = dict(labelled.coords.variables)
        data_dims = set(labelled.dims)
    changed: dict[Hashable, xr.Variable] = {}
    for name, attrs, without_dims, factor in coordinate_changes(variables, data_dims, _NO_OPTIONS):
        old = changed[name] if name in changed else labelled[name].variable.to_base_variable()
        new = old.isel(dict.fromkeys(without_dims, 0))
        changed[name] = new.copy(deep=False, data=None if factor == 1 else new.data * factor)
        changed[name].attrs = {**old.attrs, **attrs}
    if all(name in variables and new.identical(variables[name]) for name, new in changed.items()):
        return labelled
    without_old: Any = labelled.drop_vars(changed, errors="ignore")
    restated: Labelled = without_old.assign_coords(changed)
    return restated


def dims_of_data(variables: Variables, name: Hashable | None) -> set[Hashable]:
    """The dims of the named variable, or else of all those that hold data."""
    names = [name] if name in variables else data_variables(variables)
    return {dim for name in names for dim in variables[name].dims}


def _with_bounds(variables: Variables, change: CoordinateChange) -> Iterator[CoordinateChange]:
    """The change, and the same for the coordinate's bounds."""
    yield change
    if (bounds := bounds_name(change.name, variables[change.name])) in variables:
        yield change._replace(name=bounds)


def _times_on_their_own_dims(
    variables: Variables, data_dims: Collection[Hashable], times: Variables, stated: Variables
) -> Iterator[CoordinateChange]:
    """One run, lead or valid time, on a dim that the data lacks, holds for all of the data."""
    for name, axis in times.items():
        variable = variables[name]
        own_dims = tuple(dim for dim in variable.dims if dim not in data_dims)
        if not own_dims or any(variable.sizes[dim] != 1 for dim in own_dims):
            continue
        # If there is a rival, this may be the time of another variable.
        if name in stated or list(times.values()).count(axis) == 1:
            yield from _with_bounds(variables, CoordinateChange(name, without_dims=own_dims))


def _leads_since_a_coordinate(
    variables: Variables, data_dims: Collection[Hashable], stated: Variables
) -> Iterator[CoordinateChange]:
    """Units such as "hours since time" make a lead, and the coordinate that they name its run."""
    for name, variable in variables.items():
        match = _SINCE_A_NAME.fullmatch(str(variable.attrs.get("units")))
        if match and match[2] in variables and set(variable.dims) <= set(data_dims):
            yield CoordinateChange(name, {**_marks(LEAD), "units": match[1]})
            if match[2] not in stated:
                yield CoordinateChange(match[2], _marks(RUN))


def _time_that_is_a_lead(
    variables: Variables, data_dims: Collection[Hashable], stated: Variables
) -> Iterator[CoordinateChange]:
    """A `time` of durations, with dates along it, is a lead. GraphCast and GenCast write that."""
    time = variables.get("time")
    if time is None or "time" in stated or "standard_name" in time.attrs:
        return
    if time.dtype.kind != "m" and not seconds_in(str(time.attrs.get("units"))):
        return
    dates = [name for name, v in variables.items() if "time" in v.dims and is_time(v)]
    # A user who names the dates of a plain series has not asked for leads.
    if len(dates) != 1 or (dates[0] in stated and variables[dates[0]].dims == ("time",)):
        return
    yield CoordinateChange("time", _marks(LEAD))
    if axis_for(dates[0], variables[dates[0]].attrs) is None:
        yield CoordinateChange(dates[0], _marks(VALID_TIME))
    if "sample" in data_dims:  # in any other layout, samples may well be cases
        yield CoordinateChange("sample", {"standard_name": "realization"})


def _positions_in_radians(variables: Variables, positions: Variables) -> Iterator[CoordinateChange]:
    for name, axis in positions.items():
        if str(variables[name].attrs.get("units")).strip().lower() in _RADIANS:
            change = CoordinateChange(name, {"units": axis.units[0]}, factor=180 / np.pi)
            for part in _with_bounds(variables, change):
                # Bounds with a latitude's units would be taken for another latitude.
                yield part if part.name == name else part._replace(attrs={"units": "degrees"})


def _positions_with_extra_dims(
    variables: Variables, data_dims: Collection[Hashable], positions: Variables
) -> Iterator[CoordinateChange]:
    """Positions that only repeat along time lose that dim, and a cubed sphere its false axes."""
    for name, axis in positions.items():
        position = variables[name]
        if len(position.dims) < 2 or not set(position.dims) <= set(data_dims):
            continue
        time_dims = {dim for v in variables.values() if is_time(v) for dim in v.dims}
        along_time = tuple(dim for dim in position.dims if dim in time_dims)
        if not along_time and len(position.dims) > 2:
            for dim in position.dims:
                if positions.get(dim) is axis:
                    yield CoordinateChange(dim, {"units": "1", "standard_name": ""})
        elif 0 < len(along_time) < len(position.dims) and _repeats(position, along_time):
            yield CoordinateChange(name, without_dims=along_time)


def _repeats(position: Any, time_dims: tuple[Hashable, ...]) -> bool:
    """Whether positions are the same at all times. Of a grid, only the first row is read."""
    row_dims = [dim for dim in position.dims if dim not in time_dims][:-1]
    key = tuple(slice(1) if dim in row_dims else slice(None) for dim in position.dims)
    values = read_labels(position[key])
    axes = tuple(position.dims.index(dim) for dim in time_dims)
    return values.size > 0 and bool((np.ptp(values, axes) == 0).all())


def _marks(axis: Axis) -> dict[str, str]:
    return {"standard_name": axis.standard_name}
