"""`Operand`: an array that has been matched with the cases, and how to read it block by block.

A case is one forecast at one place, time and lead, and a block is a slice of each of their dims.
`CaseFrame.place` makes operands. `scoring` reads blocks of them in memory with `Operand.read`, or
turns them into dask arrays that share their chunks with `common_chunks` and `in_chunks`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import Array

# A block of cases, as a slice of each dim.
BlockSlices = Mapping[Hashable, slice]
# The lengths of the chunks along each dim.
Chunks = dict[Hashable, tuple[int, ...]]


@dataclass(frozen=True)
class Operand:
    """An array whose axes are tied to the dims of the cases, without having been copied."""

    # A NumPy or dask array.
    data: Any
    # For each axis, a dim of the cases that it follows position by position, or else an integer
    # Variable that gives each case's position on it.
    axes: tuple[Hashable | xr.Variable, ...]
    # Whether there is one more axis, such as members, which comes last and is never split.
    core: bool = False
    # Checks and translates the values of a block, inside whichever task reads it.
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

    def read(self, region: BlockSlices, order: Sequence[Hashable]) -> Array:
        """Read a block, with an axis for each dim in `order`, of length 1 where it broadcasts."""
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
    """The chunks of each dim: those of the first lazy operand that has it, usually the forecast."""
    chunks: Chunks = {}
    for operand in operands:
        if operand.is_lazy:
            operand_chunks = _whole_core(operand).chunks
            for axis, span, lengths in zip(
                operand.axes, operand.spans, operand_chunks, strict=False
            ):
                if not isinstance(axis, xr.Variable):
                    chunks.setdefault(axis, lengths)
                elif span[0] not in chunks:
                    chunks[span[0]] = _even_chunks(axis.shape[0], max(lengths))
    return {dim: chunks.get(dim, (size,)) for dim, size in sizes_of(operands).items()}


def _even_chunks(size: int, length: int) -> tuple[int, ...]:
    count, rest = divmod(size, length)
    full = (length,) * count
    return (*full, rest) if rest or not full else full


def _whole_core(operand: Operand) -> Any:
    """The data in one chunk along any core axis, with the other axes split if that is too large."""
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
        initial: list[Any] = []
        for axis in operand.axes:
            if isinstance(axis, xr.Variable):
                initial.append(max(chunks[axis.dims[0]]) or -1)
            else:
                initial.append(chunks[axis])
        if operand.core:
            initial.append(-1)
        data = da.from_array(data, tuple(initial), name=False)
    for position, axis in reversed(list(enumerate(operand.axes))):
        if isinstance(axis, xr.Variable):
            data = _gather(data, position, axis, chunks)
    wanted = tuple(chunks[dim] for dim in operand.dims)
    if operand.core:
        wanted += ((data.shape[-1],),)
    return data if data.chunks == wanted else data.rechunk(wanted)


def _gather(data: Any, position: int, index: xr.Variable, chunks: Chunks) -> Any:
    """Index one axis by an array. Unlike `vindex`, this makes tasks by chunk, not by point."""
    import dask.array as da

    if index.ndim == 1:
        return da.take(data, index.values, axis=position)
    pieces = []
    rows = chunks[index.dims[0]]
    for part in np.split(index.values, np.cumsum(chunks[index.dims[1]])[:-1], axis=1):
        flat = da.take(data, part.ravel(), axis=position)
        flat = flat.rechunk({position: tuple(length * part[0].size for length in rows)})
        part_chunks = (rows, *((length,) for length in part.shape[1:]))
        pieces.append(
            flat.map_blocks(
                partial(_unravel, position=position, tail=part.shape[1:]),
                chunks=(*flat.chunks[:position], *part_chunks, *flat.chunks[position + 1 :]),
                new_axis=list(range(position + 1, position + index.ndim)),
                meta=np.empty((0,) * (data.ndim + index.ndim - 1), data.dtype),
            )
        )
    return da.concatenate(pieces, axis=position + 1)


def _unravel(chunk: Array, position: int, tail: tuple[int, ...]) -> Array:
    rows = chunk.shape[position] // int(np.prod(tail))
    return chunk.reshape(*chunk.shape[:position], rows, *tail, *chunk.shape[position + 1 :])
