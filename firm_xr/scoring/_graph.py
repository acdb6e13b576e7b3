"""Run a job over dask arrays: one blockwise layer, then a tree of additions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError
from firm_xr.kernels import Array
from firm_xr.matching import Operand
from firm_xr.scoring._blocks import Job, run_blocks, sizes_of
from firm_xr.scoring._threads import available_threads

_FAN_IN = 16
Chunks = dict[Hashable, tuple[int, ...]]


def evaluate(job: Job, operands: Sequence[Operand]) -> Any:
    """The job's result: a dask array if any operand is one, else a NumPy array."""
    if not any(operand.is_lazy for operand in operands):
        return run_blocks(job, operands, available_threads())
    import dask.array as da

    chunks = _common_chunks(operands)
    symbol = {dim: f"dim{n}" for n, dim in enumerate(job.dims)}
    arguments: list[Any] = []
    for n, operand in enumerate(operands):
        core = [f"core{n}"] if operand.core else []
        arguments += [_chunked(operand, chunks), (*(symbol[dim] for dim in operand.dims), *core)]
    reduced = [symbol[dim] for dim in job.dims if dim not in job.preserved]
    head = {f"head{n}": size for n, size in enumerate(job.head)}
    axes = (*head, *(symbol[dim] for dim in job.preserved), *reduced)
    hollow = [replace(operand, data=None, axes=operand.dims) for operand in operands]
    result = da.blockwise(
        partial(_run_chunk, replace(job, finish=None), hollow),
        axes,
        *arguments,
        new_axes=head,
        adjust_chunks=dict.fromkeys(reduced, 1),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * len(axes), job.dtype),
        name=f"firm-{uuid4().hex}",  # hashing the job would take as long as a chunk
    )
    if reduced:
        summed = tuple(range(len(axes) - len(reduced), len(axes)))
        # dask would share the fan-in among all of these axes, though most have one chunk.
        split = max(1, sum(result.numblocks[axis] > 1 for axis in summed))
        fan_in = max(2, round(_FAN_IN ** (1 / split)))
        result = result.sum(axis=summed, split_every=dict.fromkeys(summed, fan_in))
    if job.finish is None:
        return result
    meta = np.empty((0,) * result.ndim, job.dtype)
    finished = ((job.rows,), *result.chunks[1:])
    return result.map_blocks(job.finish, chunks=finished, meta=meta, name=f"firm-{uuid4().hex}")


def _run_chunk(job: Job, hollow: Sequence[Operand], *chunks: Array) -> Array:
    operands = [replace(o, data=_plain(chunk)) for o, chunk in zip(hollow, chunks, strict=True)]
    try:
        result = run_blocks(job, operands)
    except BadValuesError as error:
        raise BadValuesError(f"{error} (The count is for one chunk.)") from None
    return result[(..., *(None,) * (len(job.dims) - len(job.preserved)))]


def _plain(chunk: Any) -> Array:
    if np.ma.isMaskedArray(chunk) and np.ma.is_masked(chunk):
        return np.where(chunk.mask, np.nan, chunk.data)
    return np.asarray(chunk)


def _common_chunks(operands: Sequence[Operand]) -> Chunks:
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


def _chunked(operand: Operand, chunks: Chunks) -> Any:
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
