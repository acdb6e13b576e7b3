"""GRIB, through cfgrib."""

from __future__ import annotations

from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path

import xarray as xr

from firm_xr._errors import require
from firm_xr.readers._cube import CubeReader
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers._stored import Cube


def is_grib(path: Path, start: bytes) -> bool:
    # A bulletin's heading may come before the first message.
    return start == b"GRIB" or (bool(start) and path.suffix.lower().startswith((".grib", ".grb")))


@lru_cache(maxsize=8)
def read_grib(file: FileVersion, source: Source) -> nullcontext[CubeReader]:
    require("cfgrib", "grib", f"{file.path} is a GRIB file, which")
    options = {
        "indexpath": "",  # or cfgrib writes beside the data
        "errors": "raise",
        "ignore_keys": ["dataType"],  # so that a control run joins its ensemble
        "filter_by_keys": {"cfVarName": source.variable} if source.variable else {},
    }
    dataset = xr.open_dataset(
        file.path, engine="cfgrib", decode_cf=False, cache=False, backend_kwargs=options
    )
    return nullcontext(CubeReader(Cube.of("GRIB", dataset), source))
