"""A confidence interval for the mean of a labelled series, such as a daily score.

This is the xarray side: it spaces the dates evenly, so that a lag is a number of steps, and hands
bare arrays to `_bounds`. `compare` uses it too, with a weight for each date.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values, suggestion
from firm_xr.conventions import as_seconds, decode_numeric, is_time, read_labels
from firm_xr.inference import _methods
from firm_xr.inference._bounds import IntervalMethod, interval_bounds
from firm_xr.inference._guarded import GuardBounds
from firm_xr.kernels import Array, as_float64
from firm_xr.service import read_number

# A gap of more than this many days, and this many steps, is a break between seasons.
_SEASON_BREAK = 90
_MOST_STEPS = 10_000_000


def mean_interval(
    series: xr.DataArray,
    dim: Hashable,
    *,
    method: str = "dm",
    horizon: int | xr.DataArray = 1,
    confidence: float = 0.95,
    alternative: str = "two-sided",
    block_length: int | None = None,
    n_resamples: int = 27_000,
    seed: int | None = None,
) -> xr.Dataset:
    """The `mean` along `dim`, its `lower` and `upper` bounds, and the `p_value` of a mean of 0.

    Parameters
    ----------
    series
        Usually a daily score, or a difference of two. Other dims are kept. A missing date,
        whether NaN or absent from the coordinate, keeps its neighbours apart. A break in the
        coordinate of over 90 days and 90 steps is closed, so seasons are joined end to end.
    method
        `"guarded"`: allows for serial correlation and for an episode that the record missed, so
        it holds where a few storms make the difference. `"dm"`: Diebold–Mariano with the
        Harvey–Leybourne–Newbold correction. `"bootstrap"`: circular blocks, percentile bounds.
        `"t"` and `"elr"` (empirical likelihood ratio) assume that dates are independent.
    horizon
        For `"dm"`: dates fewer than this many steps apart may be correlated.
    alternative
        `"less"` or `"greater"` tests for a mean on that side of 0, and makes one bound infinite.
    block_length, n_resamples, seed
        For `"bootstrap"`. The block length defaults to the rounded root of the number of dates.

    A series that is too short has NaN bounds, and a constant one has bounds equal to its mean.
    These raise an `IntervalWarning`, as does a series that rests on a few dates. `"guarded"`
    closes up missing dates and gives any series a width. For one that is all zero that is
    infinite, since only `compare` knows what an error costs.

    >>> gains = xr.DataArray(np.sin(np.arange(100.0)) + 0.2, dims="day")
    >>> result = mean_interval(gains, "day", method="t")
    >>> [round(float(result[name]), 3) for name in ("lower", "mean", "upper")]
    [0.063, 0.204, 0.345]
    """
    interval_method = IntervalMethod(
        method, confidence, alternative, block_length, n_resamples, seed
    )
    if method == "relative":
        raise InputError(
            "The method 'relative' is for the ratio of two systems' scores, which one series does "
            "not give. Use it in fx.compare, or use 'guarded' here."
        )
    series = decode_numeric(series, "series")
    if dim not in series.dims:
        raise InputError(
            f"series has the dims {series.dims}, not {dim!r}.{suggestion(dim, series.dims)}"
        )
    result = weighted_interval(series, xr.DataArray(1.0), dim, interval_method, horizon)
    if "units" in series.attrs:
        for name in ("mean", "lower", "upper"):
            result[name].attrs["units"] = series.attrs["units"]
    return result


def weighted_interval(
    series: xr.DataArray,
    weights: xr.DataArray,
    dim: Hashable,
    interval_method: IntervalMethod,
    horizon: Any,
    guard_bounds: GuardBounds = GuardBounds(),  # noqa: B008
) -> xr.Dataset:
    """Return the result of `mean_interval`, for a series whose dates have `weights`."""
    seed = int(np.random.default_rng(interval_method.seed).integers(2**63))  # one for every chunk
    arrays = [a.chunk({dim: -1}) if a.chunks and dim in a.dims else a for a in (series, weights)]
    parts = xr.apply_ufunc(
        partial(
            _interval_of_arrays,
            steps=date_positions(series, dim),
            interval_method=interval_method,
            seed=seed,
        ),
        arrays[0].variable,
        arrays[1].variable.set_dims({**arrays[1].sizes, dim: series.sizes[dim]}),
        _read_horizon(horizon, series, dim),
        *(xr.DataArray(limit).variable for limit in guard_bounds),
        input_core_dims=[[dim], [dim], [], [], []],
        output_core_dims=[[]] * 4,
        dask="parallelized",
        output_dtypes=[float] * 4,
        keep_attrs=False,
    )
    long_names = {
        "mean": "mean",
        "lower": "lower bound",
        "upper": "upper bound",
        "p_value": "p-value",
    }
    for part, long_name in zip(parts, long_names.values(), strict=True):
        part.attrs = {"long_name": long_name}
    coords = {name: c.variable for name, c in series.coords.items() if dim not in c.dims}
    return xr.Dataset(dict(zip(long_names, parts, strict=True)), coords, interval_method.attrs)


def _read_horizon(horizon: Any, series: xr.DataArray, dim: Hashable) -> xr.Variable:
    """Check the horizon, and match it to the series' other dims if it is an array."""
    if not isinstance(horizon, xr.DataArray):
        horizon = xr.DataArray(read_number(horizon, "horizon"))
    if foreign := [d for d in horizon.dims if d == dim or d not in series.dims]:
        raise InputError(f"horizon varies along {foreign}, which the result does not keep.")
    try:
        shared = {d: series[d].values for d in horizon.indexes if d in series.indexes}
        variable = decode_numeric(horizon, "horizon").sel(shared).variable.compute()
    except KeyError:
        raise InputError(f"horizon lacks some of the labels along {horizon.dims}.") from None
    values = np.asarray(variable.values)
    bad = ~((values >= 1) & (values == np.round(values)) & np.isfinite(values))
    refuse_values(
        bad,
        values,
        "horizon",
        "values are not whole numbers from 1",
        "The horizon for lead day 0 is 1.",
    )
    return variable


