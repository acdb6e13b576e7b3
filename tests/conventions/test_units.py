import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.conventions import try_conversion


@pytest.mark.parametrize(
    ("value", "units", "expected", "target"),
    [
        (125, "0.1 mm", 12.5, "kg m-2"),
        (125, "tenths of mm", 0.0125, "m"),
        (100, "0.01 inch", 25.4, "mm"),
        (200, "0.1 degC", 293.15, "K"),
        (200, "1/10 °C", 68, "degF"),
        (293.15, "K", 200, "0.1 degrees Celsius"),
        (360, "0.1 km/h", 10, "m s-1"),
        (1, "1e-3 kg m-2 s-1", 3.6, "mm/h"),
        (1, "g cm-2", 10, "mm"),
    ],
)
def test_conversions(value, units, expected, target):
    assert try_conversion(units, target)(value) == pytest.approx(expected)


@pytest.mark.parametrize(
    "pair", [("kg kg-1", "ug m-3"), ("kg", "m3"), ("kg s-1", "m3 s-1"), ("1", "kg m-3")]
)
def test_only_a_mass_on_an_area_is_water(pair):
    assert try_conversion(*pair) is None
    assert try_conversion(*pair[::-1]) is None


def test_tenths_tie_with_a_threshold_in_a_notebook():
    obs = xr.DataArray([2, 3, 4], dims="time", attrs={"units": "0.1 degC"})
    fcst = xr.DataArray([0.0, 0, 0], dims="time", attrs={"units": "degC"})
    service = fx.Service([0.3], [1], 0.75, units="degC")
    assert fx.score(fcst, obs, service).item() == pytest.approx(0.75 / 3)
