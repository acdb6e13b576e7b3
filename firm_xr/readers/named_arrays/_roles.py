"""Recognise which of a file's named arrays is the data, and what each of its dims is for.

The rules are those of `conventions`, and look only at names, dims and attributes. So their answer
is kept, and serves every file of the same structure. `ArrayFileReader` uses it.
"""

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
    names_in_attribute,
    producer_of,
    split_epoch,
)
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable

# The attributes that can change what a variable means.
_MEANINGFUL = re.compile(
    r"units|standard_name|calendar|cf_role|flag_.*|spp__.*|.*_meaning|dtype|bounds|coordinates|"
    r"grid_mapping.*|ancillary_variables|featureType|GRIB_stepType|firm_xr_.*|"
    r"E-OBS_version|time_step|positive|axis"
)
_roles_by_structure: dict[tuple[Source, str], VariableRoles] = {}


@dataclass(frozen=True)
class VariableRoles:
    """The names of a file's data variable, and of the coordinates and dims that play each role."""

    # The file's names, dims, dtypes and relevant attributes as text, which is the cache key.
    structure: str
    producer: Producer
    variable: str
    # Why that variable was chosen, in words.
    why_variable: str
    timing: TimeCoordinates
    # The name of the coordinate or dim of its members, quantiles or thresholds, or None.
    entry: Any
    # The dims of run, lead and valid time. Each position on them is one field.
    record_dims: tuple[str, ...]
    entry_dim: str | None
    place_dims: tuple[str, ...]
    place_coords: tuple[str, ...]
    # The coordinates of height, depth or pressure. Those with one entry say what the data is.
    level_coords: tuple[str, ...]


def roles_of(file: ArrayFile, source: Source) -> VariableRoles:
    """The roles in a file. The rules run once for all files of one structure."""
    variables = [
        (name, variable.dims, variable.dtype.str, _meaningful_attrs(variable.attrs))
        for name, variable in file.variables.items()
    ]
    structure = repr((file.format, _meaningful_attrs(file.attrs), variables))
    if (roles := _roles_by_structure.get((source, structure))) is None:
        if len(_roles_by_structure) > 1000:
            _roles_by_structure.clear()
        roles = _roles_by_structure[source, structure] = _recognise(file, source, structure)
    return roles


def _meaningful_attrs(attrs: Any) -> list[tuple[str, str]]:
    """The attributes that the rules look at. An epoch may differ from file to file."""
    kept = ((key, str(value)) for key, value in attrs.items() if _MEANINGFUL.fullmatch(key))
    return [(key, "a date" if split_epoch(value) else value) for key, value in kept]


def _recognise(file: ArrayFile, source: Source, structure: str) -> VariableRoles:
    """Choose the variable, and then its times and its entries. Its other dims are places."""
    names = {name for key, stored in file.variables.items() for name in (key, *stored.dims)}
    all_attrs = [file.attrs, *(stored.attrs for stored in file.variables.values())]
    producer = producer_of(names, all_attrs)
    variable, why_variable = choose_variable(file.variables, source, producer)
    data = file.variables[variable]
    stated = _stated_coordinates(file, variable, source)
    coords = coordinates_of(
        variable, file.variables, [*stated, *names_in_attribute(file, "coordinates")]
    )
    for name, _ in source.select:
        if name not in names_in_attribute(data, "coordinates"):
            raise InputError(
                f"{source.option('select')} names {name!r}, which {variable!r} does not vary "
                f"along. Its dims are {list(data.dims)}."
            )
    empty_coords = {name: _without_values(stored) for name, stored in coords.items()}
    timing = TimeCoordinates.among(coords, source).completed(data.dims)
    timing = replace(timing, coords=empty_coords)
    empty_data = xr.DataArray(_without_values(data), empty_coords, name=variable)
    entry = entry_coordinate(empty_data, source)

    def dims_of(*names: Any) -> set[str]:
        dims: set[str] = set()
        for name in filter(None, names):
            dims.update(coords[name].dims if name in coords else [name])
        return dims

    time_dims = dims_of(timing.run, timing.lead, timing.valid)
    entry_dim = min(dims_of(entry), default=None)
    place_dims = tuple(dim for dim in data.dims if dim not in (*time_dims, entry_dim))
    place_coords = tuple(
        name
        for name, stored in coords.items()
        if set(stored.dims) <= set(place_dims)
        and (stored.dims or (not place_dims and _describes_station(name, stored, source)))
    )
    return VariableRoles(
        structure=structure,
        producer=producer,
        variable=variable,
        why_variable=why_variable,
        timing=timing,
        entry=entry,
        record_dims=tuple(dim for dim in data.dims if dim in time_dims),
        entry_dim=entry_dim,
        place_dims=place_dims,
        place_coords=place_coords,
        level_coords=tuple(
            name for name, c in coords.items() if name != entry and _is_vertical(name, c)
        ),
    )


def _stated_coordinates(file: ArrayFile, variable: str, source: Source) -> list[str]:
    """The coordinates that the user's options name, each of which the file must have."""
    stated = []
    for key in (*TIME_ROLES, "station", "dim"):
        if name := getattr(source, key):
            if name not in (*file.variables, *file.variables[variable].dims):
                raise InputError(
                    f"{source.option(key)} names {name!r}, which is not a coordinate of "
                    f"{variable!r}.{suggestion(name, [*file.variables, *file.attrs])}"
                )
            stated.append(name)
    return stated


def _without_values(stored: StoredVariable) -> xr.Variable:
    """A variable with only the dims and attributes, which is all that the rules look at."""
    return xr.Variable(stored.dims, np.zeros((1,) * len(stored.dims)), dict(stored.attrs))


def _is_vertical(name: str, stored: StoredVariable) -> bool:
    """Whether a coordinate is a vertical level. The height of the ground is not one."""
    attrs = stored.attrs
    names = f"{name} {attrs.get('standard_name', '')}".lower()
    is_marked = "positive" in attrs or str(attrs.get("axis")).upper() == "Z"
    is_named = re.search(r"height|lev|depth|pressure|isobaric", names)
    is_ground = re.search(r"\balt|surface_alt|elev", names)
    return stored.dims in ((), (name,)) and bool(is_marked or is_named) and not is_ground


def _describes_station(name: str, stored: StoredVariable, source: Source) -> bool:
    """Whether a scalar coordinate is the id or the position of a file's only station."""
    is_named = name in (*STATION_IDS, *STATION_DIMS, source.station) or "cf_role" in stored.attrs
    return is_named or axis_for(name, stored.attrs) in (LATITUDE, LONGITUDE)
