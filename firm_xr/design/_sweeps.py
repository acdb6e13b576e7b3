"""The score against the quantile level that is issued, and against α (sections 4.2 and 4.3).

`level_sweep` keeps the service's costs and varies only its directive, to show whether a system is
calibrated. `alpha_sweep` varies both. Each is a `Study`, so that a job can run it too, and takes
one pass over the data with the statistic in `_levels`.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.design._folds import FOLD, folds_of
from firm_xr.design._levels import LevelPenalties, is_best_level, level_coordinate, read_levels
from firm_xr.forecasts import Forecast, Observations, Quantiles, as_forecast
from firm_xr.matching import By, by_as_list
from firm_xr.options import Advice
from firm_xr.scoring import (
    AnyForecast,
    Cases,
    Dims,
    Reduction,
    ReductionMaker,
    ResultVariables,
    Study,
    Sums,
    check_service,
    for_each_variable,
    preserved_dims,
    score_units,
)
from firm_xr.service import COMPARISONS, Service

_DIAGNOSE = Advice("job", "diagnose", True)
_USE_DIAGNOSE = (
    f"To find the cuts that would have scored best, run `firm-xr score` with {_DIAGNOSE.flag} -o "
    "results.nc, and then `firm-xr diagnose results.nc`."
)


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

    That gain is optimistic, since the level is chosen on the cases that it is scored on. With
    `folds`, time is split into that many periods, each is scored at the level that was best in
    the others, and `cross_validated_gain` is the share of the score saved. The other
    arguments are those of `score`; the data is read once for all levels.

    >>> members = xr.DataArray([[0.0, 0, 60, 60], [0, 60, 60, 60]], dims=("time", "member"))
    >>> obs = xr.DataArray([0.0, 70.0], dims="time")
    >>> sweep = level_sweep(members, obs, fx.Service([50], [1], 0.75), [0.2, 0.4, 0.75])
    >>> sweep.score.values, float(sweep.best_level)
    (array([0.375, 0.   , 0.125]), 0.4)
    """
    check_service(service)
    study = LevelSweep(service, levels)

    def for_variable(fcst: Any, obs: Any) -> xr.Dataset:
        forecast = as_forecast(fcst, kind, service)
        if service._likelihood or not forecast._probabilistic:
            raise InputError(
                "level_sweep puts each level in α's place, so it needs a probabilistic forecast "
                "and a service that has an α. For the best cuts of any other, use "
                "fx.design.diagnose."
            )
        cases = Cases({"fcst": forecast}, obs, service)
        groups = by_as_list(by)
        if folds is not None:
            frame = cases.frame
            kept = preserved_dims(frame, reduce_dims, preserve_dims)
            frame.cases = frame.cases.assign_coords({FOLD: folds_of(frame, folds, time_dim, kept)})
            groups.append(FOLD)
        reduction = Reduction(
            cases, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=groups
        )
        return study.run(reduction)

    return for_each_variable(for_variable, fcst, obs=obs)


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
    make_reduction = ReductionMaker(
        study.scored_service,
        kind,
        reduce_dims=reduce_dims,
        preserve_dims=preserve_dims,
        weights=weights,
        by=by,
    )
    return for_each_variable(lambda fcst, obs: study.run(make_reduction(fcst, obs)), fcst, obs=obs)


