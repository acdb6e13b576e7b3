"""Describe broadcast, strided arrays so that a compiled loop can walk them without a copy.

A block is a rectangular slice of the forecast cases that is scored at once. Each axis is either
kept in the result or summed over. One axis is the innermost loop, and is read in cache-sized tiles.
A position on the other kept axes is a cell, and a position on the other summed axes is a row. Cells
and rows are stored as offsets into a flat view of the array's memory.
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


class FlatArray(NamedTuple):
    """An array as the loops take it: flat memory, and the offsets at which to read it.

    Element i along the innermost axis is values[rows[row] + cells[cell] + i * step].
    """

    values: Array
    rows: Array
    cells: Array
    step: int


class _Run(NamedTuple):
    """A group of neighbouring axes that every array steps through evenly, taken as one axis."""

    axes: tuple[int, ...]
    length: int
    # In elements, for each array.
    steps: tuple[int, ...]
    kept: bool


class _SortedRuns(NamedTuple):
    """The runs of a block, sorted into the innermost one, the summed ones and the kept ones."""

    inner: _Run
    rows: list[_Run]
    cells: list[_Run]
    # The axes, with those of the cells first and in the order in which they are walked.
    order: list[int]


class BlockWalk:
    """A plan for walking some arrays of one shape together, and for reshaping the results.

    `flat_arrays` holds the arrays as the loops take them, and `length` is that of the innermost
    axis. The result has one cell for each position on all the `kept` axes, and `cell_shape` is the
    block's shape with 1 on the summed ones.
    """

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
        inner, rows, cells, self._order = _sort_runs(shape, steps, frozenset(kept), across)
        self.length = inner.length
        self.inner_is_kept = inner.kept
        self.cell_shape = tuple(size if axis in kept else 1 for axis, size in enumerate(shape))
        self.cell_count = prod(self.cell_shape)
        self.flat_arrays = []
        for which, array in enumerate(arrays):
            values, origin = _flat_view(array)
            starts = _offsets(rows, which, origin), _offsets(cells, which, 0)
            self.flat_arrays.append(FlatArray(values, *starts, inner.steps[which]))

    def per_cell(self, values: Array) -> Array:
        """Copy (n, ...) values that broadcast to the cells into (n, cells), in walking order."""
        flat = np.empty((len(values), self.cell_count), values.dtype)
        self.unflatten(flat)[...] = values
        return flat

    def unflatten(self, flat: Array) -> Array:
        """Return a view of a loop's (n, cells) result as (n, *cell_shape)."""
        walked = flat.reshape(len(flat), *(self.cell_shape[axis] for axis in self._order))
        return walked.transpose(0, *(1 + self._order.index(a) for a in range(len(self._order))))


def walk_by_case(values: Array) -> BlockWalk:
    """Plan a walk with a cell for each case, and a row for each entry of the last axis."""
    return BlockWalk([values], values.shape, range(values.ndim - 1), across=True)


def is_walkable(array: Array) -> bool:
    """Whether the loops can read this array where it lies."""
    dtype = array.dtype
    supported = dtype.kind in "iub" or dtype in (np.float32, np.float64)
    whole_steps = all(stride % dtype.itemsize == 0 for stride in array.strides)
    return supported and dtype.isnative and array.flags.aligned and whole_steps


def _walkable(array: Array) -> Array:
    """Return the array in a dtype that the loops can read, copying it only if need be."""
    array = np.asarray(array)
    if not is_walkable(array):
        return array.astype(working_type(array.dtype))
    return array.view(np.uint8) if array.dtype.kind == "b" else array


def working_type(dtype: np.dtype) -> type[np.floating]:
    """The narrowest float that holds values of this dtype."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _steps(array: Array, ndim: int) -> tuple[int, ...]:
    """Return the stride in elements along each axis of the block, or 0 where it broadcasts."""
    steps = [0] * (ndim - array.ndim)
    for size, stride in zip(array.shape, array.strides, strict=True):
        steps.append(stride // array.itemsize if size > 1 else 0)
    return tuple(steps)


@lru_cache(maxsize=256)  # the blocks of an array have only a few shapes
def _sort_runs(
    shape: tuple[int, ...], steps: tuple[tuple[int, ...], ...], kept: frozenset[int], across: bool
) -> _SortedRuns:
    """Split merged axes into the innermost, the summed and the kept.

    The innermost is the last with at least `_WORTHWHILE_RUN` elements, or else the longest.
    """
    runs = _runs(shape, steps, kept)
    candidates = [run for run in runs if run.kept or not across]
    candidates = candidates or [_Run((), 1, (1,) * len(steps), kept=across)]
    long_runs = [run for run in candidates if run.length >= _WORTHWHILE_RUN]
    inner = long_runs[-1] if long_runs else max(candidates, key=lambda run: run.length)
    rows = [run for run in runs if run is not inner and not run.kept]
    cells = [run for run in runs if run is not inner and run.kept]
    walked = [axis for run in (*cells, inner) if run.kept for axis in run.axes]
    return _SortedRuns(
        inner, rows, cells, walked + [a for a in range(len(shape)) if a not in walked]
    )


def _runs(
    shape: tuple[int, ...], steps: Sequence[tuple[int, ...]], kept: Collection[int]
) -> list[_Run]:
    """Merge the axes into runs, ordered from the widest step through memory to the narrowest."""

    def memory_step(axis: int) -> int:
        return next((abs(array_steps[axis]) for array_steps in steps if array_steps[axis]), 0)

    runs: list[_Run] = []
    for axis in sorted(
        (a for a, size in enumerate(shape) if size != 1), key=memory_step, reverse=True
    ):
        run = _Run(
            (axis,), shape[axis], tuple(array_steps[axis] for array_steps in steps), axis in kept
        )
        follows = tuple(step * run.length for step in run.steps)
        if runs and (runs[-1].kept, runs[-1].steps) == (run.kept, follows):
            outer = runs.pop()
            run = _Run((*outer.axes, axis), outer.length * run.length, run.steps, run.kept)
        runs.append(run)
    return runs


def _offsets(runs: Sequence[_Run], which: int, origin: int) -> Array:
    """Return the offset of every position on the runs, for array number `which`."""
    offsets = np.array([origin], np.int64)
    for run in runs:
        offsets = np.add.outer(offsets, np.arange(run.length) * run.steps[which]).ravel()
    return offsets


def _flat_view(array: Array) -> tuple[Array, int]:
    """Return a 1-D view of the memory that an array spans, and its first element's index there."""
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
