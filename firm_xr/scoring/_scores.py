"""The main public functions on arrays: `score`, `decompose` and `contingency`.

Each matches the forecast to the observations, adds up one statistic over the cases, and labels the
result.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr.forecasts import Observations
from firm_xr.kernels import Array
from firm_xr.matching import By
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims
from firm_xr.scoring._reduction import (
    FIRST_STATISTIC_ROW,
    WEIGHT_ROW,
    AnyForecast,
    ReductionMaker,
    ratio,
    without_clashes,
)
from firm_xr.scoring._results import label_result, score_units
from firm_xr.scoring._score_studies import DecompositionStudy
from firm_xr.scoring._statistics import TableCounts, TotalPenalties
from firm_xr.scoring._study import rows_along
from firm_xr.service import TABLE_DIMS, Service, table_coords, table_shape


def score(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The mean FIRM score. Lower is better.

    At each threshold a miss costs w α d and a false alarm w (1 − α) d, where d is 1, or
    min(|obs − threshold|, a) with discounting. A case's score is the sum over thresholds.

    A case is left out if any of its inputs is missing; with no cases the score is NaN.
    If any input is a dask array, so is the result, and nothing is computed.

    Parameters
    ----------
    fcst
        A forecast of any kind. A Dataset is scored variable by variable, and the result gains
        a `variable` dim.
    obs
        Observed values, or `Categories` when there is no discounting. They are paired with the
        forecast by label and by valid time, and may cover more than it does.
    service
        The thresholds, their weights, α and the discounting distance.
    reduce_dims, preserve_dims
        The dims to average over, or those to keep; a name, a list or `"all"`. By default every
        dim is reduced. `preserve_dims="all"` gives each case's score.
    weights
        A weight of 0 or more for each case, such as cell area. The result is a weighted mean.
    by
        Groups to keep apart: a coordinate's name such as `"time.season"`, a named DataArray of
        labels, boolean masks with one dim of their own, or a list of these.
    kind
        The kind of forecast, where its metadata does not say.

    Examples
    --------
    A miss at both thresholds (0.75 + 3), a false alarm at one (0.25), and two correct forecasts:

    >>> rain = fx.Service([50, 100], [1, 4], 0.75)
    >>> fcst = xr.DataArray([10.0, 60.0, 70.0, 0.0], dims="time")
    >>> obs = xr.DataArray([120.0, 20.0, 55.0, 0.0], dims="time")
    >>> float(score(fcst, obs, rain))
    1.0
    >>> score(fcst, obs, rain, preserve_dims="all").values
    array([3.75, 0.25, 0.  , 0.  ])
    """
    make_reduction = ReductionMaker(
        service, kind, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )

    def for_variable(fcst: Any, obs: Any) -> xr.DataArray:
        reduction = make_reduction(fcst, obs)
        means = reduction.sums(TotalPenalties(), mean_of, rows=1)
        return label_result(
            means[0],
            "score",
            service,
            "mean FIRM score",
            score_units(service, reduction.cases.units),
        )

    return for_each_variable(for_variable, fcst, obs=obs)


def decompose(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The mean score and its parts. The arguments are those of `score`.

    The Dataset holds `score`; `miss_penalty` and `false_alarm_penalty` at each `threshold`,
    which together sum to it; and the `count` of cases used. With no cases the count is 0 and
    the rest are NaN.

    >>> rain = fx.Service([50, 100], [1, 4], 0.75)
    >>> fcst = xr.DataArray([10.0, 60.0, 70.0], dims="time")
    >>> obs = xr.DataArray([120.0, 20.0, np.nan], dims="time")
    >>> parts = decompose(fcst, obs, rain)
    >>> parts.miss_penalty.values, parts.false_alarm_penalty.values, int(parts["count"])
    (array([0.375, 1.5  ]), array([0.125, 0.   ]), 2)
    """
    make_reduction = ReductionMaker(
        service, kind, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )

    def for_variable(fcst: Any, obs: Any) -> xr.Dataset:
        parts = DecompositionStudy(service).run(make_reduction(fcst, obs))
        for variable in parts.data_vars.values():
            variable.attrs = parts.attrs | variable.attrs
        return parts

    return for_each_variable(for_variable, fcst, obs=obs)


def contingency(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The cases in each `forecast_category` and `observed_category`.

    The arguments are those of `score`. Entries are int64 counts, or float64 sums of `weights`.
    Missing cases are not counted.

    >>> fcst = xr.DataArray([10.0, 60.0, 70.0, 0.0], dims="time")
    >>> obs = xr.DataArray([120.0, 20.0, 55.0, 0.0], dims="time")
    >>> contingency(fcst, obs, fx.Service([50, 100], [1, 4], 0.75)).values
    array([[1, 0, 1],
           [1, 1, 0],
           [0, 0, 0]])
    """
    make_reduction = ReductionMaker(
        service, kind, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )

    def for_variable(fcst: Any, obs: Any) -> xr.DataArray:
        shape = table_shape(service)
        coords = table_coords(service)
        rows = without_clashes(make_reduction(fcst, obs).sums(TableCounts(shape)), *coords)
        table = rows_along(rows, 0, **dict(zip(TABLE_DIMS, shape, strict=True)))
        table = table.assign_coords(coords)
        if weights is None:
            return label_result(
                table.astype(np.int64), "contingency", service, "number of cases", "1"
            )
        return label_result(table, "contingency", service, "summed weight of cases", "1")

    return for_each_variable(for_variable, fcst, obs=obs)


def mean_of(sums: Array) -> Array:
    """Divide the statistic's rows by the summed weight."""
    return ratio(sums[FIRST_STATISTIC_ROW:], sums[WEIGHT_ROW])
