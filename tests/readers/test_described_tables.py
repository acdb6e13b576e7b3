"""Tables that the user describes with options, and tables that are not text."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.readers import Source
from firm_xr.readers.tabular._table_reader import read_dataframe
from tests.archive import support
from tests.readers.support import read, written


def test_a_dataframe_has_its_dates_in_the_index():
    times = pd.date_range("2024-03-05 10:00", periods=2, freq="h", tz="Australia/Brisbane")
    reader = read_dataframe(pd.DataFrame({"a": [1.0, 2], "b": [3, 4]}, times), Source(role="obs"))
    (group,) = reader.groups()
    assert group.valid == [time.timestamp() for time in times]
    assert reader.file.variables["value"].values.tolist() == [[1, 2], [3, 4]]


NINE = pd.Timestamp("2024-03-05 09:00")


def values_at(path, **options):
    """Each value by its first label, which is its valid time."""
    found = read(path, **options)
    return {key[0] if isinstance(key, tuple) else key: value for key, value in found.items()}


@pytest.mark.parametrize(
    ("lines", "options", "expected"),
    [
        (
            ["Yr,Jd,Hm,x", "2024,65,130,1", "2024,65,5,2", "2024,65,2400,3"],
            {"valid": ["Yr", "Jd", "Hm"], "time_format": "%Y %j %H%M"},
            ["2024-03-05 01:30", "2024-03-05 00:05", "2024-03-06"],
        ),
        (["when,x", "65-2024,1"], {"time_format": "%j-%Y"}, ["2024-03-05"]),
        (["t,u,a,m,x", "9,5,2024,3,1"], {"valid": "a,m,u,t"}, [NINE]),
        (["quand,x", "5|3|24 9h,1"], {"time_format": "%d|%m|%y %Hh", "valid": "quand"}, [NINE]),
        (['"a,b",a,b,x', "2024-03-05 09:00,1,2,1"], {"valid": "a,b"}, [NINE]),
        (["date,y", "2020-01-01,4", "when,x", "2024-03-05 09:00,1"], {"header": 3}, [NINE]),
        (["# Taken: 2024-03-05 09:00", "station,x", "a,1"], {"valid": "Taken"}, [NINE]),
        (["station,x", "a,1"], {"name_format": "t%Y%m%d%H.csv"}, [NINE]),
        (["time,x", "10:30,1"], {"name_format": "t%Y%m%d09.csv"}, ["2024-03-05 10:30"]),
        (["time,k,x", "2024-03-05 19:00,10,1"], {"columns": {"zone": "k"}}, [NINE]),
        (
            ["time,k,x", "2024-03-05 03:00,CST,1", "2024-03-10 04:00,CDT,2"],
            {},
            [NINE, "2024-03-10 09:00"],
        ),
        (["time,k,x", "2024-03-05 09:00,MST,1"], {"ignore": ["k"]}, [NINE]),
        (["time (UTC),k,x", "2024-03-05 09:00,Asia/Tokyo,1"], {}, [NINE]),
        (["time,x", "AEST,mm", "2024-03-05 19:00,1"], {}, [NINE]),
        (
            [
                "lat,utc_offset_seconds,timezone",
                "1,-14400,America/New_York",
                "",
                "time,x",
                "2024-03-05T05:00,1",
            ],
            {},
            [NINE],
        ),
        (
            [
                "#YY MM DD hh mm WDIR x",
                "#yr mo dy hr mn degT m",
                "2024 03 05 09 10 MM 1",
                "2024 03 05 09 20 MM MM",
            ],
            {},
            ["2024-03-05 09:10"],
        ),
    ],
)
def test_times_as_described_or_stated(lines, options, expected, tmp_path):
    path = written(tmp_path, lines, "t2024030509.csv")
    found = values_at(path, variable="x", **options)
    assert found == {pd.Timestamp(time): n for n, time in enumerate(expected, 1)}


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        ("0.375", "09:00"),
        ("0900 UTC", "09:00"),
        ("09Z", "09:00"),
        ("09.30", "09:30"),
        ("9.75", "09:45"),
        ("9h30", "09:30"),
    ],
)
def test_clocks(clock, expected, tmp_path):
    path = written(tmp_path, ["date,time,x", f"2024-03-05,{clock},1"])
    assert values_at(path, variable="x") == {pd.Timestamp(f"2024-03-05 {expected}"): 1}


def test_a_clock_that_reads_both_ways(tmp_path):
    path = written(tmp_path, ["date,time,x", "2024-03-05,9.50,1"])
    with pytest.raises(fx.InputError, match="minutes or a fraction"):
        read(path, variable="x")
    found = values_at(path, variable="x", time_format="%Y-%m-%d %H.%M")
    assert found == {pd.Timestamp("2024-03-05 09:50"): 1}


@pytest.mark.parametrize("seed", range(24))
def test_a_planted_statement_is_used_or_named(seed, tmp_path):
    random = np.random.default_rng(seed)
    name = "".join(random.choice(list("bdfgjkvwxz"), 6))
    text = ["JST", "+09:00", "Asia/Tokyo", "inches", "2024-03-05 00:00", "suspect"][seed % 6]
    rows = ["time,station,x", "2024-03-05 09:00,a,1"]
    in_column = [f"{rows[0]},{name}", f"{rows[1]},{text}"]
    in_notes = [[f"# {name}: {text}"], [f"{name},{text}"], [f"site,{name},lat", f"a,{text},1", ""]]
    path = written(tmp_path, in_column if seed < 6 else in_notes[seed // 6 - 1] + rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        array = fx.open_archive(path, variable="x")
    is_used = array.attrs.get("units") == "inches" or array.valid_time.dt.hour.item() == 0
    assert len(caught) == (0 if is_used else 1)
    assert is_used or name in str(caught[0].message)
    assert values_at(path, variable="x", ignore=[name]) == {NINE: 1}


@pytest.mark.parametrize("cells", [("MST", "mst."), ("inches", "inchs")])
def test_a_mistyped_cell_does_not_hide_its_column(cells, tmp_path):
    rows = [f"2024-03-05 0{n}:00,a,{cell},1" for n, cell in enumerate(cells)]
    with pytest.warns(fx.InputWarning, match="column 'k'"):
        read(written(tmp_path, ["time,station,k,x", *rows]))


def test_a_state_is_not_a_unit_or_a_zone(tmp_path):
    for state in ("IN", "PA", "UT"):
        path = written(tmp_path, ["time,station,state,x", f"2024-03-05 09:00,a,{state},1"], state)
        assert "units" not in fx.open_archive(path).attrs


def test_many_files_with_one_doubt_give_one_warning(tmp_path):
    for n in range(5):
        lines = [f"Gauge {n} keeps AEST", f"Issued: 2024-03-0{n + 1}", "time,station,x"]
        written(tmp_path, [*lines, f"2024-03-05 09:00,s{n},1"], f"{n}.csv")
    with pytest.warns(fx.InputWarning) as caught:
        fx.open_archive(tmp_path)
    assert len(caught) == 2


def test_units_that_end_a_heading(tmp_path):
    def opened(heading):
        return fx.open_archive(written(tmp_path, [f"date,id,{heading}", "2024-03-05,a,1"], heading))

    assert opened("rain_inches").units == "inches"
    assert "units" not in opened("prob_over_10_mm").attrs
    with pytest.warns(fx.InputWarning, match="heading 'rain_in'.*units"):
        opened("rain_in")


def test_units_that_differ_by_row(tmp_path):
    lines = ["date,k,x", "2024-03-05,CMS,1", "2024-03-06,CFS,100"]
    found = values_at(written(tmp_path, lines), variable="x", units="m3/s", columns={"units": "k"})
    assert list(found.values()) == pytest.approx([1, 100 * 0.3048**3])


def test_positions_and_members_under_any_name(tmp_path):
    lines = ["date,station,n,e,k,x", "2024-03-05,a,50,7,1961,1", "2024-03-05,a,50,7,1962,2"]
    columns = {"latitude": "n", "longitude": "e"}
    array = fx.open_archive(written(tmp_path, lines), dim="k", columns=columns)
    assert (array.sizes["member"], array.latitude.item(), array.longitude.item()) == (2, 50, 7)


def test_rdb_with_a_table_for_each_site(tmp_path):
    lines = []
    for site, series in (("01", 11), ("02", 22)):
        lines += [
            f"#   {series}   00060   Discharge, cubic feet per second",
            f"agency_cd\tsite_no\tdatetime\ttz_cd\t{series}_00060\t{series}_00060_cd",
            "5s\t15s\t20d\t6s\t14n\t10s",
            f"USGS\t{site}\t2024-03-05 02:00\tMST\t{series}\tP",
        ]
    written(tmp_path, lines, "flow.rdb")
    assert read(tmp_path) == {(NINE, "01"): 11, (NINE, "02"): 22}
    assert fx.open_archive(tmp_path).units == "ft3/s"


def test_harp_databases(tmp_path):
    start = int(pd.Timestamp("2028-01-01").timestamp())
    place = {"SID": [1, 2], "validdate": start + 21_600}
    members = {"M_mbr000": [280.0, 270], "M_mbr001": [281.0, 271]}
    tables = {
        ("f", "FC"): {
            **place,
            "fcdate": start,
            "leadtime": 6,
            "parameter": "T2m",
            "units": "K",
            **members,
        },
        ("o", "SYNOP"): {**place, "T2m": [280.0, 280], "S10m": 3.0},
        ("o", "SYNOP_params"): {"parameter": ["T2m"], "accum_hours": 0, "units": "K"},
    }
    for (file, name), columns in tables.items():
        with closing(sqlite3.connect(tmp_path / file)) as database:
            pd.DataFrame(columns).to_sql(name, database, index=False)
    results = fx.run(
        {
            "service": fx.Service([5], [1], 0.75, units="degC"),
            "forecasts": {"a": tmp_path / "f"},
            "observations": {"paths": tmp_path / "o", "variable": "T2m"},
        }
    )
    assert results.score.item() == 0.75 / 2  # a hit and a miss


def test_partitioned_parquet(tmp_path):
    rows = pd.DataFrame({"time": NINE, "station": ["Coffs Harbour", "b"], "x": [1, 2]})
    (tmp_path / "alpha=1").mkdir()
    rows.to_parquet(tmp_path / "alpha=1/obs", partition_cols=["station"])
    assert read(tmp_path / "alpha=1/obs") == {(NINE, "Coffs Harbour"): 1, (NINE, "b"): 2}


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_1904_workbook_with_a_stray_cell_and_a_typed_midnight(tmp_path):
    days = (pd.Timestamp("2024-03-05") - pd.Timestamp("1904-01-01")).days
    book = workbook(["date", "time", "x"], [days, 0.375, 1], [None, 1, 2])
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.merge_cells("A2:A3")
    for cell in ("B2", "B3", "XFD20000"):
        book.active[cell].number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    found = values_at(tmp_path / "a.xlsx", variable="x")
    assert found == {NINE: 1, pd.Timestamp("2024-03-06"): 2}


def test_a_value_merged_across_dates(tmp_path):
    book = workbook(["station", "2024-03-05", "2024-03-06"], ["a", 60], ["b", 1, 2])
    book.active.merge_cells("B2:C2")
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(fx.InputError, match="merged across"):
        read(tmp_path / "a.xlsx")


def test_a_heading_with_a_slash_groups_the_stations(tmp_path):
    rows = map("{},{},{},{}".format, support.IDS, support.LATS, support.LONS, "AAB")
    listed = tmp_path / "stations.csv"
    listed.write_text("\n".join(["station,lat,lon,State/Territory", *rows]), encoding="utf-8")
    obs = {"paths": support.save(tmp_path / "obs", support.observed()), "stations": listed}
    fcst = support.save(tmp_path / "fcst", support.forecast())
    fx.run(support.job(fcst, obs, by=["State/Territory"], output=tmp_path / "results.nc"))
    found = fx.archive.summarize(tmp_path / "results.nc", preserve_dims="State_Territory").score
    expected = np.nanmean(support.case_by_case()[..., :2])
    assert found.sel(State_Territory="A").squeeze() == pytest.approx(expected)
