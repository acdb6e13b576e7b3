"""Forecasts that are a scipy.stats distribution, with an optional point mass at zero.

`Distribution` holds an array for each parameter. `DistributionReader` works out probabilities,
expected distances and quantiles from blocks of them, with the help of `_families`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError, InputError, refuse_values
from firm_xr.conventions import (
    StoragePrecision,
    ThresholdEdges,
    ValueScale,
    conversion,
    decode_numeric,
    spelling,
    units_of,
)
from firm_xr.forecasts._base import (
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    graded_categories,
)
from firm_xr.forecasts._fast_routes import flatten_parameters, has_one_rule, takes_fast_route
from firm_xr.forecasts._predictive import PredictiveReader
from firm_xr.forecasts._values import checked_probabilities
from firm_xr.kernels import DOUBLE_TOLERANCE, Array, ValuesAndCuts, as_float64, without_integer_fill
from firm_xr.matching import BlockParameters, outline
from firm_xr.service import Comparison, read_number


class Distribution(Forecast):
    """A scipy.stats family whose parameters are numbers or DataArrays with equal labels.

    With `zero_probability` p, the value is exactly 0 with probability p and follows the family
    otherwise. The units are those of `loc` or `scale`. A case with a missing parameter is
    missing, and an invalid parameter is an error.

    The paper's Figure 2: a 30% chance of rain, exponential with a mean of 20 mm.

    >>> from scipy import stats
    >>> showers = Distribution(stats.expon, scale=20, zero_probability=0.7)
    >>> [round(float(fx.risk_measure(showers, 0.75, a)), 4) for a in (0, 10, np.inf)]
    [3.6464, 6.7716, 12.4418]
    """

    def __init__(
        self,
        scipy_distribution: Any,
        *,
        zero_probability: float | xr.DataArray = 0,
        **parameters: float | xr.DataArray,
    ) -> None:
        self._family, given = _family_and_parameters(scipy_distribution, parameters)
        arrays = {}
        for name, value in (given | {"zero_probability": zero_probability}).items():
            if isinstance(value, xr.DataArray):
                arrays[name] = decode_numeric(value, name)
            else:
                arrays[name] = xr.DataArray(read_number(value, f"{name} (a number or a DataArray)"))
        try:
            outlines = xr.align(*map(outline, arrays.values()), join="exact", copy=False)
        except ValueError as error:
            raise InputError(
                f"Distribution: the parameters' labels differ ({error}). Align them first."
            ) from None
        widest_first = sorted(outlines, key=lambda array: -array.ndim)
        coords = xr.merge(
            [a.coords.to_dataset() for a in widest_first], compat="override", join="exact"
        ).coords
        self._array = xr.broadcast(*widest_first)[0].assign_coords(coords)
        self._parameters = arrays
        self._own_units = _shared_units(arrays["loc"], arrays["scale"])
        self._fit_error: xr.DataArray | None = None

    @property
    def parameters(self) -> xr.Dataset:
        """The family's parameters, and `zero_probability`."""
        return xr.Dataset(self._parameters)

    @property
    def fit_error(self) -> xr.DataArray | None:
        """After `.fit()`, each case's largest difference from a stored probability; else None."""
        return self._fit_error

    @property
    def _units(self) -> str | None:
        return self._own_units

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        *family_arrays, zero = self._parameters.values()
        certainty = conversion("1", units_of(zero), "zero_probability", "a probability").factor
        forecast_arrays = [
            ForecastArray(array, clean=without_integer_fill) for array in family_arrays
        ]
        forecast_arrays.append(ForecastArray(zero, clean=partial(_zero_mass, certainty=certainty)))
        convert = context.scale(xr.DataArray(attrs={"units": self._units or ""})).from_service
        scale = ValueScale(
            convert, StoragePrecision(StoragePrecision.of(self._parameters["loc"]).relative)
        )
        from firm_xr.forecasts._families import can_bracket, has_closed_form

        service = context.service
        shapes = family_arrays[:-2]  # loc and scale come last
        has_no_zero_mass = zero.ndim == 0 and zero.chunks is None and not zero.item()
        is_bracketed = (
            has_no_zero_mass and has_one_rule(service) and can_bracket(self._family, shapes)
        )
        # Quadrature holds a few hundred nodes for each case.
        integrates = (service._discounts or service._likelihood) and not has_closed_form(
            self._family
        )
        is_quick = is_bracketed and not service._discounts
        if integrates:
            cost = 2000
        elif is_quick:
            cost = 32 if shapes else 6
        else:
            cost = 64
        return forecast_arrays, DistributionReader(
            scale,
            self._family,
            StoragePrecision.of(zero).relative,
            context.name,
            is_bracketed,
            cost,
        )


