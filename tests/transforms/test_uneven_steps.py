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
