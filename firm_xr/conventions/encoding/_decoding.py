"""Bring a notebook's argument to a plain, decoded DataArray.

Public functions pass their arrays through `decode_array` or `decode_numeric` first, so that they
see the values that a job would read from the same file. Lazy arrays stay lazy.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions.encoding._value_encoding import (
    CODING_ATTRIBUTES,
    FILLS,
    PACKING,
    QUANTIZING,
    RANGES,
    ValueEncoding,
)
from firm_xr.conventions.ledger._arrays import JUDGED_KEY
from firm_xr.conventions.producers._known_producers import producer_of
from firm_xr.conventions.producers._layouts import with_usual_coordinates
from firm_xr.kernels import Array, is_present

# Marks an encoding whose array has nothing left to decode.
_DECODED = "firm_xr_decoded"


def decode_array(array: Any, name: str) -> xr.DataArray:
    """The array with the values that a job would read, however much xarray has decoded.

    `name` is the argument's, for messages.
    """
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"{name} must be an xarray.DataArray, but got {type(array).__name__}. "
            "Name its dims, as in xarray.DataArray(values, dims='time')."
        )
    # Looking at `.data` would load a file-backed array; pint-xarray's are never that.
    if not _stored_encoding(array) and hasattr(array.data, "magnitude"):
        quantity = array.data
        array = array.copy(deep=False, data=quantity.magnitude)
        array.attrs["units"] = str(quantity.units)
    array = with_usual_coordinates(array)
    if array.dtype.kind not in "iuf" or _DECODED in array.encoding:
        return array
    coding = _remaining_decoding(array)
    if coding is None:
        return array
    decode = partial(_decode, coding=coding, name=name if array.attrs.keys() & RANGES else None)
    if array.chunks is None:
        data = decode(array.values)
    else:
        data = array.data.map_blocks(decode, dtype=coding.dtype)
    result = array.copy(deep=False, data=data)
    result.attrs = {
        key: value for key, value in array.attrs.items() if key not in CODING_ATTRIBUTES
    }
    applied = {
        key: value
        for key, value in array.attrs.items()
        if key in CODING_ATTRIBUTES and key not in RANGES
    }
    result.encoding = {"dtype": array.dtype, **array.encoding, **applied, _DECODED: True}
    return result


def _stored_encoding(array: xr.DataArray) -> dict[Any, Any]:
    """The array's encoding without the ledger's mark, which says nothing of how it was stored."""
    return {key: value for key, value in array.encoding.items() if key != JUDGED_KEY}


def _remaining_decoding(array: xr.DataArray) -> ValueEncoding | None:
    """The decoding that xarray has left undone, or None if there is none."""
    attrs, encoding = array.attrs, _stored_encoding(array)
    producer = producer_of((*array.dims, *array.coords))
    stored = np.dtype(encoding.get("dtype", array.dtype))
    # Unpacking disguises NetCDF's default fill. Zarr has none, and its arrays name no source.
    has_default_fill = "source" in encoding or not encoding
    hides_fill = has_default_fill and encoding.keys() & PACKING and "_FillValue" not in encoding
    if attrs.keys() & {*PACKING, *FILLS, "_Unsigned"}:
        coding = ValueEncoding.of(array.dtype, attrs, has_default_fill)
    elif attrs.keys() & {*RANGES, *QUANTIZING} or hides_fill or producer.missing:
        as_stored = ValueEncoding.of(stored, {**encoding, **attrs}, has_default_fill)
        coding = as_stored.after_unpacking(array.dtype)
    else:
        return None
    return coding.also_missing(producer.missing, producer.missing_above)


def _decode(raw: Array, coding: ValueEncoding, name: str | None) -> Array:
    """Decode one block. With a `name`, warn if a valid range drops values: it may be stale."""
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


def decode_numeric(array: Any, name: str) -> xr.DataArray:
    """`decode_array`, for an argument that must hold real numbers."""
    array = decode_array(array, name)
    if array.dtype.kind not in "iufb":
        raise InputError(
            f"{name} must hold real numbers, but has dtype {array.dtype}. "
            "Convert it, as in .astype(float)."
        )
    return array


def with_nan_for_missing(array: xr.DataArray) -> xr.DataArray:
    """Turn integers to floats with NaN, before arithmetic or padding disguises their fill value."""
    if array.dtype.kind not in "iub":
        return array
    coding = ValueEncoding.of(array.dtype, {})
    if array.chunks is None:
        return array.copy(deep=False, data=coding(array.values))
    return array.copy(deep=False, data=array.data.map_blocks(coding, dtype=coding.dtype))
