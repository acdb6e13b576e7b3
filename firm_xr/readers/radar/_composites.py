"""A radar composite's images as named arrays, whichever format they came in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, warn
from firm_xr.conventions import PLANES, RADAR_MARK, StoragePrecision, read_moment
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._dialects import time_coordinate

# Each quantity's units, and the value of a point where the radar saw nothing.
_QUANTITIES = {
    "ACRR": ("mm", 0.0),
    "RATE": ("mm h-1", 0.0),
    **dict.fromkeys(("DBZH", "DBZV", "DBZ", "TH", "TV"), ("dBZ", -32.0)),
    "HGHT": ("km", 0.0),
    "VIL": ("kg m-2", 0.0),
    **dict.fromkeys(("POH", "POSH", "PROB"), (None, 0.0)),
}
_KEYS = ("dataset", "data", "quantity", "product", "prodname", "prodpar")
_CORNERS = ("LL", "UL", "UR", "LR")


@dataclass(frozen=True)
class RadarImage:
    """An array, with its attributes in ODIM's terms."""

    array: Any
    attrs: dict[str, Any]

    def time(self, prefix: str = "") -> float:
        """The nominal time, or with a prefix the start or the end."""
        prefix = prefix if f"{prefix}date" in self.attrs else ""
        date, time = (str(self.attrs[prefix + key]) for key in ("date", "time"))
        return read_moment(f"{date}T{time}", "standard")

    def matches(self, key: str, wanted: str) -> bool:
        own = self.attrs.get(key)
        spellings = (f"{own:g}" if isinstance(own, float) else own, own, f"{key}{own}")
        return wanted.lower() in (str(spelt).lower() for spelt in spellings)

    def values(self) -> Array:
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
        gain, offset = (np.float32(self.attrs.get(*own)) for own in (("gain", 1), ("offset", 0)))
        packing = {"dtype": self.array.dtype, "scale_factor": gain, "add_offset": offset}
        return StoragePrecision.of_encoding(np.dtype(np.float32), packing)


def composite_reader(format_name: str, images: list[RadarImage], source: Source) -> ArrayFileReader:
    cube = replace(_cube(_chosen(images, source), source), format=format_name)
    variable = source.variable and next(iter(cube.variables))
    return ArrayFileReader(cube, replace(source, select=(), variable=variable))


def _chosen(images: list[RadarImage], source: Source) -> list[RadarImage]:
    """Those of one quantity, each at a time of its own."""
    asked = [*source.select, *([("quantity", source.variable)] if source.variable else [])]
    if unknown := [key for key, _ in asked if key not in _KEYS]:
        raise InputError(f"{source.option('select')} names {unknown[0]!r}, but ODIM has {_KEYS}.")
    found = [own for own in images if all(own.matches(*pair) for pair in asked)]
    found = [own for own in found if own.attrs["quantity"] != "QIND"] or found
    kinds = {tuple(str(own.attrs.get(key)) for key in _KEYS[2:]) for own in found}
    if len(kinds) == 1 and len({own.time("end") for own in found}) == len(found):
        return found
    listed = "; ".join(
        " ".join(f"{key}={own.attrs[key]}" for key in _KEYS if key in own.attrs)
        for own in found or images
    )
    raise InputError(
        f"{'it has several fields' if found else 'none of its fields is the one asked for'} "
        f"({listed}). Name the quantity with {source.option('variable')}, or another key with "
        f"{source.option('select')}."
    )


