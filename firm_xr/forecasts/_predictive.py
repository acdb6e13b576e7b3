"""The directive, for every kind of forecast that describes a distribution."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from firm_xr.conventions import Conversion, StoragePrecision, ThresholdEdges, ValueScale
from firm_xr.forecasts._base import Exposure, ForecastReader, graded_categories
from firm_xr.forecasts._values import checked_probabilities
from firm_xr.kernels import DOUBLE_TOLERANCE, SINGLE_TOLERANCE, Array, ValuesAndCuts
from firm_xr.matching import BlockParameters
from firm_xr.service import Comparison

_HALVINGS = 52
_DOUBLINGS = 200


@dataclass(frozen=True, eq=False)
class Predictive(ForecastReader):
    """A kind supplies chances, distances and quantiles, all in its own units."""

    scale: ValueScale

    @abstractmethod
    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        """The probability of an event at each threshold."""

    @abstractmethod
    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        """E[min((Y − θ)⁺, limit)] and E[min((θ − Y)⁺, limit)] at each threshold."""

    @abstractmethod
    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        """The least value whose CDF reaches `level`."""

    @property
    def rounding(self) -> float:
        """How far storage may have moved a probability."""
        return DOUBLE_TOLERANCE

    def likelihood(self, blocks: Sequence[Array], ndim: int) -> Array:
        """For a likelihood service: the mean, which is the probability of the outcome 1."""
        zero = np.zeros((1,) * (1 + ndim))
        above, below = self.distances(blocks, ThresholdEdges(zero, zero), np.inf)
        mean = (above - below)[0] / self.scale.from_service.factor
        return checked_probabilities(mean, 1.0, 0.0, "fcst")

    def exposure(self, blocks: Sequence[Array], terms: BlockParameters) -> Exposure:
        if terms.likelihood:
            chance = self.likelihood(blocks, terms.alpha.ndim - 1)[None]
            return Exposure(chance, 1 - chance)
        edges = terms.edges(self.scale)
        if terms.distance == 0:
            chance = self.chance(blocks, edges, terms.comparison)
            return Exposure(chance, 1 - chance, self.rounding)
        factor = self.scale.from_service.factor
        sides = self.distances(blocks, edges, terms.distance * factor)
        miss, false_alarm = (side / factor for side in sides[:: terms.comparison.sign])
        size = np.where(np.isinf(total := miss + false_alarm), 0.0, total)
        noise = max(self.rounding, self.scale.storage.relative) * size
        return Exposure(miss, false_alarm, noise + edges.ties / factor)

    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        if terms.likelihood:
            chance = self.likelihood(blocks, terms.alpha.ndim - 1)
            scale = ValueScale(
                Conversion(), StoragePrecision(absolute=max(self.rounding, SINGLE_TOLERANCE))
            )
            return terms.grade(chance, scale)
        return graded_categories(
            best_category(self.exposure(blocks, terms), terms), len(terms.alpha)
        )

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        quantile = self.quantile(blocks, alpha)
        if distance == 0:
            return quantile

        return _least_unwarned(
            lambda x: self.gain_at(x, blocks, alpha, distance) > 0, quantile, distance
        )

    def gain_at(self, x: Array, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        """What warning at each case's own threshold `x` is expected to save, beyond rounding."""
        above, below = self.distances(blocks, ThresholdEdges(x[None], np.zeros(())), distance)
        return (alpha * above - (1 - alpha) * below - DOUBLE_TOLERANCE * (above + below))[0]

    def scratch(self, thresholds: int) -> int:
        return 48 * thresholds


def best_category(exposure: Exposure, terms: BlockParameters) -> Array:
    """The category with the least expected score, the mildest on a tie."""
    gain = gain_of(exposure, terms)
    if terms.has_one_alpha:
        # The gain falls with the threshold, so the warnings are already nested.
        category = (gain > 0).sum(axis=0, dtype=np.float32)
    else:
        saved = np.cumsum(terms.weights * gain, axis=0)
        category = np.where(saved.max(axis=0) > 0, 1 + saved.argmax(axis=0), 0).astype(np.float32)
    return np.where(np.isnan(gain).any(axis=0), np.float32("nan"), category)


def gain_of(exposure: Exposure, terms: BlockParameters) -> Array:
    """What warning at each threshold is expected to save, beyond what rounding could explain."""
    with np.errstate(invalid="ignore"):
        return (
            terms.alpha * exposure.miss - (1 - terms.alpha) * exposure.false_alarm - exposure.slack
        )


def _least_unwarned(warned: Callable[[Array], Array], quantile: Array, distance: float) -> Array:
    """Bisect all cases at once. A Huber quantile lies within `distance` of the quantile."""
    reach = np.minimum(distance, np.where(quantile == 0, 1.0, np.abs(quantile)))
    for _ in range(_DOUBLINGS):
        short = (reach < distance) & (warned(quantile + reach) | ~warned(quantile - reach))
        if not short.any():
            break
        reach = np.where(short, np.minimum(distance, 4 * reach), reach)
    low, high = quantile - reach, quantile + reach
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_warned = warned(middle)
        low, high = np.where(is_warned, middle, low), np.where(is_warned, high, middle)
    return high
