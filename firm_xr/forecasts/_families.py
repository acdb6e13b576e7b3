"""Integrals of the survival function of scipy.stats families, at location 0 and scale 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.integrate import tanhsinh

from firm_xr._errors import InputError
from firm_xr.kernels import Array, as_float64

_NEGLIGIBLE = 1e-15
_MOST_OUTCOMES = 100_000
# More than rounding can move a probability.
_MARGIN = 1e-6
_DROPPED_BITS = 17


def _generalised_gamma(x: Array, a: Any, c: Any) -> Array:
    power = np.maximum(x, 0) ** c
    mean = np.exp(special.gammaln(a + 1 / c) - special.gammaln(a))
    return mean * special.gammaincc(a + 1 / c, power) - x * special.gammaincc(a, power)


def _gamma(x: Array, a: Array) -> Array:
    """As `_generalised_gamma` with c = 1, from one incomplete gamma function and not two."""
    positive = np.maximum(x, 0)
    edge = np.exp(special.xlogy(a, positive) - positive - special.gammaln(a))
    return (a - x) * _upper_gamma(a, positive) + edge


def _upper_gamma(a: Array, x: Array) -> Array:
    """gammaincc, which is slow near 0. The lower function's series gives it there as well."""
    a, x = np.broadcast_arrays(a, x)
    upper, is_near = np.empty(x.shape), x < 1.1
    upper[is_near] = 1 - special.gammainc(a[is_near], x[is_near])
    upper[~is_near] = special.gammaincc(a[~is_near], x[~is_near])
    return upper


def _lognormal(x: Array, s: Array) -> Array:
    z = np.log(np.maximum(x, 0)) / s
    return np.exp(s**2 / 2) * special.ndtr(s - z) - x * special.ndtr(-z)


# E[(Y − x)⁺] in closed form, for the families that forecasts mostly use.
_MEAN_EXCESS: dict[Any, Callable[..., Array]] = {
    type(stats.norm): lambda x: stats.norm.pdf(x) - x * special.ndtr(-x),
    type(stats.logistic): lambda x: np.logaddexp(0, -x),
    type(stats.lognorm): _lognormal,
    type(stats.expon): lambda x: _generalised_gamma(x, 1.0, 1.0),
    type(stats.gamma): _gamma,
    type(stats.weibull_min): lambda x, c: _generalised_gamma(x, 1.0, c),
    type(stats.gengamma): _generalised_gamma,
}


def has_closed_form(family: Any) -> bool:
    return type(family) in _MEAN_EXCESS


def can_bracket(family: Any, shapes: Sequence[Any]) -> bool:
    is_fixed = all(shape.size == 1 for shape in shapes)
    return not hasattr(family, "pmf") and (is_fixed or type(family) is type(stats.gamma))


def quantile_bounds(family: Any, shapes: Sequence[Array], level: float) -> tuple[Array, Array]:
    """Numbers either side of each case's standard quantile, NaN where there are none."""
    if all(shape.size == 1 for shape in shapes):
        with np.errstate(all="ignore"):
            low, high = family.ppf(
                [level - _MARGIN, level + _MARGIN], *(as_float64(own) for own in shapes)
            )
        return np.array([low]), np.array([high])
    # A gamma's quantiles rise with its shape. Its float32 bits order shapes, and so index a table.
    step = shapes[0].astype(np.float32).view(np.uint32) >> _DROPPED_BITS
    low, high = _gamma_table(level)
    return low.take(step), high.take(step)


@lru_cache(maxsize=16)
def _gamma_table(level: float) -> tuple[Array, Array]:
    shapes = (np.arange(2 ** (32 - _DROPPED_BITS), dtype=np.uint32) << _DROPPED_BITS).view(
        np.float32
    )
    usual = np.flatnonzero((shapes > 1e-3) & (shapes < 1e5))
    low, high = np.full((2, len(shapes)), np.nan)
    low[usual] = special.gammaincinv(shapes[usual].astype(float) * (1 - 1e-6), level - _MARGIN)
    high[usual] = special.gammaincinv(shapes[usual + 1].astype(float), level + _MARGIN)
    return low, high


def survival_integrals(family: Any, shapes: Sequence[Array], *ends: Array) -> list[Array]:
    """∫ P(Y > t) dt from each of some rising `ends` to the next. The last may be infinite."""
    closed = _MEAN_EXCESS.get(type(family))
    if closed is None or any((shape < 0).any() for shape in shapes):
        integrate = _by_summing if isinstance(family, stats.rv_discrete) else _by_quadrature
        return [integrate(family, shapes, *pair) for pair in pairwise(ends)]
    with np.errstate(all="ignore"):
        excess = [closed(end, *shapes) for end in ends[:-1]]
        last = closed(ends[-1], *shapes) if np.isfinite(ends[-1]).any() else 0.0
        excess.append(np.where(np.isinf(ends[-1]), 0.0, last))
        return [np.maximum(near - far, 0) for near, far in pairwise(excess)]


def _by_summing(family: Any, shapes: Sequence[Array], start: Array, end: Array) -> Array:
    if hasattr(family, "xk"):
        outcomes = family.xk
    else:
        first = np.fmin.reduce(family.ppf(_NEGLIGIBLE, *shapes), axis=None, initial=np.inf)
        last = np.fmax.reduce(family.isf(_NEGLIGIBLE, *shapes), axis=None, initial=-np.inf)
        if last - first > _MOST_OUTCOMES:
            raise InputError(
                f"{family.name} has over {_MOST_OUTCOMES:,} likely outcomes here, too many to "
                "discount. Use a continuous family."
            )
        outcomes = np.arange(first, last + 1) if first <= last else [0]
    total = np.zeros(())
    for outcome in outcomes:
        total = total + family.pmf(outcome, *shapes) * (np.clip(outcome, start, end) - start)
    return total


def _by_quadrature(family: Any, shapes: Sequence[Array], start: Array, end: Array) -> Array:
    """Split at the median, so that the CDF's steep part is at an end, where the nodes crowd."""
    lowest, highest = family.support(*shapes)
    median = family.median(*shapes)
    below = _integral(
        family, family.cdf, shapes, *(np.clip(x, lowest, median) for x in (start, end))
    )
    above = _integral(
        family, family.sf, shapes, *(np.clip(x, median, highest) for x in (start, end))
    )
    return np.clip(median, start, end) - start - below + above


def _integral(
    family: Any, function: Any, shapes: Sequence[Array], start: Array, end: Array
) -> Array:
    unknown = np.isnan(start + end)
    start, end = np.where(unknown, 0.0, start), np.where(unknown, 0.0, end)
    with np.errstate(all="ignore"):
        result = tanhsinh(
            function, start, end, args=tuple(shapes), atol=1e-12, rtol=1e-11, minlevel=4
        )
    if not (unknown | (start == end) | (result.error <= 1e-7 * (1 + result.integral))).all():
        raise InputError(
            f"The tail of {family.name} cannot be integrated accurately with these parameters. "
            "Use a finite, smaller discount_distance."
        )
    return np.where(unknown, np.nan, np.where(start == end, 0.0, result.integral))
