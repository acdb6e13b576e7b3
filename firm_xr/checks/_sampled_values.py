"""Every kind of forecast or observation as one number for each case."""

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

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class SampledValues:
    """`values` is (..., places), NaN where missing, and rises with the quantity.

    With `from_service` they are amounts of it, in their own `units`. Without, they only rank the
    cases, and `chances` may hold the probability of exceeding each of the `edges`, on a last
    axis. The edges are in the service's units.
    """

    options: InputOptions
    values: Array
    variable: str = ""
    units: str | None = None
    from_service: Conversion | None = None
    chances: Array | None = None
    edges: Array | None = None

    def in_service_units(self, values: Any) -> Any:
        assert self.from_service is not None
        return (values - self.from_service.offset) / self.from_service.factor

    def laid_out(self, is_read: Array) -> SampledValues:
        """With its rows where the mask is set, and missing elsewhere."""

        def spread(rows: Array) -> Array:
            table = np.full((*is_read.shape, *rows.shape[1:]), np.nan)
            table[is_read] = rows
            return table

        chances = None if self.chances is None else spread(self.chances)
        return replace(self, values=spread(self.values), chances=chances)

    def without(self, bad: Array) -> SampledValues:
        return replace(self, values=np.where(bad, np.nan, self.values))


def readable(forecast: Forecast, block: Array, clean: Callable[[Array], Array] | None) -> Array:
    """Quantiles and probabilities are left for scoring to refuse, since that loads numba."""
    is_raw = isinstance(forecast, CDF | Exceedance | CategoryProbabilities | Quantiles)
    return block if is_raw or clean is None else clean(block)


def side_of(
    forecast: Forecast,
    reader: Any,
    blocks: Sequence[Array],
    service: Service,
    options: InputOptions,
) -> SampledValues:
    """`blocks` are the `readable` pieces of a bound forecast, as (fields, places, any entries)."""
    first, sign = as_float64(blocks[0]), COMPARISONS[service.comparison].sign
    if isinstance(forecast, Distribution):
        levels = (np.full(first.shape, level) for level in _LEVELS)
        first = np.stack([reader.quantile(blocks, level) for level in levels], axis=-1)
    if service._likelihood:
        return SampledValues(options, _mean(first))
    if isinstance(forecast, CDF | Exceedance):
        stored = forecast._array[forecast._core].values.astype(float)
        factor, offset = reader.scale.from_service
        chances = first / reader.certainty
        chances = chances if isinstance(forecast, Exceedance) else 1 - chances
        return SampledValues(
            options, _mean(chances), chances=chances, edges=(stored - offset) / factor
        )
    if isinstance(forecast, Categories | CategoryProbabilities):
        if isinstance(forecast, Categories):
            events = np.clip(first[..., None] - np.arange(len(service.thresholds)), 0, 1)
        else:
            events = 1 - np.cumsum(first[..., reader.order] / reader.certainty, axis=-1)[..., :-1]
        chances = events if sign > 0 else 1 - events
        is_fixed = all(isinstance(own, float) for own in service.thresholds)
        edges = np.array(service.thresholds) if is_fixed else None
        return SampledValues(options, _mean(chances), chances=chances, edges=edges)
    variable = str(forecast._array.attrs.get("standard_name") or forecast._array.name)
    return SampledValues(
        options, _mean(first), variable, forecast._units, reader.scale.from_service
    )


def _mean(values: Array) -> Array:
    """Over any entries that are finite."""
    values = values.reshape(*values.shape[:2], -1)
    present = np.isfinite(values)
    count = present.sum(axis=-1)
    return np.where(present, values, 0).sum(axis=-1) / np.where(count > 0, count, np.nan)
