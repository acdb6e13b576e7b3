"""Epochs, clocks, headers and flags are known by their content. All the files are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr._errors import advice_of
from tests.readers.support import read, written

DAY = pd.Timestamp("2024-03-05")
ROWS = ["2024-03-05,1.5", "2024-03-06,2.5"]


def opened(path, **options):
    """The array, and the text of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        array = fx.open_archive(path, **options).compute()
    return array, [str(warning.message) for warning in caught]


def series(folder, epoch="2024-03-05", of_time=None, of_data=None, of_file=None):
    time = ("time", [6.0, 7.0], {"units": f"hours since {epoch}", **(of_time or {})})
    dataset = xr.Dataset({"x": ("time", [1.0, 2.0], of_data)}, {"time": time}, of_file)
    dataset.to_netcdf(folder / "series.nc")
    return folder / "series.nc"


@pytest.mark.parametrize(
    ("epoch", "meant"),
    [
        ("1-1-1970", "1970-01-01"),
        ("31-01-2000 06:00", "2000-01-31 06:00"),
        ("1/31/2000", "2000-01-31"),
    ],
)
def test_an_epoch_with_its_year_last(epoch, meant, tmp_path):
    assert min(read(series(tmp_path, epoch))) == pd.Timestamp(meant) + pd.Timedelta("6h")


@pytest.mark.parametrize("epoch", ["1-2-2000", "01-2000", "01-02-20"])
def test_an_epoch_that_reads_in_two_ways_is_refused(epoch, tmp_path):
    with pytest.raises(fx.InputError, match="first and in full"):
        read(series(tmp_path, epoch))


@pytest.mark.parametrize(
    ("heading", "clocks", "hours"),
    [
        ("k", ["09:00", "10:00"], [9, 10]),
        ("JST", ["9:00", "10:00"], [0, 1]),
        ("MST", [0, 100], [7, 8]),
    ],
)
def test_a_clock_under_any_heading(heading, clocks, hours, tmp_path):
    lines = [f"date,{heading},x", *(f"2024-03-05,{clock},{n}" for n, clock in enumerate(clocks))]
    assert list(read(written(tmp_path, lines), variable="x")) == list(
        DAY + pd.to_timedelta(hours, "h")
    )


def test_the_clock_of_a_daily_peak_is_only_named(tmp_path):
    path = written(tmp_path, ["date,k,x", "2024-03-05,09:10,1", "2024-03-06,17:20,2"])
    array, said = opened(path, variable="x")
    assert array.to_series().index[0] == DAY
    assert "'k'" in said[0]


def test_two_clocks_get_advice_that_works(tmp_path):
    path = written(tmp_path, ["date,a,b,x", "2024-03-05,01:00,02:00,1", "2024-03-05,02:00,03:00,2"])
    with pytest.raises(fx.InputError, match="'date,a'"):
        read(path, variable="x")
    assert list(read(path, variable="x", valid="date,a").values()) == [1, 2]


def test_a_twin_in_a_known_zone_and_an_empty_column(tmp_path):
    path = written(
        tmp_path, ["time (LST),lead,time (GMT),x", "2024-03-04 19:00,,2024-03-05 00:00,1"]
    )
    assert read(path, variable="x") == {DAY: 1}
    assert opened(path, variable="x", utc_offset="-5h")[0].to_series().to_dict() == {DAY: 1}


def test_no_header_below_grouped_notes(tmp_path):
    notes = [
        "station,id,77",
        "station,name,Weir",
        "kind,id,q",
        "kind,period,Day",
        "data,first,2024-03-05",
    ]
    found = read(written(tmp_path, [*notes, *ROWS]), variable="q")
    assert found == {(DAY, "77"): 1.5, (DAY + pd.Timedelta("1D"), "77"): 2.5}


def test_no_header_below_a_note_with_spaces(tmp_path):
    lines = ["Format: 1 decimal", "Flow:", "2024-03-05 09:00 1.5", "2024-03-05 10:00 2.5"]
    assert list(read(written(tmp_path, lines), variable="Flow").values()) == [1.5, 2.5]


