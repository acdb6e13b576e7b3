"""Fit a point mass at zero plus a generalised gamma to probabilities at thresholds.

This is behind `Exceedance.fit` and `CDF.fit`, and gives a `Distribution`. The model is
P(Y > t) = wet · Q(a, (t / scale)^c), with Q the upper regularised gamma function.
All cases are fitted at once by Levenberg–Marquardt, in parameters that are nearly independent:
centre = ln(scale) + ln(a) / c, ln a, ln(spread) with spread = 1 / (c √a), and wet.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import special, stats

from firm_xr._errors import InputError, warn
from firm_xr.forecasts._base import ForecastArray
from firm_xr.forecasts._distribution import Distribution
from firm_xr.kernels import Array

# The columns of an array of parameters, which has a row for each case.
CENTRE, SHAPE, SPREAD, WET = range(4)
# Outside these limits the scale leaves the range of a float.
_LOWEST = np.array([-30.0, np.log(0.04), np.log(0.02), 0.0])
_HIGHEST = np.array([30.0, np.log(100.0), np.log(5.0), 1.0])
# A fit is suspect if it leaves much probability beyond this multiple of the last threshold.
_FAR = 20
# The number of cases that are fitted at once.
_BATCH = 20_000
_MOST_STEPS = 100
# The step of the finite differences.
_STEP = 1e-6
# A probability closer than this to its limit says little about the distribution's shape.
_INFORMATIVE = 1e-4


def fit_distribution(
    forecast_array: ForecastArray, units: str | None, zero_is_informative: bool
) -> Distribution:
    """Fit every case of an array whose `clean` gives CDF values. Lazy input stays lazy.

    With `zero_is_informative`, a probability at the threshold 0 fixes the mass at zero.
    """
    assert forecast_array.clean is not None
    thresholds = forecast_array.array[forecast_array.core].values.astype(np.float64)
    if thresholds[0] < 0 or (thresholds > 0).sum() < 2:
        raise InputError(
            f"fit() needs two or more positive thresholds and no negative one, but has "
            f"{thresholds.tolist()}. It is for quantities that start at zero, such as rain."
        )
    array = (
        forecast_array.array
        if forecast_array.array.chunks is None
        else forecast_array.array.chunk({forecast_array.core: -1})
    )
    a, c, scale, zero, error = xr.apply_ufunc(
        partial(
            _fit_chunk,
            clean=forecast_array.clean,
            thresholds=thresholds,
            use_zero=zero_is_informative,
        ),
        array,
        input_core_dims=[[forecast_array.core]],
        output_core_dims=[[]] * 5,
        dask="parallelized",
        output_dtypes=[np.float64] * 5,
        keep_attrs=False,
    )
    for name in a.coords:  # apply_ufunc drops the attributes that identify a run or a lead
        for part in (a, c, scale, zero, error):
            part[name].attrs = dict(array[name].attrs)
    scale.attrs = {"units": units} if units else {}
    fitted = Distribution(stats.gengamma, a=a, c=c, scale=scale, zero_probability=zero)
    fitted._fit_error = error.rename("fit_error").assign_attrs(
        long_name="largest difference from a stored probability", units="1"
    )
    return fitted


def _fit_chunk(
    values: Array, clean: Callable[[Array], Array], thresholds: Array, use_zero: bool
) -> tuple[Array, ...]:
    """Return a, c, scale, the mass at zero and the fit's error, for each case of a chunk."""
    survival = np.clip(1 - clean(values), 0, 1).reshape(-1, len(thresholds))
    positive = thresholds > 0
    wet = survival[:, 0] if thresholds[0] == 0 and use_zero else np.full(len(survival), np.nan)
    results = np.full((5, len(survival)), np.nan)
    usable = np.flatnonzero((~np.isnan(survival[:, positive])).sum(axis=1) >= 2)
    for start in range(0, len(usable), _BATCH):
        rows = usable[start : start + _BATCH]
        results[:, rows] = _fit(
            np.log(thresholds[positive]), survival[rows][:, positive], wet[rows]
        )
    a, c, scale, zero, _ = results
    far = _FAR * thresholds[-1]
    with np.errstate(over="ignore"):
        unbounded = (1 - zero) * special.gammaincc(a, (far / scale) ** c) > 0.01
    if unbounded.any():
        warn(
            f"In {unbounded.sum():,} cases the probabilities hardly fall by the last threshold, so "
            f"the fit gives over 1% to values beyond {far:g}. Do not trust it far past "
            f"{thresholds[-1]:g}, nor with an infinite discount_distance."
        )
    return tuple(results.reshape(5, *values.shape[:-1]))


