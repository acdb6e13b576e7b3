"""Find observations that are out in time, as from a wrong zone or the wrong end of a period.

The sign is that the forecast's anomalies in a `Sample` fit the observations clearly better once
those are shifted. A shift is in seconds, and is positive if later observations fit better.
"""

from __future__ import annotations

import numpy as np

from firm_xr._wording import plural
from firm_xr.checks._correlation import FitComparison, anomalies, correlation
from firm_xr.checks._finding import Finding, Remedy, as_flags, finding_with_remedies
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import duration_as_option
from firm_xr.conventions import DAY, NO_TIME, show_duration
from firm_xr.options import Advice

_HALF_HOUR = 1800
# A shift may leave at most this share of the misfit, 1 - correlation.
_MISFIT_LEFT = 0.8
# With one lead, only a fit this close tells persistence from observations that are dated early.
_COPY_ANOMALY_CORRELATION = 0.9
_COPY_VALUE_CORRELATION = 0.985
_VALUES_IN_SEARCH = 2**14


def find_shifted_times(sample: Sample) -> Finding | None:
    shift = _best_shift(sample)
    if shift is None:
        return None
    fit = FitComparison.of(
        sample.fcst_anomalies,
        sample.at_times(sample.times, sample.obs_anomalies),
        sample.at_times(sample.times + shift, sample.obs_anomalies),
    )
    if not fit.favours_alternative(_MISFIT_LEFT) or _is_persistence(sample, shift, fit.alternative):
        return None
    if sample.selection.is_dated:
        size = show_duration(abs(shift))
    else:
        steps = abs(shift) // sample.selection.step
        size = f"{steps} {plural(steps, 'step')}"
    evidence = (
        f"The observations dated {size} {'later' if shift > 0 else 'earlier'} fit "
        f"{sample.fcst.options.title} better than those that it is paired with: anomalies "
        f"correlate at {fit.alternative:.2f}, against {fit.as_given:.2f}."
    )
    if not sample.selection.is_dated:
        direction = "earlier" if shift > 0 else "later"
        return Finding("timing", evidence, f"Move the observations {size} {direction}.")
    in_job, remedy = _advise_on_clock(sample, shift)
    in_notebook = f"subtract {size} from" if shift > 0 else f"add {size} to"
    advice = f"{in_job}. In a notebook, {in_notebook} their times."
    return finding_with_remedies("timing", evidence, advice, remedy)


def _best_shift(sample: Sample) -> int | None:
    """The shift that correlates best at a subset of the places, or None if none can be tried."""
    places = slice(None, None, sample.fcst_anomalies.size // _VALUES_IN_SEARCH + 1)
    fcst = sample.fcst_anomalies[:, places]
    obs = sample.obs_anomalies[:, places]
    times = sample.times
    fits = {}
    for shift in _candidate_shifts(sample):
        shifted = sample.at_times(times + shift, obs)
        has_enough_cases = 4 * np.isfinite(shifted).sum() >= np.isfinite(fcst).sum()
        if has_enough_cases:
            fits[shift] = correlation(fcst, shifted)
    return max(fits, key=lambda shift: fits[shift], default=None)


def _candidate_shifts(sample: Sample) -> list[int]:
    """The shifts to try, either way: a few steps, every time zone, and up to a week of days."""
    step = sample.selection.step
    sizes = {step, 2 * step, 3 * step}
    if sample.selection.is_dated and step <= DAY:
        sizes.update(range(_HALF_HOUR, DAY, _HALF_HOUR))
        sizes.update(range(DAY, 8 * DAY, DAY))
    return [sign * size for size in sorted(sizes) if size % step == 0 for sign in (-1, 1)]


def _is_persistence(sample: Sample, shift: int, shifted_fit: float) -> bool:
    """Whether the forecast just follows what was observed by its run time, as a nowcast may.

    Such a forecast fits earlier observations best, though no clock is wrong.
    """
    if shift > 0:
        return False
    selection = sample.selection
    column = sample.lead_column
    lead_axis = selection.fields.lead_axis
    leads_are_seconds = lead_axis is not None and lead_axis.measured_in == "seconds"
    lead = selection.fields.lead[selection.rows[sample.runs[0], column]]
    if leads_are_seconds and -shift < lead:  # those observations came after the run
        return False

    last_column = selection.rows.shape[1] - 1
    has_both_leads = (selection.valid[:, [column, -1]] != NO_TIME).all(axis=1)
    if column == last_column or 2 * has_both_leads.sum() < len(sample.runs):
        # There is no longer lead to compare with.
        obs = sample.at_times(sample.times + shift, sample.obs.values)
        is_copy = (
            shifted_fit >= _COPY_ANOMALY_CORRELATION
            or correlation(sample.paired.fcst, obs, centre=True) >= _COPY_VALUE_CORRELATION
        )
        is_from_run_time = lead > 0 and -shift <= lead + selection.step
        return is_copy and (not leads_are_seconds or is_from_run_time)

    # A wrong clock is as wrong at every lead, while persistence falls further behind.
    last_times = selection.valid[has_both_leads, -1]
    if leads_are_seconds:
        first_times = selection.valid[has_both_leads, column]
    else:
        first_times = last_times - (last_column - column) * selection.step
    fcst = anomalies(sample.fcst.values[has_both_leads, -1], last_times, selection.is_dated)
    obs_if_persistence = sample.at_times(first_times + shift, sample.obs_anomalies)
    obs_if_wrong_clock = sample.at_times(last_times + shift, sample.obs_anomalies)
    return correlation(fcst, obs_if_persistence) > correlation(fcst, obs_if_wrong_clock)


def _advise_on_clock(sample: Sample, shift: int) -> tuple[str, Remedy]:
    """The likeliest cause of the shift as a sentence, and the options that would undo it."""
    options = sample.obs.options
    periods = sample.selection.observed.period
    period = periods.max() or sample.selection.step
    # Files that state their periods also state which end a time is.
    is_stamp_unstated = options.period is not None or not periods.any()
    if options.utc_offset == -shift:
        advice = Advice("obs", "utc_offset", leave_out=True)
        return f"If their times are in UTC already, leave out {advice.flag}", [advice]
    if shift == -period and options.stamp != "start" and is_stamp_unstated:
        remedy = [Advice("obs", "stamp", "start")]
        if not periods.any():
            remedy.append(Advice("obs", "period", duration_as_option(period)))
        return f"If their times mark the start of each period, give {as_flags(*remedy)}", remedy
    if shift == period and options.stamp == "start":
        advice = Advice("obs", "stamp", "end")
        return f"If their times mark the end of each period, give {as_flags(advice)}", [advice]
    if isinstance(options.utc_offset, str):
        advice = Advice("obs", "utc_offset")
        return f"Their clock may not be that of {options.utc_offset}: see {advice.flag}", [advice]
    advice = Advice("obs", "utc_offset", duration_as_option(options.utc_offset + shift))
    return f"If their clock is out, give {advice.flag}={advice.value}", [advice]
