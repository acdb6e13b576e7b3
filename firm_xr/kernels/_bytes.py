"""Undo HDF5's shuffle, which stores every number's first byte, then every second, and so on."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._numbers import Array
from firm_xr.kernels._patience import is_worth_compiling

# The seconds that NumPy takes over one byte.
_TO_MOVE = 7e-10


def unshuffled(shuffled: Array, size: int) -> Array:
    """The bytes of numbers that have `size` bytes each."""
    planes, plain = tuple(shuffled.reshape(size, -1)), np.empty_like(shuffled)
    if is_worth_compiling(_TO_MOVE * shuffled.size):
        from firm_xr.kernels._byte_loops import interleave

        interleave(planes, plain)
    else:
        np.stack(planes, axis=1, out=plain.reshape(-1, size))
    return plain
