"""Read blocks of the parameters of a scipy.stats family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firm_xr._errors import BadValuesError, InputError, refuse_values
from firm_xr.conventions import ThresholdEdges
from firm_xr.forecasts._base import graded_categories
from firm_xr.forecasts._linear import flattened, is_uniform
from firm_xr.forecasts._predictive import Predictive
from firm_xr.kernels import DOUBLE_TOLERANCE, Array, ValuesAndCuts, as_float64
from firm_xr.matching import BlockParameters
from firm_xr.service import Comparison


@dataclass(frozen=True)
class DistributionReader(Predictive):
    family: Any
    zero_rounding: float
    name: str
    is_bracketed: bool
    # Bytes for each case and threshold.
    cost: int

    @property
    def rounding(self) -> float:
        return self.zero_rounding

    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        """Bounds on the quantile settle most cases, and only the rest need the family's CDF."""
        parameters = np.broadcast_arrays(*blocks)
        if not (
            self.is_bracketed and terms.distance < np.inf and is_uniform(terms, parameters[0], 10)
        ):
            return super().grade(blocks, terms)
        from firm_xr.forecasts._families import quantile_bounds
        from firm_xr.kernels import count_bracketed

        terms, sign = flattened(terms), terms.comparison.sign
        *shapes, loc, scale, _ = (
            np.ravel(own if own.size == 1 else wide)
            for own, wide in zip(blocks, parameters, strict=True)
        )
        level, edges = terms.alpha.flat[0], terms.edges(self.scale)
        low, high = quantile_bounds(self.family, shapes, level if sign > 0 else 1 - level)
        # A Huber quantile lies within the discounting distance of the quantile.
        reach = terms.distance * self.scale.from_service.factor + 2 * edges.ties.max()
        counts = np.empty(parameters[0].size, np.float32)
        count_bracketed(
            *(own if own.dtype in ("f4", "f8") else own.astype(float) for own in (loc, scale)),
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
                own if own.size == 1 else own[unsettled]
                for own in (*shapes, loc, scale, np.zeros(1))
            ]
            try:
                counts[unsettled] = super().grade(rest, terms).values
            except BadValuesError:
                self._unpack(blocks)  # to count them among all the cases
                raise
        return graded_categories(counts.reshape(parameters[0].shape), len(edges.values))

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        if distance in (0, np.inf) or hasattr(self.family, "pmf"):
            return super().risk_measure(blocks, alpha, distance)
        from scipy.optimize.elementwise import find_root

        def gain(x: Array, alpha: Array, *own: Array) -> Array:
            return self.gain_at(x, own, alpha, distance)

        quantile, reach = self.quantile(blocks, alpha), distance * (1 + 1e-9)
        arguments, tolerances = (
            (alpha, *map(as_float64, blocks)),
            {"xatol": 1e-14 * min(distance, 1), "xrtol": 1e-13},
        )
        with np.errstate(invalid="ignore"):
            return find_root(
                gain, (quantile - reach, quantile + reach), args=arguments, tolerances=tolerances
            ).x

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        shapes, loc, scale, zero = self._unpack(blocks)
        ties_below = comparison.ties_fall_below
        beside = np.maximum(edges.ties, DOUBLE_TOLERANCE) * (1 if ties_below else -1)
        # Only a discrete family, and the mass at zero, can lie on a threshold.
        at = edges.values + (beside if hasattr(self.family, "pmf") else 0)
        zero_is_below = edges.values >= -edges.ties if ties_below else edges.values > edges.ties
        side = self.family.sf if comparison.sign > 0 else self.family.cdf
        with np.errstate(all="ignore"):
            spread = side((at - loc) / scale, *shapes)
        return zero * (zero_is_below != (comparison.sign > 0)) + (1 - zero) * spread

    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        from firm_xr.forecasts._families import survival_integrals

        shapes, loc, scale, zero = self._unpack(blocks)
        finite = np.where(np.isinf(edges.values), 0.0, edges.values)
        at, reach = (finite - loc) / scale, limit / scale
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
        shapes, loc, scale, zero = self._unpack(blocks)
        with np.errstate(all="ignore"):
            negative = (1 - zero) * self.family.cdf(-loc / scale, *shapes)
            own = np.where(level <= negative, level, level - zero) / (1 - zero)
            if hasattr(self.family, "pmf"):
                own = own - DOUBLE_TOLERANCE
            spread = loc + scale * self.family.ppf(own, *shapes)
        on_zero = (zero > 0) & (level > negative) & (level <= negative + zero + self.rounding)
        return np.where(on_zero, 0.0, spread)

    def scratch(self, thresholds: int) -> int:
        return self.cost * thresholds

    def _unpack(self, blocks: Sequence[Array]) -> tuple[list[Array], Array, Array, Array]:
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
