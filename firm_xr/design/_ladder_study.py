"""`diagnose` as a study whose sums add, and the curves and advice that the same sums give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.design._folds import FOLD
from firm_xr.design._ladder_counts import LadderCounts, LadderPenalties
from firm_xr.design._ladders import ladder_for
from firm_xr.design._ranking import RankedBy, best_among, diagnosis, sign_of
from firm_xr.scoring import Study, Sums, rows_along, score_units
from firm_xr.service import COMPARISONS, Service, unit_costs
from firm_xr.tables import share

RUNG = "rung"


class LadderStudy(Study):
    """`ranked` says what ranks one forecast, or each of those along `system`: see `ranked_by`.

    The sums are `events` and `non_events` by threshold and RUNG. A case lies on the rung of the
    last `cut` that it passes, so warning from a cut warns that rung and all later ones.
    """

    statistic: LadderCounts | LadderPenalties

    def __init__(self, service: Service, ranked: RankedBy | Sequence[RankedBy]) -> None:
        self.service, self.ranked = service, ranked
        self._kinds = kinds = [ranked] if isinstance(ranked, str) else ranked
        self.needs_probabilities = any(by != "category" for by in kinds)
        is_uniform = not service._varies and len(set(service._alphas)) == 1
        ladders = {by: ladder_for(by, service) for by in kinds}
        self.statistic = (
            LadderCounts(ladders, service._discounts) if is_uniform else LadderPenalties(ladders)
        )

    @property
    def only_counts(self) -> bool:
        """Whether events and non-events tell every penalty. Summing penalties costs far more."""
        return isinstance(self.statistic, LadderCounts) and not self.statistic.discounts

    def named(self, rows: xr.DataArray) -> Sums:
        thresholds, rungs = self.statistic.shape
        size = thresholds * rungs
        names = ["events", "non_events", *["if_quiet", "if_warned"] * (not self.only_counts)]
        sums = {
            name: rows_along(rows, n * size, threshold=thresholds, rung=rungs)
            for n, name in enumerate(names)
        }
        if isinstance(self.statistic, LadderCounts):
            sums["by_observation"] = rows_along(rows, len(names) * size, rung=rungs)
            sums["by_lower"] = rows_along(rows, len(names) * size + rungs, rung=rungs)
        else:
            sums["issued"] = rows_along(rows, 4 * size, threshold=thresholds)
        return Sums(Sums.of(rows, **sums).arrays.assign_coords(self._ladder_coords()))

    def _ladder_coords(self) -> dict[str, Any]:
        """They make the sums complete in themselves, so that a file can keep them."""
        kinds = self._kinds
        ladders = [self.statistic.ladders[by] for by in kinds]
        cuts = [sign_of(by, self.service) * self.statistic.ladders[by].cuts + 0.0 for by in kinds]
        coords = xr.Dataset(
            {
                "ranked_by": ("system", list(kinds)),
                "cut_is_shift": ("system", [ladder.is_relative for ladder in ladders]),
                "own_rung": (("system", "threshold"), [ladder.own_rungs for ladder in ladders]),
                "cut": (("system", "threshold", RUNG), cuts),
            }
        )
        return dict((coords.isel(system=0) if isinstance(self.ranked, str) else coords).variables)  # type: ignore[arg-type]

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        """What `diagnose` gives, and the ladder's `resolution`. FOLD gives the held-out gain."""
        total = sums.over(FOLD)
        curve, cut = self._curve(total), total["cut"].reset_coords(drop=True)
        best = _best_rung(curve)
        parts = {
            "issued": self._issued(total, curve),
            "best": curve.min(RUNG),
            "constant": curve.isel({RUNG: [0, -1]}).min(RUNG),
            "best_cut": _at(cut, best),
        }
        if FOLD in sums.arrays.dims:
            each = self._curve(sums)
            parts["held_out"] = _at(each, _learnt_rungs(each, sums)).sum(FOLD, skipna=False)
        found = total.arrays[["count", "weight"]].assign(parts)
        found = found.drop_vars(["own_rung", "cut"], errors="ignore")
        cut_units = units if (sums["ranked_by"] == "value").all() else None
        words = "best value, chance or category to warn beyond, or the best shift in it"
        variables = diagnosis(Sums(found), score_units(self.service, units), words, cut_units)
        finite = cut.where(np.isfinite(cut))
        down, up = (abs(finite - finite.shift({RUNG: way})) for way in (1, -1))
        steps: Any = np.fmax(down, up)
        steps = _at(steps, best).where(total["weight"] > 0).drop_vars("own_rung", errors="ignore")
        variables["resolution"] = (steps, "step of the ladder at the best cut", cut_units)
        return self.described(variables, "FIRM score and its causes", units)

    def by_fold(self, sums: Sums, folds: xr.DataArray) -> Sums:
        """The sums added into the `folds`, which label the dates along one of their dims."""
        (time,) = folds.dims
        labels = np.unique(folds)
        parts = [Sums(sums.arrays.isel({time: folds.values == own})).over(time) for own in labels]
        joined = xr.concat(
            [part.arrays for part in parts], FOLD, coords="minimal", compat="override"
        )
        return Sums(joined.assign_coords({FOLD: labels}))

    def held_out(self, sums: Sums, folds: xr.DataArray) -> Sums:
        """By date and threshold: the penalty `issued`, and `held_out` at the other folds' cut."""
        folded = self.by_fold(sums, folds)
        learnt = _learnt_rungs(self._curve(folded), folded)
        rungs = learnt.sel({FOLD: xr.DataArray(folds.variable)}).drop_vars(FOLD)
        curve = self._curve(sums)
        parts = {"issued": self._issued(sums, curve), "held_out": _at(curve, rungs)}
        return Sums(sums.arrays[["count", "weight"]].assign(parts).drop_vars("own_rung"))

    def murphy(self, sums: Sums) -> xr.DataArray:
        """The mean elementary score at each `cut`, or NaN where the sums do not tell it.

        For values the cut is the threshold, so every `threshold` has the same curve. For chances
        it is the cost-loss ratio of a user who acts on them, at each of the service's thresholds.
        """
        cut, by = sums["cut"].where(np.isfinite(sums["cut"])), sums["ranked_by"]
        curve = cut * _from(sums["non_events"]) + (1 - cut) * _before(sums["events"])
        curve = curve.where(
            (by == "chance") & ~sums["cut_is_shift"] & (not self.service._discounts)
        )
        if "by_lower" in sums.arrays:
            hits, alpha = _from(sums["by_lower"]), self.service._alphas[0]
            misses = _from(sums["by_observation"]) - hits
            false_alarms = _from(sums["events"] + sums["non_events"]) - hits
            # Observations that came as categories are on no rung.
            is_whole = sums["by_lower"].sum(RUNG) > sums["weight"] * (1 - 1e-9)
            by_value = (alpha * misses + (1 - alpha) * false_alarms).clip(min=0)
            curve = curve.where(by != "value", by_value.where(is_whole & cut.notnull()))
        score = share(curve, sums["weight"]).transpose(..., "threshold", RUNG).rename("score")
        return score.assign_attrs(long_name="mean elementary score", units="1")

    def reliability(self, sums: Sums, rungs_in_a_bin: int = 10) -> xr.Dataset:
        """By `bin` of the forecast: its `weight`, the event's `frequency` and the mean `forecast`.

        Each forecast is rounded to a cut next to it. For a chance that is a hundredth.
        """
        cut, weight = sums["cut"].reset_coords(drop=True), sums["events"] + sums["non_events"]
        cut = cut.where(np.isfinite(cut))
        # A forecast that equals a cut lies on its rung if that is warned, else on the one before.
        is_inclusive = COMPARISONS[self.service.comparison].inclusive & (
            (sums["ranked_by"] == "value") | self.service._likelihood
        )
        following = cut.shift({RUNG: -1})
        following = following.fillna(1).where(
            (sums["ranked_by"] == "chance") & cut.notnull(), following
        )
        forecast = xr.where(is_inclusive, cut.fillna(following), following.fillna(cut))
        forecast = forecast.where(sums["ranked_by"] != "category", sums[RUNG])
        parts = xr.Dataset({"weight": weight, "events": sums["events"], "total": weight * forecast})
        parts = parts.drop_vars(["cut", "own_rung"]).fillna(0)
        # The first rung is a bin of its own, since it holds the many cases far from any warning.
        width = xr.where(sums["ranked_by"] == "category", 1, rungs_in_a_bin)
        bins = xr.DataArray(
            np.arange(max(-(-sums[RUNG].size // rungs_in_a_bin), sums["threshold"].size) + 1),
            dims="bin",
        )
        is_in = (-(-sums[RUNG] // width) == bins).astype(float)
        binned = parts.map(lambda own: xr.dot(own, is_in, dim=RUNG))
        return xr.Dataset(
            {
                "weight": binned.weight,
                "frequency": share(binned.events, binned.weight),
                "forecast": share(binned.total, binned.weight),
            }
        ).transpose(..., "threshold", "bin")

    def _curve(self, sums: Sums) -> xr.DataArray:
        """The penalty for warning from each cut."""
        if "if_quiet" in sums.arrays:
            return _before(sums["if_quiet"]) + _from(sums["if_warned"])
        terms = self.service.thresholds, self.service.threshold_weights, self.service._alphas
        thresholds, weights, alpha = (xr.DataArray(list(own), dims="threshold") for own in terms)
        miss, false_alarm = unit_costs(thresholds, weights, alpha, self.service._likelihood)
        return _before(sums["events"]) * miss + _from(sums["non_events"]) * false_alarm

    def _issued(self, sums: Sums, curve: xr.DataArray) -> xr.DataArray:
        return sums["issued"] if "issued" in sums.arrays else _at(curve, sums["own_rung"])


def _before(sums: xr.DataArray) -> xr.DataArray:
    return sums.cumsum(RUNG, skipna=False).shift({RUNG: 1}, fill_value=0)


def _from(sums: xr.DataArray) -> xr.DataArray:
    backwards = {RUNG: slice(None, None, -1)}
    return sums.copy(data=sums.variable[backwards].cumsum(RUNG, skipna=False)[backwards].data)


def _at(curve: xr.DataArray, rung: xr.DataArray) -> xr.DataArray:
    """NaN where the rung is."""
    return curve.where(curve[RUNG] == rung, 0).sum(RUNG, skipna=False).where(rung.notnull())


def _best_rung(curve: xr.DataArray) -> xr.DataArray:
    distances = abs(curve[RUNG] - curve["own_rung"])
    return xr.apply_ufunc(
        best_among,
        curve,
        distances,
        input_core_dims=[[RUNG]] * 2,
        dask="parallelized",
        output_dtypes=[int],
    )


def _learnt_rungs(curves: xr.DataArray, sums: Sums) -> xr.DataArray:
    """For each fold, the best rung in the others. NaN where all of the cases lie in one."""
    numbers = np.arange(curves.sizes[FOLD])
    learnt = [
        _best_rung(curves.isel({FOLD: numbers != n}).sum(FOLD, skipna=False)) for n in numbers
    ]
    joined = xr.concat(learnt, curves[FOLD].variable, coords="minimal", compat="override")
    return joined.where((sums["weight"] > 0).sum(FOLD) > 1)
