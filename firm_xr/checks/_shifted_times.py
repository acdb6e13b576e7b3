"""Observations that fit clearly better when they are shifted in time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from firm_xr.checks._correlation import Rivalry, anomalies, correlation
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import DAY
from firm_xr.conventions import NO_TIME, show_duration

_HOUR = 3600
_MISFIT_LEFT = 0.8
# With one lead, only a fit this close tells persistence from observations that are dated early.
_COPY, _PLAIN_COPY = 0.9, 0.985
_VALUES_IN_SEARCH = 2**14


def shifted_times(sample: Sample) -> Iterator[Finding]:
    fcst, obs, times = sample.fcst_anomalies, sample.obs_anomalies, sample.times
    some = slice(None, None, fcst.size // _VALUES_IN_SEARCH + 1)
    fits = {}
    for shift in _shifts(sample):
        moved = sample.at(times + shift, obs[:, some])
        if 4 * np.isfinite(moved).sum() >= np.isfinite(fcst[:, some]).sum():
            fits[shift] = correlation(fcst[:, some], moved)
    if not fits:
        return
    shift = max(fits, key=fits.__getitem__)
    fit = Rivalry.of(fcst, sample.at(times, obs), sample.at(times + shift, obs))
    if fit.is_clear(_MISFIT_LEFT) and not _is_persistence(sample, shift, fit.other):
        size = show_duration(abs(shift)) if sample.draw.is_dated else _steps(sample, abs(shift))
        yield Finding(
            "timing",
            f"The observations dated {size} {'later' if shift > 0 else 'earlier'} fit "
            f"{sample.fcst.options.title} better than those that it is paired with: anomalies "
            f"correlate at {fit.other:.2f}, against {fit.own:.2f}.",
            _advice(sample, shift),
        )


def _shifts(sample: Sample) -> list[int]:
    """A few steps, every time zone, and up to a week of whole days."""
    step = sample.draw.step
    sizes = {step * n for n in (1, 2, 3)}
    if sample.draw.is_dated and step <= DAY:
        sizes |= {*range(_HOUR // 2, DAY, _HOUR // 2), *range(DAY, 8 * DAY, DAY)}
    return [sign * size for size in sorted(sizes) if size % step == 0 for sign in (-1, 1)]


def _is_persistence(sample: Sample, shift: int, fit: float) -> bool:
    """Whether the forecast follows what was observed by its run, as a nowcast may."""
    draw, first = sample.draw, sample.lead
    if shift > 0:
        return False
    is_timed = getattr(draw.fields.lead_axis, "counts", "labels") == "seconds"
    lead = draw.fields.lead[draw.rows[sample.runs[0], first]]
    if is_timed and -shift < lead:
        return False
    both = (draw.valid[:, [first, -1]] != NO_TIME).all(axis=1)
    if first == draw.rows.shape[1] - 1 or 2 * both.sum() < len(sample.runs):
        fcst, obs = sample.paired[0], sample.at(sample.times + shift, sample.obs.values)
        is_copy = fit >= _COPY or correlation(fcst, obs, centre=True) >= _PLAIN_COPY
        return is_copy and (not is_timed or (lead > 0 and -shift <= lead + draw.step))
    # A wrong clock is as wrong at every lead, while persistence falls further behind.
    early, late = draw.valid[both, first], draw.valid[both, -1]
    if not is_timed:
        early = late - (draw.rows.shape[1] - 1 - first) * draw.step
    fcst = anomalies(sample.fcst.values[both, -1], late, draw.is_dated)
    behind, level = (sample.at(own + shift, sample.obs_anomalies) for own in (early, late))
    return correlation(fcst, behind) > correlation(fcst, level)


def _steps(sample: Sample, size: int) -> str:
    count = size // sample.draw.step
    return f"{count} step{'s' * (count > 1)}"


def _advice(sample: Sample, shift: int) -> str:
    options, draw = sample.obs.options, sample.draw
    if not draw.is_dated:
        way = "earlier" if shift > 0 else "later"
        return f"Move the observations {_steps(sample, abs(shift))} {way}."
    period = draw.observed.period.max() or draw.step
    # Files that state their periods also state which end a time is.
    is_unbounded = options.period is not None or not draw.observed.period.any()
    if options.utc_offset == -shift:
        flag = "If their times are in UTC already, leave out --obs-utc-offset"
    elif shift == -period and options.stamp != "start" and is_unbounded:
        flag = "If their times mark the start of each period, give --obs-stamp start"
        if not draw.observed.period.any():
            flag += f" --obs-period {_spelt(period)}"
    elif shift == period and options.stamp == "start":
        flag = "If their times mark the end of each period, give --obs-stamp end"
    elif isinstance(options.utc_offset, str):
        flag = f"Their clock may not be that of {options.utc_offset}: see --obs-utc-offset"
    else:
        flag = f"If their clock is out, give --obs-utc-offset={_spelt(options.utc_offset + shift)}"
    verb = (
        f"subtract {show_duration(shift)} from" if shift > 0 else f"add {show_duration(-shift)} to"
    )
    return f"{flag}. In a notebook, {verb} their times."


def _spelt(seconds: int) -> str:
    return show_duration(seconds).replace(" ", "")
