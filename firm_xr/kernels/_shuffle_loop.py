"""The compiled loop behind `unshuffled` in `_shuffle.py`, which undoes HDF5's shuffle filter."""

from __future__ import annotations

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def interleave(planes: tuple[Array, ...], plain: Array) -> None:
    """Fill `plain` with one byte from each plane in turn. Plane k holds every number's byte k.

    The planes come as a tuple because its length is known when compiling, which lets the loop
    vectorise.
    """
    for i in range(planes[0].size):
        for k in range(len(planes)):
            plain[len(planes) * i + k] = planes[k][i]
