"""Neighbourhoods, against a loop over every pair of points, on synthetic grids."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import firm_xr as fx
from tests.events.support import km_between
from tests.support import chunked, close, rain

WAYS = st.sampled_from(
    [("max", None), ("min", None), ("mean", None), ("fraction", 0.3), ("fraction", 1)]
)


def summary(values, how, fraction, size, least):
    values = np.sort(values[~np.isnan(values)])[::-1]
    if not len(values) or len(values) < least * size:
        return np.nan
    return (
        values[int(np.ceil(round(fraction * len(values), 9))) - 1]
        if fraction
        else getattr(np, how)(values)
    )


@settings(max_examples=30)
@given(
    st.data(),
    st.integers(0, 99),
    st.sampled_from([0, 1, 1.5, 2, 5]),
    WAYS,
    st.sampled_from([0, 0.6, 1]),
)
def test_a_radius_in_points(data, seed, radius, way, least):
    field = rain(seed, 0.03, time=2, x=9, y=7)
    made = fx.spatial.neighbourhood(
        chunked(data.draw, field), radius, how=way[0], fraction=way[1], min_coverage=least
    )
    padded, (x, y) = (
        np.pad(field, ((0, 0), (5, 5), (5, 5)), constant_values=np.nan),
        np.ogrid[-5:6, -5:6],
    )
    disc, expected = x**2 + y**2 <= radius**2, np.empty(field.shape)
    for t, i, j in np.ndindex(field.shape):
        expected[t, i, j] = summary(
            padded[t, i : i + 11, j : j + 11][disc], *way, disc.sum(), least
        )
    close(made.values, expected)


def kilometres(lat, lon):
    a, b = np.radians(lat).ravel(), np.radians(lon).ravel()
    half = (
        np.sin((a[:, None] - a) / 2) ** 2
        + np.cos(a[:, None]) * np.cos(a) * np.sin((b[:, None] - b) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(half.clip(0, 1)))


def on_axes(lat, lon):
    return {"lat": ("y", lat), "lon": ("x", lon)}, kilometres(*np.meshgrid(lat, lon, indexing="ij"))


def skewed():
    j, i = np.indices((9, 12))
    lat, lon = 40 + 4 * j + 1.5 * i, 170 + 5 * i - 0.1 * j**2
    return {"lat": (("y", "x"), lat), "lon": (("y", "x"), (lon + 180) % 360 - 180)}, kilometres(
        lat, lon
    )


def projected():
    y, x = np.arange(9) * -500.0, np.arange(12) * 700.0
    coords = {
        n: (n, 1000 * v, {"standard_name": f"projection_{n}_coordinate", "units": "m"})
        for n, v in (("y", y), ("x", x))
    }
    points = (y[:, None] + 1j * x).ravel()
    return coords, abs(points[:, None] - points)


GRIDS = {
    "global": lambda: on_axes(np.linspace(90, -90, 13), np.arange(0, 360, 15.0)),
    "stretched": lambda: on_axes(
        np.array([10.0, 14, 19, 25, 33, 42, 55, 70]), np.array([0.0, 3, 7, 12, 20, 31, 40])
    ),
    "curvilinear": skewed,
    "projected": projected,
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("way", [("max", None), ("mean", None), ("fraction", 0.25)])
def test_a_radius_in_kilometres(grid, way):
    coords, distances = GRIDS[grid]()
    sizes = xr.Dataset(coords=coords).sizes
    field = xr.DataArray(rain(1, y=sizes["y"], x=sizes["x"]).values, coords, ("y", "x"))
    for radius in (1400, 3500):
        made = fx.spatial.neighbourhood(
            field.T, f"{radius}km", how=way[0], fraction=way[1], min_coverage=0
        )
        expected = [summary(field.values.ravel()[own <= radius], *way, 0, 0) for own in distances]
        close(made.T.values.ravel(), expected)


def test_a_global_grid_has_no_edge_and_a_region_may_straddle_the_seam():
    field = rain(2, 0, lat=13, lon=24).assign_coords(
        lat=np.linspace(-90, 90, 13), lon=np.arange(0, 360, 15)
    )
    whole = fx.spatial.neighbourhood(field, "1700km")
    assert whole.notnull().all()
    part = fx.spatial.neighbourhood(field[4:9, [0, 1, 2, 22, 23]], "1700km")
    assert part.count() == 9
    close(part, whole.where(part.notnull()))


def test_infinities_stay_within_their_discs():
    field = xr.DataArray(np.ones((3, 6)), dims=("y", "x"))
    field[1, 0] = np.inf
    assert fx.spatial.neighbourhood(field, 1, how="mean")[1, 1:5].values.tolist() == [
        np.inf,
        1,
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("radius", "message"),
    [(-1, "radius must be"), ("far", "radius must be"), ("5km", "coordinates")],
)
def test_a_radius_that_cannot_be_used(radius, message):
    with pytest.raises(fx.InputError, match=message):
        fx.spatial.neighbourhood(xr.DataArray(np.ones((3, 3)), dims=("y", "x")), radius)


@pytest.mark.parametrize("names", [("lat", "lon"), ("y", "x")])
def test_tiles_may_be_joined_in_any_order(names):
    values = np.random.default_rng(0).random((6, 6))
    grid = xr.DataArray(values, dict.fromkeys(names, np.arange(6.0)))
    mixed = grid[[3, 4, 5, 0, 1, 2], [4, 5, 0, 1, 2, 3]]
    cross = np.max([np.roll(values, n, axis) for n in (-1, 0, 1) for axis in (0, 1)], axis=0)
    found = fx.spatial.neighbourhood(mixed, 1).sortby([*names])
    assert (found[1:-1, 1:-1] == cross[1:-1, 1:-1]).all()
    boxes = fx.spatial.upscale(mixed, 2, how="max")
    assert (boxes == values.reshape(3, 2, 3, 2).max((1, 3))).all()


@pytest.mark.parametrize("repeats", [0, 1, 2])
@pytest.mark.parametrize("dims", [("y", "x"), ("x", "y")])
@pytest.mark.parametrize("north", [90, 82.5])
def test_discs_cross_the_seam_and_poles_of_a_grid_with_2d_positions(repeats, dims, north):
    lat, lon = np.meshgrid(np.arange(north, -91, -15), np.arange(0, 360, 15.0), indexing="ij")
    values = np.random.default_rng(0).random(lat.shape)
    inside = (kilometres(lat, lon) <= 2600).reshape(*lat.shape, -1)
    expected = np.where(inside, values.ravel(), np.nan)
    columns = np.arange(24 + repeats) % 24  # some ocean models repeat the first columns at the end
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    field = xr.DataArray(values, coords, ("y", "x")).isel(x=columns).transpose(*dims)

    def made(radius, how):
        return fx.spatial.neighbourhood(field, radius, how=how).transpose("y", "x", ...).values

    close(made("2600km", "max"), np.nanmax(expected, axis=-1)[:, columns])
    close(made("2600km", "mean"), np.nanmean(expected, axis=-1)[:, columns])
    close(np.nansum(made("2600km", "members"), axis=-1), np.nansum(expected, axis=-1)[:, columns])
    cross = values + sum(np.roll(values, step, axis) for step in (1, -1) for axis in (0, 1))
    close(made(1, "mean")[1:-1], cross[1:-1, columns] / 5)


@pytest.mark.parametrize("how", ["max", "mean", "fraction"])
def test_rows_that_leave_a_disc_and_enter_it_again(how):
    north, east = np.meshgrid(np.arange(16) * 0.1, np.arange(20) * 0.1, indexing="ij")
    north += 0.12 * (np.arange(20) % 2)
    values = np.random.default_rng(0).random(north.shape)
    dims = "y", "x"
    field = xr.DataArray(values, {"lat": (dims, north), "lon": (dims, east)}, dims)
    share = {"fraction": 0.5} if how == "fraction" else {}
    found = fx.spatial.neighbourhood(field, "35km", how=how, **share).values
    for j, i in np.argwhere(np.ones((6, 10))) + 5:
        disc = np.sort(values[km_between(north, east, north[j, i], east[j, i]) <= 35])
        expected = {"max": disc[-1], "mean": disc.mean(), "fraction": disc[len(disc) // 2]}
        assert found[j, i] == pytest.approx(expected[how])
