"""The public `skill`: a forecast's score against that of a reference, on the same cases.

The reference is never warning, the best constant category, persistence or another forecast.
"""

from __future__ import annotations

from typing import Any

import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import TimeCoordinates, producer_of, units_of
from firm_xr.forecasts import Forecast, Observations, as_forecast, as_observations
from firm_xr.kernels import Array
from firm_xr.matching import By
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims
from firm_xr.scoring._reduction import FIRST_STATISTIC_ROW, AnyForecast, ReductionMaker
from firm_xr.scoring._results import label_result
from firm_xr.scoring._statistics import TotalPenalties
from firm_xr.scoring._study import skill_of
from firm_xr.service import Service
from firm_xr.transforms import PERSISTENCE, persistence

_REFERENCES = ("never_warn", "climatology", PERSISTENCE)


def skill(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    *,
    reference: str | AnyForecast = "never_warn",
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.DataArray:
    """1 − score / reference score, on the cases that both have. 1 is perfect; 0 is no better.

    `reference` is `"never_warn"`, `"climatology"` (the best constant category in each cell of
    the result), `"persistence"` (at the leads of `fcst`) or another forecast.
    `kind` describes `fcst` alone; state the kind of a
    reference by wrapping it, as in `fx.Categories(reference)`. The other arguments are those
    of `score`.

    Where the reference is perfect, skill is −inf, or NaN if the forecast is perfect too.

    >>> fcst = xr.DataArray([60.0, 60.0, 0.0], dims="time")
    >>> obs = xr.DataArray([70.0, 20.0, 0.0], dims="time")
    >>> round(float(skill(fcst, obs, fx.Service([50], [1], 0.75))), 4)  # 1 − 0.25 / 0.75
    0.6667
    """
    make_reduction = ReductionMaker(
        service, kind, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )
    if isinstance(reference, str) and reference not in _REFERENCES:
        raise InputError(
            f"reference must be one of {list(_REFERENCES)} or a forecast, but got {reference!r}."
            + suggestion(reference, _REFERENCES)
        )

    def for_variable(fcst: Any, obs: Any, reference: Any) -> xr.DataArray:
        if isinstance(reference, str) and reference != PERSISTENCE:
            constants = 1 if reference == "never_warn" else len(service.thresholds) + 1
            skills = make_reduction(fcst, obs).sums(
                TotalPenalties(1, constants), _skill_from_sums, rows=1
            )
        else:
            other = (
                _persistence_forecast(fcst, obs, service, kind)
                if isinstance(reference, str)
                else reference
            )
            skills = make_reduction(fcst, obs, reference=other).sums(
                TotalPenalties(2), _skill_from_sums, rows=1
            )
        result = label_result(skills[0], "skill", service, "FIRM skill score", "1")
        return result.assign_attrs(
            reference=reference if isinstance(reference, str) else "forecast"
        )

    return for_each_variable(for_variable, fcst, obs=obs, reference=reference)


def _persistence_forecast(fcst: Any, obs: Any, service: Service, kind: str | None) -> Forecast:
    """Return the persistence forecast: earlier observations, at each of the leads of `fcst`."""
    array = as_forecast(fcst, kind, service)._array
    observed = as_observations(obs, service)
    if (lead := TimeCoordinates.of(array).lead) is None:
        raise InputError(
            "reference='persistence' needs the leads of fcst. Give it a lead coordinate."
        )
    usual = producer_of((*array.dims, *array.coords)).lead_units
    leads = (
        array[lead].assign_attrs(units=usual)
        if usual and not units_of(array[lead])
        else array[lead]
    )
    return type(observed)(persistence(observed._array, leads))


def _skill_from_sums(sums: Array) -> Array:
    """Return the skill of the statistic's first row against the least of its other rows."""
    return skill_of(
        sums[FIRST_STATISTIC_ROW : FIRST_STATISTIC_ROW + 1],
        sums[FIRST_STATISTIC_ROW + 1 :].min(axis=0),
    )
