"""Single-valued forecasts against `scores`, on 20 million synthetic float32 cases."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scores.categorical import firm

import firm_xr as fx
from benchmarks._measure import Row, best_time, race

THRESHOLDS, WEIGHTS, ALPHA = [5.0, 20.0], [1.0, 4.0], 0.75


def synthetic_rain() -> tuple[xr.DataArray, xr.DataArray]:
    """100 times × 5 leads × 200 × 200, and observations without leads, 2% of them missing."""
    rng = np.random.default_rng(0)
    truth = rng.gamma(0.5, 8.0, (100, 1, 200, 200)).astype(np.float32)
    noise = np.exp(0.5 * rng.standard_normal((100, 5, 200, 200), dtype=np.float32))
    coords = {
        "time": xr.date_range("2024-01-01", periods=100),
        "lead": np.arange(1, 6),
        "lat": np.linspace(-40, -10, 200),
        "lon": np.linspace(120, 150, 200),
    }
    # Sixty-fourths are exact in float32, so `scores` sees the same ties as we do.
    fcst = xr.DataArray(np.round(truth * noise * 64) / 64, coords, tuple(coords))
    obs = fcst.isel(lead=0, drop=True).copy(data=np.round(truth[:, 0] * 64) / 64)
    return fcst, obs.where(rng.random(obs.shape) > 0.02)


def against_scores(
    work: str,
    fcst: xr.DataArray,
    obs: xr.DataArray,
    at_least: float,
    *,
    thresholds: Any = THRESHOLDS,
    threshold_weights: Any = WEIGHTS,
    distance: float = 0.0,
    preserve: tuple[str, ...] = ("lead",),
    weights: xr.DataArray | None = None,
    as_categories: bool = False,
) -> Row:
    service = fx.Service(thresholds, threshold_weights, ALPHA, distance)
    shared: dict[str, Any] = {"preserve_dims": list(preserve), "weights": weights}
    ours = (fx.Categories(fcst), fx.Categories(obs)) if as_categories else (fcst, obs)
    return race(
        work,
        lambda: fx.score(*ours, service, **shared).compute(),
        lambda: firm(
            fcst, obs, ALPHA, thresholds, threshold_weights, discount_distance=distance, **shared
        ).compute(),
        at_least,
        input_bytes=None if fcst.chunks else fcst.nbytes + obs.nbytes,
    )


def run() -> Iterator[Row]:
    fcst, obs = synthetic_rain()
    by_lead = against_scores("by lead", fcst, obs, 120)
    yield by_lead
    reading = best_time(lambda: (fcst.values.max(), obs.values.max()))[0]
    yield Row("by lead", "one thread reading the arrays", by_lead.ours, reading, 0.5)
    yield against_scores("with discounting", fcst, obs, 60, distance=5.0)
    yield against_scores("a map", fcst, obs, 60, preserve=("lat", "lon"))
    areas = fx.spatial.area_weights(fcst)
    yield against_scores("area-weighted", fcst, obs, 60, weights=areas)
    local = (
        xr.ones_like(obs[0].drop_vars("time"), float) + np.round((obs.lat + obs.lon) % 1 * 64) / 64
    )
    edges = [threshold * local for threshold in THRESHOLDS]
    yield against_scores("thresholds by grid cell", fcst, obs, 50, thresholds=edges)
    yield from _chunked(fcst.chunk(time=10), obs.chunk(time=10))
    yield _contingency(fcst, obs)


def _chunked(fcst: xr.DataArray, obs: xr.DataArray) -> Iterator[Row]:
    yield (row := against_scores("both sides chunked", fcst, obs, 25))
    # It reads next to nothing, so its time is that of building and running a graph.
    least = best_time(
        lambda: (fcst[..., 0, 0] + obs[..., 0, 0]).sum("time", skipna=False).compute()
    )
    yield Row(row.work, "xarray adding up one grid point", row.ours, least[0], 0)


def _contingency(fcst: xr.DataArray, obs: xr.DataArray) -> Row:
    from xskillscore import Contingency

    # Its bins include their lower edge.
    service = fx.Service(THRESHOLDS, WEIGHTS, ALPHA, comparison=">=")
    edges = np.array([-np.inf, *THRESHOLDS, np.inf])

    def theirs() -> np.ndarray:
        table = Contingency(obs, fcst, edges, edges, ["time", "lat", "lon"]).table
        return table.transpose("lead", "forecasts_category", "observations_category").values

    return race(
        "contingency table",
        lambda: fx.contingency(fcst, obs, service, preserve_dims="lead"),
        theirs,
        40,
        peer="xskillscore",
        input_bytes=fcst.nbytes + obs.nbytes,
    )
