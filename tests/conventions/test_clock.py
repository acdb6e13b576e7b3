"""Epochs are read by our own code, for speed, so it is held against cftime, xarray and pandas."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import firm_xr as fx
from firm_xr.conventions._clock import read_moment, to_dates, whole
from firm_xr.conventions._epochs import since_1970
from firm_xr.conventions._limits import read_limit

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


@given(
    st.sampled_from(CALENDARS),
    st.sampled_from(["days", "hours", "minutes", "seconds"]),
    st.tuples(st.sampled_from([1, 1500, 1800, 1970, 2031]), st.integers(1, 12), st.integers(1, 28)),
    st.times(),
    st.lists(st.integers(0, 700_000), min_size=1, max_size=4),
)
def test_numbers_are_read_as_cftime_reads_them(calendar, unit, date, clock, numbers):
    units = "{} since {:04}-{}-{} {:%H:%M:%S}".format(unit, *date, clock)
    dates = cftime.num2date(numbers, units, calendar)
    expected = cftime.date2num(dates, "seconds since 1970-01-01", calendar).tolist()
    assert since_1970(np.array(numbers), units, calendar).tolist() == expected


@pytest.mark.parametrize(
    "epoch",
    ["2024-03-01 12", "2024-03-01T12", "2024-03-01 12:00:00.0", "2024-3-1 12:0:0",
     "20240301T120000", "2024-03-01T12:00:00Z", "2024-03-01 22:00:00+10:00",
     "2024-03-01 06:30:00 -0530"],
)  # fmt: skip
def test_epochs_are_read_as_xarray_reads_them(epoch):
    stored = xr.Variable("time", np.array([0.0, 1.5, np.nan]), {"units": f"hours since {epoch}"})
    ours = to_dates(whole(since_1970(stored.values, stored.attrs["units"], "standard")), "standard")
    np.testing.assert_array_equal(ours, xr.coders.CFDatetimeCoder().decode(stored).values)
    assert ours[0] == np.datetime64("2024-03-01T12")


@pytest.mark.parametrize(
    "text",
    ["2024-03-01  12:00:00", "2024-03-01_12:00:00", "20240301 1200", "2024-03-01 12 UTC",
     "2024-03-01 12:00:00 0:00", "2024-03-01 6:00 -6", "2024-03-01 22:00 10:00"],
)  # fmt: skip
def test_other_ways_to_write_noon(text):
    assert read_moment(text, "standard") == pd.Timestamp("2024-03-01 12:00").timestamp()


@pytest.mark.parametrize("text", ["2024", "2024-02", "2024-02-29", "20240229"])
def test_the_end_of_a_range_includes_all_that_it_names(text):
    expected = pd.Period(text).end_time.floor("s").timestamp()
    assert read_limit(text, "standard", "end", is_end=True) == expected


@pytest.mark.parametrize("text", ["2024-02-30", "2024-02-01 noon", "yesterday"])
def test_what_is_no_date_is_refused(text):
    with pytest.raises(fx.InputError, match="not a date"):
        read_moment(text, "standard")
