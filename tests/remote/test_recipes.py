"""The manual's recipes, on synthetic stores with each producer's names, attributes and chunking.

The grids are tiny, and the addresses are turned to servers on this machine.
"""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.remote.support import write_zarr
from tests.support import case_scores

PAGE = (Path(__file__).parents[2] / "docs/reference/remote.md").read_text(encoding="utf-8")
RECIPES = re.findall(r"```toml\n(start.*?)```", PAGE, re.DOTALL)
LATS, LONS = np.float32([50, 49.75, 49.5, 49.25]), np.float32([10, 10.25, 10.5, 10.75])
GRID = ("latitude", "longitude")
ERA5 = {"long_name": "Total precipitation", "short_name": "tp", "units": "m"}


def amounts(seed, mean, *shape):
    return np.random.default_rng(seed).gamma(0.2, 5 * mean, (*shape, 4, 4)).astype("f4")


def local(folder, url):
    return folder / url.split("/", 3)[3]


def write_hres(folder, url):
    """Returns its totals in mm, by run, lead and place, with their valid hours from 2020."""
    runs, leads = np.arange(0, 96, 12), np.arange(0, 54, 6)
    values = amounts(1, 0.015, len(runs), len(leads))
    values[:, leads < 24] = np.nan
    coords = {
        "time": (
            "time",
            runs,
            {"units": "hours since 2020-01-01", "calendar": "proleptic_gregorian"},
        ),
        "prediction_timedelta": ("prediction_timedelta", leads, {"units": "hours"}),
        "latitude": LATS[::-1],
        "longitude": LONS,
        "level": [500, 850],
    }
    dims = ("time", "prediction_timedelta", *GRID)
    data = xr.Dataset({"total_precipitation_24hr": (dims, values[:, :, ::-1])}, coords)
    encoding = {"total_precipitation_24hr": {"chunks": (1, 1, 4, 4)}}
    write_zarr(data, local(folder, url), zarr_format=2, encoding=encoding)
    return 1000 * values, runs[:, None] + leads


def assert_scores(recipe, folder, url, fcst, obs):
    """The recipe scores as brute force does, both at `url` and from the local copy."""
    expected = case_scores(fcst, obs, thresholds=[10, 30], weights=[1, 4], alpha=0.7)
    for start in (url, folder):
        job = tomllib.loads(re.sub(r'"(gs|https)://[^/]+', f'"{start}', recipe))
        summary = fx.archive.summarize(fx.run(job), preserve_dims=[])
        assert summary["count"].item() == np.isfinite(expected).sum() > 0
        assert summary.score.item() == pytest.approx(np.nanmean(expected))


