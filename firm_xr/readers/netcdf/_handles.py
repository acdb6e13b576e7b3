"""The only way into netCDF-C, which kills the interpreter if it is used carelessly.

Every NetCDF file is opened here, under one lock: inputs for the reader, and whole Datasets such as
weights and results for `archive`.
"""

from __future__ import annotations

import ctypes
import errno
import gc
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np
import xarray as xr

from firm_xr.kernels import Array
from firm_xr.readers.netcdf._classic_header import refuse_if_cut_off
from firm_xr.storage import LocalStorage, is_url, storage_for, url_storage

# The first bytes of NetCDF 3.
CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# Neither netCDF-C nor HDF5 is thread-safe, so this must be the lock that xarray's own reads take.
LOCK = inspect.signature(xr.backends.NetCDF4DataStore).parameters["lock"].default


@dataclass(frozen=True)
class RawNetcdfRead:
    """The `read` of a netCDF4 variable whose values are just as stored.

    It is a class so that the shortcut can tell it from a `read` that selects or computes.
    """

    variable: Any

    def __call__(self, key: Any) -> Array:
        return np.asarray(self.variable[key])


@contextmanager
def netcdf_handle(path: Path) -> Iterator[Any]:
    """A netCDF4.Dataset to read, which shares nothing with any that the user holds open."""
    path = storage_for(path).local_path(path)
    disk = LocalStorage()
    with ExitStack() as stack:
        image = None
        if disk.read_range(path, 0, 4) in CLASSIC:
            refuse_if_cut_off(path)
        else:
            # HDF5 gives two handles on one path the same file, and closing either leaves the
            # other's string variables with a dangling pointer. An in-memory image is not shared.
            with suppress(OSError, ValueError):  # a few file systems cannot map a file
                mapped = stack.enter_context(disk.byte_view(path))
                # netCDF4 never releases a buffer that it fails to open, so it gets a bare view.
                # `.ctypes` would do, but a profiler that samples its frame keeps the buffer alive.
                address = np.frombuffer(mapped, np.uint8).__array_interface__["data"][0]
                image = (ctypes.c_char * len(mapped)).from_address(address)
        name = path if image is None else path.name
        with LOCK, netCDF4.Dataset(name, memory=image) as dataset:  # type: ignore[arg-type]
            yield dataset


@contextmanager
def ranged_handle(path: Path) -> Iterator[Any]:
    """For a large NetCDF-4 file behind a URL, a handle that fetches only what is read; or None.

    netCDF-C needs the whole file, so this is h5netcdf's, which offers the same methods.
    """
    is_hdf5 = is_url(path) and url_storage().read_range(path, 0, 4) == b"\x89HDF"
    if not is_hdf5 or find_spec("h5netcdf") is None:
        yield None
        return
    from h5netcdf.legacyapi import Dataset

    with locked_for_h5py(path) as stream:
        if stream is not None:
            with Dataset(stream, "r", phony_dims="sort") as dataset:
                if not dataset.groups:
                    yield dataset
                    return
    yield None


@contextmanager
def locked_for_h5py(path: Path) -> Iterator[BinaryIO | None]:
    """Take the lock, and give a stream if the file is large and behind a URL."""
    stream = url_storage().open_by_ranges(path) if is_url(path) else None
    with LOCK, ExitStack() as stack:
        if stream is not None:
            stack.enter_context(stream)
            # h5py holds a lock of its own while it waits for the threads that fetch. If one of
            # them collected an old object of h5py's, it would wait for that lock for ever.
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
        yield stream


def load_netcdf(path: Path, **decoding: Any) -> xr.Dataset:
    """Load a file as `xarray.load_dataset` would, but with its metadata too read under the lock."""
    with netcdf_handle(path) as file:
        store = xr.backends.NetCDF4DataStore(file, lock=False)
        variables, attrs = store.load()
        raw = xr.Dataset(
            {name: variable.load() for name, variable in variables.items()}, attrs=attrs
        )
    return xr.decode_cf(raw, **decoding).load()


def write_netcdf(dataset: xr.Dataset, path: Path, encoding: dict[Any, Any]) -> None:
    """Write a Dataset. `to_netcdf` would import distributed, which takes as long as the writing."""
    dataset = dataset.compute()  # since lazy values would wait for the lock
    try:
        with LOCK, netCDF4.Dataset(path, "w") as file:
            store = xr.backends.NetCDF4DataStore(file, mode="w", lock=False)
            dataset.dump_to_store(store, encoding=encoding)
    except RuntimeError as error:  # netCDF-C does not pass on the system's reason
        problem = f"The file could not be written ({error}). Is the disk full?"
        raise OSError(errno.EIO, problem, str(path)) from None
