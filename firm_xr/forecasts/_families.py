"""The mathematics of scipy.stats families that `DistributionReader` needs, at loc 0 and scale 1.

Discounting needs integrals of the survival function: in closed form where one is known, and else by
summing or quadrature. The fast route needs cheap bounds on a quantile. This imports SciPy, so it is
itself imported only on first use.
"""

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

# The probability of a discrete family's tail that is left out of a sum.
_NEGLIGIBLE = 1e-15
_MOST_OUTCOMES = 100_000
# More than rounding can move a probability.
_MARGIN = 1e-6
# The low bits of a float32 gamma shape that are dropped to index `_gamma_table`.
_DROPPED_BITS = 17


def _generalised_gamma_excess(x: Array, a: Any, c: Any) -> Array:
    """Return the mean excess E[(Y − x)⁺] of a generalised gamma."""
    power = np.maximum(x, 0) ** c
    mean = np.exp(special.gammaln(a + 1 / c) - special.gammaln(a))
    return mean * special.gammaincc(a + 1 / c, power) - x * special.gammaincc(a, power)


def _gamma_excess(x: Array, a: Array) -> Array:
    """Return the mean excess of a gamma, from one incomplete gamma function and not two."""
    positive = np.maximum(x, 0)
    edge = np.exp(special.xlogy(a, positive) - positive - special.gammaln(a))
    return (a - x) * _upper_gamma(a, positive) + edge


def _upper_gamma(a: Array, x: Array) -> Array:
    """Return gammaincc(a, x). That is slow near 0, so there the lower function is used."""
    a, x = np.broadcast_arrays(a, x)
    upper = np.empty(x.shape)
    is_near = x < 1.1
    upper[is_near] = 1 - special.gammainc(a[is_near], x[is_near])
    upper[~is_near] = special.gammaincc(a[~is_near], x[~is_near])
    return upper


def _lognormal_excess(x: Array, s: Array) -> Array:
    z = np.log(np.maximum(x, 0)) / s
    return np.exp(s**2 / 2) * special.ndtr(s - z) - x * special.ndtr(-z)


# E[(Y − x)⁺] in closed form, for the families that forecasts mostly use.
_MEAN_EXCESS: dict[Any, Callable[..., Array]] = {
    type(stats.norm): lambda x: stats.norm.pdf(x) - x * special.ndtr(-x),
    type(stats.logistic): lambda x: np.logaddexp(0, -x),
    type(stats.lognorm): _lognormal_excess,
    type(stats.expon): lambda x: _generalised_gamma_excess(x, 1.0, 1.0),
    type(stats.gamma): _gamma_excess,
    type(stats.weibull_min): lambda x, c: _generalised_gamma_excess(x, 1.0, c),
    type(stats.gengamma): _generalised_gamma_excess,
}


def has_closed_form(family: Any) -> bool:
    return type(family) in _MEAN_EXCESS


def can_bracket(family: Any, shapes: Sequence[Any]) -> bool:
    """Return whether `quantile_bounds` works: for any gamma, or any fixed continuous shape."""
    is_fixed = all(shape.size == 1 for shape in shapes)
    return not hasattr(family, "pmf") and (is_fixed or type(family) is type(stats.gamma))


def quantile_bounds(family: Any, shapes: Sequence[Array], level: float) -> tuple[Array, Array]:
    """Return numbers either side of each case's standard quantile, or NaN if there are none."""
    if all(shape.size == 1 for shape in shapes):
        with np.errstate(all="ignore"):
            low, high = family.ppf(
                [level - _MARGIN, level + _MARGIN], *(as_float64(shape) for shape in shapes)
            )
        return np.array([low]), np.array([high])
    # A gamma's quantiles rise with its shape. Its float32 bits order shapes, and so index a table.
    step = shapes[0].astype(np.float32).view(np.uint32) >> _DROPPED_BITS
    low, high = _gamma_table(level)
    return low.take(step), high.take(step)


@lru_cache(maxsize=16)
def _gamma_table(level: float) -> tuple[Array, Array]:
    """Tabulate bounds on a gamma's quantile, for each step of its shape's leading bits."""
    shapes = (np.arange(2 ** (32 - _DROPPED_BITS), dtype=np.uint32) << _DROPPED_BITS).view(
        np.float32
    )
    usual = np.flatnonzero((shapes > 1e-3) & (shapes < 1e5))
    low, high = np.full((2, len(shapes)), np.nan)
    low[usual] = special.gammaincinv(shapes[usual].astype(float) * (1 - 1e-6), level - _MARGIN)
    high[usual] = special.gammaincinv(shapes[usual + 1].astype(float), level + _MARGIN)
    return low, high


def survival_integrals(family: Any, shapes: Sequence[Array], *ends: Array) -> list[Array]:
    """Return ∫ P(Y > t) dt from each of the rising `ends` to the next, which may be infinite."""
    mean_excess = _MEAN_EXCESS.get(type(family))
    if mean_excess is None or any((shape < 0).any() for shape in shapes):
        integrate = _by_summing if isinstance(family, stats.rv_discrete) else _by_quadrature
        return [integrate(family, shapes, *pair) for pair in pairwise(ends)]
    with np.errstate(all="ignore"):
        excess = [mean_excess(end, *shapes) for end in ends[:-1]]
        last = mean_excess(ends[-1], *shapes) if np.isfinite(ends[-1]).any() else 0.0
        excess.append(np.where(np.isinf(ends[-1]), 0.0, last))
        return [np.maximum(near - far, 0) for near, far in pairwise(excess)]


def _by_summing(family: Any, shapes: Sequence[Array], start: Array, end: Array) -> Array:
    """Integrate a discrete family's survival function, by summing over its likely outcomes."""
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
    """Integrate a continuous family's survival function numerically.

    The range is split at the median, so that the CDF's steep part is at an end, where the nodes
    crowd.
    """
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
    """Integrate `function` by tanh-sinh quadrature, and raise if that is not accurate."""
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
