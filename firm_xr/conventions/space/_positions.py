"""Find where on the globe an array's points are.

Positions come from latitude and longitude, or from projected or rotated coordinates through their
grid mapping. Sampling, regridding, area weights and regions all start from them.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, warn
from firm_xr.conventions._labels import read_labels
from firm_xr.conventions.encoding._units import conversion, try_conversion, units_of
from firm_xr.conventions.producers._axes import PLANES, Axis, axis_for
from firm_xr.conventions.producers._layouts import with_usual_coordinates
from firm_xr.kernels import Array, without_default_fill

Located = xr.DataArray | xr.Dataset
# A northward and an eastward coordinate.
Plane = tuple[xr.DataArray, xr.DataArray]
EARTH_KM = 6371.0  # the mean radius
_FARTHEST_ORIGIN = 1e8  # metres
_HEIGHT_NAME = re.compile(
    r"(?i)((station|surface|site|ground|terrain)_?)?(alt|altitude|elev|elevation|height)|"
    r"orog(raphy)?|hsurf|height_above_mean_sea_level"
)


def coordinate_on(located: Located, axis: Axis) -> xr.DataArray | None:
    """The coordinate that has this meaning, in memory, or None.

    A Dataset may keep its positions among its data variables.
    """
    if not isinstance(located, xr.DataArray | xr.Dataset):
        raise InputError(f"An xarray DataArray or Dataset is needed, not {type(located).__name__}.")
    variables = located.variables if isinstance(located, xr.Dataset) else located.coords.variables
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in variables.values()}
    names = [
        name
        for name, v in variables.items()
        if v.ndim and name not in bounds and axis_for(name, v.attrs) is axis
    ]
    if not names:
        return None
    if (restated := with_usual_coordinates(located)) is not located:
        return coordinate_on(restated, axis)
    name = min(names, key=lambda name: name not in located.dims)
    if variables[name].chunks:
        return located[name].copy(data=read_labels(variables[name]))
    return located[name]


def planes(located: Located) -> list[Plane | None]:
    """The geographic, projected and rotated (north, east) coordinates; None for any lacking."""
    pairs = [[coordinate_on(located, axis) for axis in plane] for plane in PLANES]
    return [None if north is None or east is None else (north, east) for north, east in pairs]


class Projection:
    """A projected or rotated grid's axes, and the conversion between them and the globe."""

    def __init__(self, located: Located) -> None:
        variables = located.variables if isinstance(located, xr.Dataset) else located.coords
        mapping = next(
            (v.attrs for v in variables.values() if "grid_mapping_name" in v.attrs), None
        )
        plane = next(filter(None, planes(located)[1:]), None)
        if mapping is None or plane is None:
            raise InputError(
                f"The array over {tuple(located.dims)} has neither latitude and longitude, nor "
                "projection coordinates with a grid mapping. Open it with decode_coords='all', "
                "or add them."
            )
        self.north, self.east = plane
        pyproj = require("pyproj", "geo", "A projected grid")
        try:
            crs = pyproj.CRS.from_cf(_with_origin_in_metres(mapping, plane))
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise InputError(f"The grid mapping cannot be read ({error}).") from None
        self.is_rotated = crs.is_geographic
        globe = crs.source_crs if self.is_rotated and crs.source_crs else crs.geodetic_crs
        self._transformer = pyproj.Transformer.from_crs(globe, crs, always_xy=True)
        units = None if self.is_rotated else crs.axis_info[0].unit_name
        self._factors = [
            conversion(units, units_of(c), str(c.name), "its projection").factor for c in plane
        ]

    def forward(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """The (north, east) of some positions, in the grid's coordinates and units."""
        x, y = self._transformer.transform(longitude, latitude)
        return y * self._factors[0], x * self._factors[1]

    def latitude_longitude(self) -> Plane:
        """The 2-D latitude and longitude of the grid's points."""
        north, east = xr.broadcast(self.north, self.east)
        y, x = north.values / self._factors[0], east.values / self._factors[1]
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        return north.copy(data=latitude), north.copy(data=longitude)


def _with_origin_in_metres(mapping: Mapping[Any, Any], plane: Plane) -> dict[Any, Any]:
    """CF gives the false origin in the coordinates' units, and pyproj takes it for metres."""
    mapping = dict(mapping)
    if mapping.keys() & {"crs_wkt", "spatial_ref"}:
        return mapping
    for key, axis in zip(("false_northing", "false_easting"), plane, strict=True):
        if mapping.get(key) and (to_metres := try_conversion(units_of(axis) or "m", "m")):
            metres = to_metres(float(mapping[key]))
            if abs(metres) < _FARTHEST_ORIGIN:
                mapping[key] = metres
            else:
                warn(
                    f"The grid's {key} is too large to be in {units_of(axis)}, so it is taken as "
                    "metres."
                )
    return mapping


def latitude_longitude(located: Located) -> Plane:
    """Latitude and longitude, from the coordinates or through the grid mapping."""
    return planes(located)[0] or Projection(located).latitude_longitude()


def height_names(variables: Mapping[Any, Any]) -> list[Hashable]:
    """The variables that give places' heights above sea level, by their standard name or name."""
    return [
        name
        for name, variable in variables.items()
        if variable.ndim
        and variable.dims != (name,)
        and variable.dtype.kind in "iuf"
        and _HEIGHT_NAME.fullmatch(meaning := str(variable.attrs.get("standard_name", name)))
        # CF's `height` is above the ground, as a gauge's or a mast's is.
        and meaning.lower() != "height"
    ]


def heights_of(places: xr.DataArray) -> Array | None:
    """Each place's height in metres, in flat order, or None. With no units, they are metres."""
    for name in height_names(places.coords.variables):
        height = places.coords.variables[name]
        to_metres = conversion(units_of(height) or "m", "m", str(name), "a height")
        values = height.set_dims(places.sizes).transpose(*places.dims).values.ravel()
        return without_default_fill(values.astype(float)) * to_metres.factor
    return None


def unit_vectors(latitude: Any, longitude: Any) -> Array:
    """Positions as unit vectors, with (x, y, z) on a new last axis."""
    north, east = (np.radians(np.asarray(angle, np.float64)) for angle in (latitude, longitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def grid_dims(array: xr.DataArray, remedy: str = "") -> list[Hashable]:
    """The two horizontal dims, in the array's order. `remedy` ends the error if there are none."""
    candidates: list[set[Any]] = [
        {*north.dims, *east.dims} for north, east in filter(None, planes(array))
    ]
    candidates.append({"y", "x"} & set(array.dims))
    dims = next((candidate for candidate in candidates if len(candidate) == 2), None)
    if dims is None:
        raise InputError(f"No two of {array.dims} are known to be a grid.{remedy}")
    return [dim for dim in array.dims if dim in dims]
