"""The statistics that the checks share: anomalies, correlation, and a test of significance.

Most checks ask whether the forecasts fit some rearrangement of the observations clearly better
than they fit the observations as given. `FitComparison` answers that. Arrays are (times, places),
with NaN where missing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from firm_xr.conventions import DAY, usual_step
from firm_xr.kernels import Array

# A normal deviate that chance passes once in 10,000 tries. A check makes a few dozen.
SIGNIFICANT_Z = 3.7
FEWEST_TIMES = 5
FEWEST_CASES = 30
_MOST_BLOCKS = 60
_RANK_LEVELS = 128
# A season here is this many days, or this many steps if those are longer.
_STEPS_IN_SEASON = 30


def anomalies(values: Array, times: Array, is_dated: bool) -> Array:
    """The values' ranks, less the mean for the place, the month or so, and the time of day.

    Seasonal and daily cycles are removed because they correlate at many shifts and places.
    """
    ranks = _coarse_ranks(values)
    day = DAY if is_dated else 1
    season = _number_seasons(times, max(usual_step(times), day))
    season_and_hour = season * day + times % day
    if 3 * len(np.unique(season_and_hour)) <= len(times):
        return _subtract_group_means(ranks, season_and_hour)
    # Too few days show the daily cycle, but most of it is common to the places.
    return subtract_row_means(_subtract_group_means(ranks, season))


def _number_seasons(times: Array, step: int) -> Array:
    """Number each time's season. A new one also starts after a gap of a third of a season."""
    length = _STEPS_IN_SEASON * step
    follows_gap = np.diff(times, prepend=times[0]) > length // 3
    since_gap = times - np.maximum.accumulate(np.where(follows_gap, times, times[0]))
    return np.cumsum(follows_gap | (np.diff(since_gap // length, prepend=0) != 0))


def subtract_row_means(values: Array) -> Array:
    """Remove the mean of each row: for (times, places), what all places share at each time."""
    count = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
    return values - np.nansum(values, axis=1, keepdims=True) / count


def _coarse_ranks(values: Array) -> Array:
    """Rank among a few quantiles: quick, and as proof against outliers and units as exact ranks."""
    present = values[np.isfinite(values)]
    odd_stride = len(present) // 4096 | 1
    subsample = np.sort(present[::odd_stride])
    quantiles = subsample[:: max(1, len(subsample) // _RANK_LEVELS)]
    levels, counts = np.unique(quantiles, return_counts=True)
    count_below = np.concatenate([[0], np.cumsum(counts)])
    position = np.searchsorted(levels, values)
    is_tied = np.append(levels, np.nan)[position] == values
    midranks = (count_below[position] + count_below[position + is_tied]) / 2
    return midranks + 0 * values  # missing values stay missing


def _subtract_group_means(values: Array, groups: Array) -> Array:
    """Remove each place's mean over the rows that have the same number in `groups`."""
    order = np.argsort(groups, kind="stable")
    _, starts, group = np.unique(groups[order], return_index=True, return_inverse=True)
    grouped = values[order]
    present = np.isfinite(grouped)
    sums = np.add.reduceat(np.where(present, grouped, 0), starts)
    means = sums / np.maximum(np.add.reduceat(present, starts, dtype=float), 1)
    return values - means[group[np.argsort(order)]]


def correlation(x: Array, y: Array, centre: bool = False) -> float:
    """Correlate the cases that both have; 0 if either is constant. Anomalies need no centring."""
    both = np.isfinite(x + y)
    x, y = x[both], y[both]
    if centre and len(x):
        x, y = x - x.mean(), y - y.mean()
    norm = np.sqrt(np.square(x).sum() * np.square(y).sum())
    return float((x * y).sum() / norm) if norm > 1e-200 else 0.0


def block_sums(by_time: Array) -> Array:
    """Sum over stretches of time, which are nearly independent where single times are not."""
    count = min(len(by_time), _MOST_BLOCKS, max(20, len(by_time) // 3))
    return np.add.reduceat(by_time, np.arange(count) * len(by_time) // max(count, 1))


def z_score_of_mean(by_time: Array) -> float:
    """How surely a series' mean is above 0: Student's t on its block sums, as a normal deviate."""
    if len(by_time) < FEWEST_TIMES:
        return 0.0
    blocks = block_sums(by_time)
    mean = blocks.mean()
    if mean <= 0:
        return 0.0
    # Blocks that follow one another closely count for fewer.
    deviations = blocks - mean
    autocorrelation = deviations[1:] @ deviations[:-1] / max(deviations @ deviations, 1e-300)
    autocorrelation = np.clip(autocorrelation - 0.5 / np.sqrt(len(blocks)), 0, 0.8)
    variance = blocks.var() * (1 + autocorrelation) / (1 - autocorrelation)
    # Wallace's approximation, in which t² over the degrees of freedom is mean² / variance.
    freedom = len(blocks) - 1
    ratio = mean**2 / max(variance, 1e-12 * mean**2)
    return float(np.sqrt(freedom * np.log1p(ratio)) * (8 * freedom + 1) / (8 * freedom + 3))


class FitComparison(NamedTuple):
    """The correlations of a series with its partner as given, and with an alternative to that."""

    as_given: float
    alternative: float
    # How surely the alternative fits better, as a normal deviate.
    z_score: float

    @classmethod
    def of(cls, reference: Array, as_given: Array, alternative: Array) -> FitComparison:
        """Compare on the cases that all three have. They are anomalies, as (times, places)."""
        present = np.isfinite(reference + as_given + alternative)
        has_cases = present.any(axis=1)
        series = [
            np.where(present, values, 0)[has_cases] for values in (reference, as_given, alternative)
        ]
        norms = [np.sqrt(np.square(values).sum()) for values in series]
        if present.sum() < FEWEST_CASES or min(norms) < 1e-6:
            return cls(0.0, 0.0, 0.0)
        reference = series[0] / norms[0]
        as_given = series[1] / norms[1]
        alternative = series[2] / norms[2]
        given_error = np.square(reference - as_given).sum(axis=1)
        alternative_error = np.square(reference - alternative).sum(axis=1)
        # A stormy day weighs little more than a quiet one, or a few of them would decide.
        both_errors = given_error + alternative_error
        gains = (given_error - alternative_error) / (both_errors + np.mean(both_errors) / 2 + 1e-12)
        return cls(
            float((reference * as_given).sum()),
            float((reference * alternative).sum()),
            z_score_of_mean(gains),
        )

    def favours_alternative(self, misfit_left: float) -> bool:
        """Whether the alternative fits significantly better, with r of at least 0.3.

        Its misfit, 1 - r, must also be at most `misfit_left` times that of the partner as given.
        """
        is_much_better = 1 - self.alternative <= misfit_left * (1 - self.as_given)
        return is_much_better and self.alternative >= 0.3 and self.z_score >= SIGNIFICANT_Z
