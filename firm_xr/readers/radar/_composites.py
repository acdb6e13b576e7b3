"""Present a radar composite's images as named arrays, whichever format they came in.

`_odim` and `_knmi` give the images, with attributes in ODIM's terms. This picks those of one
quantity, places them on their map and in time, and hands them to `ArrayFileReader`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, warn
from firm_xr.conventions import (
    LONGITUDE,
    PLANES,
    RADAR_MARK,
    STATED_ZONE,
    StoragePrecision,
    read_moment,
)
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._dialects import time_coordinate

# Each quantity's units, and the value of a point where the radar saw nothing.
_QUANTITIES = {
    "ACRR": ("mm", 0.0),
    "RATE": ("mm h-1", 0.0),
    "DBZH": ("dBZ", -32.0),
    "DBZV": ("dBZ", -32.0),
    "DBZ": ("dBZ", -32.0),
    "TH": ("dBZ", -32.0),
    "TV": ("dBZ", -32.0),
    "HGHT": ("km", 0.0),
    "VIL": ("kg m-2", 0.0),
    "POH": (None, 0.0),
    "POSH": (None, 0.0),
    "PROB": (None, 0.0),
}
# The attributes that say what an image shows, and all that `select` may name.
_PRODUCT_KEYS = ("quantity", "product", "prodname", "prodpar")
_KEYS = ("dataset", "data", *_PRODUCT_KEYS)
_CORNERS = ("LL", "UL", "UR", "LR")


@dataclass(frozen=True)
class RadarImage:
    """One map of one quantity: an unread h5py array, with its attributes in ODIM's terms."""

    array: Any
    attrs: dict[str, Any]

    def time(self, prefix: str = "") -> float:
        """The nominal time in seconds since 1970, or with a prefix the "start" or the "end"."""
        prefix = prefix if f"{prefix}date" in self.attrs else ""
        date, time = (str(self.attrs[prefix + key]) for key in ("date", "time"))
        return read_moment(f"{date}T{time}", "standard")

    @property
    def version(self) -> tuple[int, int]:
        """The version of ODIM, from text such as "ODIM_H5/V2_4" or "H5rad 2.4", or else (0, 0)."""
        stated = f"{self.attrs.get('Conventions')} {self.attrs.get('version')}"
        match = re.search(r"(\d)[._](\d+)", stated)
        return (int(match[1]), int(match[2])) if match else (0, 0)

    def matches(self, key: str, wanted: str) -> bool:
        """Whether an attribute has the value that the user wrote, as in 2 or dataset2."""
        value = self.attrs.get(key)
        spellings = (f"{value:g}" if isinstance(value, float) else value, value, f"{key}{value}")
        return wanted.lower() in (str(spelling).lower() for spelling in spellings)

    def values(self) -> Array:
        """The unpacked values: dry where the radar saw nothing, and NaN where it did not look."""
        raw, attrs = self.array[...], self.attrs
        values = raw * np.float64(attrs.get("gain", 1)) + attrs.get("offset", 0)
        dry = _QUANTITIES.get(attrs["quantity"], (None, np.nan))[1]
        for key, meaning in (("undetect", dry), ("nodata", np.nan)):
            for code in np.ravel(attrs.get(key, [])):
                values[raw == (code.astype(raw.dtype) if raw.dtype.kind == "f" else code)] = meaning
        return values.astype(np.float32)

    @property
    def storage(self) -> StoragePrecision:
        # Producers work in single precision, so a gain of 0.001 is stored as 0.00099999993.
        gain = np.float32(self.attrs.get("gain", 1))
        offset = np.float32(self.attrs.get("offset", 0))
        packing = {"dtype": self.array.dtype, "scale_factor": gain, "add_offset": offset}
        return StoragePrecision.of_encoding(np.dtype(np.float32), packing)


