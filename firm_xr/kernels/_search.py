"""Where values fall among many sorted cuts."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._layout import working_type
from firm_xr.kernels._numbers import Array


def cuts_below(values: Array, cuts: Array, sign: int) -> Array:
    """How many of the ascending cuts are below sign * value. NaN is above none."""
    padded = np.full(2 ** cuts.size.bit_length(), np.inf, working_type(values.dtype))
    padded[: cuts.size] = cuts.ravel()
    signed = np.multiply(values, sign, dtype=padded.dtype, order="C")
    counts = np.zeros(values.shape, np.int32)
    _bisect(signed.ravel(), padded, counts.reshape(-1))
    return counts


@compiled
def _bisect(values: Array, cuts: Array, counts: Array) -> None:
    """One halving for all values at a time, so that there is no branch to mispredict."""
    step = cuts.size // 2
    while step:
        for i in range(values.size):
            counts[i] += step * (cuts[np.uint64(counts[i] + step - 1)] < values[i])
        step //= 2
