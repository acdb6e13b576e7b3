"""Find the changes to a warning rule that gain by more than noise, for `_next_steps` to advise.

A *cut* is the forecast value, chance or category at which a system starts to warn. A job's
*ladders* hold the penalties at about 100 other cuts, summed over each *stretch* of dates. A new cut
is judged only on stretches that took no part in choosing it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import capture_warnings
from firm_xr.archive import LadderSums
from firm_xr.inference import IntervalMethod, dearest_errors, largest_case, relative_interval
from firm_xr.report._report_data import ReportData
from firm_xr.report._scorecard import significant_after_fdr
from firm_xr.runner import STRETCH
from firm_xr.scoring import Sums
from firm_xr.service import Service
from firm_xr.transforms import PERSISTENCE

# A smaller share of the score is not worth a change of rule.
_LEAST_GAIN = 0.01
ALL_LEADS = -1


class RuleChange(NamedTuple):
    """A new cut for one system at one threshold, and what it gains on held-out dates."""

    # Positions along the results' dims. `lead` may be `ALL_LEADS`.
    system: int
    lead: int
    threshold: int
    cut: float
    # The share of the system's score at that lead, or at all leads, that it saves.
    gain: float
    # The summed penalty that it saves.
    saved: float
    p_value: float


def significant_changes(report: ReportData, ladders: LadderSums) -> list[RuleChange]:
    """Return the changes whose gain is significant and large enough to matter.

    A change for all leads stands in where no single lead can show a gain.
    """
    candidates = list(_candidate_changes(ladders, is_by_lead=False))
    if report.lead_labels:
        candidates += _candidate_changes(ladders, is_by_lead=True)
    candidates = [change for change in candidates if report.systems[change.system] != PERSISTENCE]
    p_values = np.array([change.p_value for change in candidates])
    significant = significant_after_fdr(p_values, report.test_options["confidence"])
    changes = [
        change
        for change, is_significant in zip(candidates, significant, strict=True)
        if is_significant and change.gain >= _LEAST_GAIN
    ]
    by_lead = {(change.system, change.threshold) for change in changes if change.lead != ALL_LEADS}
    return [
        change
        for change in changes
        if change.lead != ALL_LEADS or (change.system, change.threshold) not in by_lead
    ]


def _candidate_changes(ladders: LadderSums, is_by_lead: bool) -> Iterator[RuleChange]:
    """Yield the best cut wherever, with hindsight, it beats the present one."""
    sums = ladders.sums.sum_over() if is_by_lead else ladders.sums.sum_over("lead")
    best = ladders.study.finish(sums.sum_over(STRETCH), None)
    penalties = ladders.study.held_out(sums, ladders.folds)
    saved_by_stretch = (penalties["issued"] - penalties["held_out"]).reset_coords(drop=True)
    p_value = _p_values(penalties, ladders.study.service)
    total = penalties["issued"].sum([STRETCH, "threshold"])
    saved = saved_by_stretch.sum(STRETCH, skipna=False)
    gain = saved / total.where(total > 0)

    def as_cube(array: xr.DataArray) -> np.ndarray:
        array = array if is_by_lead else array.expand_dims("lead")
        return array.transpose("system", "lead", "threshold").values

    cubes = [as_cube(array) for array in (best.best_cut, gain, saved, p_value)]
    for system, lead, threshold in np.argwhere(as_cube(best.miscalibration) > 0).tolist():
        values = [cube[system, lead, threshold] for cube in cubes]
        yield RuleChange(system, lead if is_by_lead else ALL_LEADS, threshold, *values)


def _p_values(penalties: Sums, service: Service) -> xr.DataArray:
    """Test the ratio of the held-out penalty to the issued one, at each threshold apart."""
    arrays = penalties.arrays.reset_coords(drop=True)
    one_case = largest_case(service, arrays["weight"], arrays["count"], STRETCH)
    cost = xr.concat(dearest_errors(service), "threshold") * one_case
    method = IntervalMethod("relative", 0.95, "two-sided", None, 1, None)
    with capture_warnings():
        tested = relative_interval(
            arrays["issued"], arrays["held_out"], arrays["weight"], (cost, cost), STRETCH, method
        )
    return tested.p_value
