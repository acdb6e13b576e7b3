"""Find running totals that are taken for the totals of single periods.

The sign is that one side of a `Sample` (forecast or observed) keeps growing, with lead or time, and
the other does not. Each test takes a `suspect` side and the `other`, and returns evidence or None.
"""

from __future__ import annotations

import numpy as np

from firm_xr.checks._correlation import FEWEST_CASES, SIGNIFICANT_Z, FitComparison, z_score_of_mean
from firm_xr.checks._finding import Finding, as_flags, finding_with_remedies
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import duration_as_option
from firm_xr.conventions import NO_TIME
from firm_xr.kernels import Array
from firm_xr.options import Advice

_FEWEST_TIMES_IN_SERIES = 8
_TAKE_DIFFERENCES = "take each value less the one before, as `diff` does"


def find_running_totals(sample: Sample) -> Finding | None:
    # Both as (runs, leads, places), and in the observations' units if they are amounts.
    fcst = sample.fcst.values
    obs = sample.at_times(sample.selection.valid, sample.obs.values)
    are_comparable = sample.fcst.has_amounts and sample.obs.has_amounts
    if are_comparable:
        fcst = sample.obs.from_service_units(sample.fcst.to_service_units(fcst))

    if sample.fcst.has_amounts:
        evidence = _growth_with_lead(fcst, obs, are_comparable)
        if not evidence:
            obs_at_last_lead = obs[:, [-1] * fcst.shape[1]]
            by_valid_time = _by_valid_time(sample, fcst)
            evidence = _growth_with_lead(by_valid_time, obs_at_last_lead, are_comparable)
        if evidence:
            return _advise_deaccumulating(sample, evidence)

    paired = sample.paired
    for side, suspect, other in (
        (sample.fcst, paired.fcst, paired.obs),
        (sample.obs, paired.obs, paired.fcst),
    ):
        if side.has_amounts and (evidence := _growth_with_time(suspect, other)):
            return Finding(
                "totals",
                f"The values of {side.options.title} look like running totals: {evidence}.",
                f"No flag mends totals that run along valid time: {_TAKE_DIFFERENCES}.",
            )

    if are_comparable and (evidence := _growth_with_lead(obs, fcst, are_comparable)):
        return Finding(
            "totals",
            f"The observations look like running totals: {evidence}.",
            f"No flag mends observed totals: within each run or day, {_TAKE_DIFFERENCES}.",
        )
    return None


def _by_valid_time(sample: Sample, fcst: Array) -> Array:
    """Regroup `fcst` so that each row shares one valid time, in case totals add up that way."""
    valid = sample.selection.valid
    table = np.full(fcst.shape, np.nan)
    for lead, times in enumerate(valid.T):
        runs = np.flatnonzero(times != NO_TIME)
        _, rows, matches = np.intersect1d(valid[:, -1], times[runs], return_indices=True)
        table[rows, lead] = fcst[runs[matches], lead]
    return table


def _count_rises_and_falls(values: Array, axis: int) -> tuple[int, int]:
    """Count the steps up and down along an axis, but for the tiny ones that packing leaves."""
    steps = np.diff(values, axis=axis)
    sizes = np.abs(steps[np.isfinite(steps)])
    noise = 0.01 * sizes.mean() if len(sizes) else 0
    return int((steps > noise).sum()), int((steps < -noise).sum())


def _steady_rise(suspect: Array, other: Array, axis: int) -> str | None:
    """Evidence that the suspect hardly ever falls along an axis, though the other side does."""
    rises, falls = _count_rises_and_falls(suspect, axis)
    other_rises, other_falls = _count_rises_and_falls(other, axis)
    hardly_falls = rises >= FEWEST_CASES and falls <= 0.02 * rises
    other_often_falls = other_falls >= max(5, 0.15 * other_rises)
    if hardly_falls and other_often_falls:
        return f"they rise {rises:,} times and fall {falls:,} times"
    return None


