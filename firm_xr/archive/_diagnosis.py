"""The sums on a ladder of cuts in a results file, and the reasons for a score that they give."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.archive._job import Job
from firm_xr.archive._kept import Names, kept_in, names_in
from firm_xr.archive._results import Results, as_results, service_of
from firm_xr.conventions import to_dates
from firm_xr.design import LadderStudy
from firm_xr.runner import LADDER, STRETCH, LadderTally, Plan, ScoringSetup, Stretches, Totals
from firm_xr.scoring import Sums

# Beyond these, a ladder would take far longer than the score, or outweigh the other sums.
_MOST_COSTLY_CASES = 10_000_000
_MOST_SUMS = 20_000_000
_PREFIX = f"{LADDER}_"
_LONG_NAMES = {
    "count": "number of cases",
    "weight": "summed weight of cases",
    "events": "summed weight of events, by the forecast's rung",
    "non_events": "summed weight of non-events, by the forecast's rung",
    "if_quiet": "summed penalty if not warned, by the forecast's rung",
    "if_warned": "summed penalty if warned, by the forecast's rung",
    "issued": "summed penalty of what was issued",
    "by_observation": "summed weight of cases, by the observation's rung",
    "by_lower": "summed weight of cases, by the lower of the two rungs",
    "cut": "value, chance or category that a case must pass to reach the rung",
    "cut_is_shift": "whether cuts are shifts from the service's own",
    "own_rung": "rung of the service's own cut",
    "ranked_by": "value, chance or category",
}
_COORDS = ("cut", "cut_is_shift", "own_rung", "ranked_by")


def ladder_tally_for(job: Job, plan: Plan, setup: ScoringSetup) -> LadderTally | None:
    """Unless the job says, it is counted where that is cheap."""
    if job.diagnose is False:
        return None
    ladder = LadderTally.of(plan, setup)
    cases = len(plan.fields) * plan.target.size * len(setup.systems)
    stretches = len(Stretches(plan.fields.valid, ladder.length).starts)
    sums = ladder.study.statistic.rows * len(setup.systems) * plan.leads.size * stretches
    is_cheap = (ladder.study.only_counts or cases <= _MOST_COSTLY_CASES) and sums <= _MOST_SUMS
    return ladder if job.diagnose or is_cheap else None


def ladder_variables(totals: Totals, calendar: str) -> dict[str, Any]:
    if totals.ladder is None or (sums := totals.sums(LADDER).arrays)["count"].isnull().any():
        return {}
    variables = {}
    for name in filter(sums.__contains__, _LONG_NAMES):
        own = sums[name].variable
        is_whole = name not in _COORDS and not (own.values % 1).any()
        variables[_PREFIX + name] = xr.Variable(
            own.dims,
            own.values.astype(np.int64) if is_whole else own.values,
            {"long_name": _LONG_NAMES[name]},
        )
    stretches = totals.stretches
    words = "season" if stretches.are_seasons else "block of time"
    return variables | {
        STRETCH: xr.Variable(
            STRETCH, to_dates(stretches.starts, calendar), {"long_name": "first valid time"}
        ),
        f"{_PREFIX}fold": xr.Variable(
            STRETCH, stretches.folds, {"long_name": f"{words} to hold out"}
        ),
    }


class LadderSums(NamedTuple):
    """A results file's `sums` by system, stretch and lead, and the fold of each stretch."""

    study: LadderStudy
    sums: Sums
    folds: xr.DataArray

    @classmethod
    def of(cls, results: xr.Dataset) -> LadderSums | None:
        if f"{_PREFIX}fold" not in results:
            return None
        own = {n: results[_PREFIX + n].variable for n in _LONG_NAMES if _PREFIX + n in results}
        coords: dict[str, Any] = {name: own.pop(name) for name in _COORDS}
        coords |= {dim: results[dim].variable for dim in ("system", "lead")}
        study = LadderStudy(service_of(results), coords["ranked_by"].values.tolist())
        sums = Sums(xr.Dataset(own, coords).astype(float))
        ladders = cls(study, sums, xr.DataArray(results[f"{_PREFIX}fold"].variable))
        return ladders._where_scored()

    def _where_scored(self) -> LadderSums:
        """Folds were drawn before any file was read, so some may hold only missing values."""
        is_scored = (self.sums["weight"].sum(["system", "lead"]) > 0).values
        if is_scored.all() or not is_scored.any():
            return self
        folds = self.folds[is_scored]
        if not self.are_seasons or len(np.unique(folds)) == 1:
            folds = folds.copy(data=Stretches.even_folds(folds.size))
            folds.attrs["long_name"] = "block of time to hold out"
        return LadderSums(self.study, Sums(self.sums.arrays.isel({STRETCH: is_scored})), folds)

    @property
    def are_seasons(self) -> bool:
        return bool(self.folds.long_name.startswith("season"))


def diagnose(results: Results, *, preserve_dims: Names = None) -> xr.Dataset:
    """What `firm_xr.design.diagnose` gives for each system, from results alone.

    The cuts that are tried are a fixed ladder of about 100, and `resolution` is its step at the
    best one. `cross_validated_gain` holds out each season, or each fifth of an unbroken record.
    `preserve_dims` is the lead, which is the default, or nothing.
    """
    results = as_results(results)
    if (ladders := LadderSums.of(results)) is None:
        raise InputError(
            "The results have no sums on a ladder of cuts. Score again with --diagnose (job key "
            "diagnose = true). Each forecast must give its chance at every threshold, or a value."
        )
    if preserve_dims is None:
        preserve_dims = list(filter(None, [names_in(results)["lead"]]))
    kept = kept_in(results, preserve_dims, None)
    if kept.time_parts or kept.dims.keys() - {"lead"}:
        raise InputError("A diagnosis of results can preserve the lead or nothing.")
    study, sums = ladders.study, ladders.sums.over(*{"lead"} - kept.dims.keys())
    found = study.finish(study.by_fold(sums, ladders.folds), study.service.units)
    return kept.renamed(found)
