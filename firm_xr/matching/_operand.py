"""An array, and how to read from it the part that belongs to a block of cases."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import Array

Region = Mapping[Hashable, slice]


@dataclass(frozen=True)
class Operand:
    """Data whose axes are tied to the dims of the cases, without having been copied.

    Each entry of `axes` is a dim that the axis follows position by position, or an integer
    Variable that gives each case's position on it. A `core` axis comes last and is never split.
    `clean` checks and translates the values of a block, inside whichever task reads it.
    """

    data: Any
    axes: tuple[Hashable | xr.Variable, ...]
    core: bool = False
    clean: Callable[[Array], Array] | None = None

    @cached_property
    def spans(self) -> tuple[tuple[Hashable, ...], ...]:
        """The dims that each axis follows."""
        return tuple(axis.dims if isinstance(axis, xr.Variable) else (axis,) for axis in self.axes)

    @cached_property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(dim for span in self.spans for dim in span)

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes: dict[Hashable, int] = {}
        for axis, length in zip(self.axes, self.data.shape, strict=False):
            sizes |= axis.sizes if isinstance(axis, xr.Variable) else {axis: length}
        return sizes

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.data, "dask")

    @property
    def is_gathered(self) -> bool:
        """Whether reading a block copies it."""
        return any(isinstance(axis, xr.Variable) for axis in self.axes)

    def read(self, region: Region, order: Sequence[Hashable]) -> Array:
        """The block with one axis for each dim in `order`, of length 1 where it broadcasts."""
        cuts, gathers = [], []
        for position, axis in enumerate(self.axes):
            if isinstance(axis, xr.Variable):
                index = axis.values[tuple(region[dim] for dim in axis.dims)]
                if (run := as_slice(index)) is None:
                    run = slice(index.min(), index.max() + 1)
                    gathers.append((position, index - run.start))
                cuts.append(run)
            else:
                cuts.append(region[axis])
        block = self.data[(*cuts, ...)]
        for position, index in reversed(gathers):
            block = block[(slice(None),) * position + (index,)]
        if self.clean is not None:
            block = self.clean(block)
        present = [self.dims.index(dim) for dim in order if dim in self.dims]
        block = block.transpose(*present, *range(len(present), block.ndim))
        return block[(*(slice(None) if dim in self.dims else None for dim in order), ...)]


def as_slice(index: Array) -> slice | None:
    """The slice that picks the same positions as a 1-D index, if there is one."""
    if index.ndim != 1:
        return None
    if index.size == 0:
        return slice(0, 0)
    step = int(index[1] - index[0]) if index.size > 1 else 1
    if step == 0 or (np.diff(index) != step).any():
        return None
    stop = int(index[-1]) + step
    return slice(int(index[0]), stop if stop >= 0 else None, step)


def sizes_of(operands: Iterable[Operand]) -> dict[Hashable, int]:
    return {dim: size for operand in operands for dim, size in operand.sizes.items()}
