"""Restate in CF's terms what some producers' files say in their own.

`ArrayFileReader` does this before it looks for the data and its times, so that the general rules
need know nothing of WRF, ERA5, IMERG or lagged ensembles. Each rule in `_RULES` returns the file's
variables restated, or None for a file that is not its concern.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    EPOCH,
    LATITUDE,
    LEAD,
    LONGITUDE,
    RUN,
    TABLE_MARK,
    VALID_TIME,
    Axis,
    as_seconds,
    axis_for,
    bounds_name,
    coordinate_changes,
    coordinates_on,
    data_variables,
    date_of,
    decoded_text,
    dims_of_data,
    has_epoch,
    is_ignored,
    is_member,
    is_time,
    read_labels,
    read_moment,
    seconds_in,
    split_epoch,
    stated_zone,
    usual_step,
)
from firm_xr.kernels import Array, without_default_fill
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable

_WRF_POSITIONS = {
    f"{name}{stagger}": {"standard_name": axis.standard_name, "units": axis.units[0]}
    for name, axis in (("XLAT", LATITUDE), ("XLONG", LONGITUDE))
    for stagger in ("", "_M", "_U", "_V")
}
_WRF_RUNNING_TOTALS = ("RAINC", "RAINNC", "RAINSH", "SNOWNC", "GRAUPELNC", "HAILNC")
_PREVIOUS = re.compile(r"previous (?:(?:forecast )?step|(?P<count>\d+ )?(?P<hours>hour))")
# Lagged members are numbered this far apart for each minute by which their run is older.
_LAG_STEP = 1000


def in_cf_terms(file: ArrayFile, source: Source) -> ArrayFile:
    for rule in _RULES:
        if (variables := rule(file, source)) is not None:
            file = replace(file, variables=variables)
    return file


def _wrf(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Give WRF's output CF's times and positions, and its running totals their bounds."""
    names = file.variables.keys()
    if not names & {"Times", "XTIME"} or not names & _WRF_POSITIONS.keys():
        return None
    # CLAT has a latitude's units, but belongs to the computational grid.
    variables = {n: v for n, v in file.variables.items() if n not in ("CLAT", "CLONG")}
    clock = variables.pop("XTIME", None)
    clock = variables.pop("Times", clock)
    assert clock is not None
    start = str(file.attrs.get("SIMULATION_START_DATE", "0000"))
    run = None if start.startswith("0000") else read_moment(start, "standard")
    valid = _wrf_valid_times(clock, run)
    variables["Times"] = time_coordinate(clock.dims, valid, "time")
    if run is not None:
        variables["SIMULATION_START_DATE"] = time_coordinate((), run, "forecast_reference_time")
    for name in _WRF_POSITIONS:
        if name in variables:
            variables[name] = _wrf_position(name, variables[name])
    name = source.variable or ""
    if name in _WRF_RUNNING_TOTALS and name in variables:
        bucket = float(file.attrs.get("BUCKET_MM", 0))
        if bucket > 0 and name in ("RAINC", "RAINNC"):
            variables[name] = _with_buckets(variables, name, bucket)
        if run is not None:
            spans = np.stack(np.broadcast_arrays(run, valid), -1)
            variables["Times_bnds"] = StoredVariable.of(xr.Variable((*clock.dims, "bnds"), spans))
    return variables


def _wrf_valid_times(clock: StoredVariable, run: float | None) -> Array:
    """Seconds since 1970, from the text of Times or from the minutes of XTIME."""
    if clock.is_text:
        return np.vectorize(read_moment, [float])(clock.values, "standard")
    if has_epoch(clock):
        return as_seconds(read_labels(clock))
    if run is None:
        raise InputError("it has neither Times nor a SIMULATION_START_DATE to count XTIME from.")
    return run + 60 * clock.values.astype(float)


def _wrf_position(name: str, stored: StoredVariable) -> StoredVariable:
    """A latitude or longitude with CF's attributes, and without the dim of time."""
    position = replace(stored, attrs=_WRF_POSITIONS[name])
    if len(position.dims) != 3:
        return position
    if np.ptp(position.read((slice(None), slice(1), slice(1)))) > 0:
        raise InputError(
            f"its {name} changes with time, so it is a moving nest. Score the parent "
            "domain, or put the nest on a fixed grid."
        )
    return position.at(position.dims[0], 0)


