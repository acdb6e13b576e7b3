import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.readers import FileVersion, Source, open_reader
from tests.readers.support import DAY, read, written


@pytest.mark.parametrize("order", ["by station", "by time", "newest first"])
def test_the_hour_that_comes_twice(order, tmp_path):
    times = pd.date_range("2021-10-30T23:00", periods=8, freq="30min")
    rows = [
        (time, name, n + 10.0 * len(name)) for name in ("a", "bb") for n, time in enumerate(times)
    ]
    if order != "by station":
        rows.sort(reverse=order == "newest first")
    lines = [
        f"{time.tz_localize('UTC').tz_convert('Europe/Vienna'):%Y-%m-%d %H:%M},{name},{value}"
        for time, name, value in rows
    ]
    path = written(tmp_path, ["time,station,rain", *lines])
    assert read(path, utc_offset="Europe/Vienna") == {row[:2]: row[2] for row in rows}


def test_a_column_of_zone_names(tmp_path):
    rows = ["2024-03-05 11:00,Australia/Sydney,a,1", "2024-03-05 08:00,Australia/Perth,b,2"]
    assert read(written(tmp_path, ["time,tz,id,x", *rows])) == {(DAY, "a"): 1, (DAY, "b"): 2}


@pytest.mark.parametrize("date", ["2024-03-05", "20240305", "5 March 2024", "05-Mar-24", "45356"])
def test_bare_dates(date, tmp_path):
    def is_bare(path, **options):
        with open_reader(FileVersion(path, ""), Source(**options)) as reader:
            return reader.metadata(reader.groups()[0]).has_bare_dates

    path = written(tmp_path, ["date,id,x", f"{date},a,1"])
    found = read(path, time_of_day="09:00", utc_offset="Australia/Sydney")
    assert found == {(DAY - pd.Timedelta("2h"), "a"): 1}
    assert is_bare(path)
    assert not is_bare(path, time_of_day=0)
    assert not is_bare(written(tmp_path, ["date,hour,id,x", f"{date},0,a,1"], "hours.csv"))


def test_a_time_of_day_is_only_for_dates(tmp_path):
    with pytest.raises(fx.InputError, match="times of their own.*time_of_day"):
        read(written(tmp_path, ["date,id,x", "2024-03-05 06:00,a,1"]), time_of_day="09:00")


def test_one_order_of_day_and_month_for_a_file(tmp_path):
    path = written(tmp_path, ["run,valid_time,tz,id,x", "03/12/2024,03/13/2024,UTC,a,1"])
    assert fx.open_archive(path).lead.values.tolist() == [24]


def test_clocks_without_a_colon(tmp_path):
    path = written(tmp_path, ["date,time,id,x", "2024-03-05,15,a,1", "2024-03-05,930,a,2"])
    assert [f"{time:%H:%M}" for time, _ in read(path)] == ["00:15", "09:30"]


def test_old_dates(tmp_path):
    path = written(tmp_path, ["date,id,x", "17560101,a,1", "01-Jan-62,a,2"])
    assert [time.year for time, _ in read(path)] == [1756, 1962]
