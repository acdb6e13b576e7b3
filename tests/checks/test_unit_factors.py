"""The check advises a factor only if real units of the quantity differ by it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx


@pytest.mark.parametrize(
    ("units", "ratio", "expected"),
    [("m3/s", 0.3048**-3, "ft3/s"), ("mm", 25.4, "inch"), ("hPa", 33, "true ones")],
)
def test_only_real_units_are_advised(units, ratio, expected):
    values = np.random.default_rng(0).gamma(4, 15, 300)
    fcst = xr.DataArray(
        values, {"time": pd.date_range("2024", periods=300)}, attrs={"units": units}
    )
    (finding,) = fx.check(fcst, fcst.copy(data=values * ratio), fx.Service([50], [1], 0.75))
    assert expected in finding.advice
    assert "0.0" not in finding.advice
