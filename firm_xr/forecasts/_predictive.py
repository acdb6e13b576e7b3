"""The rule for warning, for every kind of forecast that describes a distribution.

The gain from warning at a threshold is α times the expected miss, less 1 − α times the expected
false alarm. The directive issues the category that gains most. Ensembles, quantiles, probabilities
at thresholds and parametric distributions all inherit that from here.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from firm_xr.conventions import Conversion, StoragePrecision, ThresholdEdges, ValueScale
from firm_xr.forecasts._base import ExpectedErrors, ForecastReader, graded_categories
from firm_xr.forecasts._values import checked_probabilities
from firm_xr.kernels import DOUBLE_TOLERANCE, SINGLE_TOLERANCE, Array, ValuesAndCuts
from firm_xr.matching import BlockParameters
from firm_xr.service import Comparison

# The steps of a bisection, and the most that may be taken to widen its bracket first.
_HALVINGS = 52
_MOST_WIDENINGS = 200


@dataclass(frozen=True, eq=False)
class PredictiveReader(ForecastReader):
    """The base of the readers of distributions, which applies the directive to them.

    A subclass supplies chances, distances and quantiles, all in the forecast's units. `scale`
    relates those to the service's, and `edges` are the thresholds in them.
    """

    scale: ValueScale

    @abstractmethod
    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        """Return the probability of an event at each threshold."""

    @abstractmethod
    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        """Return E[min((Y − θ)⁺, limit)] and E[min((θ − Y)⁺, limit)] at each threshold θ."""

    @abstractmethod
    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        """Return the least value whose CDF reaches `level`."""

    @property
    def rounding(self) -> float:
        """How far storage may have moved a probability."""
        return DOUBLE_TOLERANCE

    def likelihood(self, blocks: Sequence[Array], ndim: int) -> Array:
        """Return the mean, which for a likelihood service is the probability of the event."""
        zero = np.zeros((1,) * (1 + ndim))
        above, below = self.distances(blocks, ThresholdEdges(zero, zero), np.inf)
        mean = (above - below)[0] / self.scale.from_service.factor
        return checked_probabilities(mean, 1.0, 0.0, "fcst")

    def expected_errors(
        self, blocks: Sequence[Array], parameters: BlockParameters
    ) -> ExpectedErrors:
        if parameters.likelihood:
            chance = self.likelihood(blocks, parameters.alpha.ndim - 1)[None]
            return ExpectedErrors(chance, 1 - chance)
        edges = parameters.edges(self.scale)
        if parameters.distance == 0:
            chance = self.chance(blocks, edges, parameters.comparison)
            return ExpectedErrors(chance, 1 - chance, self.rounding)
        factor = self.scale.from_service.factor
        sides = self.distances(blocks, edges, parameters.distance * factor)
        miss, false_alarm = (side / factor for side in sides[:: parameters.comparison.sign])
        total = miss + false_alarm
        size = np.where(np.isinf(total), 0.0, total)
        noise = max(self.rounding, self.scale.storage.relative) * size
        return ExpectedErrors(miss, false_alarm, noise + edges.ties / factor)

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        if parameters.likelihood:
            chance = self.likelihood(blocks, parameters.alpha.ndim - 1)
            scale = ValueScale(
                Conversion(), StoragePrecision(absolute=max(self.rounding, SINGLE_TOLERANCE))
            )
            return parameters.grade(chance, scale)
        return graded_categories(
            best_category(self.expected_errors(blocks, parameters), parameters),
            len(parameters.alpha),
        )

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        quantile = self.quantile(blocks, alpha)
        if distance == 0:
            return quantile

        return _least_unwarned(
            lambda x: self.gain_at(x, blocks, alpha, distance) > 0, quantile, distance
        )

    def gain_at(self, x: Array, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        """Return the gain from warning, beyond rounding, at a threshold `x` for each case."""
        above, below = self.distances(blocks, ThresholdEdges(x[None], np.zeros(())), distance)
        return (alpha * above - (1 - alpha) * below - DOUBLE_TOLERANCE * (above + below))[0]

    def scratch_bytes(self, thresholds: int) -> int:
        return 48 * thresholds


def best_category(expected_errors: ExpectedErrors, parameters: BlockParameters) -> Array:
    """Return the category with the least expected score, the mildest on a tie."""
    gain = gain_from_warning(expected_errors, parameters)
    if parameters.has_one_alpha:
        # The gain falls with the threshold, so the warnings are already nested.
        category = (gain > 0).sum(axis=0, dtype=np.float32)
    else:
        saved = np.cumsum(parameters.weights * gain, axis=0)
        category = np.where(saved.max(axis=0) > 0, 1 + saved.argmax(axis=0), 0).astype(np.float32)
    return np.where(np.isnan(gain).any(axis=0), np.float32("nan"), category)


def gain_from_warning(expected_errors: ExpectedErrors, parameters: BlockParameters) -> Array:
    """Return what warning at each threshold is expected to save, beyond rounding."""
    with np.errstate(invalid="ignore"):
        return (
            parameters.alpha * expected_errors.miss
            - (1 - parameters.alpha) * expected_errors.false_alarm
            - expected_errors.slack
        )


def _least_unwarned(warned: Callable[[Array], Array], quantile: Array, distance: float) -> Array:
    """Find the least threshold at which each case is not `warned`, by bisecting all at once.

    The search starts from the `quantile`, since a Huber quantile lies within `distance` of it.
    """
    reach = np.minimum(distance, np.where(quantile == 0, 1.0, np.abs(quantile)))
    for _ in range(_MOST_WIDENINGS):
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
