"""Workbooks and Parquet files, which have types of their own."""

from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.cli import main
from firm_xr.readers import Source, read_counts, read_stations
from tests.readers.support import DAY, NEXT, read

HEADER = ["Date", "Station", "Rain (mm)"]
ROWS = [[DAY, 7, 1.234], [NEXT, 7, 0]]
PLAIN = {(DAY, "7"): 1.234, (NEXT, "7"): 0}


def workbook(folder, change=lambda sheet: None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        change(sheet)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    "sheets",
    [
        {"a": [["Rain, by us"], [], *([None, *row] for row in (HEADER, *ROWS))]},
        {"a": [HEADER, ROWS[0]], "b": [HEADER[::-1], ROWS[1][::-1]]},
        {"a": [HEADER, ROWS[0], ["06.03.2024", "7", "0,0"], ["13.03.2024", 7, "#N/A"]]},
        {"a": [["date,station,rain"], ["2024-03-05,7,1.234"], ["2024-03-06,7,0"]]},
        {"a": [["Date", "Time", "ID", "x"], *([day, time(0), *rest] for day, *rest in ROWS)]},
        {"a": [["Station", DAY, NEXT], [7, 1.234, 0]]},
    ],
    ids=["a title", "two sheets", "text among numbers", "pasted text", "clocks", "dates across"],
)
def test_layouts(sheets, tmp_path):
    assert read(workbook(tmp_path, **sheets)) == PLAIN


def test_numbers_have_no_decimal_mark(tmp_path):
    path = workbook(tmp_path, a=[HEADER, ROWS[0], [NEXT, 7, "2,500"]])
    with pytest.raises(fx.InputError, match="decimals or thousands"):
        read(path)
    assert list(read(path, decimal=",").values()) == [1.234, 2.5]


def test_no_sheet_is_dropped_in_silence(tmp_path):
    about = [["Made by", "us"], ["On", datetime(2024, 4, 1)]]
    with pytest.warns(fx.InputWarning, match=r"sheets \['about'\].*left out"):
        assert read(workbook(tmp_path, about=about, a=[HEADER, *ROWS])) == PLAIN
    path = workbook(tmp_path, wind=[["Date", "Station", "Wind"], *ROWS], rain=[HEADER, *ROWS])
    with pytest.raises(fx.InputError, match=r"'wind', 'rain'.*different.*select"):
        read(path)
    assert read(path, select={"sheet": "Rain"}) == PLAIN


def test_a_sheet_for_each_station(tmp_path):
    path = workbook(tmp_path, a=[["date", "x"], [DAY, 1]], b=[["date", "x"], [DAY, 2]])
    with pytest.raises(fx.InputError, match="line 2 of sheet 'b'.*'sheet' tells them apart"):
        read(path)
    assert read(path, station="sheet") == {(DAY, "a"): 1, (DAY, "b"): 2}


def test_merged_cells(tmp_path):
    assert read(workbook(tmp_path, lambda s: s.merge_cells("B2:B3"), a=[HEADER, *ROWS])) == PLAIN
    with pytest.raises(fx.InputError, match="line 3.*merged"):
        read(workbook(tmp_path, lambda s: s.merge_cells("C2:C3"), a=[HEADER, *ROWS]))


def test_a_formula_without_its_result(tmp_path):
    with pytest.raises(fx.InputError, match="line 3.*formula '=C2\\*2'.*save it again"):
        read(workbook(tmp_path, a=[HEADER, ROWS[0], [NEXT, 7, "=C2*2"]]))


def test_percent_is_read_as_it_is_shown(tmp_path):
    def as_percent(sheet):
        sheet["C2"].number_format = "0%"

    path = workbook(tmp_path, as_percent, a=[["date", "id", "PoP (%)"], [DAY, 7, 0.07]])
    assert read(path) == {(DAY, "7"): 7}


def test_stations_and_counts(tmp_path):
    rows = [["Gauges"], ["ID", "Lat", "Lon", "Region"], ["End of Pier", 1.5, 2], [8, 3, 4, "West"]]
    stations = read_stations(workbook(tmp_path, a=rows), Source())
    assert stations.latitude.to_series().to_dict() == {"8": 3, "End of Pier": 1.5}
    path = workbook(tmp_path, a=[[None, "no", "yes"], ["no", 90, 3], ["yes", 5, 2]])
    assert read_counts(path, Source(), None).tolist() == [[90, 3], [5, 2]]
    assert main(["table", str(path)]) == 0


@pytest.mark.parametrize("index", [[], ["time"], ["time", "station"]])
@pytest.mark.parametrize("zone", [None, "Australia/Adelaide"])
def test_parquet(index, zone, tmp_path):
    times = pd.DatetimeIndex([DAY, NEXT, NEXT])
    frame = pd.DataFrame(
        {
            "time": times.tz_localize("UTC").tz_convert(zone) if zone else times,
            "station": pd.Categorical([7, 7, 8]),
            "rain": np.array([1.234, 0, np.nan], np.float32),
        }
    )
    (frame.set_index(index) if index else frame).to_parquet(tmp_path / "table")
    assert read(tmp_path / "table") == PLAIN


def test_parquet_forecasts_in_partitions(tmp_path):
    frame = pd.DataFrame({"run": DAY, "lead": pd.Timedelta("1D"), "station": [7, 8], "x": [1, 2.5]})
    frame.to_parquet(tmp_path, partition_cols=["station"])
    array = fx.open_archive(tmp_path).squeeze()
    assert array.to_series().to_dict() == {"7": 1, "8": 2.5}
    assert array.valid_time.values == NEXT