def _with_buckets(variables: dict[str, StoredVariable], name: str, bucket: float) -> StoredVariable:
    """A total with its whole buckets added back. WRF counts those apart, for precision."""
    rest, counts = variables[name], variables.get(f"I_{name}")
    if counts is None:
        raise InputError(
            f"its {name} is emptied at every {bucket:g} mm (BUCKET_MM), but I_{name}, which "
            "counts the times, is not in the file. Extract both."
        )
    return rest.decoded_by(
        lambda key: rest.coding(rest.read(key)) + bucket * counts.read(key), float
    )


def _era5(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Merge ERA5's final and early releases, which lie along `expver` and fill in each other."""
    if not any("expver" in variable.dims for variable in file.variables.values()):
        return None

    def merged(stored: StoredVariable) -> StoredVariable:
        parts = [stored.at("expver", n) for n in range(stored.sizes["expver"])]

        def read(key: Any) -> Array:
            values, *others = (
                without_default_fill(stored.coding(part.read(key))) for part in parts
            )
            for other in others:
                if (np.abs(values - other) > 0).any():
                    advice = source.advise("select", {"expver": "1"})
                    raise InputError(
                        "its versions along 'expver' give different values for one time and place. "
                        f"Choose one with {advice}, as in expver=1.",
                        advice=[advice],
                    )
                values = np.where(np.isnan(values), other, values)
            return values

        return parts[0].decoded_by(read)

    return {
        name: merged(variable) if "expver" in variable.dims else variable
        for name, variable in file.variables.items()
        if variable.dims != ("expver",)
    }


def _imerg(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Drop IMERG's calendar, which is called julian though its dates are the usual ones."""
    if "IMERG" not in str(file.attrs.get("FileHeader")):
        return None
    return {
        name: replace(variable, attrs={k: v for k, v in variable.attrs.items() if k != "calendar"})
        for name, variable in file.variables.items()
    }


def _named_times(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Make a coordinate of a `run` or `valid` that is an attribute, digits, a date or "epoch"."""
    if TABLE_MARK in file.attrs or not (source.run or source.valid):
        return None
    variables = dict(file.variables)
    sizes = {dim: size for stored in variables.values() for dim, size in stored.sizes.items()}
    data = [variables[source.variable]] if source.variable in variables else []
    holders: list[Any] = [*data, file, *variables.values()]
    for key, axis in (("valid", VALID_TIME), ("run", RUN)):
        name = getattr(source, key)
        if name in variables:
            variables[name] = _dates_from_digits(variables[name], axis)
        elif name in sizes:
            continue
        elif text := _text_named(name, holders, may_be_date=key == "run"):
            seconds = date_of(text) or read_moment(text, "standard")
            # A dim of time that has no labels is what the attribute is the label of.
            is_label = key == "valid" and sizes.get("time") == 1 and "time" not in variables
            dims, values = (("time",), [seconds]) if is_label else ((), seconds)
            units = f"{EPOCH} 00:00Z" if stated_zone(text) else EPOCH
            variables[name] = time_coordinate(dims, values, axis.standard_name, units)
            if key == "run":
                variables |= durations_from(seconds, bool(stated_zone(text)), variables, source)
        elif (key, name) == ("run", "epoch"):
            variables[name] = _epoch_as_run(variables, source)
    return variables


def _text_named(name: str | None, holders: list[Any], may_be_date: bool) -> str | None:
    """The text of the attribute with this name, or else the name itself if that is a date."""
    if holder := next((holder for holder in holders if name in holder.attrs), None):
        return str(decoded_text(np.ravel(holder.attrs[name])[0])).strip().removesuffix(".0")
    return name if name and may_be_date and date_of(name) is not None else None


def durations_from(
    run: float, is_zoned: bool, variables: Mapping[str, StoredVariable], source: Source
) -> dict[str, StoredVariable]:
    """Valid times in plain units such as hours, and their bounds, as counted from `run`."""
    names = [source.valid] if source.valid else coordinates_on(variables, VALID_TIME)
    if source.lead or coordinates_on(variables, LEAD) or not names or names[0] not in variables:
        return {}
    name = str(names[0])
    epoch = f"{np.datetime64(round(run), 's')}{'Z' if is_zoned else ''}"
    counted = {}
    for key in (name, str(bounds_name(name, variables[name]))):
        stored = variables.get(key)
        if stored and stored.dtype.kind in "iuf" and seconds_in(str(stored.attrs.get("units"))):
            attrs = {k: v for k, v in stored.attrs.items() if k != "dtype"}
            attrs["units"] = f"{attrs['units']} since {epoch}"
            counted[key] = replace(stored, attrs=attrs)
    return counted


def _dates_from_digits(stored: StoredVariable, axis: Axis) -> StoredVariable:
    """Numbers or text such as 2024013109 as dates. Any other variable stays as it is."""
    if is_time(stored) or stored.dtype.kind == "m":
        return stored
    texts = [str(label).removesuffix(".0") for label in np.ravel(stored.values).tolist()]
    dates = [date_of(text) if text.isdigit() else None for text in texts]
    if None in dates:
        return stored
    return time_coordinate(stored.dims, np.array(dates).reshape(stored.shape), axis.standard_name)


def _epoch_as_run(variables: dict[str, StoredVariable], source: Source) -> StoredVariable:
    """The moment that the valid times are counted from."""
    dated = {name: stored for name, stored in variables.items() if has_epoch(stored)}
    names = [source.valid] if source.valid else coordinates_on(dated, VALID_TIME) or list(dated)
    if not names or names[0] not in dated:
        raise InputError(
            f"{source.option('run')} is 'epoch', but it has no valid time in units such as "
            "'hours since 2024-01-01'."
        )
    stated = dated[str(names[0])].attrs
    attrs = {key: stated[key] for key in ("units", "calendar") if key in stated}
    return StoredVariable.of(xr.Variable((), 0, attrs))


def _unusual_coordinates(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Restate the coordinates as a notebook's would be: radians as degrees, and so on."""
    if TABLE_MARK in file.attrs:
        return None
    variables = dict(file.variables)
    data_dims = dims_of_data(variables, source.variable)
    for name, attrs, without_dims, factor in coordinate_changes(file.variables, data_dims, source):
        key = str(name)
        if key not in variables:
            size = next(v.sizes[key] for v in variables.values() if key in v.dims)
            variables[key] = StoredVariable.of(xr.Variable(key, np.arange(size)))
        stored = variables[key]
        for dim in without_dims:
            stored = stored.at(dim, 0)
        stored = stored if factor == 1 else _scaled(stored, factor)
        variables[key] = replace(stored, attrs={**stored.attrs, **attrs})
    return variables


def _scaled(stored: StoredVariable, factor: float) -> StoredVariable:
    return stored.decoded_by(lambda key: stored.coding(stored.read(key)) * factor)


def _mean_since_last_step(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Give bounds to the means of dynamical.org, whose `step_type` is avg."""
    variables = file.variables
    if not any(stored.attrs.get("step_type") == "avg" for stored in variables.values()):
        return None
    names = [source.variable] if source.variable in variables else data_variables(variables)
    if len(names) != 1 or (data := variables[str(names[0])]).attrs.get("step_type") != "avg":
        return None
    along_dims = {dim: variables[dim] for dim in data.dims if dim in variables}
    found = coordinates_on(along_dims, LEAD) or coordinates_on(along_dims, VALID_TIME)
    # Only the comment tells these from means over a cycle of steps, or from the time onwards.
    span = _PREVIOUS.search(str(data.attrs.get("comment", "previous step")))
    if not found or not span:
        return None
    name = str(found[0])
    time = variables[name]
    units = str(time.attrs.get("units"))
    count, unit, _ = split_epoch(units) or (1, units, "")
    unit_seconds = count * (seconds_in(unit) or 0)
    if not unit_seconds or bounds_name(name, time) in variables:
        return None
    ends = time.values.astype(float)
    steps = np.diff(ends)
    if span["hours"]:
        periods = np.full(len(ends), int(span["count"] or 1) * 3600 / unit_seconds)
    elif not len(steps) or not (steps > 0).all():
        return None
    elif source.period and not np.ptp(steps) and steps[0] * unit_seconds >= source.period:
        return None  # the file may hold only every second or third step
    elif has_epoch(time):  # a series has one step, and anything longer is a gap
        periods = np.full(len(ends), usual_step(np.round(ends * unit_seconds)) / unit_seconds)
    else:
        periods = np.append(min(steps[0], ends[0] or np.inf), steps)
    bounds = xr.Variable((name, "bnds"), np.stack([ends - periods, ends], axis=1))
    return {**variables, bounds_name(name, time): StoredVariable.of(bounds)}


def warn_of_unplaced_means(data: StoredVariable, file: ArrayFile, source: Source) -> None:
    """Warn of means that have no period from `_mean_since_last_step`, nor from the user."""
    if data.attrs.get("step_type") != "avg" or source.period or is_ignored("step_type", source):
        return
    variables = file.variables
    if any(bounds_name(dim, variables[dim]) in variables for dim in data.dims if dim in variables):
        return
    advice = [source.advise(key) for key in ("period", "stamp") if key not in source.given_keys]
    warn(
        f"The attribute 'step_type' of {source.title} says that its values are means, but not "
        "over which period, nor whether each time starts or ends it. Say so with "
        f"{' and '.join(map(str, advice))}.",
        advice=advice,
    )


def _lagged(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Make members of several runs one ensemble, of the latest run or the one that was named."""
    variables = dict(file.variables)
    members = [n for n, v in variables.items() if len(v.dims) < 2 and is_member(n, v.attrs)]
    all_dims = {dim for variable in variables.values() for dim in variable.dims}
    member_dims = {dim for dim in all_dims if dim == source.dim or is_member(dim, {})}
    member_dims.update(dim for name in members for dim in variables[name].dims)
    if not member_dims and not members:
        return None
    axes = {name: axis_for(name, variable.attrs) for name, variable in variables.items()}
    is_valid_time_shared = any(
        axis is VALID_TIME and member_dims.isdisjoint(variables[name].dims)
        for name, axis in axes.items()
    )
    if not is_valid_time_shared:
        return variables
    for name, variable in file.variables.items():
        along = member_dims & set(variable.dims)
        if along and axes[name] in (RUN, LEAD) and not variable.is_text:
            of_latest_run = np.nanmax if axes[name] is RUN else np.nanmin
            values = of_latest_run(variable.values, tuple(map(variable.dims.index, along)))
            dims = [dim for dim in variable.dims if dim not in along]
            variables[name] = StoredVariable.of(xr.Variable(dims, values, variable.plain_attrs))
    # Where each run has a file, the user names the run that all share. Their members are then
    # renumbered by the age of their own run, and their own leads no longer hold.
    other_runs = [name for name, axis in axes.items() if axis is RUN and name != source.run]
    if source.run in variables and other_runs and members and not source.lead:
        runs = [variables[name] for name in (source.run, other_runs[0])]
        if all(has_epoch(run) and not run.dims for run in runs):
            named, actual = (float(as_seconds(read_labels(run))) for run in runs)
            variables[members[0]] = _renumbered(variables[members[0]], abs(named - actual))
            return {n: v for n, v in variables.items() if axes[n] is not LEAD or v.dims == (n,)}
    return variables


def _renumbered(members: StoredVariable, lag_seconds: float) -> StoredVariable:
    if members.is_text:
        return members
    labels = members.values.astype(np.int64) + _LAG_STEP * round(lag_seconds / 60)
    return StoredVariable.of(xr.Variable(members.dims, labels, members.plain_attrs))


def time_coordinate(
    dims: tuple[str, ...], seconds: Any, standard_name: str, units: str = EPOCH
) -> StoredVariable:
    """A CF coordinate of time, from seconds since 1970."""
    return StoredVariable.of(
        xr.Variable(dims, seconds, {"units": units, "standard_name": standard_name})
    )


_RULES: tuple[Callable[[ArrayFile, Source], dict[str, StoredVariable] | None], ...] = (
    _wrf,
    _era5,
    _imerg,
    _named_times,
    _unusual_coordinates,
    _mean_since_last_step,
    _lagged,
)