def _growth_with_lead(suspect: Array, other: Array, are_comparable: bool) -> str | None:
    """Evidence that the suspect adds up along the leads of (runs, leads, places).

    `are_comparable` says that both sides are amounts in the same units.
    """
    has_values = np.isfinite(suspect).any(axis=(0, 2))
    suspect = suspect[:, has_values]
    other = other[:, has_values]
    lead_count = suspect.shape[1]
    has_every_lead = np.isfinite(suspect + other).all(axis=1, keepdims=True)
    if lead_count < 2 or has_every_lead.any(axis=(1, 2)).sum() < 3:
        return None
    suspect = np.where(has_every_lead, suspect, np.nan)
    other = np.where(has_every_lead, other, np.nan)

    # A running total grows roughly in proportion to the number of leads.
    sizes = np.nansum(np.abs(suspect), axis=(0, 2))
    other_sizes = np.nansum(np.abs(other), axis=(0, 2))
    first = int(np.argmax(sizes > 0))
    growth = sizes[-1] / sizes[first]
    least_growth = 1 + 0.4 * max(1, lead_count - 1 - first)
    if first == lead_count - 1 or not least_growth < growth < 4 * lead_count:
        return None
    # A morning warms too, but on both sides.
    other_grows_alike = sizes[-1] * other_sizes[first] <= 1.2 * sizes[first] * other_sizes[-1]
    if are_comparable and other_grows_alike:
        return None
    evidence = f"they grow {growth:.1f} times over {lead_count - first} leads"

    # Totals of amounts that are never negative do not fall. If the other side is the same at
    # every lead, its changes from run to run show how often such amounts should.
    other_varies_with_lead = np.nansum(np.abs(np.diff(other, axis=1))) != 0
    control = other if other_varies_with_lead else other[:, 0][None]
    is_never_negative = np.nanmin(suspect) >= -1e-3 * np.nanmax(suspect)
    if is_never_negative and (rise := _steady_rise(suspect, control, axis=1)):
        return f"{evidence}, and from one lead to the next {rise}"

    # Failing that, see whether differencing removes much of the error at the last lead.
    error = np.nansum(np.abs(suspect[:, -1] - other[:, -1]), axis=1)
    differenced_error = np.nansum(np.abs(suspect[:, -1] - suspect[:, -2] - other[:, -1]), axis=1)
    if are_comparable and z_score_of_mean(0.6 * error - differenced_error) >= SIGNIFICANT_Z:
        share = differenced_error.sum() / error.sum()
        return f"{evidence}, and their differences have {share:.0%} of their error"
    return None


def _growth_with_time(suspect: Array, other: Array) -> str | None:
    """Evidence that the suspect adds up along the times of (times, places)."""
    if len(suspect) < _FEWEST_TIMES_IN_SERIES:
        return None
    steps = np.diff(suspect, axis=0)
    if np.isfinite(steps).sum() < FEWEST_CASES:
        return None
    # Spring warms too, but not to several times the other side.
    if np.nansum(np.abs(suspect)) <= 3 * np.nansum(np.abs(other)):
        return None
    if rise := _steady_rise(suspect, other, axis=0):
        return f"from one time to the next {rise}"
    # Totals of values with either sign wander, and it is their steps that follow the other side.
    centred = [values - np.nanmean(values) for values in (other[1:], suspect[1:], steps)]
    fit = FitComparison.of(*centred)
    if fit.favours_alternative(0.85) and fit.as_given < fit.alternative - 0.2:
        return (
            f"their steps fit the other side at {fit.alternative:.2f}, "
            f"and they at {fit.as_given:.2f}"
        )
    return None


def _advise_deaccumulating(sample: Sample, evidence: str) -> Finding:
    """The finding for forecasts that add up with lead, with a period to cut them into."""
    selection = sample.selection
    obs_period = int(selection.observed.period.max() or selection.step)
    # Totals can be cut no finer than their own leads.
    lead_step = int(min(np.diff(np.unique(selection.fields.lead)), default=0))
    must_sum_obs = selection.is_dated and lead_step > obs_period and lead_step % obs_period == 0
    if selection.is_dated:
        period = duration_as_option(lead_step if must_sum_obs else obs_period)
    else:
        period = "24h"
    remedy = [
        Advice("forecast", "deaccumulate", True, sample.system),
        Advice("forecast", "period", period, sample.system),
    ]
    in_notebook = f"use fx.to_windows(fcst, {period!r}, period='run'), or {_TAKE_DIFFERENCES}."
    if must_sum_obs:
        remedy.append(Advice("obs", "accumulate", True))
        in_notebook += f" Sum the observations to {period} too."
    return finding_with_remedies(
        "totals",
        f"The values of {sample.fcst.options.title} look like running totals: {evidence}.",
        f"If they run from the start of the forecast, give {as_flags(*remedy)}. "
        f"In a notebook, {in_notebook}",
        remedy,
    )
