"""Zarr stores, through xarray."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import xarray as xr

from firm_xr._errors import require
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._ragged import is_ragged, unragged


def is_zarr(path: Path, start: bytes = b"") -> bool:
    return not start and any((path / marker).exists() for marker in ("zarr.json", ".zgroup"))


@lru_cache(maxsize=8)
def read_zarr(file: FileVersion, source: Source) -> nullcontext[ArrayFileReader]:
    require("zarr", "zarr", f"{file.path} is a Zarr store, which")
    consolidated = None if (file.path / ".zmetadata").exists() else False
    dataset = xr.open_zarr(file.path, chunks=None, decode_cf=False, consolidated=consolidated)
    variables = {
        str(name): replace(StoredVariable.of(own), has_default_fill=False)
        for name, own in dataset.variables.items()
    }
    cube = ArrayFile("Zarr", variables, dataset.attrs)
    return nullcontext(ArrayFileReader(unragged(cube, source) if is_ragged(cube) else cube, source))
