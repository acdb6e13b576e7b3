"""Describe broadcast, strided arrays so that a compiled loop can walk them without a copy.

A block's axes are *kept* (each position is a cell of the result) or *summed*. One axis is walked
innermost, in tiles. Every position on the others becomes an offset into a flat view.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache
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


class _Run(NamedTuple):
    """Neighbouring axes that every array steps through evenly, taken as one."""

    axes: tuple[int, ...]
    length: int
    steps: tuple[int, ...]
    kept: bool


class _Walk(NamedTuple):
    inner: _Run
    rows: list[_Run]
    cells: list[_Run]
    # The axes, with those of the cells first and in the order in which they are walked.
    order: list[int]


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
        arrays = [_walkable(array) for array in arrays]
        steps = tuple(_steps(array, len(shape)) for array in arrays)
        inner, rows, cells, self._order = _walk(shape, steps, frozenset(kept), across)
        self.length = inner.length
        self.inner_is_kept = inner.kept
        self.cell_shape = tuple(size if axis in kept else 1 for axis, size in enumerate(shape))
        self.cell_count = prod(self.cell_shape)
        self.sources = []
        for which, array in enumerate(arrays):
            values, origin = _flat(array)
            starts = _offsets(rows, which, origin), _offsets(cells, which, 0)
            self.sources.append(Source(values, *starts, inner.steps[which]))

    def per_cell(self, values: Array) -> Array:
        """(n, ...) broadcastable to the cells, as a contiguous (n, cells) in walking order."""
        flat = np.empty((len(values), self.cell_count), values.dtype)
        self.unflatten(flat)[...] = values
        return flat

    def unflatten(self, flat: Array) -> Array:
        """A view of (n, cells) on the block's own axes."""
        walked = flat.reshape(len(flat), *(self.cell_shape[axis] for axis in self._order))
        return walked.transpose(0, *(1 + self._order.index(a) for a in range(len(self._order))))


def by_case(values: Array) -> Layout:
    """With a cell for each case, and a row for each entry of the last axis."""
    return Layout([values], values.shape, range(values.ndim - 1), across=True)


def is_walkable(array: Array) -> bool:
    """Whether the loops can read this array where it lies."""
    dtype = array.dtype
    supported = dtype.kind in "iub" or dtype in (np.float32, np.float64)
    whole_steps = all(stride % dtype.itemsize == 0 for stride in array.strides)
    return supported and dtype.isnative and array.flags.aligned and whole_steps


def _walkable(array: Array) -> Array:
    if not is_walkable(array := np.asarray(array)):
        return array.astype(working_type(array.dtype))
    return array.view(np.uint8) if array.dtype.kind == "b" else array


def working_type(dtype: np.dtype) -> type[np.floating]:
    """The narrowest float that holds values of this dtype."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _steps(array: Array, ndim: int) -> tuple[int, ...]:
    """In elements, along each axis of the block. It is 0 where the array broadcasts."""
    own = zip(array.shape, array.strides, strict=True)
    return (0,) * (ndim - array.ndim) + tuple(s // array.itemsize * (n > 1) for n, s in own)


@lru_cache(maxsize=256)  # the blocks of an array have only a few shapes
def _walk(
    shape: tuple[int, ...], steps: tuple[tuple[int, ...], ...], kept: frozenset[int], across: bool
) -> _Walk:
    runs = _runs(shape, steps, kept)
    options = [run for run in runs if run.kept or not across]
    options = options or [_Run((), 1, (1,) * len(steps), kept=across)]
    long_runs = [run for run in options if run.length >= _WORTHWHILE_RUN]
    inner = long_runs[-1] if long_runs else max(options, key=lambda run: run.length)
    rows = [run for run in runs if run is not inner and not run.kept]
    cells = [run for run in runs if run is not inner and run.kept]
    walked = [axis for run in (*cells, inner) if run.kept for axis in run.axes]
    return _Walk(inner, rows, cells, walked + [a for a in range(len(shape)) if a not in walked])


def _runs(
    shape: tuple[int, ...], steps: Sequence[tuple[int, ...]], kept: Collection[int]
) -> list[_Run]:
    """The runs, from the widest step through memory to the narrowest."""

    def spread(axis: int) -> int:
        return next((abs(own[axis]) for own in steps if own[axis]), 0)

    runs: list[_Run] = []
    for axis in sorted((a for a, size in enumerate(shape) if size != 1), key=spread, reverse=True):
        run = _Run((axis,), shape[axis], tuple(own[axis] for own in steps), axis in kept)
        follows = tuple(step * run.length for step in run.steps)
        if runs and (runs[-1].kept, runs[-1].steps) == (run.kept, follows):
            outer = runs.pop()
            run = _Run((*outer.axes, axis), outer.length * run.length, run.steps, run.kept)
        runs.append(run)
    return runs


def _offsets(runs: Sequence[_Run], which: int, origin: int) -> Array:
    offsets = np.array([origin], np.int64)
    for run in runs:
        offsets = np.add.outer(offsets, np.arange(run.length) * run.steps[which]).ravel()
    return offsets


def _flat(array: Array) -> tuple[Array, int]:
    """All the memory that an array spans, and the place in it of the first element."""
    array = array if array.size else np.zeros(1, array.dtype)
    if array.flags.c_contiguous:
        flat = array.reshape(-1)
        flat.flags.writeable = False  # or numba would compile for both kinds of array
        return flat, 0
    reach = [(n - 1) * s // array.itemsize for n, s in zip(array.shape, array.strides, strict=True)]
    ascending = array[tuple(slice(None, None, -1 if r < 0 else 1) for r in reach)]
    span = 1 + sum(map(abs, reach))
    flat = as_strided(ascending, (span,), (array.itemsize,), writeable=False)
    return flat, -sum(r for r in reach if r < 0)
