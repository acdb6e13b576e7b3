"""Files of reports in each format, and the faults in them. All are synthetic."""

import gzip
import json
import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr._errors import advice_of
from firm_xr.readers.reports import _report_files
from tests.events.support import (
    HOURS,
    LEVELS,
    SPAN,
    forecast_on,
    greatest,
    synthetic_reports,
    within,
)

NORTH, EAST = np.arange(40.25, 44, 0.5), np.arange(-95.75, -91, 0.5)
LIKE = forecast_on(NORTH, EAST)
REPORTS = synthetic_reports(0)
EXPECTED = greatest(REPORTS, REPORTS.type.map(LEVELS), within(50, NORTH[:, None], EAST))


def on_grid(reports, **options):
    options = {"variable": "type", "levels": LEVELS, **SPAN} | options
    return fx.events_on(reports, LIKE, period="1h", radius="50km", **options)


def write(form, folder):
    """Returns the reports in this form, and the options that they need."""
    path = folder / "reports.csv"
    points = geopandas.points_from_xy(REPORTS.lon, REPORTS.lat, crs=4326)
    table = REPORTS.assign(time=REPORTS.time.dt.strftime("%Y%m%d%H%M"))
    layer = geopandas.GeoDataFrame(table.drop(columns=["lat", "lon"]), geometry=points)
    local = REPORTS.time - pd.Timedelta("5h")
    match form:
        case "zoned":
            times = REPORTS.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Kathmandu")
            return REPORTS.assign(time=times).set_index("time"), {}
        case "local":
            return REPORTS.assign(time=local), {"utc_offset": "America/Chicago"}
        case "GeoDataFrame":
            return layer.to_crs(3857), {}
        case "parquet":
            REPORTS.to_parquet(path := folder / "reports.parquet")
        case "gzip":
            (path := folder / "r.csv.gz").write_bytes(gzip.compress(table.to_csv().encode()))
        case "geojson":
            (path := folder / "reports.geojson").write_text(layer.to_json())
        case "records":
            (path := folder / "r.json").write_text(json.dumps(table.to_dict("records")))
        case "wkt":
            layer.to_csv(path, index=False)
        case "shapefile" | "zip":
            (path := folder / "layer").mkdir()
            layer.to_crs(3857).to_file(path / "reports.shp")
            path = path if form == "shapefile" else shutil.make_archive(path, "zip", path)
        case "semicolons":
            REPORTS.assign(time=local, tz="EST-5").to_csv(path, sep=";", decimal=",", index=False)
        case "described":
            table = REPORTS.rename(columns={"lat": "a", "lon": "b"}).drop(columns="time")
            table = table.assign(c=local.dt.strftime("%Y/%j"), d=local.dt.strftime("%H%M"), e=-5)
            path.write_text("Synthetic\n" + table.to_csv(index=False))
            columns = {"latitude": "a", "longitude": "b", "zone": "e"}
            return path, {
                "header": 2,
                "valid": ["c", "d"],
                "time_format": "%Y/%j %H%M",
                "columns": columns,
            }
        case "codes":
            is_central = REPORTS.index % 2 == 0
            times = REPORTS.time + pd.to_timedelta(np.where(is_central, -6, -9), "h")
            return REPORTS.assign(time=times, tz=np.where(is_central, "CST-6", "AKST-9")), {}
        case "start and end":
            table = REPORTS.rename(columns={"time": "start_time"}).assign(end_time=HOURS[-1])
            table.to_csv(path, index=False)
    return path, {}


FORMS = (
    "zoned local GeoDataFrame parquet gzip geojson records wkt shapefile zip semicolons described"
)


@pytest.mark.parametrize("form", [*FORMS.split(), "codes", "start and end"])
def test_every_form_gives_the_same(form, tmp_path):
    reports, options = write(form, tmp_path)
    np.testing.assert_array_equal(on_grid(reports, **options), EXPECTED)


def test_long_tables_are_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(_report_files, "_ROWS_IN_PIECE", 16)
    monkeypatch.setattr(_report_files, "_LONG_FILE_BYTES", 0)
    path, text = tmp_path / "long.csv", REPORTS.assign(remark="two\nlines").to_csv(index=False)
    path.write_text(
        "# Synthetic\n" + REPORTS.to_csv(index=False) + "2024-05-01 01:00,99,0,hail,1\n"
    )
    with pytest.raises(fx.InputError, match="line 63 has the latitude 99"):
        on_grid(path)
    path.write_text(text)
    for reports in (path, REPORTS):
        obs = on_grid(reports)
        np.testing.assert_array_equal(obs, EXPECTED)
        assert "60 reports: 60 used" in obs.history


def test_a_long_frame_keeps_its_floats_and_its_codes():
    reports = synthetic_reports(1, 300).assign(size=np.random.default_rng(0).random(300))
    expected = greatest(reports, reports["size"], within(50, NORTH[:, None], EAST))
    local = reports.assign(time=reports.time - pd.Timedelta("5h"), gmt_offset=-5.0)[::-1]
    np.testing.assert_array_equal(on_grid(local, variable="size", levels=None), expected)


