"""Following a finding's advice must not spoil what was right. The data is synthetic."""

import warnings

import numpy as np
import xarray as xr

import firm_xr as fx


def test_advice_on_thresholds_leaves_true_units_alone():
    rng, days = np.random.default_rng(0), {"time": xr.date_range("2024", periods=400)}
    celsius = rng.normal(5, 5, 400)
    obs = xr.DataArray(celsius + 273.15, days, attrs={"units": "K"})
    fcst = xr.DataArray((celsius + rng.normal(0, 1, 400)) * 1.8 + 32, days, attrs={"units": "degF"})
    with warnings.catch_warnings(action="ignore", category=fx.InputWarning):
        (finding,) = fx.check(fcst, obs, fx.Service([2, 0], [1, 2], 0.7, comparison="<="))
    assert "give --units degC. " in finding.advice


def test_advice_on_running_totals_gives_a_period_that_their_leads_can_make():
    hours, places = xr.date_range("2024", periods=24 * 44, freq="h"), {"station": np.arange(20)}
    rain = np.random.default_rng(0).gamma(0.3, 2, (len(hours), 20))
    totals = np.stack([rain[24 * n + 1 : 24 * n + 49].cumsum(axis=0)[5::6] for n in range(40)])
    leads = np.arange(6, 49, 6).astype("m8[h]")
    fcst = xr.DataArray(totals, {"time": hours[:960:24], "step": leads, **places})
    obs = xr.DataArray(rain, {"time": hours, **places})
    (finding,) = fx.check(fcst, obs, fx.Service([5], [1], 0.75))
    assert "--deaccumulate --forecast-period 6h --obs-accumulate." in finding.advice
