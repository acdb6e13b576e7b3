"""What NetCDF, Zarr and a notebook's arrays state is used, or named with advice that works."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr._errors import advice_of

HOURS = pd.date_range("2024-01-02 01:00", periods=4, freq="h")
RAIN = np.array([[1.0, 2], [3, 4], [5, 6], [7, 8]])
QC = np.int8([[0, 1], [0, 0], [2, 0], [1, 0]])
MEANINGS = {"flag_values": np.int8([0, 1, 2]), "flag_meanings": "good bad estimated"}
SERVICE = fx.Service([4.5], [1], 0.75)


def gauges(times=HOURS, **attrs):
    coords = {"time": times, "station": ["a", "b"]}
    return xr.DataArray(RAIN, coords, name="rain", attrs={"units": "mm", **attrs}).to_dataset()


def saved(path, dataset):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".zarr":
        dataset.to_zarr(path, zarr_format=2)
    else:
        dataset.to_netcdf(path)
    return path


def advised(path, name, **options):
    """The archive, opened with the option that its one warning advises, and now without any."""
    with pytest.warns(fx.InputWarning, match=name) as caught:
        fx.open_archive(path, **options)
    (warning,) = caught
    advice, ignore = advice_of(warning.message)
    fx.open_archive(path, **options, ignore=ignore.value)
    return fx.open_archive(path, **options, **{advice.key: advice.value})


def stating(holder, **attrs):
    dataset = gauges()
    (dataset if holder == "file" else dataset[holder]).attrs.update(attrs)
    return dataset


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("holder", ["file", "rain", "time"])
def test_attributes_under_any_name(holder, suffix, tmp_path):
    def follow(text):
        path = saved(tmp_path / f"{len(text)}{suffix}", stating(holder, kxq=text))
        return advised(path, "kxq")

    assert (follow("AEST").time == HOURS - pd.Timedelta("10h")).all()
    assert follow("inches").units == "inches"
    by_run = follow("2024010112")
    assert by_run.kxq.values == np.datetime64("2024-01-01T12")
    assert by_run.lead.values.tolist() == [13, 14, 15, 16]


@pytest.mark.parametrize("value", ["2024-01-01 12:00", 2024010112, np.datetime64("2024-01-01T12")])
def test_a_variable_that_may_be_the_run(value, tmp_path):
    dataset = gauges().assign(kxq=value)
    by_run = advised(saved(tmp_path / "a.nc", dataset), "kxq", variable="rain")
    assert by_run.lead.values.tolist() == [13, 14, 15, 16]


def test_the_valid_time_in_an_attribute(tmp_path):
    for hour in (0, 1):
        one = gauges().isel(time=[hour]).drop_vars("time").assign_attrs(when=str(HOURS[hour]))
        saved(tmp_path / f"{hour}.nc", one)
    array = fx.open_archive(tmp_path, valid="when")
    assert (array.when == HOURS[:2]).all()
    np.testing.assert_array_equal(array, RAIN[:2])


def test_an_attribute_of_only_some_files(tmp_path):
    for day, zone in enumerate(["UTC", "UTC", "MST", "MST"]):
        times = HOURS + pd.Timedelta(days=day)
        saved(tmp_path / f"{day}.nc", gauges(times).assign_attrs(clock=zone, serial=f"no. {day}"))
    with pytest.warns(fx.InputWarning, match="clock.*MST") as caught:
        fx.open_archive(tmp_path)
    assert len(caught) == 1


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_variable_of_flags(suffix, tmp_path):
    dataset = gauges(ancillary_variables="kxq").assign(kxq=(("station", "time"), QC.T, MEANINGS))
    path = saved(tmp_path / f"a{suffix}", dataset)
    np.testing.assert_array_equal(advised(path, "kxq"), np.where(QC == 1, np.nan, RAIN))
    for code, is_bad in (("estimated", QC == 2), ("*", QC > 0)):
        masked = fx.open_archive(path, missing=[f"KXQ={code}"])
        np.testing.assert_array_equal(masked, np.where(is_bad, np.nan, RAIN))


def test_a_flag_for_each_station(tmp_path):
    path = saved(tmp_path / "a.nc", gauges().assign(kxq=("station", ["fine", "suspect"])))
    np.testing.assert_array_equal(advised(path, "kxq"), RAIN * [1, np.nan])


def test_a_quality_in_percent(tmp_path):
    dataset = gauges().assign(rain_quality=(("time", "station"), np.where(QC, 0, 100)))
    masked = advised(saved(tmp_path / "a.nc", dataset), "rain_quality", variable="rain")
    np.testing.assert_array_equal(masked, np.where(QC, np.nan, RAIN))


def test_flags_that_only_a_later_file_raises(tmp_path):
    for day in (0, 1):
        dataset = gauges(HOURS + pd.Timedelta(days=day), ancillary_variables="qc")
        saved(tmp_path / f"{day}.nc", dataset.assign(qc=(("time", "station"), day * QC, MEANINGS)))
    assert advised(tmp_path, "qc").isnull().sum() == 2


def test_what_agrees_or_is_about_other_data_is_quiet(tmp_path):
    dims = ("time", "station")
    dataset = gauges(zone="UTC", unit="mm").assign(wind=(dims, RAIN), wind_qc=(dims, QC, MEANINGS))
    dataset.attrs = {"date_created": "2024-01-01", "history": "Mon Jan 1 10:00:00 EST 2024: made"}
    assert fx.open_archive(saved(tmp_path / "a.nc", dataset), "rain").count() == 8
    assert fx.score(gauges().rain, dataset, SERVICE) == 0


@pytest.mark.parametrize(
    "obs",
    [
        stating("file", kxq="Europe/Oslo"),
        stating("rain", kxq="inches").rain,
        stating("time", kxq="local time").rain,
        gauges().rain.assign_coords(kxq=("station", ["PST", "MST"])),
        gauges(ancillary_variables="kxq").assign(kxq=(("time", "station"), QC, MEANINGS)),
    ],
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_in_a_notebook(obs, is_lazy):
    def refuse(*args, **kwargs):
        raise AssertionError("Something was computed.")

    if is_lazy:
        obs = obs.chunk() if isinstance(obs, xr.Dataset) else obs.copy(data=obs.chunk().data)
    with dask.config.set(scheduler=refuse), pytest.warns(fx.InputWarning, match="kxq") as caught:
        fx.score(gauges().rain, obs, SERVICE)
    assert len(caught) == 1


def test_a_source_is_warned_of_once(tmp_path):
    path = saved(tmp_path / "a.nc", stating("rain", kxq="inches"))
    job = {"service": SERVICE, "forecasts": {"a": path}, "observations": path}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fx.run(job)
    assert sum("kxq" in str(warning.message) for warning in caught) == 2  # one for each source
    array = fx.open_archive(path, ignore=["kxq"])
    assert fx.score(array, array, SERVICE) == 0
