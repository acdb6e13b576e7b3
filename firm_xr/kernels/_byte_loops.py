"""The compiled loop that undoes a shuffle."""

from __future__ import annotations

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def interleave(planes: tuple[Array, ...], plain: Array) -> None:
    """A tuple's length is known when compiling, which lets the loop vectorise."""
    for i in range(planes[0].size):
        for k in range(len(planes)):
            plain[len(planes) * i + k] = planes[k][i]
