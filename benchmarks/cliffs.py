"""Awkward forms of the 20-million-case benchmark, none of which may fall off the fast path."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks._measure import Row
from benchmarks.values import THRESHOLDS, against_scores, synthetic_rain


def _stored_as(array: xr.DataArray, *dims: object) -> xr.DataArray:
    array = array.transpose(*dims)
    return array.copy(data=np.ascontiguousarray(array.values))


def _categories(array: xr.DataArray) -> xr.DataArray:
    return array.copy(data=np.digitize(array, THRESHOLDS).astype(np.int8))


def run() -> Iterator[Row]:
    fcst, obs = synthetic_rain()
    yield against_scores("float64", fcst.astype(float), obs.astype(float), 20)
    yield against_scores(
        "float64, with thresholds that float32 rounds",
        fcst.astype(float),
        obs.astype(float),
        20,
        thresholds=[0.2, 4.4],
    )
    yield against_scores(
        "integer categories",
        _categories(fcst),
        _categories(obs),
        20,
        thresholds=[0.5, 1.5],
        as_categories=True,
    )
    yield against_scores("mixed dtypes", fcst, obs.astype(float), 20)
    yield against_scores(
        "transposed forecast", _stored_as(fcst, "lon", "lat", "lead", "time"), obs, 20
    )
    yield against_scores("transposed observations", fcst, _stored_as(obs, "lon", "lat", "time"), 20)
    wide = fcst.copy(data=np.repeat(fcst.values, 2, axis=-1)[..., ::2])
    yield against_scores("strided", wide, obs, 20)
    yield against_scores("a short last dim", _stored_as(fcst, ..., "lead"), obs, 20)
    yield against_scores("reversed latitude", fcst, obs[:, ::-1].copy(), 20)
    beyond = obs.reindex(
        time=xr.date_range("2023-12-01", periods=150), lon=[110, *obs.lon.values, 160]
    )
    yield against_scores("observations cover more", fcst, beyond, 20)
    edges = [float(2 * k + 1) for k in range(10)]
    yield against_scores(
        "ten thresholds", fcst, obs, 20, thresholds=edges, threshold_weights=[1] * 10
    )
