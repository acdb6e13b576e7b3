"""Undo HDF5's shuffle filter, for the reader of compressed NetCDF-4 chunks.

The filter stores every number's first byte, then every second byte, and so on. The loop is in
`_shuffle_loop`, so that importing this does not import numba.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._numbers import Array


def unshuffled(shuffled: Array, size: int) -> Array:
    """Return the bytes in their ordinary order, for numbers that have `size` bytes each."""
    from firm_xr.kernels._shuffle_loop import interleave  # numba takes a while to import

    plain = np.empty_like(shuffled)
    interleave(tuple(shuffled.reshape(size, -1)), plain)
    return plain
