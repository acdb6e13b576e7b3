"""The score against the level that is issued, and against α (sections 4.2 and 4.3)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.design._folds import FOLD, folds_of
from firm_xr.design._sweep_studies import AlphaSweep, LevelSweep
from firm_xr.forecasts import Observations, as_forecast
from firm_xr.matching import By, listed
from firm_xr.scoring import (
    AnyForecast,
    Cases,
    Dims,
    Reducer,
    Reduction,
    check_service,
    for_each_variable,
    preserved_dims,
)
from firm_xr.service import Service


def level_sweep(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    levels: Iterable[float],
    *,
    folds: int | None = None,
    time_dim: Hashable | None = None,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The score under `service` if each `level` β took α's place in the directive.

    The Dataset holds `score`, `miss_penalty`, `false_alarm_penalty` and `frequency_bias` by
    level, then `best_level` (of equals, the nearest to α), `best_score` and `count`. With one α
    it also holds `bias`, α − best β, which is positive if the system warns too readily, and
    `gain`, the share of the score that the best level saves.

    That gain flatters itself. With `folds`, time is cut into as many blocks, each is scored at
    the level that was best in the others, and `cross_validated_gain` is the result. The other
    arguments are those of `score`; the data is read once for all levels.

    >>> members = xr.DataArray([[0.0, 0, 60, 60], [0, 60, 60, 60]], dims=("time", "member"))
    >>> obs = xr.DataArray([0.0, 70.0], dims="time")
    >>> sweep = level_sweep(members, obs, fx.Service([50], [1], 0.75), [0.2, 0.4, 0.75])
    >>> sweep.score.values, float(sweep.best_level)
    (array([0.375, 0.   , 0.125]), 0.4)
    """
    check_service(service)
    study = LevelSweep(service, levels)

    def one(fcst: Any, obs: Any) -> xr.Dataset:
        forecast = as_forecast(fcst, kind, service)
        if service._likelihood or not forecast._probabilistic:
            raise InputError(
                "level_sweep puts each level in α's place, so it needs a probabilistic forecast "
                "and a service that has an α. For the best cuts of any other, use "
                "fx.design.diagnose."
            )
        cases = Cases({"fcst": forecast}, obs, service)
        groups = listed(by)
        if folds is not None:
            frame = cases.frame
            kept = preserved_dims(frame, reduce_dims, preserve_dims)
            frame.cases = frame.cases.assign_coords({FOLD: folds_of(frame, folds, time_dim, kept)})
            groups.append(FOLD)
        reduction = Reduction(
            cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=groups
        )
        return study.of(reduction)

    return for_each_variable(one, fcst, obs=obs)


def alpha_sweep(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    alphas: Iterable[float],
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The score of the service with each `alpha`, which sets both its costs and its directive.

    The Dataset holds `score`, `miss_penalty`, `false_alarm_penalty`, `frequency_bias`, `skill`
    against never warning, and `count`. A low score at an extreme α means an easy task and not a
    good service, so do not choose α from it. The other arguments are those of `score`.

    >>> members, obs = xr.DataArray([0.0, 0, 0, 60], dims="member"), xr.DataArray(0.0)
    >>> alpha_sweep(members, obs, fx.Service([50], [1], 0.5), [0.5, 0.875]).score.values
    array([0.   , 0.125])
    """
    check_service(service)
    if service._likelihood:
        raise InputError("A likelihood service has no α to vary.")
    study = AlphaSweep(service, alphas)
    reduce = Reducer(
        study.scored,
        kind,
        reduce_dims=reduce_dims,
        preserve_dims=preserve_dims,
        weights=weights,
        by=by,
    )
    return for_each_variable(lambda own, obs: study.of(reduce(own, obs)), fcst, obs=obs)
