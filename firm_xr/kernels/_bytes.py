"""Undo HDF5's shuffle, which stores every number's first byte, then every second, and so on."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


def unshuffled(shuffled: Array, size: int) -> Array:
    """The bytes of numbers that have `size` bytes each."""
    plain = np.empty_like(shuffled)
    # A tuple's length is known when compiling, which lets the loop vectorise.
    _interleave(tuple(shuffled.reshape(size, -1)), plain)
    return plain


@compiled
def _interleave(planes: tuple[Array, ...], plain: Array) -> None:
    for i in range(planes[0].size):
        for k in range(len(planes)):
            plain[len(planes) * i + k] = planes[k][i]
