"""The guarded interval, which allows for an episode that the record happened to miss.

It widens a standard error that allows for serial correlation by a "guard": roughly what one more
bad spell would add to the mean. docs/explanation/comparing.md gives the recipe, its sources, and
the simulation behind its constants.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from firm_xr.inference._methods import Bounds, weighted_mean
from firm_xr.kernels import Array, is_present
from firm_xr.service import Service, unit_costs

# The variance needs two cosine terms, and the mean takes one more date.
FEWEST_DATES = 3
# The guard is never less than this many errors at the mildest threshold.
_UNSEEN_ERRORS = 2
# A series that is non-zero on this many dates is taken to have shown its largest value.
_REVEALING_DATES = 8


class GuardBounds(NamedTuple):
    """The limits between which the guard's floor lies, as amounts added to the mean.

    The floor is the smallest guard allowed. It is estimated from the series, and then clipped to
    these limits, which come from the cost of the service's errors.
    """

    least: Any = 0.0
    most: Any = np.inf


def guard_bounds_for(
    service: Service,
    penalty: xr.DataArray,
    weight: xr.DataArray,
    count: xr.DataArray,
    time: Hashable,
) -> GuardBounds:
    """Return the guard's limits, from sums by date. `penalty` is the worse system's on each.

    Errors at the mildest threshold are always allowed for. Those at higher ones count only as far
    as either system has paid for them, since a heavy top weight would swamp a short record.
    """
    if not weight.sizes[time]:
        return GuardBounds()
    costs = dearest_errors(service)
    total = weight.sum([time])
    total = total.where(total > 0)
    one_case = largest_case(service, weight, count, time) / total
    paid = np.minimum(penalty.max([time]) / total, sum(costs) * one_case)
    most = np.maximum(paid, _UNSEEN_ERRORS * costs[0] * one_case)
    # A discounted error may cost far less than its cap, so the series may set a lower floor.
    return GuardBounds(paid if service._discounts else most, most)


def largest_case(
    service: Service, weight: xr.DataArray, count: xr.DataArray, time: Hashable
) -> xr.DataArray:
    """Return what an error's cost is multiplied by at most: a case's weight, and any distance."""
    if not weight.sizes[time]:
        return weight.sum([time])
    one_case = (weight / count.clip(min=1)).max([time])
    return one_case * (service.discount_distance if service._discounts else 1)


def dearest_errors(service: Service) -> list[xr.DataArray]:
    """Return the most that one error can cost at each threshold, mildest first."""
    parameters = zip(service.thresholds, service.threshold_weights, service._alphas, strict=True)
    return [_dearest_error(at_threshold, service._likelihood) for at_threshold in parameters]


def _dearest_error(parameters: tuple[Any, ...], likelihood: bool) -> xr.DataArray:
    """Return the most that one error can cost at a threshold, given its value, weight and α.

    Only the extremes of an array matter, so no labels need pairing.
    """
    extremes = []
    for n, parameter in enumerate(parameters):
        values = xr.DataArray(parameter).variable
        values = values.where(is_present(values))
        extremes.append(
            xr.Variable.concat([values.fillna(np.inf).min(), values.fillna(0).max()], str(n))
        )
    threshold, weight, alpha = extremes
    miss, false_alarm = unit_costs(threshold, weight, alpha, likelihood)
    return xr.DataArray(np.maximum(miss.max(), false_alarm.max()))


def guarded_interval(
    values: Array, weights: Array, tail: float, guard_bounds: GuardBounds
) -> Bounds:
    """Return the guarded interval of each series. The arguments are those of `_methods`.

    A series may be constant. Missing dates are removed, so their neighbours become adjacent.
    """
    mean = weighted_mean(values, weights)
    counts = (weights > 0).sum(axis=1)
    shares = weights / weights.sum(axis=1, keepdims=True)
    sizes = np.abs(values * shares)
    largest = sizes.max(axis=1)
    non_zero = (sizes > 0).sum(axis=1)
    with np.errstate(invalid="ignore"):
        floor_from_series = np.where(non_zero > 0, largest * _REVEALING_DATES / non_zero, np.inf)
        evenness = sizes.sum(axis=1) / non_zero / largest
    floor = np.clip(floor_from_series, *guard_bounds)
    # The further the largest date stands above the usual one, the more a missed one may exceed it.
    growth = np.fmax(1, 2.75 - 2 * evenness)

    residuals = (values - mean[:, None]) * shares
    errors = np.empty((2, len(values)))
    degrees_of_freedom = np.empty(len(values))
    for n in np.unique(counts):
        rows = counts == n
        closed = residuals[rows][weights[rows] > 0].reshape(-1, n)
        error, degrees_of_freedom[rows] = cosine_error(closed)
        errors[:, rows] = np.hypot(
            error, np.maximum(growth[rows] * largest_episodes(closed), floor[rows])
        )
    below, above = errors
    quantile = scipy.special.stdtrit(degrees_of_freedom, 1 - tail)
    p_values = (
        scipy.special.stdtr(degrees_of_freedom, mean / above),
        scipy.special.stdtr(degrees_of_freedom, -mean / below),
    )
    return Bounds(mean - quantile * below, mean + quantile * above, *p_values)


def cosine_error(residuals: Array) -> tuple[Array, int]:
    """Return the equal-weighted cosine standard error of a sum, and its degrees of freedom."""
    from scipy.fft import dct

    n = residuals.shape[1]
    terms = max(2, int(0.4 * n ** (2 / 3) + 1e-9))
    slowest = dct(residuals, norm="ortho")[:, 1 : terms + 1]
    return np.sqrt(n * (slowest**2).mean(axis=1)), terms


def largest_episodes(residuals: Array) -> Array:
    """Return each series' largest fall, and its largest rise, over a few successive dates."""
    sums = episode_sums(residuals)
    return np.stack([-sums.min(axis=1), sums.max(axis=1)])


def episode_length(series: Array) -> int:
    """Return how many successive dates count as one episode, such as a storm."""
    return round(float(series.shape[1] ** (1 / 3)))


def episode_sums(series: Array) -> Array:
    """Return each series' sum over every run of dates that is as long as an episode."""
    length = episode_length(series)
    running = np.pad(series.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(running[:, length:] - running[:, :-length])
