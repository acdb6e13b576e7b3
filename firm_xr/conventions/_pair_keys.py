"""Sort and search pairs of numbers, such as (valid time, lead), as fast as single numbers.

Each pair becomes one integer, made from the ranks of its two numbers. NumPy's structured arrays
would do the same job, but are many times slower in `unique`, `isin` and `searchsorted`.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from firm_xr.kernels import Array


class PairKeys:
    """A list of pairs, each with an integer key that sorts by `first` and then by `second`.

    >>> pairs = PairKeys(np.array([10, 10, 20]), np.array([1, 2, 1]))
    >>> pairs.search(np.array([10, 15]), np.array([2, 0])).tolist()
    [1, 2]
    """

    def __init__(self, first: Array, second: Array) -> None:
        first_ranks, self._firsts = pd.factorize(first, sort=True)
        second_ranks, self._seconds = pd.factorize(second, sort=True)
        self.keys = self._key(2 * first_ranks + 1, 2 * second_ranks + 1)

    def search(self, first: Array, second: Array, side: Literal["left", "right"] = "left") -> Array:
        """`np.searchsorted` for other pairs. The list must be in order."""
        return np.searchsorted(self.keys, self._keys_of(first, second), side)

    def contains(self, first: Array, second: Array) -> Array:
        """Whether each of these other pairs is in the list."""
        return np.isin(self._keys_of(first, second), self.keys)

    def _keys_of(self, first: Array, second: Array) -> Array:
        return self._key(_slots(first, self._firsts), _slots(second, self._seconds))

    def _key(self, first_slots: Array, second_slots: Array) -> Array:
        return first_slots * (2 * len(self._seconds) + 1) + second_slots


def _slots(numbers: Array, known: Array) -> Array:
    """2n + 1 for a number that is known[n], and 2n for one in the gap before known[n]."""
    return np.searchsorted(known, numbers, "left") + np.searchsorted(known, numbers, "right")


def distinct_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    """Each distinct pair's first row, sorted by pair, and for every row its position among them."""
    keys = PairKeys(first, second).keys
    _, first_rows, pair_of_row = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows, pair_of_row
