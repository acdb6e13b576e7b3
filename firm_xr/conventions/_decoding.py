"""Bring an argument to a plain, decoded DataArray."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.kernels import FILL_LOW, Array, is_present

_UNDECODED = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}


def decoded(array: Any, name: str) -> xr.DataArray:
    """Apply any packing and fill values that are still in the attributes."""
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
    if array.dtype.kind in "iuf" and _UNDECODED & array.attrs.keys():
        bare = array.variable.copy(deep=False)
        bare.encoding = {k: v for k, v in bare.encoding.items() if k not in _UNDECODED}
        variable = xr.decode_cf(
            xr.Dataset({"values": bare}), decode_times=False, decode_timedelta=False
        )["values"].variable
        array = xr.DataArray(variable, coords=array.coords, name=array.name)
        array.encoding = variable.encoding
    return array


def numeric(array: Any, name: str) -> xr.DataArray:
    array = decoded(array, name)
    if array.dtype.kind not in "iufb":
        raise InputError(
            f"{name} must hold real numbers, but has dtype {array.dtype}. "
            "Convert it, as in .astype(float)."
        )
    return array


def without_integer_fill(values: Array) -> Array:
    """Make NetCDF's default fill for 16-bit and wider integers NaN, as netCDF4 does."""
    if values.dtype.kind == "i" and values.dtype.itemsize > 1 and values.size:
        fill = np.iinfo(values.dtype).min + (2 if values.dtype.itemsize == 8 else 1)
        if values.min() <= fill:
            return np.where(values == fill, np.nan, values)
    return values


def without_default_fill(values: Array) -> Array:
    """Scoring knows NetCDF's default fill, but not after arithmetic has changed it."""
    if values.dtype.kind != "f" or not (values > FILL_LOW).any():
        return values
    return np.where(is_present(values), values, np.nan)
