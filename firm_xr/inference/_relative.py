"""The relative interval: bounds for the ratio of two systems' scores.

A storm raises both systems' penalties, so it widens any interval for their difference, while their
ratio hardly moves. This takes each system's summed penalty on each date, and gives bounds for the
change from one to the other. docs/explanation/comparing.md has the recipe, and the simulation that
tests it.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
import scipy
import xarray as xr

from firm_xr.inference._bounds import IntervalMethod, warn_of_series
from firm_xr.inference._guarded import (
    FEWEST_DATES,
    cosine_error,
    episode_length,
    episode_sums,
    largest_episodes,
)
from firm_xr.inference._intervals import date_positions
from firm_xr.kernels import DOUBLE_TOLERANCE, Array

_RESULTS = ("mean", "lower", "upper", "p_value", "change", "change_lower", "change_upper")
# These two were chosen by simulation.
_WIDENING = 2.5
_PAID_SHARE = 0.75
# What a first error would add to the logarithm of a perfect system's padded sum.
_HIGHEST_FLOOR = np.log(3)


def relative_interval(
    baseline: xr.DataArray,
    penalty: xr.DataArray,
    weight: xr.DataArray,
    error_costs: tuple[xr.DataArray, xr.DataArray],
    dim: Hashable,
    interval_method: IntervalMethod,
) -> xr.Dataset:
    """Return the `change` from `baseline` to `penalty` with its bounds, from sums along `dim`.

    `mean`, `lower` and `upper` say the same as a difference of mean scores. `error_costs` are the
    most that one case can add to a sum, at the mildest threshold and at all. They may be infinite.
    """
    series = [
        array.chunk({dim: -1}).variable if array.chunks else array.variable
        for array in (penalty, baseline, weight)
    ]
    order = np.argsort(date_positions(penalty, dim))
    parts = xr.apply_ufunc(
        partial(_interval_of_arrays, order=order, interval_method=interval_method),
        *series,
        *(cost.variable for cost in error_costs),
        input_core_dims=[[dim], [dim], [dim], [], []],
        output_core_dims=[[]] * len(_RESULTS),
        dask="parallelized",
        output_dtypes=[float] * len(_RESULTS),
        keep_attrs=False,
    )
    coords = {name: c.variable for name, c in penalty.coords.items() if dim not in c.dims}
    return xr.Dataset(dict(zip(_RESULTS, parts, strict=True)), coords)


def _interval_of_arrays(
    penalty: Array,
    baseline: Array,
    weight: Array,
    mild_error: Array,
    worst_error: Array,
    order: Array,
    interval_method: IntervalMethod,
) -> tuple[Array, ...]:
    """Return the `_RESULTS` for bare arrays. `order` sorts their last axis, the dates."""
    arrays = np.broadcast_arrays(penalty, baseline, weight, np.asarray(mild_error)[..., None])
    shape = arrays[0].shape[:-1]
    mild_error, worst_error = (np.broadcast_to(a, shape).ravel() for a in (mild_error, worst_error))
    penalty, baseline, weight = (
        array[..., order].reshape(len(mild_error), len(order)) for array in arrays[:3]
    )
    is_scored = (weight > 0) & ~np.isnan(penalty + baseline)
    penalty, baseline, weight = (np.where(is_scored, a, 0.0) for a in (penalty, baseline, weight))
    total, baseline_total = penalty.sum(axis=1), baseline.sum(axis=1)
    dates = is_scored.sum(axis=1)
    short = dates < FEWEST_DATES
    infinite = np.isinf(total + baseline_total) & ~short
    warn_of_series(short, infinite)

    found = np.full((5, len(dates)), np.nan)
    usable = ~(short | infinite)
    for n in np.unique(dates[usable]):
        rows = usable & (dates == n)
        # Missing dates are removed, so their neighbours become adjacent.
        closed = [array[rows][is_scored[rows]].reshape(-1, n) for array in (baseline, penalty)]
        found[:, rows] = _ratio_bounds(
            closed[0], closed[1], mild_error[rows], worst_error[rows], interval_method.tail
        )
    low, high, p_less, p_greater, padded_total = found

    with np.errstate(divide="ignore", invalid="ignore"):
        difference = total - baseline_total
        difference[np.abs(difference) < DOUBLE_TOLERANCE * baseline_total] = 0
        change = np.where((difference == 0) & (dates > 0), 0, difference / baseline_total)
        # The padding must not leave a perfect system's own change outside its bounds.
        changes = np.stack([np.minimum(low - 1, change), np.maximum(high - 1, change)])
        # A perfect baseline has no score to scale the bounds by, so its padding stands in.
        bounds = np.where(
            baseline_total > 0,
            changes * baseline_total,
            (np.stack([low, high]) - 1) * padded_total,
        ) / weight.sum(axis=1)
        mean = difference / weight.sum(axis=1)
    lower, upper, p_value = interval_method.on_its_sides(bounds[0], bounds[1], p_less, p_greater)
    change_lower, change_upper, _ = interval_method.on_its_sides(
        changes[0], changes[1], p_less, p_greater
    )
    results = mean, lower, upper, p_value, change, change_lower, change_upper
    return tuple(part.reshape(shape) for part in results)


def _ratio_bounds(
    baseline: Array, penalty: Array, mild_error: Array, worst_error: Array, tail: float
) -> Array:
    """Return the ratio's bounds, the p-values of its being under and over 1, and its denominator.

    Both sums are padded by half an error, so that the ratio has a logarithm even if one is 0.
    """
    # A discounted error may cost far less than its cap, or have none. The record then sets it.
    worse = np.maximum(baseline, penalty)
    with np.errstate(invalid="ignore"):
        one_error = np.fmin(mild_error, worse.sum(axis=1) / (worse > 0).sum(axis=1))
    one_error = np.where(np.isfinite(one_error) & (one_error > 0), one_error, 1.0)
    totals = np.stack([baseline.sum(axis=1), penalty.sum(axis=1)]) + one_error / 2

    residuals = penalty / totals[1, :, None] - baseline / totals[0, :, None]
    residuals -= residuals.mean(axis=1, keepdims=True)
    error, degrees_of_freedom = cosine_error(residuals)
    # Where a few storms make both sums, they set the ratio, and so hide their own residuals.
    shares = episode_sums(worse) / (worse.sum(axis=1) + one_error / 2)[:, None]
    concentration = (shares**2).sum(axis=1) / episode_length(worse)
    # Single errors are allowed for by the guard's floor, so only what exceeds them counts.
    concentration = np.maximum(concentration - 2 * one_error / totals.max(axis=0), 0)
    # The second is the larger for fewer than two storms, which can settle almost nothing.
    widening = np.maximum(1 + _WIDENING * concentration, 1 / (1 - concentration.clip(max=0.9)))

    # The ratio could be lower if the baseline had erred once more, and higher if the system had.
    paid = np.fmin(worse.max(axis=1), worst_error)
    floors = np.minimum(np.maximum(one_error, _PAID_SHARE * paid) / totals, _HIGHEST_FLOOR)
    guards = np.maximum(widening * largest_episodes(residuals) / 2, floors)
    below, above = np.hypot(widening * error, guards)

    log_ratio = np.log(totals[1] / totals[0])
    quantile = scipy.special.stdtrit(degrees_of_freedom, 1 - tail)
    with np.errstate(over="ignore"):
        low, high = np.exp(log_ratio - quantile * below), np.exp(log_ratio + quantile * above)
    p_less = scipy.special.stdtr(degrees_of_freedom, log_ratio / above)
    p_greater = scipy.special.stdtr(degrees_of_freedom, -log_ratio / below)
    return np.stack([low, high, p_less, p_greater, totals[0]])
