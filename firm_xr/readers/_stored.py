"""A file as named, undecoded arrays, which are read only when asked."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.conventions import CODING, PACKING, Coding, Storage, as_text
from firm_xr.kernels import Array, without_default_fill


@dataclass(frozen=True)
class Stored:
    """A variable. `read` takes a slice for each dim, or `...`."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    read: Callable[[Any], Array]
    chunks = None

    @classmethod
    def of(cls, variable: xr.Variable) -> Stored:
        dims = tuple(map(str, variable.dims))
        return cls(
            dims, variable.shape, variable.dtype, variable.attrs, lambda key: variable[key].values
        )

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "USOT"

    @property
    def plain_attrs(self) -> dict[str, Any]:
        """Those that still hold once the values are decoded."""
        return {k: v for k, v in self.attrs.items() if k not in CODING}

    @cached_property
    def storage(self) -> Storage:
        return Storage.of_encoding(self.dtype, {**self.attrs, "dtype": self.dtype})

    @cached_property
    def coding(self) -> Coding:
        return Coding.of(self.dtype, self.attrs)

    @property
    def values(self) -> Array:
        """The whole variable as a coordinate: integers stay so unless packed or missing."""
        raw = np.asarray(self.read(...))
        if self.is_text:
            return as_text(raw)
        values = without_default_fill(self.coding(raw))
        is_whole = raw.dtype.kind in "iu" and not self.attrs.keys() & PACKING
        return raw if is_whole and not np.isnan(values).any() else values


@dataclass(frozen=True)
class Cube:
    format: str
    variables: Mapping[str, Stored]
    attrs: Mapping[str, Any]

    @classmethod
    def of(cls, format_name: str, dataset: xr.Dataset) -> Cube:
        variables = {str(name): Stored.of(v) for name, v in dataset.variables.items()}
        return cls(format_name, variables, dataset.attrs)
