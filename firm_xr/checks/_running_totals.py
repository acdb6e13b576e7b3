"""Running totals that are taken for the totals of periods."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from firm_xr.checks._correlation import FEWEST_CASES, SURE, Rivalry, sureness
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.conventions import NO_TIME, show_duration
from firm_xr.kernels import Array

_FEWEST_TIMES = 8
_DIFFERENCE = "take each value less the one before, as `diff` does"


def running_totals(sample: Sample) -> Iterator[Finding]:
    fcst, obs, title = sample.fcst, sample.obs, sample.fcst.options.title
    are_amounts = fcst.from_service is not None and obs.from_service is not None
    ours, theirs = fcst.values, sample.at(sample.draw.valid, obs.values)
    if are_amounts:
        ours = obs.from_service(fcst.in_service_units(ours))  # type: ignore[misc]
    for table in (ours, _by_valid_time(sample, ours)) if fcst.from_service else ():
        seen = theirs if table is ours else theirs[:, [-1] * ours.shape[1]]
        if evidence := _grows_with_lead(table, seen, are_amounts):
            yield Finding(
                "totals",
                f"The values of {title} look like running totals: {evidence}.",
                _advice(sample),
            )
            return
    series = dict(zip((title, obs.options.title), sample.paired, strict=True))
    for (name, own), other, side in zip(
        series.items(), sample.paired[::-1], (fcst, obs), strict=True
    ):
        if side.from_service and (evidence := _grows_with_time(own, other)):
            yield Finding(
                "totals",
                f"The values of {name} look like running totals: {evidence}.",
                f"No flag mends totals that run along valid time: {_DIFFERENCE}.",
            )
            return
    if are_amounts and (evidence := _grows_with_lead(theirs, ours, True)):
        yield Finding(
            "totals",
            f"The observations look like running totals: {evidence}.",
            f"No flag mends observed totals: within each run or day, {_DIFFERENCE}.",
        )


def _by_valid_time(sample: Sample, values: Array) -> Array:
    """Each row holds the forecasts for one time, in case those are what was added up."""
    valid, table = sample.draw.valid, np.full(values.shape, np.nan)
    for lead, own in enumerate(valid.T):
        has = np.flatnonzero(own != NO_TIME)
        _, ours, theirs = np.intersect1d(valid[:, -1], own[has], return_indices=True)
        table[ours, lead] = values[has[theirs], lead]
    return table


def _changes(values: Array, axis: int) -> tuple[int, int]:
    """The number of rises and of falls, beyond what packing leaves."""
    steps = np.diff(values, axis=axis)
    sizes = np.abs(steps[np.isfinite(steps)])
    noise = 0.01 * sizes.mean() if len(sizes) else 0
    return int((steps > noise).sum()), int((steps < -noise).sum())


def _only_rises(own: Array, other: Array, axis: int) -> str | None:
    (rises, falls), (their_rises, their_falls) = _changes(own, axis), _changes(other, axis)
    is_steady = rises >= FEWEST_CASES and falls <= 0.02 * rises
    if is_steady and their_falls >= max(5, 0.15 * their_rises):
        return f"they rise {rises:,} times and fall {falls:,} times"
    return None


def _grows_with_lead(own: Array, other: Array, are_alike: bool) -> str | None:
    """The arrays are (runs, leads, places). A morning warms too, but on both sides."""
    has = np.isfinite(own).any(axis=(0, 2))
    own, other = own[:, has], other[:, has]
    whole = np.isfinite(own + other).all(axis=1, keepdims=True)
    if own.shape[1] < 2 or whole.any(axis=(1, 2)).sum() < 3:
        return None
    own, other = np.where(whole, own, np.nan), np.where(whole, other, np.nan)
    ours, theirs = (np.nansum(np.abs(a), axis=(0, 2)) for a in (own, other))
    first = int(np.argmax(ours > 0))
    least = 1 + 0.4 * max(1, len(ours) - 1 - first)
    if first == len(ours) - 1 or not least < ours[-1] / ours[first] < 4 * len(ours):
        return None
    growth = f"they grow {ours[-1] / ours[first]:.1f} times over {len(ours) - first} leads"
    if are_alike and ours[-1] * theirs[first] <= 1.2 * ours[first] * theirs[-1]:
        return None
    rival = other if np.nansum(np.abs(np.diff(other, axis=1))) else other[:, 0][None]
    if np.nanmin(own) >= -1e-3 * np.nanmax(own) and (rises := _only_rises(own, rival, 1)):
        return f"{growth}, and from one lead to the next {rises}"
    as_given, differenced = (
        np.nansum(np.abs(a - other[:, -1]), axis=1) for a in (own[:, -1], own[:, -1] - own[:, -2])
    )
    if are_alike and sureness(0.6 * as_given - differenced) >= SURE:
        share = differenced.sum() / as_given.sum()
        return f"{growth}, and their differences have {share:.0%} of their error"
    return None


def _grows_with_time(own: Array, other: Array) -> str | None:
    """The arrays are (times, places). Spring warms too, but not to several times the other side."""
    if len(own) < _FEWEST_TIMES or np.isfinite(np.diff(own, axis=0)).sum() < FEWEST_CASES:
        return None
    if np.nansum(np.abs(own)) <= 3 * np.nansum(np.abs(other)):
        return None
    if rises := _only_rises(own, other, 0):
        return f"from one time to the next {rises}"
    # Totals of values with either sign wander, and it is their steps that follow the other side.
    steps = Rivalry.of(*(a - np.nanmean(a) for a in (other[1:], own[1:], np.diff(own, axis=0))))
    if steps.is_clear(0.85) and steps.own < steps.other - 0.2:
        return f"their steps fit the other side at {steps.other:.2f}, and they at {steps.own:.2f}"
    return None


def _advice(sample: Sample) -> str:
    draw = sample.draw
    period = int(draw.observed.period.max() or draw.step)
    # Totals can be cut no finer than their own leads.
    apart = int(min(np.diff(np.unique(draw.fields.lead)), default=0))
    is_longer = draw.is_dated and apart > period and not apart % period
    length = show_duration(apart if is_longer else period) if draw.is_dated else "24h"
    length = length.replace(" ", "")
    return (
        "If they run from the start of the forecast, give "
        f"{sample.forecast_flag('--deaccumulate')} "
        f"{sample.forecast_flag('--forecast-period', length)}{' --obs-accumulate' * is_longer}. In "
        f"a notebook, use fx.to_windows(fcst, {length!r}, period='run'), or {_DIFFERENCE}."
        + f" Sum the observations to {length} too."
        * is_longer
    )
