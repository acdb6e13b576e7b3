"""Read a compressed NetCDF-4 variable by what its indexing found, without netCDF-C.

That library's opening costs as much as inflating a small file, and its inflating is slow.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr.conventions import CODING
from firm_xr.kernels import Array
from firm_xr.readers._arranged import HyperslabReader
from firm_xr.readers._chunks import Chunks, NotUnderstoodError
from firm_xr.readers._handles import LOCK, VariableRead, netcdf_handle
from firm_xr.readers._stored import Stored

# HDF5 walks smaller chunks more quickly than Python does.
LEAST_CHUNK_BYTES = 2**14


def shortcut_to(arranged: HyperslabReader) -> str:
    """All that reading needs, as JSON. It is empty unless the values are the file's own."""
    data = arranged.data
    if not isinstance(data.read, VariableRead) or data.is_text or not data.chunk_sizes:
        return ""
    variable = data.read.variable
    used = {name for name, is_used in variable.filters().items() if is_used}
    if (
        used - {"shuffle", "complevel"} != {"zlib"}
        or prod(data.chunk_sizes.values()) * data.dtype.itemsize < LEAST_CHUNK_BYTES
        or variable.name in variable.group().dimensions  # HDF5 knows it by another name
        or data.known_storage is not None
    ):
        return ""
    attrs = {key: np.asarray(data.attrs[key]) for key in CODING if key in data.attrs}
    if any(own.dtype.kind not in "iufU" for own in attrs.values()):
        return ""
    address = f"{variable.group().path.rstrip('/')}/{variable.name}"
    coding = {key: (own.tolist(), own.dtype.str) for key, own in attrs.items()}
    stored = data.dims, data.shape, data.dtype.str, data.has_default_fill, data.chunk_sizes
    return json.dumps([address, stored, coding, arranged[1:]])


@contextmanager
def by_shortcut(path: Path, shortcut: str) -> Iterator[HyperslabReader]:
    import h5py

    address, arranged = _unpacked(shortcut)
    with ExitStack() as stack:
        chunks = None
        with LOCK, suppress(OSError, KeyError, NotUnderstoodError):
            file = h5py.h5f.open(bytes(path), h5py.h5f.ACC_RDONLY)
            stack.callback(_locked, file._close)
            dataset = h5py.h5d.open(file, address.encode())
            stack.callback(_locked, dataset._close)
            # Along an unlimited dim, a variable may have been written less far than others.
            if dataset.shape == arranged.data.shape:
                stack.callback((chunks := Chunks(dataset)).close)
        yield arranged._replace(data=arranged.data.read_by(partial(_read, chunks, path, address)))


@lru_cache(maxsize=64)  # most files of an archive have the same one
def _unpacked(shortcut: str) -> tuple[str, HyperslabReader]:
    """The variable's path in the file, and all but the means to read it."""
    address, (dims, shape, dtype, has_default_fill, chunk_sizes), coding, roles = json.loads(
        shortcut
    )
    attrs = {key: np.array(*own)[()] for key, own in coding.items()}
    described = tuple(dims), tuple(shape), np.dtype(dtype), attrs
    data = Stored(*described, np.asarray, has_default_fill, chunk_sizes=chunk_sizes)
    return address, HyperslabReader(data, *roles)


def _locked(call: Any) -> None:
    with LOCK:
        call()


def _read(chunks: Chunks | None, path: Path, address: str, cuts: tuple[slice, ...]) -> Array:
    if chunks is not None:
        with LOCK, suppress(NotUnderstoodError):
            return chunks.read(cuts)
    with netcdf_handle(path) as file:
        file.set_auto_maskandscale(False)
        return np.asarray(file[address][cuts])
