"""NetCDF 3 and 4, through netCDF4 itself: xarray's opening costs more than a small read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from posixpath import basename, dirname, join, normpath
from typing import Any

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions import data_variables, pointed_to
from firm_xr.kernels import Array
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._ragged import is_ragged, unragged
from firm_xr.readers.netcdf._handles import CLASSIC, RawNetcdfRead, netcdf_handle
from firm_xr.readers.netcdf._shortcut import shortcut_to
from firm_xr.storage import storage_for

_HDF5 = b"\x89HDF\r\n\x1a\n"


class NetcdfReader(ArrayFileReader):
    """The reader of an open NetCDF file. It notes a quicker way to read the values, if any."""

    def _shortcut(self) -> str:
        return shortcut_to(self._arranged)


def is_netcdf(path: Path, start: bytes) -> bool:
    return start.startswith(CLASSIC) or is_hdf5(path, start)


def is_hdf5(path: Path, start: bytes) -> bool:
    """Its signature is at the start, or after a user block of 512, 1024, 2048... bytes."""
    if not start or start.startswith((_HDF5, *CLASSIC)):
        return start.startswith(_HDF5)
    storage = storage_for(path)
    with storage.open(path) as stream:
        for power in range(9, storage.size(path).bit_length()):
            stream.seek(2**power)
            if stream.read(len(_HDF5)) == _HDF5:
                return True
    return False


@contextmanager
def read_netcdf(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    with open_netcdf(file.path, source) as cube:
        if not is_ragged(cube):
            yield NetcdfReader(cube, source)
            return
    yield _laid_out(file, source)


@lru_cache(maxsize=8)
def _laid_out(file: FileVersion, source: Source) -> ArrayFileReader:
    with open_netcdf(file.path, source) as cube:
        return ArrayFileReader(unragged(cube, source), source)


@contextmanager
def open_netcdf(path: Path, source: Source | None = None) -> Iterator[ArrayFile]:
    """The root group, or the one that holds the source's variable."""
    with netcdf_handle(path) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        root = ArrayFile("NetCDF", _variables(dataset), dataset.__dict__)
        yield _in_group(root, dataset, source) if source and dataset.groups else root


def _variables(group: Any) -> dict[str, StoredVariable]:
    numeric = {dim for v in group.variables.values() if v.dtype != "S1" for dim in v.dimensions}
    return {name: _stored(v, numeric) for name, v in group.variables.items()}


def _stored(variable: Any, numeric_dims: set[str]) -> StoredVariable:
    dims, shape, attrs = variable.dimensions, variable.shape, variable.__dict__
    if variable.dtype == "S1" and dims and dims[-1] not in numeric_dims:
        return StoredVariable(
            dims[:-1], shape[:-1], np.dtype(bytes), attrs, partial(_joined, variable)
        )
    dtype = np.dtype(object) if variable.dtype is str else np.dtype(variable.dtype)
    lengths = variable.chunking() if len(dims) > 1 else None
    chunk_sizes = dict(zip(dims, lengths, strict=True)) if isinstance(lengths, list) else {}
    read = RawNetcdfRead(variable)
    return StoredVariable(
        dims, shape, dtype.newbyteorder("="), attrs, read, chunk_sizes=chunk_sizes
    )


def _joined(variable: Any, key: Any) -> Array:
    characters = np.ascontiguousarray(variable[key])
    return characters.view(f"S{characters.shape[-1]}")[..., 0]


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _walk(inner)


def _in_group(root: ArrayFile, dataset: Any, source: Source) -> ArrayFile:
    """As in CF, a group sees its ancestors' variables, and any others that it names by path."""
    wanted = source.variable
    if wanted in root.variables or (
        wanted is None and any(root.variables[n].dims for n in data_variables(root.variables))
    ):
        return root
    groups = {group.path: (group, _variables(group)) for group in _walk(dataset)}
    everything = {join(at, n): v for at, (_, own) in groups.items() for n, v in own.items()}
    offered = [join(at, n) for at, (_, own) in groups.items() for n in data_variables(own)]
    found = [p for p in everything if p.endswith("/" + wanted.lstrip("/"))] if wanted else offered
    if len(homes := set(map(dirname, found))) != 1:
        raise InputError(
            f"its groups have the variables {[p[1:] for p in found or offered]}. Name the one to "
            f"use with {source.option('variable')}."
        )
    home, attrs = homes.pop(), dict(root.attrs)
    variables: dict[str, StoredVariable] = {}
    for at, (group, own) in groups.items():
        if join(home, "").startswith(join(at, "")):
            variables |= {n: v for n, v in own.items() if at == home or join(at, n) not in offered}
            attrs |= group.__dict__
    for name, stored in groups[home][1].items():
        for key in stored.attrs.keys() & {"coordinates", "grid_mapping", "bounds"}:
            paths = [normpath(join(home, word)) for word in pointed_to(stored, key)]
            variables |= {
                basename(p): everything[p] for p in paths if p in everything and dirname(p) != home
            }
            plain = {**variables[name].attrs, key: " ".join(map(basename, paths))}
            variables[name] = replace(stored, attrs=plain)
    if wanted:
        variables[wanted] = variables.pop(basename(wanted))
    return ArrayFile(root.format, variables, attrs)
