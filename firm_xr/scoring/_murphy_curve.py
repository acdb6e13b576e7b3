"""Penalties at many thresholds, at a cost that hardly grows with their number."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from firm_xr.kernels import Array, is_present
from firm_xr.scoring._statistics import GradedBlock, Statistic


@dataclass(frozen=True)
class MurphyCurve(Statistic):
    """An error spans a run of thresholds, so each case marks only the run's two ends."""

    thresholds: int

    @property
    def rows(self) -> int:
        return 2 * self.thresholds

    def scratch(self, thresholds: int) -> int:
        return 32

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        from firm_xr.kernels import cuts_below  # numba takes a while to import

        forecast, observed = block.forecasts[0], block.observed
        shape, cells = block.cells(forecast.values, observed.values, block.terms.present)
        usable = np.broadcast_to(
            is_present(forecast.values) & is_present(observed.values), cells.shape
        )
        cell, is_usable, warned, events = (
            np.broadcast_to(own, cells.shape).ravel()
            for own in (cells, usable, cuts_below(*forecast), cuts_below(*observed))
        )
        summed = tuple(axis for axis in range(cells.ndim) if axis not in block.kept)
        rows = []
        for side, cost in zip((1, -1), block.terms.costs, strict=True):
            first, last = (warned, events)[::side]
            wrong = np.flatnonzero(is_usable & (first < last))
            runs, ends = (
                _Runs(cell[wrong], prod(shape), self.thresholds),
                (first[wrong], last[wrong]),
            )
            if block.discount is None:
                sizes = runs.add(*ends)
            else:
                values = np.broadcast_to(observed.signed(), cells.shape).ravel()[wrong]
                sizes = _discounted(runs, *ends, values.astype(float), side, block) / block.factor
            rows.append(sizes.reshape(-1, *shape) * cost)
        return usable.sum(axis=summed, keepdims=True)[None], rows


@dataclass(frozen=True)
class _Runs:
    cell: Array
    cells: int
    thresholds: int

    def add(self, first: Array, last: Array, values: Array | None = None) -> Array:
        """(thresholds, cells): the sum of the values whose run covers each threshold."""
        size = (self.thresholds + 1) * self.cells
        starts, ends = (
            np.bincount(k * np.intp(self.cells) + self.cell, values, size) for k in (first, last)
        )
        return (starts - ends).reshape(-1, self.cells).cumsum(axis=0)[:-1]


def _discounted(
    runs: _Runs, first: Array, last: Array, values: Array, side: int, block: GradedBlock
) -> Array:
    """Far from the observation an error costs the limit, and nearer it costs the distance."""
    assert block.discount is not None
    edges, limit = block.discount.edges.ravel(), block.discount.limit
    finite = np.isfinite(values)
    values = np.where(finite, values, edges[0])
    turn = np.clip(np.searchsorted(edges, values - side * limit), first, last)
    turn = np.where(finite, turn, last if side > 0 else first)
    far, near = ((first, turn), (turn, last))[::side]
    centre = np.median(edges)  # sums of offsets from it lose less to cancellation
    count, capped = runs.add(*near), runs.add(*far)
    distances = side * (
        runs.add(near[0], near[1], values - centre) - count * (edges - centre)[:, None]
    )
    is_real = distances > count * block.discount.ties.reshape(-1, 1)
    return np.where((count > 0) & is_real, distances, 0) + capped * np.where(capped > 0, limit, 0)
