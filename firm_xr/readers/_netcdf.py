"""NetCDF 3 and 4, through netCDF4 itself: xarray's opening costs more than a small read."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from firm_xr.kernels import Array
from firm_xr.readers._cube import CubeReader
from firm_xr.readers._ragged import is_ragged, unragged
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers._stored import Cube, Stored

# netCDF-C is not thread-safe, so this must be the lock that xarray's own reads take.
_LOCK = inspect.signature(xr.backends.NetCDF4DataStore).parameters["lock"].default
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_netcdf(path: Path, start: bytes) -> bool:
    return start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")) or is_hdf5(path, start)


def is_hdf5(path: Path, start: bytes) -> bool:
    """Its signature is at the start, or after a user block of 512, 1024, 2048... bytes."""
    if not start or start.startswith(_HDF5):
        return bool(start)
    with path.open("rb", buffering=0) as stream:
        for power in range(9, path.stat().st_size.bit_length()):
            stream.seek(2**power)
            if stream.read(len(_HDF5)) == _HDF5:
                return True
    return False


@contextmanager
def read_netcdf(file: FileVersion, source: Source) -> Iterator[CubeReader]:
    with open_netcdf(file.path) as cube:
        if not is_ragged(cube):
            yield CubeReader(cube, source)
            return
    yield CubeReader(_laid_out(file), source)


@lru_cache(maxsize=8)
def _laid_out(file: FileVersion) -> Cube:
    with open_netcdf(file.path) as cube:
        return unragged(cube)


@contextmanager
def open_netcdf(path: Path) -> Iterator[Cube]:
    with _LOCK, netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < _least_size(dataset):
            raise OSError("it is shorter than its header says, so it was cut off")
        numeric_dims = {
            dim for v in dataset.variables.values() if v.dtype != "S1" for dim in v.dimensions
        }
        variables = {name: _stored(v, numeric_dims) for name, v in dataset.variables.items()}
        yield Cube("NetCDF", variables, dataset.__dict__)


def _stored(variable: Any, numeric_dims: set[str]) -> Stored:
    dims, shape, attrs = variable.dimensions, variable.shape, variable.__dict__
    if variable.dtype == "S1" and dims and dims[-1] not in numeric_dims:
        return Stored(dims[:-1], shape[:-1], np.dtype(bytes), attrs, partial(_joined, variable))
    dtype = np.dtype(object) if variable.dtype is str else np.dtype(variable.dtype)
    return Stored(dims, shape, dtype.newbyteorder("="), attrs, lambda k: np.asarray(variable[k]))


def _joined(variable: Any, key: Any) -> Array:
    characters = np.ascontiguousarray(variable[key])
    return characters.view(f"S{characters.shape[-1]}")[..., 0]


def _least_size(dataset: Any) -> int:
    """netCDF-C reads zeros past the end of a classic file, and reports nothing."""

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def described(name: str, owner: Any) -> int:
        sizes = (
            (key, len(value) if isinstance(value, str) else np.asarray(value).nbytes)
            for key, value in owner.__dict__.items()
        )
        return padded(len(name)) + sum(12 + padded(len(k)) + padded(n) for k, n in sizes)

    size = 32 + described("", dataset) + sum(8 + padded(len(dim)) for dim in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += 28 + 4 * variable.ndim + described(name, variable)
        size += prod(variable.shape) * variable.dtype.itemsize
    return size
