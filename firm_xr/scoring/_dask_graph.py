"""Run a `BlockWork` on its operands: at once if they are in memory, and lazily if any is dask.

The dask graph is one blockwise layer, in which each chunk calls `run_blocks`, and then a tree of
additions. So the number of tasks follows the chunks alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np

from firm_xr._errors import BadValuesError, advice_of
from firm_xr.kernels import Array
from firm_xr.matching import Operand, common_chunks, in_chunks
from firm_xr.scoring._blocks import BlockWork, run_blocks
from firm_xr.scoring._threads import available_threads

# About how many partial results one task adds together.
_FAN_IN = 16


def evaluate(work: BlockWork, operands: Sequence[Operand]) -> Any:
    """Return the work's result: a dask array if any operand is one, else a NumPy array."""
    if not any(operand.is_lazy for operand in operands):
        return run_blocks(work, operands, available_threads())
    import dask.array as da

    chunks = common_chunks(operands)
    chunks |= {dim: (sum(chunks[dim]),) for dim in work.whole}
    symbol = {dim: f"dim{n}" for n, dim in enumerate(work.dims)}
    arguments: list[Any] = []
    for n, operand in enumerate(operands):
        core = [f"core{n}"] if operand.core else []
        arguments += [in_chunks(operand, chunks), (*(symbol[dim] for dim in operand.dims), *core)]
    reduced = [symbol[dim] for dim in work.dims if dim not in work.preserved]
    head = {f"head{n}": size for n, size in enumerate(work.head)}
    axes = (*head, *(symbol[dim] for dim in work.preserved), *reduced)
    # The tasks get the operands without their data, which each chunk supplies.
    without_data = [replace(operand, data=None, axes=operand.dims) for operand in operands]
    result = da.blockwise(
        partial(_run_chunk, replace(work, finish=None), without_data),
        axes,
        *arguments,
        new_axes=head,
        adjust_chunks=dict.fromkeys(reduced, 1),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * len(axes), work.dtype),
        name=f"firm-{uuid4().hex}",  # hashing the work would take as long as a chunk
    )
    summed = tuple(range(len(axes) - len(reduced), len(axes)))
    if prod(result.numblocks[axis] for axis in summed) > _FAN_IN:
        # dask would share the fan-in among all of these axes, though most have one chunk.
        split = sum(result.numblocks[axis] > 1 for axis in summed)
        fan_in = max(2, round(_FAN_IN ** (1 / split)))
        result = result.sum(summed, keepdims=True, split_every=dict.fromkeys(summed, fan_in))
    return da.blockwise(
        partial(_finish, work.finish, len(summed)),
        axes[: len(axes) - len(summed)],
        result,
        axes,
        adjust_chunks={"head0": work.rows} if work.finish else None,
        concatenate=False,
        align_arrays=False,
        meta=np.empty((0,) * (len(axes) - len(summed)), work.dtype),
        name=f"firm-{uuid4().hex}",
    )


def _finish(finish: Callable[[Array], Array] | None, summed: int, parts: Any) -> Array:
    """Add up the last partial results, and apply `finish`.

    They come in a nest of lists, one deep for each of their last `summed` axes.
    """
    parts = [parts]
    for _ in range(summed):
        parts = [part for nest in parts for part in nest]
    total = reduce(np.add, parts)[(..., *(0,) * summed)]
    return total if finish is None else finish(total)


def _run_chunk(work: BlockWork, without_data: Sequence[Operand], *chunks: Array) -> Array:
    """Return one chunk's result, with an axis of length 1 for each dim that is summed."""
    operands = [
        replace(o, data=_nan_where_masked(chunk))
        for o, chunk in zip(without_data, chunks, strict=True)
    ]
    try:
        result = run_blocks(work, operands)
    except BadValuesError as error:
        raise BadValuesError(
            f"{error} (The count is for one chunk.)", advice=advice_of(error)
        ) from None
    return result[(..., *(None,) * (len(work.dims) - len(work.preserved)))]


def _nan_where_masked(chunk: Any) -> Array:
    if np.ma.isMaskedArray(chunk) and np.ma.is_masked(chunk):
        return np.where(chunk.mask, np.nan, chunk.data)
    return np.asarray(chunk)
