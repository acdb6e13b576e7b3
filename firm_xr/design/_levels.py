"""The statistics that score every quantile level in one pass, for the sweeps and early warnings.

A level β takes α's place in the directive, and a higher one warns more readily. So each case is
binned by the first level at which it is warned, and cumulative sums give the rest.
"""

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
    """Return the levels, distinct, ascending and rounded to 12 places. Each must be in (0, 1)."""
    values = np.unique(np.round(read_numbers(levels, name), 12))
    check_alpha(values, name)
    return values


def level_coordinate(levels: Array, dim: str = "level") -> xr.Variable:
    long_name = "risk parameter α" if dim == "alpha" else "quantile level β that is issued"
    return xr.Variable(dim, levels, {"long_name": long_name})


@dataclass(frozen=True)
class _ByLevel(Statistic):
    """The base of the statistics that see a forecast as the first of `levels` that warns."""

    levels: Array
    thresholds: int

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> Array:
        return forecast.reader.first_warning_level(forecast.blocks(blocks), parameters, self.levels)

    def present(self, view: Array) -> Array:
        return np.asarray(~np.isnan(view).any(axis=0))

    def scratch_bytes(self, thresholds: int) -> int:
        return 32 + 24 * thresholds

    def _histograms(
        self, block: GradedBlock, classes: Array, count: int, sizes: Array | None
    ) -> Iterator[Array]:
        """Yield for each threshold the sums by (class, first level that warns, *cells).

        `classes` sorts the cases into `count` classes. It sums their `sizes`, or else counts them.
        Missing cases are left out.
        """
        first = block.forecasts[0]
        bins = len(self.levels) + 1
        shape, cells = block.cells(first[0], classes[0])
        usable = self.present(first) & is_present(block.observed.values)
        length = count * bins * prod(shape)
        for k in range(self.thresholds):
            bin_numbers = np.where(usable, classes[k] * bins + first[k], count * bins).astype(
                np.intp
            )
            amounts = None if sizes is None else np.broadcast_to(sizes[k], cells.shape).ravel()
            sums = np.bincount((bin_numbers * prod(shape) + cells).ravel(), amounts, length)[
                :length
            ]
            yield sums.reshape(count, bins, *shape)


@dataclass(frozen=True)
class LevelPenalties(_ByLevel):
    """The statistic of both penalties and the number of warnings, by threshold and level.

    An extra last level never warns. In its place, the row of warnings holds the number of events.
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
        for count, amount, *costs in zip(counts, amounts, *block.parameters.costs, strict=True):
            # Class 1 is the events, which are missed at every level before the first that warns.
            misses = np.roll(amount[1, ::-1].cumsum(axis=0)[::-1], -1, axis=0)
            false_alarms = amount[0].cumsum(axis=0)
            false_alarms[-1] = 0
            warnings = count.sum(axis=0).cumsum(axis=0)
            warnings[-1] = count[1].sum(axis=0)
            rows += [misses * costs[0], false_alarms * costs[1], warnings]
        return counts[0].sum(axis=(0, 1))[None], rows

    def name_sums(self, rows: xr.DataArray) -> Sums:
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
    """The statistic that tabulates each level's category against the "observed" one."""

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
    """Return a mask of the level with the least score; of several, the nearest to `target`."""
    is_least = scores <= scores.min("level") * (1 + DOUBLE_TOLERANCE)
    distance = (abs(scores.level - target) + 1e-13 * scores.level).where(is_least)
    return distance == distance.min("level")
