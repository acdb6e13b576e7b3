"""Reduce a disc around every point, one row of the disc at a time.

A field is padded by the discs' reach. Row d of the disc at (j, i) is columns i + first to
i + stop of the padded row j + d. `first` and `stop` are (rows, disc rows, columns), and have
length 1 along an axis where the discs are all alike.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def disc_sums(running: Array, first: Array, stop: Array, out: Array) -> None:
    """`running` holds the cumulative sums along each row, after a 0."""
    for j, d in np.ndindex(out.shape[0], first.shape[1]):
        row, own = running[j + d], min(j, len(first) - 1)
        for i in range(out.shape[1]):
            k = min(i, first.shape[2] - 1)
            out[j, i] += row[i + stop[own, d, k]] - row[i + first[own, d, k]]


@compiled
def disc_maxima(doubling: Array, levels: Array, first: Array, stop: Array, out: Array) -> None:
    """`doubling[n]` holds the greatest of the 2ⁿ values from each column on. Two cover any row."""
    for j, d in np.ndindex(out.shape[0], first.shape[1]):
        own = min(j, len(first) - 1)
        for i in range(out.shape[1]):
            k = min(i, first.shape[2] - 1)
            a, b = i + first[own, d, k], i + stop[own, d, k]
            if b > a:
                n = levels[b - a]
                out[j, i] = max(out[j, i], doubling[n, j + d, a], doubling[n, j + d, b - (1 << n)])


@compiled
def disc_ranks(ranks: Array, wanted: Array, first: Array, stop: Array, out: Array) -> None:
    """The `wanted`-th least of `ranks` in each disc, which slides along through a Fenwick tree.

    Ranks count from 1, and 0 is missing.
    """
    top = 1 << int(np.log2(max(ranks.max(), 1)) + 1)
    tree, held = np.zeros(top + 1, np.int32), np.zeros((first.shape[1], 2), np.int64)
    for j, i in np.ndindex(out.shape[0], out.shape[1] + 1):
        own, k = min(j, len(first) - 1), min(i, first.shape[2] - 1)
        for d in range(first.shape[1]):
            old_a, old_b = held[d]
            # One step past the row's end empties the tree.
            a, b = (i + first[own, d, k], i + stop[own, d, k]) if i < out.shape[1] else (0, 0)
            _tally(tree, ranks[j + d, old_a : min(old_b, a)], -1)
            _tally(tree, ranks[j + d, max(old_a, b) : old_b], -1)
            _tally(tree, ranks[j + d, a : min(b, old_a)], 1)
            _tally(tree, ranks[j + d, max(a, old_b) : b], 1)
            held[d] = a, b
        if i < out.shape[1]:
            below, left, step = 0, wanted[j, i], top >> 1
            while step:
                if tree[below + step] < left:
                    below += step
                    left -= tree[below]
                step >>= 1
            out[j, i] = below


@compiled
def _tally(tree: Array, ranks: Array, change: int) -> None:
    for rank in ranks:
        while 0 < rank < len(tree):
            tree[rank] += change
            rank += rank & -rank
