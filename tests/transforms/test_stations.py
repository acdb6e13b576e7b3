import iris_sample_data
import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import firm_xr as fx
from tests.archive.support import (
    FCST,
    IDS,
    LATS,
    LONS,
    OBS,
    by_lead,
    forecast,
    job,
    observed,
    save,
    scores,
)
from tests.support import close

RNG = np.random.default_rng(0)


def gauges(lat, lon):
    return xr.Dataset(coords={"lat": ("station", np.ravel(lat)), "lon": ("station", np.ravel(lon))})


def field(lat, lon):
    return xr.DataArray(RNG.random((len(lat), len(lon))), {"lat": lat, "lon": lon})


@pytest.mark.parametrize("method", ["nearest", "bilinear"])
@pytest.mark.parametrize("start", [0, -180, 20])
def test_a_global_grid_across_its_seam(method, start):
    grid = field(np.linspace(80, -80, 17), start + np.arange(0.0, 360, 10))
    lat, lon = RNG.uniform(-80, 80, 300), RNG.uniform(-360, 360, 300)
    closed = np.concatenate([grid, grid[:, :1]], axis=1)
    peer = RegularGridInterpolator(
        (grid.lat, np.arange(0, 361, 10)), closed, method.removeprefix("bi")
    )
    actual = fx.to_stations(grid, gauges(lat, lon), method=method)
    close(actual.values, peer((lat, (lon - start) % 360)), 1e-9)


def test_a_region_that_straddles_the_seam_does_not_wrap():
    grid = field([0.0, 1], [0.0, 1, 358, 359])
    with pytest.warns(fx.MissingLabelsWarning, match="3 of 5 stations are off the grid"):
        actual = fx.to_stations(
            grid, gauges([0, 0, 0, 5, np.nan], [-0.5, 180, 1, 0, 0]), method="bilinear"
        )
    close(actual.values, [grid[0, [0, 3]].mean(), grid[0, 1]])


def test_bilinear_keeps_ties_and_ignores_unused_corners():
    grid = xr.DataArray(np.float32([[0.2, 0.2], [np.nan, np.nan]]), {"lat": [0, 1], "lon": [0, 1]})
    values = fx.to_stations(grid, gauges([0, 0.5], [0.37, 0.5]), method="bilinear")
    close(fx.categorize(values, fx.Service([0.2], [1], 0.5, comparison="<=")).values, [1, np.nan])


@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_a_skewed_grid_over_the_date_line(method, no_compute):
    def position(j, i):
        return 50 + 0.02 * j + 0.008 * i, (179.8 + 0.03 * i - 0.01 * j + 180) % 360 - 180

    j, i = np.indices((20, 25))
    lat, lon = position(j, i)
    grid = xr.DataArray(
        3.0 * j + i, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x")
    )
    sj, si = np.append(RNG.uniform(0, 19, 50), -2), np.append(RNG.uniform(0, 24, 50), 3)
    sj, si = (np.round(s) + 0.1 if method == "nearest" else s for s in (sj, si))
    with no_compute(), pytest.warns(fx.MissingLabelsWarning, match="1 of 51"):
        actual = fx.to_stations(grid.chunk(y=7), gauges(*position(sj, si)), method=method)
    np.testing.assert_allclose(actual, (3 * sj + si - 0.4 * (method == "nearest"))[:50], atol=2e-3)


@pytest.mark.parametrize("name", ["orca2_votemper.nc", "toa_brightness_stereographic.nc"])
def test_real_curvilinear_grids_find_their_own_points(name):
    data = xr.load_dataset(f"{iris_sample_data.path}/{name}", decode_coords="all")
    array = next(a for a in data.values() if a.ndim == 2)
    lat, lon = (next(c for n, c in array.coords.items() if key in n) for key in ("lat", "lon"))
    inner = np.s_[20:120:9, 10:170:13]
    actual = fx.to_stations(array, gauges(lat[inner], lon[inner]), method="bilinear")
    np.testing.assert_allclose(actual, array.values[inner].ravel(), rtol=1e-4)


