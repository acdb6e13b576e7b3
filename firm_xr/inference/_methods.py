"""The four intervals of the paper's Appendix A.3, for many series at once.

Each takes values and weights of shape (series, dates), with weight 0 on a missing date, and the
probability `tail` to leave beyond each bound. It returns the lower and upper bounds, and the
p-values of "the mean is below 0" and "the mean is above 0". No series is constant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from firm_xr.kernels import Array

_RESAMPLED_AT_ONCE = 2**23


class Bounds(NamedTuple):
    """An interval for each series' mean, with the p-values of the mean being below and above 0."""

    lower: Array
    upper: Array
    p_less: Array
    p_greater: Array


def weighted_mean(values: Array, weights: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return (values * weights).sum(axis=1) / weights.sum(axis=1)


def diebold_mariano(
    values: Array, weights: Array, tail: float, horizon: Array
) -> tuple[Bounds, Array]:
    """Return the Diebold–Mariano interval, with the Harvey–Leybourne–Newbold correction.

    At horizon 1 it is Student's t. Also returns a mask of the series whose variance was not
    positive, so that Bartlett's weights were used.
    """
    mean = weighted_mean(values, weights)
    n = (weights > 0).sum(axis=1)
    # The mean is a ratio of sums; these residuals are its linear approximation.
    residuals = (values - mean[:, None]) * weights * (n / weights.sum(axis=1))[:, None]
    flat = tapered = sum_of_squares = (residuals**2).sum(axis=1)
    for lag in range(1, int(horizon.max(initial=1))):
        products = 2 * np.einsum("ij,ij->i", residuals[:, lag:], residuals[:, :-lag])
        flat = flat + products * (lag < horizon)
        tapered = tapered + products * np.maximum(1 - lag / horizon, 0)
    fell_back = flat <= 1e-12 * sum_of_squares
    correction = (n - horizon) * (n - horizon + 1)
    error = np.sqrt(np.where(fell_back, tapered, flat) / correction)
    half_width = scipy.special.stdtrit(n - 1, 1 - tail) * error
    statistic = mean / error
    p_values = scipy.special.stdtr(n - 1, statistic), scipy.special.stdtr(n - 1, -statistic)
    return Bounds(mean - half_width, mean + half_width, *p_values), fell_back


def empirical_likelihood(values: Array, weights: Array, tail: float) -> Bounds:
    """Return the empirical likelihood ratio interval, which takes dates to be independent."""
    from scipy.optimize.elementwise import find_root

    mean = weighted_mean(values, weights)
    n = (weights > 0).sum(axis=1)
    lowest = np.where(weights > 0, values, np.inf).min(axis=1)
    highest = np.where(weights > 0, values, -np.inf).max(axis=1)
    rows = np.arange(len(values))
    tolerances = {"xrtol": 1e-12, "xatol": 1e-14}

    def root_statistic(candidate: Array, row: Array) -> Array:
        """√(−2 log likelihood ratio) of a candidate for the mean."""
        gaps = weights[row] * (values[row] - candidate[:, None])

        def slope(multiplier: Array, unsolved: Array) -> Array:
            return (gaps[unsolved] / (1 + multiplier[:, None] * gaps[unsolved])).sum(axis=1)

        # No date's probability may pass 1, which confines the Lagrange multiplier.
        limits = [(0.5 / n[row] - 1) / extreme for extreme in (gaps.max(axis=1), gaps.min(axis=1))]
        multiplier = find_root(slope, limits, args=(np.arange(len(row)),), tolerances=tolerances).x
        return np.sqrt(np.maximum(2 * np.log1p(multiplier[:, None] * gaps).sum(axis=1), 0))

    def excess(candidate: Array, row: Array) -> Array:
        return root_statistic(candidate, row) - scipy.special.ndtri(1 - tail)

    bounds = []
    for extreme in (lowest, highest):
        edge = extreme + (mean - extreme) * 1e-9
        found = find_root(
            excess,
            (np.minimum(edge, mean), np.maximum(edge, mean)),
            args=(rows,),
            tolerances=tolerances,
        )
        bounds.append(np.where(found.success, found.x, extreme))
    inside = np.flatnonzero((lowest < 0) & (highest > 0))
    statistic = np.full(len(values), np.inf)
    if inside.size:
        statistic[inside] = root_statistic(np.zeros(inside.size), inside)
    statistic = np.copysign(statistic, mean)
    return Bounds(
        bounds[0], bounds[1], scipy.special.ndtr(statistic), scipy.special.ndtr(-statistic)
    )


def block_bootstrap(
    values: Array, weights: Array, tail: float, length: int, resamples: int, seed: int
) -> Bounds:
    """Return percentile bounds from resampling circular blocks of `length` dates.

    A resample's total is a sum of its blocks' sums, so one sparse product gives them all.
    """
    from scipy.sparse import csr_array

    dates = values.shape[1]
    blocks = -(-dates // length)
    starts = np.random.default_rng(seed).integers(dates, size=(resamples, blocks), dtype=np.int32)
    starts[:, -1] += dates  # the last block is cut short, so its sums are listed separately
    rows = np.arange(0, starts.size + 1, blocks, dtype=np.int32 if starts.size < 2**31 else None)
    drawn = csr_array((np.ones(starts.size), starts.ravel(), rows), (resamples, 2 * dates))

    def resampled_totals(series: Array) -> Array:
        wrapped = np.concatenate([series, series[:, : length - 1]], axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(wrapped, length, axis=1)
        last = windows[..., : dates - (blocks - 1) * length]
        return (drawn @ np.concatenate([windows.sum(axis=-1), last.sum(axis=-1)], axis=1).T).T

    results = []
    step = max(1, _RESAMPLED_AT_ONCE // resamples)
    for at in range(0, len(values), step):
        batch, weight = values[at : at + step], weights[at : at + step]
        total = dates if (weight == 1).all() else resampled_totals(weight)
        with np.errstate(invalid="ignore"):
            means = resampled_totals(batch * weight) / total
        usable = (means == means).sum(axis=1)
        quantile = np.quantile if (usable == resamples).all() else np.nanquantile
        # Penalties that cancel leave rounding, which must not decide on which side of 0 they lie.
        beyond = [(1 + (sign * means >= -1e-13).sum(axis=1)) / (1 + usable) for sign in (1, -1)]
        results.append([*quantile(means, [tail, 1 - tail], axis=1), *beyond])
    return Bounds(*np.concatenate(results, axis=1))
