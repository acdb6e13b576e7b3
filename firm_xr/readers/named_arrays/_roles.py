"""Recognise which of a file's named arrays is the data, and what each of its dims is for."""

from __future__ import annotations

import re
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
    TimeCoordinates,
    axis_for,
    choose_variable,
    coordinates_of,
    entry_coordinate,
    pointed_to,
    producer_of,
    split_epoch,
)
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable

# The attributes that can change what a variable means.
_MEANINGFUL = re.compile(
    r"units|standard_name|calendar|cf_role|flag_.*|spp__.*|.*_meaning|dtype|bounds|coordinates|"
    r"grid_mapping.*|ancillary_variables|featureType|GRIB_stepType|firm_xr_.*|"
    r"E-OBS_version|time_step"
)
_layouts: dict[tuple[Source, str], VariableRoles] = {}


@dataclass(frozen=True)
class VariableRoles:
    """Names in a file. `entry` is the coordinate or dim of its members, levels or thresholds."""

    structure: str
    producer: Producer
    variable: str
    why_variable: str
    timing: TimeCoordinates
    entry: Any
    record_dims: tuple[str, ...]
    entry_dim: str | None
    place_dims: tuple[str, ...]
    place_coords: tuple[str, ...]


def layout_of(file: ArrayFile, source: Source) -> VariableRoles:
    """Files of one structure have one layout, so the rules run once for all of them."""

    def described(attrs: Any) -> list[tuple[str, str]]:
        kept = ((key, str(value)) for key, value in attrs.items() if _MEANINGFUL.fullmatch(key))
        return [(key, "a date" if split_epoch(value) else value) for key, value in kept]

    variables = [(n, v.dims, v.dtype.str, described(v.attrs)) for n, v in file.variables.items()]
    structure = repr((file.format, described(file.attrs), variables))
    if (layout := _layouts.get((source, structure))) is None:
        if len(_layouts) > 1000:
            _layouts.clear()
        layout = _layouts[source, structure] = _recognise(file, source, structure)
    return layout


def _recognise(file: ArrayFile, source: Source, structure: str) -> VariableRoles:
    names = {name for key, own in file.variables.items() for name in (key, *own.dims)}
    producer = producer_of(names, [file.attrs, *(own.attrs for own in file.variables.values())])
    variable, why = choose_variable(file.variables, source, producer)
    data = file.variables[variable]
    stated = {
        key: name for key in (*TIME_ROLES, "station", "dim") if (name := getattr(source, key))
    }
    for key, name in stated.items():
        if name not in (*file.variables, *data.dims):
            raise InputError(
                f"{source.option(key)} names {name!r}, which is not a coordinate of {variable!r}."
                + suggestion(name, file.variables)
            )
    coords = coordinates_of(
        variable, file.variables, [*stated.values(), *pointed_to(file, "coordinates")]
    )
    for name, _ in source.select:
        if name not in pointed_to(data, "coordinates"):
            raise InputError(
                f"{source.option('select')} names {name!r}, which {variable!r} does not vary "
                f"along. Its dims are {list(data.dims)}."
            )
    hollow = {name: _hollow(own) for name, own in coords.items()}
    timing = replace(TimeCoordinates.among(coords, source).completed(data.dims), coords=hollow)
    entry = entry_coordinate(xr.DataArray(_hollow(data), hollow, name=variable), source)

    def dims_of(*names: Any) -> set[str]:
        return {d for n in filter(None, names) for d in (coords[n].dims if n in coords else [n])}

    timed, entry_dim = (
        dims_of(timing.run, timing.lead, timing.valid),
        min(dims_of(entry), default=None),
    )
    place_dims = tuple(dim for dim in data.dims if dim not in (*timed, entry_dim))
    place_coords = tuple(
        name
        for name, own in coords.items()
        if set(own.dims) <= set(place_dims)
        and (own.dims or (not place_dims and _describes_station(name, own, source)))
    )
    record_dims = tuple(dim for dim in data.dims if dim in timed)
    return VariableRoles(
        structure,
        producer,
        variable,
        why,
        timing,
        entry,
        record_dims,
        entry_dim,
        place_dims,
        place_coords,
    )


def _hollow(stored: StoredVariable) -> xr.Variable:
    """The dims and attributes, which is all that the rules look at."""
    return xr.Variable(stored.dims, np.zeros((1,) * len(stored.dims)), dict(stored.attrs))


def _describes_station(name: str, stored: StoredVariable, source: Source) -> bool:
    is_named = name in (*STATION_IDS, *STATION_DIMS, source.station) or "cf_role" in stored.attrs
    return is_named or axis_for(name, stored.attrs) in (LATITUDE, LONGITUDE)
