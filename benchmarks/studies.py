"""The bootstrap, regions and the Murphy curve, on synthetic data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scores.continuous import murphy_score
from scores.processing import block_bootstrap

import firm_xr as fx
from benchmarks._measure import Row, best_time, race
from benchmarks.values import ALPHA, THRESHOLDS, WEIGHTS, synthetic_rain


def _bootstrap() -> Row:
    daily = xr.DataArray(np.random.default_rng(0).normal(1, 1, 731), {"time": np.arange(731)})

    def ours() -> list[float]:
        result = fx.mean_interval(daily, "time", method="bootstrap", seed=0)
        return [float(result.lower), float(result.upper)]

    def theirs() -> np.ndarray:
        samples = block_bootstrap(daily, blocks={"time": 27}, n_iteration=27_000, circular=True)
        return np.quantile(samples.mean("time"), [0.025, 0.975])

    return race("27,000 resamples of 731 dates", ours, theirs, 100, rtol=5e-3)


def _regions(fcst: xr.DataArray, obs: xr.DataArray) -> Iterator[Row]:
    service = fx.Service(THRESHOLDS, WEIGHTS, ALPHA)
    row, column = (obs[dim].copy(data=np.arange(200) // 20) for dim in ("lat", "lon"))
    labels = (10 * row + column).rename("region")
    masks = xr.DataArray(np.arange(100), dims="region") == labels
    plain = best_time(lambda: fx.score(fcst, obs, service, preserve_dims="lead"))[0]
    corner = fx.score(fcst[..., :20, :20], obs, service, preserve_dims="lead")
    for form, by in (("labels", labels), ("masks", masks)):
        time, result = best_time(
            lambda by=by: fx.score(fcst, obs, service, preserve_dims="lead", by=by)
        )
        np.testing.assert_allclose(result[0], corner, rtol=1e-9)
        yield Row(f"100 regions as {form}", "the ungrouped score", time, plain, 1 / 3)


def _murphy(fcst: xr.DataArray, obs: xr.DataArray) -> Row:
    edges = (np.arange(200) / 4).tolist()
    return race(
        "Murphy curve: 200 thresholds, 400,000 cases",
        lambda: fx.murphy(fcst, obs, edges, ALPHA).score.values,
        lambda: (
            murphy_score(
                fcst, obs, edges, functional="quantile", alpha=ALPHA, decomposition=True
            ).total.values
        ),
        100,
        rtol=1e-5,
    )


def run() -> Iterator[Row]:
    yield _bootstrap()
    fcst, obs = synthetic_rain()
    yield from _regions(fcst, obs)
    yield _murphy(fcst[:2], obs[:2])