def test_no_header_is_said_by_naming_the_first_row(tmp_path):
    path = written(tmp_path, ["made,by,hand", *ROWS])
    with pytest.raises(fx.InputError, match="first row, 2,"):
        read(path)
    assert list(read(path, header=2).values()) == [1.5, 2.5]


def test_no_header_and_a_remark_on_some_rows(tmp_path):
    array, [said] = opened(written(tmp_path, ["2024-03-04,", ROWS[0], f"{ROWS[1]},E"]))
    np.testing.assert_equal(array.values.ravel(), [np.nan, 1.5, 2.5])
    assert "flag=E" in said


def test_no_header_and_decimal_commas_are_refused(tmp_path):
    with pytest.raises(fx.InputError, match="decimal commas"):
        read(written(tmp_path, ["2024-03-04,1,5", "2024-03-05,2", "2024-03-06,3"]))


def test_a_note_names_the_station(tmp_path):
    path = written(tmp_path, ["# Reg-No.: 77", "# Station: Weir", "date,x", ROWS[0]])
    assert read(path, station="Reg-No.") == {(DAY, "77"): 1.5}


def test_notes_and_flags_of_other_columns_are_quiet(tmp_path):
    notes = ["Wind Units,Rain Units,Sky Units", "m/s,inch,%"]
    rows = ["date,Rain,Wind,Sky Type,Sky Fill Flag,Mended,Flag", "2024-03-05,1,2,3,4,-999.0,-999"]
    array, said = opened(written(tmp_path, [*notes, *rows]), variable="Rain")
    assert (array.attrs["units"], said) == ("inch", [])


def test_units_in_a_title_are_named(tmp_path):
    _, said = opened(written(tmp_path, ["Daily flow [m3/s]", "date,x", *ROWS]))
    assert "m3/s" in said[0]


def test_many_codes_share_a_warning(tmp_path):
    lines = ["date,x,flag", *(f"2024-03-0{n},1,{n}" for n in range(1, 6))]
    [said] = opened(written(tmp_path, lines), variable="x")[1]
    assert all(f"flag={n}" in said for n in range(1, 6))


def test_many_attributes_share_a_warning_and_a_legend_has_none(tmp_path):
    legend = {"code_A": "passed", "code_B": "failed once", "code_C": "failed twice"}
    verdicts = {"range": "failed", "step": "failed", "spike": "failed"}
    [said] = opened(series(tmp_path, of_file=legend | verdicts))[1]
    assert all(repr(name) in said for name in verdicts)
    assert "code_" not in said


@pytest.mark.parametrize(("clock", "count"), [(60000, 0), (30000, 1)])
def test_a_date_is_judged_with_its_clock(clock, count, tmp_path):
    array = xr.DataArray([1.0], {"time": [DAY + pd.Timedelta("6h")]})
    dated = array.assign_attrs(begin_date=20240305, begin_time=clock)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fx.score(dated, array, fx.Service([0.5], [1], 0.5))
    assert sum("begin_date" in str(warning.message) for warning in caught) == count


def test_means_with_no_stated_period_are_named(tmp_path):
    path = series(tmp_path, of_data={"step_type": "avg", "comment": "Mean over the hour."})
    assert "step_type" in opened(path)[1][0]
    assert not opened(path, period="1h", stamp="start")[1]


def test_reports_with_an_id_in_camel_case(tmp_path):
    reports = {"x": ("n", [1.0, 2.0, 3.0]), "stationId": ("n", ["a", "b", "a"])}
    xr.Dataset(reports, {"time": ("n", DAY + pd.to_timedelta([0, 1, 2], "h"))}).to_netcdf(
        tmp_path / "r.nc"
    )
    assert sorted(opened(tmp_path / "r.nc", variable="x")[0].shape) == [2, 3]


@pytest.mark.parametrize(
    ("chances", "key"), [([0.1, 0.5, 0.9], "kind"), ([0.5, 0.9, 0.1], "select")]
)
def test_the_other_kind_is_advised_only_if_it_fits(chances, key):
    forecast = fx.Exceedance(xr.DataArray(np.array(chances), {"threshold": [1, 2, 3]}))
    with pytest.raises(fx.InputError) as caught:
        fx.categorize(forecast, fx.Service([2], [1], 0.5))
    assert [advice.key for advice in advice_of(caught.value)] == [key]
