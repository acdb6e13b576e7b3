"""Radar composites in ODIM HDF5, the format of OPERA and of most European services."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, warn
from firm_xr.conventions import PLANES, RADAR_MARK, Storage, decoded_text, read_moment
from firm_xr.kernels import Array
from firm_xr.readers._cube import CubeReader
from firm_xr.readers._dialects import times
from firm_xr.readers._handles import LOCK
from firm_xr.readers._netcdf import is_hdf5
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._signatures import UnsupportedError
from firm_xr.readers._source import Source
from firm_xr.readers._stored import Cube, Stored

# Each quantity's units, and the value of a point where the radar saw nothing.
_QUANTITIES = {
    "ACRR": ("mm", 0.0),
    "RATE": ("mm h-1", 0.0),
    **dict.fromkeys(("DBZH", "DBZV", "DBZ", "TH", "TV"), ("dBZ", -32.0)),
    "HGHT": ("km", 0.0),
    "VIL": ("kg m-2", 0.0),
    **dict.fromkeys(("POH", "POSH", "PROB"), (None, 0.0)),
}
_NOT_MAPS = {
    "PVOL": "polar volume",
    "SCAN": "polar scan",
    **dict.fromkeys(("RAY", "AZIM", "ELEV", "XSEC"), "ray or cross section"),
    "VP": "vertical profile",
}
_KEYS = ("dataset", "data", "quantity", "product", "prodname", "prodpar")
_CORNERS = ("LL", "UL", "UR", "LR")


def is_odim(path: Path, start: bytes) -> bool:
    return has_hdf5_groups(path, start, "what", "dataset1")


def has_hdf5_groups(path: Path, start: bytes, *names: str) -> bool:
    # NetCDF's files have new-style headers, which spares each of them a second opening.
    is_netcdf = b"OHDR" in start and not any(name.encode() in start for name in names)
    if is_netcdf or not is_hdf5(path, start):
        return False
    import h5py

    with LOCK, h5py.File(path) as file:
        return all(isinstance(file.get(name), h5py.Group) for name in names)


@dataclass(frozen=True)
class Image:
    """An array, with the attributes of its own groups laid over those of their parents."""

    array: Any
    said: dict[str, Any]

    def time(self, prefix: str = "") -> float:
        """The nominal time, or with a prefix the start or the end."""
        prefix = prefix if f"{prefix}date" in self.said else ""
        date, time = (str(self.said[prefix + key]) for key in ("date", "time"))
        return read_moment(f"{date}T{time}", "standard")

    def matches(self, key: str, wanted: str) -> bool:
        own = self.said.get(key)
        spellings = (f"{own:g}" if isinstance(own, float) else own, own, f"{key}{own}")
        return wanted.lower() in (str(spelt).lower() for spelt in spellings)

    def values(self) -> Array:
        raw, said = self.array[...], self.said
        values = raw * np.float64(said.get("gain", 1)) + said.get("offset", 0)
        dry = _QUANTITIES.get(said["quantity"], (None, np.nan))[1]
        for key, meaning in (("undetect", dry), ("nodata", np.nan)):
            for code in np.ravel(said.get(key, [])):
                values[raw == (code.astype(raw.dtype) if raw.dtype.kind == "f" else code)] = meaning
        return values.astype(np.float32)

    @property
    def storage(self) -> Storage:
        # Producers work in single precision, so a gain of 0.001 is stored as 0.00099999993.
        gain, offset = (np.float32(self.said.get(*own)) for own in (("gain", 1), ("offset", 0)))
        packing = {"dtype": self.array.dtype, "scale_factor": gain, "add_offset": offset}
        return Storage.of_encoding(np.dtype(np.float32), packing)


@contextmanager
def read_odim(file: FileVersion, source: Source) -> Iterator[CubeReader]:
    import h5py

    with LOCK, h5py.File(file.path) as root:
        top = _attributes(root)
        if what := _NOT_MAPS.get(top.get("object", "")):
            raise UnsupportedError(
                f"it is an ODIM {what} ({top['object']}), and not a map. Make a composite of it"
            )
        yield composite_reader("ODIM", list(_images(root, top)), source)


def composite_reader(format_name: str, images: list[Image], source: Source) -> CubeReader:
    cube = replace(_cube(_chosen(images, source), source), format=format_name)
    variable = source.variable and next(iter(cube.variables))
    return CubeReader(cube, replace(source, select=(), variable=variable))


def plain_attrs(group: Any) -> dict[str, Any]:
    """As Python's text and numbers. Some producers wrap each in an array."""
    lists = {key: np.ravel(value).tolist() for key, value in group.attrs.items()}
    return {key: decoded_text(own[0]) if len(own) == 1 else own for key, own in lists.items()}


