"""What counts as a missing number, and how close two numbers must be to tie."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

# NetCDF's default fill is 9.969209968386869e36. A band also catches it after rounding in text.
FILL_LOW = np.float32(9.96e36)
FILL_HIGH = np.float32(9.98e36)

DOUBLE_TOLERANCE = 1e-12
SINGLE_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


def is_present(values: Any) -> Any:
    """False for NaN and NetCDF's default fill. Infinities are values."""
    return (values < FILL_LOW) | (values > FILL_HIGH)


@cache
def default_fill(dtype: np.dtype) -> tuple[int, ...]:
    """NetCDF's, for integers of 16 bits or more. Scoring itself knows that of floats."""
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return ()
    limits, is_long = np.iinfo(dtype), dtype.itemsize == 8
    return (limits.min + 1 + is_long if limits.min else limits.max - is_long,)


def without_integer_fill(values: Array) -> Array:
    """NaN for the default fill of integers. The values are copied only if they hold it."""
    for fill in default_fill(values.dtype) if values.size else ():
        if values.min() <= fill if fill < 0 else values.max() >= fill:
            return np.where(values == fill, np.nan, values)
    return values


def without_default_fill(values: Array) -> Array:
    """NaN for any default fill, ahead of arithmetic that would disguise it."""
    if values.dtype.kind != "f" or not (values > FILL_LOW).any():
        return without_integer_fill(values)
    return np.where(is_present(values), values, np.nan)


def as_float64(values: Array) -> Array:
    """A float64 copy in which every missing value is NaN."""
    values = without_integer_fill(np.asarray(values))
    return np.where(is_present(values), values, np.float64("nan"))


def relative_tolerance(dtype: DTypeLike) -> float:
    """The relative error that storing, unpacking and rescaling can leave in this dtype."""
    dtype = np.dtype(dtype)
    if dtype.kind != "f" or dtype.itemsize >= 8:
        return DOUBLE_TOLERANCE
    # Half precision is so coarse that its neighbouring values are different readings.
    return SINGLE_TOLERANCE if dtype.itemsize == 4 else float(np.finfo(np.float16).eps) / 2


def finite_size(values: Any) -> Any:
    """The absolute value, or 0 where it is not finite, as the base of a tolerance."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)