def composite_reader(format_name: str, images: list[RadarImage], source: Source) -> ArrayFileReader:
    """A reader of the images that the source means."""
    file = _as_named_arrays(format_name, _choose_images(images, source), source)
    # The choice is made, and the quantity may be spelt otherwise than the user had it.
    variable = source.variable and next(iter(file.variables))
    return ArrayFileReader(file, replace(source, select=(), variable=variable))


def _choose_images(images: list[RadarImage], source: Source) -> list[RadarImage]:
    """The images that `variable` and `select` mean, which must be one product at distinct times."""
    conditions = list(source.select)
    if source.variable:
        conditions.append(("quantity", source.variable))
    if unknown := [key for key, _ in conditions if key not in _KEYS]:
        raise InputError(f"{source.option('select')} names {unknown[0]!r}, but ODIM has {_KEYS}.")
    found = [image for image in images if all(image.matches(*pair) for pair in conditions)]
    found = [image for image in found if image.attrs["quantity"] != "QIND"] or found
    products = {tuple(str(image.attrs.get(key)) for key in _PRODUCT_KEYS) for image in found}
    if len(products) == 1 and len({image.time("end") for image in found}) == len(found):
        return found
    listed = "; ".join(
        " ".join(f"{key}={image.attrs[key]}" for key in _KEYS if key in image.attrs)
        for image in found or images
    )
    quantities = [image.attrs["quantity"] for image in found or images]
    select_advice = source.advise("select")
    if found and len(set(quantities)) == 1:
        raise InputError(
            f"it has several fields ({listed}). Choose one by a key with {select_advice}.",
            advice=[select_advice],
        )
    others = (str(quantity) for quantity in quantities if quantity != source.variable)
    variable_advice = source.advise("variable", next(others, None))
    raise InputError(
        f"{'it has several fields' if found else 'none of its fields is the one asked for'} "
        f"({listed}). Name the quantity with {variable_advice}, or another key with "
        f"{select_advice}.",
        advice=[variable_advice, select_advice],
    )


def _as_named_arrays(format_name: str, images: list[RadarImage], source: Source) -> ArrayFile:
    """The images as one variable over time, which comes first, with its coordinates."""
    first = images[0]
    geometries = {_geometry(image) for image in images}
    if len(geometries) > 1:
        advice = source.advise("select")
        raise InputError(
            f"its datasets have different grids. Name one with {advice}.", advice=[advice]
        )
    grid, doubt = _grid(*geometries.pop())
    if doubt:
        warn(doubt)
    quantity = first.attrs["quantity"]
    units, _ = _QUANTITIES.get(quantity, (None, None))
    if quantity == "HGHT" and first.version >= (2, 4):  # which moved to SI units
        units = "m"
    data = StoredVariable(
        ("time", *list(grid)[:2]),
        (len(images), *first.array.shape),
        np.dtype(np.float32),
        {"grid_mapping": "crs"} | ({"units": units} if units else {}),
        lambda key: np.stack([image.values() for image in images[key[0]]])[:, *key[1:]],
        known_storage=StoragePrecision.coarsest(image.storage for image in images),
    )
    variables = {quantity: data, **grid, **_time_coordinates(images, source)}
    if "nodata" in first.attrs and first.attrs["nodata"] == first.attrs.get("undetect"):
        warn(f"In {source.title}, nodata is also undetect, so dry points are missing too.")
    return ArrayFile(format_name, variables, {RADAR_MARK: 1, STATED_ZONE: "UTC"})


def _time_coordinates(images: list[RadarImage], source: Source) -> dict[str, StoredVariable]:
    """The valid times, with the bounds of totals and the run of a nowcast."""
    first = images[0]
    is_total = first.attrs["quantity"] == "ACRR"
    is_nowcast = str(first.attrs.get("simulated")) == "True"
    # The start and end of anything but a total are only those of the scans that made it.
    is_nominal = not is_total and len(images) == 1 and not is_nowcast
    spans = np.array(
        [[image.time("start"), image.time("" if is_nominal else "end")] for image in images]
    )
    valid = spans[:, 1]
    coords = {"time": time_coordinate(("time",), valid, "time")}
    if is_total and "startdate" in first.attrs:
        coords["time_bnds"] = StoredVariable.of(xr.Variable(("time", "bnds"), spans))
    if source.role == "forecast" and "simulated" in first.attrs and (valid >= first.time()).all():
        coords["run"] = time_coordinate((), first.time(), "forecast_reference_time")
    elif is_nowcast:
        warn(f"Some files of {source.title} are marked as simulated, as nowcasts are.")
    return coords


