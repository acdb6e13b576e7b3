"""Ensemble forecasts, whose members are equally likely values.

`Ensemble` wraps the user's array. `EnsembleReader` does the arithmetic on each piece of it: a case
is warned at a threshold if more than 1 − α of its members are beyond it, where α is the service's
risk parameter. If errors are discounted by their distance, it sums the members' distances instead.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    ThresholdEdges,
    cuts_for,
    decode_numeric,
    flags_of,
    lone_members,
    member_dims,
    snap_widened,
)
from firm_xr.forecasts._base import (
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    find_dim,
    graded_categories,
)
from firm_xr.forecasts._predictive import PredictiveReader
from firm_xr.forecasts._values import checked_probabilities
from firm_xr.kernels import DOUBLE_TOLERANCE, Array, ValuesAndCuts, as_float64, without_integer_fill
from firm_xr.matching import BlockParameters
from firm_xr.service import Comparison


class Ensemble(Forecast):
    """Equally likely members along `dim`.

    A case is warned when more than 1 − α of its members are events, which agrees with NumPy's
    `inverted_cdf` quantile. Missing members are left out; a case with none is missing.
    For a likelihood service, the probability is the mean of members that lie in [0, 1].

    >>> members = xr.DataArray([[0.0, 0.0, 0.0, 60.0], [0.0, 0.0, 55.0, 60.0]], dims=("time", "m"))
    >>> fx.categorize(Ensemble(members, "m"), fx.Service([50], [1], 0.75)).values
    array([0., 1.], dtype=float32)
    """

    def __init__(self, da: xr.DataArray, dim: Hashable | None = None) -> None:
        array = decode_numeric(da, "Ensemble")
        if flags_of(array) is not None:
            raise InputError(
                "Ensemble: the members are categories. Give each category's share of the members "
                "as fx.CategoryProbabilities, or select one member."
            )
        self._core = find_dim(array, dim, member_dims(array) or lone_members(array), "Ensemble")
        if self._core not in array.dims:
            # It names a coordinate: use its dim, or make a dim of a lone member.
            coordinate_dims = array[self._core].dims
            if coordinate_dims:
                self._core = coordinate_dims[0]
            else:
                array = array.expand_dims([self._core])
            array.encoding = da.encoding
        self._array = array

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        scale = context.scale(self._array)
        is_double = self._array.dtype.itemsize == 8
        reader = EnsembleReader(scale, self._array.sizes[self._core] if is_double else 0)
        if context.service._likelihood:
            certainty = scale.from_service.factor
            clean = partial(
                checked_probabilities, certainty=certainty, slack=0.0, name=context.name
            )
            return [ForecastArray(self._array, self._core, clean)], reader
        search = context.with_code_search(self._array, without_integer_fill)
        return [ForecastArray(self._array, self._core, search)], reader


@dataclass(frozen=True)
class EnsembleReader(PredictiveReader):
    """Works out categories and chances for a piece of an ensemble, with members on the last axis.

    `blocks` has that piece for each of a forecast's arrays, and an ensemble has only one.
    """

    # A float32 0.2 that was cast to float64 must still tie with 0.2. Finding such members takes a
    # temporary byte for each, so this is the number of members for float64, and otherwise 0.
    search_bytes: int

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        """Return each case's category. In the usual case, counting members is enough."""
        if parameters.distance > 0 or parameters.likelihood or not parameters.has_one_alpha:
            return super().grade(blocks, parameters)
        count, events = self._count(blocks, parameters.edges(self.scale), parameters.comparison)
        warned = (events > count[0] * (1 - parameters.alpha[0] + self.rounding)).sum(
            axis=0, dtype=np.float32
        )
        return graded_categories(np.where(count[0] > 0, warned, np.float32("nan")), len(events))

    def chance(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> Array:
        count, events = self._count(blocks, edges, comparison)
        return events / np.where(count > 0, count, np.nan)

    def _count(
        self, blocks: Sequence[Array], edges: ThresholdEdges, comparison: Comparison
    ) -> tuple[Array, Array]:
        """Count the members that are present, and those that are events at each threshold."""
        from firm_xr.kernels import count_members  # numba takes a while to import

        members = snap_widened(
            blocks[0], ThresholdEdges(edges.values[..., None], edges.ties[..., None])
        )
        cuts = cuts_for(edges, comparison, members.dtype)
        return count_members(members, cuts, comparison.sign)

    def distances(
        self, blocks: Sequence[Array], edges: ThresholdEdges, limit: float
    ) -> tuple[Array, Array]:
        from firm_xr.kernels import member_distances

        count, above, below = member_distances(blocks[0], edges.values, limit)
        count = np.where(count > 0, count, np.nan)
        return above / count, below / count

    def quantile(self, blocks: Sequence[Array], level: Array) -> Array:
        ranked, count, level = _sort_members(blocks[0], level)
        rank = np.ceil((np.nan_to_num(level) - DOUBLE_TOLERANCE) * count).astype(np.intp) - 1
        return np.take_along_axis(ranked, np.maximum(rank, 0)[..., None], axis=-1)[..., 0]

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        from firm_xr.kernels import huber_quantiles

        if distance == 0:
            return self.quantile(blocks, alpha)
        ranked, count, alpha = _sort_members(blocks[0], alpha)
        rows = np.array(ranked.reshape(count.size, ranked.shape[-1]), order="C")
        measures = np.empty(count.size)
        huber_quantiles(rows, count.flatten(), alpha.flatten(), distance, measures)
        return measures.reshape(count.shape)

    def scratch_bytes(self, thresholds: int) -> int:
        return super().scratch_bytes(thresholds) + self.search_bytes


def _sort_members(members: Array, level: Array) -> tuple[Array, Array, Array]:
    """Return the members sorted with the missing last, their count, and the level, broadcast."""
    members = members if members.shape[-1] else np.full((*members.shape[:-1], 1), np.nan)
    ranked = np.sort(as_float64(members), axis=-1)
    count, level = np.broadcast_arrays((~np.isnan(ranked)).sum(axis=-1), level)
    return np.broadcast_to(ranked, (*count.shape, ranked.shape[-1])), count, level
