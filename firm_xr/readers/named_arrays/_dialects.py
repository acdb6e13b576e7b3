"""Restate in CF's terms what some producers' files say in their own. Each rule is a row."""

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
    if not {"Times", "XTIME"} & file.variables.keys() or not any(
        name in file.variables for name in _WRF_POSITIONS
    ):
        return None
    # CLAT has a latitude's units, but belongs to the computational grid.
    variables = {n: v for n, v in file.variables.items() if n not in ("CLAT", "CLONG")}
    clock = variables.pop("XTIME", None)
    clock = variables.pop("Times", clock)
    assert clock is not None
    start = str(file.attrs.get("SIMULATION_START_DATE", "0000"))
    run = None if start.startswith("0000") else read_moment(start, "standard")
    if clock.is_text:
        valid = np.vectorize(read_moment, [float])(clock.values, "standard")
    elif has_epoch(clock):
        valid = as_seconds(read_labels(clock))
    elif run is None:
        raise InputError("it has neither Times nor a SIMULATION_START_DATE to count XTIME from.")
    else:
        valid = run + 60 * clock.values.astype(float)
    variables["Times"] = time_coordinate(clock.dims, valid, "time")
    if run is not None:
        variables["SIMULATION_START_DATE"] = time_coordinate((), run, "forecast_reference_time")
    for name in filter(variables.__contains__, _WRF_POSITIONS):
        own = replace(variables[name], attrs=_WRF_POSITIONS[name])
        if len(own.dims) == 3:
            if np.ptp(own.read((slice(None), slice(1), slice(1)))) > 0:
                raise InputError(
                    f"its {name} changes with time, so it is a moving nest. Score the parent "
                    "domain, or put the nest on a fixed grid."
                )
            own = own.at(own.dims[0], 0)
        variables[name] = own
    if (name := source.variable or "") in _WRF_RUNNING_TOTALS and name in variables:
        if (bucket := float(file.attrs.get("BUCKET_MM", 0))) > 0 and name in ("RAINC", "RAINNC"):
            variables[name] = _with_buckets(variables, name, bucket)
        if run is not None:
            spans = np.stack(np.broadcast_arrays(run, valid), -1)
            variables["Times_bnds"] = StoredVariable.of(xr.Variable((*clock.dims, "bnds"), spans))
    return variables


def _with_buckets(variables: dict[str, StoredVariable], name: str, bucket: float) -> StoredVariable:
    """WRF can keep a long total precise by counting whole buckets in another variable."""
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
    """The final and the early release lie along `expver`, and each fills the other's gaps."""
    if not any("expver" in own.dims for own in file.variables.values()):
        return None

    def merged(stored: StoredVariable) -> StoredVariable:
        parts = [stored.at("expver", n) for n in range(stored.sizes["expver"])]

        def read(key: Any) -> Array:
            values, *others = (without_default_fill(stored.coding(own.read(key))) for own in parts)
            for other in others:
                if (np.abs(values - other) > 0).any():
                    raise InputError(
                        "its entries along 'expver' give different values for one time and place. "
                        f"Choose one with {source.option('select')}, as in expver=1."
                    )
                values = np.where(np.isnan(values), other, values)
            return values

        return parts[0].decoded_by(read)

    return {
        name: merged(own) if "expver" in own.dims else own
        for name, own in file.variables.items()
        if own.dims != ("expver",)
    }


def _imerg(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Its calendar is called julian, but its dates are everyone's."""
    if "IMERG" not in str(file.attrs.get("FileHeader")):
        return None
    return {
        name: replace(own, attrs={k: v for k, v in own.attrs.items() if k != "calendar"})
        for name, own in file.variables.items()
    }


def _lagged(file: ArrayFile, source: Source) -> dict[str, StoredVariable] | None:
    """Members of several runs make one ensemble, of the latest run or the one that was named."""
    variables = dict(file.variables)
    members = [n for n, v in variables.items() if len(v.dims) < 2 and is_member(n, v.attrs)]
    dims = {d for v in variables.values() for d in v.dims if d == source.dim or is_member(d, {})}
    if not (dims := dims.union(*(variables[name].dims for name in members))) and not members:
        return None
    axes = {name: axis_for(name, own.attrs) for name, own in variables.items()}
    is_valid_shared = any(
        axis is VALID_TIME and not dims & set(variables[name].dims) for name, axis in axes.items()
    )
    for name, own in file.variables.items():
        if (
            is_valid_shared
            and axes[name] in (RUN, LEAD)
            and not own.is_text
            and (along := dims & set(own.dims))
        ):
            latest = np.nanmax if axes[name] is RUN else np.nanmin
            one = latest(own.values, tuple(map(own.dims.index, along)))
            variables[name] = StoredVariable.of(
                xr.Variable([d for d in own.dims if d not in along], one, own.plain_attrs)
            )
    runs = [n for n, axis in axes.items() if axis is RUN and n != source.run]
    if source.run in variables and runs and members and is_valid_shared and not source.lead:
        pair = [variables[name] for name in (source.run, runs[0])]
        if all(has_epoch(own) and not own.dims for own in pair):
            named, actual = (float(as_seconds(read_labels(own))) for own in pair)
            own = variables[members[0]]
            if not own.is_text:
                labels = own.values.astype(np.int64) + _LAG_STEP * round(abs(named - actual) / 60)
                variables[members[0]] = StoredVariable.of(
                    xr.Variable(own.dims, labels, own.plain_attrs)
                )
            return {n: v for n, v in variables.items() if axes[n] is not LEAD or v.dims == (n,)}
    return variables


def time_coordinate(dims: tuple[str, ...], seconds: Any, standard_name: str) -> StoredVariable:
    """A coordinate, from seconds since 1970."""
    return StoredVariable.of(
        xr.Variable(dims, seconds, {"units": EPOCH, "standard_name": standard_name})
    )


_RULES: tuple[Callable[[ArrayFile, Source], dict[str, StoredVariable] | None], ...] = (
    _wrf,
    _era5,
    _imerg,
    _lagged,
)
