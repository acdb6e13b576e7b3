"""What synthetic tables say in brackets, legends and spare columns, and tables with no header."""

import warnings

import pandas as pd
import pytest

from firm_xr._errors import InputError
from firm_xr.readers import Source
from firm_xr.readers._reader import FileVersion
from firm_xr.readers.tabular._dated_table import read_dated_table
from firm_xr.readers.tabular._pivoting import TablePivot

NINE = pd.Timestamp("2024-03-05 09:00").timestamp()


@pytest.fixture
def parse(tmp_path):
    def parsed(lines, **options):
        """The table as a Dataset, and all of its warnings as one text."""
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        source = Source(role="obs", given_keys=tuple(options), **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_dated_table(FileVersion(path, ""), source)
            dataset = TablePivot(table, source).dataset()
        return dataset, " ".join(str(warning.message) for warning in caught)

    return parsed


@pytest.mark.parametrize("heading", ["time (talviaika)", "Aika[talviaika]"])
def test_a_bracket_over_the_times_is_named(parse, heading):
    lines = [f"{heading},x", "2024-03-05 09:00,1"]
    said = parse(lines)[1]
    assert "'talviaika'" in said
    assert "utc" in said
    assert not parse(lines, utc_offset=7200)[1]
    assert not parse(lines, ignore=("talviaika",))[1]


@pytest.mark.parametrize("heading", ["Aika", "t (UTC)", "t (JJJJ-MM-TT hh:mm)", "t (ISO 8601)"])
def test_a_pattern_or_used_zone_is_quiet(parse, heading):
    assert not parse([f"{heading},x", "2024-03-05 09:00,1"])[1]


@pytest.mark.parametrize("prefix", ["", "column"])
def test_a_first_row_of_numbers_is_kept_and_its_columns_named(parse, prefix):
    lines = ["Somewhere", "A 2024 3 5 9 0 1.5", "A 2024 3 5 10 0 2.5"]
    valid = ",".join(f"{prefix}{n}" for n in (2, 3, 4, 5))
    data, _ = parse(lines, header=2, valid=valid, station=f"{prefix}1", variable=f"{prefix}7")
    assert data[f"{prefix}7"].values.ravel().tolist() == [1.5, 2.5]
    assert data.valid_time[0] == NINE
    assert data.station.values.tolist() == ["A"]


def test_a_legend_is_a_footer_under_a_pattern(parse):
    lines = ["time,w10", "20240305:0900,1", "", "w10: 10-m wind (m/s)", "Made by our office, 2024"]
    data, said = parse(lines, time_format="%Y%m%d:%H%M")
    assert data.w10.values.tolist() == [1]
    assert data.w10.units in ("m/s", "m s-1")
    assert "footer" in said


def test_an_interval_is_a_period(parse):
    lines = ["span,x", "2024-03-05T10:00+02:00/2024-03-05T11:00,1"]
    data, _ = parse(lines)
    assert (data.start_time.item(), data.valid_time.item()) == (NINE - 3600, NINE)
    with pytest.raises(InputError, match="not a pattern for a time"):
        parse(lines, time_format="%Y-%m-%d/%Y-%m-%d")


def test_units_in_a_list_of_columns_are_used_or_named(parse):
    rows = ["time,x", "2024-03-05 09:00,1.5"]
    assert parse(["# 2. x. Rain in the gauge (cm)", *rows])[0].x.units == "cm"
    assert "looks like units (cm)" in parse(["# 2. Rain in the gauge (cm)", *rows])[1]


def test_a_blank_last_heading_may_hold_remarks_but_no_decimals(parse):
    lines = ["time,x,", "2024-03-05 09:00,1,"]
    assert parse([*lines, "2024-03-05 10:00,2,moved"])[0].x.values.tolist() == [1, 2]
    with pytest.raises(InputError, match="more cells"):
        parse([*lines, "2024-03-05 10:00,2,5"])


@pytest.mark.parametrize(("cell", "is_flag"), [("0.75", False), ("0", True)])
def test_fractions_are_not_flags(parse, cell, is_flag):
    lines = ["time,x,x_qc", "2024-03-05 09:00,1,1", f"2024-03-05 10:00,2,{cell}"]
    assert ("flagged" in parse(lines, variable="x")[1]) == is_flag


def test_a_lone_id_is_advised_as_the_station(parse):
    lines = ["Asema,time,x", "FI1234,2024-03-05 09:00,1"]
    assert "station's id (FI1234)" in parse(lines, variable="x")[1]
    assert not parse(lines, variable="x", station="Asema")[1]
