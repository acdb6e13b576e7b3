"""KNMI's own HDF5 radar composites, restated in ODIM's terms for `_composites` to read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from firm_xr._errors import InputError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.radar._composites import RadarImage, composite_reader
from firm_xr.readers.radar._hdf5 import has_hdf5_groups, open_hdf5, plain_attrs

_QUANTITIES = {"[MM]": "ACRR", "[MM/H]": "RATE", "[DBZ]": "DBZH"}


def is_knmi(path: Path, start: bytes) -> bool:
    return has_hdf5_groups(path, start, "overview", "geographic", "image1")


@contextmanager
def read_knmi(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    with open_hdf5(file.path) as root:
        shared = _shared_attributes(root)
        groups = [(int(name[5:]), root[name]) for name in root if re.fullmatch(r"image\d+", name)]
        images = [
            RadarImage(group["image_data"], shared | _calibration(group) | {"dataset": n})
            for n, group in groups
        ]
        yield composite_reader("KNMI HDF5", images, source)


def _shared_attributes(root: Any) -> dict[str, Any]:
    """The projection, corners, cell size and times that all of a file's images share."""
    overview, grid = plain_attrs(root["overview"]), plain_attrs(root["geographic"])
    projection = plain_attrs(root["geographic/map_projection"])["projection_proj4_params"]
    # The earth's radii may be in kilometres.
    attrs = {"projdef": re.sub(r"(\+[ab]=\d{4}\.\d+)", r"\1e3", projection)}
    corners = iter(grid["geo_product_corners"])
    for corner in ("LL", "UL", "UR", "LR"):
        attrs[f"{corner}_lon"] = next(corners)
        attrs[f"{corner}_lat"] = next(corners)
    attrs |= {f"{axis}scale": 1000 * abs(grid[f"geo_pixel_size_{axis}"]) for axis in "xy"}
    for prefix, key in (("start", "start"), ("end", "end"), ("", "end")):
        moment = pd.Timestamp(overview[f"product_datetime_{key}"].replace(";", " "))
        attrs |= {f"{prefix}date": f"{moment:%Y%m%d}", f"{prefix}time": f"{moment:%H%M%S}"}
    return attrs


def _calibration(image: Any) -> dict[str, Any]:
    """An image's quantity, packing and missing codes."""
    attrs = plain_attrs(image) | plain_attrs(image["calibration"])
    formula = re.fullmatch(
        r"GEO=([-\d.]+)\*PV\+?([-\d.]+)?", attrs["calibration_formulas"].replace(" ", "")
    )
    if formula is None or "image_datetime_valid" in attrs:
        raise InputError("it is a KNMI nowcast or has no linear calibration. Convert it to NetCDF.")
    parameter = attrs["image_geo_parameter"]
    quantity = next((q for unit, q in _QUANTITIES.items() if parameter.endswith(unit)), parameter)
    return {
        "quantity": "QIND" if "QUALITY" in parameter else quantity,
        "gain": float(formula[1]),
        "offset": float(formula[2] or 0),
        "nodata": [attrs["calibration_missing_data"], attrs["calibration_out_of_image"]],
    }
