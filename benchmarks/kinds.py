"""Two million synthetic cases of each probabilistic kind, against `scores` and a line of glue."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special, stats
from scores.categorical import firm

import firm_xr as fx
from benchmarks._measure import Row, best_times, peak_bytes, race
from benchmarks.values import ALPHA, THRESHOLDS, WEIGHTS, synthetic_rain

SERVICE = fx.Service(THRESHOLDS, WEIGHTS, ALPHA)
_LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
_EDGES = [0.5, 2, THRESHOLDS[0], 10, THRESHOLDS[1], 50]


def _ours(fcst: Any, obs: xr.DataArray, distance: float = 0) -> Callable[[], xr.DataArray]:
    service = SERVICE.replace(discount_distance=distance)
    return lambda: fx.score(fcst, obs, service, preserve_dims="lead")


def _firm(point: xr.DataArray, obs: xr.DataArray) -> xr.DataArray:
    return firm(point, obs, ALPHA, THRESHOLDS, WEIGHTS, preserve_dims=["lead"])


def _as_values(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """A value in the category that the chances of the two thresholds call for."""
    return (first > 1 - ALPHA) * np.float32(10) + (second > 1 - ALPHA) * np.float32(20)


def _layouts(
    name: str, array: xr.DataArray, kind: Any, glue: Any, obs: xr.DataArray, distance: float
) -> Iterator[Row]:
    at_least = 0 if kind is fx.CategoryProbabilities else 10
    for place, order in (("first", (array.dims[0], ...)), ("last", (..., array.dims[0]))):
        own = array.transpose(*order)
        own = own.copy(data=np.ascontiguousarray(own, np.float32))
        work, size = f"{name}, their dim {place}", own.nbytes + obs.nbytes
        yield race(
            work,
            _ours(kind(own), obs),
            lambda own=own: _firm(glue(own), obs),
            at_least,
            input_bytes=size,
        )
        if distance:
            discounted = _ours(kind(own), obs, distance)
            discounted()
            (with_it, _), (without, _) = best_times(discounted, _ours(kind(own), obs))
            yield Row(
                "the same, with discounting",
                "without it",
                with_it,
                without,
                1 / 3,
                peak_bytes(discounted) / size,
                0.05,
            )


def _distributions(mean: xr.DataArray, obs: xr.DataArray) -> Iterator[Row]:
    mean, noise = mean.astype(float), np.random.default_rng(1).uniform(0.5, 3, mean.shape)
    for name, family, given in (
        ("normal", stats.norm, {"loc": mean, "scale": mean / 3 + noise}),
        ("gamma", stats.gamma, {"a": mean.copy(data=noise), "scale": mean / noise}),
    ):
        yield race(
            f"{name} distributions",
            _ours(fx.Distribution(family, **given), obs),
            lambda family=family, given=given: _firm(
                mean.copy(data=family.ppf(ALPHA, **given)), obs
            ),
            5,
            peer="`ppf`, then scores",
            input_bytes=2 * mean.nbytes + obs.nbytes,
        )
    shapes, scales = (xr.DataArray(own.values.flat[:20_000]) for own in given.values())

    def excess(x: float, a: float, scale: float) -> float:
        z = max(x, 0) / scale
        return a * scale * special.gammaincc(a + 1, z) - x * special.gammaincc(a, z)

    def lean(x: float, *own: float) -> float:
        low, middle, high = (excess(x + shift, *own) for shift in (-5, 0, 5))
        return ALPHA * (middle - high) - (1 - ALPHA) * (5 - low + middle)

    yield race(
        "Huber quantiles of 20,000 gammas",
        lambda: fx.risk_measure(fx.Distribution(stats.gamma, a=shapes, scale=scales), ALPHA, 5),
        lambda: np.array(
            [
                optimize.brentq(lean, -5, 1e4, own)
                for own in zip(shapes.values, scales.values, strict=True)
            ]
        ),
        0,
        peer="`brentq` on each",
        rtol=1e-7,
    )


def run() -> Iterator[Row]:
    fcst, obs = (array[:10].copy() for array in synthetic_rain())
    mean = fcst.fillna(1) + 0.1
    factors = xr.DataArray(np.exp(stats.norm.ppf(_LEVELS) / 2), {"quantile": _LEVELS})
    quantiles = np.round(factors * mean * 64) / 64
    yield from _layouts(
        "7 quantiles",
        quantiles,
        fx.Quantiles,
        lambda own: own.sel(quantile=ALPHA, drop=True),
        obs,
        3,
    )
    # Odd multiples of 1/2048, so that none is exactly 1 − α.
    chances = (
        np.floor(np.exp(-xr.DataArray(_EDGES, {"threshold": _EDGES}) / mean) * 1024) + 0.5
    ) / 1024

    def at_thresholds(own: xr.DataArray) -> xr.DataArray:
        return _as_values(*(own.sel(threshold=edge, drop=True) for edge in THRESHOLDS))

    with warnings.catch_warnings(action="ignore", category=fx.InterpolationWarning):
        yield from _layouts(
            "6 exceedance probabilities", chances, fx.Exceedance, at_thresholds, obs, 3
        )
    mild, severe = (chances.sel(threshold=edge, drop=True) for edge in THRESHOLDS)

    def cumulated(own: xr.DataArray) -> xr.DataArray:
        return _as_values(1 - own.isel(category=0), own.isel(category=2))

    categories = xr.concat([1 - mild, mild - severe, severe], "category")
    yield from _layouts(
        "3 category probabilities", categories, fx.CategoryProbabilities, cumulated, obs, 0
    )
    yield from _distributions(mean, obs)