def date_positions(series: xr.DataArray, dim: Hashable) -> Array:
    """Return each date's position on an evenly spaced axis."""
    labels = read_labels(series[dim].variable)
    is_dated = is_time(series[dim].variable)
    if len(labels) < 2 or not (is_dated or labels.dtype.kind in "iufm"):
        return np.arange(len(labels))
    places = as_seconds(labels) if labels.dtype.kind in "mMO" else labels.astype(float)
    order = np.argsort(places)
    gaps = np.diff(places[order])
    if not (gaps > 0).all():
        raise InputError(f"{dim!r} has repeated or missing labels, so its order is unknown.")
    steps = np.maximum(1, np.round(gaps / np.quantile(gaps, 0.25, method="lower")))
    # Seasons are joined end to end, as published analyses do. See docs/explanation/comparing.md.
    steps[is_dated & (steps > _SEASON_BREAK) & (gaps > _SEASON_BREAK * 86_400)] = 1
    if steps.sum() > _MOST_STEPS:
        raise InputError(f"{dim!r} is too unevenly spaced to count lags on. Drop its labels.")
    return np.concatenate([[0], np.cumsum(steps)]).astype(int)[np.argsort(order)]


def _interval_of_arrays(
    series: Array,
    weights: Array,
    horizon: Array,
    *guard_bounds: Array,
    steps: Array,
    interval_method: IntervalMethod,
    seed: int,
) -> tuple[Array, ...]:
    """Return the mean, bounds and p-value of bare arrays, whose last axis is the dates."""
    shape = np.broadcast_shapes(series.shape[:-1], weights.shape[:-1], horizon.shape)
    values, shares = np.zeros((2, int(np.prod(shape)), steps.max(initial=0) + 1))
    series = as_float64(series)
    weights = np.where(np.isnan(series), 0, weights)
    for spaced, by_date in ((values, series), (shares, weights)):
        by_date = np.broadcast_to(by_date, (*shape, len(steps)))
        spaced[:, steps] = by_date.reshape(len(spaced), len(steps))
    values[shares == 0] = 0
    horizon = np.broadcast_to(horizon if interval_method.name == "dm" else 1, shape).ravel()
    limits = GuardBounds(*(np.broadcast_to(limit, shape).ravel() for limit in guard_bounds))
    mean = _methods.weighted_mean(values, shares)
    bounds = interval_bounds(values, shares, horizon, limits, interval_method, seed)
    lower, upper, p_value = interval_method.on_its_sides(*bounds)
    return tuple(part.reshape(shape) for part in (mean, lower, upper, p_value))
