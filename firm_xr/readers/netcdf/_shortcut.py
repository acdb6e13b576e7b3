"""Read a compressed NetCDF-4 variable by what its indexing found, without netCDF-C.

That library's opening costs as much as inflating a small file, and its inflating is slow.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr.conventions import CODING
from firm_xr.kernels import Array, unshuffled
from firm_xr.readers.named_arrays._array_file import StoredVariable
from firm_xr.readers.named_arrays._hyperslabs import HyperslabReader
from firm_xr.readers.netcdf._handles import LOCK, RawNetcdfRead, netcdf_handle
from firm_xr.storage import storage_for

# HDF5 walks smaller chunks more quickly than Python does.
LEAST_CHUNK_BYTES = 2**14
_DEFLATE, _SHUFFLE = 1, 2
_CACHE_BYTES = 2**24


def shortcut_to(arranged: HyperslabReader) -> str:
    """All that reading needs, as JSON. It is empty unless the values are the file's own."""
    data = arranged.data
    if not isinstance(data.read, RawNetcdfRead) or data.is_text or not data.chunk_sizes:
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
        with LOCK, suppress(OSError, KeyError, NeedsLibraryError):
            file = h5py.h5f.open(bytes(storage_for(path).local_path(path)), h5py.h5f.ACC_RDONLY)
            stack.callback(_locked, file._close)
            dataset = h5py.h5d.open(file, address.encode())
            stack.callback(_locked, dataset._close)
            # Along an unlimited dim, a variable may have been written less far than others.
            if dataset.shape == arranged.data.shape:
                stack.callback((chunks := DeflatedChunks(dataset)).close)
        yield arranged._replace(data=arranged.data.read_by(partial(_read, chunks, path, address)))


@lru_cache(maxsize=64)  # most files of an archive have the same one
def _unpacked(shortcut: str) -> tuple[str, HyperslabReader]:
    """The variable's path in the file, and all but the means to read it."""
    address, (dims, shape, dtype, has_default_fill, chunk_sizes), coding, roles = json.loads(
        shortcut
    )
    attrs = {key: np.array(*own)[()] for key, own in coding.items()}
    described = tuple(dims), tuple(shape), np.dtype(dtype), attrs
    data = StoredVariable(*described, np.asarray, has_default_fill, chunk_sizes=chunk_sizes)
    return address, HyperslabReader(data, *roles)


def _locked(call: Any) -> None:
    with LOCK:
        call()


def _read(
    chunks: DeflatedChunks | None, path: Path, address: str, cuts: tuple[slice, ...]
) -> Array:
    if chunks is not None:
        with LOCK, suppress(NeedsLibraryError):
            return chunks.read(cuts)
    with netcdf_handle(path) as file:
        file.set_auto_maskandscale(False)
        return np.asarray(file[address][cuts])


class NeedsLibraryError(Exception):
    """The file needs the full library, if only to say what is wrong with it."""


class DeflatedChunks:
    """`dataset` is h5py's low-level one. Its only filters may be shuffle and deflate."""

    def __init__(self, dataset: Any) -> None:
        stored = dataset.get_create_plist()
        filters = [stored.get_filter(n)[0] for n in range(stored.get_nfilters())]
        if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            raise NeedsLibraryError
        self._dataset, self._is_shuffled = dataset, _SHUFFLE in filters
        self.shape, self._dtype, self._lengths = dataset.shape, dataset.dtype, stored.get_chunk()
        self._bytes = prod(self._lengths) * self._dtype.itemsize
        self._chunk = lru_cache(_CACHE_BYTES // self._bytes)(self._inflated)

    def read(self, cuts: Sequence[slice]) -> Array:
        spans = [range(*cut.indices(size)) for cut, size in zip(cuts, self.shape, strict=True)]
        if not any(span.start for span in spans) and tuple(map(len, spans)) == self._lengths:
            return self._inflated((0,) * len(spans)).astype(
                self._dtype.newbyteorder("="), copy=False
            )
        values = np.empty([len(span) for span in spans], self._dtype.newbyteorder("="))
        overlaps = (
            _overlaps(span, length) for span, length in zip(spans, self._lengths, strict=True)
        )
        for own in product(*overlaps):
            corner, inside, to = zip(*own, strict=True)
            values[to] = self._chunk(corner)[inside]
        return values

    def close(self) -> None:
        self._chunk.cache_clear()

    def _inflated(self, corner: tuple[int, ...]) -> Array:
        import deflate

        try:
            skipped_filters, packed = self._dataset.read_direct_chunk(corner)
            plain = np.frombuffer(deflate.zlib_decompress(packed, self._bytes), np.uint8)
        except (OSError, RuntimeError, ValueError, MemoryError, deflate.DeflateError):
            raise NeedsLibraryError from None  # it is unwritten or damaged
        if skipped_filters or plain.size != self._bytes:
            raise NeedsLibraryError
        if self._is_shuffled:
            plain = unshuffled(plain, self._dtype.itemsize)
        return plain.view(self._dtype).reshape(self._lengths)


def _overlaps(span: range, length: int) -> list[tuple[int, slice, slice]]:
    """Along one dim: each chunk's start, its part within the span, and where that goes."""
    starts = range(span.start - span.start % length, span.stop, length)
    ends = ((start, max(start, span.start), min(start + length, span.stop)) for start in starts)
    return [
        (start, slice(low - start, high - start), slice(low - span.start, high - span.start))
        for start, low, high in ends
    ]
