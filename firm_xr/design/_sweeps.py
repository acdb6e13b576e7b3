"""The score against the level that is issued, and against α (sections 4.2 and 4.3)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import read_labels
from firm_xr.design._levels import LevelPenalties, best_of, level_coordinate, read_levels
from firm_xr.forecasts import Observations, as_forecast
from firm_xr.kernels import Array
from firm_xr.matching import By, listed
from firm_xr.scoring import (
    AnyForecast,
    Cases,
    Dims,
    Reducer,
    Reduction,
    at_level,
    check_service,
    described,
    for_each_variable,
    preserved_dims,
    score_units,
    threshold_coordinate,
    time_dim_of,
)
from firm_xr.service import Service, result_attributes

FOLD = "_fold"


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
    asked = read_levels(levels)
    statistic = statistic_for(asked, service)

    def one(fcst: Any, obs: Any) -> xr.Dataset:
        forecast = as_forecast(fcst, kind, service)
        at_level(service, asked[0], forecast)
        cases = Cases({"fcst": forecast}, obs, service)
        groups = listed(by)
        if folds is not None:
            time = time_dim_of(cases.frame, time_dim)
            if time in preserved_dims(cases.frame, reduce_dims, preserve_dims):
                raise InputError(f"folds cuts up {time!r}, so it cannot be preserved.")
            frame = cases.frame
            numbers = fold_numbers(read_labels(frame.cases[time].variable), folds)
            frame.cases = frame.cases.assign_coords({FOLD: ((time,), numbers)})
            groups.append(FOLD)
        reduction = Reduction(
            cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=groups
        )
        return finished(statistic.labelled(reduction.sums(statistic)), asked, service, cases.units)

    return for_each_variable(one, fcst, obs=obs)


def statistic_for(levels: Array, service: Service) -> LevelPenalties:
    """α itself is scored too, to measure the gain from."""
    own = [service.alpha] if isinstance(service.alpha, float) else []
    return LevelPenalties(read_levels([*levels, *own]), len(service.thresholds))


def fold_numbers(times: Array, folds: int) -> Array:
    distinct, rank = np.unique(times, return_inverse=True)
    if not isinstance(folds, Integral) or not 2 <= folds <= len(distinct):
        raise InputError(
            f"folds must be from 2 to the number of times, {len(distinct)}, not {folds!r}."
        )
    return rank * folds // len(distinct)


def finished(sums: xr.Dataset, levels: Array, service: Service, units: str | None) -> xr.Dataset:
    total = sums.sum(FOLD, skipna=False) if FOLD in sums.dims else sums
    own_units = units if service._discounts else "1"
    variables = _means(total.sel(level=levels), own_units)
    score, alpha = variables["score"][0], service.alpha
    target = alpha if isinstance(alpha, float) else 0.5
    best_level = score.level.where(best_of(score, target)).min("level")
    variables["best_level"] = (best_level, "level with the least score", "1")
    variables["best_score"] = (score.min("level"), "score at the best level", own_units)
    if isinstance(alpha, float):
        penalty = (sums.misses + sums.false_alarms).sum("threshold", skipna=False)
        at_alpha = penalty.sel(level=round(alpha, 12), method="nearest", drop=True)
        penalty = penalty.sel(level=levels)
        achieved = {"gain": penalty.min("level")}
        if FOLD in sums.dims:
            overall, at_alpha = penalty.sum(FOLD, skipna=False), at_alpha.sum(FOLD, skipna=False)
            chosen = best_of((overall - penalty).clip(min=0), alpha)
            held_out = penalty.where(chosen, 0).sum([FOLD, "level"], skipna=False)
            achieved = {"gain": overall.min("level"), "cross_validated_gain": held_out}
        variables["bias"] = ((alpha - best_level).round(12), "α minus the best level", "1")
        for name, own in achieved.items():
            words = f"{name.replace('_', ' ')} over issuing the α-quantile"
            variables[name] = (1 - own / at_alpha.where(at_alpha > 0), words, "1")
    elif FOLD in sums.dims:
        raise InputError("folds measures a gain over α, so the service needs a single α.")
    result = described(variables, result_attributes(service, "FIRM score by level", None))
    return result.assign_coords(threshold=threshold_coordinate(service, units)).transpose(
        ..., "level", "threshold"
    )


def _means(sums: xr.Dataset, units: str | None) -> dict[str, tuple[Any, str, str | None]]:
    weight = sums.weight.where(sums.weight > 0)
    misses, false_alarms = sums.misses / weight, sums.false_alarms / weight
    return {
        "score": ((misses + false_alarms).sum("threshold", skipna=False), "mean FIRM score", units),
        "miss_penalty": (misses, "mean penalty from misses", units),
        "false_alarm_penalty": (false_alarms, "mean penalty from false alarms", units),
        "frequency_bias": (
            sums.warnings / sums.events.where(sums.events > 0),
            "warnings per event",
            "1",
        ),
        "count": (sums["count"].astype(np.int64), "number of cases", "1"),
    }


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
    levels = read_levels(alphas, "alphas")
    statistic, first = LevelPenalties(levels, len(service.thresholds)), levels[0]
    reduce = Reducer(
        service.replace(alpha=first),
        kind,
        reduce_dims=reduce_dims,
        preserve_dims=preserve_dims,
        weights=weights,
        by=by,
    )

    def one(fcst: Any, obs: Any) -> xr.Dataset:
        reduction = reduce(fcst, obs)
        sums = statistic.labelled(reduction.sums(statistic))
        sums["misses"] = sums.misses * (sums.level / first)
        sums["false_alarms"] = sums.false_alarms * ((1 - sums.level) / (1 - first))
        variables = _means(sums, score_units(reduction.cases))
        never = (sums.never_warn / sums.weight.where(sums.never_warn > 0)) * (sums.level / first)
        variables["skill"] = (
            1 - variables["score"][0] / never,
            "FIRM skill against never warning",
            "1",
        )
        result = described(variables, result_attributes(service, "FIRM score by α", None))
        coords = {
            "alpha": level_coordinate(levels, "alpha"),
            "threshold": threshold_coordinate(service, reduction.cases.units),
        }
        return (
            result.rename(level="alpha").assign_coords(coords).transpose(..., "alpha", "threshold")
        )

    return for_each_variable(one, fcst, obs=obs)