def test_every_report_is_accounted_for(tmp_path):
    rows = [
        "2024-05-01 00:30,42,-93,Hail,ok,a",
        "2024-05-01 00:30,42,-93,hail,ok,b",
        "2024-05-01 00:00,42,-93,tornado,ok,a",
        "2024-05-01 00:30,10,-93,tornado,ok,a",
        "2024-05-01 00:30,,-93,tornado,ok,a",
        "2024-05-01 00:30,-999,-999,tornado,ok,a",
        ",42,-93,tornado,ok,a",
        "2024-05-01 00:30,42,-93,snow,ok,a",
        "2024-05-01 00:30,42,-93,tornado,bad,a",
    ]
    (tmp_path / "r.csv").write_text("\n".join(["time,lat,lon,type,qc,office", *rows]))
    (tmp_path / "quiet.csv").write_text("time,lat,lon,type,qc,office\n")
    (tmp_path / "other.csv").write_text(f"time,lat,lon,type,qc,office\n{rows[1]}\n")
    with pytest.warns(fx.InputWarning) as caught:
        obs = on_grid(tmp_path, select={"office": "a"}, missing=["-999", "qc=bad"])
    assert obs.max() == 1 and len(caught) == 2 and "'snow' (1)" in str(caught[0].message)
    counts = [
        "10 reports: 1 used",
        "1 outside the scored times",
        "1 off the places",
        "1 with no time",
    ]
    counts += ["2 not selected", "2 with no position", "1 with no level", "1 flagged as bad"]
    assert [words for words in counts if words not in obs.history] == []


@pytest.mark.parametrize("time_format", [None, "%H%M"])
def test_a_day_in_the_name_that_starts_at_noon(time_format, tmp_path):
    path = tmp_path / "240430_hail.csv"
    path.write_text("Time,Lat,Lon\n1200,42,-93\n2345,42,-93\n0025,42,-93\n1159,42,-93\n")
    like = xr.Dataset(coords={"time": xr.date_range("2024-04-30", periods=48, freq="h")})

    def hours_with_hail(**options):
        options |= {"time_format": time_format, "start": "2024", "end": "2024"}
        obs = fx.events_on(path, like.assign_coords(lat=NORTH, lon=EAST), period="1h", **options)
        return np.flatnonzero(obs.max(["lat", "lon"])).tolist()

    name = {"name_format": "%y%m%d_hail.csv"}
    assert hours_with_hail(time_of_day="12:00", **name) == [12, 24, 25, 36]
    for options, key in (({}, "name_format"), (name, "time_of_day")):
        with pytest.raises(fx.InputError) as caught:
            hours_with_hail(**options)
        assert key in [advice.key for advice in advice_of(caught.value)]
    path.write_text("Time,Lat,Lon\n0025,42,-93\n")
    with pytest.warns(fx.InputWarning, match="start at midnight"):
        assert hours_with_hail(**name) == [1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,type\n2024-05-01 00:30,hail", {}, "columns=, as in latitude=NAME"),
        ("time,slat,slon,type\n2024-05-01 00:30,42,-93,hail", {}, "latitude=slat longitude=slon"),
        ("time,lat,lon,type\n2024-05-01 00:30,-93,42,hail", {}, "swapped"),
        ("date,lat,lon,type\n2024-05-01,42,-93,hail", {}, "no times of day"),
        ("time,lat,lon,type\n2024-05-01 00:30,42,-93,H", {}, "No storm report has any of"),
        (
            "time,lat,lon,type\n2024-05-01 00:30,42,-93,hail",
            {"levels": None},
            "levels=, as in hail=1",
        ),
        ("time,lat,lon,type\n2024-05-01 00:30,42,-93,hail", {"variable": None}, "such as 'type'"),
        (
            "time,lat,lon,type\n2024-05-01 00:30,42,-93,hail",
            {"select": {"type": "x"}},
            "no row has",
        ),
        (
            "time,lat,lon,size,unit\n2024-05-01 00:30,42,-93,1,inch\n2024-05-01 "
            "00:30,42,-93,60,mph",
            {"variable": "size", "levels": None},
            "several units",
        ),
        (
            '{"type": "Feature", "properties": {"time": "2024-05-01 00:30"}, "geometry": '
            '{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}',
            {},
            "a storm report is a point",
        ),
    ],
)
def test_refusals(text, options, message, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(fx.InputError, match=message):
        on_grid(tmp_path / "r.csv", **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"clock": "CST"}, {}, "taken as UTC"),
        ({"tz": 3, "time": REPORTS.time + pd.Timedelta("3h")}, {}, "does not suit"),
        ({"qc": "suspect"}, {}, "suspect"),
        ({"size": -REPORTS["size"]}, {"variable": "size", "levels": None}, "negative"),
        ({}, {"stamp": "start"}, "no effect"),
        ({"time": HOURS[2]}, {"start": None, "end": None}, "5 times of like lie outside"),
    ],
)
def test_doubts(change, options, message):
    with pytest.warns(fx.InputWarning, match=message):
        on_grid(REPORTS.assign(**change), **options)


@pytest.mark.parametrize("form", ["text", "index"])
def test_a_fraction_of_a_second_after_the_hour_is_in_the_next(form):
    times = ["2024-05-01 01:00:00.000", "2024-05-01 02:00:00.001", "2024-05-01 04:59:59.999"]
    strokes = pd.DataFrame({"lat": 42.0, "lon": -93.0}, pd.to_datetime(times))
    if form == "text":
        strokes = strokes.reset_index(drop=True).assign(time=times)
    obs = on_grid(strokes, variable=None, levels=None)
    assert obs.max(["lat", "lon"]).values.tolist() == [1, 0, 1, 0, 1, 0]


def test_reports_that_are_read_as_stations_are_doubted():
    with pytest.warns(fx.InputWarning, match="--obs-kind events"):
        fx.open_archive(REPORTS, "size")


def test_units_are_converted_and_ties_kept():
    report = pd.DataFrame(
        {"time": HOURS[:1], "lat": 42.1, "lon": -93.1, "size (cm)": np.float32(2.1)}
    )
    obs = fx.events_on(report, LIKE, period="1h", variable="size", **SPAN)
    for comparison, events in ((">", 0), (">=", 1)):
        service = fx.Service([21], [1], 0.75, units="mm", comparison=comparison)
        assert fx.categorize(obs, service).sum() == events
