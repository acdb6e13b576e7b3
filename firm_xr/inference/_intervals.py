"""A confidence interval for the mean of a series."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, IntervalWarning, refuse_values, suggestion, warn
from firm_xr.conventions import as_seconds, is_time, numeric, read_labels
from firm_xr.inference import _methods
from firm_xr.kernels import Array, as_float64
from firm_xr.service import read_number

METHODS = ("dm", "t", "elr", "bootstrap")
ALTERNATIVES = ("two-sided", "less", "greater")
# From the coverage table in docs/comparing.md.
FEW_DATES = 20
MOST_RESAMPLES = 10_000_000
_SEASON_BREAK = 90
_MOST_STEPS = 10_000_000


@dataclass(frozen=True)
class Method:
    name: str
    confidence: float
    alternative: str
    block_length: int | None
    n_resamples: int
    seed: Any

    def __post_init__(self) -> None:
        for argument, value, choices in (
            ("method", self.name, METHODS),
            ("alternative", self.alternative, ALTERNATIVES),
        ):
            if value not in choices:
                raise InputError(
                    f"{argument} must be one of {list(choices)}, but got {value!r}."
                    + suggestion(value, choices)
                )
        least = 0 if self.alternative == "two-sided" else 0.5
        if not least < read_number(self.confidence, "confidence") < 1:
            raise InputError(
                f"confidence must lie between {least} and 1, as in 0.95, but got {self.confidence}."
            )
        for argument, number in (
            ("block_length", self.block_length),
            ("n_resamples", self.n_resamples),
        ):
            if number is not None and not (
                isinstance(number, Integral) and 1 <= number <= MOST_RESAMPLES
            ):
                raise InputError(
                    f"{argument} must be a whole number from 1 to {MOST_RESAMPLES:,}, not "
                    f"{number!r}."
                )
        if isinstance(self.seed, Integral) and self.seed < 0:
            raise InputError(f"seed must be 0 or more, but got {self.seed}.")

    @property
    def tail(self) -> float:
        return (1 - self.confidence) / (2 if self.alternative == "two-sided" else 1)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"method": self.name, "confidence": self.confidence, "alternative": self.alternative}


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
        `"dm"`: Diebold–Mariano with the Harvey–Leybourne–Newbold correction. `"bootstrap"`:
        circular blocks, percentile bounds. `"t"` and `"elr"` (empirical likelihood ratio)
        assume that dates are independent.
    horizon
        For `"dm"`: dates fewer than this many steps apart may be correlated.
    alternative
        `"less"` or `"greater"` tests for a mean on that side of 0, and makes one bound infinite.
    block_length, n_resamples, seed
        For `"bootstrap"`. The block length defaults to the rounded root of the number of dates.

    A series that is too short has NaN bounds, and a constant one has bounds equal to its mean.
    These, and too few non-zero dates, raise an `IntervalWarning`.

    >>> gains = xr.DataArray(np.sin(np.arange(100.0)) + 0.2, dims="day")
    >>> result = mean_interval(gains, "day", method="t")
    >>> [round(float(result[name]), 3) for name in ("lower", "mean", "upper")]
    [0.063, 0.204, 0.345]
    """
    how = Method(method, confidence, alternative, block_length, n_resamples, seed)
    series = numeric(series, "series")
    if dim not in series.dims:
        raise InputError(
            f"series has the dims {series.dims}, not {dim!r}.{suggestion(dim, series.dims)}"
        )
    result = weighted_interval(series, xr.DataArray(1.0), dim, how, horizon)
    for name in ("mean", "lower", "upper") if "units" in series.attrs else ():
        result[name].attrs["units"] = series.attrs["units"]
    return result


def weighted_interval(
    series: xr.DataArray, weights: xr.DataArray, dim: Hashable, how: Method, horizon: Any
) -> xr.Dataset:
    seed = int(np.random.default_rng(how.seed).integers(2**63))  # one for every chunk
    arrays = [a.chunk({dim: -1}) if a.chunks and dim in a.dims else a for a in (series, weights)]
    parts = xr.apply_ufunc(
        partial(_interval, steps=_steps(series, dim), how=how, seed=seed),
        arrays[0].variable,
        arrays[1].variable.set_dims({**arrays[1].sizes, dim: series.sizes[dim]}),
        _horizons(horizon, series, dim),
        input_core_dims=[[dim], [dim], []],
        output_core_dims=[[]] * 4,
        dask="parallelized",
        output_dtypes=[float] * 4,
        keep_attrs=False,
    )
    words = {"mean": "mean", "lower": "lower bound", "upper": "upper bound", "p_value": "p-value"}
    for part, long_name in zip(parts, words.values(), strict=True):
        part.attrs = {"long_name": long_name}
    coords = {name: c.variable for name, c in series.coords.items() if dim not in c.dims}
    return xr.Dataset(dict(zip(words, parts, strict=True)), coords, how.attrs)


def _horizons(horizon: Any, series: xr.DataArray, dim: Hashable) -> xr.Variable:
    if not isinstance(horizon, xr.DataArray):
        horizon = xr.DataArray(read_number(horizon, "horizon"))
    if foreign := [d for d in horizon.dims if d == dim or d not in series.dims]:
        raise InputError(f"horizon varies along {foreign}, which the result does not keep.")
    try:
        shared = {d: series[d].values for d in horizon.indexes if d in series.indexes}
        variable = numeric(horizon, "horizon").sel(shared).variable.compute()
    except KeyError:
        raise InputError(f"horizon lacks some of the labels along {horizon.dims}.") from None
    values = np.asarray(variable.values)
    bad = ~((values >= 1) & (values == np.round(values)) & np.isfinite(values))
    refuse_values(
        bad, values, "horizon", "values are not whole numbers from 1", "Lead day 0 has 1."
    )
    return variable


