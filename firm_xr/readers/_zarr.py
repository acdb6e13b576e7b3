"""Open a Zarr store through xarray, and present it as named arrays for `ArrayFileReader`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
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

_METADATA = ("zarr.json", ".zarray", ".zattrs")


def is_zarr(path: Path, start: bytes = b"") -> bool:
    """Whether it is a folder, which has no first bytes, with a Zarr group's metadata in it."""
    return not start and (_holds(path, "zarr.json") or _holds(path, ".zgroup"))


def _holds(folder: Path, name: str) -> bool:
    return storage_for(folder).kind(folder / name) != "missing"


@contextmanager
def read_zarr(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    """A reader of the store, which must not be replaced or removed while it is in use."""
    require("zarr", "zarr", f"{file.path} is a Zarr store, which")
    reader, metadata_files = _open_store(file, source)
    yield reader
    # Zarr gives fill values for chunks that have gone. Stamping every chunk again would be slow.
    for metadata_file in metadata_files:
        metadata_file.refuse_if_changed()


@lru_cache(maxsize=8)
def _open_store(file: FileVersion, source: Source) -> tuple[ArrayFileReader, list[FileVersion]]:
    """A reader, and the store's files of metadata. It holds nothing open, so a few are kept."""
    storage = storage_for(file.path)
    file.refuse_if_changed()
    consolidated = None if _holds(file.path, ".zmetadata") else False
    store = storage.local_path(file.path)
    dataset = xr.open_zarr(store, chunks=None, decode_cf=False, consolidated=consolidated)
    variables = {
        str(name): replace(StoredVariable.of(variable), has_default_fill=False)
        for name, variable in dataset.variables.items()
    }
    array_file = ArrayFile("Zarr", variables, dataset.attrs)
    if is_ragged(array_file, source):
        array_file = without_raggedness(array_file, source)
    folders = [file.path, *(file.path / name for name in variables)]
    paths = (folder / name for folder in folders for name in _METADATA if _holds(folder, name))
    metadata_files = [FileVersion(path, storage.stamp(path)) for path in paths]
    return ArrayFileReader(array_file, source), metadata_files
