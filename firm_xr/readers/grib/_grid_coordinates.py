"""Work out where a GRIB message's values lie, and put them in the order of those places.

Regular, rotated and projected grids get rows and columns with CF's coordinates, as a NetCDF file
would have. Any other grid is a list of points.
"""

from __future__ import annotations

from math import copysign
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require
from firm_xr.conventions import LATITUDE, LONGITUDE, PLANES, Axis, Places, Projection
from firm_xr.kernels import Array
from firm_xr.readers.grib._eccodes import EccodesHandle

_REGULAR = ("regular_ll", "regular_gg")
# The keys for a projected grid's steps along y and x, and the metres in their unit.
_PROJECTED = {
    "lambert": ("DyInMetres", "DxInMetres", 1),
    "polar_stereographic": ("DyInMetres", "DxInMetres", 1),
    "mercator": ("DjInMetres", "DiInMetres", 1),
    "lambert_azimuthal_equal_area": ("Dy", "Dx", 1e-3),
}
_places_by_grid: dict[bytes, Places] = {}


def places_of(grid: bytes, keys: EccodesHandle) -> Places:
    """The places of the grid whose section is `grid`. A few are kept, but not many, being large."""
    if (places := _places_by_grid.get(grid)) is None:
        if len(_places_by_grid) > 3:
            _places_by_grid.clear()
        coords = xr.Dataset(coords=_coordinates(keys))
        sizes = coords.sizes or {"values": keys["numberOfDataPoints"]}
        places = _places_by_grid[grid] = Places.of(
            {str(d): n for d, n in sizes.items()}, coords, None
        )
    return places


def values_by_row(keys: EccodesHandle) -> Array:
    """A message's values row by row, with each row running the way that the first does."""
    values = keys.values()
    if not _has_rows(keys):
        return values
    by_column = keys.get("jPointsAreConsecutive")
    lines = values.reshape(keys["Ni" if by_column else "Nj"], -1)
    if keys.get("alternativeRowScanning"):
        lines[1::2] = lines[1::2, ::-1].copy()
    return (lines.T if by_column else lines).ravel()


def _has_rows(keys: EccodesHandle) -> bool:
    grid = keys.get("gridType", str)
    is_rotated = grid == "rotated_ll" and not keys.get("angleOfRotation", float)
    return is_rotated or grid in (*_REGULAR, *_PROJECTED)


def _coordinates(keys: EccodesHandle) -> dict[Any, Any]:
    """The coordinates of a message's grid, always with latitude and longitude if it has them."""
    if not _has_rows(keys):
        return _point_coordinates(keys)
    if (keys.get("scanningMode") or 0) & 0x0F and keys["edition"] == 2:
        raise InputError("its rows are staggered, which is not supported. Regrid it first.")
    if (grid := keys["gridType"]) in _REGULAR:
        pairs = zip(("latitude", "longitude"), _angles(keys), PLANES[0], strict=True)
        return {name: _coordinate(name, labels, axis) for name, labels, axis in pairs}
    plane = _projected_coordinates(keys) if grid in _PROJECTED else _rotated_coordinates(keys)
    north, east = Projection(xr.Dataset(coords=plane)).latitude_longitude()
    longitudes = east.values % 360 if grid in _PROJECTED else east.values
    return plane | {
        "latitude": _coordinate(("y", "x"), north.values, LATITUDE),
        "longitude": _coordinate(("y", "x"), longitudes, LONGITUDE),
    }


def _point_coordinates(keys: EccodesHandle) -> dict[Any, Any]:
    """The latitude and longitude of each point of a grid that has no rows and columns."""
    if (grid := keys.get("gridType", str)) == "unstructured_grid":
        return {}  # its positions are in a file of their own
    if (
        not keys.get("numberOfDataPoints")
        or str(grid).endswith("sh")
        or keys.get("alternativeRowScanning")
    ):
        raise InputError(f"its gridType is {grid!r}, which is not supported. Regrid it first.")
    try:
        north, east = keys.array("latitudes"), keys.array("longitudes")
    except Exception:  # ecCodes has an error of its own for each reason
        raise InputError(
            f"ecCodes has no positions for its gridType {grid!r}. Regrid it first."
        ) from None
    return {
        "latitude": _coordinate("values", north, LATITUDE),
        "longitude": _coordinate("values", east, LONGITUDE),
    }


