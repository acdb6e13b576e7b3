"""Bring an argument to a plain, decoded DataArray."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions.encoding._value_encoding import (
    CODING,
    FILLS,
    PACKING,
    QUANTIZING,
    RANGES,
    ValueEncoding,
)
from firm_xr.conventions.producers._known_producers import producer_of
from firm_xr.kernels import Array, is_present

# Marks an encoding whose array has nothing left to decode.
_DECODED = "firm_xr_decoded"


def decoded(array: Any, name: str) -> xr.DataArray:
    """The values as a job would read them from a file, however much xarray has decoded."""
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"{name} must be an xarray.DataArray, but got {type(array).__name__}. "
            "Name its dims, as in xarray.DataArray(values, dims='time')."
        )
    # Looking at `.data` would load a file-backed array; pint-xarray's are never that.
    if not array.encoding and hasattr(array.data, "magnitude"):
        quantity = array.data
        array = array.copy(deep=False, data=quantity.magnitude)
        array.attrs["units"] = str(quantity.units)
    if (
        array.dtype.kind not in "iuf"
        or _DECODED in array.encoding
        or not (coding := _coding(array))
    ):
        return array
    decode = partial(_decode, coding=coding, name=name if array.attrs.keys() & RANGES else None)
    data = (
        decode(array.values)
        if array.chunks is None
        else array.data.map_blocks(decode, dtype=coding.dtype)
    )
    result = array.copy(deep=False, data=data)
    result.attrs = {key: value for key, value in array.attrs.items() if key not in CODING}
    undone = {
        key: value for key, value in array.attrs.items() if key in CODING and key not in RANGES
    }
    result.encoding = {"dtype": array.dtype, **array.encoding, **undone, _DECODED: True}
    return result


def _coding(array: xr.DataArray) -> ValueEncoding | None:
    """What is left to do, if anything."""
    attrs, encoding = array.attrs, array.encoding
    producer = producer_of((*array.dims, *array.coords))
    stored = np.dtype(encoding.get("dtype", array.dtype))
    # Unpacking disguises NetCDF's default fill. Zarr has none, and its arrays name no source.
    has_default_fill = "source" in encoding or not encoding
    hides_fill = has_default_fill and encoding.keys() & PACKING and "_FillValue" not in encoding
    if attrs.keys() & {*PACKING, *FILLS, "_Unsigned"}:
        coding = ValueEncoding.of(array.dtype, attrs, has_default_fill)
    elif attrs.keys() & {*RANGES, *QUANTIZING} or hides_fill or producer.missing:
        coding = ValueEncoding.of(stored, {**encoding, **attrs}, has_default_fill).after_unpacking(
            array.dtype
        )
    else:
        return None
    return coding.also_missing(producer.missing, producer.missing_above)


def _decode(raw: Array, coding: ValueEncoding, name: str | None) -> Array:
    """`name` is that of an argument with a valid range, which arithmetic may have left stale."""
    values = coding(raw)
    if name is not None and values is not raw:
        unlimited = replace(
            coding, stored_range=ValueEncoding.stored_range, value_range=ValueEncoding.value_range
        )
        if dropped := np.count_nonzero(is_present(unlimited(raw)) & np.isnan(values)):
            warn(
                f"{name}: {dropped:,} of {raw.size:,} values lie outside its valid_range or "
                "limits, and are left out. If arithmetic has made that attribute stale, delete it."
            )
    return values


def numeric(array: Any, name: str) -> xr.DataArray:
    array = decoded(array, name)
    if array.dtype.kind not in "iufb":
        raise InputError(
            f"{name} must hold real numbers, but has dtype {array.dtype}. "
            "Convert it, as in .astype(float)."
        )
    return array


def with_nan_for_missing(array: xr.DataArray) -> xr.DataArray:
    """Integers as floats, ahead of arithmetic or padding that would disguise their fill."""
    if array.dtype.kind not in "iub":
        return array
    coding = ValueEncoding.of(array.dtype, {})
    lazy = array.chunks is not None
    return array.copy(
        deep=False,
        data=array.data.map_blocks(coding, dtype=coding.dtype) if lazy else coding(array.values),
    )