def _family_and_parameters(family: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the family, and all of its parameters in the order shapes, loc, scale."""
    from scipy import stats

    frozen = None
    if hasattr(family, "dist"):  # a frozen distribution, such as stats.gamma(2)
        frozen = family
        family = frozen.dist
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"Distribution needs a scipy.stats family such as stats.gamma, but got {family!r:.60}."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc"]
    if isinstance(family, stats.rv_continuous):
        names.append("scale")
    if frozen is not None:
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds | given
    if set(given) - set(names) or set(shapes) - set(given):
        raise InputError(
            f"{family.name} has the parameters {names}, of which loc and scale are optional, "
            f"but got {list(given)}."
        )
    defaults = {"loc": 0.0, "scale": 1.0}
    return family, {name: (defaults | given)[name] for name in (*shapes, *defaults)}


def _shared_units(loc: xr.DataArray, scale: xr.DataArray) -> str | None:
    """Return the units of `loc` or `scale`, which must agree if both state any."""
    loc_units, scale_units = units_of(loc), units_of(scale)
    spelt_differently = loc_units and scale_units and spelling(loc_units) != spelling(scale_units)
    if spelt_differently and not np.isclose(
        conversion(loc_units, scale_units, "scale", "loc").factor, 1
    ):
        raise InputError(
            f"Distribution: loc is in {loc_units!r} and scale in {scale_units!r}. Convert one."
        )
    return loc_units or scale_units


def _zero_mass(values: Array, certainty: float) -> Array:
    """Check a block of `zero_probability`, and return it as fractions."""
    return np.clip(
        as_float64(checked_probabilities(values, certainty, 0.0, "zero_probability")) / certainty,
        0,
        1,
    )


@dataclass(frozen=True)
class DistributionReader(PredictiveReader):
    """The reader of a distribution, whose `blocks` are its shapes, loc, scale and mass at zero."""

    family: Any
    # How far storage may have moved the mass at zero.
    zero_rounding: float
    name: str
    # Whether `quantile_bounds` can bracket the quantile that the directive needs.
    is_bracketed: bool
    # The bytes of temporaries for each case and threshold.
    cost: int

    @property
    def rounding(self) -> float:
        return self.zero_rounding

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        """Settle most cases by bounds on their quantile, and the rest by the family's CDF."""
        broadcast = np.broadcast_arrays(*blocks)
        if not (
            self.is_bracketed
            and parameters.distance < np.inf
            and takes_fast_route(parameters, broadcast[0], 10)
        ):
            return super().grade(blocks, parameters)
        from firm_xr.forecasts._families import quantile_bounds
        from firm_xr.kernels import count_bracketed

        parameters = flatten_parameters(parameters)
        sign = parameters.comparison.sign
        # A parameter that is one number for all cases stays so.
        *shapes, loc, scale, _ = (
            np.ravel(block if block.size == 1 else wide)
            for block, wide in zip(blocks, broadcast, strict=True)
        )
        level = parameters.alpha.flat[0]
        edges = parameters.edges(self.scale)
        low, high = quantile_bounds(self.family, shapes, level if sign > 0 else 1 - level)
        # A Huber quantile lies within the discounting distance of the quantile.
        reach = parameters.distance * self.scale.from_service.factor + 2 * edges.ties.max()
        counts = np.empty(broadcast[0].size, np.float32)
        count_bracketed(
            *(
                array if array.dtype in ("f4", "f8") else array.astype(float)
                for array in (loc, scale)
            ),
            low,
            high,
            edges.values.ravel(),
            reach,
            counts,
        )
        unsettled = np.flatnonzero(counts < 0)
        counts = counts if sign > 0 else len(edges.values) - counts
        if len(unsettled):
            rest = [
                array if array.size == 1 else array[unsettled]
                for array in (*shapes, loc, scale, np.zeros(1))
            ]
            try:
                counts[unsettled] = super().grade(rest, parameters).values
            except BadValuesError:
                self._read_parameters(blocks)  # to count them among all the cases
                raise
        return graded_categories(counts.reshape(broadcast[0].shape), len(edges.values))

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        if distance in (0, np.inf) or hasattr(self.family, "pmf"):
            return super().risk_measure(blocks, alpha, distance)
        from scipy.optimize.elementwise import find_root

        def gain(x: Array, alpha: Array, *case_blocks: Array) -> Array:
            return self.gain_at(x, case_blocks, alpha, distance)

        quantile = self.quantile(blocks, alpha)
        reach = distance * (1 + 1e-9)
        arguments = (alpha, *map(as_float64, blocks))
        tolerances = {"xatol": 1e-14 * min(distance, 1), "xrtol": 1e-13}
        with np.errstate(invalid="ignore"):
            return find_root(
                gain, (quantile - reach, quantile + reach), args=arguments, tolerances=tolerances
            ).x

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        shapes, loc, scale, zero = self._read_parameters(blocks)
        ties_below = comparison.ties_fall_below
        beside = np.maximum(edges.ties, DOUBLE_TOLERANCE) * (1 if ties_below else -1)
        # Only a discrete family, and the mass at zero, can lie on a threshold.
        at = edges.values + (beside if hasattr(self.family, "pmf") else 0)
        zero_is_below = edges.values >= -edges.ties if ties_below else edges.values > edges.ties
        side = self.family.sf if comparison.sign > 0 else self.family.cdf
        with np.errstate(all="ignore"):
            from_family = side((at - loc) / scale, *shapes)
        return zero * (zero_is_below != (comparison.sign > 0)) + (1 - zero) * from_family

    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        from firm_xr.forecasts._families import survival_integrals

        shapes, loc, scale, zero = self._read_parameters(blocks)
        finite = np.where(np.isinf(edges.values), 0.0, edges.values)
        at = (finite - loc) / scale
        reach = limit / scale
        if np.isinf(limit):
            mean = self._mean(shapes)
            (above,) = survival_integrals(self.family, shapes, at, at + reach)
            below = at - mean + above
        else:
            under, above = survival_integrals(self.family, shapes, at - reach, at, at + reach)
            below = reach - under
        sides = []
        for side, toward in ((above, -edges.values), (below, edges.values)):
            from_zero = np.clip(toward, 0, limit)
            with np.errstate(invalid="ignore"):
                mixed = zero * from_zero + (1 - zero) * scale * np.maximum(side, 0)
            sides.append(np.where(np.isinf(toward), from_zero + 0 * side, mixed))
        return sides[0], sides[1]

    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        shapes, loc, scale, zero = self._read_parameters(blocks)
        with np.errstate(all="ignore"):
            negative = (1 - zero) * self.family.cdf(-loc / scale, *shapes)
            family_level = np.where(level <= negative, level, level - zero) / (1 - zero)
            if hasattr(self.family, "pmf"):
                family_level = family_level - DOUBLE_TOLERANCE
            from_family = loc + scale * self.family.ppf(family_level, *shapes)
        on_zero = (zero > 0) & (level > negative) & (level <= negative + zero + self.rounding)
        return np.where(on_zero, 0.0, from_family)

    def scratch_bytes(self, thresholds: int) -> int:
        return self.cost * thresholds

    def _read_parameters(self, blocks: Sequence[Array]) -> tuple[list[Array], Array, Array, Array]:
        """Check the parameters, and return the shapes, loc, scale and mass at zero as float64."""
        *shapes, loc, scale, zero = map(as_float64, blocks)
        stacked = np.stack(np.broadcast_arrays(*shapes, loc, scale), axis=-1)
        with np.errstate(all="ignore"):
            invalid = (
                np.isnan(self.family.support(*shapes)[0]) | (scale <= 0) | np.isinf(loc + scale)
            )
        refuse_values(
            invalid & ~np.isnan(stacked).any(axis=-1),
            stacked,
            self.name,
            f"cases have parameters ({self.family.shapes or 'no shapes'}, loc, scale) that "
            f"{self.family.name} does not allow",
            "The scale must be positive; make a case NaN to leave it out.",
        )
        return shapes, loc, scale, zero

    def _mean(self, shapes: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            mean = np.asarray(self.family.mean(*shapes))
        if (~np.isfinite(mean) & ~np.isnan(sum(shapes, np.zeros(())))).any():
            raise InputError(
                f"{self.name}: {self.family.name} has no finite mean here, so an infinite "
                "discount_distance is undefined. Use a finite one."
            )
        return mean
