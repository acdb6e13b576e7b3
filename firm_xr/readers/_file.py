"""A file of any format as named, undecoded variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.conventions import Storage, decoded_text
from firm_xr.kernels import Array

PACKING = ("scale_factor", "add_offset", "least_significant_digit")
_MASKING = ("_FillValue", "missing_value", "_Unsigned", "valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Stored:
    """A variable. `read` takes a slice for each dim, or `...`."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    read: Callable[[Any], Array]

    @classmethod
    def of(cls, variable: xr.Variable) -> Stored:
        dims = tuple(map(str, variable.dims))
        return cls(
            dims, variable.shape, variable.dtype, variable.attrs, lambda key: variable[key].values
        )

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "USOT"

    @property
    def plain_attrs(self) -> dict[str, Any]:
        """Those that still hold once the values are decoded."""
        return {k: v for k, v in self.attrs.items() if k not in (*PACKING, *_MASKING)}

    @property
    def storage(self) -> Storage:
        encoding = {key: self.attrs[key] for key in PACKING if key in self.attrs}
        return Storage.of_encoding(self.dtype, encoding)

    @property
    def decoded_type(self) -> np.dtype:
        if self.is_text:
            return np.dtype(object)
        packing = [np.asarray(self.attrs[k]).dtype for k in PACKING[:2] if k in self.attrs]
        return np.result_type(np.float32, self.dtype, *packing)

    def labels(self) -> Array:
        """The whole variable as a coordinate: integers stay so unless packed or missing."""
        raw = np.asarray(self.read(...))
        if self.is_text:
            return as_text(raw)
        values = self.decode(raw)
        whole = raw.dtype.kind in "iu" and not self.attrs.keys() & PACKING[:2]
        if whole and not np.isnan(values).any():
            return raw
        if raw.dtype.kind == "f":
            values = np.where(np.abs(values) > 9e36, np.nan, values)
        return values

    def decode(self, raw: Array, missing: tuple[float, ...] = ()) -> Array:
        """Floats with NaN where missing. xarray's decoder ignores default fills and ranges."""
        if self.is_text:
            return as_text(raw).astype(object)
        attrs, stored = self.attrs, raw.dtype.newbyteorder("=")
        codes = [code for key in _MASKING[:2] for code in _numbers(attrs.get(key))]
        if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in attrs:
            limits = np.iinfo(stored)
            codes.append((limits.min + 1 + (stored.itemsize == 8)) if limits.min else limits.max)
        with np.errstate(over="ignore"):
            masks = [raw == _like(code, stored) for code in codes if code == code]
        low, high = _numbers(attrs.get("valid_range")) or (None, None)
        if str(attrs.get("_Unsigned")).lower() == "true" and stored.kind == "i":
            raw = raw.astype(stored).view(f"u{stored.itemsize}")
        elif not (attrs.keys() & PACKING[:2] and _has_unpacked_range(attrs, stored)):
            masks += [raw < x for x in _numbers(attrs.get("valid_min", low))]
            masks += [raw > x for x in _numbers(attrs.get("valid_max", high))]
        values = raw.astype(self.decoded_type, copy=False)
        if "scale_factor" in attrs:
            values = values * np.asarray(attrs["scale_factor"]).item()
        if "add_offset" in attrs:
            values = values + np.asarray(attrs["add_offset"]).item()
        masks += [np.isclose(values, code, rtol=1e-6, atol=0) for code in missing]
        for mask in masks:
            if mask.any():
                values = np.where(mask, np.nan, values)
        return np.asarray(values)


@dataclass(frozen=True)
class File:
    format: str
    variables: Mapping[str, Stored]
    attrs: Mapping[str, Any]

    @classmethod
    def of(cls, format_name: str, dataset: xr.Dataset) -> File:
        variables = {str(name): Stored.of(v) for name, v in dataset.variables.items()}
        return cls(format_name, variables, dataset.attrs)


def as_text(values: Array) -> Array:
    """Strings without padding, whether they were stored as text, UTF-8 or Latin-1."""

    def plain(label: Any) -> str:
        return str(decoded_text(label)).split("\0")[0].strip()

    return np.array([plain(x) for x in values.ravel().tolist()], str).reshape(values.shape)


def _numbers(attribute: Any) -> list[Any]:
    if attribute is None:
        return []
    if isinstance(attribute, str):
        try:
            return [float(word) for word in attribute.replace(",", " ").split()]
        except ValueError:
            return []
    return np.ravel(attribute).tolist()


def _like(code: float, dtype: np.dtype) -> Any:
    """A double -999.9 in the attributes means the float32 -999.9 in the data."""
    return dtype.type(code) if dtype.kind == "f" else code


def _has_unpacked_range(attrs: Mapping[str, Any], stored: np.dtype) -> bool:
    """Some producers give a packed variable's range in physical units, against CF."""
    kinds = {np.asarray(attrs[key]).dtype.kind for key in _MASKING[3:] if key in attrs}
    return stored.kind in "iu" and "f" in kinds
