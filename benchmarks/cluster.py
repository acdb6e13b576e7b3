"""Ten billion lazily generated synthetic cases, on local workers capped at 1 GB each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import firm_xr as fx
from benchmarks._measure import Row, best_time
from benchmarks.values import ALPHA, THRESHOLDS, WEIGHTS

_LEADS, _SIDE = 10, 1000
_STEPS = 8  # distinct fields, so that the answer can be found by brute force


@cache
def _pattern(seed: int) -> np.ndarray:
    values = np.random.default_rng(seed).gamma(0.5, 8.0, (_SIDE, _SIDE))
    return (np.round(values * 64) / 64).astype(np.float32)  # so that every tie is exact


def _forecast(time: np.ndarray) -> np.ndarray:
    """Each chunk is made afresh. Random numbers for every case would be all that was timed."""
    factors = 1 + (time[0] % _STEPS + np.arange(_LEADS, dtype=np.float32)) / 16
    return (factors.astype(np.float32)[:, None, None] * _pattern(0))[None]


def _observed(time: np.ndarray) -> np.ndarray:
    return (_pattern(1) + np.float32(time[0] % _STEPS))[None]


def _lazy_score(days: int) -> xr.DataArray:
    time = da.arange(days, chunks=1)
    fcst, obs = (
        time.map_blocks(
            make,
            chunks=(1, *shape),
            new_axis=range(1, len(shape) + 1),
            meta=np.empty((0,) * (1 + len(shape)), "f4"),
        )
        for make, shape in ((_forecast, (_LEADS, _SIDE, _SIDE)), (_observed, (_SIDE, _SIDE)))
    )
    return fx.score(
        xr.DataArray(fcst, dims=("time", "lead", "y", "x")),
        xr.DataArray(obs, dims=("time", "y", "x")),
        fx.Service(THRESHOLDS, WEIGHTS, ALPHA),
        preserve_dims="lead",
    )


def _brute_force() -> np.ndarray:
    total = np.zeros(_LEADS)
    for time in np.arange(_STEPS)[:, None]:
        for threshold, weight in zip(THRESHOLDS, WEIGHTS, strict=True):
            warned, event = _forecast(time)[0] > threshold, _observed(time) > threshold
            misses, alarms = (own.mean(axis=(1, 2)) for own in (event & ~warned, warned & ~event))
            total += weight * (ALPHA * misses + (1 - ALPHA) * alarms)
    return total / _STEPS


def run() -> Iterator[Row]:
    expected, times = _brute_force(), {}
    for workers, sizes in ((1, [1000]), (2, [200, 1000])):
        options = {
            "threads_per_worker": 1,
            "memory_limit": "1GB",
            "dashboard_address": "127.0.0.1:0",
        }
        with (
            LocalCluster(n_workers=workers, host="127.0.0.1", **options) as cluster,
            Client(cluster),
        ):
            _lazy_score(16).compute()  # import and load the kernels
            for days in sizes:
                times[workers, days], result = best_time(_lazy_score(days).compute, 2)
                np.testing.assert_allclose(result, expected, rtol=1e-9)
    yield Row("10 billion cases on two workers", "one worker", times[2, 1000], times[1, 1000], 0)
    yield Row(
        "10 billion cases on two workers",
        "5 × the time of 2 billion",
        times[2, 1000],
        5 * times[2, 200],
        0.9,
    )
    tasks = [len(_lazy_score(days).data.dask) for days in (200, 1000)]
    yield Row(
        "the graph of 1,000 chunks", "5 × that of 200", tasks[1], 5 * tasks[0], 0.95, units="tasks"
    )
