"""Do some work over arrays in memory, in blocks small enough to keep temporaries negligible."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from math import prod

import numpy as np

from firm_xr._errors import BadValuesError
from firm_xr.kernels import Array, is_walkable
from firm_xr.matching import Operand, Region, sizes_of
from firm_xr.scoring._threads import in_order

_MOST_VALUES = 2**23
_FEWEST_CELLS = 8192
_FEWEST_CASES = 2**17
_SHORT = 16


@dataclass(frozen=True)
class BlockWork:
    """What to do with each block of cases.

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
    # The dims along which the task keeps a cell for each position, and the bytes that it needs.
    kept: frozenset[Hashable] = frozenset()
    bytes_per_cell: int = 0
    bytes_per_case: int = 0
    # The dims along which neither blocks nor chunks may be cut.
    whole: frozenset[Hashable] = frozenset()


def run_blocks(work: BlockWork, operands: Sequence[Operand], threads: int = 1) -> Array:
    """The result. The blocks do not depend on `threads`, so neither does any digit."""
    sizes = sizes_of(operands)
    extents = _extents(work, operands, sizes)
    order = (*work.preserved, *(dim for dim in work.dims if dim not in work.preserved))
    cuts = [
        [slice(at, at + extents[dim]) for at in range(0, max(sizes[dim], 1), extents[dim])]
        for dim in order
    ]
    regions: list[Region] = [dict(zip(order, slices, strict=True)) for slices in product(*cuts)]

    def run(region: Region) -> Array:
        return work.task([operand.read(region, work.dims) for operand in operands])

    result: Array = np.empty((*head_of(work), *(sizes[dim] for dim in work.preserved)), work.dtype)
    done = zip(regions, in_order(run, regions, threads * (len(regions) > 1)), strict=True)
    try:
        for place, parts in groupby(done, lambda pair: [pair[0][dim] for dim in work.preserved]):
            total = next(parts)[1]
            for _, part in parts:  # noqa: B031
                total += part
            result[(..., *place)] = total if work.finish is None else work.finish(total)
    except BadValuesError as error:
        _recount(operands)
        if len(regions) == 1:
            raise
        raise BadValuesError(f"{error} (The count is for one block of the cases.)") from None
    return result


def head_of(work: BlockWork) -> tuple[int, ...]:
    """The result's axes ahead of the preserved ones."""
    return work.head if work.finish is None else (work.rows, *work.head[1:])


def _extents(
    work: BlockWork, operands: Sequence[Operand], sizes: dict[Hashable, int]
) -> dict[Hashable, int]:
    """A block's length along each dim: whole where memory is contiguous, cut further out."""
    largest = max(operands, key=lambda operand: operand.data.size)
    steps = zip(largest.spans, largest.data.strides, strict=False)
    step_of = {dim: abs(step) for span, step in steps for dim in span}
    inner_first = sorted(work.dims, key=lambda dim: step_of.get(dim) or np.inf)
    # Along a short dim that only the forecast has, such as lead, all else is worked out once.
    shared = {dim for operand in operands if operand is not largest for dim in operand.dims}
    private = [dim for dim in inner_first[1:] if dim not in shared and sizes[dim] <= _SHORT]
    if len(operands) > 2:
        inner_first = list(dict.fromkeys([*inner_first[:1], *private, *inner_first]))

    at_stake = sum(operand.data.nbytes for operand in operands)
    at_stake += 8 * prod(head_of(work)) * prod(sizes[dim] for dim in work.preserved)
    budget = min(max(at_stake // 33, 2**21), 2**24)
    per_case = work.bytes_per_case + sum(
        operand.data.itemsize * (operand.data.shape[-1] if operand.core else 1)
        for operand in operands
        if operand.is_gathered or not is_walkable(operand.data)
    )
    # A study with hundreds of sums in a cell would otherwise spend its time starting blocks.
    per_cell = max(work.bytes_per_cell, 1)
    cells = max(budget // per_cell, min(_FEWEST_CELLS, 2**26 // per_cell))
    # Two blocks are under way at once, so one takes less than the budget while it stays large.
    share = min(budget, max(at_stake // 50, _FEWEST_CASES * per_case))
    entries = largest.data.size // max(prod(sizes.values()), 1)
    cases = min(_MOST_VALUES // max(entries, 1), share // per_case if per_case else _MOST_VALUES)
    extents = {dim: max(sizes[dim], 1) for dim in work.whole}
    cases //= prod(extents.values())
    for dim in (dim for dim in inner_first if dim not in work.whole):
        room = max(1, min(cases, cells) if dim in work.kept else cases)
        pieces = -(-sizes[dim] // room)
        pieces += pieces % 2 * (pieces > 1)  # an even number shares better among threads
        extents[dim] = -(-sizes[dim] // pieces) if pieces else 1
        cases //= extents[dim]
        cells //= extents[dim] if dim in work.kept else 1
    return extents


def _recount(operands: Iterable[Operand]) -> None:
    """Raise again with a count for the whole array, and not for the block that failed."""
    for operand in operands:
        try:
            if operand.clean is not None:
                operand.clean(operand.data)
        except BadValuesError as error:
            raise error from None
