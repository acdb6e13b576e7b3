"""Forecasts that are a set of quantiles or percentiles for each case.

`Quantiles` wraps the array. `QuantileReader` warns where the α-quantile passes a threshold, and for
discounting takes the CDF to be linear between the quantiles.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.conventions import (
    StoragePrecision,
    ThresholdEdges,
    decode_numeric,
    is_level,
    level_dims,
    snap_widened,
    spelling,
    units_of,
)
from firm_xr.forecasts import _piecewise
from firm_xr.forecasts._base import (
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    along_coordinate,
    find_dim,
    graded_categories,
)
from firm_xr.forecasts._fast_routes import (
    flatten_parameters,
    has_one_rule,
    looks_ordered,
    takes_fast_route,
)
from firm_xr.forecasts._predictive import PredictiveReader
from firm_xr.kernels import (
    SINGLE_TOLERANCE,
    Array,
    ValuesAndCuts,
    as_float64,
    finite_size,
    without_integer_fill,
)
from firm_xr.matching import BlockParameters
from firm_xr.service import COMPARISONS, Comparison

# Default fills and infinities lie beyond this, so they fail the compiled screen.
_LARGEST = 1e36


class Quantiles(Forecast):
    """Quantiles along `dim`, whose coordinate holds their levels as fractions or percent.

    The directive needs the α-quantile, or the 1 − α one for a low-value hazard. A level between
    two stored ones is interpolated linearly; one outside them is an error.

    Discounting and `expected_score` need the whole distribution. It is taken as linear between
    the quantiles, with the probability beyond the outermost ones placed on them. That shortens
    the tails, so store levels close to 0 and 1.

    >>> fcst = xr.DataArray([20.0, 80.0], {"percentile": [50, 90]})
    >>> float(fx.risk_measure(Quantiles(fcst), 0.75))
    57.5
    """

    def __init__(self, da: xr.DataArray, dim: Hashable | None = None) -> None:
        array = decode_numeric(da, "Quantiles")
        scalars = [name for name in array.coords if array[name].ndim == 0 and is_level(name)]
        self._core = find_dim(array, dim, level_dims(array) or scalars, "Quantiles")
        self._array = along_coordinate(array, self._core, "Quantiles")
        self._levels = _levels_as_fractions(self._array[self._core])

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        service = context.service
        if service._likelihood:
            raise InputError(
                f"{context.name} holds quantiles, but a likelihood service needs the probability "
                "of the event."
            )
        if service._discounts and len(self._levels) < 2:
            raise InputError(
                f"{context.name} holds one quantile, and discounting needs a distribution. "
                "To score it as it stands, use kind='value' on that level."
            )
        reader = QuantileReader(
            context.scale(self._array), self._levels, context.name, has_one_rule(service)
        )
        known = np.array([alpha for alpha in service._alphas if isinstance(alpha, float)])
        shares = reader.locate(_level_needed(known, COMPARISONS[service.comparison]))[2]
        if not (shares.any() or service._discounts or self._array.dtype != np.float32):
            reader = replace(reader, is_one_entry=True)
        clean = partial(_check_block, storage=reader.scale.storage, name=context.name)
        return [
            ForecastArray(self._array, self._core, context.with_code_search(self._array, clean))
        ], reader


def _levels_as_fractions(coordinate: xr.DataArray) -> Array:
    """Return a coordinate's levels as fractions, whether it holds those or percentages."""
    levels = coordinate.values.astype(np.float64)
    units = spelling(units_of(coordinate) or "")
    if "percentile" in str(coordinate.name).lower() and not units and levels.max() <= 1:
        raise InputError(
            f"Quantiles: {coordinate.name!r} holds {levels.tolist()}, which could be fractions or "
            "percent. Set that coordinate's units to '1' or '%'."
        )
    percent = units == "percent" or (units != "1" and levels.max() > 1)
    levels = levels / 100 if percent else levels
    if levels.min() < 0 or levels.max() > 1 + SINGLE_TOLERANCE:
        raise InputError(
            f"Quantiles: the levels {coordinate.values.tolist()} are not all within 0 to 1, "
            "or 0 to 100 for percent."
        )
    return np.round(levels, 7) if coordinate.dtype.itemsize < 8 else levels


def _level_needed(alpha: Array, comparison: Comparison) -> Array:
    """Return the level of the quantile that the directive compares with the thresholds."""
    return alpha if comparison.sign > 0 else 1 - alpha


def _looks_sound(values: Array, storage: StoragePrecision) -> bool:
    return looks_ordered(values, 1, 2 * storage.absolute, -_LARGEST, _LARGEST)


def _check_block(values: Array, storage: StoragePrecision, name: str) -> Array:
    """Check that each case's quantiles are in order, and return the block.

    If it needed the full check, it comes back as float64 with NaN for what is missing.
    """
    values = without_integer_fill(values)
    if _looks_sound(values, storage):
        return values
    numbers = as_float64(values)
    size = np.maximum(finite_size(numbers[..., 0]), finite_size(numbers[..., -1]))
    disordered = _piecewise.is_disordered(numbers, 1e-6 * size + 2 * storage.absolute)
    refuse_values(
        disordered,
        numbers,
        name,
        "cases have quantiles that fall as the level rises",
        "Check the levels, or sort each case's quantiles.",
    )
    return numbers


