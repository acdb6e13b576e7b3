"""Neighbourhoods as members on synthetic grids, against the distance between every two points."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.transforms.space import _disc_members
from tests.archive.support import SERVICE, job, save
from tests.support import case_scores, close, rain

RAIN = fx.Service(**SERVICE)
DAYS = xr.date_range("2024-01-01", periods=3)
GRIDS = {
    "global": (np.arange(-90, 91, 15.0), np.arange(0, 360, 20.0), 2300),
    "across the seam": (np.arange(70, 58, -1.0), np.r_[0:7, 354:360].astype(float), 160),
    "curvilinear": (np.arange(40, 50.0), np.arange(12.0), 210),
    "small discs": (np.arange(40, 50.0), np.arange(12.0), 10),
}


def model(name, seed=0, members=2):
    lat, lon, km = GRIDS[name]
    array = rain(seed, 0.1, time=3, number=members, lat=len(lat), lon=len(lon)).rename("rain")
    array = array.assign_coords(time=DAYS, lat=lat, lon=lon)
    if name == "curvilinear":
        north, east = lat[:, None] + 0.2 * lon, lon - 0.1 * lat[:, None]
        array = array.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        array = array.assign_coords(lat=(("j", "i"), north), lon=(("j", "i"), east))
    return (array if members > 1 else array.squeeze("number")), km


def positions(array):
    return [c.values.ravel() for c in xr.broadcast(array.lat, array.lon)]


def discs(array, km):
    """As (times, members, points), sorted, with the members that a disc lacks last and NaN."""
    lat, lon = np.radians(positions(array))
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    is_inside = 2 * 6371 * np.arcsin(np.sqrt(haversine.clip(0, 1))) <= km
    values = array.values.reshape(len(array), -1, len(lat), 1)
    return np.sort(np.where(is_inside, values, np.nan).reshape(len(array), -1, len(lat)), axis=1)


def assert_same_members(made, expected):
    made = np.sort(made.values.reshape(len(made), made.shape[1], -1), axis=1)
    most = np.isfinite(expected).sum(axis=1).max()
    np.testing.assert_array_equal(made[:, :most], expected[:, :most])
    assert np.isnan(made[:, most:]).all()


def brute_score(members, obs):
    with np.errstate(invalid="ignore"):
        count = np.isfinite(members).sum(axis=1)
        warned = sum((members > t).sum(axis=1) > 0.3 * count + 1e-9 for t in (5, 12))
    fcst = np.where(count > 0, np.array([0, 6, 13])[warned], np.nan)
    return np.nanmean(case_scores(fcst, obs, [5, 12], [1, 4], 0.7))


def gauges(array, points, seed=7):
    """Stations a little way off some of the grid's points."""
    lat, lon = (c[points] for c in positions(array))
    coords = {"lat": ("station", lat * 0.9999), "lon": ("station", lon + 0.01), "time": DAYS}
    return rain(seed, 0.1, time=3, station=len(points)).assign_coords(coords).rename("rain")


def refuse(*_, **__):
    raise AssertionError("It computed.")


