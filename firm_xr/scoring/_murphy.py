"""The Murphy diagram: the mean elementary score at many thresholds.

`murphy` scores a service that has every threshold. Where it can, it first reduces the forecast to
one value for each case, so that `MurphyCurve` finds all the thresholds in one search.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import StoragePrecision, conversion, units_of, with_nan_for_missing
from firm_xr.forecasts import (
    CDF,
    Distribution,
    Ensemble,
    Exceedance,
    Forecast,
    Values,
    as_forecast,
    as_observations,
)
from firm_xr.kernels import Array, is_present
from firm_xr.matching import By
from firm_xr.scoring._cases import Cases
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims
from firm_xr.scoring._directive import risk_measure
from firm_xr.scoring._reduction import AnyForecast, Reduction
from firm_xr.scoring._results import result_dataset, score_units, threshold_coordinate
from firm_xr.scoring._score_studies import DecompositionStudy
from firm_xr.scoring._statistics import GradedBlock, Penalties, Statistic
from firm_xr.service import COMPARISONS, Service, is_per_threshold, read_numbers


def murphy(
    fcst: AnyForecast,
    obs: xr.DataArray | xr.Dataset,
    thresholds: Iterable[float],
    alpha: float | xr.DataArray,
    discount_distance: float = 0.0,
    *,
    comparison: str = ">",
    units: str | None = None,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The mean elementary `score` at each `threshold`, with its two parts and the `count`.

    Every FIRM score is a weighted sum of points on this curve, so a system whose curve is
    lower everywhere wins under any thresholds and weights. `discount_distance` 0 gives the
    quantile score, a finite one the Huber score, and infinity the expectile score. The cost
    grows only with the logarithm of the number of thresholds, except for probabilities at
    thresholds, and distributions of a low-value hazard. The other arguments are those of
    `Service` and `score`.

    >>> fcst, obs = xr.DataArray([1.0, 8.0]), xr.DataArray([4.0, 6.0])
    >>> murphy(fcst, obs, [0, 2, 5, 7], 0.75).score.values
    array([0.   , 0.375, 0.   , 0.125])
    """
    if is_per_threshold(alpha):
        raise InputError("alpha must be a number or a DataArray, the same at every threshold.")
    sign = COMPARISONS[comparison].sign if comparison in COMPARISONS else 1
    edges = np.unique(read_numbers(thresholds, "thresholds"))[::sign]
    if isinstance(thresholds, xr.DataArray):
        edges = conversion(units_of(thresholds), units, "units", "thresholds")(edges)
        units = units or units_of(thresholds)
    service = Service(
        edges, np.ones(len(edges)), alpha, discount_distance, comparison=comparison, units=units
    )

    def for_variable(fcst: Any, obs: Any) -> xr.Dataset:
        forecast, observed = as_forecast(fcst, kind, None), as_observations(obs, service)
        if not isinstance(forecast, Values) and not forecast._probabilistic:
            raise InputError("fcst holds categories, which say nothing of other thresholds.")
        if not isinstance(observed, Values):
            raise InputError("obs holds categories, which say nothing of other thresholds.")
        scored_service = service
        statistic: Statistic = MurphyCurve(len(edges))
        if isinstance(forecast, CDF | Exceedance) or (
            isinstance(forecast, Distribution) and sign < 0
        ):
            # These have a probability at each threshold, but may have no one value that agrees.
            statistic = Penalties(len(edges))
        elif forecast._probabilistic:
            forecast = _point_forecast(forecast, service, units or observed._units)
            # The directive does not warn at equality, and a discounted tie costs nothing.
            if discount_distance:
                scored_service = service.replace(comparison=comparison[0])
        cases = Cases({"fcst": forecast}, observed, scored_service)
        reduction = Reduction(
            cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
        )
        study = DecompositionStudy(service, statistic)
        means = study.name_sums(reduction.sums(statistic)).parts(score_units(service, cases.units))
        misses, _, penalty_units = means["miss_penalty"]
        total = misses + means["false_alarm_penalty"][0].variable
        attrs = {"discount_distance": service.discount_distance, "comparison": comparison}
        if isinstance(service.alpha, float):
            attrs["alpha"] = service.alpha
        score = (total, "mean elementary score", penalty_units)
        result = result_dataset({"score": score, **means}, attrs)
        result = result.assign_coords(threshold=threshold_coordinate(service, cases.units))
        return result.isel(threshold=slice(None, None, sign))

    return for_each_variable(for_variable, fcst, obs=obs)


