"""`ArrayFile`: a file as named, undecoded arrays, which are read only when asked for.

The readers of NetCDF, Zarr, radar composites and tables each make one, and `ArrayFileReader` finds
the fields in it. It is like an undecoded xarray Dataset, but far cheaper to make.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import CapturedWarning
from firm_xr.conventions import CODING_ATTRIBUTES, PACKING, StoragePrecision, ValueEncoding, as_text
from firm_xr.kernels import Array, without_default_fill


@dataclass(frozen=True)
class StoredVariable:
    """One named array as its file stores it: perhaps packed, and with codes for missing values.

    `read` gives the raw values. It takes a slice for each dim, or `...`.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    read: Callable[[Any], Array]
    # NetCDF marks what was never written with a value of its own. No other format does.
    has_default_fill: bool = True
    # How the values were stored, if `read` has decoded them already.
    known_storage: StoragePrecision | None = None
    # The length of a stored chunk along each dim, where that is known.
    chunk_sizes: Mapping[str, int] = field(default_factory=dict)
    # Whether each read waits for a server, so that several are best made at once.
    is_remote: bool = False
    chunks = None  # lets `conventions` treat this as an xarray variable without dask

    @classmethod
    def of(cls, variable: xr.Variable) -> StoredVariable:
        """An xarray variable in this form. A lazy one stays so."""
        dims = tuple(map(str, variable.dims))
        stored = cls(
            dims, variable.shape, variable.dtype, variable.attrs, lambda key: variable[key].values
        )
        return replace(stored, chunk_sizes=variable.encoding.get("preferred_chunks", {}))

    def at(self, dim: str, position: int) -> StoredVariable:
        """The variable at one position along a dim, and without that dim."""
        axis = self.dims.index(dim)
        dims = self.dims[:axis] + self.dims[axis + 1 :]
        shape = (*self.shape[:axis], *self.shape[axis + 1 :])

        def read(key: Any) -> Array:
            if key is ...:
                key = ()
            slices = list(key) if isinstance(key, tuple) else [key]
            slices += [slice(None)] * (len(dims) - len(slices))
            slices.insert(axis, slice(position, position + 1))
            return np.asarray(self.read(tuple(slices))).squeeze(axis)

        return replace(self, dims=dims, shape=shape, read=read)

    def __getitem__(self, key: Any) -> StoredVariable:
        """The part within a slice of each dim, which is read now."""
        raw = np.asarray(self.read(key or ...))
        return replace(self, shape=raw.shape, read=lambda inner: raw[inner])

    def read_by(self, read: Callable[[Any], Array]) -> StoredVariable:
        """The same variable in another file. Its coding is shared, and not worked out again."""
        twin = replace(self, read=read)
        vars(twin).update(coding=self.coding, storage=self.storage)
        return twin

    def decoded_by(self, read: Callable[[Any], Array], dtype: Any = None) -> StoredVariable:
        """The same variable, from a `read` that gives its values with NaN where missing."""
        is_whole = self.dtype.kind in "iu" and not self.attrs.keys() & PACKING
        dtype = np.dtype(dtype or (self.dtype if is_whole else self.coding.dtype))
        return StoredVariable(
            self.dims, self.shape, dtype, self.plain_attrs, read, False, self.storage
        )

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "USOT"

    @property
    def plain_attrs(self) -> dict[str, Any]:
        """The attributes that still hold once the values are decoded."""
        return {k: v for k, v in self.attrs.items() if k not in CODING_ATTRIBUTES}

    @cached_property
    def storage(self) -> StoragePrecision:
        """How much precision the values lost by being stored."""
        return self.known_storage or StoragePrecision.of_encoding(
            self.dtype, {**self.attrs, "dtype": self.dtype}
        )

    @cached_property
    def coding(self) -> ValueEncoding:
        """The function that turns raw values into real ones, with NaN where missing."""
        return ValueEncoding.of(self.dtype, self.attrs, self.has_default_fill)

    @property
    def values(self) -> Array:
        """All values, decoded as for a coordinate: integers stay so unless packed or missing."""
        raw = np.asarray(self.read(...))
        if self.is_text:
            return as_text(raw)
        values = without_default_fill(self.coding(raw))
        is_whole = raw.dtype.kind in "iu" and not self.attrs.keys() & PACKING
        if not is_whole or np.isnan(values).any():
            return values
        return values.astype(np.int64) if self.coding.swaps_sign else raw


@dataclass(frozen=True)
class ArrayFile:
    """A file's named arrays and global attributes. `format` is its name for the user."""

    format: str
    variables: Mapping[str, StoredVariable]
    attrs: Mapping[str, Any]
    # Python warnings from making it. They are kept, since a cached file may serve many jobs.
    notes: tuple[CapturedWarning, ...] = ()
