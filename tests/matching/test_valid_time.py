import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import case_scores, close, rain

SERVICE = fx.Service([2, 8], [1, 4], 0.75)
RUNS = xr.date_range("2020-02-27", periods=5)
HOURS = np.array([6, 12, 36])
STEPS = HOURS.astype("m8[h]")
OBS = rain(1, time=30, site=4).assign_coords(time=xr.date_range(RUNS[0], periods=30, freq="6h"))
BARE = rain(0, run=5, lead=3, site=4).drop_vars(["run", "lead"])
PAIRED = BARE.copy(data=[[OBS.values[4 * r + h // 6] for h in HOURS] for r in range(5)])
EACH = case_scores(BARE, PAIRED, [2, 8], [1, 4], 0.75)


def layout(run, lead, leads=STEPS, runs=RUNS, run_attrs=None, **lead_attrs):
    named = BARE.rename(run=run, lead=lead)
    return named.assign_coords({run: (run, runs, run_attrs), lead: (lead, leads, lead_attrs)})


CFGRIB = layout("time", "step", run_attrs={"standard_name": "forecast_reference_time"})
LAYOUTS = {
    "cfgrib": CFGRIB.assign_coords(
        valid_time=(CFGRIB.time + CFGRIB.step).assign_attrs(standard_name="time")
    ),
    "cfgrib without valid_time": CFGRIB,
    "WeatherBench2": layout("time", "prediction_timedelta"),
    "WeatherBench-X": layout("init_time", "lead_time"),
    "climpred": layout("init", "lead", HOURS / 24, units="days"),
    "seconds": layout("forecast_reference_time", "forecast_period", HOURS * 3600, units="seconds"),
    "units in the name": layout("run", "lead_hours", HOURS),
    "standard names": layout(
        "a",
        "b",
        run_attrs={"standard_name": "forecast_reference_time"},
        standard_name="forecast_period",
    ),
    "cftime": layout("init", "lead", runs=xr.date_range("2020-02-27", periods=5, use_cftime=True)),
}


@pytest.mark.parametrize("fcst", LAYOUTS.values(), ids=LAYOUTS)
def test_runs_and_leads_pair_by_valid_time(fcst, no_compute):
    close(fx.score(fcst, OBS, SERVICE, preserve_dims="all"), EACH.values)
    with no_compute():
        lazy = fx.score(
            fcst.chunk(dict.fromkeys(fcst.dims, 2)),
            OBS.T.chunk(time=7),
            SERVICE,
            preserve_dims="all",
        )
    close(lazy, EACH.values)


def test_verifs_unitless_times():
    seconds = RUNS.as_unit("s").astype("int64")
    fcst = layout("time", "leadtime", HOURS, seconds).rename(site="location")
    close(fx.score(fcst, OBS.rename(site="location"), SERVICE), EACH.mean())


@pytest.mark.parametrize("pick", [{"step": 2}, {"time": 1}, {"time": 1, "step": 2}])
@pytest.mark.parametrize("name", ["cfgrib", "cfgrib without valid_time"])
def test_scalar_runs_and_leads(name, pick):
    expected = EACH.rename(run="time", lead="step").isel(pick).mean()
    close(fx.score(LAYOUTS[name].isel(pick), OBS, SERVICE), expected)


def test_an_analysis_from_cfgrib_is_observed_at_its_valid_time():
    analysis = OBS.assign_coords(step=np.timedelta64(0, "h"), valid_time=OBS.time)
    close(fx.score(LAYOUTS["cfgrib"], analysis, SERVICE), EACH.mean())


def test_valid_times_past_the_observations_are_missing():
    with pytest.warns(fx.MissingLabelsWarning, match="lacks 1 of the forecast's 15"):
        parts = fx.decompose(CFGRIB, OBS[:22], SERVICE)
    assert parts["count"] == EACH.count() - EACH[4, 2].count()


def test_weights_thresholds_and_groups_follow_valid_time():
    march = np.array([[(run + step).month == 3 for step in STEPS] for run in RUNS])
    expected = EACH.where(xr.DataArray(march, dims=("run", "lead"))).mean()
    close(fx.score(CFGRIB, OBS, SERVICE, weights=OBS.time.dt.month == 3), expected)
    close(fx.score(CFGRIB, OBS, SERVICE, by="valid_time.month").sel(month=3), expected)
    close(fx.score(LAYOUTS["climpred"], OBS, SERVICE, by="time.month").sel(month=3), expected)
    by_month = SERVICE.replace(thresholds=[xr.DataArray([np.nan, 2], {"month": [2, 3]}), 8])
    close(fx.score(CFGRIB.chunk(time=2), OBS, by_month), expected)


def test_leads_in_months_from_runs_named_by_year():
    fcst = xr.DataArray(
        [[0.0, 9.0]], {"init": [2020], "lead": ("lead", [1, 5], {"units": "seasons"})}
    )
    obs = xr.DataArray([9.0, 0.0], {"time": pd.to_datetime(["2021-04-01", "2020-04-01"])})
    parts = fx.decompose(fcst, obs, SERVICE)
    assert (parts.score, parts["count"]) == (0, 2)


def test_a_bare_time_beside_a_timed_lead_is_valid_time_with_a_warning():
    fcst = layout("time", "lead_time")
    expected = case_scores(fcst, OBS.sel(time=RUNS), [2, 8], [1, 4], 0.75).mean()
    with pytest.warns(fx.InputWarning, match="taken to be the valid time"):
        close(fx.score(fcst, OBS, SERVICE), expected)
    fcst.time.attrs["standard_name"] = "time"
    close(fx.score(fcst, OBS, SERVICE), expected)


@pytest.mark.parametrize(
    ("fcst", "message"),
    [
        (layout("init", "lead", HOURS), "give it units"),
        (layout("time", "step", HOURS), "give it units"),
        (layout("run", "lead", runs=np.arange(5)), "not dates"),
        (CFGRIB.isel(step=0, drop=True), "no lead to add"),
    ],
)
def test_an_unknown_valid_time_is_refused(fcst, message):
    with pytest.raises(fx.InputError, match=message):
        fx.score(fcst, OBS, SERVICE)
