"""Read blocks of CDF values at stored thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firm_xr._errors import InputError, InterpolationWarning, warn
from firm_xr.conventions import ThresholdEdges
from firm_xr.forecasts import _piecewise
from firm_xr.forecasts._linear import Lines, is_uniform
from firm_xr.forecasts._predictive import Predictive
from firm_xr.kernels import Array, ValuesAndCuts
from firm_xr.matching import BlockParameters
from firm_xr.service import Comparison

_FIT = (
    "Reconstruct the distribution with .fit(), as in fx.Exceedance(fcst).fit() or "
    "fx.CDF(fcst).fit()."
)


@dataclass(frozen=True, eq=False)
class CdfReader(Predictive):
    stored: Array
    storage_error: float
    name: str
    warns: bool
    # 1 if the blocks hold chances of exceeding, and -1 if the CDF; and the number for certainty.
    side: int
    certain: float
    has_one_rule: bool

    @property
    def rounding(self) -> float:
        return self.storage_error

    def locate(self, edges: ThresholdEdges, refuse: bool = True) -> tuple[Array, Array, Array]:
        lower, upper, share, outside = _piecewise.locate(self.stored, edges.values, edges.ties)
        if refuse and outside.any():
            threshold = np.asarray(edges.values)[outside].flat[0]
            raise InputError(f"The threshold {threshold:.7g} is outside {self._range}. {_FIT}")
        return lower, upper, share

    def warn_of_interpolation(self) -> None:
        warn(
            f"Probabilities are interpolated linearly between {self._range}, which can misjudge "
            f"a skewed distribution. {_FIT}",
            InterpolationWarning,
        )

    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        if not is_uniform(terms, blocks[0]):
            return super().grade(blocks, terms)
        if terms.distance > 0:
            limit = terms.distance * self.scale.from_service.factor
            self._require_reach(blocks, terms.edges(self.scale), limit)
        return terms.once(self, lambda: self._lines(terms)).grade(blocks[0])

    def _lines(self, terms: BlockParameters) -> Lines:
        return Lines.of(_ClosedTails(**vars(self)).exposure, len(self.stored), terms)

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        places = self.locate(edges)
        if self.warns and places[2].any():
            self.warn_of_interpolation()
        below = self._cdf(
            np.stack([_piecewise.interpolate(blocks[0], *own) for own in zip(*places, strict=True)])
        )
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
        self._refuse(beyond, cdf, "the quantile")
        return _piecewise.crossing(cdf, self.stored, level, reached)

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        if distance == 0:
            return self.quantile(blocks, alpha)
        # Search as if the tails were closed, then refuse any answer that leant on that.
        measure = Predictive.risk_measure(_ClosedTails(**vars(self)), blocks, alpha, distance)
        self._require_reach(blocks, ThresholdEdges(measure[None], np.zeros(())), distance)
        return measure

    def scratch(self, thresholds: int) -> int:
        return 4 if self.has_one_rule else 2 * super().scratch(thresholds) + 24 * len(self.stored)

    @property
    def _range(self) -> str:
        first, last = self.stored[[0, -1]]
        return f"the thresholds that {self.name} stores ({first:.7g} to {last:.7g})"

    def _cdf(self, values: Array) -> Array:
        chances = np.divide(values, self.certain, dtype=float)
        return 1 - chances if self.side > 0 else chances

    def _require_reach(self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float) -> None:
        """Discounting looks `limit` either side of a threshold."""
        values, bad = blocks[0], np.False_
        if (low := edges.values - limit + edges.ties < self.stored[0]).any():
            bad = bad | (low.any(axis=0) & (self._cdf(values[..., 0]) > self.rounding))
        if (high := edges.values + limit - edges.ties > self.stored[-1]).any():
            bad = bad | (high.any(axis=0) & (self._cdf(values[..., -1]) < 1 - self.rounding))
        if bad.any():
            self._refuse(np.asarray(bad), self._cdf(values), "discounting")

    def _refuse(self, bad: Array, cdf: Array, purpose: str) -> None:
        if bad.any():
            example = np.broadcast_to(cdf, (*bad.shape, cdf.shape[-1]))[bad][0]
            raise InputError(
                f"In some cases {purpose} needs a tail beyond {self._range}; one has the CDF "
                f"{np.round(example, 4).tolist()}. {_FIT}"
            )


class _ClosedTails(CdfReader):
    def _refuse(self, bad: Array, cdf: Array, purpose: str) -> None:
        """Nothing is refused: probability beyond the stored thresholds lies on them."""
