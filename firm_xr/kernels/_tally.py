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


class ValuesAndCuts(NamedTuple):
    """Values that are beyond threshold k where sign * values > cuts[k]."""

    values: Array
    cuts: Array
    sign: int

    def signed(self) -> Array:
        return np.multiply(self.values, self.sign, dtype=working_type(self.values.dtype))

    def categories(self) -> Array:
        """How many thresholds each value is beyond, as float32 with NaN where missing."""
        beyond = (self.signed() > self.cuts).sum(axis=0, dtype=np.float32)
        return np.where(is_present(self.values), beyond, np.float32("nan"))


class Discount(NamedTuple):
    """The signed thresholds to measure distance from, the distance that ties, and its cap."""

    edges: Array
    ties: Array
    limit: float


def tally_errors(
    forecast: ValuesAndCuts,
    observed: ValuesAndCuts,
    kept: Collection[int],
    discount: Discount | None,
) -> tuple[Array, Array, Array]:
    """In each cell: the cases (1, ...), then the misses and false alarms (thresholds, ...).

    A single observed cut serves every threshold.
    """

    from firm_xr.kernels import _loops  # numba takes a while to import

    layout, walk = _walk(forecast, observed, kept)
    count, thresholds = np.zeros((1, layout.cell_count), np.int32), len(forecast.cuts)
    if discount is not None:
        sums = np.zeros((2, thresholds, layout.cell_count))
        measure = _loops.measure_across if layout.inner_is_kept else _loops.measure_along
        edges, ties = layout.per_cell(discount.edges), layout.per_cell(discount.ties)
        measure(
            walk, layout.per_cell(forecast.cuts), (edges, ties, discount.limit), count[0], *sums
        )
    else:
        shared = observed.cuts.take(range(thresholds), 0, mode="clip")
        cuts = _paired_cuts(layout, forecast.cuts, shared)
        sums = np.zeros((2, len(cuts[0]), layout.cell_count), np.int32)
        if layout.inner_is_kept:
            packed = np.zeros((len(cuts[0]) // 2, min(layout.length, _loops.LONG_TILE)), np.int32)
            _loops.count_across(walk, *cuts, packed, count[0], *sums)
        else:
            _loops.count_along(walk, *cuts, count[0], *sums)
    misses, false_alarms = (layout.unflatten(part[:thresholds]) for part in sums)
    return layout.unflatten(count), misses, false_alarms


def _shape(*sides: ValuesAndCuts) -> tuple[int, ...]:
    return np.broadcast_shapes(*(s.values.shape for s in sides), *(s.cuts.shape[1:] for s in sides))


def tally_table(forecast: ValuesAndCuts, observed: ValuesAndCuts, kept: Collection[int]) -> Array:
    """Each cell's contingency table, flattened row by row onto the leading axis."""
    from firm_xr.kernels._table_loops import tabulate_across, tabulate_along

    layout, walk = _walk(forecast, observed, kept)
    width, cuts = len(observed.cuts) + 1, _paired_cuts(layout, forecast.cuts, observed.cuts)
    table = np.zeros(((len(forecast.cuts) + 1) * width, layout.cell_count), np.int32)
    tabulate = tabulate_across if layout.inner_is_kept else tabulate_along
    tabulate(walk, tuple(cuts), (np.int32(width), np.int32(len(table))), table)
    return layout.unflatten(table)


def _paired_cuts(layout: Layout, *sides: Array) -> list[Array]:
    """The loops take thresholds in pairs, so the rest are filled with cuts that nothing passes."""
    rows, paired = len(sides[0]) + len(sides[0]) % 2, []
    for cuts in sides:
        paired.append(np.empty((rows, layout.cell_count), cuts.dtype))
        layout.unflatten(paired[-1])[: len(cuts)], paired[-1][len(cuts) :] = cuts, np.inf
    return paired


def _walk(
    forecast: ValuesAndCuts, observed: ValuesAndCuts, kept: Collection[int]
) -> tuple[Layout, Any]:
    from firm_xr.kernels._loops import LONG_TILE, TILE

    sides = (forecast, observed)
    layout = Layout([side.values for side in sides], _shape(*sides), kept)
    stored = [source.values.dtype for source in layout.sources]
    gathered = (min(layout.length, LONG_TILE) * (own.step != 1) for own in layout.sources)
    buffers = (
        *map(np.empty, gathered, stored),
        *(np.empty(TILE, working_type(own)) for own in stored),
    )
    signs = (np.float32(forecast.sign), np.float32(observed.sign))
    return layout, (*layout.sources, layout.length, signs, buffers)
