"""Run every check on a `Sample`, in an order that keeps one fault from passing for another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firm_xr.checks._distant_thresholds import find_distant_thresholds
from firm_xr.checks._finding import Finding
from firm_xr.checks._missing_codes import mask_missing_codes
from firm_xr.checks._mixed_up_places import find_mixed_up_places
from firm_xr.checks._running_totals import find_running_totals
from firm_xr.checks._sample import Sample
from firm_xr.checks._shifted_times import find_shifted_times
from firm_xr.checks._stuck_gauges import mask_stuck_gauges
from firm_xr.checks._wrong_units import find_wrong_units

# Each check, and the kinds of earlier finding that would mislead it, after which it is skipped.
_CHECKS: dict[Callable[[Sample], Finding | None], set[str]] = {
    find_running_totals: set(),
    find_shifted_times: {"totals"},
    find_mixed_up_places: {"totals", "timing"},
    find_wrong_units: {"totals"},
    find_distant_thresholds: {"totals"},
}


def findings_in(sample: Sample) -> list[Finding]:
    """The likely faults in a sample. Bad values are found first, and hidden from later checks."""
    with np.errstate(all="ignore"):
        fcst, fcst_codes = mask_missing_codes(sample.fcst, sample.system)
        obs, obs_codes = mask_missing_codes(sample.obs)
        sample = replace(sample, fcst=fcst, obs=obs)
        obs, stuck = mask_stuck_gauges(sample)
        sample = replace(sample, obs=obs)
        findings = [*fcst_codes, *obs_codes, *stuck]
        if not np.isfinite(sample.paired.fcst).any():
            return findings
        for check, misleading_kinds in _CHECKS.items():
            if any(earlier.kind in misleading_kinds for earlier in findings):
                continue
            if finding := check(sample):
                findings.append(finding)
    return findings
