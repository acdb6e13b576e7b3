"""`diagnose` as a study whose sums add, so that a job can run it over any number of files.

A job is a batch verification of files. A cut is a forecast value, probability or category beyond
which to warn. This study tries a fixed ladder of about a hundred cuts (see `_ladders`), whereas
`diagnose` tries every one. The same sums give the report its Murphy and reliability curves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.design._folds import FOLD
from firm_xr.design._ladder_counts import LadderCounts, LadderPenalties
from firm_xr.design._ladders import ladder_for
from firm_xr.design._ranking import RankedBy, best_among, diagnosis_variables, ranking_sign
from firm_xr.scoring import Study, Sums, rows_along, score_units
from firm_xr.service import COMPARISONS, Service, unit_costs
from firm_xr.tables import share

RUNG = "rung"


class LadderStudy(Study):
    """The study that finds the best cut on a ladder, at each threshold.

    `ranked` says what ranks one forecast, or each of those along `system`: see `ranked_by`.

    The sums are `events` and `non_events` by threshold and RUNG. A case lies on the rung of the
    last `cut` that it passes, so warning from a cut warns that rung and all later ones.
    """

    statistic: LadderCounts | LadderPenalties

    def __init__(self, service: Service, ranked: RankedBy | Sequence[RankedBy]) -> None:
        self.service = service
        self.ranked = ranked
        self._kinds = kinds = [ranked] if isinstance(ranked, str) else ranked
        self.needs_probabilities = any(by != "category" for by in kinds)
        is_uniform = not service._varies and len(set(service._alphas)) == 1
        ladders = {by: ladder_for(by, service) for by in kinds}
        self.statistic = (
            LadderCounts(ladders, service._discounts) if is_uniform else LadderPenalties(ladders)
        )

    @property
    def only_counts(self) -> bool:
        """Whether the penalties follow from counts alone, which are far cheaper to sum."""
        return isinstance(self.statistic, LadderCounts) and not self.statistic.discounts

    def name_sums(self, rows: xr.DataArray) -> Sums:
        thresholds, rungs = self.statistic.shape
        size = thresholds * rungs
        names = ["events", "non_events"]
        if not self.only_counts:
            names += ["if_quiet", "if_warned"]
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
        """Return the coordinates that describe the ladders, so that a file can keep the sums."""
        kinds = self._kinds
        ladders = [self.statistic.ladders[by] for by in kinds]
        cuts = [
            ranking_sign(by, self.service) * self.statistic.ladders[by].cuts + 0.0 for by in kinds
        ]
        coords = xr.Dataset(
            {
                "ranked_by": ("system", list(kinds)),
                "cut_is_shift": ("system", [ladder.is_relative for ladder in ladders]),
                "own_rung": (
                    ("system", "threshold"),
                    [ladder.directive_rungs for ladder in ladders],
                ),
                "cut": (("system", "threshold", RUNG), cuts),
            }
        )
        return dict((coords.isel(system=0) if isinstance(self.ranked, str) else coords).variables)  # type: ignore[arg-type]

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        """Return what `diagnose` gives, and the ladder's `resolution`.

        Sums that have the dim `FOLD` also give the cross-validated gain.
        """
        total = sums.sum_over(FOLD)
        curve = self._penalty_curve(total)
        cut = total["cut"].reset_coords(drop=True)
        best = _best_rung(curve)
        parts = {
            "issued": self._issued_penalty(total, curve),
            "best": curve.min(RUNG),
            "constant": curve.isel({RUNG: [0, -1]}).min(RUNG),
            "best_cut": _at_rung(cut, best),
        }
        if FOLD in sums.arrays.dims:
            curve_by_fold = self._penalty_curve(sums)
            parts["held_out"] = _at_rung(curve_by_fold, _learnt_rungs(curve_by_fold, sums)).sum(
                FOLD, skipna=False
            )
        found = total.arrays[["count", "weight"]].assign(parts)
        found = found.drop_vars(["own_rung", "cut"], errors="ignore")
        cut_units = units if (sums["ranked_by"] == "value").all() else None
        cut_long_name = "best value, chance or category to warn beyond, or the best shift in it"
        variables = diagnosis_variables(
            Sums(found), score_units(self.service, units), cut_long_name, cut_units
        )
        finite = cut.where(np.isfinite(cut))
        down, up = (abs(finite - finite.shift({RUNG: direction})) for direction in (1, -1))
        steps: Any = np.fmax(down, up)
        steps = (
            _at_rung(steps, best).where(total["weight"] > 0).drop_vars("own_rung", errors="ignore")
        )
        variables["resolution"] = (steps, "step of the ladder at the best cut", cut_units)
        return self.build_result(variables, "FIRM score and its causes", units)

    def by_fold(self, sums: Sums, folds: xr.DataArray) -> Sums:
        """Add the sums into the `folds`, which label the dates along one of their dims."""
        (time,) = folds.dims
        labels = np.unique(folds)
        parts = [
            Sums(sums.arrays.isel({time: folds.values == label})).sum_over(time) for label in labels
        ]
        joined = xr.concat(
            [part.arrays for part in parts], FOLD, coords="minimal", compat="override"
        )
        return Sums(joined.assign_coords({FOLD: labels}))

    def held_out(self, sums: Sums, folds: xr.DataArray) -> Sums:
        """Return, by date and threshold, the penalty `issued` and that `held_out`.

        The second is the penalty at the cut that was best in the other folds.
        """
        folded = self.by_fold(sums, folds)
        learnt = _learnt_rungs(self._penalty_curve(folded), folded)
        rungs = learnt.sel({FOLD: xr.DataArray(folds.variable)}).drop_vars(FOLD)
        curve = self._penalty_curve(sums)
        parts = {"issued": self._issued_penalty(sums, curve), "held_out": _at_rung(curve, rungs)}
        return Sums(sums.arrays[["count", "weight"]].assign(parts).drop_vars("own_rung"))

    def murphy(self, sums: Sums) -> xr.DataArray:
        """Return the mean elementary score at each `cut`, or NaN where the sums do not tell it.

        For values the cut is the threshold, so every `threshold` has the same curve. For chances
        it is the cost-loss ratio of a user who acts on them, at each of the service's thresholds.
        """
        cut = sums["cut"].where(np.isfinite(sums["cut"]))
        by = sums["ranked_by"]
        curve = cut * _sum_from(sums["non_events"]) + (1 - cut) * _sum_below(sums["events"])
        curve = curve.where(
            (by == "chance") & ~sums["cut_is_shift"] & (not self.service._discounts)
        )
        if "by_lower" in sums.arrays:
            alpha = self.service._alphas[0]
            hits = _sum_from(sums["by_lower"])
            misses = _sum_from(sums["by_observation"]) - hits
            false_alarms = _sum_from(sums["events"] + sums["non_events"]) - hits
            # Observations that came as categories are on no rung.
            is_whole = sums["by_lower"].sum(RUNG) > sums["weight"] * (1 - 1e-9)
            by_value = (alpha * misses + (1 - alpha) * false_alarms).clip(min=0)
            curve = curve.where(by != "value", by_value.where(is_whole & cut.notnull()))
        score = share(curve, sums["weight"]).transpose(..., "threshold", RUNG).rename("score")
        return score.assign_attrs(long_name="mean elementary score", units="1")

    def reliability(self, sums: Sums, rungs_in_a_bin: int = 10) -> xr.Dataset:
        """Return each forecast `bin`'s `weight`, event `frequency` and mean `forecast`.

        Each forecast is rounded to a cut next to it. For a chance that is a hundredth.
        """
        weight = sums["events"] + sums["non_events"]
        cut = sums["cut"].reset_coords(drop=True)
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
        binned = parts.map(lambda part: xr.dot(part, is_in, dim=RUNG))
        return xr.Dataset(
            {
                "weight": binned.weight,
                "frequency": share(binned.events, binned.weight),
                "forecast": share(binned.total, binned.weight),
            }
        ).transpose(..., "threshold", "bin")

    def _penalty_curve(self, sums: Sums) -> xr.DataArray:
        """Return the penalty for warning from each cut on."""
        if "if_quiet" in sums.arrays:
            return _sum_below(sums["if_quiet"]) + _sum_from(sums["if_warned"])
        thresholds = xr.DataArray(list(self.service.thresholds), dims="threshold")
        weights = xr.DataArray(list(self.service.threshold_weights), dims="threshold")
        alpha = xr.DataArray(list(self.service._alphas), dims="threshold")
        miss, false_alarm = unit_costs(thresholds, weights, alpha, self.service._likelihood)
        return _sum_below(sums["events"]) * miss + _sum_from(sums["non_events"]) * false_alarm

    def _issued_penalty(self, sums: Sums, curve: xr.DataArray) -> xr.DataArray:
        return sums["issued"] if "issued" in sums.arrays else _at_rung(curve, sums["own_rung"])


def _sum_below(sums: xr.DataArray) -> xr.DataArray:
    """Return, at each rung, the total on the rungs below it: the cases not warned."""
    return sums.cumsum(RUNG, skipna=False).shift({RUNG: 1}, fill_value=0)


def _sum_from(sums: xr.DataArray) -> xr.DataArray:
    """Return, at each rung, the total on it and the rungs above: the cases warned."""
    backwards = {RUNG: slice(None, None, -1)}
    return sums.copy(data=sums.variable[backwards].cumsum(RUNG, skipna=False)[backwards].data)


def _at_rung(curve: xr.DataArray, rung: xr.DataArray) -> xr.DataArray:
    """Return the curve's value at the rung, or NaN where the rung is NaN."""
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
    """Return, for each fold, the rung that is best in the others. NaN if under two have cases."""
    numbers = np.arange(curves.sizes[FOLD])
    learnt = [
        _best_rung(curves.isel({FOLD: numbers != n}).sum(FOLD, skipna=False)) for n in numbers
    ]
    joined = xr.concat(learnt, curves[FOLD].variable, coords="minimal", compat="override")
    return joined.where((sums["weight"] > 0).sum(FOLD) > 1)
