"""Bounds and periods count in a notebook as they do in a job."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import DAYS, SERVICE, by_lead, forecast, observed, save
from tests.support import close

RAIN, DAY = fx.Service(**SERVICE), np.timedelta64(24, "h")


def bounded(hours, stamped_early=0):
    data = observed().assign_coords(time=DAYS - np.timedelta64(stamped_early, "h")).to_dataset()
    data["time_bnds"] = ("time", "nv"), np.stack([DAYS - np.timedelta64(hours, "h"), DAYS], 1)
    data.time.attrs["bounds"], data.time.encoding["units"] = "time_bnds", "hours since 2000-01-01"
    return data


@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}, {"decode_times": False}])
@pytest.mark.parametrize("early", [12, 24])
def test_times_move_to_the_end_of_their_bounds(early, options, tmp_path):
    obs = xr.load_dataset(save(tmp_path, bounded(24, early)) / "999.nc", **options)
    with pytest.warns(fx.InputWarning, match="not at the end of their bounds"):
        close(fx.score(forecast(), obs, RAIN, preserve_dims="lead_time").values, by_lead())


def test_bounds_that_were_left_behind_are_announced():
    with pytest.warns(fx.InputWarning, match="times of obs have bounds.*pass the Dataset"):
        fx.score(forecast(), bounded(24).rain, RAIN)
    assert fx.score(bounded(24).rain, bounded(24).rain, RAIN) == 0


SIX_HOURS = {
    "name": lambda _: observed().rename("rain_6h"),
    "bounds": lambda _: bounded(6),
    "start": lambda _: observed().assign_coords(start_time=("time", DAYS - DAY / 4)),
    "archive": lambda folder: fx.open_archive(save(folder, bounded(6))).isel(time=slice(1, 4)),
}


@pytest.mark.parametrize("stated", SIX_HOURS)
def test_unlike_periods_are_refused(stated, tmp_path):
    fcst = forecast().rename("total_precipitation_24hr")[1:2]
    with pytest.raises(fx.InputError, match="periods differ .fcst: 24 h; obs: 6 h"):
        fx.score(fcst, SIX_HOURS[stated](tmp_path), RAIN)


def test_arithmetic_drops_the_period_that_an_archive_stated(tmp_path):
    daily = fx.open_archive(save(tmp_path, bounded(6))).rolling(time=1).sum()
    fcst = forecast().rename("total_precipitation_24hr")
    close(fx.score(fcst, daily, RAIN, preserve_dims="lead_time").values, by_lead())