def test_a_rotated_pole():
    array = xr.load_dataset(f"{iris_sample_data.path}/rotated_pole.nc", decode_coords="all")
    array = array.air_pressure_at_sea_level
    pole = array.rotated_latitude_longitude.attrs
    origin = gauges(90 - pole["grid_north_pole_latitude"], pole["grid_north_pole_longitude"] - 180)
    expected = array.interp(grid_latitude=0, grid_longitude=360)
    close(fx.to_stations(array, origin, method="bilinear").item(), expected.item(), 1e-6)


def test_projected_grids(data):
    radar = xr.load_dataset(sorted(data.glob("radar/*.nc"))[20], decode_coords="all").precipitation
    ramp = radar.copy(data=(radar.y * 1000 + radar.x).values)
    # The projection's origin, and 0.1° north of it, which is 11.08 km on this ellipsoid.
    actual = fx.to_stations(ramp, gauges([-27.7178, -27.6178], [153.24] * 2), method="bilinear")
    np.testing.assert_allclose(actual, [0, 11_085], atol=10)
    wind = fx.open_archive(data / "mogreps")
    expected = wind.sel(projection_x_coordinate=0, projection_y_coordinate=0)
    close(fx.to_stations(wind, gauges(54.9, -2.5)).squeeze().values, expected.squeeze().values)


def gridded():
    grid = np.full((6, 3, 3, 3), 50.0)
    grid[:, :, [1, 0, 2], [1, 0, 2]] = FCST
    coords = {**forecast().drop_vars("station").coords, "lat": [47.5, 47, 46.5], "lon": [8, 8.5, 9]}
    return xr.DataArray(grid, coords, ("init_time", "lead_time", "lat", "lon"), "rain")


@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_a_job_reports_stations_off_the_grid(method, tmp_path):
    obs = observed().assign_coords(lat=("station", [47.0, 47.5, 10.0]))
    settings = job(save(tmp_path / "f", gridded()), save(tmp_path / "o", obs), interpolation=method)
    with pytest.warns(fx.MissingLabelsWarning, match="1 of 3 stations are off the grid.*St. Jean"):
        results = fx.run(settings)
    close(results.score[0].values, by_lead(FCST[..., :2], OBS[:, :2]))
    assert results.dropped.sel(reason="place not matched") == 18


def test_positions_from_a_list_of_stations(tmp_path):
    fcst, obs = (
        save(tmp_path / "f", gridded()),
        save(tmp_path / "o", observed().drop_vars(["lat", "lon"])),
    )
    with pytest.raises(fx.InputError, match="no latitude and longitude.*--stations"):
        scores(fcst, obs)
    rows = [
        f"{name};{lat};{lon}".replace(".5", ",5").replace(".0", "")
        for name, lat, lon in zip(IDS, LATS, LONS, strict=True)
    ]
    (tmp_path / "s.csv").write_text(
        "\n".join(["Station;Lat;Lon", ";deg;deg", *rows[::-1]]), encoding="utf-8"
    )
    close(scores(fcst, {"paths": obs, "stations": tmp_path / "s.csv"}), by_lead())


@pytest.mark.parametrize("lat", [[47.4, 46.9, 46.4], [47.5, 47.25, 47.0], [47.5, 46.5, 45.5]])
def test_different_grids_say_how_to_regrid(lat, tmp_path):
    obs = gridded().isel(lead_time=0, drop=True).rename(init_time="time").assign_coords(lat=lat)
    with pytest.raises(fx.InputError, match="different grid.*--regrid-method"):
        scores(save(tmp_path / "f", gridded()), save(tmp_path / "o", obs))


def test_pair_in_time_is_lazy(no_compute):
    with no_compute():
        paired = fx.pair_in_time(forecast(), observed().chunk(time=3))
    close(paired.values, OBS[np.arange(6)[:, None] + np.arange(3)])
