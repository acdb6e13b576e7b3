"""One small synthetic archive, its score by brute force, and ways to save and score it."""

import numpy as np
import xarray as xr

import firm_xr as fx
from tests.support import case_scores, rain

SERVICE = {"thresholds": [5, 12], "threshold_weights": [1, 4], "alpha": 0.7}
RUNS = xr.date_range("2024-02-20", periods=6)
HOURS = np.array([24, 48, 72])
DAYS = xr.date_range("2024-02-21", periods=8)
IDS = ["00123", "Zürich", "St. Jean"]
LATS, LONS = np.array([47.0, 47.5, 46.5]), np.array([8.5, 8.0, 9.0])
FCST = rain(1, run=6, lead=3, station=3).values
OBS = rain(2, time=8, station=3).values
LEADS = HOURS.astype("timedelta64[h]").astype("timedelta64[ns]")
VALID = RUNS.values[:, None] + LEADS


def case_by_case(fcst=FCST, obs=OBS, **service):
    """(run, lead, station), pairing run r at lead l with day r + l."""
    paired = obs[np.arange(len(fcst))[:, None] + np.arange(fcst.shape[1])]
    service = {"thresholds": [5, 12], "weights": [1, 4], "alpha": 0.7} | service
    return case_scores(fcst, paired, **service)


def by_lead(fcst=FCST, obs=OBS, **service):
    return np.nanmean(case_by_case(fcst, obs, **service), axis=(0, 2))


def forecast(values=FCST):
    coords = {"init_time": RUNS[: len(values)], "lead_time": LEADS, "station": IDS}
    return xr.DataArray(values, coords, tuple(coords), "rain", {"units": "mm"})


def observed(values=OBS):
    coords = {"time": DAYS, "station": IDS, "lat": ("station", LATS), "lon": ("station", LONS)}
    return xr.DataArray(values, coords, ("time", "station"), "rain", {"units": "mm"})


def save(folder, arrays, **options):
    folder.mkdir(exist_ok=True, parents=True)
    arrays = arrays if isinstance(arrays, list) else [arrays]
    for n, array in enumerate(arrays):  # named against their order in time
        array.to_netcdf(folder / f"{999 - n}.nc", **options)
    return folder


def each(array, *dims):
    arrays = [array]
    for dim in dims:
        arrays = [a.isel({dim: n}) for a in arrays for n in range(a.sizes[dim])]
    return arrays


def job(fcst, obs, **settings):
    return {"service": SERVICE, "forecasts": {"a": fcst}, "observations": obs, **settings}


def scores(fcst, obs, **settings):
    return fx.run(job(fcst, obs, **settings)).score.values[0]


def long_runs(folder, days=70, size=6):
    """Enough daily runs on a grid for several blocks, with a file for each day's observations."""
    fcst, obs = (
        rain(3, init=days, lead=2, lat=size, lon=size),
        rain(4, time=days + 1, lat=size, lon=size),
    )
    dates = xr.date_range("2024-01-01", periods=days + 2)
    fcst = fcst.assign_coords(init=dates[:days], lead=("lead", [1, 2], {"units": "days"}))
    obs = obs.assign_coords(time=dates[1:])
    save(folder / "fcst", each(fcst.rename("rain"), "init"))
    save(folder / "obs", each(obs.rename("rain"), "time"))
    return job(folder / "fcst", folder / "obs", output=folder / "results.nc"), fcst, obs


def assert_same_sums(actual, expected):
    names = [name for name in expected if name.startswith(("time_", "place_", "score", "dropped"))]
    xr.testing.assert_equal(actual[names], expected[names])
