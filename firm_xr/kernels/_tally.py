"""Reduce one block of cases to unweighted sums, in a single compiled pass.

Arrays share one set of axes, with length 1 where they broadcast. Cuts have a leading axis of
thresholds, and may vary only along the axes that are kept. A block holds under 2**31 cases.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from firm_xr.kernels._layout import Layout, working_type
from firm_xr.kernels._numbers import Array, is_present


class Graded(NamedTuple):
    """Values that are beyond threshold k where sign * values > cuts[k]."""

    values: Array
    cuts: Array
    sign: int

    def categories(self) -> Array:
        """How many thresholds each value is beyond, as float32 with NaN where missing."""
        signed = self.values.astype(working_type(self.values.dtype)) * self.sign
        beyond = (signed > self.cuts).sum(axis=0, dtype=np.float32)
        return np.where(is_present(self.values), beyond, np.float32("nan"))


class Discount(NamedTuple):
    """The signed thresholds to measure distance from, the distance that ties, and its cap."""

    edges: Array
    ties: Array
    limit: float


def tally_errors(
    forecast: Graded, observed: Graded, kept: Collection[int], discount: Discount | None
) -> tuple[Array, Array, Array]:
    """In each cell: the cases (1, ...), then the misses and false alarms (thresholds, ...).

    A single observed cut serves every threshold.
    """
    from firm_xr.kernels import _loops  # numba takes a while to import

    layout, walk = _walk(forecast, observed, kept)
    count = np.zeros((1, layout.cell_count), np.int32)
    shape = (2, len(forecast.cuts), layout.cell_count)
    miss, false_alarm = np.zeros(shape, np.int32 if discount is None else np.float64)
    loop = _loops.sum_across if layout.inner_is_kept else _loops.sum_along
    loop(
        walk,
        layout.per_cell(forecast.cuts),
        layout.per_cell(observed.cuts if discount is None else discount.edges, len(miss)),
        None if discount is None else (layout.per_cell(discount.ties), discount.limit),
        count[0],
        miss,
        false_alarm,
    )
    return layout.unflatten(count), layout.unflatten(miss), layout.unflatten(false_alarm)


def tally_table(forecast: Graded, observed: Graded, kept: Collection[int]) -> Array:
    """Each cell's contingency table, flattened row by row onto the leading axis."""
    from firm_xr.kernels import _loops

    layout, walk = _walk(forecast, observed, kept)
    entries = (len(forecast.cuts) + 1) * (len(observed.cuts) + 1)
    table = np.zeros((entries + 1, layout.cell_count), np.int32)
    _loops.tabulate(
        walk,
        layout.per_cell(forecast.cuts),
        layout.per_cell(observed.cuts),
        layout.inner_is_kept,
        np.empty(_loops.TILE, np.uint32),
        table,
    )
    return layout.unflatten(table[:entries])


def _walk(forecast: Graded, observed: Graded, kept: Collection[int]) -> tuple[Layout, Any]:
    from firm_xr.kernels._loops import TILE

    sides = (forecast, observed)
    shape = np.broadcast_shapes(
        *(side.values.shape for side in sides), *(side.cuts.shape[1:] for side in sides)
    )
    layout = Layout([side.values for side in sides], shape, kept)
    stored = [source.values.dtype for source in layout.sources]
    buffers = tuple(np.empty(TILE, dtype) for dtype in (*stored, *map(working_type, stored)))
    signs = (np.float32(forecast.sign), np.float32(observed.sign))
    return layout, (*layout.sources, layout.length, signs, buffers)
