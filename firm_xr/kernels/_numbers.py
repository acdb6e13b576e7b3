"""What counts as a missing number, and how close two numbers must be to tie.

Every layer uses these rules, so that a value is missing or on a threshold in all of them alike.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

# NetCDF's default fill is 9.969209968386869e36. A band also catches it after rounding in text.
FILL_LOW = np.float32(9.96e36)
FILL_HIGH = np.float32(9.98e36)

# The relative differences that count as rounding, in float64 and in float32.
DOUBLE_TOLERANCE = 1e-12
SINGLE_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


def is_present(values: Any) -> Any:
    """Return False for NaN and NetCDF's default fill. Infinities are values."""
    return (values < FILL_LOW) | (values > FILL_HIGH)


@cache
def default_fill(dtype: np.dtype) -> tuple[int, ...]:
    """Return NetCDF's default fill for integers of 16 bits or more, as a tuple of one.

    It is empty for other dtypes. `is_present` knows the fill of floats.
    """
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return ()
    limits = np.iinfo(dtype)
    is_long = dtype.itemsize == 8
    if dtype.kind == "i":
        return (limits.min + (2 if is_long else 1),)
    return (limits.max - 1 if is_long else limits.max,)


def without_integer_fill(values: Array) -> Array:
    """Replace the default fill of integers with NaN. The values are copied only if they hold it."""
    if not values.size:
        return values
    for fill in default_fill(values.dtype):
        may_hold_fill = values.min() <= fill if fill < 0 else values.max() >= fill
        if may_hold_fill:
            return np.where(values == fill, np.nan, values)
    return values


def without_default_fill(values: Array) -> Array:
    """Replace any default fill with NaN, ahead of arithmetic that would disguise it."""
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