def test_weatherbench_2(tmp_path, upload):
    hres, era5 = re.findall(r'paths = "(.*)"', RECIPES[0])
    fcst, valid = write_hres(tmp_path, hres)
    obs, times = amounts(2, 0.015, 24), xr.date_range("2020-01-01", periods=24, freq="6h")
    variables = {"total_precipitation_24hr": (("time", *GRID), obs, ERA5)}
    data = xr.Dataset(variables, {"time": times, "latitude": LATS, "longitude": LONS})
    write_zarr(data.chunk(time=1), local(tmp_path, era5), zarr_format=2)
    scored = (valid >= 24) & (valid < 120)
    url = f"gs://{upload()}"
    assert_scores(RECIPES[0], tmp_path, url, fcst[scored], 1000 * obs[valid[scored] // 6])


def test_arco_era5(tmp_path, web):
    import zarr

    hres, arco = re.findall(r'paths = "(.*)"', RECIPES[1])
    fcst, valid = write_hres(tmp_path, hres)
    hours, first = 1_323_648, 1_051_896  # from 1900 to 2050, and to 2020
    time = {"units": "hours since 1900-01-01 00:00:00", "calendar": "proleptic_gregorian"}
    coords = {"time": ("time", np.arange(hours), time), "latitude": LATS, "longitude": LONS}
    attrs = {
        "last_updated": "2020-01-10 01:45:36.622817+00:00",
        "valid_time_start": "1940-01-01",
        "valid_time_stop": "2019-10-31",
        "valid_time_stop_era5t": "2020-01-04",
    }
    write_zarr(
        xr.Dataset(coords=coords, attrs=attrs), store := local(tmp_path, arco), zarr_format=2
    )
    array = zarr.open_group(store, use_consolidated=False).create_array(
        "total_precipitation",
        shape=(hours, 4, 4),
        chunks=(1, 4, 4),
        dtype="f4",
        fill_value=np.nan,
        attributes={**ERA5, "_ARRAY_DIMENSIONS": ["time", *GRID]},
    )
    array[first : first + 96] = hourly = amounts(2, 0.0006, 96)
    zarr.consolidate_metadata(store)
    scored = (valid >= 24) & (valid < 96)
    obs = np.stack([hourly[end - 23 : end + 1].sum(0, dtype="f8") for end in valid[scored]])
    assert_scores(RECIPES[1], tmp_path, web.url, fcst[scored], 1000 * obs)
    chunks = web.requests_for(r"total_precipitation/\d")
    assert {int(re.search(r"/(\d+)\.0", path)[1]) - first for path in chunks} <= set(range(96))


def test_dynamical(tmp_path, web, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = re.findall(r'paths = "(.*)"', RECIPES[2])[0]
    runs, leads = 1_711_929_600 + 86_400 * np.arange(3), 3600.0 * np.r_[0:24:3, 24:49:6]
    rates = amounts(3, 15 / 86_400, 3, len(leads), 5)
    rates[:, 0] = np.nan
    epoch = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    duration = {"units": "seconds", "dtype": "timedelta64[us]"}
    coords = {
        "init_time": ("init_time", runs, {"standard_name": "forecast_reference_time", **epoch}),
        "lead_time": ("lead_time", leads, {"standard_name": "forecast_period", **duration}),
        "ensemble_member": (
            "ensemble_member",
            range(5),
            {"standard_name": "realization", "units": "1"},
        ),
        "latitude": ("latitude", LATS, {"standard_name": "latitude", "units": "degree_north"}),
        "longitude": ("longitude", LONS, {"standard_name": "longitude", "units": "degree_east"}),
        "valid_time": (
            ("init_time", "lead_time"),
            runs[:, None] + leads.astype(int),
            {"standard_name": "time", **epoch},
        ),
        "expected_forecast_length": ("init_time", [leads[-1]] * 3, duration),
        "ingested_forecast_length": ("init_time", [np.nan] * 3, duration),
        "spatial_ref": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
    }
    attrs = {
        "standard_name": "precipitation_flux",
        "units": "kg m-2 s-1",
        "comment": "Average precipitation rate since the previous forecast step.",
        "step_type": "avg",
    }
    notes = {
        "time_domain": "Forecasts initialized 2024-04-01 00:00:00 UTC to Present",
        "time_resolution": "Forecasts initialized every 24 hours",
    }
    data = xr.Dataset({"precipitation_surface": (list(coords)[:5], rates, attrs)}, coords, notes)
    chunking = {"chunks": (1, len(leads), 5, 1, 1), "shards": (1, len(leads), 5, 2, 2)}
    write_zarr(data, local(tmp_path, url), encoding={"precipitation_surface": chunking})
    obs = amounts(4, 15, 4)[:, 0, [0, 3]]
    places = {
        "station": ["A", "B"],
        "lat": ("station", LATS[[0, 0]]),
        "lon": ("station", LONS[[0, 3]]),
    }
    times = {"time": xr.date_range("2024-04-02", periods=4)}
    xr.DataArray(obs, times | places, ("time", "station"), "rain", {"units": "mm"}).to_netcdf(
        "gauges.nc"
    )

    totals = np.cumsum(rates[:, 1:, :, 0][..., [0, 3]] * np.diff(leads)[:, None, None], axis=1)
    daily = np.diff(totals[:, np.isin(leads[1:], [86_400, 172_800])], axis=1, prepend=0)
    day = np.arange(3)[:, None] + np.arange(2)
    # A warning needs a chance above 0.3, which is two members of the five.
    fcst = np.sort(daily, axis=2)[:, :, -2]
    assert_scores(RECIPES[2], tmp_path, web.url, fcst[day < 3], obs[day[day < 3]])
    assert not web.requests_for(r"surface/c/\d/0/0/1/")
