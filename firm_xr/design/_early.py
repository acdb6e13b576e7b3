"""At what level to warn early (the paper's Appendix A.6).

`early_warning` tabulates the category that each quantile level would issue at an early lead against
the one issued at the standard lead, which stands in for the observations.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import TimeCoordinates
from firm_xr.design._levels import Transitions, is_best_level, level_coordinate, read_levels
from firm_xr.forecasts import Categories, as_forecast
from firm_xr.matching import By
from firm_xr.scoring import (
    COUNT_ROW,
    Cases,
    Dims,
    Reduction,
    check_service,
    count_variable,
    forecast_units,
    issued_categories,
    result_dataset,
    rows_along,
    service_at_level,
    without_clashes,
)
from firm_xr.service import Service, result_attributes

_DIMS = ("early_category", "standard_category")


def early_warning(
    early: Any,
    standard: Any,
    service: Service,
    levels: Iterable[float],
    penalties: Any,
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The cost of changing a warning between two leads, for each `level` used at the early one.

    `early` and `standard` are the forecasts at those leads, and are paired by valid time. The
    standard one follows the service's directive. `penalties[i][j]` is the cost of issuing
    category i early and j at the standard lead, so retractions lie below the diagonal.

    The Dataset holds the `transitions` counts, their summed `penalty`, the `best_level` (of
    equals, the nearest to α) and the `count`. No observations are needed.

    >>> early = xr.DataArray([[0.0, 0, 60, 60], [0, 60, 60, 60]], dims=("time", "member"))
    >>> standard = xr.DataArray([0.0, 70.0], dims="time")
    >>> rain, costs = fx.Service([50], [1], 0.75), [[0, 1], [15, 0]]
    >>> early_warning(early, standard, rain, [0.2, 0.4, 0.75], costs).penalty.values
    array([ 1.,  0., 15.])
    """
    check_service(service)
    sorted_levels = read_levels(levels)
    tiers = len(service.thresholds) + 1
    if isinstance(penalties, xr.DataArray) and set(penalties.dims) == set(_DIMS):
        penalties = penalties.sortby([d for d in _DIMS if d in penalties.coords]).transpose(*_DIMS)
    try:
        costs = np.asarray(penalties, float)
    except (TypeError, ValueError):
        costs = np.empty(0)
    if costs.shape != (tiers, tiers) or not (np.isfinite(costs) & (costs >= 0)).all():
        raise InputError(
            f"penalties must be {tiers} rows of {tiers} costs of 0 or more, with the early "
            f"categories as rows, but got {penalties!r:.80}."
        )
    early_forecast = as_forecast(_at_one_lead(early), kind, service, "early")
    standard_forecast = as_forecast(_at_one_lead(standard), kind, service, "standard")
    if not service._likelihood and service.units is None:
        service = service.replace(
            units=forecast_units(
                {"early": early_forecast._units, "standard": standard_forecast._units}
            )
        )
    standard_categories = Categories(
        issued_categories(Cases({"standard": standard_forecast}, None, service))
    )
    cases = Cases(
        {"early": early_forecast},
        standard_categories,
        service_at_level(service, sorted_levels[0], early_forecast),
        stand_in="standard",
    )
    reduction = Reduction(
        cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )
    sums = without_clashes(reduction.sums(Transitions(sorted_levels, tiers - 1)), "level")
    table = rows_along(
        sums, 0, level=len(sorted_levels), early_category=tiers, standard_category=tiers
    )
    table = table.assign_coords(
        level=level_coordinate(sorted_levels),
        early_category=np.arange(tiers),
        standard_category=np.arange(tiers),
    )
    table = table.astype(np.int64) if weights is None else table
    penalty = (table * xr.DataArray(costs, dims=_DIMS)).sum(_DIMS).where(sums[COUNT_ROW] > 0)
    best = is_best_level(penalty, service.alpha if isinstance(service.alpha, float) else 0.5)
    variables = {
        "transitions": (table, "cases by early and standard category", "1"),
        "penalty": (penalty, "summed penalty for changed warnings", "1"),
        "best_level": (penalty.level.where(best).min("level"), "level with the least penalty", "1"),
        "count": count_variable(sums[COUNT_ROW]),
    }
    return result_dataset(variables, result_attributes(service, "early warnings by level", None))


def _at_one_lead(fcst: Any) -> Any:
    """Drop a lead dim of length 1, so that forecasts at two leads pair by valid time."""
    lead = TimeCoordinates.of(fcst).lead if isinstance(fcst, xr.DataArray) else None
    return fcst.isel({lead: 0}) if lead is not None and fcst.sizes.get(lead) == 1 else fcst
