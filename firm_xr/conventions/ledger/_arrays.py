"""Enter in the ledger what labelled arrays state, in a NetCDF file, a Zarr store or a notebook.

It takes the data variable, the variables beside it and the global attributes, and gives those that
the reading has not used as `Statement`s. Only a sample of each variable is read, and dask's arrays
are never computed.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import decoded_text, is_time, read_labels
from firm_xr.conventions.encoding._units import units_of
from firm_xr.conventions.encoding._value_encoding import CODING_ATTRIBUTES
from firm_xr.conventions.ledger._content import date_of
from firm_xr.conventions.ledger._ledger import Reading, Statement, warn_of_unused
from firm_xr.conventions.producers._axes import (
    STATION_DIMS,
    STATION_IDS,
    Variables,
    axis_for,
    bounds_name,
)
from firm_xr.conventions.producers._kinds import member_dims
from firm_xr.conventions.producers._variables import data_variables, names_in_attribute
from firm_xr.conventions.time._clock import (
    DAY,
    NO_TIME,
    as_seconds,
    calendar_of,
    seconds_in,
    show_time,
)
from firm_xr.conventions.time._epochs import stated_zone
from firm_xr.conventions.time._periods import PERIODS_KEY
from firm_xr.conventions.time._time_coordinates import TimeCoordinates
from firm_xr.kernels import Array
from firm_xr.options import Role

# Marks the encoding of an array whose statements have been judged.
JUDGED_KEY = "firm_xr_judged"
_SAMPLED_VALUES = 100_000
_MOST_DATES = 50
# The attributes of a variable that are used wherever they are found.
_USED_ATTRIBUTES = {
    "units", "standard_name", "calendar", "axis", "bounds", "coordinates", "cell_methods",
    "grid_mapping", "dtype", "ancillary_variables", "flag_values", "flag_masks", "flag_meanings",
    *CODING_ATTRIBUTES,
}  # fmt: skip


def unused_attributes(
    data: Any, timing: TimeCoordinates, variables: Variables, of_file: Mapping[Any, Any]
) -> Iterator[Statement]:
    """The unused attributes of the file, the data and its times, that are text or one number."""
    options = timing.options
    times = (variables[n] for n in (timing.run, timing.lead, timing.valid) if n in variables)
    time_attrs = variables[timing.valid].attrs if timing.valid in variables else {}
    pairs = list(_with_clocks(of_file))
    for variable in (data, *times):
        pairs += [pair for pair in _with_clocks(variable.attrs) if pair[0] not in _USED_ATTRIBUTES]
    for name, value in pairs:
        if name in (options.run, options.valid) or str(name).startswith("firm_xr_"):
            continue
        if isinstance(value, str | bytes):
            text = str(decoded_text(value))
            is_of_time = name == "long_name" and text == time_attrs.get(name)
            yield Statement("attribute", str(name), text, time_attrs if is_of_time else {})
        elif isinstance(value, int | float | np.integer | np.floating):
            yield Statement("attribute", str(name), f"{value:.14g}")


def _with_clocks(attrs: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The attributes, with a date such as `begin_date` joined to the HHMMSS of `begin_time`."""
    for name, value in attrs.items():
        clock = attrs.get(f"{name[:-4]}time") if str(name).endswith("date") else None
        is_pair = clock is not None and re.fullmatch(r"\d{8} (0|\d{5,6})", f"{value} {clock}")
        yield name, f"{value}{clock!s:0>6}" if is_pair else value


def doubted_attributes(
    statements: Iterator[Statement], reading: Reading, options: InputOptions
) -> list[tuple[str, str]]:
    """The name and text of each attribute that would be warned of, with "" for a date's text.

    This is quick enough to ask of every file, and files that give the same need only one warning.
    """
    # Only a date is judged by the times, so the verdict on any other text serves every file.
    timeless = reading if reading.first_valid is None else reading._replace(first_valid=0)
    doubted = []
    for statement in statements:
        name, text = statement.name, statement.values
        is_date = date_of(text.strip()) is not None
        if _is_doubted(name, text, reading if is_date else timeless, options):
            doubted.append((name, "" if is_date else text))
    return doubted


@lru_cache(maxsize=1024)
def _is_doubted(name: str, text: str, reading: Reading, options: InputOptions) -> bool:
    with capture_warnings() as warnings:
        warn_of_unused([Statement("attribute", name, text)], reading, options)
    return bool(warnings)


def unused_variables(
    name: Hashable, data: Any, timing: TimeCoordinates, variables: Variables, is_whole: bool = True
) -> Iterator[Statement]:
    """The unused coordinates and variables that could describe the data, which is called `name`.

    `is_whole` is False if there are other files like this one, whose flags will not be looked at.
    """
    options = timing.options
    used = {name, timing.run, timing.lead, timing.valid, options.station, options.dim}
    used.update(data.dims, STATION_IDS, STATION_DIMS, dict(options.select))
    used.update(bounds_name(key, variable) for key, variable in variables.items())
    if timing.valid is not None:
        used.add("start_time")  # which gives the periods
    candidates = {
        key: variable
        for key, variable in variables.items()
        if key not in used and _could_describe(key, variable, data)
    }
    for key, variable in candidates.items():
        if _describes_other_data(key, name, data, variables):
            continue
        is_sampled = not is_whole or prod(variable.shape) > _SAMPLED_VALUES
        # Where a flag's codes are declared, a sample cannot show that the bad ones never occur.
        is_declared = variable.dims and {"flag_meanings", "flag_values"} <= variable.attrs.keys()
        is_unread = variable.chunks is not None or (is_declared and is_sampled)
        values = None if is_unread else _sample(variable, data)
        part: Any = "coordinate" if key in timing.coords else "variable"
        yield Statement(part, str(key), values, variable.attrs)