@pytest.fixture(params=[False, True], ids=["whole", "in tiles"])
def _any_size(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(_disc_members, "BLOCK_BYTES", 1000)
        monkeypatch.setattr(_disc_members, "_CHUNK_BYTES", 8000)
        monkeypatch.setattr(_disc_members, "_MOST_DISCS", 50)


@pytest.mark.usefixtures("_any_size")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(GRIDS)))
def test_members_are_the_disc_by_both_roads(seed, name):
    rng = np.random.default_rng(seed)
    array, km = model(name, seed, 1 + (seed + 1) % 2)
    expected = discs(array, km)
    points = rng.choice(expected.shape[-1], 15, replace=False)
    obs = gauges(array, points)
    lazy = array.chunk(
        {dim: int(rng.integers(1 + n // 3, n + 1)) for dim, n in array.sizes.items()}
    )
    for given in (array, lazy):
        with dask.config.set(scheduler=refuse):
            members = fx.spatial.neighbourhood(given, f"{km}km", how="members")
            at_gauges, later = fx.to_stations(members, obs), fx.to_stations(members[1:], obs)
        assert_same_members(members, expected)
        assert_same_members(at_gauges, expected[..., points])
        assert_same_members(later, expected[1:, :, points])
    at_points = brute_score(expected[..., points], obs.values)
    close(float(fx.score(at_gauges, obs, RAIN)), at_points)

    upscale = {"radius": f"{km}km", "how": "members", "only": "forecasts"}
    close(fx.run(job(array, obs, upscale=upscale)).score.item(), at_points)
    analysis = model(name, 9, 1)[0].drop_vars("number", errors="ignore")
    on_grid = brute_score(expected, analysis.values.reshape(3, -1))
    close(float(fx.score(members, analysis, RAIN)), on_grid)
    close(fx.run(job(array, analysis, upscale=upscale, check=False)).score.item(), on_grid)


MEMBERS = {"radius": "160km", "how": "members", "only": "forecasts"}


@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_models_of_unlike_resolution_keep_their_ties_units_and_discounts(method, tmp_path):
    fine = model("small discs", 1, 1)[0].round().astype("f4")
    coarse = model("small discs", 2)[0][..., ::3, ::3].round()
    obs = gauges(fine, np.array([13, 26, 40, 55, 66, 79])).assign_attrs(units="mm")
    in_metres = (fine / 1000).assign_attrs(units="m")
    service = fx.Service(**SERVICE, units="mm", comparison=">=", discount_distance=3)
    systems = {"fine": save(tmp_path / "f", in_metres), "coarse": coarse}
    settings = job(None, obs, upscale=MEMBERS, interpolation=method, check=False)
    settings |= {"forecasts": systems, "service": service}
    made = {
        name: fx.to_stations(
            fx.spatial.neighbourhood(array, "160km", how="members"), obs, method=method
        )
        for name, array in (("fine", fine), ("coarse", coarse))
    }
    shared = obs.where(made["fine"].count("member") * made["coarse"].count("member") > 0)
    expected = [float(fx.score(members, shared, service)) for members in made.values()]
    close(fx.run(settings).score.values.ravel(), expected)
    pairs = fx.open_pairs(settings)
    close([float(fx.score(pairs[name], pairs.obs, service)) for name in made], expected)


def test_a_value_on_a_threshold_is_still_on_it():
    grid = xr.DataArray(np.full((3, 3), 0.2, "f4"), dims=("y", "x"))
    members = fx.spatial.neighbourhood(grid, 1, how="members")
    assert fx.categorize(members, fx.Service([0.2], [1], 0.5)).max() == 0
    assert fx.categorize(members, fx.Service([0.2], [1], 0.5, comparison=">=")).min() == 1


def test_a_stated_coverage_leaves_out_discs_at_the_edge():
    grid = model("small discs", 0, 1)[0].fillna(0)
    members = fx.spatial.neighbourhood(grid, 1, how="members", min_coverage=1.0)
    assert members.count() == 3 * 5 * 8 * 10
    results = fx.run(job(grid, grid, upscale=MEMBERS | {"radius": 1, "min_coverage": 1}))
    assert results.dropped.sel(reason="area reaches beyond the grid") == 3 * (120 - 80)


def test_a_source_may_change_its_grid(tmp_path):
    fine = model("small discs", 1, 1)[0]
    coarse, obs = fine[:1, ::3, ::3], gauges(fine, np.array([39, 42, 75]))
    settings = job(save(tmp_path / "f", [coarse, fine[1:]]), obs.fillna(0), upscale=MEMBERS)
    made = fx.open_pairs(settings).a
    assert_same_members(made[:1], discs(coarse, 160)[..., [5, 6, 9]])
    assert_same_members(made[1:], discs(fine[1:], 160)[..., [39, 42, 75]])


def test_stations_never_need_the_grid_times_the_members():
    axes = {"time": DAYS, "lat": 50 + np.arange(300) / 50, "lon": np.arange(300) / 30}
    grid = xr.DataArray(np.ones((3, 300, 300), "f4"), axes, name="rain")
    obs = gauges(grid, np.arange(1000, 80_000, 4001))
    settings = job(grid, obs, upscale=MEMBERS | {"radius": "30km"}, check=False)
    fx.run(settings)  # so that imports and compiling are not measured
    tracemalloc.start()
    members = fx.to_stations(fx.spatial.neighbourhood(grid, "30km", how="members"), obs).compute()
    fx.run(settings)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < grid[0].nbytes * members.sizes["member"] / 4


def test_wrong_combinations_are_refused():
    grid = model("small discs", 0, 1)[0]
    quantiles = grid.expand_dims(quantile=[0.5, 0.7])
    for fcst, upscale, message in [
        (grid, {"radius": 1, "how": "members"}, "--upscale-only forecasts"),
        (grid, MEMBERS | {"only": "observations"}, "--upscale-only forecasts"),
        (grid, {"size": 2, "how": "members", "only": "forecasts"}, "has a radius"),
        (quantiles, MEMBERS, "kind 'quantile'.*values or an ensemble"),
        (gauges(grid, np.arange(3)), MEMBERS, "need a grid"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            fx.run(job(fcst, grid, upscale=upscale))
    with pytest.raises(fx.InputError, match="values or an ensemble"):
        fx.spatial.neighbourhood(quantiles, 1, how="members")
    with pytest.raises(fx.InputError, match="has a radius"):
        fx.spatial.upscale(grid, 2, how="members")


def test_any_statistic_may_be_for_the_forecasts_alone():
    grid = model("small discs", 0, 1)[0].fillna(0)
    points = np.array([39, 42, 75])
    obs = gauges(grid, points)
    with pytest.raises(fx.InputError, match="--upscale-only forecasts"):
        fx.run(job(grid, obs, upscale={"radius": "160km"}))
    results = fx.run(job(grid, obs, upscale={"radius": "160km", "only": "forecasts"}))
    highest = np.nanmax(discs(grid, 160)[..., points], axis=1, keepdims=True)
    close(results.score.item(), brute_score(highest, obs.values))


@pytest.mark.usefixtures("_any_size")
def test_members_are_taken_from_windows_of_unlike_precision(tmp_path):
    grid = model("small discs", 0, 1)[0].fillna(0)
    files = save(tmp_path / "f", [grid[:1].astype("f4"), grid[1:].astype("f8")])
    results = fx.run(job(files, grid, upscale=MEMBERS, window={"length": "24h"}))
    close(results.score.item(), brute_score(discs(grid, 160), grid.values.reshape(3, -1)))
