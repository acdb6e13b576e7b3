"""Describe broadcast, strided arrays so that a compiled loop can walk them without a copy.

A block's axes are *kept* (each position is a cell of the result) or *summed*. One axis is walked
innermost, in tiles. Every position on the others becomes an offset into a flat view.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from firm_xr.kernels._numbers import Array

# Below this length, starting a vector loop costs more than gathering along another axis.
_WORTHWHILE_RUN = 64


class Source(NamedTuple):
    """Element i of a run is values[rows[row] + cells[cell] + i * step]."""

    values: Array
    rows: Array
    cells: Array
    step: int


@dataclass
class _Run:
    """Neighbouring axes that every array steps through evenly, taken as one."""

    axes: list[int]
    length: int
    steps: list[int]
    kept: bool


class Layout:
    """The order in which to walk some arrays of one shape, and where the cells end up."""

    def __init__(
        self,
        arrays: Sequence[Array],
        shape: tuple[int, ...],
        kept: Collection[int],
        *,
        across: bool = False,
    ) -> None:
        """With `across`, the innermost axis is always a kept one."""
        views = [np.broadcast_to(_walkable(array), shape) for array in arrays]
        runs = _runs(views, kept)
        options = [run for run in runs if run.kept or not across]
        options = options or [_Run([], 1, [1] * len(views), kept=across)]
        long_runs = [run for run in options if run.length >= _WORTHWHILE_RUN]
        inner = long_runs[-1] if long_runs else max(options, key=lambda run: run.length)
        rows = [run for run in runs if run is not inner and not run.kept]
        cells = [run for run in runs if run is not inner and run.kept]

        self.length = inner.length
        self.inner_is_kept = inner.kept
        self.cell_shape = tuple(size if axis in kept else 1 for axis, size in enumerate(shape))
        self.cell_count = prod(self.cell_shape)
        walked = [axis for run in (*cells, inner) if run.kept for axis in run.axes]
        self._order = walked + [axis for axis in range(len(shape)) if axis not in walked]
        self.sources = []
        for which, view in enumerate(views):
            values, origin = _flat(view)
            self.sources.append(
                Source(
                    values,
                    origin + _offsets(rows, which),
                    _offsets(cells, which),
                    inner.steps[which],
                )
            )

    def per_cell(self, values: Array) -> Array:
        """(n, ...) broadcastable to the cells, as a contiguous (n, cells) in walking order."""
        flat = np.empty((len(values), self.cell_count), values.dtype)
        self.unflatten(flat)[...] = values
        return flat

    def unflatten(self, flat: Array) -> Array:
        """A view of (n, cells) on the block's own axes."""
        walked = flat.reshape(len(flat), *(self.cell_shape[axis] for axis in self._order))
        return walked.transpose(0, *(1 + self._order.index(a) for a in range(len(self._order))))


def is_walkable(array: Array) -> bool:
    """Whether the loops can read this array where it lies."""
    dtype = array.dtype
    supported = dtype.kind in "iub" or dtype in (np.float32, np.float64)
    whole_steps = all(stride % dtype.itemsize == 0 for stride in array.strides)
    return supported and dtype.isnative and array.flags.aligned and whole_steps


def _walkable(array: Array) -> Array:
    if not is_walkable(array):
        return array.astype(working_type(array.dtype))
    return array.view(np.uint8) if array.dtype.kind == "b" else array


def working_type(dtype: np.dtype) -> type[np.floating]:
    """The narrowest float that holds values of this dtype."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _runs(views: Sequence[Array], kept: Collection[int]) -> list[_Run]:
    """The runs, from the widest step through memory to the narrowest."""

    def spread(axis: int) -> int:
        return next((abs(view.strides[axis]) for view in views if view.strides[axis]), 0)

    shape = views[0].shape
    runs: list[_Run] = []
    for axis in sorted((a for a, size in enumerate(shape) if size != 1), key=spread, reverse=True):
        steps = [view.strides[axis] // view.itemsize for view in views]
        run = _Run([axis], shape[axis], steps, axis in kept)
        if runs and runs[-1].kept == run.kept and runs[-1].steps == [s * run.length for s in steps]:
            outer = runs.pop()
            run = _Run([*outer.axes, axis], outer.length * run.length, steps, run.kept)
        runs.append(run)
    return runs


def _offsets(runs: Sequence[_Run], which: int) -> Array:
    offsets = np.zeros(1, np.int64)
    for run in runs:
        offsets = np.add.outer(offsets, np.arange(run.length) * run.steps[which]).ravel()
    return offsets


def _flat(view: Array) -> tuple[Array, int]:
    """All the memory that `view` spans, and the place in it of the first element."""
    view = np.atleast_1d(view) if view.size else np.zeros(1, view.dtype)
    reach = [(n - 1) * s // view.itemsize for n, s in zip(view.shape, view.strides, strict=True)]
    ascending = view[tuple(slice(None, None, -1 if r < 0 else 1) for r in reach)]
    span = 1 + sum(map(abs, reach))
    flat = as_strided(ascending, (span,), (view.itemsize,), writeable=False)
    return flat, -sum(r for r in reach if r < 0)
