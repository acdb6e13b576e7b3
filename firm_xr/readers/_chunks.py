"""Read a deflated HDF5 variable from its raw chunks. libdeflate is far quicker than zlib."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from firm_xr.kernels import Array, unshuffled

_DEFLATE, _SHUFFLE = 1, 2
_CACHE_BYTES = 2**24


class NotUnderstoodError(Exception):
    """The file needs the full library, if only to say what is wrong with it."""


class Chunks:
    """`dataset` is h5py's low-level one. Its only filters may be shuffle and deflate."""

    def __init__(self, dataset: Any) -> None:
        stored = dataset.get_create_plist()
        filters = [stored.get_filter(n)[0] for n in range(stored.get_nfilters())]
        if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            raise NotUnderstoodError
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
            raise NotUnderstoodError from None  # it is unwritten or damaged
        if skipped_filters or plain.size != self._bytes:
            raise NotUnderstoodError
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