def _steps(series: xr.DataArray, dim: Hashable) -> Array:
    """Each date's place on an evenly spaced axis."""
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
    # Seasons are joined end to end, as published analyses do. See docs/comparing.md.
    steps[is_dated & (steps > _SEASON_BREAK) & (gaps > _SEASON_BREAK * 86_400)] = 1
    if steps.sum() > _MOST_STEPS:
        raise InputError(f"{dim!r} is too unevenly spaced to count lags on. Drop its labels.")
    return np.concatenate([[0], np.cumsum(steps)]).astype(int)[np.argsort(order)]


def _interval(
    series: Array, weights: Array, horizon: Array, steps: Array, how: Method, seed: int
) -> tuple[Array, ...]:
    shape = np.broadcast_shapes(series.shape[:-1], weights.shape[:-1], horizon.shape)
    values, shares = np.zeros((2, int(np.prod(shape)), steps.max(initial=0) + 1))
    series = as_float64(series)
    for spaced, own in ((values, series), (shares, np.where(np.isnan(series), 0, weights))):
        spaced[:, steps] = np.broadcast_to(own, (*shape, len(steps))).reshape(
            len(spaced), len(steps)
        )
    values[shares == 0] = 0
    horizon = np.broadcast_to(horizon if how.name == "dm" else 1, shape).ravel()
    mean, bounds = (
        _methods.weighted_mean(values, shares),
        _bounds(values, shares, horizon, how, seed),
    )
    lower, upper, p_less, p_greater = bounds
    if how.alternative == "two-sided":
        p_value = np.minimum(1, 2 * np.minimum(p_less, p_greater))
    elif how.alternative == "less":
        lower, p_value = lower - np.inf, p_less
    else:
        upper, p_value = upper + np.inf, p_greater
    return tuple(part.reshape(shape) for part in (mean, lower, upper, p_value))


def _bounds(values: Array, weights: Array, horizon: Array, how: Method, seed: int) -> Array:
    """The degenerate series get their defined results, and the rest go to the method."""
    n, mean = (weights > 0).sum(axis=1), _methods.weighted_mean(values, weights)
    lengths = np.maximum(1, how.block_length or np.round(np.sqrt(n))) + 0 * n
    scale = np.abs(values).max(axis=1)
    short = n <= (lengths if how.name == "bootstrap" else horizon)
    infinite = np.isinf(scale) & ~short
    with np.errstate(invalid="ignore"):
        spread = np.where(weights > 0, np.abs(values - mean[:, None]), 0).max(axis=1)
    constant = (spread <= 1e-12 * scale) & ~short & ~infinite
    usable = ~(short | infinite | constant)

    bounds = np.full((4, len(values)), np.nan)
    bounds[:, constant] = np.stack([mean, mean, mean >= 0, mean <= 0])[:, constant]
    fell_back = np.zeros(1, bool)
    if usable.any():
        unit = values[usable] / scale[usable, None]
        shares = weights[usable] / weights[usable].max(axis=1, keepdims=True)
        if how.name == "bootstrap":
            found = _bootstrap(unit, shares, lengths[usable].astype(int), how, seed)
        elif how.name == "elr":
            found = _methods.empirical_likelihood(unit, shares, how.tail)
        else:
            found, fell_back = _methods.diebold_mariano(unit, shares, how.tail, horizon[usable])
        bounds[:, usable] = found
        bounds[:2, usable] *= scale[usable]

    cautions = {
        "too short for this method, so the bounds are NaN": short,
        "infinite on some date, so the bounds are NaN": infinite,
        "all zero, so the bounds are 0 and the p-value is 1": constant & (scale == 0),
        "constant, so both bounds equal the mean": constant & (scale > 0),
        "of negative estimated variance at this horizon, so Bartlett weights are used": fell_back,
        f"non-zero on too few dates (under {FEW_DATES}), so the interval may be too narrow": usable
        & ((values != 0).sum(axis=1) < FEW_DATES),
    }
    for caution, affected in cautions.items():
        if affected.any():
            subject = (
                "The series is"
                if len(values) == 1
                else f"{affected.sum():,} of {len(values):,} series are"
            )
            warn(f"{subject} {caution}.", IntervalWarning)
    return bounds


def _bootstrap(values: Array, weights: Array, lengths: Array, how: Method, seed: int) -> Any:
    """Each series from its own first date to its last, so that a group is as it would be alone."""
    first, last = ((weights[:, ::way] > 0).argmax(axis=1) for way in (1, -1))
    plans, plan_of = np.unique(
        np.stack([first, values.shape[1] - last, lengths], 1), axis=0, return_inverse=True
    )
    bounds = np.empty((4, len(values)))
    for n, (start, stop, length) in enumerate(plans.tolist()):
        rows = plan_of.ravel() == n
        own = values[rows, start:stop], weights[rows, start:stop]
        bounds[:, rows] = _methods.block_bootstrap(*own, how.tail, length, how.n_resamples, seed)
    return bounds
