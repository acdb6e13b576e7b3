"""Recognise which of a file's variables is the data, and what its coordinates mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    LATITUDE,
    LONGITUDE,
    STATION_DIMS,
    STATION_IDS,
    TIME_ROLES,
    Producer,
    Timing,
    axis_for,
    choose_variable,
    coordinates_of,
    data_variables,
    entry_coordinate,
    pointed_to,
    producer_of,
)
from firm_xr.readers._file import File, Stored
from firm_xr.readers._source import Source


@dataclass(frozen=True)
class Layout:
    """Names in one file. `core` is the coordinate or dim that a kind of forecast uses up."""

    producer: Producer
    variable: str
    candidates: tuple[str, ...]
    timing: Timing
    core: str | None
    record_dims: tuple[str, ...]
    core_dim: str | None
    place_dims: tuple[str, ...]
    place_coords: tuple[str, ...]
    why_variable: str


def recognise_layout(file: File, source: Source) -> Layout:
    producer = producer_of(
        {name for key, v in file.variables.items() for name in (key, *v.dims)},
        [file.attrs, *(v.attrs for v in file.variables.values())],
    )
    variable, why = choose_variable(file.variables, source, producer)
    data, said = file.variables[variable], _said(file, source)
    stated = {key: name for key in (*TIME_ROLES, "station", "dim") if (name := getattr(said, key))}
    for key, name in stated.items():
        if name not in (*file.variables, *data.dims):
            raise InputError(
                f"{source.option(key)} names {name!r}, which is not a coordinate of {variable!r}."
                + suggestion(name, file.variables)
            )
    listed = [*stated.values(), *pointed_to(file, "coordinates")]
    coords = coordinates_of(variable, file.variables, listed)
    timing = Timing.among(coords, said).completed(data.dims)
    dims_of = {name: stored.dims for name, stored in coords.items()}
    names = filter(None, (timing.run, timing.lead, timing.valid))
    timed = {dim for name in names for dim in dims_of.get(name, (name,))}
    core: Any = entry_coordinate(_skeleton(data, coords, variable), said)
    core_dim = None if core is None else next(iter(dims_of.get(core, (core,))), None)
    place_dims = tuple(dim for dim in data.dims if dim not in (*timed, core_dim))
    place_coords = tuple(
        name
        for name, stored in coords.items()
        if set(stored.dims) <= set(place_dims)
        and (stored.dims or (not place_dims and _describes_station(name, stored, source)))
    )
    return Layout(
        producer,
        variable,
        tuple(data_variables(file.variables)),
        replace(timing, coords={n: _hollow(c) for n, c in coords.items()}),
        core,
        tuple(dim for dim in data.dims if dim in timed),
        core_dim,
        place_dims,
        place_coords,
        why,
    )


def _skeleton(data: Stored, coords: Mapping[str, Stored], name: str = "") -> xr.DataArray:
    """The names, dims and attributes, which is all that the rules look at."""
    return xr.DataArray(_hollow(data), {n: _hollow(c) for n, c in coords.items()}, name=name)


def _hollow(stored: Stored) -> xr.Variable:
    return xr.Variable(stored.dims, np.zeros((1,) * len(stored.dims)), dict(stored.attrs))


def _said(file: File, source: Source) -> Source:
    return (
        replace(source, utc_offset=0, run=None, lead=None, valid=None, station=None)
        if file.format == "CSV"
        else source
    )


def _describes_station(name: str, stored: Stored, source: Source) -> bool:
    located = axis_for(name, stored.attrs) in (LATITUDE, LONGITUDE)
    named = name in (*STATION_IDS, *STATION_DIMS, source.station)
    return located or named or "cf_role" in stored.attrs
