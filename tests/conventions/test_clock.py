"""Epochs are read by our own code, for speed, so it is held against cftime, xarray and pandas."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import firm_xr as fx
from firm_xr.conventions.time._clock import read_moment, round_to_int64, to_dates
from firm_xr.conventions.time._date_ranges import read_limit
from firm_xr.conventions.time._epochs import seconds_since_1970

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
    assert seconds_since_1970(np.array(numbers), units, calendar).tolist() == expected


@pytest.mark.parametrize(
    "epoch",
    ["2024-03-01 12", "2024-03-01T12", "2024-03-01 12:00:00.0", "2024-3-1 12:0:0",
     "20240301T120000", "2024-03-01T12:00:00Z", "2024-03-01 22:00:00+10:00",
     "2024-03-01 06:30:00 -0530"],
)  # fmt: skip
def test_epochs_are_read_as_xarray_reads_them(epoch):
    stored = xr.Variable("time", np.array([0.0, 1.5, np.nan]), {"units": f"hours since {epoch}"})
    ours = to_dates(
        round_to_int64(seconds_since_1970(stored.values, stored.attrs["units"], "standard")),
        "standard",
    )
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


# The seconds in each step, as UDUNITS has them.
STEPS = {
    "Hours SINCE": 3600, "hr after": 3600, "d from": 86_400, "minutes ref": 60, "s@": 1,
    "msec  since": 0.001, "6 hours since": 21_600, "10*min since": 600, "weeks\tsince": 604_800,
    "common_years since": 31_536_000,
}  # fmt: skip


@pytest.mark.parametrize("step", STEPS)
def test_every_spelling_of_a_step_in_files_and_notebooks(step, tmp_path):
    time = ("time", [0, 3000], {"units": f"{step} 1990-03-01 17:30 530"})
    dates = np.datetime64("1990-03-01T12") + np.array([0, round(3000 * STEPS[step])], "m8[s]")
    obs = xr.DataArray([9.0, 0.0], {"time": time}, "time", "rain")
    obs.to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(fx.open_archive(tmp_path / "a.nc").time, dates)
    assert fx.score(obs.assign_coords(time=dates), obs[::-1], fx.Service([5], [1], 0.7)) == 0


@pytest.mark.parametrize(
    ("units", "numbers", "dates"),
    [
        ("months since 2023-12-15 06:00", [-1, 3], ["2023-11-15T06", "2024-03-15T06"]),
        ("years since 1850-1-1", [0, 175], ["1850-01-01", "2025-01-01"]),
        ("day as %Y%m%d.%f", [20240229.75, np.nan], ["2024-02-29T18", "NaT"]),
    ],
)
def test_times_that_follow_the_calendar(units, numbers, dates):
    actual = to_dates(
        round_to_int64(seconds_since_1970(np.array(numbers), units, "standard")), "standard"
    )
    np.testing.assert_array_equal(actual, np.array(dates, "M8[s]"))


@pytest.mark.parametrize(("epoch", "number"), [("2024-01-01", 0.5), ("2024-01-31", 1)])
def test_months_that_are_in_doubt_are_refused(epoch, number):
    with pytest.raises(fx.InputError, match="no fixed length"):
        seconds_since_1970(np.array([number]), f"months since {epoch}", "standard")


@pytest.mark.parametrize(
    ("meant", "spellings"),
    [
        ("2024-02-15", "15-02-2024|2/15/2024|2024/02/15|15.2.2024|15 Feb 2024|February 15th, 2024"),
        ("2024-02-02", "02-02-2024|2024-2-2|2feb2024"),
        ("2024-02", "2024/2|202402|Feb 2024|02/2024"),
        ("2024-01-13 12:00:00", "2024-01-13T12|2024011312|13/01/2024 12:00|2024-01-13 22:00+10"),
    ],
)
def test_a_date_limit_is_read_as_meant(meant, spellings):
    period = pd.Period(meant)
    expected = [own.floor("s").timestamp() for own in (period.start_time, period.end_time)]
    for text in spellings.split("|"):
        assert [read_limit(text, "standard", "end", end) for end in (False, True)] == expected


@pytest.mark.parametrize(
    "text",
    ["01-02-2024", "15-02-24", "24-02-15", "240201", "24", "15 Feb 24", "31/02/2024", "1 Ju 2024"],
)
def test_a_doubtful_limit_is_refused(text):
    with pytest.raises(fx.InputError, match="start needs a date such as"):
        read_limit(text, "standard", "start", is_end=False)
