"""Recognise what a coordinate means from its standard name, its units or its name.

The tables list what producers call latitude, longitude, the run, the lead, the valid time and
station ids. Whatever looks for such a coordinate, in a file or an array, goes through them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

# By name, anything with dims, shape, dtype, attrs and values: xarray's variables, or a file's.
Variables = Mapping[Any, Any]


class Axis(NamedTuple):
    """A meaning that a coordinate can have, with the names and units that mark it."""

    standard_name: str
    names: tuple[str, ...]
    units: tuple[str, ...] = ()


LATITUDE = Axis("latitude", ("lat", "latitude"), ("degrees_north", "degree_north", "degrees_N"))
LONGITUDE = Axis("longitude", ("lon", "longitude"), ("degrees_east", "degree_east", "degrees_E"))
VALID_TIME = Axis("time", ("valid_time", "verifying_time", "time"))
RUN = Axis(
    "forecast_reference_time",
    (
        "forecast_reference_time",
        "init_time",
        "init",
        "blend_time",
        "reference_time",
        "reftime",
        "run_time",
        "run",
        "issue_time",
        "base_time",
    ),
)
LEAD = Axis(
    "forecast_period",
    (
        "forecast_period",
        "lead_time",
        "lead",
        "step",
        "prediction_timedelta",
        "leadtime",
        "lead_day",
        "lead_days",
        "lead_hour",
        "lead_hours",
    ),
)
# The pairs of axes of a map, northward first: geographic, projected and rotated.
PLANES = (
    (LATITUDE, LONGITUDE),
    (
        Axis("projection_y_coordinate", ("projection_y_coordinate",)),
        Axis("projection_x_coordinate", ("projection_x_coordinate",)),
    ),
    (Axis("grid_latitude", ("grid_latitude",)), Axis("grid_longitude", ("grid_longitude",))),
)
_AXES = (*PLANES[0], VALID_TIME, RUN, LEAD, *PLANES[1], *PLANES[2])
_BY_STANDARD_NAME = {axis.standard_name: axis for axis in _AXES}
_BY_UNITS = {units: axis for axis in _AXES for units in axis.units}
_BY_NAME = {name: axis for axis in _AXES for name in axis.names}

# Beside a lead of one of these names (cfgrib, WeatherBench2, verif), a bare `time` is the run.
LEADS_AFTER_A_RUN_CALLED_TIME = ("step", "prediction_timedelta", "leadtime")


# Coordinates that say which station each position is, best first. All but the last are registers:
# ids that are meant to be unique.
STATION_IDS = ("met_office_site_id", "wmo_id", "station_id", "station_name")
# Dims whose labels are only row numbers, and do not identify stations.
POSITION_DIMS = ("spot_index",)
STATION_DIMS = ("station", "location", "site")


def axis_of(array: xr.DataArray, name: Hashable) -> Axis | None:
    """The meaning of an array's coordinate or bare dim, or None if it has no known one."""
    return axis_for(name, array.coords.variables[name].attrs if name in array.coords else {})


def axis_for(name: Hashable, attrs: Mapping[Any, Any]) -> Axis | None:
    """The meaning of a variable by its standard name, or else by its units or its name."""
    return (
        _BY_STANDARD_NAME.get(str(attrs.get("standard_name")))
        or _BY_UNITS.get(str(attrs.get("units")))
        or _BY_NAME.get(str(name).lower())
    )


def coordinates_on(coords: Variables, axis: Axis) -> list[Hashable]:
    """The names of the coordinates with this meaning: dims first, and then in the table's order."""

    def rank(name: Hashable) -> tuple[bool, int]:
        is_dim = coords[name].dims == (name,)
        return not is_dim, axis.names.index(name) if name in axis.names else len(axis.names)

    return sorted((name for name, c in coords.items() if axis_for(name, c.attrs) is axis), key=rank)


def array_without_data(sizes: Mapping[Any, int], coords: xr.Dataset) -> xr.DataArray:
    """An array without data, with those of the coordinates that lie along its dims."""
    beyond = [name for name, c in coords.variables.items() if not set(c.dims) <= sizes.keys()]
    nothing = np.broadcast_to(np.False_, tuple(sizes.values()))
    return xr.DataArray(nothing, coords.drop_vars(beyond).coords, tuple(sizes))


def bounds_name(name: Hashable, coordinate: Any) -> str:
    """The name that a coordinate's bounds would have.

    xarray moves the attribute to the encoding when it takes bounds for coordinates.
    """
    stated = coordinate.attrs.get("bounds") or getattr(coordinate, "encoding", {}).get("bounds")
    return stated or f"{name}_bnds"
