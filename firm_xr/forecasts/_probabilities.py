"""Forecasts of the probability of exceeding, or of not exceeding, some stored thresholds.

`Exceedance` and `CDF` wrap the array. `CdfReader` reads its blocks, and interpolates linearly where
the service's thresholds are not the stored ones. `.fit()` makes a full `Distribution`.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, InterpolationWarning, refuse_values, warn
from firm_xr.conventions import (
    StoragePrecision,
    ThresholdEdges,
    conversion,
    decode_numeric,
    marked_coordinates,
    relation_of,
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
)
from firm_xr.forecasts._distribution import Distribution
from firm_xr.forecasts._fast_routes import LinearGain, has_one_rule, looks_ordered, takes_fast_route
from firm_xr.forecasts._predictive import PredictiveReader
from firm_xr.forecasts._values import PROBABILITY_ROUNDING, Values, checked_probabilities
from firm_xr.kernels import SINGLE_TOLERANCE, Array, ValuesAndCuts, as_float64, without_default_fill
from firm_xr.matching import BlockParameters
from firm_xr.options import Advice
from firm_xr.service import Comparison, in_memory

# The comparison whose probability is 1 minus that of the key.
_COMPLEMENT = {">": "<=", "<=": ">", ">=": "<", "<": ">="}
_FIT = (
    "Reconstruct the distribution with .fit(), as in fx.Exceedance(fcst).fit() or "
    "fx.CDF(fcst).fit()."
)


class _AtThresholds(Forecast):
    """The base of `Exceedance` and `CDF`.

    `_rule` is the comparison, such as ">=", that the metadata says the probabilities are for.
    """

    # 1 for chances of exceeding, and -1 for the CDF.
    _side: int

    def __init__(self, da: xr.DataArray, dim: Hashable | None = None) -> None:
        kind = type(self).__name__
        array = decode_numeric(da, kind)
        named = [name for name in array.coords if str(name).lower() in ("threshold", "thresholds")]
        self._core = find_dim(array, dim, marked_coordinates(array) or named, kind)
        side, self._rule = relation_of(array, self._core) or (self._side, None)
        if side != self._side and not marked_coordinates(array):
            # xarray keeps the name in `1 - cdf`, so the class overrides what the name implies.
            side = self._side
            self._rule = ">"
        if side != self._side:
            advice = Advice("forecast", "kind", "exceedance" if side > 0 else "cdf")
            raise InputError(
                f"{kind}: the metadata says that these are probabilities of values "
                f"{'above' if side > 0 else 'below'} each threshold. Leave the kind out, or use "
                f"kind={advice.value!r}.",
                advice=[advice],
            )
        self._array = along_coordinate(array, self._core, kind)

    @property
    def _units(self) -> str | None:
        return units_of(self._array.coords.variables[self._core]) or self._inherited_units

    @property
    def _inherited_units(self) -> str | None:
        """The thresholds' units in a verif file, which gives them to the probabilities too."""
        units = units_of(self._array)
        return units if self._array.name == "cdf" and not is_probability_unit(units) else None

    def fit(self) -> Distribution:
        """Reconstruct a full distribution for a quantity that cannot be negative, such as rain.

        Each case becomes a point mass at zero plus a generalised gamma, fitted by least squares
        to its probabilities; a case with too few informative points gets a gamma. The result's
        `fit_error` is each case's largest difference from them. Lazy input stays lazy.
        """
        from firm_xr.forecasts._fitting import fit_distribution  # SciPy is slow to import

        # "At least 0" is certain, so only the other tie rules give the mass at zero.
        zero_is_informative = self._rule not in (">=", "<")
        return fit_distribution(self._cdf_array("fcst"), self._units, zero_is_informative)

    @property
    def _probabilities(self) -> xr.DataArray:
        return self._array.assign_attrs(units="1") if self._inherited_units else self._array

    def _cdf_array(self, name: str) -> ForecastArray:
        """Return the array, with a `clean` that turns its blocks into CDF values for fitting."""
        certainty, rounding = probability_scale(self._probabilities, name)
        clean = partial(_as_cdf, side=self._side, certainty=certainty, rounding=rounding, name=name)
        return ForecastArray(self._array, self._core, clean)

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        service = context.service
        name = context.name
        stored = self._array.coords.variables[self._core]
        if service._likelihood:
            if stored.size > 1:
                raise InputError(
                    f"{name} has probabilities at {stored.size} thresholds, but a likelihood "
                    "service needs the probability of one event. Select it, "
                    f"as in .sel({self._core}=...)."
                )
            return Values(self._array.isel({self._core: 0}, drop=True))._bind(context)
        if context.has_thresholds and not service._discounts:
            self._check_tie_rule(service.comparison, name)

        scale = context.scale(xr.Variable((), 0.0, {"units": self._units or ""}))
        # Thresholds have often been through float32, whatever their dtype is now.
        scale = replace(scale, storage=StoragePrecision(SINGLE_TOLERANCE))
        certainty, slack = probability_scale(self._probabilities, name)
        forecast_array = ForecastArray(
            self._array,
            self._core,
            partial(_check_block, side=self._side, certainty=certainty, rounding=slack, name=name),
        )
        storage = StoragePrecision.of(self._array)
        rounding = max(SINGLE_TOLERANCE, storage.relative) + storage.absolute / _certainty_of(
            self._array
        )
        reader = CdfReader(
            scale,
            stored=stored.values.astype(np.float64),
            storage_error=rounding,
            name=name,
            warns=False,
            side=self._side,
            certainty=certainty,
            has_one_rule=has_one_rule(service),
        )
        if not context.has_thresholds:
            return [forecast_array], reader
        return [forecast_array], replace(reader, warns=not _check_known_thresholds(reader, context))

    def _check_tie_rule(self, comparison: str, name: str) -> None:
        """Warn if the probabilities and the service differ on values exactly on a threshold."""
        if self._rule is not None and comparison not in (self._rule, _COMPLEMENT.get(self._rule)):
            warn(
                f"{name} holds the probability of value {self._rule} threshold, but the service's "
                f"event is value {comparison} threshold. They differ by the chance of a value "
                "exactly on the threshold, which is taken to be 0."
            )


