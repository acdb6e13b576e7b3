"""Stored numbers are read as netCDF4 reads them, from a file and from an array alike."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import close, series

SERVICE = fx.Service([50], [1], 0.75)
STORED = {
    "packed": ("i2", {"scale_factor": 0.5, "add_offset": -3.0, "_FillValue": 7}),
    "packed with the default fill": ("i2", {"scale_factor": np.float32(0.25)}),
    "packed with a range": ("i2", {"scale_factor": -0.5, "valid_range": np.int16([3, 100])}),
    "a least value": ("f4", {"valid_min": np.float32(7)}),
    "a greatest value": ("i4", {"valid_max": np.int32(100)}),
    "a missing value": ("f8", {"missing_value": 100.0}),
    "unsigned": ("u2", {}),
    "unsigned bytes": (
        "i1",
        {"_Unsigned": "true", "_FillValue": 7, "valid_range": np.int8([3, -56])},
    ),
}


@pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
@pytest.mark.parametrize("stored", STORED)
def test_every_road_reads_what_netcdf4_reads(stored, tmp_path):
    dtype, attrs = STORED[stored]
    raw = np.array([0, 2, 3, 7, 100, 101, 200, 201]).astype(dtype)
    raw = raw if dtype == "i1" else np.append(raw, np.array(netCDF4.default_fillvals[dtype], dtype))
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", len(raw))
        data = file.createVariable("rain", dtype, "time", fill_value=attrs.get("_FillValue"))
        data.set_auto_maskandscale(False)
        data.setncatts({k: v for k, v in attrs.items() if k != "_FillValue"} | {"units": "mm"})
        data[:] = raw
    with netCDF4.Dataset(path) as file, warnings.catch_warnings(action="ignore"):
        expected = file["rain"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    arrays = [
        fx.open_archive(path),
        xr.load_dataarray(path),
        xr.load_dataarray(path, decode_cf=False),
    ]
    for array in (*arrays, arrays[1].chunk(4)):
        close(fx.risk_measure(array, 0.5).values, expected)


def test_a_valid_range_that_drops_cases_is_announced_with_a_count():
    stale = series([280.0, 290, 300], valid_range=[285.0, 330.0])
    with pytest.warns(fx.InputWarning, match="obs: 1 of 3 values lie outside its valid_range"):
        assert fx.decompose(series([0, 0, 0]), stale, SERVICE)["count"] == 2
    assert fx.decompose(series([0, 0]), stale[1:], SERVICE)["count"] == 2


def test_verifs_code_is_missing_in_a_notebook():
    coords = {"time": [0], "leadtime": [6.0], "location": [1, 2, 3]}
    fcst, obs = (xr.DataArray([[values]], coords) for values in ([60.0] * 3, [-999, 1e31, 70]))
    parts = fx.decompose(fcst, obs, SERVICE)
    assert (parts.score, parts["count"]) == (0, 1)


@pytest.mark.parametrize("fill", [np.int16(-32767), np.uint16(65535), np.float32(9.96921e36)])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_default_fill_is_missing_to_arithmetic(fill, lazy):
    grid = xr.DataArray(
        np.array([[fill, 60], [60, 60]], fill.dtype), {"lat": [0, 1], "lon": [0, 1]}
    )
    grid = (grid.chunk() if lazy else grid).assign_attrs(units="mm")
    assert fx.spatial.upscale(grid, 2, min_coverage=0.5).values.item() == 60
    district = xr.ones_like(grid, int).compute().rename("district")
    assert fx.spatial.upscale(grid, by=district, min_coverage=0.5).values.item() == 60
    assert fx.spatial.scale_sweep(grid, grid, SERVICE, [1, 2])["count"].values.tolist() == [3, 0]
    gauges = xr.Dataset(coords={"lat": ("station", [0.5, 1]), "lon": ("station", [0.5, 0.5])})
    close(fx.to_stations(grid, gauges, method="bilinear").values, [np.nan, 60])
