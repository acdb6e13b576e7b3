"""The Murphy diagram: the mean elementary score at many thresholds."""

from __future__ import annotations

from collections.abc import Iterable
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
from firm_xr.kernels import is_present
from firm_xr.matching import By
from firm_xr.scoring._cases import Cases
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims
from firm_xr.scoring._directive import risk_measure
from firm_xr.scoring._murphy_curve import MurphyCurve
from firm_xr.scoring._reducer import AnyForecast
from firm_xr.scoring._reduction import Reduction
from firm_xr.scoring._results import described, score_units, threshold_coordinate
from firm_xr.scoring._score_studies import Decomposition
from firm_xr.scoring._statistics import Penalties, Statistic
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

    def one(fcst: Any, obs: Any) -> xr.Dataset:
        forecast, observed = as_forecast(fcst, kind, None), as_observations(obs, service)
        if not isinstance(forecast, Values) and not forecast._probabilistic:
            raise InputError("fcst holds categories, which say nothing of other thresholds.")
        if not isinstance(observed, Values):
            raise InputError("obs holds categories, which say nothing of other thresholds.")
        own = service
        statistic: Statistic = MurphyCurve(len(edges))
        if isinstance(forecast, CDF | Exceedance) or (
            isinstance(forecast, Distribution) and sign < 0
        ):
            # These have a probability at each threshold, but may have no one value that agrees.
            statistic = Penalties(len(edges))
        elif forecast._probabilistic:
            forecast = _point_forecast(forecast, service, units or observed._units)
            # The directive does not warn at equality, and a discounted tie costs nothing.
            own = service.replace(comparison=comparison[0]) if discount_distance else service
        cases = Cases({"fcst": forecast}, observed, own)
        reduction = Reduction(
            cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
        )
        study = Decomposition(service, statistic)
        means = study.named(reduction.sums(statistic)).parts(score_units(service, cases.units))
        misses, _, own_units = means["miss_penalty"]
        score = (
            misses + means["false_alarm_penalty"][0].variable,
            "mean elementary score",
            own_units,
        )
        attrs = {"discount_distance": service.discount_distance, "comparison": comparison}
        attrs |= {"alpha": service.alpha} if isinstance(service.alpha, float) else {}
        result = described({"score": score, **means}, attrs)
        result = result.assign_coords(threshold=threshold_coordinate(service, cases.units))
        return result.isel(threshold=slice(None, None, sign))

    return for_each_variable(one, fcst, obs=obs)


def _point_forecast(forecast: Forecast, service: Service, units: str | None) -> Values:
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
