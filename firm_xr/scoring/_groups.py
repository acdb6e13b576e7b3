"""Add a block's sums into the groups that `by=` asks for, such as seasons or regions.

The compiled loops know nothing of groups. They leave a cell of sums for each position on the axes
along which the groups vary, and `Reduction` passes those cells here.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from firm_xr.kernels import Array

# Up to so many additions take less time than importing SciPy's sparse arrays.
_FEW = 2**18


def add_into_groups(
    cells: Array, blocks: Sequence[Array], sizes: Sequence[int], preserved: Sequence[int]
) -> Array:
    """Add `cells` of shape (rows, *block axes) into (rows, *groups, *preserved axes).

    Each grouping has an array in `blocks` and its number of groups in `sizes`. The array holds a
    group's number for each position, negative for none; or, where groups may overlap, masks along
    an extra last axis.
    """
    ndim = cells.ndim - 1
    grouped = [axis for axis in range(ndim) if any(block.shape[axis] != 1 for block in blocks)]
    shape = np.broadcast_shapes(*(block.shape[:ndim] for block in blocks))
    free = [axis for axis in preserved if axis not in grouped]
    shared = [axis for axis in preserved if axis in grouped]

    # List every pair of a cell and a `target` that it adds to: a combination of groups, at a
    # position on the preserved axes that they vary along.
    cell = np.arange(prod(shape))
    target = np.zeros_like(cell)
    for block, size in zip(blocks, sizes, strict=True):
        if block.ndim > ndim:
            masks = np.moveaxis(np.broadcast_to(block, (*shape, size)), -1, 0).reshape(size, -1)
            inside = np.flatnonzero(masks if block is blocks[0] else masks[:, cell])
            group, entry = np.divmod(inside, max(len(cell), 1))
        else:
            numbers = np.broadcast_to(block, shape).ravel()[cell]
            entry = np.flatnonzero(numbers >= 0)
            group = numbers[entry]
        cell = cell[entry]
        target = target[entry] * size + group
    for axis in shared:
        target = target * shape[axis] + cell // prod(shape[axis + 1 :]) % shape[axis]

    # Sum the axes that nothing keeps, and make the cells a matrix with a row for each.
    others = tuple(1 + axis for axis in range(ndim) if axis not in (*grouped, *free))
    cells = cells.sum(axis=others, keepdims=True)
    cells = np.broadcast_to(cells, (len(cells), *np.broadcast_shapes(cells.shape[1:], shape)))
    columns = (len(cells), *(cells.shape[1 + axis] for axis in free))
    flat = cells.transpose(*(1 + a for a in grouped), 0, *(1 + a for a in free), *others)
    targets = (*sizes, *(shape[axis] for axis in shared))
    sums = _add_rows(flat.reshape(prod(shape), prod(columns)), cell, target, prod(targets))
    sums = sums.reshape(*targets, *columns)
    # Put the axes in the result's order.
    names = [*(f"group{n}" for n in range(len(sizes))), *shared, "row", *free]
    wanted = ["row", *names[: len(sizes)], *preserved]
    return sums.transpose([names.index(name) for name in wanted])


def _add_rows(values: Array, source: Array, target: Array, size: int) -> Array:
    """Return `size` rows of sums, in which each `values[source[i]]` is added to row `target[i]`."""
    width = values.shape[1]
    if len(source) * width <= _FEW:
        places = np.add.outer(target * width, np.arange(width))
        sums = np.bincount(places.ravel(), values[source].ravel(), size * width)
        return sums.astype(float, copy=False).reshape(size, width)
    from scipy.sparse import csr_array

    return np.asarray(
        csr_array((np.ones(len(source)), (target, source)), (size, len(values))) @ values
    )
