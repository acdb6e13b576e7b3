"""The statistics that are added up over the cases: penalties, and contingency tables.

A `Statistic` takes one block of cases and returns rows of sums. Each row has a cell for every
position on the block's `kept` axes, and is summed over the others. A `Reduction` runs it on every
block and adds the results.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from firm_xr.conventions import ValueScale
from firm_xr.kernels import (
    Array,
    Discount,
    ValuesAndCuts,
    as_float64,
    is_present,
    tally_errors,
    tally_table,
)
from firm_xr.matching import BlockParameters
from firm_xr.scoring._cases import BoundForecast


@dataclass(frozen=True)
class GradedBlock:
    """A block of cases as a statistic sees it: values, with the cuts that make them events.

    `forecasts` holds what `Statistic.view` made of each forecast, by default its `ValuesAndCuts`.
    An observation is missing wherever its case is, for any reason.
    """

    forecasts: Sequence[Any]
    observed: ValuesAndCuts
    parameters: BlockParameters
    # The axes along which the sums stay apart.
    kept: Collection[int]
    # How to measure distances, and the factor from the service's units to the observations'.
    discount: Discount | None
    factor: float
    # How the observations relate to the thresholds, if they are values.
    scale: ValueScale | None = None
    # The case weights. They are set only if the statistic's `weighs_cases` is True.
    weights: Array | None = None
    # For a non-additive statistic: each grouping's group numbers or masks, and its group count.
    groups: Sequence[tuple[Array, int]] = ()

    def penalties(self, forecast: ValuesAndCuts) -> tuple[Array, Array, Array]:
        """Return the count of cases, and the miss and false-alarm penalties by threshold."""
        count, misses, false_alarms = tally_errors(
            forecast, self.observed, self.kept, self.discount
        )
        miss_cost, false_alarm_cost = self.parameters.costs
        return (
            count,
            misses * (miss_cost / self.factor),
            false_alarms * (false_alarm_cost / self.factor),
        )

    def outcomes(self) -> tuple[Array, Array]:
        """Return, by threshold, whether each case is an event, and the size of an error there."""
        values, cuts, sign = self.observed
        signed = sign * as_float64(values)
        if self.discount is None:
            return signed > cuts, np.where(np.isnan(signed), np.nan, 1.0)[None]
        edges, ties, limit = self.discount
        distance = np.abs(signed - edges)
        sizes = np.where(distance <= ties, 0, np.minimum(distance, limit))
        return signed > cuts, sizes / self.factor

    def cells(self, *arrays: Array) -> tuple[tuple[int, ...], Array]:
        """Return the shape of the kept cells, and the number of each case's cell."""
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        kept = tuple(size if axis in self.kept else 1 for axis, size in enumerate(shape))
        return kept, np.broadcast_to(np.arange(prod(kept)).reshape(kept), shape)

    def constant(self, warned: bool) -> ValuesAndCuts:
        """Return a forecast that warns always or never, on the same cases as the first."""
        first = self.forecasts[0]
        return first._replace(cuts=np.full_like(first.cuts, np.nan if warned else np.inf))


class Statistic(ABC):
    """A function from a block of cases to `rows` rows of sums, which add across blocks."""

    # If True, the statistic applies the weights and costs itself, and returns the summed weight as
    # a second row after the count. With many rows, a separate sum for each weight costs too much.
    weighs_cases = False
    # If False, results cannot be added across blocks, and `weighs_cases` must be True. One block
    # then holds all the cases that are pooled, and the arrays are (rows, *groups, *kept axes).
    is_additive = True

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> Any:
        """Return what this statistic needs to know of a forecast: usually, where it warns."""
        return forecast.grade(blocks, parameters)

    def present(self, view: Any) -> Array:
        """Return where a forecast is not missing, given the result of `view`."""
        return is_present(view.values)

    def scratch_bytes(self, thresholds: int) -> int:
        """Return roughly how many bytes of temporaries a case needs."""
        return 0

    @property
    @abstractmethod
    def rows(self) -> int: ...

    @abstractmethod
    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        """Return the count of cases (1, ...), and arrays whose leading axes make the rows."""