@dataclass(frozen=True, eq=False)
class QuantileReader(PredictiveReader):
    """The reader of blocks that have the quantiles at `levels` along their last axis."""

    levels: Array
    name: str
    has_one_rule: bool
    # Whether the directive needs just one stored quantile, which is then read without a copy.
    is_one_entry: bool = False

    def locate(self, level: Array) -> tuple[Array, Array, Array]:
        """Return the indices of the stored levels around `level`, and its fraction between them."""
        lower, upper, share, outside = _piecewise.locate(self.levels, level, SINGLE_TOLERANCE)
        if outside.any():
            raise InputError(
                f"The {level[outside].flat[0]:.6g}-quantile is needed, but {self.name} has levels "
                f"from {self.levels[0]:.6g} to {self.levels[-1]:.6g} only, and quantiles are not "
                "extrapolated. Supply that level, or choose an alpha within the range."
            )
        return lower, upper, share

    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        return _piecewise.interpolate(blocks[0], *self.locate(level)).astype(float, copy=False)

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        stored = parameters.cached(self, lambda: self._stored_entry(parameters))
        if parameters.distance == 0 and parameters.has_one_alpha:
            if stored is not None:
                return parameters.grade(blocks[0][..., stored], self.scale)
            level = _level_needed(parameters.alpha[0], parameters.comparison)
            return parameters.grade(self.quantile(blocks, level), self.scale)
        values = blocks[0]
        if parameters.distance > 0 and takes_fast_route(parameters, values):
            # A block that did not pass the screen has been made float64.
            is_sound = values.dtype != np.float64 or _looks_sound(values, self.scale.storage)
            if is_sound or not np.isinf(values).any():
                return self._grade_discounted(values, flatten_parameters(parameters), is_sound)
        return super().grade(blocks, parameters)

    def _stored_entry(self, parameters: BlockParameters) -> int | None:
        """Return the index of the quantile that the directive needs, if one stored one serves.

        Levels that are out of range are refused.
        """
        levels = _level_needed(parameters.alpha, parameters.comparison)
        lower, _, share = self.locate(levels)
        is_stored = lower[0].size == 1 and not share.any() and not np.isnan(levels).any()
        return int(lower.flat[0]) if is_stored else None

    def _grade_discounted(
        self, quantiles: Array, parameters: BlockParameters, is_sound: bool
    ) -> ValuesAndCuts:
        """Do the work of `expected_errors` and `best_category` in one compiled pass."""
        from firm_xr.kernels import count_discounted_warnings  # numba takes a while to import

        edges = parameters.edges(self.scale)
        alpha = parameters.alpha.flat[0]
        noise = max(self.rounding, self.scale.storage.relative)
        limit = parameters.distance * self.scale.from_service.factor
        above, below = (alpha - noise, alpha - 1 - noise)[:: parameters.comparison.sign]
        thresholds = edges.values.ravel(), edges.ties.ravel()
        counts = count_discounted_warnings(
            quantiles, self.levels, thresholds, limit, (above, below), not is_sound
        )
        return graded_categories(counts, len(parameters.alpha))

    def first_warning_level(
        self,
        blocks: Sequence[Array],
        parameters: BlockParameters,
        levels: Array,
        ties_warn: bool = False,
    ) -> Array:
        needed = _level_needed(levels, parameters.comparison)
        self.locate(needed)  # refuses levels that are out of range
        if parameters.distance > 0 or ties_warn:
            nudged = levels + SINGLE_TOLERANCE if ties_warn else levels
            return super().first_warning_level(blocks, parameters, nudged, ties_warn)
        first: Any = np.float32(0)
        for level in needed:
            quantile = self.quantile(blocks, np.asarray(level))
            values, cuts, sign = parameters.grade(quantile, self.scale)
            first = first + np.where(np.isnan(values), np.float32("nan"), sign * values <= cuts)
        return first

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        at, ties = edges.values[..., None], edges.ties[..., None]
        quantiles = snap_widened(blocks[0].astype(float, copy=False), ThresholdEdges(at, ties))
        ties_below = comparison.ties_fall_below
        reached = (quantiles <= at + ties if ties_below else quantiles < at - ties).sum(axis=-1)
        below = _piecewise.crossing(quantiles, self.levels, edges.values, reached)
        # The probability beyond the outermost quantiles lies on them.
        below = below * (reached > 0) + (1 - below) * (reached == len(self.levels))
        return 1 - below if comparison.sign > 0 else below

    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        refuse_values(
            np.isinf(blocks[0]),
            blocks[0],
            self.name,
            "quantiles are infinite",
            "Discounting needs finite ones; drop the levels 0 and 1.",
        )
        return _piecewise.band_distances(
            blocks[0].astype(float, copy=False), self.levels, edges.values, limit
        )

    def scratch_bytes(self, thresholds: int) -> int:
        if not self.has_one_rule:
            return 2 * super().scratch_bytes(thresholds) + 12 * len(self.levels)
        return 0 if self.is_one_entry else 4
