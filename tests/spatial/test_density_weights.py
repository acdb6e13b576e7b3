"""Density weights on synthetic networks, against every distance by the haversine formula."""

import dask
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import SERVICE, each, job, save
from tests.support import case_scores, close, rain

RAIN = fx.Service(**SERVICE)


def network(seed, stations=300, days=5):
    """Clusters at a pole, on the seam and elsewhere, with a third of the reports missing."""
    rng = np.random.default_rng(seed)
    centres = np.array([[88.5, 0], [-17, 180], [50, 0]])[rng.integers(3, size=stations)]
    lat = np.minimum(centres[:, 0] + rng.normal(0, 2, stations), 90)
    lon = (centres[:, 1] + rng.normal(0, 2, stations) / np.cos(np.radians(centres[:, 0]))) % 360
    return (
        rain(seed, 0.3, time=days, station=stations)
        .rename("rain")
        .assign_coords(
            time=xr.date_range("2024-01-02", periods=days),
            station=[f"s{n}" for n in range(stations)],
            lat=("station", lat),
            lon=("station", np.where(rng.random(stations) < 0.5, lon, lon - 360 * (lon > 180))),
        )
    )


def by_brute_force(obs, km=83):
    lat, lon = np.radians(obs.lat.values), np.radians(obs.lon.values)
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    closeness = np.exp(-((2 * 6371 * np.arcsin(np.sqrt(haversine.clip(0, 1))) / km) ** 2))
    weights = np.full(obs.shape, np.nan)
    for row, reports in zip(weights, obs.notnull().values, strict=True):
        row[reports] = 1 / closeness[np.ix_(reports, reports)].sum(axis=1)
    return weights


def refuse(*_, **__):
    raise AssertionError("It computed.")


@pytest.mark.parametrize(("seed", "km"), [(0, 5), (1, 83), (2, 400), (3, 9000)])
def test_weights_follow_the_reports_at_any_chunking(seed, km):
    obs, rng = network(seed), np.random.default_rng(seed)
    expected = by_brute_force(obs, km)
    close(fx.spatial.density_weights(obs, f"{km}km").values, expected, 1e-11)
    filled = obs.fillna(9.969209968386869e36).T
    lazy = filled.chunk(time=int(rng.integers(1, 5)), station=int(rng.integers(40, 300)))
    with dask.config.set(scheduler=refuse):
        weights = fx.spatial.density_weights(lazy, radius=f"{km}km")
    close(weights.values.T, expected, 1e-11)


def test_labels_and_integers_have_missing_reports_too():
    obs = network(0, 20)
    labels = obs.copy(data=np.where(obs.isnull(), "", "wet"))
    for other in (labels, obs.fillna(-32767).astype("i2")):
        close(fx.spatial.density_weights(other).values, by_brute_force(obs), 1e-11)


def test_a_station_without_a_position_has_no_weight():
    obs = network(0, 20)
    obs.lat[0] = np.nan
    with pytest.warns(fx.InputWarning, match="1 of 20 stations have no latitude"):
        weights = fx.spatial.density_weights(obs)
    assert weights[:, 0].isnull().all()
    close(weights.values[:, 1:], by_brute_force(obs[:, 1:]), 1e-11)


def test_what_is_no_network_is_refused():
    obs = network(0, 5)
    grid = rain(0, time=5, lat=2, lon=2).assign_coords(time=obs.time, lat=[0, 1], lon=[0, 1])
    rows = obs.stack(row=["time", "station"]).reset_index("row")
    for array, radius, message in [
        (grid, "83km", "area_weights"),
        (obs, 83, "a distance"),
        (rows, "83km", "a dim of its own"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            fx.spatial.density_weights(array, radius)
    with pytest.raises(fx.InputError, match="--weights area"):
        fx.run(job(grid, grid, weights="density"))
    unplaced = obs.drop_vars(["lat", "lon"])
    with pytest.raises(fx.InputError, match="latitude and longitude.*--stations"):
        fx.run(job(unplaced, unplaced, weights="density"))


def forecast_for(obs, stations):
    fcst = rain(9, 0.1, init=obs.sizes["time"] - 1, lead=2, station=len(stations)).rename("rain")
    return fcst.assign_coords(
        init=obs.time.values[:-1] - np.timedelta64(1, "D"),
        lead=np.array([1, 2], "m8[D]").astype("m8[ns]"),
        station=obs.station.values[stations],
    )


def weighted_penalties(fcst, obs, stations):
    """The penalties times the weights, and the weights of the scored cases."""
    days = np.arange(fcst.sizes["init"])[:, None] + np.arange(2)
    scores = case_scores(fcst.values, obs.values[days][..., stations], [5, 12], [1, 4], 0.7)
    weights = by_brute_force(obs)[days][..., stations] + 0 * scores
    return scores * weights, weights


@pytest.mark.parametrize("stations", [np.arange(30), np.arange(30)[::-2]])
def test_a_job_counts_every_station_that_reports_as_a_notebook_does(stations, tmp_path):
    obs = network(5, 30, 40).assign_coords(side=("station", ["a", "b", "b"] * 10))
    fcst = forecast_for(obs, stations).assign_coords(side=("station", obs.side.values[stations]))
    penalties, weights = weighted_penalties(fcst, obs, stations)
    expected = np.nansum(penalties, (0, 2)) / np.nansum(weights, (0, 2))
    in_notebook = fx.spatial.density_weights(obs)
    close(fx.score(fcst, obs, RAIN, weights=in_notebook, preserve_dims="lead").values, expected)

    # Files of two precisions, so that a block has several parts.
    files = save(tmp_path / "f", [fcst[:7].astype("f4"), fcst[7:].astype("f8")])
    settings = job(files, obs, weights="density", by=["side"], diagnose=True)
    results = fx.run(settings)
    close(results.score.values[0], expected)
    close(results.place_weight.values, np.nansum(weights, 0))
    close(results.region_weight.sum().item(), np.nansum(weights))
    close(fx.archive.diagnose(results).score.sum("threshold").values[0], expected)
    close(fx.archive.worst_cases(results).penalty.max(), np.nanmax(penalties))
    pairs = fx.open_pairs(settings)
    scores = fx.score(pairs.a, pairs.obs, RAIN, weights=pairs["weights"], preserve_dims="lead")
    close(scores.values, expected)


def test_a_rerun_notices_a_late_report_from_a_station_that_is_not_scored(tmp_path):
    obs, stations = network(6, 30, 40), np.arange(15)
    fcst = forecast_for(obs, stations)
    files = save(tmp_path / "f", each(fcst, "init")), save(tmp_path / "o", obs)
    settings = job(*files, weights="density", output=tmp_path / "results.nc")
    fx.run(settings)
    obs[-1, 15:] = 1
    save(tmp_path / "o", obs)
    results = fx.run(settings)
    close(results.time_weight.sum().item(), np.nansum(weighted_penalties(fcst, obs, stations)[1]))
    assert results.attrs["blocks_reused"] > 0
