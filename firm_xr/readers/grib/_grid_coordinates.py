"""Where a message's values lie, and the order that they are stored in."""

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
_places: dict[bytes, Places] = {}


def places_of(grid: bytes, keys: EccodesHandle) -> Places:
    """Worked out once for each grid, whose bytes `grid` is. A few are kept, as they are large."""
    if (places := _places.get(grid)) is None:
        if len(_places) > 3:
            _places.clear()
        coords = xr.Dataset(coords=_coordinates(keys))
        sizes = coords.sizes or {"values": keys["numberOfDataPoints"]}
        places = _places[grid] = Places.of({str(d): n for d, n in sizes.items()}, coords, None)
    return places


def in_rows(keys: EccodesHandle) -> Array:
    """The values row by row, each running the way that the first does."""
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
    if not _has_rows(keys):
        return _points(keys)
    if (keys.get("scanningMode") or 0) & 0x0F and keys["edition"] == 2:
        raise InputError("its rows are staggered, which is not supported. Regrid it first.")
    if (grid := keys["gridType"]) in _REGULAR:
        pairs = zip(("latitude", "longitude"), _angles(keys), PLANES[0], strict=True)
        return {name: _along(name, labels, axis) for name, labels, axis in pairs}
    own = _projected(keys) if grid in _PROJECTED else _rotated(keys)
    north, east = Projection(xr.Dataset(coords=own)).on_globe()
    return own | {
        "latitude": _along(("y", "x"), north.values, LATITUDE),
        "longitude": _along(
            ("y", "x"), east.values % 360 if grid in _PROJECTED else east.values, LONGITUDE
        ),
    }


def _points(keys: EccodesHandle) -> dict[Any, Any]:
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
        "latitude": _along("values", north, LATITUDE),
        "longitude": _along("values", east, LONGITUDE),
    }


def _angles(keys: EccodesHandle) -> tuple[Array, Array]:
    """The latitudes of the rows and the longitudes of the columns, in the order of scanning."""
    (top, bottom), (left, right) = (
        [keys[f"{angle}Of{end}GridPointInDegrees"] for end in ("First", "Last")]
        for angle in ("latitude", "longitude")
    )
    rows, columns, (up, east) = keys["Nj"], keys["Ni"], _directions(keys)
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
    return 1 if keys["jScansPositively"] else -1, -1 if keys["iScansNegatively"] else 1


def _rotated(keys: EccodesHandle) -> dict[Any, Any]:
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -keys["latitudeOfSouthernPoleInDegrees"],
        "grid_north_pole_longitude": keys["longitudeOfSouthernPoleInDegrees"] % 360 - 180,
    }
    return _plane(_angles(keys), PLANES[2], "degrees", mapping)


def _projected(keys: EccodesHandle) -> dict[Any, Any]:
    """Stepped from the first point, since ecCodes' positions ignore some scanning modes."""
    pyproj, grid = require("pyproj", "geo", "A projected grid"), keys["gridType"]
    terms = dict(term.lstrip("+").split("=") for term in keys["projString"].split())
    first = [keys[f"{angle}OfFirstGridPointInDegrees"] for angle in ("longitude", "latitude")]
    up, east = _directions(keys)
    if grid == "polar_stereographic":  # GRIB1's 60° is in the hemisphere of the pole
        terms["lat_ts"] = copysign(float(terms["lat_ts"]), float(terms["lat_0"]))
    if grid == "mercator":  # so that the map's cut lies outside the grid
        span = east * (keys["longitudeOfLastGridPointInDegrees"] - first[0]) % 360
        terms["lon_0"] = first[0] + east * span / 2
    projection = pyproj.Proj(terms)
    (x, y), (dy, dx, metres) = projection(*first), _PROJECTED[grid]
    axes = (
        y + up * metres * abs(keys[dy]) * np.arange(keys["Nj"]),
        x + east * metres * abs(keys[dx]) * np.arange(keys["Ni"]),
    )
    return _plane(axes, PLANES[1], "m", projection.crs.to_cf())


def _plane(labels: Any, axes: Any, units: str, mapping: dict[str, Any]) -> dict[Any, Any]:
    triples = zip("yx", labels, axes, strict=True)
    coords = {dim: _along(dim, own, axis, units) for dim, own, axis in triples}
    return coords | {"crs": xr.Variable((), 0, mapping)}


def _along(dims: Any, labels: Array, axis: Axis, units: str = "") -> xr.Variable:
    attrs = {"standard_name": axis.standard_name, "units": units or axis.units[0]}
    return xr.Variable(dims, labels, attrs)