def _cube(images: list[RadarImage], source: Source) -> ArrayFile:
    first, quantity = images[0], images[0].attrs["quantity"]
    if len(grids := {_geometry(own) for own in images}) > 1:
        raise InputError(
            f"its datasets have different grids. Name one with {source.option('select')}."
        )
    grid, doubt = _grid(*grids.pop())
    if doubt:
        warn(doubt)
    units = _QUANTITIES.get(quantity, (None,))[0]
    data = StoredVariable(
        ("time", *list(grid)[:2]),
        (len(images), *first.array.shape),
        np.dtype(np.float32),
        {"grid_mapping": "crs"} | ({"units": units} if units else {}),
        lambda key: np.stack([own.values() for own in images[key[0]]])[:, *key[1:]],
        known_storage=StoragePrecision.coarsest(own.storage for own in images),
    )
    # The start and end of anything but a total are only those of the scans that made it.
    is_nowcast = str(first.attrs.get("simulated")) == "True"
    is_nominal = quantity != "ACRR" and len(images) == 1 and not is_nowcast
    spans = np.array([[own.time("start"), own.time("" if is_nominal else "end")] for own in images])
    variables = {quantity: data, **grid, "time": time_coordinate(("time",), spans[:, 1], "time")}
    if quantity == "ACRR" and "startdate" in first.attrs:
        variables["time_bnds"] = StoredVariable.of(xr.Variable(("time", "bnds"), spans))
    if (
        source.role == "forecast"
        and "simulated" in first.attrs
        and (spans[:, 1] >= first.time()).all()
    ):
        variables["run"] = time_coordinate((), first.time(), "forecast_reference_time")
    elif is_nowcast:
        warn(f"Some files of {source.title} are marked as simulated, as nowcasts are.")
    if "nodata" in first.attrs and first.attrs["nodata"] == first.attrs.get("undetect"):
        warn(f"In {source.title}, nodata is also undetect, so dry points are missing too.")
    return ArrayFile("ODIM", variables, {RADAR_MARK: 1})


def _geometry(image: RadarImage) -> tuple[Any, ...]:
    attrs = image.attrs
    corners = tuple(
        (n, attrs[f"{n}_lon"], attrs[f"{n}_lat"]) for n in _CORNERS if f"{n}_lon" in attrs
    )
    if (
        "projdef" not in attrs
        or image.array.ndim != 2
        or any(len({n[i] for n, *_ in corners}) < 2 for i in (0, 1))
    ):
        raise InputError("it lacks the projdef or the corners that would place it on a map.")
    return attrs["projdef"], corners, image.array.shape, (attrs.get("yscale"), attrs.get("xscale"))


@lru_cache(maxsize=16)
def _grid(
    projdef: str, corners: Any, shape: Any, scales: Any
) -> tuple[dict[str, StoredVariable], str]:
    """The centres of the rows and columns, and the mapping. The first row is the northmost."""
    pyproj = require("pyproj", "geo", "A radar composite")
    crs = pyproj.CRS(projdef)
    to_map = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    points = {name: to_map.transform(lon, lat)[::-1] for name, lon, lat in corners}
    metres = 1 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    grid, doubt = {}, ""
    for n, (axis, sides) in enumerate(
        zip(PLANES[not crs.is_geographic], ("UL", "LR"), strict=True)
    ):
        first, last = (
            metres * np.mean([p[n] for name, p in points.items() if name[n] == side])
            for side in sides
        )
        step = (last - first) / shape[n]
        # Some give the centres of the corner cells, and not their edges. Both have one middle.
        if scales[n] and abs(abs(last - first) - scales[n] * shape[n]) < 2.5 * scales[n]:
            step = np.copysign(scales[n], step)
        elif scales[n] and not crs.is_geographic:
            doubt = (
                f"A radar composite's corners make its cells {abs(step):g} m, and not "
                f"{scales[n]:g} m as it states. The corners are used."
            )
        centres = (first + last) / 2 + step * (np.arange(shape[n]) - (shape[n] - 1) / 2)
        name = axis.standard_name if crs.is_geographic else "yx"[n]
        attrs = {"standard_name": axis.standard_name, "units": (*axis.units, "m")[0]}
        grid[name] = StoredVariable.of(
            xr.Variable(name, centres.round(6 if crs.is_geographic else 2), attrs)
        )
    mapping = {"grid_mapping_name": "other", **crs.to_cf()}
    return grid | {"crs": StoredVariable.of(xr.Variable((), 0, mapping))}, doubt
