"""The elementary scores of one forecast and one observation at one threshold, in plain NumPy.

This is the public, readable definition of the score. Scoring itself uses the compiled loops, which
are tested against it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from firm_xr._errors import InputError, refuse_values
from firm_xr.kernels._numbers import as_float64, finite_size, is_present, relative_tolerance


def quantile_score(x: Any, y: Any, threshold: Any, alpha: Any) -> Any:
    """The elementary score of the α-quantile: forecast `x`, observation `y`.

    A false alarm (y ≤ θ < x) costs 1 − α, a miss (x ≤ θ < y) costs α, and anything else 0.
    The result is NaN where any input is missing. Labelled inputs must have equal labels.

    >>> quantile_score([60, 10, 60], [10, 60, 60], 50, 0.75)
    array([0.25, 0.75, 0.  ])
    """
    return _apply_elementwise(_huber, x, y, threshold, alpha, 0.0)


def huber_score(x: Any, y: Any, threshold: Any, alpha: Any, a: Any) -> Any:
    """The elementary score of the Huber quantile with discounting distance `a`.

    It is `quantile_score` times min(|y − θ|, a), and is not divided by `a`. As in a
    `Service`, a = 0 means no discounting. The result is NaN where any input is missing.

    >>> huber_score(10, [52, 90], 50, 0.75, 10)
    array([1.5, 7.5])
    """
    return _apply_elementwise(_huber, x, y, threshold, alpha, a)


def binary_score(p: Any, y: Any, threshold: Any) -> Any:
    """The elementary score of a probability `p` for an outcome `y` of 0 or 1.

    A false alarm (y = 0, p > θ) costs θ, a miss (y = 1, p ≤ θ) costs 1 − θ, and anything
    else 0. The result is NaN where any input is missing.

    >>> binary_score([0.5, 0.1], [0, 1], 0.25)
    array([0.25, 0.75])
    """
    return _apply_elementwise(_binary, p, y, threshold)


def _huber(x: Any, y: Any, threshold: Any, alpha: Any, a: Any) -> Any:
    """Compute `huber_score` for NumPy arrays."""
    refuse_values(
        is_present(alpha) & ((alpha <= 0) | (alpha >= 1)),
        alpha,
        "alpha",
        "values are not strictly between 0 and 1",
        "Give it as a fraction.",
    )
    refuse_values(a < 0, a, "a", "values are negative", "Give a distance of 0 or more.")
    warned = _excess(x, threshold) > 0
    excess = _excess(y, threshold)
    distance = np.where(a == 0, 1.0, np.minimum(np.abs(excess), a))
    alpha = as_float64(alpha)
    penalty = np.where(warned, 1 - alpha, alpha) * np.where(warned != (excess > 0), distance, 0.0)
    present = is_present(x) & is_present(y) & is_present(threshold) & is_present(a)
    return np.where(present, penalty, np.nan)[()]


def _binary(p: Any, y: Any, threshold: Any) -> Any:
    """Compute `binary_score` for NumPy arrays."""
    for name, values in (("p", p), ("threshold", threshold)):
        outside = is_present(values) & ((values < 0) | (_excess(values, np.float64(1)) > 0))
        refuse_values(outside, values, name, "values are outside [0, 1]", "Give fractions.")
    other = is_present(y) & (y != 0) & (y != 1)
    refuse_values(other, y, "y", "values are neither 0 nor 1", "Give outcomes as 0 or 1.")
    return 2 * _huber(p, y, threshold, np.asarray(0.5), np.asarray(np.inf))


def _excess(values: Any, threshold: Any) -> Any:
    """Return values − threshold, and exactly 0 where their storage cannot tell them apart."""
    relative = max(relative_tolerance(values.dtype), relative_tolerance(threshold.dtype))
    values, threshold = as_float64(values), as_float64(threshold)
    with np.errstate(invalid="ignore"):
        excess = values - threshold
    return np.where(np.abs(excess) > relative * finite_size(threshold), excess, 0.0)


def _apply_elementwise(score: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a NumPy function in whichever array library the arguments come from."""
    # An argument can only come from a library that is already imported.
    xr, da = sys.modules.get("xarray"), sys.modules.get("dask.array")
    labelled = (xr.DataArray, xr.Dataset, xr.Variable) if xr else ()
    if xr and any(isinstance(argument, labelled) for argument in arguments):
        try:
            return xr.apply_ufunc(
                lambda *bare: _apply_elementwise(score, *bare),
                *arguments,
                dask="allowed",
                keep_attrs=False,
            )
        except xr.AlignmentError as error:
            raise InputError(
                f"The inputs' labels differ ({error}). Align them first, or use "
                "firm_xr.score(..., preserve_dims='all'), which matches labels."
            ) from None
    if da and any(isinstance(argument, da.Array) for argument in arguments):
        signature = ",".join(["()"] * len(arguments)) + "->()"
        arrays = da.broadcast_arrays(*map(da.asarray, arguments))
        return da.apply_gufunc(
            lambda *blocks: _apply_elementwise(score, *blocks),
            signature,
            *arrays,
            output_dtypes=float,
        )
    return score(*map(_nan_where_masked, arguments))


def _nan_where_masked(values: Any) -> Any:
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    return np.asarray(values)
