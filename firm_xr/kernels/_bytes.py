"""Undo HDF5's shuffle, which stores every number's first byte, then every second, and so on."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._numbers import Array


def unshuffled(shuffled: Array, size: int) -> Array:
    """Return the bytes in their ordinary order, for numbers that have `size` bytes each."""
    from firm_xr.kernels._byte_loops import interleave  # numba takes a while to import

    plain = np.empty_like(shuffled)
    interleave(tuple(shuffled.reshape(size, -1)), plain)
    return plain
