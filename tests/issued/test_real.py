"""Services' own messages. The expected values were read from the files as text."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
NEW_YORK = [0.04369628, 0.04727794, 0.04512894, 0.08166189]


@pytest.fixture
def heat(data):
    return data / "warnings" / "new-york-heat"


def command(heat, *more):
    words = (
        "--kind warnings --forecast-levels Y=1 W=2 --forecast-leads 0h 12h 24h 48h --obs-var "
        "heat_index --window-length 24h --window-ends 04:00 --window-statistic max --start "
        "2013-06-02 --end 2013-09-30 --thresholds 95 105 --threshold-weights 1 2 --alpha 0.75 "
        "--comparison >= --format json"
    )
    paths = ["--forecast", heat / "warnings.csv", "--obs", heat / "observations.csv"]
    areas = ["--forecast-areas", f"{heat / 'stations.csv'}:zone"]
    assert main(["score", *words.split(), *map(str, (*paths, *areas, *more))]) == 0


def test_new_york_in_one_command(heat, tmp_path, capsys):
    command(heat, "-o", tmp_path / "heat.nc")
    out, err = capsys.readouterr()
    assert [row["score"] for row in json.loads(out)] == pytest.approx(NEW_YORK, abs=5e-9)
    assert {row["count"] for row in json.loads(out)} == {349}
    assert "ending before the onset" in err and "at 105, 7 events" in err
    table = fx.archive.contingency(tmp_path / "heat.nc").sel(lead=24).squeeze()
    assert table.values.tolist() == [[308, 9, 2], [6, 19, 2], [0, 0, 3]]
    fx.report.write_report(tmp_path / "heat.nc", tmp_path / "heat.html")
    assert "Notice achieved" in (tmp_path / "heat.html").read_text(encoding="utf-8")


def test_new_york_with_named_columns_and_gaps(heat, capsys):
    columns = ["area=UGC", "sent=Issuance", "onset=Issue", "end=Expire", "level=significance"]
    command(heat, "--window-min-coverage", 0.9, "--forecast-columns", *columns)
    row = json.loads(capsys.readouterr().out)[2]
    assert (row["count"], row["score"]) == (361, pytest.approx(0.04362881, abs=5e-9))


def test_new_york_in_a_notebook(heat):
    hourly = fx.open_archive(heat / "observations.csv", "heat_index").load()
    obs = fx.to_windows(hourly, "24h", ends="04:00", statistic="max")
    obs = obs.sel(valid_time=slice("2013-06-02", "2013-09-30"))
    issued = fx.read_warnings(heat / "warnings.csv", {"Y": 1, "W": 2})
    leads, areas = ["0h", "12h", "24h", "48h"], f"{heat / 'stations.csv'}:zone"
    fcst = fx.warnings_in_force(issued, obs, leads=leads, areas=areas)
    service = fx.Service([95, 105], [1, 2], 0.75, comparison=">=")
    assert fx.score(fcst, obs, service, preserve_dims="lead").values == pytest.approx(
        NEW_YORK, abs=5e-9
    )


@pytest.mark.parametrize("turn", [0, 360])
def test_the_outlook(data, turn):
    labels = ["TSTM", "MRGL", "SLGT", "ENH", "MDT", "HIGH"]
    issued = fx.read_warnings(data / "warnings" / "outlook", labels)
    grid = {"lat": np.arange(24.125, 42, 0.25), "lon": np.arange(-109.875, -70, 0.25) + turn}
    obs = xr.DataArray(0.0, {"time": [np.datetime64("2021-03-18T12")], **grid}, ("time", *grid))
    early, late = fx.warnings_in_force(issued, obs, leads=["31h", "30h"], period="24h").values
    assert np.bincount(late.ravel()).tolist() == [9503, 685, 404, 432, 387, 109]
    assert not early.any()  # it was issued at 05:52


# Rows, and of the first: hazard, label, sent, onset, end, one code, and whether it has an outline.
MESSAGES = {
    "australia.cap": (
        1,
        "thunderstorm",
        "Unknown",
        "2019-01-16 03:15:58",
        "2019-01-16 03:15:52",
        "2019-01-16 06:15:52",
        "NSW_PW012",
        False,
    ),
    "france.xml": (
        4,
        "thunderstorm",
        "yellow",
        "2022-08-10 14:12:20",
        "2022-08-10 14:11",
        "2022-08-11 14:00",
        "FR821",
        False,
    ),
    "germany-update.xml": (
        2,
        "thunderstorm",
        "orange",
        "2022-08-26 20:03",
        "2022-08-26 20:03",
        "2022-08-26 21:00",
        "polygonal event area",
        True,
    ),
    "iceland.cap": (
        1,
        "wind",
        "Yellow",
        "2021-09-10 13:30:26",
        "2021-09-12 18:00",
        "2021-09-13 10:00",
        None,
        True,
    ),
    "norway.geojson": (
        29,
        "wind",
        "yellow",
        "2026-03-07 05:17:01",
        "2026-03-07 20:00",
        "2026-03-08 10:00",
        "A2",
        True,
    ),
    "serbia.xml": (
        1,
        "thunderstorm",
        "yellow",
        "2025-08-17 19:00:03",
        "2025-08-17 22:00",
        "2025-08-18 21:59:59",
        "RS010",
        True,
    ),
    "sweden-several.cap": (
        7,
        "heavy snow smhi-b",
        "yellow",
        "2019-03-12 13:51:46",
        "2019-03-12 13:51:46",
        None,
        "031",
        False,
    ),
    "usa.geojson": (
        2,
        "flood",
        "watch",
        "2019-12-20 21:34",
        "2019-12-20 21:34",
        "2019-12-22 18:00",
        "ORZ004",
        False,
    ),
}


@pytest.mark.parametrize("name", MESSAGES)
def test_messages(data, name):
    rows, hazard, label, *times, code, is_drawn = MESSAGES[name]
    table = fx.read_warnings(data / "warnings" / "messages" / name, hazard=hazard)
    first = table.iloc[0]
    assert (len(table), first.hazard, first.label) == (rows, hazard, label)
    for column, time in zip(("sent", "onset", "end"), times, strict=True):
        assert time is None or first[column] == pd.Timestamp(time)
    assert code is None or code in first.codes
    assert (first.outline is not None) == is_drawn


def test_the_all_clear_is_no_warning(data):
    table = fx.read_warnings(data / "warnings" / "messages" / "canada-all-clear.cap")
    assert table.empty
    assert list(table.attrs["left_out"]) == ["a cancellation or an all-clear"]


def test_reykjavik_is_warned_and_akureyri_is_not(data):
    issued = fx.read_warnings(data / "warnings" / "messages" / "iceland.cap", ["none", "yellow"])
    towns = {"lat": ("station", [64.13, 65.68]), "lon": ("station", [-21.9, -18.09])}
    obs = xr.DataArray(
        [[0, 0]], {"time": [np.datetime64("2021-09-13")], **towns}, ("time", "station")
    )
    assert fx.warnings_in_force(issued, obs, leads="24h", period="6h").values.tolist() == [[[1, 0]]]


def test_choices_are_listed(data, capsys):
    folder = data / "warnings" / "messages"
    with pytest.raises(fx.InputError, match=r"several hazards: 'average wind speed at sea' \(9\)"):
        fx.read_warnings(folder / "sweden-several.cap")
    with pytest.raises(fx.InputError, match=r"levels 'watch' \(2\), from the field 'product'"):
        fx.read_warnings(folder / "usa.geojson", {"yellow": 1})
    assert main(["inspect", str(folder), "--format", "csv"]) == 0
    out = capsys.readouterr().out
    for words in ("'wind' (30)", "from 'awarenesslevel'", "all-clear", "--forecast-hazard", "span"):
        assert words in out
