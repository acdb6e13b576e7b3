"""Coordinates in unusual places or units, and files that do not belong together or have changed."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr._errors import advice_of
from tests.readers.test_array_statements import HOURS, RAIN, SERVICE, gauges, saved

RUN = pd.Timestamp("2024-01-02")


def places(lat, lon):
    return xr.Dataset(coords={"lat": ("station", lat), "lon": ("station", lon)})


@pytest.mark.parametrize(
    ("attrs", "options"), [({"standard_name": "forecast_reference_time"}, {}), ({}, {"run": "t0"})]
)
def test_a_run_on_a_dim_of_its_own(attrs, options, tmp_path):
    path = saved(tmp_path / "a.nc", gauges().assign_coords(t0=("t0", [RUN], attrs)))
    assert fx.open_archive(path, **options).lead.values.tolist() == [1, 2, 3, 4]


def test_times_before_the_run_are_named(tmp_path):
    path = saved(tmp_path / "a.nc", gauges().assign_coords(init=HOURS[2:3]))
    with pytest.warns(fx.InputWarning, match="2 fields .* before their run"):
        assert fx.open_archive(path).lead.values.tolist() == [-2, -1, 0, 1]


def test_a_valid_time_on_a_dim_of_its_own(tmp_path):
    lone = gauges().isel(time=2, drop=True).assign_coords(time=HOURS[2:3])
    assert fx.open_archive(saved(tmp_path / "a.nc", lone)).time.values == HOURS[2]
    assert fx.score(lone, gauges(), SERVICE) == 0  # both stations are wet then, and not earlier


def test_the_time_of_another_variable_is_not_taken(tmp_path):
    dataset = gauges().rename(time="valid_time").assign(snow=xr.DataArray([1.0], {"time": [RUN]}))
    with pytest.warns(fx.InputWarning, match="'time'.*no run or lead"):
        assert fx.open_archive(saved(tmp_path / "a.nc", dataset), "rain").shape == (4, 2)


def test_leads_since_another_coordinate(tmp_path):
    coords = {"time": ("time", [RUN], {"standard_name": "time"}), "ens_member": [1, 2]}
    coords["lead_time"] = ("lead_time", [1, 2, 3, 4], {"units": "hours since time"})
    array = xr.DataArray(RAIN[None], coords, ("time", "lead_time", "ens_member"), "rain")
    obs = xr.DataArray([0, 0, 9, 9], {"time": HOURS})
    for fcst in (array, fx.open_archive(saved(tmp_path / "a.nc", array))):
        assert fx.score(fcst, obs, SERVICE) == 0


def test_a_time_that_is_the_lead(tmp_path):
    coords = {"time": HOURS - RUN, "datetime": (("batch", "time"), [HOURS])}
    array = xr.DataArray(
        np.array([[[0, 0, 0, 0]], [[0, 0, 9, 9.0]]]), coords, ("sample", "batch", "time"), "x"
    )
    obs = xr.DataArray([0, 0, 9, 9], {"time": HOURS})
    # Half of the members is enough to warn, though either alone as a case would miss.
    for fcst in (array, fx.open_archive(saved(tmp_path / "a.nc", array))):
        assert fx.score(fcst, obs, SERVICE) == 0


def test_a_run_that_is_only_the_epoch(tmp_path):
    for hour in (0, 1):
        dataset = gauges(HOURS + pd.Timedelta(hours=hour))
        dataset.time.encoding["units"] = f"hours since 2024-01-02 0{hour}:00"
        saved(tmp_path / "f" / f"{hour}.nc", dataset)
    obs = saved(tmp_path / "o.nc", gauges())
    with pytest.raises(fx.InputError, match="epoch") as caught:
        fx.run({"service": SERVICE, "forecasts": {"a": tmp_path / "f"}, "observations": obs})
    advice = advice_of(caught.value)[0]
    array = fx.open_archive(tmp_path / "f", **{advice.key: advice.value})
    assert array.lead.values.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(array, [RAIN, RAIN])


@pytest.mark.parametrize("name", ["gaugeCode", "station_id"])
def test_a_list_of_reports(name, tmp_path):
    for row, time in enumerate(HOURS):
        columns = {
            name: ["b", "a"],
            "time": [f"{time:%Y-%m-%d_%H:%M:%S}"] * 2,
            "x": RAIN[row, ::-1],
        }
        saved(tmp_path / f"{row}.nc", xr.Dataset({k: ("n", v) for k, v in columns.items()}))
    array = fx.open_archive(tmp_path)
    assert array[name].values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(array, RAIN)


def test_positions_in_radians(tmp_path):
    lat, lon = np.meshgrid([-40.0, 0, 40], [10.0, 50, 90], indexing="ij")
    coords = {
        name: ("cell", np.radians(values.ravel()), {"units": "radian"})
        for name, values in (("lat", lat), ("lon", lon))
    }
    cells = xr.DataArray(np.arange(9.0), coords, "cell", "x")
    for grid in (cells, fx.open_archive(saved(tmp_path / "a.nc", cells))):
        assert fx.to_stations(grid, places([39.0, -41], [11.0, 88])).values.tolist() == [6, 2]
    close_by = xr.DataArray([[0.0] * 2] * 2, {"lat": [-1.0, 1], "lon": [49.0, 51]})
    assert (fx.regrid(cells, close_by, method="nearest") == 4).all()


def test_positions_that_repeat_along_time(tmp_path):
    dims = ("time", "y", "x")
    lat, lon = np.broadcast_arrays(np.arange(3.0)[:, None], np.arange(5.0), np.zeros((4, 1, 1)))[:2]
    values = np.arange(60.0).reshape(4, 3, 5)
    array = xr.DataArray(
        values, {"time": HOURS, "lat": (dims, lat), "lon": (dims, lon)}, dims, "x1"
    )
    for grid in (array, fx.open_archive(saved(tmp_path / "a.nc", array))):
        np.testing.assert_array_equal(fx.to_stations(grid, places([2.0], [3.0])), values[:, 2, 3:4])


def test_a_grid_of_several_faces(tmp_path):
    face, row, column = np.indices((3, 4, 4))
    dims = ("nf", "Ydim", "Xdim")
    coords = {
        "lats": (dims, 10.0 * row, {"units": "degrees_north"}),
        "lons": (dims, 40.0 * face + 10 * column, {"units": "degrees_east"}),
        "Ydim": ("Ydim", 10.0 * np.arange(4), {"units": "degrees_north"}),
        "Xdim": ("Xdim", 10.0 * np.arange(4), {"units": "degrees_east"}),
    }
    array = xr.DataArray(100.0 * face + 10 * row + column, coords, dims, "x")
    for grid in (array, fx.open_archive(saved(tmp_path / "a.nc", array))):
        assert fx.to_stations(grid, places([11.0, 29], [21.0, 92])).values.tolist() == [12, 231]


@pytest.mark.parametrize(
    ("comment", "totals"),
    [("Mean since the previous forecast step.", [3, 3, 6]), ("Over the previous hour", [1, 1, 1])],
)
def test_mean_rates_have_their_periods(comment, totals, tmp_path):
    leads = pd.to_timedelta([3, 6, 12], "h")
    attrs = {"units": "kg m-2 s-1", "step_type": "avg", "comment": comment}
    rates = xr.DataArray(
        np.ones((1, 3)) / 3600, {"init_time": [RUN], "lead_time": leads}, attrs=attrs
    )
    obs = xr.DataArray(np.float64(totals), {"time": RUN + leads}, name="x", attrs={"units": "mm"})
    job = {
        "service": fx.Service([0.5, 2, 4, 7], [1] * 4, 0.5),
        "forecasts": {"a": saved(tmp_path / "f.zarr", rates.to_dataset(name="x"))},
        "observations": saved(tmp_path / "o.nc", obs),
    }
    summary = fx.archive.summarize(fx.run(job), preserve_dims=[])
    assert (summary.score, summary["count"]) == (0, 3)


@pytest.mark.parametrize("methods", ["time: area: maximum", "area: time: maximum (time: mean)"])
def test_names_that_share_a_cell_method(methods):
    with pytest.raises(fx.InputError, match="max"):
        fx.to_windows(gauges(units="mm h-1", cell_methods=methods), "2h")


def test_maxima_and_minima_are_not_one_series(tmp_path):
    for day, attrs in enumerate(
        [{}, *({"cell_methods": f"time: {m}imum"} for m in ("max", "min"))]
    ):
        saved(tmp_path / f"{day}.nc", gauges(HOURS + pd.Timedelta(days=day), **attrs))
    with pytest.raises(fx.InputError, match="maximum.*minimum"):
        fx.open_archive(tmp_path)
    assert fx.open_archive(tmp_path / "[01].nc").count() == 16
    assert fx.open_archive(tmp_path, ignore=["cell_methods"]).count() == 24


def test_two_heights_are_not_one_series(tmp_path):
    for day, height in enumerate([2.0, 10.0]):
        dataset = gauges(HOURS + pd.Timedelta(days=day))
        saved(tmp_path / f"{day}.nc", dataset.assign_coords(z=((), height, {"positive": "up"})))
    with pytest.raises(fx.InputError, match="z 2.0.*10.0") as caught:
        fx.open_archive(tmp_path)
    assert (fx.open_archive(tmp_path, select=advice_of(caught.value)[0].value).time == HOURS).all()


def test_a_member_zero_in_only_some_files(tmp_path):
    saved(tmp_path / "old.nc", gauges().isel(time=[0, 1]))
    saved(tmp_path / "new.nc", gauges().isel(time=[2, 3]).assign_coords(number=0))
    np.testing.assert_array_equal(fx.open_archive(tmp_path), RAIN)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_lazy_array_notices_a_replaced_file(suffix, tmp_path):
    lazy = fx.open_archive(path := saved(tmp_path / f"a{suffix}", gauges()))
    shutil.move(path, tmp_path / "old")
    saved(path, gauges(HOURS + pd.Timedelta(days=1)))
    with pytest.raises(fx.InputError, match="has changed"):
        lazy.compute()


def test_a_store_whose_variable_is_a_link(tmp_path):
    path = saved(tmp_path / "a.zarr", gauges())
    (path / "rain").rename(tmp_path / "rain")
    (path / "rain").symlink_to(tmp_path / "rain")
    before = fx.open_archive(path).data.name
    other = saved(tmp_path / "b.zarr", 2 * gauges())
    shutil.copyfile(other / "rain" / "0.0", tmp_path / "rain" / "0.0")
    assert fx.open_archive(path).data.name != before


def test_a_valid_range_of_one_number(tmp_path):
    with pytest.warns(fx.InputWarning, match="valid_range has only one"):
        values = fx.open_archive(saved(tmp_path / "a.nc", gauges(valid_range=0.0))).values
    np.testing.assert_array_equal(values, RAIN)


def at_positions(values, lat, lon):
    return xr.DataArray(values, places(lat, lon).coords, "station")


def test_stations_either_side_of_a_rounded_position():
    fcst = at_positions([9.0, 0, 0], [1.00049, 2, 3], [5, -0.0001, 7])
    obs = at_positions([0, 0, 9.0], [3, 2, 1.00051], [7, 0.0001, 5])
    assert fx.score(fcst, obs, SERVICE) == 0  # and with no warning of a missing station


def test_a_station_does_not_borrow_its_neighbours_report():
    fcst = at_positions([9.0, 0, 0], [1, 1.0007, 3], [5, 5, 7])
    with pytest.warns(fx.MissingLabelsWarning, match="1 of"):
        assert fx.score(fcst, at_positions([0, 9.0], [3, 1], [7, 5]), SERVICE) == 0


def test_two_stations_at_one_position():
    with pytest.raises(fx.InputError, match="two stations along 'station'.*ids"):
        fx.score(
            at_positions([0.0], [1.0], [5.0]), at_positions([0, 9.0], [1.0, 1], [5.0, 5]), SERVICE
        )
