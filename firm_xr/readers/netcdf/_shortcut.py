"""Read a compressed NetCDF-4 variable without netCDF-C, by what was noted when it was indexed.

That library's opening costs as much as inflating a small file, and its zlib is far slower than
libdeflate. So indexing notes a shortcut: the variable's path, shape and packing, as JSON. Reading
then takes the raw chunks from h5py, and goes back to netCDF-C at anything unexpected.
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

from firm_xr.conventions import CODING_ATTRIBUTES
from firm_xr.kernels import Array, unshuffled
from firm_xr.readers.named_arrays._array_file import StoredVariable
from firm_xr.readers.named_arrays._hyperslabs import HyperslabReader
from firm_xr.readers.netcdf._handles import LOCK, RawNetcdfRead, netcdf_handle
from firm_xr.storage import storage_for

# HDF5 walks smaller chunks more quickly than Python does.
LEAST_CHUNK_BYTES = 2**14
# HDF5's numbers for these filters.
_DEFLATE, _SHUFFLE = 1, 2
_CACHE_BYTES = 2**24


def shortcut_to(hyperslabs: HyperslabReader) -> str:
    """All that reading the variable needs, as JSON, or "" if it has no shortcut.

    It must be deflated in large chunks, and be the file's own values, not selected or computed.
    """
    data = hyperslabs.data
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
    attrs = {key: np.asarray(data.attrs[key]) for key in CODING_ATTRIBUTES if key in data.attrs}
    if any(value.dtype.kind not in "iufU" for value in attrs.values()):
        return ""
    address = f"{variable.group().path.rstrip('/')}/{variable.name}"
    coding = {key: (value.tolist(), value.dtype.str) for key, value in attrs.items()}
    stored = data.dims, data.shape, data.dtype.str, data.has_default_fill, data.chunk_sizes
    dims_and_missing_codes = hyperslabs[1:]
    return json.dumps([address, stored, coding, dims_and_missing_codes])


@contextmanager
def open_by_shortcut(path: Path, shortcut: str) -> Iterator[HyperslabReader]:
    """A reader of the variable that the shortcut describes, in the file at `path`."""
    import h5py

    address, hyperslabs = _parse_shortcut(shortcut)
    with ExitStack() as stack:
        chunks = None
        with LOCK, suppress(OSError, KeyError, NeedsLibraryError):
            file = h5py.h5f.open(bytes(storage_for(path).local_path(path)), h5py.h5f.ACC_RDONLY)
            stack.callback(_call_with_lock, file._close)
            dataset = h5py.h5d.open(file, address.encode())
            stack.callback(_call_with_lock, dataset._close)
            # Along an unlimited dim, a variable may have been written less far than others.
            if dataset.shape == hyperslabs.data.shape:
                chunks = DeflatedChunks(dataset)
                stack.callback(chunks.close)
        yield hyperslabs._replace(
            data=hyperslabs.data.read_by(partial(_read, chunks, path, address))
        )


@lru_cache(maxsize=64)  # most files of an archive have the same one
def _parse_shortcut(shortcut: str) -> tuple[str, HyperslabReader]:
    """The variable's path in the file, and a reader that lacks only the function to read with."""
    address, stored, coding, dims_and_missing_codes = json.loads(shortcut)
    dims, shape, dtype, has_default_fill, chunk_sizes = stored
    attrs = {key: np.array(value, value_type)[()] for key, (value, value_type) in coding.items()}
    data = StoredVariable(
        tuple(dims),
        tuple(shape),
        np.dtype(dtype),
        attrs,
        read=np.asarray,  # a stand-in
        has_default_fill=has_default_fill,
        chunk_sizes=chunk_sizes,
    )
    return address, HyperslabReader(data, *dims_and_missing_codes)


def _call_with_lock(call: Any) -> None:
    with LOCK:
        call()


def _read(
    chunks: DeflatedChunks | None, path: Path, address: str, slices: tuple[slice, ...]
) -> Array:
    """Raw values from the chunks if they can be understood, and otherwise through netCDF-C."""
    if chunks is not None:
        with LOCK, suppress(NeedsLibraryError):
            return chunks.read(slices)
    with netcdf_handle(path) as file:
        file.set_auto_maskandscale(False)
        return np.asarray(file[address][slices])


class NeedsLibraryError(Exception):
    """The file needs the full library, if only to say what is wrong with it."""


class DeflatedChunks:
    """An HDF5 variable, read by inflating its raw chunks. The latest few are kept.

    `dataset` is h5py's low-level one. Its only filters may be shuffle and deflate.
    """

    def __init__(self, dataset: Any) -> None:
        properties = dataset.get_create_plist()
        filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
        if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            raise NeedsLibraryError
        self._dataset = dataset
        self._is_shuffled = _SHUFFLE in filters
        self.shape = dataset.shape
        self._dtype = dataset.dtype
        self._chunk_shape = properties.get_chunk()
        self._chunk_bytes = prod(self._chunk_shape) * self._dtype.itemsize
        self._cached_chunk = lru_cache(_CACHE_BYTES // self._chunk_bytes)(self._inflated)

    def read(self, slices: Sequence[slice]) -> Array:
        """The raw values within a slice of each dim, in this machine's byte order."""
        spans = [range(*part.indices(size)) for part, size in zip(slices, self.shape, strict=True)]
        shape = tuple(map(len, spans))
        native_type = self._dtype.newbyteorder("=")
        is_first_chunk = shape == self._chunk_shape and not any(span.start for span in spans)
        if is_first_chunk:
            return self._inflated((0,) * len(spans)).astype(native_type, copy=False)
        values = np.empty(shape, native_type)
        overlaps = (
            _overlaps(span, length) for span, length in zip(spans, self._chunk_shape, strict=True)
        )
        for overlap in product(*overlaps):
            corner, in_chunk, in_values = zip(*overlap, strict=True)
            values[in_values] = self._cached_chunk(corner)[in_chunk]
        return values

    def close(self) -> None:
        self._cached_chunk.cache_clear()

    def _inflated(self, corner: tuple[int, ...]) -> Array:
        """The values of the chunk whose first position is `corner`."""
        import deflate

        try:
            skipped_filters, packed = self._dataset.read_direct_chunk(corner)
            plain = np.frombuffer(deflate.zlib_decompress(packed, self._chunk_bytes), np.uint8)
        except (OSError, RuntimeError, ValueError, MemoryError, deflate.DeflateError):
            raise NeedsLibraryError from None  # it is unwritten or damaged
        if skipped_filters or plain.size != self._chunk_bytes:
            raise NeedsLibraryError
        if self._is_shuffled:
            plain = unshuffled(plain, self._dtype.itemsize)
        return plain.view(self._dtype).reshape(self._chunk_shape)


def _overlaps(span: range, length: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that `span` touches: its start, the slice to read, and the slice to fill."""
    starts = range(span.start - span.start % length, span.stop, length)
    ends = ((start, max(start, span.start), min(start + length, span.stop)) for start in starts)
    return [
        (start, slice(low - start, high - start), slice(low - span.start, high - span.start))
        for start, low, high in ends
    ]