def _point_forecast(forecast: Forecast, service: Service, units: str | None) -> Values:
    """Return the single values that are warned at just the thresholds where `forecast` is."""
    alpha: Any = service.alpha
    factor = conversion(units, forecast._units, "fcst", "the thresholds").factor
    distance = service.discount_distance * factor
    if COMPARISONS[service.comparison].sign > 0:
        measure = risk_measure(forecast, alpha, distance)
    elif isinstance(forecast, Ensemble):
        # Mirrored, so that a tie between members falls as it should.
        members = with_nan_for_missing(forecast._array)
        mirrored = members.copy(data=-members.where(is_present(members)).data)
        measure = risk_measure(Ensemble(mirrored, forecast._core), alpha, distance)
        measure = measure.copy(data=-measure.data)
        measure.encoding = StoragePrecision.of(members).encoding
    else:
        measure = risk_measure(forecast, 1 - alpha, distance)
    return Values(measure)


@dataclass(frozen=True)
class MurphyCurve(Statistic):
    """The statistic `Penalties`, at a cost that hardly grows with the number of thresholds.

    A case is wrong at the thresholds between its forecast and its observation, so it marks only the
    two ends of that span, and a cumulative sum fills in the rest.
    """

    thresholds: int

    @property
    def rows(self) -> int:
        return 2 * self.thresholds

    def scratch_bytes(self, thresholds: int) -> int:
        return 32

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        from firm_xr.kernels import cuts_below  # numba takes a while to import

        forecast, observed = block.forecasts[0], block.observed
        shape, cells = block.cells(forecast.values, observed.values, block.parameters.present)
        usable = np.broadcast_to(
            is_present(forecast.values) & is_present(observed.values), cells.shape
        )
        cell, is_usable, warned, events = (
            np.broadcast_to(array, cells.shape).ravel()
            for array in (cells, usable, cuts_below(*forecast), cuts_below(*observed))
        )
        summed = tuple(axis for axis in range(cells.ndim) if axis not in block.kept)
        rows = []
        # Misses (side 1) lie from the last threshold warned to the last event; false alarms (-1)
        # lie the other way.
        for side, cost in zip((1, -1), block.parameters.costs, strict=True):
            first, last = (warned, events) if side > 0 else (events, warned)
            wrong = np.flatnonzero(is_usable & (first < last))
            spans = _ErrorSpans(cell[wrong], prod(shape), self.thresholds)
            ends = first[wrong], last[wrong]
            if block.discount is None:
                sizes = spans.add(*ends)
            else:
                values = np.broadcast_to(observed.signed(), cells.shape).ravel()[wrong]
                sizes = (
                    _discounted_sizes(spans, *ends, values.astype(float), side, block)
                    / block.factor
                )
            rows.append(sizes.reshape(-1, *shape) * cost)
        return usable.sum(axis=summed, keepdims=True)[None], rows


@dataclass(frozen=True)
class _ErrorSpans:
    """The wrong cases of a block, each of which spans some thresholds.

    `cell` holds each one's cell of the result, and `cells` is the number of those.
    """

    cell: Array
    cells: int
    thresholds: int

    def add(self, first: Array, last: Array, values: Array | None = None) -> Array:
        """Sum the `values` (by default 1) of the spans over each threshold: (thresholds, cells)."""
        size = (self.thresholds + 1) * self.cells
        starts, ends = (
            np.bincount(k * np.intp(self.cells) + self.cell, values, size) for k in (first, last)
        )
        return (starts - ends).reshape(-1, self.cells).cumsum(axis=0)[:-1]


def _discounted_sizes(
    spans: _ErrorSpans, first: Array, last: Array, values: Array, side: int, block: GradedBlock
) -> Array:
    """Sum the discounted sizes of the errors, given the signed observed `values`.

    Far from the observation an error costs the limit, and nearer it costs the distance. So each
    span is split in two where that changes.
    """
    assert block.discount is not None
    edges = block.discount.edges.ravel()
    limit = block.discount.limit
    finite = np.isfinite(values)
    values = np.where(finite, values, edges[0])
    turn = np.clip(np.searchsorted(edges, values - side * limit), first, last)
    turn = np.where(finite, turn, last if side > 0 else first)
    far, near = ((first, turn), (turn, last))[::side]
    centre = np.median(edges)  # sums of offsets from it lose less to cancellation
    count = spans.add(*near)
    capped = spans.add(*far)
    distances = side * (
        spans.add(near[0], near[1], values - centre) - count * (edges - centre)[:, None]
    )
    exceeds_rounding = distances > count * block.discount.ties.reshape(-1, 1)
    return np.where((count > 0) & exceeds_rounding, distances, 0) + capped * np.where(
        capped > 0, limit, 0
    )
