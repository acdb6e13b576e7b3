"""Why each system's score is what it is, from the sums on a ladder of cuts in a results file.

A cut is a forecast value or probability beyond which one could warn, and the ladder is a fixed,
ordered set of cuts. During scoring, `LadderOutput` counted the events between successive cuts, for
each stretch of consecutive times. `LadderStudy` turns those counts into the diagnosis.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.archive._preserved_dims import Names, names_in, preserved_in
from firm_xr.archive._results import Results, as_results, service_of
from firm_xr.design import LadderStudy
from firm_xr.options import Advice
from firm_xr.runner import LADDER_COORDS, LADDER_PREFIX, LADDER_VARIABLES, STRETCH, even_folds
from firm_xr.scoring import Sums

_FOLD = f"{LADDER_PREFIX}fold"


class LadderSums(NamedTuple):
    """The ladder's sums from a results file, by system, stretch of time and lead."""

    study: LadderStudy
    sums: Sums
    # The cross-validation fold of each stretch.
    folds: xr.DataArray

    @classmethod
    def of(cls, results: xr.Dataset) -> LadderSums | None:
        """None if the results have no ladder."""
        if _FOLD not in results:
            return None
        variables = {
            name: results[LADDER_PREFIX + name].variable
            for name in LADDER_VARIABLES
            if LADDER_PREFIX + name in results
        }
        coords: dict[str, Any] = {name: variables.pop(name) for name in LADDER_COORDS}
        coords |= {dim: results[dim].variable for dim in ("system", "lead")}
        study = LadderStudy(service_of(results), coords["ranked_by"].values.tolist())
        sums = Sums(xr.Dataset(variables, coords).astype(float))
        return cls(study, sums, xr.DataArray(results[_FOLD].variable))._without_empty_stretches()

    def _without_empty_stretches(self) -> LadderSums:
        """Drop stretches with no scored case, since folds were drawn before any file was read."""
        is_scored = (self.sums["weight"].sum(["system", "lead"]) > 0).values
        if is_scored.all() or not is_scored.any():
            return self
        folds = self.folds[is_scored]
        if not self.are_seasons or len(np.unique(folds)) == 1:
            folds = folds.copy(data=even_folds(folds.size))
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
    ladder = LadderSums.of(results)
    if ladder is None:
        advice = Advice("job", "diagnose", True)
        raise InputError(
            f"The results lack the sums for trying other cuts. Score again with {advice.flag} (job "
            "key diagnose = true). Each forecast must give its chance at every threshold, or a "
            "value.",
            advice=[advice],
        )
    if preserve_dims is None:
        preserve_dims = names_in(results)["lead"] or []
    preserved = preserved_in(results, preserve_dims, None)
    if preserved.time_parts or preserved.dims.keys() - {"lead"}:
        raise InputError("A diagnosis of results can preserve the lead or nothing.")
    study = ladder.study
    sums = ladder.sums if "lead" in preserved.dims else ladder.sums.sum_over("lead")
    diagnosis = study.finish(study.by_fold(sums, ladder.folds), study.service.units)
    return preserved.with_users_names(diagnosis)
