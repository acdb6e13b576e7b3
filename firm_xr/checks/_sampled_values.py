"""Reduce any kind of forecast or observation to one number for each case (a time and place).

The checks can then treat values, ensembles, probabilities and categories alike. This takes the
blocks that were read for a sample, and gives the `SampledValues` of one side of a `Sample`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firm_xr.conventions import Conversion, InputOptions
from firm_xr.forecasts import (
    CDF,
    Categories,
    CategoryProbabilities,
    Distribution,
    Exceedance,
    Forecast,
    Quantiles,
)
from firm_xr.kernels import Array, as_float64
from firm_xr.service import COMPARISONS, Service

# The mean of these quantiles stands for a distribution.
_QUANTILE_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class SampledValues:
    """One side of a sample, forecast or observed, as a number for each case.

    The numbers are either amounts of the quantity, or (for probabilities and categories) scores
    that only rank the cases. Either way they rise with the quantity.
    """

    options: InputOptions
    # As (..., places), and NaN where missing.
    values: Array
    # The standard name, or else the name, of an amount.
    variable: str = ""
    units: str | None = None
    # From the service's units to those of `values`. None if the values are not amounts.
    from_service: Conversion | None = None
    # For probabilities and categories: the probability of exceeding each threshold, on a last axis.
    exceedance: Array | None = None
    # Those thresholds in the service's units, or None if they vary from case to case.
    exceedance_thresholds: Array | None = None

    @property
    def has_amounts(self) -> bool:
        return self.from_service is not None

    def to_service_units(self, values: Any) -> Any:
        assert self.from_service is not None
        return (values - self.from_service.offset) / self.from_service.factor

    def from_service_units(self, values: Any) -> Any:
        assert self.from_service is not None
        return self.from_service(values)

    def by_run_and_lead(self, is_read: Array) -> SampledValues:
        """Spread the rows over a (runs, leads) table where `is_read` is set, with NaN elsewhere."""

        def spread(rows: Array) -> Array:
            table = np.full((*is_read.shape, *rows.shape[1:]), np.nan)
            table[is_read] = rows
            return table

        exceedance = None if self.exceedance is None else spread(self.exceedance)
        return replace(self, values=spread(self.values), exceedance=exceedance)

    def masked(self, is_bad: Array) -> SampledValues:
        """A copy whose values are missing where `is_bad` is set."""
        return replace(self, values=np.where(is_bad, np.nan, self.values))


def clean_for_checks(
    forecast: Forecast, block: Array, clean: Callable[[Array], Array] | None
) -> Array:
    """Validate and clean a block as scoring would, unless it holds quantiles or probabilities.

    Those are left for scoring to refuse, since validating them loads numba.
    """
    needs_numba = isinstance(forecast, CDF | Exceedance | CategoryProbabilities | Quantiles)
    return block if needs_numba or clean is None else clean(block)


def one_value_per_case(
    forecast: Forecast,
    reader: Any,
    blocks: Sequence[Array],
    service: Service,
    options: InputOptions,
) -> SampledValues:
    """Average over a forecast's entries: its members, quantiles or exceedance probabilities.

    `reader` comes from binding the forecast to the service. `blocks` are its arrays after
    `clean_for_checks`, as (fields, places, any entries).
    """
    entries = as_float64(blocks[0])
    if isinstance(forecast, Distribution):
        levels = (np.full(entries.shape, level) for level in _QUANTILE_LEVELS)
        entries = np.stack([reader.quantile(blocks, level) for level in levels], axis=-1)
    if service._likelihood:
        return SampledValues(options, _mean_of_entries(entries))
    if isinstance(forecast, CDF | Exceedance):
        stored_thresholds = forecast._array[forecast._core].values.astype(float)
        factor, offset = reader.scale.from_service
        probabilities = entries / reader.certainty
        exceedance = probabilities if isinstance(forecast, Exceedance) else 1 - probabilities
        return _from_exceedance(options, exceedance, (stored_thresholds - offset) / factor)
    if isinstance(forecast, Categories | CategoryProbabilities):
        if isinstance(forecast, Categories):
            events = np.clip(entries[..., None] - np.arange(len(service.thresholds)), 0, 1)
        else:
            events = 1 - np.cumsum(entries[..., reader.order] / reader.certainty, axis=-1)[..., :-1]
        exceedance = events if COMPARISONS[service.comparison].sign > 0 else 1 - events
        are_fixed = all(isinstance(threshold, float) for threshold in service.thresholds)
        thresholds = np.array(service.thresholds) if are_fixed else None
        return _from_exceedance(options, exceedance, thresholds)
    variable = str(forecast._array.attrs.get("standard_name") or forecast._array.name)
    return SampledValues(
        options, _mean_of_entries(entries), variable, forecast._units, reader.scale.from_service
    )


def _from_exceedance(
    options: InputOptions, exceedance: Array, thresholds: Array | None
) -> SampledValues:
    values = _mean_of_entries(exceedance)
    return SampledValues(options, values, exceedance=exceedance, exceedance_thresholds=thresholds)


def _mean_of_entries(values: Array) -> Array:
    """The mean of each case's finite entries, as (fields, places)."""
    values = values.reshape(*values.shape[:2], -1)
    present = np.isfinite(values)
    count = present.sum(axis=-1)
    return np.where(present, values, 0).sum(axis=-1) / np.where(count > 0, count, np.nan)
