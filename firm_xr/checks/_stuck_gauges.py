"""Gauges that repeat one reading for longer than chance allows."""

from __future__ import annotations

import numpy as np

from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import show_time
from firm_xr.kernels import Array

_SHORTEST = 8
_CHANCE = 1e-3
_MOST_EXAMINED = 50


def without_stuck(sample: Sample) -> tuple[SampledValues, list[Finding]]:
    """The observations with any stuck readings made missing. Zeros are never stuck."""
    obs, times = sample.obs, sample.observed_times
    if obs.from_service is None:
        return obs, []
    # A run is of one place's readings, and passes over those that are missing.
    place, time = np.nonzero(np.isfinite(obs.values.T))
    readings = obs.values[time, place]
    starts = np.flatnonzero(
        (np.diff(readings, prepend=np.nan) != 0) | (np.diff(place, prepend=-1) != 0)
    )
    lengths, values = np.diff(starts, append=len(readings)), readings[starts]
    starts, lengths, values = (own[values != 0] for own in (starts, lengths, values))
    long = np.flatnonzero(lengths >= _SHORTEST)
    long = long[np.argsort(-lengths[long], kind="stable")]
    suspects = long[np.sort(np.unique(place[starts[long]], return_index=True)[1])]
    is_ordinary = np.ones(len(starts), bool)
    is_ordinary[suspects] = False

    def repeats(among: Array) -> float:
        """How often an ordinary reading is the same as the last."""
        own = lengths[is_ordinary & among]
        return float((own.sum() - len(own) + 1) / (own.sum() + 20))

    stuck, bad, overall = [], np.zeros(obs.values.shape, bool), repeats(is_ordinary)
    extremes = readings.min(initial=np.inf), readings.max(initial=-np.inf)
    for run in suspects[:_MOST_EXAMINED]:
        here, rows = place[starts[run]], time[starts[run] :][: lengths[run]]
        # Some values and some places repeat more than others, as does a cap such as visibility's.
        rate = max(overall, repeats(values == values[run]), repeats(place[starts] == here))
        during = (sample.times >= times[rows[0]]) & (sample.times <= times[rows[-1]])
        expected = sample.paired[0][during, here]
        # Calm spells make long runs commoner than the rate implies, so half the length counts.
        is_unlikely = len(starts) * rate ** (lengths[run] / 2) < _CHANCE
        is_cap = values[run] in extremes and (
            lengths[run] < 3 * _SHORTEST or (values[is_ordinary] == values[run]).any()
        )
        is_foreseen = (
            sample.fcst.from_service and len(np.unique(expected[np.isfinite(expected)])) < 2
        )
        if is_unlikely and not is_cap and not is_foreseen:
            stuck.append((here, rows, values[run]))
            bad[rows, here] = True
    if not stuck:
        return obs, []
    (here, rows, value), calendar = stuck[0], sample.draw.observed.calendar
    since = f" from {show_time(times[rows[0]], calendar)}" if sample.draw.is_dated else ""
    others = f" So do those at {len(stuck) - 1} other places, or more." * (len(stuck) > 1)
    finding = Finding(
        "stuck",
        f"The observations at {sample.places.name(here)} repeat one value, {value:.7g}, for "
        f"{len(rows):,} readings{since}.{others}",
        f"If the value is a code, give --missing={value:.7g}. If the gauge is stuck, remove those "
        "readings, or in a notebook make them NaN.",
    )
    return obs.without(bad), [finding]
