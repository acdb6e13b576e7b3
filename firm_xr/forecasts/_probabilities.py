"""Probabilities at stored thresholds: of exceeding them, or of not exceeding them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values, warn
from firm_xr.conventions import (
    StoragePrecision,
    ThresholdEdges,
    conversion,
    marked_coordinates,
    numeric,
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
from firm_xr.forecasts._cdf_reader import CdfReader
from firm_xr.forecasts._linear import has_one_rule, looks_ordered
from firm_xr.forecasts._values import PROBABILITY_ROUNDING, Values, checked_probabilities
from firm_xr.kernels import SINGLE_TOLERANCE, Array, as_float64, without_default_fill
from firm_xr.service import in_memory

if TYPE_CHECKING:
    from firm_xr.forecasts._distribution import Distribution


class _AtThresholds(Forecast):
    _side: int

    def __init__(self, da: xr.DataArray, dim: Hashable | None = None) -> None:
        kind = type(self).__name__
        array = numeric(da, kind)
        named = [name for name in array.coords if str(name).lower() in ("threshold", "thresholds")]
        self._core = find_dim(array, dim, marked_coordinates(array) or named, kind)
        side, self._rule = relation_of(array, self._core) or (self._side, None)
        if side != self._side and not marked_coordinates(array):
            side, self._rule = self._side, ">"  # 1 − cdf keeps its name
        if side != self._side:
            raise InputError(
                f"{kind}: the metadata says that these are probabilities of values "
                f"{'above' if side > 0 else 'below'} each threshold. Leave the kind out, or use "
                f"kind={'exceedance' if side > 0 else 'cdf'!r}."
            )
        self._array = along_coordinate(array, self._core, kind)

    @property
    def _units(self) -> str | None:
        return units_of(self._array.coords.variables[self._core]) or self._inherited_units

    @property
    def _inherited_units(self) -> str | None:
        """verif gives its one `units` attribute to everything, probabilities included."""
        units = units_of(self._array)
        return units if self._array.name == "cdf" and not is_probability_unit(units) else None

    def fit(self) -> Distribution:
        """Reconstruct a full distribution for a quantity that cannot be negative, such as rain.

        Each case becomes a point mass at zero plus a generalised gamma, fitted by least squares
        to its probabilities; a case with too few informative points gets a gamma. The result's
        `fit_error` is each case's largest difference from them. Lazy input stays lazy.
        """
        from firm_xr.forecasts._fitting import fit_distribution

        # "At least 0" is certain, so only the other tie rules give the mass at zero.
        zero_is_informative = self._rule not in (">=", "<")
        return fit_distribution(self._piece("fcst"), self._units, zero_is_informative)

    @property
    def _probabilities(self) -> xr.DataArray:
        return self._array.assign_attrs(units="1") if self._inherited_units else self._array

    def _piece(self, name: str) -> ForecastArray:
        certain, rounding = probability_scale(self._probabilities, name)
        clean = partial(_as_cdf, side=self._side, certain=certain, rounding=rounding, name=name)
        return ForecastArray(self._array, self._core, clean)

    def _bind(self, setting: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        service, name = setting.service, setting.name
        stored = self._array.coords.variables[self._core]
        if service._likelihood:
            if stored.size > 1:
                raise InputError(
                    f"{name} has probabilities at {stored.size} thresholds, but a likelihood "
                    "service needs the probability of one event. Select it, "
                    f"as in .sel({self._core}=...)."
                )
            return Values(self._array.isel({self._core: 0}, drop=True))._bind(setting)
        if setting.has_thresholds and not service._discounts:
            self._check_tie_rule(service.comparison, name)

        scale = setting.scale(xr.Variable((), 0.0, {"units": self._units or ""}))
        # Thresholds have often been through float32, whatever their dtype is now.
        scale = replace(scale, storage=StoragePrecision(SINGLE_TOLERANCE))
        certain, slack = probability_scale(self._probabilities, name)
        piece = ForecastArray(
            self._array,
            self._core,
            partial(_checked, side=self._side, certain=certain, rounding=slack, name=name),
        )
        storage = StoragePrecision.of(self._array)
        rounding = max(SINGLE_TOLERANCE, storage.relative) + storage.absolute / _certain(
            self._array
        )
        reader = CdfReader(
            scale,
            stored.values.astype(np.float64),
            rounding,
            name,
            False,
            self._side,
            certain,
            has_one_rule(service),
        )
        if not setting.has_thresholds:
            return [piece], reader
        return [piece], replace(reader, warns=not _check_known_thresholds(reader, setting))

    def _check_tie_rule(self, comparison: str, name: str) -> None:
        same = {self._rule, {">": "<=", "<=": ">", ">=": "<", "<": ">="}.get(self._rule or "")}
        if self._rule is not None and comparison not in same:
            warn(
                f"{name} holds the probability of value {self._rule} threshold, but the service's "
                f"event is value {comparison} threshold. They differ by the chance of a value "
                "exactly on the threshold, which is taken to be nil."
            )


class Exceedance(_AtThresholds):
    """The probability of exceeding each threshold along `dim`.

    Probabilities are fractions, or percent with `units` of `"%"`. The coordinate holds the
    thresholds, with their own units. A service threshold between two stored ones is interpolated
    linearly, with a warning; one outside them is an error. A case is missing if a probability
    that it needs is.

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
    """The number that means certainty, and the storage's error as a fraction of it."""
    conversion("1", units_of(array), name, "a probability")
    return _certain(array), StoragePrecision.of(array).absolute / _certain(array)


def _certain(array: xr.DataArray) -> float:
    return 100.0 if spelling(units_of(array) or "1") == "percent" else 1.0


def _checked(values: Array, side: int, certain: float, rounding: float, name: str) -> Array:
    """They stay as they are stored, since most uses read only a few of them."""
    slack = (PROBABILITY_ROUNDING / 2 + rounding) * certain
    if looks_ordered(values, -side, slack, -slack, certain + slack):
        return values
    _as_cdf(values, side, certain, rounding, name)
    return without_default_fill(values)


def _as_cdf(values: Array, side: int, certain: float, rounding: float, name: str) -> Array:
    chances = as_float64(checked_probabilities(values, certain, rounding * certain, name)) / certain
    cdf = 1 - chances if side > 0 else chances
    refuse_values(
        _piecewise.is_disordered(cdf, PROBABILITY_ROUNDING + 2 * rounding),
        chances,
        name,
        f"cases have probabilities that {'rise' if side > 0 else 'fall'} with the threshold",
        f"If they are {'CDF values' if side > 0 else 'exceedance probabilities'}, use "
        f"kind={'cdf' if side > 0 else 'exceedance'!r}.",
    )
    return cdf


def _check_known_thresholds(reader: CdfReader, setting: ForecastContext) -> bool:
    """Warn and refuse now where possible. False if some thresholds are lazy."""
    service, between = setting.service, False
    for threshold in filter(in_memory, service.thresholds):
        array = xr.Variable((), threshold) if isinstance(threshold, float) else threshold
        values = conversion(units_of(array), setting.units, "the service", "thresholds")(
            as_float64(array.values)
        )
        edges = reader.scale.edges(ThresholdEdges(values, StoragePrecision.of(array).error(values)))
        # An array may cover places that the forecast does not, so the tasks judge its range.
        between |= bool(reader.locate(edges, refuse=array.ndim == 0)[2].any())
    if between or service._discounts:
        reader.warn_of_interpolation()
    return between or service._discounts or all(map(in_memory, service.thresholds))