def _geometry(image: RadarImage) -> tuple[Any, ...]:
    """All that places an image on a map, as the arguments of `_grid`."""
    attrs = image.attrs
    names = [name for name in _CORNERS if f"{name}_lon" in attrs]
    corners = tuple((name, attrs[f"{name}_lon"], attrs[f"{name}_lat"]) for name in names)
    has_all_sides = {"LL", "UR"} <= set(names) or {"UL", "LR"} <= set(names)
    if "projdef" not in attrs or image.array.ndim != 2 or not has_all_sides:
        raise InputError("it lacks the projdef or the corners that would place it on a map.")
    return attrs["projdef"], corners, image.array.shape, (attrs.get("yscale"), attrs.get("xscale"))


@lru_cache(maxsize=16)
def _grid(
    projdef: str, corners: Any, shape: Any, scales: Any
) -> tuple[dict[str, StoredVariable], str]:
    """The centres of the rows and columns and the grid mapping, and any warning about them.

    The warning is text for a Python warning, or "" for none. The first row is the northmost.
    """
    pyproj = require("pyproj", "geo", "A radar composite")
    west, east = (next(lon for name, lon, _ in corners if name[1] == side) for side in ("L", "R"))
    if east < west and re.search(r"\+proj=(merc|webmerc|eqc|cea|mill)\b", projdef):
        # It spans 180°. Any central meridian gives these maps the same cells, so avoid the seam.
        middle = (west + east + 360) / 2
        projdef = re.sub(r"\+lon_0=\S+", "", projdef) + f" +lon_0={middle:g}"
    crs = pyproj.CRS(projdef)
    to_map = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    points = {name: to_map.transform(lon, lat)[::-1] for name, lon, lat in corners}
    metres = 1 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    axes = PLANES[0] if crs.is_geographic else PLANES[1]
    grid = {}
    doubt = ""
    # Rows run from the upper (U) corners to the lower (L), and columns from left (L) to right (R).
    for n, (axis, sides) in enumerate(zip(axes, ("UL", "LR"), strict=True)):
        first, last = (
            metres * np.mean([p[n] for name, p in points.items() if name[n] == side])
            for side in sides
        )
        if axis is LONGITUDE and last < first:  # it spans 180°
            last += 360
        step = (last - first) / shape[n]
        # Some files give the centres of the corner cells, and not their edges. Either way the
        # grid has the same middle, so the stated cell size is used if it fits within a few cells.
        if scales[n] and abs(abs(last - first) - scales[n] * shape[n]) < 2.5 * scales[n]:
            step = np.copysign(scales[n], step)
        elif scales[n] and not crs.is_geographic:
            doubt = (
                f"A radar composite's corners make its cells {abs(step):g} m, and not "
                f"{scales[n]:g} m as it states. The corners are used."
            )
        centres = (first + last) / 2 + step * (np.arange(shape[n]) - (shape[n] - 1) / 2)
        name = axis.standard_name if crs.is_geographic else "yx"[n]
        attrs = {"standard_name": axis.standard_name, "units": axis.units[0] if axis.units else "m"}
        grid[name] = StoredVariable.of(
            xr.Variable(name, centres.round(6 if crs.is_geographic else 2), attrs)
        )
    mapping = {"grid_mapping_name": "other", **crs.to_cf()}
    return grid | {"crs": StoredVariable.of(xr.Variable((), 0, mapping))}, doubt