@dataclass(frozen=True)
class TotalPenalties(Statistic):
    """The statistic of total penalty: a row for each forecast, then for each constant one.

    The `constants` are forecasts that always issue category 0, 1 and so on.
    """

    forecasts: int = 1
    constants: int = 0

    @property
    def rows(self) -> int:
        return self.forecasts + self.constants

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        rows = []
        for forecast in block.forecasts[: self.forecasts]:
            count, misses, false_alarms = block.penalties(forecast)
            rows.append((misses + false_alarms).sum(axis=0, keepdims=True))
        if self.constants:
            count, misses, _ = block.penalties(block.constant(warned=False))
            if self.constants > 1:
                _, _, alarms = block.penalties(block.constant(warned=True))
            else:
                alarms = 0 * count
            for category in range(self.constants):
                rows.append((alarms[:category].sum(axis=0) + misses[category:].sum(axis=0))[None])
        return count, rows


@dataclass(frozen=True)
class Penalties(Statistic):
    """The statistic of the miss penalty at each threshold, then the false-alarm penalty at each."""

    thresholds: int

    @property
    def rows(self) -> int:
        return 2 * self.thresholds

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        count, *parts = block.penalties(block.forecasts[0])
        return count, parts


@dataclass(frozen=True)
class Joined(Statistic):
    """Several statistics as one, with their rows end to end, from one reading of the block.

    Either all of them weigh the cases themselves, or none does.
    """

    parts: tuple[Statistic, ...]

    def __post_init__(self) -> None:
        if len({(part.weighs_cases, part.is_additive) for part in self.parts}) > 1:
            raise ValueError("Statistics that are weighted or added differently cannot be joined.")

    @property
    def weighs_cases(self) -> bool:  # type: ignore[override]
        return self.parts[0].weighs_cases

    @property
    def is_additive(self) -> bool:  # type: ignore[override]
        return self.parts[0].is_additive

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def _share_the_usual_view(self) -> bool:
        """Whether no part overrides `view`, so that one call of it serves all the parts."""
        return all(type(part).view is Statistic.view for part in self.parts)

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> Any:
        if self._share_the_usual_view:
            return super().view(forecast, blocks, parameters)
        return [part.view(forecast, blocks, parameters) for part in self.parts]

    def present(self, view: Any) -> Array:
        if self._share_the_usual_view:
            return super().present(view)
        masks = [part.present(view[number]) for number, part in enumerate(self.parts)]
        return reduce(np.logical_and, masks)

    def scratch_bytes(self, thresholds: int) -> int:
        return sum(part.scratch_bytes(thresholds) for part in self.parts)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        results = []
        for number, part in enumerate(self.parts):
            if self._share_the_usual_view:
                results.append(part(block))
            else:
                views = [views[number] for views in block.forecasts]
                results.append(part(replace(block, forecasts=views)))
        return results[0][0], [row for _, rows in results for row in rows]


@dataclass(frozen=True)
class EachSystem(Statistic):
    """A statistic repeated for each forecast in turn, on the cases that all of them have."""

    part: Statistic
    systems: int

    @property
    def weighs_cases(self) -> bool:  # type: ignore[override]
        return self.part.weighs_cases

    @property
    def rows(self) -> int:
        return self.systems * self.part.rows

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> Any:
        return self.part.view(forecast, blocks, parameters)

    def present(self, view: Any) -> Array:
        return self.part.present(view)

    def scratch_bytes(self, thresholds: int) -> int:
        return self.systems * self.part.scratch_bytes(thresholds)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        results = [self.part(replace(block, forecasts=[forecast])) for forecast in block.forecasts]
        return results[0][0], [row for _, rows in results for row in rows]


@dataclass(frozen=True)
class TableCounts(Statistic):
    """The statistic of the contingency table, with a row of sums for each of its entries."""

    shape: tuple[int, int]

    @property
    def rows(self) -> int:
        return self.shape[0] * self.shape[1]

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        table = tally_table(block.forecasts[0], block.observed, block.kept)
        return table.sum(axis=0, keepdims=True), [table]
