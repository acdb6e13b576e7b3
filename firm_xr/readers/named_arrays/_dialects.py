"""Restate in CF's terms what some producers' files say in their own.

`ArrayFileReader` does this before it looks for the data and its times, so that the general rules
need know nothing of WRF, ERA5, IMERG or lagged ensembles. Each rule in `_RULES` returns the file's
variables restated, or None for a file that is not its concern.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    EPOCH,
    LATITUDE,
    LEAD,
    LONGITUDE,
    RUN,
    VALID_TIME,
    as_seconds,
    axis_for,
    has_epoch,
    is_member,
    read_labels,
    read_moment,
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
                        "its entries along 'expver' give different values for one time and place. "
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


def time_coordinate(dims: tuple[str, ...], seconds: Any, standard_name: str) -> StoredVariable:
    """A CF coordinate of time, from seconds since 1970."""
    return StoredVariable.of(
        xr.Variable(dims, seconds, {"units": EPOCH, "standard_name": standard_name})
    )


_RULES: tuple[Callable[[ArrayFile, Source], dict[str, StoredVariable] | None], ...] = (
    _wrf,
    _era5,
    _imerg,
    _lagged,
)
