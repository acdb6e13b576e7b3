"""Every check, in the order that they are made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from firm_xr.checks._distant_thresholds import distant_thresholds
from firm_xr.checks._finding import Finding
from firm_xr.checks._missing_codes import without_codes
from firm_xr.checks._mixed_up_places import misplaced
from firm_xr.checks._running_totals import running_totals
from firm_xr.checks._sample import Sample
from firm_xr.checks._shifted_times import shifted_times
from firm_xr.checks._stuck_gauges import without_stuck
from firm_xr.checks._wrong_units import wrong_units

# Each check, and the kinds of finding that would mislead it.
_CHECKS: dict[Callable[[Sample], Iterator[Finding]], set[str]] = {
    running_totals: set(),
    shifted_times: {"totals"},
    misplaced: {"totals", "timing"},
    wrong_units: {"totals"},
    distant_thresholds: {"totals"},
}


def findings_in(sample: Sample) -> list[Finding]:
    """Bad values are found first, and the other checks do not see them."""
    with np.errstate(all="ignore"):
        (fcst, ours), (obs, theirs) = without_codes(sample.fcst), without_codes(sample.obs)
        obs, stuck = without_stuck(sample := replace(sample, fcst=fcst, obs=obs))
        sample, found = replace(sample, obs=obs), [*ours, *theirs, *stuck]
        for check, misleading in _CHECKS.items() if np.isfinite(sample.paired[0]).any() else ():
            if not misleading & {finding.kind for finding in found}:
                found += check(sample)
    return found
