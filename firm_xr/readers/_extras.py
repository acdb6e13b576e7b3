"""Zarr and GRIB, through xarray."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from firm_xr._errors import require
from firm_xr.readers._file import File


def open_zarr(path: Path) -> File:
    require("zarr", "zarr", f"{path} is a Zarr store, which")
    consolidated = None if (path / ".zmetadata").exists() else False
    dataset = xr.open_zarr(path, chunks=None, decode_cf=False, consolidated=consolidated)
    return File.of("Zarr", dataset)


def open_grib(path: Path, variable: str | None) -> File:
    require("cfgrib", "grib", f"{path} is a GRIB file, which")
    options = {
        "indexpath": "",  # or cfgrib writes beside the data
        "errors": "raise",
        "ignore_keys": ["dataType"],  # so that a control run joins its ensemble
        "filter_by_keys": {"cfVarName": variable} if variable else {},
    }
    dataset = xr.open_dataset(
        path, engine="cfgrib", decode_cf=False, cache=False, backend_kwargs=options
    )
    return File.of("GRIB", dataset)
