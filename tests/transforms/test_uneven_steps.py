"""Synthetic steps that do not quite follow one another."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx

RUNS = {
    "forecast_reference_time": pd.date_range("2024-01-01", periods=30),
    "forecast_period": pd.to_timedelta(range(0, 49, 6), "h"),
}


def test_a_field_at_lead_0_is_not_taken_from_plain_steps():
    steps = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, (30, 9)), RUNS)
    expected = steps.values[:, 1:].reshape(30, 2, 4).sum(axis=-1)
    np.testing.assert_allclose(fx.to_windows(steps, "24h"), expected)


def test_a_field_at_lead_0_does_not_hide_running_totals():
    totals = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, (30, 9)).cumsum(axis=1), RUNS)
    with pytest.warns(fx.InputWarning, match="never fall"):
        fx.to_windows(totals, "24h")


def test_one_special_report_is_named_as_the_cause_of_empty_windows(tmp_path):
    hours = pd.date_range("2024-01-01 01:00", periods=48, freq="h")
    times = hours.union([hours[30] + pd.Timedelta("20min")])
    obs = xr.DataArray(np.arange(49.0), {"time": times}, name="t")
    with pytest.warns(fx.InputWarning, match="mostly 1 h apart.*give 1 h to the argument period="):
        fx.to_windows(obs, "24h", statistic="max")
    assert fx.to_windows(obs, "24h", statistic="max", period="1 h").values.tolist() == [23, 48]

    obs.to_netcdf(tmp_path / "obs.nc")
    obs.sel(time=hours).to_netcdf(tmp_path / "fcst.nc")
    job = {
        "service": fx.Service([5], [1], 0.5),
        "forecasts": {"a": tmp_path / "fcst.nc"},
        "observations": tmp_path / "obs.nc",
        "window": {"length": "24h", "statistic": "max"},
    }
    with pytest.raises(fx.InputError, match=r"steps of 20 min\): see --obs-period"):
        fx.run(job)


@pytest.mark.parametrize("step", ["h", "D"])
def test_gauges_that_each_miss_the_hour_by_minutes_are_warned_of(step, tmp_path):
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=20, freq=step)
    fcst = xr.DataArray(
        rng.random((20, 30)), {"time": times, "station": np.arange(30)}, name="rain"
    )
    fcst.to_netcdf(tmp_path / "fcst.nc")
    rows = fcst.to_dataframe().reset_index()
    rows["time"] += pd.to_timedelta(rng.integers(-8, 9, len(rows)), "min")
    rows.to_csv(tmp_path / "obs.csv", index=False)
    job = {"service": fx.Service([5], [1], 0.5), "forecasts": {"a": tmp_path / "fcst.nc"}}
    with pytest.warns(fx.InputWarning, match="by up to 8 min.*--obs-tolerance"):
        fx.run(job | {"observations": tmp_path / "obs.csv"})
