"""Forecasts that give the probability of each of a service's categories.

The chance of an event at a threshold is the sum of the probabilities of the categories beyond it,
and the category with the least expected score is issued.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.conventions import category_dims, decode_numeric
from firm_xr.forecasts._base import (
    ExpectedErrors,
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    find_dim,
    graded_categories,
)
from firm_xr.forecasts._fast_routes import (
    LinearGain,
    has_one_rule,
    is_worth_screening,
    takes_fast_route,
)
from firm_xr.forecasts._predictive import best_category
from firm_xr.forecasts._probabilities import probability_scale
from firm_xr.forecasts._values import Values, checked_probabilities
from firm_xr.kernels import SINGLE_TOLERANCE, Array, ValuesAndCuts, as_float64, without_default_fill
from firm_xr.matching import BlockParameters
from firm_xr.service import label_key

# Each probability may have been rounded to a whole percent.
_ROUNDING = 0.005


class CategoryProbabilities(Forecast):
    """The probability of each of the N + 1 categories along `dim`, mildest first.

    Probabilities are fractions, or percent with `units` of `"%"`, and sum to 1 within rounding.
    A coordinate of the service's labels, or numbers from 0 or 1, may give another order. A case
    with any probability missing is missing. There can be no discounting.

    >>> chances = xr.DataArray([[0.9, 0.1, 0.0], [0.8, 0.1, 0.1]], dims=("time", "category"))
    >>> fx.categorize(CategoryProbabilities(chances), fx.Service([0.2, 4.4], [1, 4], 0.9)).values
    array([0., 1.], dtype=float32)
    """

    def __init__(self, da: xr.DataArray, dim: Hashable | None = None) -> None:
        self._array = decode_numeric(da, "CategoryProbabilities")
        self._core = find_dim(da, dim, category_dims(da), "CategoryProbabilities")
        if self._core not in da.dims:
            raise InputError(
                f"CategoryProbabilities: {dim!r} is a coordinate, not one of {da.dims}."
            )

    @property
    def _units(self) -> None:
        return None

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        service = context.service
        name = context.name
        if service._discounts:
            raise InputError(
                f"{name} holds category probabilities, which do not say how far a value may lie "
                "from a threshold, so they cannot be discounted. Use discount_distance=0, or "
                "accumulate them into fx.Exceedance(...).fit()."
            )
        count = 2 if service._likelihood else len(service.thresholds) + 1
        if self._array.sizes[self._core] != count:
            raise InputError(
                f"{name} has {self._array.sizes[self._core]} probabilities along {self._core!r}, "
                f"but the service has {count} observed categories."
            )
        order = self._order(None if service._likelihood else service.labels, name)
        if service._likelihood:
            return Values(self._array.isel({self._core: order[1]}, drop=True))._bind(context)
        certainty, rounding = probability_scale(self._array, name)
        clean = partial(_check_block, certainty=certainty, rounding=rounding, name=name)
        reader = CategoryProbabilityReader(
            SINGLE_TOLERANCE + rounding * (count - 1), order, certainty, has_one_rule(service)
        )
        return [ForecastArray(self._array, self._core, clean)], reader

    def _order(self, labels: Sequence[str] | None, name: str) -> list[int]:
        """Return the position along the dim of each category, mildest first."""
        stored = self._array[self._core].values
        from_zero = list(range(len(stored)))
        from_one = list(range(1, len(stored) + 1))
        if stored.dtype.kind in "iuf" and sorted(stored) in (from_zero, from_one):
            return np.argsort(stored).tolist()
        keys = [label_key(label) for label in stored]
        known = [label_key(label) for label in labels or ()]
        if not set(keys) & set(known):
            return from_zero
        if set(keys) != set(known):
            raise InputError(
                f"{name}'s categories are {stored.tolist()}, but the service's are {labels}."
            )
        return [keys.index(key) for key in known]


def _check_block(values: Array, certainty: float, rounding: float, name: str) -> Array:
    """Check that each case's probabilities are in range and sum to 1, and return the block."""
    count = values.shape[-1]
    slack = count * (_ROUNDING + rounding) + SINGLE_TOLERANCE
    if is_worth_screening(values):
        from firm_xr.kernels import are_shares  # numba takes a while to import

        if are_shares(values, certainty, slack * certainty):
            return values
    chances = (
        as_float64(checked_probabilities(values, certainty, rounding * certainty, name)) / certainty
    )
    refuse_values(
        np.abs(chances.sum(axis=-1) - 1) > slack,
        chances,
        name,
        "cases have probabilities that do not sum to 1",
        "If they are cumulative, use kind='exceedance' or kind='cdf'.",
    )
    return without_default_fill(values)


@dataclass(frozen=True, eq=False)
class CategoryProbabilityReader(ForecastReader):
    """The reader of blocks that have the categories' probabilities along their last axis."""

    # How far storage may have moved a sum of probabilities.
    rounding: float
    # The position of each category on the last axis, mildest first.
    order: list[int]
    # 1 for fractions, and 100 for percentages.
    certainty: float
    has_one_rule: bool

    def expected_errors(
        self, blocks: Sequence[Array], parameters: BlockParameters
    ) -> ExpectedErrors:
        chances = np.divide(np.moveaxis(blocks[0], -1, 0)[self.order], self.certainty, dtype=float)
        at_least = np.cumsum(chances[::-1], axis=0)[::-1]
        event = np.where(np.isnan(at_least[0]), np.nan, np.minimum(at_least[1:], 1))
        return ExpectedErrors(event, 1 - event, self.rounding)

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        if takes_fast_route(parameters, blocks[0]):
            gain = parameters.cached(
                self, lambda: LinearGain.of(self.expected_errors, len(self.order), parameters)
            )
            return gain.grade(blocks[0])
        return graded_categories(
            best_category(self.expected_errors(blocks, parameters), parameters),
            len(parameters.alpha),
        )

    def scratch_bytes(self, thresholds: int) -> int:
        return 4 if self.has_one_rule else 80 * (thresholds + 1)
