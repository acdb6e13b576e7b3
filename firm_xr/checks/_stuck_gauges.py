"""Find gauges that repeat one reading for longer than chance allows.

A streak is a series of equal readings at one place, passing over any that are missing. Each
place's longest streak is judged against how often the other readings in the `Sample` repeat.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firm_xr.checks._finding import Finding, finding_with_remedies
from firm_xr.checks._sample import Sample
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import show_time
from firm_xr.kernels import Array
from firm_xr.options import Advice

_SHORTEST_STREAK = 8
# A streak is suspect if chance would give fewer than this many as long in the whole sample.
_EXPECTED_BY_CHANCE = 1e-3
_MOST_EXAMINED = 50


class _Streak(NamedTuple):
    """Equal readings at one place, in these rows of the sampled observations."""

    place: int
    rows: Array
    value: float


def mask_stuck_gauges(sample: Sample) -> tuple[SampledValues, list[Finding]]:
    """Report any stuck readings, and return the observations with those made missing."""
    obs = sample.obs
    if not obs.has_amounts:
        return obs, []
    streaks = _unlikely_streaks(obs.values)
    stuck = [streak for streak in streaks if not _is_forecast_steady(sample, streak)]
    if not stuck:
        return obs, []
    is_stuck = np.zeros(obs.values.shape, bool)
    for streak in stuck:
        is_stuck[streak.rows, streak.place] = True
    return obs.masked(is_stuck), [_describe_streaks(sample, stuck)]


def _unlikely_streaks(obs: Array) -> Iterator[_Streak]:
    """The streaks in (times, places) that are too long for chance, longest first. 0 is exempt."""
    # All the readings in one series, place after place.
    place_of, row_of = np.nonzero(np.isfinite(obs.T))
    readings = obs[row_of, place_of]
    is_new_value = np.diff(readings, prepend=np.nan) != 0
    is_new_place = np.diff(place_of, prepend=-1) != 0
    starts = np.flatnonzero(is_new_value | is_new_place)
    lengths = np.diff(starts, append=len(readings))
    is_nonzero = readings[starts] != 0
    starts = starts[is_nonzero]
    lengths = lengths[is_nonzero]
    values = readings[starts]
    places = place_of[starts]

    # The suspects are each place's longest streak. All the others are ordinary.
    long = np.flatnonzero(lengths >= _SHORTEST_STREAK)
    long = long[np.argsort(-lengths[long], kind="stable")]
    _, first_of_each_place = np.unique(places[long], return_index=True)
    suspects = long[np.sort(first_of_each_place)]
    is_ordinary = np.ones(len(starts), bool)
    is_ordinary[suspects] = False

    def repeat_rate(among: Array) -> float:
        """How often a reading in these ordinary streaks is the same as the one before."""
        ordinary = lengths[is_ordinary & among]
        return float((ordinary.sum() - len(ordinary) + 1) / (ordinary.sum() + 20))

    overall_rate = repeat_rate(is_ordinary)
    extremes = readings.min(initial=np.inf), readings.max(initial=-np.inf)
    for suspect in suspects[:_MOST_EXAMINED]:
        place = places[suspect]
        value = values[suspect]
        length = lengths[suspect]
        # Some values and some places repeat more than others.
        rate = max(overall_rate, repeat_rate(values == value), repeat_rate(places == place))
        # Calm spells make long streaks commoner than the rate implies, so half the length counts.
        is_unlikely = len(starts) * rate ** (length / 2) < _EXPECTED_BY_CHANCE
        # An instrument's cap, such as visibility's, rightly repeats.
        is_cap = value in extremes and (
            length < 3 * _SHORTEST_STREAK or (values[is_ordinary] == value).any()
        )
        if is_unlikely and not is_cap:
            yield _Streak(place, row_of[starts[suspect] :][:length], value)


def _is_forecast_steady(sample: Sample, streak: _Streak) -> bool:
    """Whether the forecast amounts do not vary during the streak either, which excuses it."""
    if not sample.fcst.has_amounts:
        return False
    first, last = sample.observed_times[streak.rows[[0, -1]]]
    during = (sample.times >= first) & (sample.times <= last)
    fcst = sample.paired.fcst[during, streak.place]
    return len(np.unique(fcst[np.isfinite(fcst)])) < 2


def _describe_streaks(sample: Sample, stuck: list[_Streak]) -> Finding:
    longest = stuck[0]
    value = f"{longest.value:.7g}"
    evidence = (
        f"The observations at {sample.places.describe(longest.place)} repeat one value, {value}, "
        f"for {len(longest.rows):,} readings"
    )
    if sample.selection.is_dated:
        start = sample.observed_times[longest.rows[0]]
        evidence += f" from {show_time(start, sample.selection.observed.calendar)}"
    evidence += "."
    if len(stuck) > 1:
        evidence += f" So do those at {len(stuck) - 1} other places, or more."
    advice = Advice("obs", "missing", [float(value)])
    return finding_with_remedies(
        "stuck",
        evidence,
        f"If the value is a code, give {advice.flag}={value}. If the gauge is stuck, remove those "
        "readings, or in a notebook make them NaN.",
        [advice],
    )
