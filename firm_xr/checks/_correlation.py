"""How well two series fit, and whether one fit is surely better than another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from firm_xr.checks._sample_selection import DAY, usual_step
from firm_xr.kernels import Array

# A normal deviate that chance passes once in 10,000 tries. A check makes a few dozen.
SURE = 3.7
FEWEST_TIMES, FEWEST_CASES = 5, 30
_MOST_BLOCKS = 60
_RANKS = 128
_STEPS_IN_SEASON = 30


def anomalies(values: Array, times: Array, is_dated: bool) -> Array:
    """Ranks, less the mean for the place, the month or so, and the time of day.

    Cycles fit at many shifts and in many places, so only the weather is left to decide.
    """
    ranks, day = _ranks(values), DAY if is_dated else 1
    step = max(usual_step(times), day)
    starts = np.diff(times, prepend=times[0]) > _STEPS_IN_SEASON * step // 3
    since = times - np.maximum.accumulate(np.where(starts, times, times[0]))
    season = np.cumsum(starts | (np.diff(since // (_STEPS_IN_SEASON * step), prepend=0) != 0))
    groups = season * day + times % day
    if 3 * len(np.unique(groups)) <= len(groups):
        return _less_means(ranks, groups)
    # Too few days show the daily cycle, but most of it is common to the places.
    return less_common(_less_means(ranks, season))


def less_common(values: Array) -> Array:
    """Without what all places share at each time."""
    count = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
    return values - np.nansum(values, axis=1, keepdims=True) / count


def _ranks(values: Array) -> Array:
    """Coarse ones, which are quick, and as proof against outliers and units as exact ones."""
    present = values[np.isfinite(values)]
    some = np.sort(present[:: len(present) // 4096 | 1])
    steps, counts = np.unique(some[:: max(1, len(some) // _RANKS)], return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    place = np.searchsorted(steps, values)
    is_tied = np.append(steps, np.nan)[place] == values
    return (below[place] + below[place + is_tied]) / 2 + 0 * values


def _less_means(values: Array, groups: Array) -> Array:
    order = np.argsort(groups, kind="stable")
    _, starts, group = np.unique(groups[order], return_index=True, return_inverse=True)
    present = np.isfinite(ranked := values[order])
    sums = np.add.reduceat(np.where(present, ranked, 0), starts)
    means = sums / np.maximum(np.add.reduceat(present, starts, dtype=float), 1)
    return values - means[group[np.argsort(order)]]


def correlation(x: Array, y: Array, centre: bool = False) -> float:
    """Over the cases that both have; 0 if either is constant. Anomalies need no centring."""
    both = np.isfinite(x + y)
    x, y = x[both], y[both]
    if centre and len(x):
        x, y = x - x.mean(), y - y.mean()
    size = np.sqrt(np.square(x).sum() * np.square(y).sum())
    return float((x * y).sum() / size) if size > 1e-200 else 0.0


def in_blocks(by_time: Array) -> Array:
    """Sums over stretches of time, which are nearly independent where single times are not."""
    count = min(len(by_time), _MOST_BLOCKS, max(20, len(by_time) // 3))
    return np.add.reduceat(by_time, np.arange(count) * len(by_time) // max(count, 1))


def sureness(by_time: Array) -> float:
    """How surely the mean is above 0: Student's t on the blocks, as a normal deviate."""
    if len(by_time) < FEWEST_TIMES:
        return 0.0
    blocks = in_blocks(by_time)
    freedom, mean = len(blocks) - 1, blocks.mean()
    if mean <= 0:
        return 0.0
    # Blocks that follow one another closely count for fewer.
    swings = blocks - mean
    memory = swings[1:] @ swings[:-1] / max(swings @ swings, 1e-300)
    memory = np.clip(memory - 0.5 / np.sqrt(len(blocks)), 0, 0.8)
    variance = blocks.var() * (1 + memory) / (1 - memory)
    # Wallace's approximation, in which t² / freedom is mean² / variance.
    ratio = mean**2 / max(variance, 1e-12 * mean**2)
    return float(np.sqrt(freedom * np.log1p(ratio)) * (8 * freedom + 1) / (8 * freedom + 3))


class Rivalry(NamedTuple):
    """The correlations of forecasts with their `own` observations and with `other` ones."""

    own: float
    other: float
    sureness: float

    @classmethod
    def of(cls, fcst: Array, own: Array, other: Array) -> Rivalry:
        """The arrays are anomalies, as (times, places)."""
        present = np.isfinite(fcst + own + other)
        x, y, z = (np.where(present, a, 0)[present.any(axis=1)] for a in (fcst, own, other))
        sizes = [np.sqrt(np.square(a).sum()) for a in (x, y, z)]
        if present.sum() < FEWEST_CASES or min(sizes) < 1e-6:
            return cls(0.0, 0.0, 0.0)
        x, y, z = x / sizes[0], y / sizes[1], z / sizes[2]
        ours, theirs = (np.square(x - own).sum(axis=1) for own in (y, z))
        # A stormy day weighs little more than a quiet one, or a few of them would decide.
        gains = (ours - theirs) / (ours + theirs + np.mean(ours + theirs) / 2 + 1e-12)
        return cls(float((x * y).sum()), float((x * z).sum()), sureness(gains))

    def is_clear(self, misfit_left: float) -> bool:
        """Whether the others fit well, surely better, and with at most this share of the misfit."""
        is_better = 1 - self.other <= misfit_left * (1 - self.own)
        return is_better and self.other >= 0.3 and self.sureness >= SURE
