"""Single-valued forecasts, and observed values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import refuse_values
from firm_xr.conventions import ValueScale, numeric
from firm_xr.forecasts._base import (
    Exposure,
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    expected_by_certainty,
)
from firm_xr.kernels import (
    SINGLE_TOLERANCE,
    Array,
    ValuesAndCuts,
    as_float64,
    is_present,
    without_integer_fill,
)
from firm_xr.matching import BlockParameters

# How far outside [0, 1], or out of order, rounding can put a probability.
PROBABILITY_ROUNDING = 1e-5


class Values(Forecast):
    """One value for each case, warned wherever it is itself an event.

    For a likelihood service the value is the probability of the event, as a fraction or with
    `units` of `"%"`. A missing value drops its case.

    >>> fcst = xr.DataArray([0, 1, 2], dims="time")  # millimetres, not categories
    >>> fx.categorize(Values(fcst), fx.Service([0.2, 5], [1, 1], 0.5)).values
    array([0., 1., 1.], dtype=float32)
    """

    _probabilistic = False

    def __init__(self, da: xr.DataArray) -> None:
        self._array = numeric(da, "Values")

    def _bind(self, setting: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        scale = setting.scale(self._array)
        if not setting.service._likelihood:
            reader = ValueReader(scale, self._array.dtype.itemsize == 8)
            return [
                ForecastArray(
                    self._array, clean=setting.searched(self._array, without_integer_fill)
                )
            ], reader
        certain = scale.from_service.factor
        storage = replace(
            scale.storage, absolute=scale.storage.absolute + SINGLE_TOLERANCE * certain
        )
        clean = partial(
            checked_probabilities, certain=certain, slack=storage.absolute, name=setting.name
        )
        return [ForecastArray(self._array, clean=clean)], ValueReader(
            replace(scale, storage=storage)
        )


@dataclass(frozen=True)
class ValueReader(ForecastReader):
    scale: ValueScale
    is_double: bool = False

    def scratch(self, thresholds: int) -> int:
        return int(self.is_double)  # to look for values that were widened from float32

    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        return terms.grade(blocks[0], self.scale)

    def exposure(self, blocks: Sequence[Array], terms: BlockParameters) -> Exposure:
        if terms.distance == 0:
            return expected_by_certainty(self.grade(blocks, terms))
        factor, offset = self.scale.from_service
        values = (as_float64(blocks[0]) - offset) / factor
        if terms.likelihood:
            return Exposure(values[None], 1 - values[None])
        excess = terms.comparison.sign * (values - terms.thresholds.values)
        return Exposure(np.clip(excess, 0, terms.distance), np.clip(-excess, 0, terms.distance))

    def first_warned(
        self,
        blocks: Sequence[Array],
        terms: BlockParameters,
        levels: Array,
        ties_warn: bool = False,
    ) -> Array:
        return len(levels) * expected_by_certainty(self.grade(blocks, terms)).false_alarm

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        return as_float64(blocks[0])


def checked_probabilities(values: Array, certain: float, slack: float, name: str) -> Array:
    """`certain` is 1 for fractions and 100 for percentages."""
    values = without_integer_fill(values)
    slack += PROBABILITY_ROUNDING * certain
    outside = (values < -slack) | (values > certain + slack)
    if outside.any():
        refuse_values(
            outside & is_present(values),
            values,
            name,
            f"probabilities are outside [0, {certain:g}]",
            "If they are percentages, set attrs['units'] = '%'. Make missing ones NaN.",
        )
    return values
