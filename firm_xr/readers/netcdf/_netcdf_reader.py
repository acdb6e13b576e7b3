"""Recognise a NetCDF 3 or 4 file, and present it as named arrays for `ArrayFileReader`.

This uses netCDF4 itself, since xarray's opening costs more than a small read. A variable in a group
is presented as if it were in the root, together with the coordinates that CF lets it refer to.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from posixpath import basename, dirname, join, normpath
from typing import Any

import netCDF4
import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions import data_variables, decoded_text, names_in_attribute
from firm_xr.kernels import Array
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._ragged import is_ragged, without_raggedness
from firm_xr.readers.netcdf._handles import CLASSIC, RawNetcdfRead, netcdf_handle, ranged_handle
from firm_xr.readers.netcdf._shortcut import shortcut_to
from firm_xr.storage import is_url, storage_for

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class NetcdfReader(ArrayFileReader):
    """The reader of an open NetCDF file. It notes a quicker way to read the values, if any."""

    def _shortcut(self) -> str:
        return shortcut_to(self._hyperslabs)


def is_netcdf(path: Path, start: bytes) -> bool:
    return start.startswith(CLASSIC) or is_hdf5(path, start)


def is_hdf5(path: Path, start: bytes) -> bool:
    """Whether HDF5's signature is at the start, or after a user block of 512, 1024... bytes."""
    if not start or start.startswith((_HDF5_SIGNATURE, *CLASSIC)):
        return start.startswith(_HDF5_SIGNATURE)
    if start.startswith(b"GRIB") and is_url(path):  # looking further would fetch all of it
        return False
    storage = storage_for(path)
    with storage.open(path) as stream:
        for power in range(9, storage.size(path).bit_length()):
            stream.seek(2**power)
            if stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return True
    return False


@contextmanager
def read_netcdf(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    with open_netcdf(file.path, source) as array_file:
        if not is_ragged(array_file, source):
            yield NetcdfReader(array_file, source)
            return
    yield _ragged_reader(file, source)


@lru_cache(maxsize=8)
def _ragged_reader(file: FileVersion, source: Source) -> ArrayFileReader:
    """The reader of a ragged file. Its arrays are in memory, so the latest few are kept."""
    with open_netcdf(file.path, source) as array_file:
        return ArrayFileReader(without_raggedness(array_file, source), source)


@contextmanager
def open_netcdf(path: Path, source: Source | None = None) -> Iterator[ArrayFile]:
    """The named arrays of the root group, or of the group that holds the source's variable."""
    with ranged_handle(path) as dataset:
        if dataset is not None:
            yield ArrayFile("NetCDF", _variables(dataset), _attributes(dataset))
            return
    with netcdf_handle(path) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        root = ArrayFile("NetCDF", _variables(dataset), dataset.__dict__)
        yield _group_of_variable(root, dataset, source) if source and dataset.groups else root


def _variables(group: Any) -> dict[str, StoredVariable]:
    numeric = {dim for v in group.variables.values() if v.dtype != "S1" for dim in v.dimensions}
    return {name: _stored_variable(v, numeric) for name, v in group.variables.items()}


def _stored_variable(variable: Any, numeric_dims: set[str]) -> StoredVariable:
    """A netCDF4 variable as a `StoredVariable`. Characters along a dim of their own become text."""
    dims, shape, attrs = variable.dimensions, variable.shape, _attributes(variable)
    if variable.dtype == "S1" and dims and dims[-1] not in numeric_dims:
        return StoredVariable(
            dims[:-1], shape[:-1], np.dtype(bytes), attrs, partial(_read_characters, variable)
        )
    dtype = np.dtype(object) if variable.dtype is str else np.dtype(variable.dtype)
    lengths = variable.chunking() if len(dims) > 1 else None
    chunk_sizes = dict(zip(dims, lengths, strict=True)) if isinstance(lengths, list | tuple) else {}
    is_ranged = not isinstance(variable, netCDF4.Variable)
    read = partial(_read_ranged, variable) if is_ranged else RawNetcdfRead(variable)
    return StoredVariable(
        dims, shape, dtype.newbyteorder("="), attrs, read, chunk_sizes=chunk_sizes
    )


def _attributes(holder: Any) -> dict[str, Any]:
    if isinstance(holder, netCDF4.Variable):  # which gives them all at once
        return holder.__dict__
    attrs = {name: holder.getncattr(name) for name in holder.ncattrs()}
    # h5netcdf leaves a single letter, such as the units m, as bytes. A fill value may be meant so.
    return {
        name: value if name == "_FillValue" else decoded_text(value)
        for name, value in attrs.items()
    }


def _read_ranged(variable: Any, key: Any) -> Array:
    values = np.asarray(variable[key], object if variable.dtype is str else None)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _read_characters(variable: Any, key: Any) -> Array:
    characters = np.ascontiguousarray(variable[key])
    return characters.view(f"S{characters.shape[-1]}")[..., 0]


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _walk(inner)


def _group_of_variable(root: ArrayFile, dataset: Any, source: Source) -> ArrayFile:
    """The group that holds the source's variable, or else the only group with data.

    As in CF, a group sees its ancestors' variables, and any others that it names by path.
    """
    wanted = source.variable
    if wanted in root.variables or (
        wanted is None and any(root.variables[n].dims for n in data_variables(root.variables))
    ):
        return root
    groups = {group.path: group for group in _walk(dataset)}
    variables_in = {path: _variables(group) for path, group in groups.items()}
    by_path: dict[str, StoredVariable] = {}
    data_paths: list[str] = []
    for path, members in variables_in.items():
        by_path |= {join(path, name): stored for name, stored in members.items()}
        data_paths += [join(path, name) for name in data_variables(members)]
    found = [p for p in by_path if p.endswith("/" + wanted.lstrip("/"))] if wanted else data_paths
    homes = {dirname(path) for path in found}
    if len(homes) != 1:
        paths = [path[1:] for path in found or data_paths]
        advice = source.advise("variable", paths[0] if paths else None)
        raise InputError(
            f"its groups have the variables {paths}. Give the whole path of one to {advice}.",
            advice=[advice],
        )
    home = homes.pop()
    attrs = dict(root.attrs)
    variables: dict[str, StoredVariable] = {}
    for path, members in variables_in.items():
        if join(home, "").startswith(join(path, "")):  # the group itself, or an ancestor
            for name, stored in members.items():
                if path == home or join(path, name) not in data_paths:
                    variables[name] = stored
            attrs |= groups[path].__dict__
    for name, stored in variables_in[home].items():
        for key in stored.attrs.keys() & {"coordinates", "grid_mapping", "bounds"}:
            paths = [normpath(join(home, word)) for word in names_in_attribute(stored, key)]
            variables |= {
                basename(p): by_path[p] for p in paths if p in by_path and dirname(p) != home
            }
            without_paths = {**variables[name].attrs, key: " ".join(map(basename, paths))}
            variables[name] = replace(stored, attrs=without_paths)
    if wanted:
        variables[wanted] = variables.pop(basename(wanted))
    return ArrayFile(root.format, variables, attrs)