def _angles(keys: EccodesHandle) -> tuple[Array, Array]:
    """The latitudes of the rows and the longitudes of the columns, in the order of scanning."""
    top = keys["latitudeOfFirstGridPointInDegrees"]
    bottom = keys["latitudeOfLastGridPointInDegrees"]
    left = keys["longitudeOfFirstGridPointInDegrees"]
    right = keys["longitudeOfLastGridPointInDegrees"]
    rows, columns = keys["Nj"], keys["Ni"]
    up, east = _directions(keys)
    if keys.get("alternativeRowScanning"):  # the last point may be back on the side of the first
        if left == right:
            right = left + east * (columns - 1) * keys["iDirectionIncrementInDegrees"]
        if top == bottom:
            bottom = top + up * (rows - 1) * keys["jDirectionIncrementInDegrees"]
    if (bottom - top) * up < 0:
        raise InputError(
            f"its rows run from latitude {top:g} to {bottom:g}, but jScansPositively says the "
            "opposite. Correct whichever is wrong, as with grib_set."
        )
    if columns > 1 and (right - left) * east <= 0:
        left, right = (left - 360, right) if east > 0 else (left, right - 360)
    north = np.linspace(top, bottom, rows)
    if keys["gridType"] == "regular_gg":
        north = np.sort(keys.array("distinctLatitudes"))[::up]
    return north.round(9), np.linspace(left, right, columns).round(9)


def _directions(keys: EccodesHandle) -> tuple[int, int]:
    """1 if the scan goes north and -1 if south, and likewise for east and west."""
    up = 1 if keys["jScansPositively"] else -1
    east = -1 if keys["iScansNegatively"] else 1
    return up, east


def _rotated_coordinates(keys: EccodesHandle) -> dict[Any, Any]:
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -keys["latitudeOfSouthernPoleInDegrees"],
        "grid_north_pole_longitude": keys["longitudeOfSouthernPoleInDegrees"] % 360 - 180,
    }
    return _plane_coordinates(_angles(keys), PLANES[2], "degrees", mapping)


def _projected_coordinates(keys: EccodesHandle) -> dict[Any, Any]:
    """A projected grid's y, x and grid mapping.

    They are stepped from the first point, since ecCodes' positions ignore some scanning modes.
    """
    pyproj = require("pyproj", "geo", "A projected grid")
    grid = keys["gridType"]
    terms = dict(term.lstrip("+").split("=") for term in keys["projString"].split())
    first = [keys[f"{angle}OfFirstGridPointInDegrees"] for angle in ("longitude", "latitude")]
    up, east = _directions(keys)
    if grid == "polar_stereographic":  # GRIB1's 60° is in the hemisphere of the pole
        terms["lat_ts"] = copysign(float(terms["lat_ts"]), float(terms["lat_0"]))
    if grid == "mercator":  # centre it, so that longitudes do not wrap within the grid
        span = east * (keys["longitudeOfLastGridPointInDegrees"] - first[0]) % 360
        terms["lon_0"] = first[0] + east * span / 2
    projection = pyproj.Proj(terms)
    x, y = projection(*first)
    dy_key, dx_key, metres = _PROJECTED[grid]
    axes = (
        y + up * metres * abs(keys[dy_key]) * np.arange(keys["Nj"]),
        x + east * metres * abs(keys[dx_key]) * np.arange(keys["Ni"]),
    )
    return _plane_coordinates(axes, PLANES[1], "m", projection.crs.to_cf())


def _plane_coordinates(
    labels: Any, axes: Any, units: str, mapping: dict[str, Any]
) -> dict[Any, Any]:
    triples = zip("yx", labels, axes, strict=True)
    coords = {dim: _coordinate(dim, values, axis, units) for dim, values, axis in triples}
    return coords | {"crs": xr.Variable((), 0, mapping)}


def _coordinate(dims: Any, labels: Array, axis: Axis, units: str = "") -> xr.Variable:
    attrs = {"standard_name": axis.standard_name, "units": units or axis.units[0]}
    return xr.Variable(dims, labels, attrs)
