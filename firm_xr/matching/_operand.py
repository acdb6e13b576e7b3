"""An array, and how to read from it the part that belongs to a block of cases."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import Array

Region = Mapping[Hashable, slice]
Chunks = dict[Hashable, tuple[int, ...]]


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


def common_chunks(operands: Sequence[Operand]) -> Chunks:
    """Each dim takes its chunks from the first lazy operand that has it: usually the forecast."""
    chunks: Chunks = {}
    for operand in operands:
        if operand.is_lazy:
            own = _whole_core(operand).chunks
            for axis, span, lengths in zip(operand.axes, operand.spans, own, strict=False):
                if not isinstance(axis, xr.Variable):
                    chunks.setdefault(axis, lengths)
                elif span[0] not in chunks:
                    whole, rest = divmod(axis.shape[0], max(lengths))
                    chunks[span[0]] = (max(lengths),) * whole + (rest,) * (rest > 0 or not whole)
    return {dim: chunks.get(dim, (size,)) for dim, size in sizes_of(operands).items()}


def _whole_core(operand: Operand) -> Any:
    """Join the chunks of a core axis, cutting the others if that makes them too large."""
    import dask

    data = operand.data
    if not operand.core or data.numblocks[-1] == 1:
        return data
    joined = data.rechunk({data.ndim - 1: -1})
    limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
    if np.prod(joined.chunksize) * data.dtype.itemsize <= limit:
        return joined
    return data.rechunk((*("auto",) * (data.ndim - 1), -1))


def in_chunks(operand: Operand, chunks: Chunks) -> Any:
    """The operand as a dask array with one axis for each of its dims."""
    import dask.array as da

    data = operand.data
    if not operand.is_lazy:
        own = [
            max(chunks[axis.dims[0]]) or -1 if isinstance(axis, xr.Variable) else chunks[axis]
            for axis in operand.axes
        ]
        data = da.from_array(data, (*own, *(-1,) * operand.core), name=False)
    for position, axis in reversed(list(enumerate(operand.axes))):
        if isinstance(axis, xr.Variable):
            data = _gather(data, position, axis, chunks)
    wanted = (*(chunks[dim] for dim in operand.dims), *(data.shape[-1:],) * operand.core)
    return data if data.chunks == wanted else data.rechunk(wanted)


def _gather(data: Any, position: int, index: xr.Variable, chunks: Chunks) -> Any:
    """Index one axis by an array. Unlike `vindex`, this makes tasks by chunk, not by point."""
    import dask.array as da

    if index.ndim == 1:
        return da.take(data, index.values, axis=position)
    pieces, rows = [], chunks[index.dims[0]]
    for part in np.split(index.values, np.cumsum(chunks[index.dims[1]])[:-1], axis=1):
        flat = da.take(data, part.ravel(), axis=position)
        flat = flat.rechunk({position: tuple(length * part[0].size for length in rows)})
        own = (rows, *((length,) for length in part.shape[1:]))
        pieces.append(
            flat.map_blocks(
                partial(_unravel, position=position, tail=part.shape[1:]),
                chunks=(*flat.chunks[:position], *own, *flat.chunks[position + 1 :]),
                new_axis=list(range(position + 1, position + index.ndim)),
                meta=np.empty((0,) * (data.ndim + index.ndim - 1), data.dtype),
            )
        )
    return da.concatenate(pieces, axis=position + 1)


def _unravel(chunk: Array, position: int, tail: tuple[int, ...]) -> Array:
    rows = chunk.shape[position] // int(np.prod(tail))
    return chunk.reshape(*chunk.shape[:position], rows, *tail, *chunk.shape[position + 1 :])
