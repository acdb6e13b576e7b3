"""A synthetic 51-member ensemble of 2 million cases."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scores.categorical import firm

import firm_xr as fx
from benchmarks._measure import Row, best_time, race
from benchmarks.values import ALPHA, THRESHOLDS, WEIGHTS, synthetic_rain

SERVICE = fx.Service(THRESHOLDS, WEIGHTS, ALPHA)


def _against_quantile(work: str, members: xr.DataArray, obs: xr.DataArray) -> Row:
    def theirs() -> xr.DataArray:
        # skipna=False is several times faster, so it is the fairer peer.
        point = members.quantile(ALPHA, "member", method="inverted_cdf", skipna=False)
        return firm(point, obs, ALPHA, THRESHOLDS, WEIGHTS, preserve_dims=["lead"])

    return race(
        work,
        lambda: fx.score(members, obs, SERVICE, preserve_dims="lead"),
        theirs,
        20,
        peer="`quantile`, then scores",
        input_bytes=members.nbytes + obs.nbytes,
    )


def run() -> Iterator[Row]:
    fcst, obs = (array[:10].copy() for array in synthetic_rain())
    spread = np.random.default_rng(1).standard_normal((51, *fcst.shape), dtype=np.float32)
    members = fcst.expand_dims(member=51).copy(
        data=np.round(fcst.values * np.exp(spread / 2) * 64) / 64
    )
    yield _against_quantile("51 members, member dim first", members, obs)
    last = members.transpose(..., "member")
    yield _against_quantile(
        "51 members, member dim last", last.copy(data=np.ascontiguousarray(last)), obs
    )

    levels = np.arange(1, 100) / 100
    once, score = best_time(lambda: fx.score(members, obs, SERVICE))
    swept, sweep = best_time(lambda: fx.design.level_sweep(members, obs, SERVICE, levels))
    np.testing.assert_allclose(sweep.score.sel(level=ALPHA), score, rtol=1e-9)
    yield Row("99-level sweep of that ensemble", "one score of it", swept, once, 1 / 5)
