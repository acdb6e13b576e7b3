"""Global grids with 2-D positions, and bounds that disagree with their points."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx

LAT, LON = np.arange(-20, 21, 5.0), np.arange(70, 430, 5.0)
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def regular(lat, lon):
    values = np.add.outer(lat / 100, np.sin(np.radians(lon)) + 3 * (lon % 360 == 70))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="rain")


def curvilinear(lat, lon):
    north, east = np.meshgrid(lat, lon % 360, indexing="ij")
    coords = {"lat": (("j", "i"), north, NORTH), "lon": (("j", "i"), east, EAST)}
    return xr.DataArray(regular(lat, lon).values, coords, ("j", "i"), "rain")


@pytest.mark.parametrize("method", ["conservative", "max", "min", "bilinear", "nearest"])
@pytest.mark.parametrize(("repeats", "order"), [(0, "ji"), (0, "ij"), (1, "ji"), (2, "ij")])
def test_the_seam_is_as_on_a_regular_grid(method, repeats, order):
    curved = curvilinear(LAT, np.append(LON, LON[:repeats])).transpose(*order)
    like = regular(np.arange(-10.2, 10, 4), np.arange(50.3, 90, 2))
    expected = fx.regrid(regular(LAT, LON), like, method=method)
    np.testing.assert_allclose(fx.regrid(curved, like, method=method), expected, atol=0.005)


def with_edges(lat_edges=None, lon_edges=None, lon=LON):
    data = regular(LAT, lon).to_dataset()
    data["lat_bnds"] = ("lat", "b"), np.c_[LAT - 2.5, LAT + 2.5] if lat_edges is None else lat_edges
    data["lon_bnds"] = ("lon", "b"), np.c_[lon - 2.5, lon + 2.5] if lon_edges is None else lon_edges
    return data


def with_corners(change):
    data = curvilinear(LAT, LON).to_dataset()
    for name, offsets in (("lat", [-1, -1, 1, 1]), ("lon", [-1, 1, 1, -1])):
        corners = data[name].values[..., None] + 2.5 * np.array(offsets)
        data[f"{name}_bnds"] = ("j", "i", "corner"), change(corners)
    return data


def regridded(data):
    return fx.regrid(data, regular(LAT[2:-2] + 1, LON + 1), method="conservative")


@pytest.mark.parametrize("use", [regridded, fx.spatial.area_weights])
@pytest.mark.parametrize(
    "data",
    [
        with_edges(lat_edges=np.c_[LAT - 2.5, LAT + 2.5][::-1]),
        with_edges(lon_edges=np.c_[LON - 2.5, LON + 2.5] - 180),
        with_corners(np.flipud),
        with_corners(lambda corners: np.roll(corners, 1, axis=1)),
    ],
)
def test_bounds_that_do_not_hold_their_points_are_refused(data, use):
    with pytest.raises(fx.InputError, match="cells do not hold their points"):
        use(data)


@pytest.mark.parametrize(
    "data",
    [
        with_edges(lon_edges=np.c_[LON - 2.5, LON + 2.5] % 360),
        with_edges(lon_edges=(np.c_[LON + 2.5, LON - 2.5] + 180) % 360 - 180),
        with_edges(lon_edges=np.c_[LON + 3e-5, LON + 5.00003]),
        with_corners(lambda corners: corners.astype(np.float32)),
        with_corners(lambda corners: corners + 2.5),
    ],
)
def test_the_seam_and_rounding_are_no_faults(data):
    assert regridded(data).notnull().all()
    np.testing.assert_allclose(fx.spatial.area_weights(data), 1, atol=0.08)