class Exceedance(_AtThresholds):
    """The probability of exceeding each threshold along `dim`.

    Probabilities are fractions, or percent with `units` of `"%"`. The coordinate holds the
    thresholds, with their own units. A service threshold between two stored ones is interpolated
    linearly, with an `InterpolationWarning`; one outside them is an error. A case is missing if a
    probability that it needs is.

    >>> chances = xr.DataArray([0.6, 0.3, 0.1], {"threshold": [1, 5, 10]})
    >>> int(fx.categorize(Exceedance(chances), fx.Service([5, 10], [1, 1], 0.9)))
    1
    """

    _side = 1


class CDF(_AtThresholds):
    """The probability of not exceeding each threshold along `dim`. See `Exceedance`.

    >>> chances = xr.DataArray([40, 70, 90], {"threshold": [1, 5, 10]}, attrs={"units": "%"})
    >>> round(float(fx.risk_measure(CDF(chances), 0.8)), 6)
    7.5
    """

    _side = -1


def is_probability_unit(units: str | None) -> bool:
    return spelling(units or "1") in ("1", "percent")


def probability_scale(array: xr.DataArray, name: str) -> tuple[float, float]:
    """Return the number that means certainty, and the storage's error as a fraction of it."""
    conversion("1", units_of(array), name, "a probability")  # refuses any other units
    return _certainty_of(array), StoragePrecision.of(array).absolute / _certainty_of(array)


def _certainty_of(array: xr.DataArray) -> float:
    return 100.0 if spelling(units_of(array) or "1") == "percent" else 1.0


