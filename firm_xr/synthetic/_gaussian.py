"""The calibrated Gaussian system of the paper's Appendix A.1, and the experiments on it.

Its contingency tables are known exactly, so the experiments draw tables and not cases. They show
how often a POD and FAR target is met, and how well α can be estimated from a table.
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import scipy
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.design import implied_alpha, level_coordinate, read_levels
from firm_xr.kernels import Array
from firm_xr.scoring import result_dataset
from firm_xr.service import TABLE_DIMS

_BASE_RATES = (0.01, 0.05, 0.1, 0.25)
_UNCERTAINTIES = (0.01, 0.1, 0.25, 0.5)
_ALPHAS = tuple(n / 50 for n in range(1, 50))
_ATTRS = {"title": "Synthetic experiment on calibrated Gaussian forecasts"}


def gaussian(
    cases: int, base_rate: float, relative_uncertainty: float, *, seed: int | None = None
) -> xr.Dataset:
    """Synthetic standard normal `obs`, and a perfectly calibrated forecast of each.

    The forecast is normal, with mean `loc` and standard deviation `scale`, which is the relative
    uncertainty: 0 is perfect and 1 is climatology. `threshold` gives the base rate, and
    `probability` is the forecast chance of exceeding it.

    >>> from scipy import stats
    >>> data = gaussian(100_000, 0.05, 0.25, seed=0)
    >>> fcst = fx.Distribution(stats.norm, loc=data["loc"], scale=data.scale)
    >>> table = fx.contingency(fcst, data.obs, fx.Service([data.threshold], [1], 0.7))
    >>> round(fx.tables.measures(table).pod.item(), 1)
    0.9
    """
    (rate,) = read_levels(base_rate, "base_rate")
    (spread,) = read_levels(relative_uncertainty, "relative_uncertainty")
    known, unknown = np.random.default_rng(seed).standard_normal((2, _read_count(cases, "cases")))
    loc = known * np.sqrt(1 - spread**2)
    threshold = -scipy.special.ndtri(rate)
    variables = {
        "obs": ("time", loc + spread * unknown, {"long_name": "synthetic observation"}),
        "loc": ("time", loc, {"long_name": "mean of the synthetic forecast"}),
        "probability": ("time", scipy.special.ndtr((loc - threshold) / spread), {"units": "1"}),
    }
    return xr.Dataset({**variables, "scale": spread, "threshold": threshold}, attrs=_ATTRS)


def gaussian_table(
    alphas: Iterable[float] = _ALPHAS,
    base_rates: Iterable[float] = _BASE_RATES,
    relative_uncertainties: Iterable[float] = _UNCERTAINTIES,
) -> xr.DataArray:
    """The exact probability of each cell of the table, when the synthetic system warns at 1 − α.

    The base rates lie along `event_rate`, since `tables.measures` has a `base_rate` of its own.

    >>> round(fx.tables.measures(gaussian_table([0.7], [0.01], [0.5])).pod.item(), 4)
    0.4364
    """
    coords: dict[str, Any] = {
        "event_rate": read_levels(base_rates, "base_rates"),
        "relative_uncertainty": read_levels(relative_uncertainties, "relative_uncertainties"),
        "alpha": read_levels(alphas, "alphas"),
    }
    rate, spread, alpha = np.meshgrid(*coords.values(), indexing="ij")
    threshold = -scipy.special.ndtri(rate)
    correlation = np.sqrt(1 - spread**2)
    cut = (threshold - spread * scipy.special.ndtri(alpha)) / correlation
    warned = scipy.special.ndtr(-cut)
    hits = np.clip(_both_exceed(cut, threshold, correlation), 0, np.minimum(rate, warned))
    entries = np.stack([1 - rate - warned + hits, rate - hits, warned - hits, hits], axis=-1)
    dims = (*coords, *TABLE_DIMS)
    coords["alpha"] = level_coordinate(coords["alpha"], "alpha")
    table = np.maximum(entries, 0).reshape(*rate.shape, 2, 2)
    return xr.DataArray(table, coords, dims, "contingency", {"long_name": "probability", **_ATTRS})


def _both_exceed(a: Array, b: Array, correlation: Array) -> Array:
    """Return the chance that correlated standard normals exceed a and b, by Owen's T function."""
    h, k = (np.where(x == 0, 1e-12, -x) for x in (a, b))
    owen = sum(
        scipy.special.owens_t(x, (y - correlation * x) / (x * np.sqrt(1 - correlation**2)))
        for x, y in ((h, k), (k, h))
    )
    return (scipy.special.ndtr(h) + scipy.special.ndtr(k) - (h * k < 0)) / 2 - owen


def pod_far_experiment(
    cases_per_period: int,
    *,
    min_pod: float = 0.7,
    max_far: float = 0.4,
    periods: int = 4000,
    alphas: Iterable[float] = _ALPHAS,
    base_rates: Iterable[float] = _BASE_RATES,
    relative_uncertainties: Iterable[float] = _UNCERTAINTIES,
    seed: int | None = None,
) -> xr.DataArray:
    """The share of synthetic reporting periods that meet a POD and FAR target (Appendix A.2).

    Cases are independent, so each period's table is drawn from `gaussian_table`. A period with
    no event or no warning does not meet the target. 4,000 periods keep the standard error under
    0.008. The paper does not state its number of cases in a period.
    """
    chances = gaussian_table(alphas, base_rates, relative_uncertainties)
    rng = np.random.default_rng(seed)
    cases = _read_count(cases_per_period, "cases_per_period")

    def share_met(entries: Array) -> float:
        tables = rng.multinomial(cases, entries.ravel(), _read_count(periods, "periods"))
        _, misses, false_alarms, hits = tables.T
        with np.errstate(invalid="ignore"):
            pod = hits / (hits + misses)
            far = false_alarms / (hits + false_alarms)
            return float(np.mean((pod >= min_pod) & (far <= max_far)))

    shares = np.vectorize(share_met, signature="(2,2)->()")(chances.values)
    result = chances[..., 0, 0].copy(data=shares)
    long_name = f"share of periods with POD ≥ {min_pod:g} and FAR ≤ {max_far:g}"
    return result.rename("target_met").assign_attrs(long_name=long_name, cases_per_period=cases)


def estimator_experiment(
    cases: int = 20_000_000,
    *,
    alphas: Iterable[float] = _ALPHAS,
    base_rates: Iterable[float] = _BASE_RATES,
    relative_uncertainties: Iterable[float] = _UNCERTAINTIES,
    seed: int | None = None,
) -> xr.Dataset:
    """The `signal_detection` and `naive` estimates of a known α, from synthetic cases (A.4)."""
    chances = gaussian_table(alphas, base_rates, relative_uncertainties)
    drawn = np.random.default_rng(seed).multinomial(
        _read_count(cases, "cases"), chances.values.reshape(-1, 4)
    )
    table = chances.copy(data=drawn.reshape(chances.shape))
    variables = {}
    for method in ("signal_detection", "naive"):
        estimate = implied_alpha(table, method=method).isel(threshold=0, drop=True)
        variables[method] = (estimate, f"{method.replace('_', ' ')} estimate of α", "1")
    return result_dataset(variables, _ATTRS)


def _read_count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, but got {value!r}.")
    return int(value)
