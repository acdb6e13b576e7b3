"""Open a Zarr store through xarray, and present it as named arrays for `ArrayFileReader`."""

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
from firm_xr.readers.named_arrays._ragged import is_ragged, without_raggedness
from firm_xr.storage import storage_for


def is_zarr(path: Path, start: bytes = b"") -> bool:
    """Whether it is a folder, which has no first bytes, with a Zarr group's metadata in it."""
    return not start and (_holds(path, "zarr.json") or _holds(path, ".zgroup"))


def _holds(folder: Path, name: str) -> bool:
    return storage_for(folder).kind(folder / name) != "missing"


@lru_cache(maxsize=8)
def read_zarr(file: FileVersion, source: Source) -> nullcontext[ArrayFileReader]:
    """A reader of the store. It holds nothing open, so the latest few are kept."""
    require("zarr", "zarr", f"{file.path} is a Zarr store, which")
    consolidated = None if _holds(file.path, ".zmetadata") else False
    store = storage_for(file.path).local_path(file.path)
    dataset = xr.open_zarr(store, chunks=None, decode_cf=False, consolidated=consolidated)
    variables = {
        str(name): replace(StoredVariable.of(variable), has_default_fill=False)
        for name, variable in dataset.variables.items()
    }
    array_file = ArrayFile("Zarr", variables, dataset.attrs)
    return nullcontext(
        ArrayFileReader(
            without_raggedness(array_file, source) if is_ragged(array_file) else array_file, source
        )
    )
