"""Operands as dask arrays that share their chunks."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import Array
from firm_xr.matching._operand import Operand, sizes_of

Chunks = dict[Hashable, tuple[int, ...]]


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
