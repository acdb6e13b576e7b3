"""Files for the commands of the reference pages, made as `guide_files` describes.

All are synthetic, except that the pages which quote scores of real data run on that data.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tests.readers import grib_support as grib
from tests.readers.test_radar import write as write_hdf5
from tests.remote.support import write_indexed, write_zarr
from tests.support import real_data_folder

RUNS = xr.date_range("2024-01-01", periods=6)
HOURS = xr.date_range("2024-01-01 01:00", periods=8 * 24, freq="h")
DAYS = HOURS[23::24]
GRID = {"latitude": [47.0, 47.5, 48.0], "longitude": [8.0, 8.5, 9.0]}
STATIONS = {
    "station": ["A", "B", "C"],
    "latitude": ("station", GRID["latitude"]),
    "longitude": ("station", GRID["longitude"]),
}
SERVICE = "[service]\nthresholds = [10, 20]\nthreshold_weights = [1, 4]\nalpha = 0.75\n"


def amounts(mean, coords, name="rain", units="mm"):
    sizes = {dim: len(labels) for dim, labels in coords.items() if not isinstance(labels, tuple)}
    values = np.random.default_rng(0).gamma(0.5, 2 * mean, list(sizes.values())).round(1)
    return xr.DataArray(values, coords, list(sizes), name, {"units": units})


def forecast_of(observed, leads):
    """What was observed, with errors, by run and lead."""
    coords = {"run": RUNS[:-1], "lead": pd.to_timedelta(leads, "h")}
    runs = xr.Dataset(coords=coords)
    truth = observed.sel(time=runs.run + runs.lead, drop=True).drop_vars("time", errors="ignore")
    errors = np.random.default_rng(1).lognormal(0, 0.2, truth.shape)
    return truth.copy(data=truth.values * errors)


def daily(hourly):
    return hourly.coarsen(time=24, coord_func="max").sum()


def save(data, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    data.to_netcdf(name)


def save_gauges(observed):
    observed.to_dataframe(f"{observed.name} ({observed.units})").to_csv("gauges.csv")


def save_job(forecast, observations):
    sources = f'[observations]\npaths = "{observations}"\n[forecasts.model]\npaths = "{forecast}"\n'
    Path("job.toml").write_text(SERVICE + sources)


def link_real(terminal, folder, *names):
    (here := Path(Path(folder).name)).mkdir()
    for name in names:
        path = real_data_folder() / folder / name
        if path.exists():
            (here / name).symlink_to(path)
        else:
            terminal.absent.append(name)


def architecture(request, terminal):
    rain = amounts(2, {"time": HOURS, **STATIONS})
    save(forecast_of(rain, range(1, 49)), "model/runs.nc")
    save_gauges(rain)


def archives(request, terminal):
    link_real(terminal, "norway", "raw.nc", "cal.nc")
    if terminal.absent:
        terminal.absent.append("norway.nc")


def cluster(request, terminal):
    from distributed import LocalCluster

    rain = amounts(10, {"time": DAYS, **STATIONS})
    save(forecast_of(rain, [24, 48]), "model.nc")
    save(rain, "gauges.nc")
    save_job("model.nc", "gauges.nc")
    local = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    request.addfinalizer(local.close)
    terminal.stand_ins["tcp://HOST:8786"] = local.scheduler_address


def events(request, terminal):
    link_real(terminal, "storms", "iowa-warnings.csv", "iowa-reports.csv")


def netcdf(request, terminal):
    rain = amounts(1, {"time": HOURS, **GRID})
    save(forecast_of(daily(rain), [24, 48]), "forecasts/runs.nc")
    era5 = (rain / 1000).rename("tp").rename(time="valid_time").assign_attrs(units="m")
    save(era5, "era5/2024.nc")
    places = xr.Dataset(coords=STATIONS)
    save_gauges(daily(rain).sel(latitude=places.latitude, longitude=places.longitude))
    for totals in forecast_of(daily(rain), [24, 48]).cumsum("lead"):
        _save_wrf(totals)
    for hour in range(12, 18):
        _save_composite(f"composites/{hour}.h5", hour, hour)
        _save_composite(f"nowcasts/{hour - 1}.h5", hour - 1, hour)


def _save_wrf(totals):
    start = pd.Timestamp(totals.run.values)
    dims = ("Time", "south_north", "west_east")
    halves = np.concatenate([np.zeros((1, 3, 3)), totals.values / 2])
    east, north = np.meshgrid(GRID["longitude"], GRID["latitude"])
    times = pd.date_range(start, periods=3).strftime("%Y-%m-%d_%H:%M:%S")
    variables = {
        "Times": ("Time", np.array(times, "S19")),
        "RAINC": (dims, halves, {"units": "mm"}),
        "RAINNC": (dims, halves, {"units": "mm"}),
        "XLAT": (dims, np.broadcast_to(north, halves.shape), {"units": "degree_north"}),
        "XLONG": (dims, np.broadcast_to(east, halves.shape), {"units": "degree_east"}),
    }
    data = xr.Dataset(variables, attrs={"SIMULATION_START_DATE": times[0]})
    save(data, f"runs/{start:%Y%m%d}/wrfout_d02_{start:%Y-%m-%d}")


def _save_composite(name, made, end):
    rain = np.random.default_rng(end).gamma(0.5, 6, (4, 6))
    corners = {"LL_lon": 4.0, "LL_lat": 50.0, "UR_lon": 7.0, "UR_lat": 52.0}
    period = {"starttime": f"{end - 1}0000", "endtime": f"{end}0000"}
    days = {"startdate": "20240101", "enddate": "20240101"}
    groups = {
        "what": {"object": "COMP", "date": "20240101", "time": f"{made}0000"},
        "where": {"projdef": "+proj=longlat +ellps=WGS84", **corners},
        "how": {"simulated": str(made < end)},
        "dataset1/what": {"quantity": "ACRR", **days, **period},
        "dataset1/data1/data": 0.8 * rain if made < end else rain,
    }
    Path(name).parent.mkdir(exist_ok=True)
    write_hdf5(name, groups)


def periods(request, terminal):
    heat = amounts(2, {"time": HOURS, **STATIONS}, "temperature", "degC")
    save(forecast_of(heat, range(1, 73)) + 25, "runs/2024.nc")
    save_gauges(heat + 25)


def _fine_rain():
    centres = 0.1 * np.arange(32)
    return amounts(5, {"time": DAYS, "latitude": 47 + centres, "longitude": 8 + centres})


def regridding(request, terminal):
    save(rain := _fine_rain(), "radar/2024.nc")
    coarse = rain.coarsen(latitude=4, longitude=4).mean()
    save(forecast_of(coarse, [24, 48]), "model/2024.nc")


def remote(request, terminal):
    upload = request.getfixturevalue("upload")
    leads = pd.to_timedelta([0, 6, 12], "h")
    coords = {"time": RUNS, "prediction_timedelta": leads, **GRID}
    heat = amounts(2, coords, "2m_temperature", "K") + 275
    write_zarr(heat, "weatherbench2/datasets/hres/2016-2022-0012-1440x721.zarr", zarr_format=2)
    upload("weatherbench2", Path("weatherbench2"))
    (folder := Path("gfs/gfs.20240101/00/atmos")).mkdir(parents=True)
    for step in (6, 12):
        write_indexed(folder / f"gfs.t00z.pgrb2.0p25.f{step:03}", grib.VALUES + 3, step, "noaa")
    upload("noaa-gfs-bdp-pds", Path("gfs"))
    save_job("gfs", grib.observations(Path(), hours=(6, 12)))


def spatial(request, terminal):
    save(rain := _fine_rain(), "radar.nc")
    save(forecast_of(rain, [24]).roll(longitude=1), "model.nc")
    save_job("model.nc", "radar.nc")


def warnings(request, terminal):
    names = "warnings.csv", "stations.csv", "observations.csv"
    link_real(terminal, "warnings/new-york-heat", *names)
