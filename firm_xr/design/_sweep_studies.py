"""The sweeps over levels and over α, as studies that a notebook or a job can run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.design._folds import FOLD
from firm_xr.design._levels import LevelPenalties, is_best_level, level_coordinate, read_levels
from firm_xr.forecasts import Forecast, Quantiles
from firm_xr.scoring import Described, Study, Sums, score_units
from firm_xr.service import COMPARISONS, Service

_DIAGNOSE = (
    "To find the cuts that would have scored best, run `firm-xr score` with --diagnose -o "
    "results.nc, and then `firm-xr diagnose results.nc`."
)


class LevelSweep(Study):
    """Sums that have the dim FOLD also give the cross-validated gain."""

    needs_probabilities = True
    statistic: LevelPenalties

    def __init__(self, service: Service, levels: Iterable[float]) -> None:
        self.service, self.levels = service, read_levels(levels)
        # The gain is measured from the service's own α.
        own = [service.alpha] if isinstance(service.alpha, float) else []
        self.statistic = LevelPenalties(read_levels([*self.levels, *own]), len(service.thresholds))

    @classmethod
    def common_to(
        cls, forecasts: Mapping[str, Forecast], service: Service, levels: Sequence[float] | None
    ) -> LevelSweep:
        """By default at every hundredth that all of the forecasts can give."""
        usable = np.arange(1, 100) / 100
        if service._likelihood or not isinstance(service.alpha, float):
            raise InputError(f"calibrate needs a service with a single alpha. {_DIAGNOSE}")
        for name, forecast in forecasts.items():
            if not forecast._probabilistic:
                raise InputError(
                    f"{name.capitalize()} holds {type(forecast).__name__.lower()}, so it has no "
                    f"other quantile to issue. {_DIAGNOSE}"
                )
            if isinstance(forecast, Quantiles):
                needed = usable if COMPARISONS[service.comparison].sign > 0 else 1 - usable
                usable = usable[
                    (needed > forecast._levels[0] - 1e-7) & (needed < forecast._levels[-1] + 1e-7)
                ]
        return cls(service, levels or [*usable, service.alpha])

    def named(self, rows: xr.DataArray) -> Sums:
        return self.statistic.named(rows)

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        own_units, alpha = score_units(self.service, units), self.service.alpha
        variables = _means(Sums(sums.over(FOLD).arrays.sel(level=self.levels)), own_units)
        score = variables["score"][0]
        is_best = is_best_level(score, alpha if isinstance(alpha, float) else 0.5)
        best_level = score.level.where(is_best).min("level")
        variables["best_level"] = (best_level, "level with the least score", "1")
        variables["best_score"] = (score.min("level"), "score at the best level", own_units)
        if isinstance(alpha, float):
            variables["bias"] = ((alpha - best_level).round(12), "α minus the best level", "1")
            variables |= self._gains(sums, alpha)
        elif FOLD in sums.arrays.dims:
            raise InputError("folds measures a gain over α, so the service needs a single α.")
        return self.described(variables, "FIRM score by level", units).transpose(
            ..., "level", "threshold"
        )

    def _gains(self, sums: Sums, alpha: float) -> Described:
        overall = sums.over(FOLD)["penalty"]
        at_alpha = overall.sel(level=round(alpha, 12), method="nearest", drop=True)
        overall = overall.sel(level=self.levels)
        achieved = {"gain": overall.min("level")}
        if FOLD in sums.arrays.dims:
            penalty = sums["penalty"].sel(level=self.levels)
            chosen = is_best_level((overall - penalty).clip(min=0), alpha)
            held_out = penalty.where(chosen, 0).sum([FOLD, "level"], skipna=False)
            # With all of its cases in one fold, a group has no others to choose a level from.
            achieved["cross_validated_gain"] = held_out.where((sums["weight"] > 0).sum(FOLD) > 1)
        return {
            name: (
                1 - own / at_alpha.where(at_alpha > 0),
                f"{name.replace('_', ' ')} over issuing the α-quantile",
                "1",
            )
            for name, own in achieved.items()
        }


class AlphaSweep(Study):
    """The cases are `scored` at the first α, and the penalties rescaled to each of the others."""

    needs_probabilities = True
    statistic: LevelPenalties

    def __init__(self, service: Service, alphas: Iterable[float]) -> None:
        self.statistic = LevelPenalties(read_levels(alphas, "alphas"), len(service.thresholds))
        self.service, self.scored = service, service.replace(alpha=self.statistic.levels[0])

    def named(self, rows: xr.DataArray) -> Sums:
        sums, first = self.statistic.named(rows).arrays, self.statistic.levels[0]
        scaled = {
            name: sums[name] * (sums.level / first)
            for name in ("miss_penalty", "never_warn_penalty")
        }
        scaled["false_alarm_penalty"] = sums.false_alarm_penalty * ((1 - sums.level) / (1 - first))
        return Sums(sums.assign(scaled))

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        variables = _means(sums, score_units(self.service, units)) | sums.skill()
        result = self.described(variables, "FIRM score by α", units).rename(level="alpha")
        alphas = level_coordinate(self.statistic.levels, "alpha")
        return result.assign_coords(alpha=alphas).transpose(..., "alpha", "threshold")


def _means(sums: Sums, units: str | None) -> Described:
    bias = sums["warnings"] / sums["events"].where(sums["events"] > 0)
    return sums.means(units) | {"frequency_bias": (bias, "warnings per event", "1")}
