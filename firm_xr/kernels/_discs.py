"""Compiled sums, maxima and quantiles over a disc around every point of a grid.

The neighbourhood transform calls these, and each writes into `out`. A grid is padded by the discs'
reach. `stretches` is `rows`, `first` and `stop`: stretch d of the disc at (j, i) is columns
i + first to i + stop of the padded row j + rows[d]. `first` and `stop` are (rows, stretches,
columns), and have length 1 along an axis where the discs are all alike.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def disc_sums(running: Array, stretches: tuple[Array, ...], out: Array) -> None:
    """Add up each disc. `running` holds the cumulative sums along each row, after a 0."""
    rows, first, stop = stretches
    for j, d in np.ndindex(out.shape[0], first.shape[1]):
        row = running[j + rows[d]]
        disc_j = min(j, len(first) - 1)
        for i in range(out.shape[1]):
            disc_i = min(i, first.shape[2] - 1)
            out[j, i] += row[i + stop[disc_j, d, disc_i]] - row[i + first[disc_j, d, disc_i]]


@compiled
def disc_maxima(doubling: Array, levels: Array, stretches: tuple[Array, ...], out: Array) -> None:
    """Find the greatest value in each disc.

    `doubling[n]` holds the greatest of the 2ⁿ values from each column on. Two such spans cover any
    stretch of a row, and `levels` gives the n for each length of stretch.
    """
    rows, first, stop = stretches
    for j, d in np.ndindex(out.shape[0], first.shape[1]):
        disc_j = min(j, len(first) - 1)
        for i in range(out.shape[1]):
            disc_i = min(i, first.shape[2] - 1)
            a, b = i + first[disc_j, d, disc_i], i + stop[disc_j, d, disc_i]
            if b > a:
                n = levels[b - a]
                out[j, i] = max(
                    out[j, i], doubling[n, j + rows[d], a], doubling[n, j + rows[d], b - (1 << n)]
                )


@compiled
def disc_ranks(ranks: Array, wanted: Array, stretches: tuple[Array, ...], out: Array) -> None:
    """Write the `wanted`-th smallest of `ranks` in each disc to `out`, as a 0-based rank.

    Ranks count from 1, and 0 is missing. As the disc slides along a row, a Fenwick tree keeps the
    count of each rank that is inside it.
    """
    rows, first, stop = stretches
    top = 1 << int(np.log2(max(ranks.max(), 1)) + 1)
    tree = np.zeros(top + 1, np.int32)
    in_tree = np.zeros((first.shape[1], 2), np.int64)  # each stretch's first and stop columns
    for j, i in np.ndindex(out.shape[0], out.shape[1] + 1):
        disc_j = min(j, len(first) - 1)
        disc_i = min(i, first.shape[2] - 1)
        for d in range(first.shape[1]):
            old_a, old_b = in_tree[d]
            # One step past the row's end empties the tree.
            a, b = (
                (i + first[disc_j, d, disc_i], i + stop[disc_j, d, disc_i])
                if i < out.shape[1]
                else (0, 0)
            )
            _update_tree(tree, ranks[j + rows[d], old_a : min(old_b, a)], -1)
            _update_tree(tree, ranks[j + rows[d], max(old_a, b) : old_b], -1)
            _update_tree(tree, ranks[j + rows[d], a : min(b, old_a)], 1)
            _update_tree(tree, ranks[j + rows[d], max(a, old_b) : b], 1)
            in_tree[d] = a, b
        if i < out.shape[1]:
            below = 0
            remaining = wanted[j, i]
            step = top >> 1
            while step:
                if tree[below + step] < remaining:
                    below += step
                    remaining -= tree[below]
                step >>= 1
            out[j, i] = below


@compiled
def _update_tree(tree: Array, ranks: Array, change: int) -> None:
    """Add `change` to the tree's count of each of the ranks."""
    for rank in ranks:
        while 0 < rank < len(tree):
            tree[rank] += change
            rank += rank & -rank
