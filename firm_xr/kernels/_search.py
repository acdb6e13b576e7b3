"""A compiled `searchsorted`, which places values among the many thresholds of a Murphy diagram.

A cut is a threshold in the units and precision of the data, ready to be compared with it.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._block_walk import working_type
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


def cuts_below(values: Array, cuts: Array, sign: int) -> Array:
    """For each value, count the ascending cuts that are below sign * value. NaN gives 0.

    `sign` is -1 if low values are the hazard, and the cuts must then be negated already.
    """
    # With a power of two, every search takes the same number of steps.
    padded = np.full(2 ** cuts.size.bit_length(), np.inf, working_type(values.dtype))
    padded[: cuts.size] = cuts.ravel()
    signed = np.multiply(values, sign, dtype=padded.dtype, order="C")
    counts = np.zeros(values.shape, np.int32)
    _bisect(signed.ravel(), padded, counts.reshape(-1))
    return counts


@compiled
def _bisect(values: Array, cuts: Array, counts: Array) -> None:
    """Search with one halving for all values at a time, so that no branch is mispredicted."""
    step = cuts.size // 2
    while step:
        for i in range(values.size):
            # An unsigned index spares numba its test for a negative one.
            counts[i] += step * (cuts[np.uint64(counts[i] + step - 1)] < values[i])
        step //= 2
