"""Small work: 110 synthetic stations and 731 days, warm and as whole processes."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks._measure import Row, run_process
from benchmarks.values import against_scores

_DATA = """
import numpy as np, xarray as xr
rng = np.random.default_rng(0)
coords = {"station": np.arange(110), "time": xr.date_range("2024-01-01", periods=731)}
fcst, obs = (xr.DataArray(rng.gamma(0.5, 8, (110, 731)), coords) for _ in range(2))
"""
_OURS = """
import time, firm_xr as fx
start = time.perf_counter()
print(float(fx.score(fcst, obs, fx.Service([5, 20], [1, 4], 0.75))), time.perf_counter() - start)
"""
_THEIRS = (
    "from scores.categorical import firm; print(float(firm(fcst, obs, 0.75, [5, 20], [1, 4])))"
)


def run() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    coords = {"station": np.arange(110), "time": xr.date_range("2024-01-01", periods=731)}
    fcst, obs = (xr.DataArray(rng.gamma(0.5, 8, (110, 731)), coords) for _ in range(2))
    warm = against_scores("110 stations × 731 days, warm", fcst, obs, 1, preserve=())
    yield Row(warm.work, warm.peer, warm.ours, warm.theirs, 1)
    with tempfile.TemporaryDirectory() as cache:
        large = (_DATA + _OURS).replace("110", "11000")  # enough to need the kernels
        first = run_process("-c", large, NUMBA_CACHE_DIR=cache)
        ours = min(run_process("-c", _DATA + _OURS, NUMBA_CACHE_DIR=cache) for _ in range(5))
    theirs = min(run_process("-c", _DATA + _THEIRS) for _ in range(5))
    np.testing.assert_allclose(float(ours[2].split()[0]), float(theirs[2]), rtol=1e-9)
    yield Row("the same, as a whole process", "scores", ours[0], theirs[0], 1)
    yield Row(
        "the very first call, which compiles", "a limit of 5 s", float(first[2].split()[1]), 5, 1
    )
