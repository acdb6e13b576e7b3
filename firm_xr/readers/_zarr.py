"""Open a Zarr store through xarray, and present it as named arrays for `ArrayFileReader`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from firm_xr._errors import require
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._ragged import is_ragged, without_raggedness
from firm_xr.storage import ICECHUNK_BRANCH, is_url, storage_for, url_storage

_METADATA = ("zarr.json", ".zarray", ".zattrs")
# A group's variables and attributes, and functions that raise if the store has changed.
_Opened = tuple[dict[str, StoredVariable], dict[str, Any], list[Callable[[], None]]]


def is_zarr(path: Path, start: bytes = b"") -> bool:
    """Whether it is a folder, which has no first bytes, of a Zarr group or of Icechunk."""
    return not start and any(
        _holds(path, name) for name in ("zarr.json", ".zgroup", ICECHUNK_BRANCH)
    )


def _holds(folder: Path, name: str) -> bool:
    if is_url(folder):
        return name in url_storage().store_marks(str(folder))
    return storage_for(folder).kind(folder / name) != "missing"


@contextmanager
def read_zarr(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    """A reader of the store, which must not be replaced or removed while it is in use."""
    require("zarr", "zarr", f"{file.path} is a Zarr store, which")
    reader, checks = _open_store(file, source)
    try:
        yield reader
    finally:  # a change may also be why the reading failed
        # Zarr gives fill values for chunks that have gone. Stamping every chunk would be slow.
        for refuse_if_changed in checks:
            refuse_if_changed()


@lru_cache(maxsize=8)
def _open_store(
    file: FileVersion, source: Source
) -> tuple[ArrayFileReader, list[Callable[[], None]]]:
    """A reader, and checks that its metadata is unchanged. It holds nothing open, so it is kept."""
    # As in NetCDF, the variable "a/b" is b in the group a.
    group, _, name = (source.variable or "").strip("/").rpartition("/")
    opener = _open_url if is_url(file.path) else _open_folder
    variables, attrs, checks = opener(file, group)
    if group and name in variables:
        variables[str(source.variable)] = variables.pop(name)
    array_file = ArrayFile("Zarr", variables, attrs)
    if is_ragged(array_file, source):
        array_file = without_raggedness(array_file, source)
    return ArrayFileReader(array_file, source), checks


def _open_folder(file: FileVersion, group: str) -> _Opened:
    file.refuse_if_changed()
    if _holds(file.path, ICECHUNK_BRANCH):  # a snapshot never changes
        from firm_xr.readers._zarr_urls import icechunk_store

        return *_contents(icechunk_store(file), group, consolidated=False), []
    consolidated = None if _holds(file.path, ".zmetadata") else False
    variables, attrs = _contents(file.path, group, consolidated=consolidated)
    folders = [file.path, *(file.path / group / name for name in variables)]
    paths = (folder / name for folder in folders for name in _METADATA if _holds(folder, name))
    versions = (FileVersion(path, storage_for(path).stamp(path)) for path in paths)
    return variables, attrs, [version.refuse_if_changed for version in versions]


def _open_url(file: FileVersion, group: str) -> _Opened:
    from firm_xr.readers._zarr_urls import (
        UrlStore,
        as_fetch_errors,
        icechunk_store,
        read_concurrently,
    )

    url, storage = str(file.path), url_storage()
    marks = storage.store_marks(url)
    options: dict[str, Any] = {"consolidated": False, "zarr_format": 3}
    checks: list[Callable[[], None]] = []
    if ICECHUNK_BRANCH in marks:
        store = icechunk_store(file)
    else:
        file.refuse_if_changed()
        store = UrlStore(url)
        options["consolidated"] = storage.is_consolidated(url)
        options["zarr_format"] = 3 if "zarr.json" in marks else 2
        checks.append(partial(storage.fetcher.confirm, f"{url}/{next(iter(marks))}"))
    with as_fetch_errors(url):
        variables, attrs = _contents(store, group, create_default_indexes=False, **options)
    variables = {name: read_concurrently(stored, url) for name, stored in variables.items()}
    axes = [stored for name, stored in variables.items() if stored.dims == (name,)]
    list(storage.map(lambda axis: axis.read(...), axes))  # fetched together, and kept
    return variables, attrs, checks


def _contents(
    store: Any, group: str, **options: Any
) -> tuple[dict[str, StoredVariable], dict[str, Any]]:
    dataset = xr.open_zarr(store, group=group or None, chunks=None, decode_cf=False, **options)
    variables = {
        str(name): replace(StoredVariable.of(variable), has_default_fill=False)
        for name, variable in dataset.variables.items()
    }
    return variables, dataset.attrs