class LevelSweep(Study):
    """The study behind `level_sweep` and `firm-xr calibrate`: the score at each level.

    Sums that have the dim `FOLD` also give the cross-validated gain.
    """

    needs_probabilities = True
    statistic: LevelPenalties

    def __init__(self, service: Service, levels: Iterable[float]) -> None:
        self.service = service
        self.levels = read_levels(levels)
        scored_levels = list(self.levels)
        if isinstance(service.alpha, float):
            scored_levels.append(service.alpha)  # the gain is measured from it
        self.statistic = LevelPenalties(read_levels(scored_levels), len(service.thresholds))

    @classmethod
    def common_to(
        cls, forecasts: Mapping[str, Forecast], service: Service, levels: Sequence[float] | None
    ) -> LevelSweep:
        """Make the study at `levels`, or else at every hundredth that all forecasts can give."""
        usable = np.arange(1, 100) / 100
        if service._likelihood or not isinstance(service.alpha, float):
            raise InputError(
                f"calibrate needs a service with a single alpha. {_USE_DIAGNOSE}",
                advice=[_DIAGNOSE],
            )
        for name, forecast in forecasts.items():
            if not forecast._probabilistic:
                raise InputError(
                    f"{name.capitalize()} holds {type(forecast).__name__.lower()}, so it has no "
                    f"other quantile to issue. {_USE_DIAGNOSE}",
                    advice=[_DIAGNOSE],
                )
            if isinstance(forecast, Quantiles):
                needed = usable if COMPARISONS[service.comparison].sign > 0 else 1 - usable
                usable = usable[
                    (needed > forecast._levels[0] - 1e-7) & (needed < forecast._levels[-1] + 1e-7)
                ]
        return cls(service, levels or [*usable, service.alpha])

    def name_sums(self, rows: xr.DataArray) -> Sums:
        return self.statistic.name_sums(rows)

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        penalty_units = score_units(self.service, units)
        alpha = self.service.alpha
        variables = _means_and_bias(
            Sums(sums.sum_over(FOLD).arrays.sel(level=self.levels)), penalty_units
        )
        score = variables["score"][0]
        is_best = is_best_level(score, alpha if isinstance(alpha, float) else 0.5)
        best_level = score.level.where(is_best).min("level")
        variables["best_level"] = (best_level, "level with the least score", "1")
        variables["best_score"] = (score.min("level"), "score at the best level", penalty_units)
        if isinstance(alpha, float):
            variables["bias"] = ((alpha - best_level).round(12), "α minus the best level", "1")
            variables |= self._gains(sums, alpha)
        elif FOLD in sums.arrays.dims:
            raise InputError("folds measures a gain over α, so the service needs a single α.")
        return self.build_result(variables, "FIRM score by level", units).transpose(
            ..., "level", "threshold"
        )

    def _gains(self, sums: Sums, alpha: float) -> ResultVariables:
        """Return the share of the score that the best level saves, also on held-out folds."""
        overall = sums.sum_over(FOLD)["penalty"]
        at_alpha = overall.sel(level=round(alpha, 12), method="nearest", drop=True)
        overall = overall.sel(level=self.levels)
        achieved = {"gain": overall.min("level")}
        if FOLD in sums.arrays.dims:
            penalty = sums["penalty"].sel(level=self.levels)
            chosen = is_best_level((overall - penalty).clip(min=0), alpha)
            held_out = penalty.where(chosen, 0).sum([FOLD, "level"], skipna=False)
            # With all of its cases in one fold, a group has no others to choose a level from.
            achieved["cross_validated_gain"] = held_out.where((sums["weight"] > 0).sum(FOLD) > 1)
        gains: ResultVariables = {}
        for name, penalty in achieved.items():
            gain = 1 - penalty / at_alpha.where(at_alpha > 0)
            gains[name] = (gain, f"{name.replace('_', ' ')} over issuing the α-quantile", "1")
        return gains


class AlphaSweep(Study):
    """The study behind `alpha_sweep`.

    The cases are scored under `scored_service`, which has the first α, and the penalties are then
    rescaled to each of the others.
    """

    needs_probabilities = True
    statistic: LevelPenalties

    def __init__(self, service: Service, alphas: Iterable[float]) -> None:
        self.statistic = LevelPenalties(read_levels(alphas, "alphas"), len(service.thresholds))
        self.service = service
        self.scored_service = service.replace(alpha=self.statistic.levels[0])

    def name_sums(self, rows: xr.DataArray) -> Sums:
        sums = self.statistic.name_sums(rows).arrays
        first = self.statistic.levels[0]
        scaled = {
            name: sums[name] * (sums.level / first)
            for name in ("miss_penalty", "never_warn_penalty")
        }
        scaled["false_alarm_penalty"] = sums.false_alarm_penalty * ((1 - sums.level) / (1 - first))
        return Sums(sums.assign(scaled))

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        variables = _means_and_bias(sums, score_units(self.service, units)) | sums.skill()
        result = self.build_result(variables, "FIRM score by α", units).rename(level="alpha")
        alphas = level_coordinate(self.statistic.levels, "alpha")
        return result.assign_coords(alpha=alphas).transpose(..., "alpha", "threshold")


def _means_and_bias(sums: Sums, units: str | None) -> ResultVariables:
    bias = sums["warnings"] / sums["events"].where(sums["events"] > 0)
    return sums.means(units) | {"frequency_bias": (bias, "warnings per event", "1")}
