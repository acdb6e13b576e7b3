"""Run a task over arrays in memory, in blocks small enough to keep temporaries negligible.

A block is a rectangular piece of the cases, and an operand is one input array tied to their dims.
`run_blocks` chooses the blocks, runs them on threads and adds up their results. With dask,
`_dask_graph` calls it once for each chunk.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from math import prod

import numpy as np

from firm_xr._errors import BadValuesError, advice_of
from firm_xr.kernels import Array, is_walkable
from firm_xr.matching import BlockSlices, Operand, sizes_of
from firm_xr.scoring._threads import map_in_order

# The most values of the largest operand in one block.
_MOST_VALUES = 2**23
# Blocks are not cut below these sizes merely to save memory.
_FEWEST_CELLS = 8192
_FEWEST_CASES = 2**17
# `_innermost_first` avoids splitting a forecast-only dim of up to this length.
_SHORT = 16


@dataclass(frozen=True)
class BlockWork:
    """A task to run on each block of cases, with the shape of its result and its use of memory.

    `task` takes one block for each operand, with an axis for each of `dims`. It returns an array
    with the `head` axes and then one for each of `preserved`. Results are added over the other
    dims. `finish` then turns the first head axis into `rows` rows.
    """

    task: Callable[[Sequence[Array]], Array]
    dims: tuple[Hashable, ...]
    preserved: tuple[Hashable, ...]
    head: tuple[int, ...]
    dtype: type = np.float64
    finish: Callable[[Array], Array] | None = None
    rows: int = 0
    # The dims that the task does not sum over. A cell is one position on them. The two sizes
    # estimate the task's temporary memory.
    kept: frozenset[Hashable] = frozenset()
    bytes_per_cell: int = 0
    bytes_per_case: int = 0
    # The dims along which neither blocks nor chunks may be cut.
    whole: frozenset[Hashable] = frozenset()


def run_blocks(work: BlockWork, operands: Sequence[Operand], threads: int = 1) -> Array:
    """Return the work's result. The blocks do not depend on `threads`, so no digit does."""
    sizes = sizes_of(operands)
    lengths = _block_lengths(work, operands, sizes)
    order = (*work.preserved, *(dim for dim in work.dims if dim not in work.preserved))
    slices_by_dim = []
    for dim in order:
        starts = range(0, max(sizes[dim], 1), lengths[dim])
        slices_by_dim.append([slice(start, start + lengths[dim]) for start in starts])
    regions: list[BlockSlices] = [
        dict(zip(order, slices, strict=True)) for slices in product(*slices_by_dim)
    ]

    def run(region: BlockSlices) -> Array:
        return work.task([operand.read(region, work.dims) for operand in operands])

    result: Array = np.empty((*head_of(work), *(sizes[dim] for dim in work.preserved)), work.dtype)
    if len(regions) == 1:
        threads = 1
    done = zip(regions, map_in_order(run, regions, threads), strict=True)
    try:
        # The preserved dims vary slowest, so the blocks that add together come one after another.
        for place, parts in groupby(done, lambda pair: [pair[0][dim] for dim in work.preserved]):
            total = next(parts)[1]
            for _, part in parts:  # noqa: B031
                total += part
            result[(..., *place)] = total if work.finish is None else work.finish(total)
    except BadValuesError as error:
        _raise_for_whole_array(operands)
        if len(regions) == 1:
            raise
        message = f"{error} (The count is for one block of the cases.)"
        raise BadValuesError(message, advice=advice_of(error)) from None
    return result


def head_of(work: BlockWork) -> tuple[int, ...]:
    """Return the lengths of the finished result's axes ahead of the preserved ones."""
    return work.head if work.finish is None else (work.rows, *work.head[1:])


def _block_lengths(
    work: BlockWork, operands: Sequence[Operand], sizes: dict[Hashable, int]
) -> dict[Hashable, int]:
    """Return a block's length along each dim. The dims outermost in memory are split first."""
    largest = max(operands, key=lambda operand: operand.data.size)
    cases, cells = _block_capacity(work, operands, largest, sizes)
    lengths = {dim: max(sizes[dim], 1) for dim in work.whole}
    cases //= prod(lengths.values())
    for dim in _innermost_first(work, operands, largest, sizes):
        if dim in work.whole:
            continue
        longest = max(1, min(cases, cells) if dim in work.kept else cases)
        pieces = -(-sizes[dim] // longest)
        if pieces > 1:
            pieces += pieces % 2  # an even number shares better among threads
        lengths[dim] = -(-sizes[dim] // pieces) if pieces else 1
        cases //= lengths[dim]
        if dim in work.kept:
            cells //= lengths[dim]
    return lengths


def _innermost_first(
    work: BlockWork, operands: Sequence[Operand], largest: Operand, sizes: dict[Hashable, int]
) -> list[Hashable]:
    """Return the dims by ascending stride in `largest`, so that the first is the last split."""
    steps = zip(largest.spans, largest.data.strides, strict=False)
    step_of = {dim: abs(step) for span, step in steps for dim in span}
    dims = sorted(work.dims, key=lambda dim: step_of.get(dim) or np.inf)
    if len(operands) <= 2:
        return dims
    # Along a short dim that only the forecast has, such as lead, all else is worked out once.
    shared = {dim for operand in operands if operand is not largest for dim in operand.dims}
    private = [dim for dim in dims[1:] if dim not in shared and sizes[dim] <= _SHORT]
    return [*dims[:1], *private, *(dim for dim in dims[1:] if dim not in private)]


def _block_capacity(
    work: BlockWork, operands: Sequence[Operand], largest: Operand, sizes: dict[Hashable, int]
) -> tuple[int, int]:
    """Return the most cases, and the most cells of the result, that one block should have."""
    total_bytes = sum(operand.data.nbytes for operand in operands)
    total_bytes += 8 * prod(head_of(work)) * prod(sizes[dim] for dim in work.preserved)
    # Temporaries may take 3% of the inputs and the result, but from 2 to 16 MiB.
    budget = min(max(total_bytes // 33, 2**21), 2**24)
    per_case = work.bytes_per_case
    for operand in operands:
        if operand.is_gathered or not is_walkable(operand.data):  # its blocks are copies
            per_case += operand.data.itemsize * (operand.data.shape[-1] if operand.core else 1)
    # A study with hundreds of sums in a cell would otherwise spend its time starting blocks.
    per_cell = max(work.bytes_per_cell, 1)
    cells = max(budget // per_cell, min(_FEWEST_CELLS, 2**26 // per_cell))
    # Two blocks are under way at once, so one takes less than the budget while it stays large.
    share = min(budget, max(total_bytes // 50, _FEWEST_CASES * per_case))
    values_per_case = largest.data.size // max(prod(sizes.values()), 1)
    cases = _MOST_VALUES // max(values_per_case, 1)
    if per_case:
        cases = min(cases, share // per_case)
    return cases, cells


def _raise_for_whole_array(operands: Iterable[Operand]) -> None:
    """Raise again with a count for the whole array, and not for the block that failed."""
    for operand in operands:
        try:
            if operand.clean is not None:
                operand.clean(operand.data)
        except BadValuesError as error:
            raise error from None