def _check_block(values: Array, side: int, certainty: float, rounding: float, name: str) -> Array:
    """Check a block's range and order. It stays as stored, since most uses read little of it."""
    slack = (PROBABILITY_ROUNDING / 2 + rounding) * certainty
    if looks_ordered(values, -side, slack, -slack, certainty + slack):
        return values
    _as_cdf(values, side, certainty, rounding, name)
    return without_default_fill(values)


def _as_cdf(values: Array, side: int, certainty: float, rounding: float, name: str) -> Array:
    """Check a block's range and order in full, and return it as float64 CDF values."""
    chances = (
        as_float64(checked_probabilities(values, certainty, rounding * certainty, name)) / certainty
    )
    cdf = 1 - chances if side > 0 else chances
    tolerance = PROBABILITY_ROUNDING + 2 * rounding
    is_disordered = _piecewise.is_disordered(cdf, tolerance)
    if _piecewise.is_disordered(1 - cdf[is_disordered], tolerance).any():
        advice = Advice("forecast", "select")
        remedy = (
            "They are not in the opposite order either. If its files mix several products, choose "
            f"one with {advice}."
        )
    else:
        advice = Advice("forecast", "kind", "cdf" if side > 0 else "exceedance")
        other = "CDF values" if side > 0 else "exceedance probabilities"
        remedy = f"If they are {other}, use kind={advice.value!r}."
    problem = f"cases have probabilities that {'rise' if side > 0 else 'fall'} with the threshold"
    refuse_values(is_disordered, chances, name, problem, remedy, advice=[advice])
    return cdf


def _check_known_thresholds(reader: CdfReader, context: ForecastContext) -> bool:
    """Check the service's thresholds against the stored ones, as far as they are in memory.

    It refuses any that are outside, and warns of interpolation. Returns False if the blocks must
    still look out for interpolation, because some thresholds are lazy.
    """
    service = context.service
    is_interpolated = False
    for threshold in filter(in_memory, service.thresholds):
        array = xr.Variable((), threshold) if isinstance(threshold, float) else threshold
        convert = conversion(units_of(array), context.units, "the service", "thresholds")
        values = convert(as_float64(array.values))
        edges = reader.scale.edges(ThresholdEdges(values, StoragePrecision.of(array).error(values)))
        # An array may cover places that the forecast does not, so the tasks judge its range.
        is_interpolated |= bool(reader.locate(edges, refuse=array.ndim == 0)[2].any())
    if is_interpolated or service._discounts:
        reader.warn_of_interpolation()
    return is_interpolated or service._discounts or all(map(in_memory, service.thresholds))


