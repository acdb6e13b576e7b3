"""Sums at every quantile level from one pass: each case is binned by the level where it flips."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import DOUBLE_TOLERANCE, Array, is_present
from firm_xr.matching import BlockParameters
from firm_xr.scoring import BoundForecast, GradedBlock, Statistic, Sums, rows_along, without_clashes
from firm_xr.service import check_alpha, read_numbers


def read_levels(levels: Any, name: str = "levels") -> Array:
    """Distinct and ascending, without the noise that np.arange leaves."""
    values = np.unique(np.round(read_numbers(levels, name), 12))
    check_alpha(values, name)
    return values


def level_coordinate(levels: Array, dim: str = "level") -> xr.Variable:
    words = "risk parameter α" if dim == "alpha" else "quantile level β that is issued"
    return xr.Variable(dim, levels, {"long_name": words})


@dataclass(frozen=True)
class _ByLevel(Statistic):
    levels: Array
    thresholds: int

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], terms: BlockParameters
    ) -> Array:
        return forecast.reader.first_warning_level(forecast.blocks(blocks), terms, self.levels)

    def present(self, view: Array) -> Array:
        return np.asarray(~np.isnan(view).any(axis=0))

    def scratch(self, thresholds: int) -> int:
        return 32 + 24 * thresholds

    def _histograms(
        self, block: GradedBlock, classes: Array, count: int, sizes: Array | None
    ) -> Iterator[Array]:
        """For each threshold, (class, first level that warns, *cells), without missing cases."""
        first, bins = block.forecasts[0], len(self.levels) + 1
        shape, cells = block.cells(first[0], classes[0])
        usable = self.present(first) & is_present(block.observed.values)
        length = count * bins * prod(shape)
        for k in range(self.thresholds):
            own = np.where(usable, classes[k] * bins + first[k], count * bins).astype(np.intp)
            amounts = None if sizes is None else np.broadcast_to(sizes[k], cells.shape).ravel()
            sums = np.bincount((own * prod(shape) + cells).ravel(), amounts, length)[:length]
            yield sums.reshape(count, bins, *shape)


@dataclass(frozen=True)
class LevelPenalties(_ByLevel):
    """Misses, false alarms and warnings by threshold and level; the last level never warns.

    In that level's place, the row of warnings holds the number of events.
    """

    @property
    def rows(self) -> int:
        return 3 * self.thresholds * (len(self.levels) + 1)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        events, sizes = block.outcomes()
        counts = list(self._histograms(block, events.astype(np.float32), 2, None))
        amounts = (
            counts
            if block.discount is None
            else self._histograms(block, events.astype(np.float32), 2, sizes)
        )
        rows = []
        for count, amount, *costs in zip(counts, amounts, *block.terms.costs, strict=True):
            misses = np.roll(amount[1, ::-1].cumsum(axis=0)[::-1], -1, axis=0)
            false_alarms, warnings = amount[0].cumsum(axis=0), count.sum(axis=0).cumsum(axis=0)
            false_alarms[-1], warnings[-1] = 0, count[1].sum(axis=0)
            rows += [misses * costs[0], false_alarms * costs[1], warnings]
        return counts[0].sum(axis=(0, 1))[None], rows

    def named(self, rows: xr.DataArray) -> Sums:
        parts = rows_along(rows, 0, threshold=self.thresholds, _part=3, level=len(self.levels) + 1)
        by_level = parts[..., :-1].assign_coords(level=level_coordinate(self.levels))
        return Sums.of(
            without_clashes(rows, "level", "threshold"),
            miss_penalty=by_level[..., 0, :],
            false_alarm_penalty=by_level[..., 1, :],
            warnings=by_level[..., 2, :],
            never_warn_penalty=parts[..., 0, -1].sum("threshold", skipna=False),
            events=parts[..., 2, -1],
        )


@dataclass(frozen=True)
class Transitions(_ByLevel):
    """For each level, the table of its category against the "observed" one."""

    @property
    def rows(self) -> int:
        return len(self.levels) * (self.thresholds + 1) ** 2

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        later = np.broadcast_to(
            block.observed.values, (self.thresholds, *block.observed.values.shape)
        )
        counts = np.stack(list(self._histograms(block, later, self.thresholds + 1, None)))
        warned = counts.cumsum(axis=2)
        everyone = np.broadcast_to(warned[:1, :, -1:], warned[:1].shape)
        at_least = np.concatenate([everyone, warned, 0 * everyone])[:, :, :-1]
        table = np.moveaxis(at_least[:-1] - at_least[1:], 2, 0)
        return counts[0].sum(axis=(0, 1))[None], [table.reshape(-1, *table.shape[3:])]


def is_best_level(scores: xr.DataArray, target: float) -> xr.DataArray:
    """A mask of the level with the least score; of several, the nearest to `target`."""
    is_least = scores <= scores.min("level") * (1 + DOUBLE_TOLERANCE)
    distance = (abs(scores.level - target) + 1e-13 * scores.level).where(is_least)
    return distance == distance.min("level")