def _fit(log_t: Array, survival: Array, wet: Array) -> tuple[Array, ...]:
    """Fit a gamma to every case, then a generalised gamma where enough points support one.

    `log_t` is the log of the thresholds, and `wet` is NaN where it too must be fitted.
    """
    unknown_wet = np.isnan(wet)
    highest = np.nanmax(survival, axis=1)
    ceiling = np.where(unknown_wet, 1.0, wet)[:, None]
    points = ((survival > _INFORMATIVE) & (survival < ceiling - _INFORMATIVE)).sum(axis=1)

    # Start from the exponential through the point at which the survival is nearest to 0.4.
    guess = np.zeros((len(survival), 4))
    guess[:, WET] = np.where(unknown_wet, np.minimum(1, 1.1 * highest), wet)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = survival / guess[:, WET, None]
    nearest = np.abs(np.nan_to_num(share, nan=9.0) - 0.4).argmin(axis=1)
    share = np.clip(np.nan_to_num(share[np.arange(len(share)), nearest]), 1e-9, 1 - 1e-3)
    guess[:, CENTRE] = log_t[nearest] - np.log(-np.log(share))

    free = np.ones(guess.shape, bool)
    free[:, SPREAD] = False
    free[:, WET] = unknown_wet
    found = _least_squares(partial(_survival, log_t, gamma=True), guess, free, survival)
    found[:, SPREAD] = -found[:, SHAPE] / 2
    has_enough_points = points >= 3 + unknown_wet
    free[:, SPREAD] = True
    model = partial(_survival, log_t, gamma=False)
    found[has_enough_points] = _least_squares(
        model, found[has_enough_points], free[has_enough_points], survival[has_enough_points]
    )

    a, c = _shapes(found, gamma=False)
    error = np.nanmax(np.abs(model(found) - survival), axis=1)
    return (
        a,
        np.where(has_enough_points, c, 1.0),
        np.exp(found[:, CENTRE] - np.log(a) / c),
        1 - found[:, WET],
        error,
    )


def _shapes(parameters: Array, gamma: bool) -> tuple[Array, Array]:
    """Return SciPy's shapes a and c. With `gamma`, c is 1."""
    a = np.exp(parameters[:, SHAPE])
    return a, np.ones_like(a) if gamma else np.exp(-parameters[:, SPREAD]) / np.sqrt(a)


def _survival(log_t: Array, parameters: Array, gamma: bool) -> Array:
    """Return the model's P(Y > t), for each case and threshold."""
    a, c = (shape[:, None] for shape in _shapes(parameters, gamma))
    power = a * np.exp(np.minimum(c * (log_t - parameters[:, CENTRE, None]), 50))
    return parameters[:, WET, None] * (1 - special.gammainc(a, power))


def _least_squares(
    model: Callable[[Array], Array], start: Array, free: Array, target: Array
) -> Array:
    """Run Levenberg–Marquardt on every row at once, moving only the `free` parameters.

    A row drops out when it has converged.
    """
    best = start.copy()
    damping = np.full(len(start), 1e-2)
    residual = np.nan_to_num(model(best) - target)
    active = np.flatnonzero((residual**2).sum(axis=1) > 1e-15)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        current = best[active]
        errors = residual[active]
        wanted = target[active]
        slopes = np.zeros((*errors.shape, 4))
        for j in np.flatnonzero(free[active].any(axis=0)):
            nudged = np.nan_to_num(model(current + _STEP * np.eye(4)[j]) - wanted)
            slopes[..., j] = (nudged - errors) / _STEP * free[active, j, None]
        # A parameter that presses on its limit stays there, and lets the others move.
        gradient = np.einsum("nij,ni->nj", slopes, errors)
        can_move = ~(
            ((current <= _LOWEST) & (gradient > 0)) | ((current >= _HIGHEST) & (gradient < 0))
        )
        slopes *= can_move[:, None]
        normal = np.einsum("nij,nik->njk", slopes, slopes)
        ridge = damping[active] * np.einsum("njj->n", normal) + 1e-30
        step = np.linalg.solve(
            normal + ridge[:, None, None] * np.eye(4), (gradient * can_move)[..., None]
        )[..., 0]
        trial = np.clip(
            current - step / np.maximum(1, np.abs(step).max(axis=1))[:, None], _LOWEST, _HIGHEST
        )
        trial_errors = np.nan_to_num(model(trial) - wanted)
        cost, trial_cost = (errors**2).sum(axis=1), (trial_errors**2).sum(axis=1)
        better = trial_cost < cost
        best[active[better]] = trial[better]
        residual[active[better]] = trial_errors[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.1, 8), 1e-12)
        settled = better & (cost - trial_cost < 1e-5 * cost) & (damping[active] < 1e-8)
        active = active[~(settled | (trial_cost < 1e-15) | (damping[active] > 1e4))]
    return best
