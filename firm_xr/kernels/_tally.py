"""Reduce one block of cases to unweighted counts of errors, or to contingency tables.

This is the step from "warned at a threshold?" to sums, and `scoring` calls it for every block.
Arrays share one set of axes, with length 1 where they broadcast. The result has a cell for each
position on the `kept` axes, and the other axes are summed. A block holds under 2**31 cases.
"""

from __future__ import annotations

import sys
from collections.abc import Collection
from math import prod
from typing import Any, NamedTuple

import numpy as np

from firm_xr.kernels._block_walk import BlockWalk, working_type
from firm_xr.kernels._numbers import Array, is_present

# NumPy makes this many in about a millisecond, and numba takes half a second to start.
_FEW_COMPARISONS = 2**18


class ValuesAndCuts(NamedTuple):
    """Forecast or observed values, with the cuts that say which thresholds they pass.

    A value is beyond threshold k where sign * value > cuts[k]. A cut is a threshold with the units
    and the rule for ties built in, so that the loops only compare. Cuts have a leading axis of
    thresholds, and may vary only along the axes that are kept.
    """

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
    """The parameters for sizing an error by the observation's distance from the threshold.

    `edges` are the thresholds times the sign, a distance within `ties` counts as 0, and `limit` is
    the discounting distance, which caps it. All are in the observations' units.
    """

    edges: Array
    ties: Array
    limit: float


def tally_errors(
    forecast: ValuesAndCuts,
    observed: ValuesAndCuts,
    kept: Collection[int],
    discount: Discount | None,
) -> tuple[Array, Array, Array]:
    """Return each cell's cases (1, ...), then its misses and false alarms (thresholds, ...).

    Errors are counted, or with a `discount` their sizes are summed. A single observed cut serves
    every threshold.
    """
    is_small = prod(_block_shape(forecast, observed)) * len(forecast.cuts) <= _FEW_COMPARISONS
    if discount is None and is_small and "numba" not in sys.modules:
        return count_in_numpy(forecast, observed, kept)
    from firm_xr.kernels import _error_loops as loops

    layout, walk = _loop_inputs(forecast, observed, kept)
    count = np.zeros((1, layout.cell_count), np.int32)
    thresholds = len(forecast.cuts)
    if discount is not None:
        sums = np.zeros((2, thresholds, layout.cell_count))
        measure = loops.measure_across if layout.inner_is_kept else loops.measure_along
        edges, ties = layout.per_cell(discount.edges), layout.per_cell(discount.ties)
        measure(
            walk, layout.per_cell(forecast.cuts), (edges, ties, discount.limit), count[0], *sums
        )
    else:
        observed_cuts = observed.cuts.take(range(thresholds), 0, mode="clip")
        cuts = _paired_cuts(layout, forecast.cuts, observed_cuts)
        sums = np.zeros((2, len(cuts[0]), layout.cell_count), np.int32)
        if layout.inner_is_kept:
            packed = np.zeros((len(cuts[0]) // 2, min(layout.length, loops.LONG_TILE)), np.int32)
            loops.count_across(walk, *cuts, packed, count[0], *sums)
        else:
            loops.count_along(walk, *cuts, count[0], *sums)
    misses, false_alarms = (layout.unflatten(part[:thresholds]) for part in sums)
    return layout.unflatten(count), misses, false_alarms


def count_in_numpy(
    forecast: ValuesAndCuts, observed: ValuesAndCuts, kept: Collection[int]
) -> tuple[Array, Array, Array]:
    """The counts of `tally_errors`, without the compiled loops."""
    usable = is_present(forecast.values) & is_present(observed.values)
    warned, event = (side.signed() > side.cuts for side in (forecast, observed))
    usable, warned, event = np.broadcast_arrays(usable, warned, event)
    summed = tuple(1 + axis for axis in range(usable.ndim - 1) if axis not in kept)
    count, misses, false_alarms = (
        cases.sum(axis=summed, keepdims=True)
        for cases in (usable[:1], usable & event & ~warned, usable & warned & ~event)
    )
    return count, misses, false_alarms


def _block_shape(*sides: ValuesAndCuts) -> tuple[int, ...]:
    return np.broadcast_shapes(*(s.values.shape for s in sides), *(s.cuts.shape[1:] for s in sides))


def tally_table(forecast: ValuesAndCuts, observed: ValuesAndCuts, kept: Collection[int]) -> Array:
    """Each cell's contingency table, flattened row by row onto the leading axis."""
    from firm_xr.kernels._table_loops import tabulate_across, tabulate_along

    layout, walk = _loop_inputs(forecast, observed, kept)
    width = len(observed.cuts) + 1
    cuts = _paired_cuts(layout, forecast.cuts, observed.cuts)
    table = np.zeros(((len(forecast.cuts) + 1) * width, layout.cell_count), np.int32)
    tabulate = tabulate_across if layout.inner_is_kept else tabulate_along
    tabulate(walk, tuple(cuts), (np.int32(width), np.int32(len(table))), table)
    return layout.unflatten(table)


def _paired_cuts(layout: BlockWalk, *sides: Array) -> list[Array]:
    """Return each array of cuts as (thresholds, cells), padded to an even number of rows.

    The loops process two thresholds at a time. Padding rows hold inf, which no value exceeds.
    """
    rows = len(sides[0]) + len(sides[0]) % 2
    paired = []
    for cuts in sides:
        padded = np.empty((rows, layout.cell_count), cuts.dtype)
        layout.unflatten(padded)[: len(cuts)] = cuts
        padded[len(cuts) :] = np.inf
        paired.append(padded)
    return paired


def _loop_inputs(
    forecast: ValuesAndCuts, observed: ValuesAndCuts, kept: Collection[int]
) -> tuple[BlockWalk, Any]:
    """Plan the walk, and make the tuple that the loops take as `walk`.

    It holds both flat arrays, the innermost axis's length, both signs, and four buffers: one for
    each side to gather a strided tile into, then one for each side's signed tile.
    """
    from firm_xr.kernels._tiles import LONG_TILE, TILE

    sides = (forecast, observed)
    layout = BlockWalk([side.values for side in sides], _block_shape(*sides), kept)
    gather_buffers = []
    signed_buffers = []
    for flat in layout.flat_arrays:
        size = 0 if flat.step == 1 else min(layout.length, LONG_TILE)
        gather_buffers.append(np.empty(size, flat.values.dtype))
        signed_buffers.append(np.empty(TILE, working_type(flat.values.dtype)))
    buffers = (*gather_buffers, *signed_buffers)
    signs = (np.float32(forecast.sign), np.float32(observed.sign))
    return layout, (*layout.flat_arrays, layout.length, signs, buffers)