def _could_describe(name: Hashable, variable: Any, data: Any) -> bool:
    """Whether it lies along the data's dims, and is not a position or another measured quantity."""
    if any(dim not in data.dims and size != 1 for dim, size in variable.sizes.items()):
        return False
    if variable.attrs.keys() & {"cf_role", "grid_mapping_name"}:
        return False
    if axis_for(name, variable.attrs) is not None:  # a spare time matters only if the data lacks it
        return is_time(variable) and not set(variable.dims) <= set(data.dims)
    units = units_of(variable)
    is_text = variable.dtype.kind in "USOT"
    return is_text or units in (None, "1", "-") or is_time(variable) or bool(seconds_in(units))


def _describes_other_data(key: Hashable, name: Hashable, data: Any, variables: Variables) -> bool:
    """Whether it is the flag or the like of another variable, as `wind_qc` is beside `wind`."""
    if key in names_in_attribute(data, "ancillary_variables"):
        return False
    others = (variable for variable in variables.values() if not is_time(variable))
    if any(key in names_in_attribute(other, "ancillary_variables") for other in others):
        return True
    owners = [
        other
        for other in variables
        if other != key
        and re.search(rf"^{re.escape(str(other))}_|_{re.escape(str(other))}$", str(key))
    ]
    owner = max(owners, key=lambda other: len(str(other)), default=name)
    return (
        owner != name and variables[owner].dims == data.dims and owner in data_variables(variables)
    )


def _sample(variable: Any, data: Any) -> Array | None:
    """The distinct values in its first corner, with dates as text. None if they cannot be read."""
    room, slices = _SAMPLED_VALUES, []
    for size in reversed(variable.shape):
        slices.append(slice(min(size, room)))
        room = max(1, room // max(1, size))
    key = tuple(reversed(slices))
    try:
        values = np.ravel(read_labels(variable[key]))
        # The flag of a missing value marks nothing that is scored.
        if variable.dims == data.dims and data.chunks is None and values.dtype.kind in "iuf":
            values = values[pd.notna(np.ravel(data[key].values))]
        values = pd.unique(values[pd.notna(values)])
        if calendar := calendar_of(values):
            seconds = as_seconds(np.sort(values)[:_MOST_DATES])
            return np.array([show_time(round(second), calendar) for second in seconds])
    except (ValueError, TypeError, OverflowError):  # an unused variable must not stop the scoring
        return None
    return np.asarray(values)


def reading_of(
    valid: Array | None, units: str | None, zone: str, has_leads: bool, has_members: bool
) -> Reading:
    """How an array is read. `valid` holds its times in seconds since 1970, if they are dates."""
    known = np.zeros(0) if valid is None else valid[(valid != NO_TIME) & (valid == valid)]
    return Reading(
        units=units,
        first_valid=float(known.min()) if known.size else None,
        is_zone_stated=bool(zone),
        has_clocks=not known.size or bool((known % DAY).any()),
        has_leads=has_leads,
        has_members=has_members,
    )


def warn_of_unused_in(
    array: xr.DataArray, argument: str, role: Role, dataset: xr.Dataset | None = None
) -> None:
    """Warn of what a notebook's array, or the Dataset that it is from, states in vain."""
    # Only our own arrays have periods in their encoding, and their sources have been judged.
    if array.encoding.keys() & {JUDGED_KEY, PERIODS_KEY}:
        return
    options = InputOptions(argument, role)
    variables = array.coords.variables if dataset is None else dataset.variables
    timing = TimeCoordinates.among(array.coords.variables, options)
    with suppress(InputError):  # several dates could be the valid time
        timing = timing.completed(array.dims)
    statements = [
        *unused_attributes(array, timing, variables, {} if dataset is None else dataset.attrs),
        *unused_variables(array.name, array.variable, timing, variables),
    ]
    if statements:
        warn_of_unused(statements, _reading_in_notebook(array, timing), options)


def _reading_in_notebook(array: xr.DataArray, timing: TimeCoordinates) -> Reading:
    time = timing.coords.get(timing.valid or timing.run)
    valid, zone = None, ""
    if time is not None and is_time(time):
        valid = np.ones(1) if time.chunks else np.ravel(as_seconds(read_labels(time)))
        units = time.attrs.get("units", time.encoding.get("units"))
        zone = str(getattr(time.dtype, "tz", "")) or stated_zone(str(units))
    has_leads = timing.run is not None or timing.lead is not None
    return reading_of(valid, units_of(array), zone, has_leads, bool(member_dims(array)))
