"""Tables in the layouts of weather agencies. All but those from `data` are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from firm_xr.readers import FileVersion, NoDataError, Source, open_reader
from tests.archive.support import SERVICE, scores
from tests.readers.support import DAY, NEXT, read, written
from tests.support import case_scores, close

ROWS = ["2024-03-05,7,12.5", "2024-03-06,7,0"]
HEADER = "date,station,rain"
PLAIN = {(DAY, "7"): 12.5, (NEXT, "7"): 0}
BUREAU = (
    "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
    "(millimetres),Period over which rainfall was measured (days),Quality"
)
LAYOUTS = {
    "long notes": [
        *(f"Note {n}, of which there are many, 1, 2" for n in range(900)),
        HEADER,
        *ROWS,
    ],
    "a table in the notes": ["date,change", "1990-01-01,moved", "", HEADER, *ROWS],
    "a commented header": [
        "# about it",
        "# STN,YYYYMMDD, rain",
        "#",
        "7,20240305,12.5",
        "7,20240306,0",
    ],
    "end marks": [
        "STATIONS_ID;MESS_DATUM;QN_3;rain;eor",
        "7;2024030500;1;12.5;eor",
        "7;2024030600;1;0;eor",
        "end data",
    ],
    "an id beside a name": [
        "Station Name,Climate ID,Date/Time,rain",
        "X,7,2024-03-05,12.5",
        "X,7,2024-03-06,0",
    ],
    "an id that counts rows": ["id,station,date,rain", "1,7,2024-03-05,12.5", "2,7,2024-03-06,0"],
    "ids as floats": [HEADER, "2024-03-05,7.0,12.5", "2024-03-06,7,0"],
    "a long heading": [BUREAU, "P,7,2024,03,05,12.5,1,Y", "P,7,2024,03,06,0,,Y"],
    "the hour 24": ["STN,YYYYMMDD,HH,rain", "7,20240304,24,12.5", "7,20240305,24,0"],
    "more headings": [HEADER, "UTC,id,mm", ",,Sum", *ROWS],
    "units in cells": [HEADER, "2024-03-05,7,12.5 mm", "2024-03-06,7,0mm"],
    "a trace": [HEADER, ROWS[0], "2024-03-06,7,Tr"],
    "spaces": ["The date and rain", "date station rain", *(row.replace(",", "  ") for row in ROWS)],
    "one column of a wide table": ["date,007", "2024-03-05,12.5", "2024-03-06,0"],
    "the station in a note": [
        "Series of Hill (STAID: 7)",
        "SOUID,DATE,rain,Q_rain",
        "1,20240305,12.5,0",
        "2,20240306,0,0",
    ],
    "the station in a block": [
        "Stationsnamn;Stationsnummer",
        "Hill;7",
        "",
        "Datum;Tid (UTC);rain",
        "2024-03-05;00:00:00;12.5",
        "2024-03-06;00:00:00;0",
    ],
    "tenths and -1": [
        "# rain = Sum (in 0.1 mm) (-1 for <0.05 mm)",
        HEADER,
        "20240305,7,125",
        "20240306,7,-1",
    ],
    "tenths in a legend": [
        "24-28 RAIN : amount in 0.1 mm",
        HEADER,
        "20240305,7,125",
        "20240306,7,0",
    ],
    "joined with their notes": ["# about it", HEADER, ROWS[0], "# about it", HEADER, ROWS[1]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, tmp_path):
    found = read(written(tmp_path, LAYOUTS[layout]))
    assert {(day, name.lstrip("0")): value for (day, name), value in found.items()} == PLAIN


@pytest.mark.parametrize(
    ("note", "code"),
    [
        ("FILE FORMAT (MISSING VALUE CODE IS -9999):", "-9999"),
        ("missing_value,G,-1e30", "-1e30"),
        ("Missing values are marked as 999.9.", "999.9"),
        ("-99 = missing", "-99"),
        ('"M","Missing"', "M"),
    ],
)
def test_declared_codes(note, code, tmp_path):
    assert read(written(tmp_path, [note, HEADER, *ROWS, f"2024-03-07,7,{code}"])) == PLAIN


@pytest.mark.parametrize(
    "note",
    [
        "Missing values: 0",
        "Q : quality (0='valid'; 0='missing')",
        "wind = speed (in 0.1 m/s) (-1 for <0.05)",
        "The resolution of rain is 0.1 mm",
    ],
)
def test_notes_that_declare_nothing(note, tmp_path):
    rows = [f"{row},1" for row in (*ROWS, "2024-03-07,7,-1")]
    found = read(written(tmp_path, [note, HEADER + ",wind", *rows]), variable="rain")
    assert list(found.values()) == [12.5, 0, -1]


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        *[(f"Rain ({words})", None) for words in ("9am", "24h", "max", "2 m", "day", "raw", "A")],
        ("Temp (min)", None),
        ("Rain (mm) (24h)", "mm"),
        ("Rain [in]", "in"),
        ("Rain（mm）", "mm"),
        ("Rain (mm, 9am)", "mm"),
        ("Rain (0.1 mm)", "0.1 mm"),
        ("Rain (mm/24h)", "mm/24h"),
        ("Flux (kg m-2 s-1)", "kg m-2 s-1"),
        ("Sunshine (h)", "h"),
    ],
)
def test_what_a_bracket_holds(heading, units, tmp_path):
    path = written(tmp_path, [f'date,station,"{heading}"', *ROWS])
    assert fx.open_archive(path).attrs.get("units") == units


def test_brackets_tell_columns_apart(tmp_path):
    path = written(tmp_path, ["date,station,Rain (1h),Rain (24h)", "2024-03-05,7,1,24"])
    assert read(path, variable="rain (24h)") == {(DAY, "7"): 24}
    for name, message in (("rain", "several columns"), ("Rain (6h)", "no column")):
        with pytest.raises(fx.InputError, match=message):
            read(path, variable=name)


def test_traces_are_counted(tmp_path):
    path = written(tmp_path, [HEADER, "2024-03-05,7,T", "2024-03-06,7,trace", "2024-03-06,7,T"])
    assert list(read(path, trace=0.05).values()) == [0.05, 0.05]
    with open_reader(FileVersion(path, ""), Source()) as reader:
        assert reader.file.attrs["firm_xr_traces"] == 2


GHCN = ["ASN00066062,20240305,PRCP,125,,,a,", "ASN00066062,20240306,TMAX,250,,,a,"]


def test_one_element_of_a_long_table(tmp_path):
    path = written(tmp_path, GHCN)
    with pytest.raises(fx.InputError, match="'ELEMENT'.*'PRCP', 'TMAX'.*select"):
        read(path)
    with pytest.warns(fx.UnitsWarning, match="tenths.*'0.1 mm'"):
        read(path, select={"element": "prcp"})
    with pytest.raises(fx.InputError, match="no row has element=SNOW.*'PRCP', 'TMAX'"):
        read(path, select={"element": "SNOW"})
    assert read(path, select={"element": "PRCP"}, units="0.1 mm") == {(DAY, "ASN00066062"): 125}


def test_a_column_that_tells_rows_apart(tmp_path):
    rows = ["2024-03-05,7,1,3.1,02", "2024-03-05,7,4,3.7,10.0"]
    path = written(tmp_path, [HEADER + ",temp,height", *(row.removesuffix(".0") for row in rows)])
    with pytest.raises(fx.InputError, match="'height' tells them apart, with '02', '10'.*select"):
        read(path, variable="rain")
    assert read(path, variable="rain", select={"height": 2.0}) == {(DAY, "7"): 1}


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            [HEADER, ROWS[0], "# 2024-03-07,7,9", "#gauge moved", ROWS[1]],
            {},
            "line 3.*1 more.*comment",
        ),
        (
            [HEADER, ROWS[0], "Gauge moved", ROWS[1], "By us, them, you, and others"],
            {},
            "line 3.*1 more.*note",
        ),
        ([HEADER, *ROWS, "2 rows selected"], {}, "line 4.*footer"),
        (
            [BUREAU, "P,7,2024,03,05,12.5,1,Y", "P,7,2024,03,06,0,,Y", "P,7,2024,03,09,50,3,Y"],
            {},
            "line 4.*not covering 1 day",
        ),
        (
            ["rain = sum in 0.1 mm", HEADER, *ROWS],
            {"units": "mm"},
            "in 0.1 mm, but it is read as 'mm'",
        ),
        (
            [
                "Times are in Local Standard Time",
                HEADER,
                *(r.replace(",", " 00:00,", 1) for r in ROWS),
            ],
            {},
            "local time",
        ),
    ],
)
def test_nothing_goes_unsaid(lines, options, message, tmp_path):
    path = written(tmp_path, lines)
    for _ in range(2):  # the second time, it is not parsed
        with pytest.warns(fx.InputWarning, match=message):
            assert read(path, **options) == PLAIN


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Recorded in tenths", HEADER], "notes say 'Recorded in tenths'"),
        (["Precipitation (0.1 mm)", HEADER], "notes say 'Precipitation"),
        (["YYYYMMDD,STN,RH"], "KNMI stores tenths"),
    ],
)
def test_tenths_that_cannot_be_placed(lines, message, tmp_path):
    with pytest.warns(fx.UnitsWarning, match=message):
        assert read(written(tmp_path, [*lines, "20240305,7,125"])) == {(DAY, "7"): 125}


def test_totals_of_a_stated_period(tmp_path):
    path = written(tmp_path, [HEADER + ",days", "2024-03-05,7,30,7", "2024-03-06,7,2,1"])
    with pytest.warns(fx.InputWarning, match="line 3.*not covering 7 days"):
        assert read(path, period="168h") == {(DAY, "7"): 30}


def test_an_id_may_start_with_a_hash(tmp_path):
    path = written(tmp_path, ["station,date,rain", "#1 Dam,2024-03-05,2", "B,2024-03-05,3"])
    assert read(path) == {(DAY, "#1 Dam"): 2, (DAY, "B"): 3}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, "2024-03-05,7,1 mm", "2024-03-06,7,1 in"], "several units"),
        ([HEADER, ROWS[0], "station,date,wind", "7,2024-03-06,1"], "line 3.*another table"),
        (
            ["Station: 7", "date,rain", "2024-03-05,1", "Station: 8", "2024-03-06,1"],
            "line 4.*another",
        ),
        ([HEADER, '2024-03-04,"7,1', ROWS[0], '2024-03-06,7",1'], "quotation mark on line 2"),
        (["date id rain wind", "2024-03-05 7 1 2", "2024-03-06 7 2"], "line 3 has fewer cells"),
        (["date,time,id,rain", "2024-03-05,09:00,7,1", "2024-03-06,,7,1"], "line 3 has no 'time'"),
        (["date,rain (mm),wind (kt)", "2024-03-05,1,2"], "Name the one to score"),
    ],
)
def test_what_would_be_misread_is_refused(lines, message, tmp_path):
    with pytest.raises(fx.InputError, match=message):
        read(written(tmp_path, lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["Version 2.0, January 2004", "", "The date of issue is", "12 March 2020 at noon, or so."],
        ["Name: gauges", "Issued: 2024-03-05", "It has 3 files", "and 2 lists", "of 9 gauges"],
    ],
)
def test_prose_is_no_table(lines, tmp_path):
    with (
        pytest.raises(NoDataError),
        open_reader(FileVersion(written(tmp_path, lines), ""), Source()),
    ):
        pass


def test_an_unnamed_series_is_not_paired_in_silence(tmp_path):
    named = written(tmp_path, [HEADER, *ROWS])
    unnamed = written(tmp_path, ["date,rain", "2024-03-05,12.5"], "one.csv")
    for fcst, obs in ((named, unnamed), (unnamed, named)):
        with pytest.warns(fx.InputWarning) as caught:
            scores(fcst, obs)
        assert any("the station '7' is assumed" in str(own.message) for own in caught)


def midas(path):
    rows = pd.read_csv(path, skiprows=61, dtype={"id": str})[:-1]
    return pd.to_datetime(rows.ob_date) + pd.Timedelta("9h"), rows.id, rows.prcp_amt


def hourly(path):
    rows = pd.read_csv(path, sep=";", skipinitialspace=True, dtype={"MESS_DATUM": str})
    return pd.to_datetime(rows.MESS_DATUM, format="%Y%m%d%H"), "20", rows.R1


def report(path):
    rows = pd.read_csv(path, sep=";", skiprows=[1, 2], decimal=",", na_values="---")
    times = pd.to_datetime(rows.iloc[:, 0] + rows.iloc[:, 1], format="%d.%m.%y%H:%M")
    return times, "01049", rows.maximum_wind_speed_last_hour


@pytest.mark.parametrize(
    ("name", "reference", "options", "units"),
    [
        (
            "midas-daily-rain-1991.csv",
            midas,
            {"variable": "prcp_amt", "time_of_day": "09:00"},
            "mm",
        ),
        ("produkt_rr_stunde_20180914_20200316_00020.txt", hourly, {"variable": "R1"}, "mm"),
        ("dwd-poi.csv", report, {"variable": "maximum_wind_speed_last_hour"}, "km/h"),
    ],
)
def test_real_files(name, reference, options, units, data, tmp_path, capsys):
    path = data / "producers" / name
    rows = pd.DataFrame(dict(zip(("time", "station", "obs"), reference(path), strict=True)))
    obs = rows.pivot(index="time", columns="station", values="obs")
    fcst = np.random.default_rng(0).uniform(0, 16, obs.shape)
    coords = {"time": obs.index.values, "station": list(obs.columns)}
    xr.DataArray(fcst, coords, name="x", attrs={"units": units}).to_netcdf(tmp_path / "f.nc")
    expected = case_scores(fcst, obs.values, SERVICE["thresholds"], [1, 4], SERVICE["alpha"])
    close(scores(tmp_path / "f.nc", {"paths": path, **options}), np.nanmean(expected))

    assert main(["inspect", str(path), "--forecast-var", options["variable"]]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for fact in (f"units {units}", f": {len(obs)} times,", f"{obs.shape[1]} station"):
        assert fact in said
