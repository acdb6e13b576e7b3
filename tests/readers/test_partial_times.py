"""Synthetic files whose times lack a year, an epoch or a named zone."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.readers import Source
from firm_xr.sources import inspect_source
from tests.readers.support import read, written


def messages_of(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(path, **options)
    return " ".join(str(warning.message) for warning in caught)


def times_of(path, **options):
    return [key[0] if isinstance(key, tuple) else key for key in read(path, **options)]


@pytest.mark.parametrize(
    ("note", "zone"),
    [
        ("SITE,Oslo,-,59.91,10.75,1.0,23", "UTC+01:00"),
        ("7001,Hill,NC,-5.0,36.100,-79.950,273", "UTC-05:00"),
        ("SITE,Oslo,-,59.91,10.75,9,23", None),
        ("SITE,Oslo,-,59.91,10.75,0,23", None),
    ],
)
def test_an_offset_beside_a_position_is_named(tmp_path, note, zone):
    messages = messages_of(written(tmp_path, [note, "time,x", "2024-03-05 09:00,1"]))
    assert f"time zone ({zone})" in messages if zone else "time zone" not in messages


def test_a_date_is_no_station_id(tmp_path):
    path = written(tmp_path, ["time,other,x", "2024-03-05 09:00,20240305,1"])
    assert "station's id" not in messages_of(path, variable="x")


def test_a_year_comes_from_the_name_or_is_asked_for(tmp_path):
    options = {"valid": "a,b", "time_format": "%j %H%M"}
    path = written(tmp_path, ["a,b,x", "60,130,1"], "site2024.csv")
    with pytest.raises(fx.InputError, match="has no year"):
        read(path, **options)
    options["name_format"] = "site%Y.csv"
    assert times_of(path, **options) == [pd.Timestamp("2024-02-29 01:30")]
    path = written(tmp_path, ["a,b,x", "365,130,1", "1,130,2"], "site2023.csv")
    with pytest.raises(fx.InputError, match="outside the 2023"):
        read(path, **options)


@pytest.mark.parametrize(
    "options", [{"run": "2020-01-01"}, {"run": "began"}, {"name_format": "f%Y%m%d.nc"}]
)
def test_plain_durations_count_from_the_run(tmp_path, options):
    time = ("time", [36.0], {"units": "hours", "long_name": "time from 20200101"})
    path = tmp_path / "f20200101.nc"
    coords = {"time": time, "station": ["a"]}
    xr.Dataset({"x": (("time", "station"), [[1.0]])}, coords, {"began": "20200101"}).to_netcdf(path)
    assert "has a date (20200101)" in messages_of(path)
    found = fx.open_archive(path, **options)
    dates = [c.values for c in found.coords.values() if c.dtype.kind == "M"]
    assert any((values == np.datetime64("2020-01-02T12")).all() for values in dates)


def test_inspect_lists_several_variables(tmp_path):
    path = written(tmp_path, ["time,station,rain,wind", "2024-03-05 09:00,a,1,2"])
    text = " ".join(found for _, found, _ in inspect_source(Source(paths=(str(path),), role="obs")))
    assert "'rain', 'wind'" in text
    assert "can be read" not in text