@dataclass(frozen=True, eq=False)
class CdfReader(PredictiveReader):
    """The reader of probabilities at stored thresholds, between which the CDF is linear."""

    # The stored thresholds, ascending. A block has a probability for each along its last axis.
    stored: Array
    storage_error: float
    name: str
    # Whether a block must warn of interpolation, since lazy thresholds could not be checked ahead.
    warns: bool
    # 1 if the blocks hold chances of exceeding, and -1 if they hold the CDF.
    side: int
    # 1 for fractions, and 100 for percentages.
    certainty: float
    has_one_rule: bool

    @property
    def rounding(self) -> float:
        return self.storage_error

    def locate(self, edges: ThresholdEdges, refuse: bool = True) -> tuple[Array, Array, Array]:
        """Return the indices of the stored thresholds around each edge, and its fraction between.

        With `refuse`, an edge outside the stored range raises an InputError.
        """
        lower, upper, share, outside = _piecewise.locate(self.stored, edges.values, edges.ties)
        if refuse and outside.any():
            threshold = np.asarray(edges.values)[outside].flat[0]
            raise InputError(f"The threshold {threshold:.7g} is outside {self._range_text}. {_FIT}")
        return lower, upper, share

    def warn_of_interpolation(self) -> None:
        warn(
            f"Probabilities are interpolated linearly between {self._range_text}, which can "
            f"misjudge a skewed distribution. {_FIT}",
            InterpolationWarning,
        )

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        if not takes_fast_route(parameters, blocks[0]):
            return super().grade(blocks, parameters)
        if parameters.distance > 0:
            limit = parameters.distance * self.scale.from_service.factor
            self._require_reach(blocks, parameters.edges(self.scale), limit)
        return parameters.cached(self, lambda: self._linear_gain(parameters)).grade(blocks[0])

    def _linear_gain(self, parameters: BlockParameters) -> LinearGain:
        return LinearGain.of(
            _ClosedTails(**vars(self)).expected_errors, len(self.stored), parameters
        )

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        lower, upper, share = self.locate(edges)
        if self.warns and share.any():
            self.warn_of_interpolation()
        at_edges = [
            _piecewise.interpolate(blocks[0], *place)
            for place in zip(lower, upper, share, strict=True)
        ]
        below = self._cdf(np.stack(at_edges))
        return 1 - below if comparison.sign > 0 else below

    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        self._require_reach(blocks, edges, limit)
        return _piecewise.band_distances(self.stored, self._cdf(blocks[0]), edges.values, limit)

    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        cdf = self._cdf(blocks[0])
        reached = (cdf < level[..., None] - self.rounding).sum(axis=-1)
        beyond = (cdf[..., 0] > level + self.rounding) | (cdf[..., -1] < level - self.rounding)
        self._refuse_unknown_tails(beyond, cdf, "the quantile")
        return _piecewise.crossing(cdf, self.stored, level, reached)

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        if distance == 0:
            return self.quantile(blocks, alpha)
        # Search as if the tails were closed, then refuse any answer that leant on that.
        measure = PredictiveReader.risk_measure(_ClosedTails(**vars(self)), blocks, alpha, distance)
        self._require_reach(blocks, ThresholdEdges(measure[None], np.zeros(())), distance)
        return measure

    def scratch_bytes(self, thresholds: int) -> int:
        return (
            4
            if self.has_one_rule
            else 2 * super().scratch_bytes(thresholds) + 24 * len(self.stored)
        )

    @property
    def _range_text(self) -> str:
        first, last = self.stored[[0, -1]]
        return f"the thresholds that {self.name} stores ({first:.7g} to {last:.7g})"

    def _cdf(self, values: Array) -> Array:
        chances = np.divide(values, self.certainty, dtype=float)
        return 1 - chances if self.side > 0 else chances

    def _require_reach(self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float) -> None:
        """Raise if discounting needs an unknown tail: it looks `limit` either side of an edge."""
        values = blocks[0]
        bad = np.False_
        low = edges.values - limit + edges.ties < self.stored[0]
        if low.any():
            bad = bad | (low.any(axis=0) & (self._cdf(values[..., 0]) > self.rounding))
        high = edges.values + limit - edges.ties > self.stored[-1]
        if high.any():
            bad = bad | (high.any(axis=0) & (self._cdf(values[..., -1]) < 1 - self.rounding))
        if bad.any():
            self._refuse_unknown_tails(np.asarray(bad), self._cdf(values), "discounting")

    def _refuse_unknown_tails(self, bad: Array, cdf: Array, purpose: str) -> None:
        if bad.any():
            example = np.broadcast_to(cdf, (*bad.shape, cdf.shape[-1]))[bad][0]
            raise InputError(
                f"In some cases {purpose} needs a tail beyond {self._range_text}; one has the CDF "
                f"{np.round(example, 4).tolist()}. {_FIT}"
            )


class _ClosedTails(CdfReader):
    """A `CdfReader` that puts any probability beyond the stored thresholds on the outer ones."""

    def _refuse_unknown_tails(self, bad: Array, cdf: Array, purpose: str) -> None:
        """Refuse nothing, since no tail is unknown."""
