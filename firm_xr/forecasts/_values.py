"""Single-valued forecasts, and observed values.

`Values` wraps the array, and `ValueReader` compares its blocks with the thresholds. The range check
that all kinds of probability share is here too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import refuse_values
from firm_xr.conventions import ValueScale, decode_numeric
from firm_xr.forecasts._base import (
    ExpectedErrors,
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    errors_if_certain,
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
        self._array = decode_numeric(da, "Values")

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        scale = context.scale(self._array)
        if not context.service._likelihood:
            reader = ValueReader(scale, self._array.dtype.itemsize == 8)
            clean = context.with_code_search(self._array, without_integer_fill)
            return [ForecastArray(self._array, clean=clean)], reader
        certainty = scale.from_service.factor
        storage = replace(
            scale.storage, absolute=scale.storage.absolute + SINGLE_TOLERANCE * certainty
        )
        check = partial(
            checked_probabilities, certainty=certainty, slack=storage.absolute, name=context.name
        )
        reader = ValueReader(replace(scale, storage=storage))
        return [ForecastArray(self._array, clean=check)], reader


@dataclass(frozen=True)
class ValueReader(ForecastReader):
    """The reader of blocks of single values, each of which is taken as certain.

    `scale` relates the values to the thresholds, and `is_double` says that they have 8 bytes.
    """

    scale: ValueScale
    is_double: bool = False

    def scratch_bytes(self, thresholds: int) -> int:
        return int(self.is_double)  # to look for values that were widened from float32

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        return parameters.grade(blocks[0], self.scale)

    def expected_errors(
        self, blocks: Sequence[Array], parameters: BlockParameters
    ) -> ExpectedErrors:
        if parameters.distance == 0:
            return errors_if_certain(self.grade(blocks, parameters))
        factor, offset = self.scale.from_service
        values = (as_float64(blocks[0]) - offset) / factor
        if parameters.likelihood:
            return ExpectedErrors(values[None], 1 - values[None])
        excess = parameters.comparison.sign * (values - parameters.thresholds.values)
        return ExpectedErrors(
            np.clip(excess, 0, parameters.distance), np.clip(-excess, 0, parameters.distance)
        )

    def first_warning_level(
        self,
        blocks: Sequence[Array],
        parameters: BlockParameters,
        levels: Array,
        ties_warn: bool = False,
    ) -> Array:
        return len(levels) * errors_if_certain(self.grade(blocks, parameters)).false_alarm

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        return as_float64(blocks[0])


def checked_probabilities(values: Array, certainty: float, slack: float, name: str) -> Array:
    """Return a block of probabilities, or raise if any is out of range by over `slack`.

    `certainty` is 1 for fractions and 100 for percentages.
    """
    values = without_integer_fill(values)
    slack += PROBABILITY_ROUNDING * certainty
    outside = (values < -slack) | (values > certainty + slack)
    if outside.any():
        refuse_values(
            outside & is_present(values),
            values,
            name,
            f"probabilities are outside [0, {certainty:g}]",
            "If they are percentages, set attrs['units'] = '%'. Make missing ones NaN.",
        )
    return values