def _attributes(group: Any) -> dict[str, Any]:
    said = {k: v for n in ("where", "what") if n in group for k, v in plain_attrs(group[n]).items()}
    if "how" in group and "simulated" in group["how"].attrs:
        said["simulated"] = plain_attrs(group["how"])["simulated"]
    return said


def _images(root: Any, top: dict[str, Any]) -> Iterator[Image]:
    def numbered(group: Any, word: str) -> list[tuple[int, Any]]:
        names = (name for name in group if re.fullmatch(rf"{word}\d+", name))
        return sorted((int(name[len(word) :]), group[name]) for name in names)

    for n, dataset in numbered(root, "dataset"):
        shared = top | _attributes(dataset)
        for m, data in numbered(dataset, "data"):
            said = {"quantity": "data", **shared, **_attributes(data), "dataset": n, "data": m}
            yield Image(data["data"], said)


def _chosen(images: list[Image], source: Source) -> list[Image]:
    """Those of one quantity, each at a time of its own."""
    asked = [*source.select, *([("quantity", source.variable)] if source.variable else [])]
    if unknown := [key for key, _ in asked if key not in _KEYS]:
        raise InputError(f"{source.option('select')} names {unknown[0]!r}, but ODIM has {_KEYS}.")
    found = [own for own in images if all(own.matches(*pair) for pair in asked)]
    found = [own for own in found if own.said["quantity"] != "QIND"] or found
    kinds = {tuple(str(own.said.get(key)) for key in _KEYS[2:]) for own in found}
    if len(kinds) == 1 and len({own.time("end") for own in found}) == len(found):
        return found
    listed = "; ".join(
        " ".join(f"{key}={own.said[key]}" for key in _KEYS if key in own.said)
        for own in found or images
    )
    raise InputError(
        f"{'it has several fields' if found else 'none of its fields is the one asked for'} "
        f"({listed}). Name the quantity with {source.option('variable')}, or another key with "
        f"{source.option('select')}."
    )


def _cube(images: list[Image], source: Source) -> Cube:
    first, quantity = images[0], images[0].said["quantity"]
    if len(grids := {_geometry(own) for own in images}) > 1:
        raise InputError(
            f"its datasets have different grids. Name one with {source.option('select')}."
        )
    grid, doubt = _grid(*grids.pop())
    if doubt:
        warn(doubt)
    units = _QUANTITIES.get(quantity, (None,))[0]
    data = Stored(
        ("time", *list(grid)[:2]),
        (len(images), *first.array.shape),
        np.dtype(np.float32),
        {"grid_mapping": "crs"} | ({"units": units} if units else {}),
        lambda key: np.stack([own.values() for own in images[key[0]]])[:, *key[1:]],
        known_storage=Storage.coarsest(own.storage for own in images),
    )
    # The start and end of anything but a total are only those of the scans that made it.
    is_nowcast = str(first.said.get("simulated")) == "True"
    is_nominal = quantity != "ACRR" and len(images) == 1 and not is_nowcast
    spans = np.array([[own.time("start"), own.time("" if is_nominal else "end")] for own in images])
    variables = {quantity: data, **grid, "time": times(("time",), spans[:, 1], "time")}
    if quantity == "ACRR" and "startdate" in first.said:
        variables["time_bnds"] = Stored.of(xr.Variable(("time", "bnds"), spans))
    if (
        source.role == "forecast"
        and "simulated" in first.said
        and (spans[:, 1] >= first.time()).all()
    ):
        variables["run"] = times((), first.time(), "forecast_reference_time")
    elif is_nowcast:
        warn(f"Some files of {source.title} are marked as simulated, as nowcasts are.")
    if "nodata" in first.said and first.said["nodata"] == first.said.get("undetect"):
        warn(f"In {source.title}, nodata is also undetect, so dry points are missing too.")
    return Cube("ODIM", variables, {RADAR_MARK: 1})


def _geometry(image: Image) -> tuple[Any, ...]:
    said = image.said
    corners = tuple((n, said[f"{n}_lon"], said[f"{n}_lat"]) for n in _CORNERS if f"{n}_lon" in said)
    if (
        "projdef" not in said
        or image.array.ndim != 2
        or any(len({n[i] for n, *_ in corners}) < 2 for i in (0, 1))
    ):
        raise InputError("it lacks the projdef or the corners that would place it on a map.")
    return said["projdef"], corners, image.array.shape, (said.get("yscale"), said.get("xscale"))


@lru_cache(maxsize=16)
def _grid(projdef: str, corners: Any, shape: Any, scales: Any) -> tuple[dict[str, Stored], str]:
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
        grid[name] = Stored.of(
            xr.Variable(name, centres.round(6 if crs.is_geographic else 2), attrs)
        )
    mapping = {"grid_mapping_name": "other", **crs.to_cf()}
    return grid | {"crs": Stored.of(xr.Variable((), 0, mapping))}, doubt
