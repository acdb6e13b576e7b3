"""The fast route for regular tables gives what reading row by row gives. All data is synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.readers.tabular import _joining, _regular_rows, _table_reader

GAUGES = 9
BLEMISHES = ["{} ", '"{}"', '="{}"', "", "NA", "T", "{}x", "{}Z", "1,500", "7", "# {}", '"a\nb"']
# The headings, how each cell is written, and the options that the layout needs.
LAYOUTS = [
    ("time,station,rain (mm)", "{t:%Y-%m-%d %H:%M},{id},{rain}", {}),
    ("station;date;hour;rain", "{id};{t:%d/%m/%Y};{t:%H};{comma}", {}),
    ("year,month,day,hour,site,rain", "{t:%Y,%m,%d,%H},{id},{rain}", {}),
    ("time,rain", "{t:%Y-%m-%dT%H:%M}Z,{rain}", {"station": "filename"}),
    ("time,tz,station,rain", "{t:%Y-%m-%d %H:%M},UTC+{zone},{id},{rain}", {}),
    (
        "time,station,lat,lon,rain,temp",
        "{t},{id},5{n}.5,{n}.25,{rain},{temp}",
        {"variable": "rain"},
    ),
    ("time,station,rain,quality", "{t},{id},{rain},{flag}", {"missing": ["quality=S"]}),
    ("time,station,rain,units", "{t},{id},{rain},{units}", {}),
    ("id,time,station_name,rain", "{row},{t},Site {id},{rain}", {}),
    ("time,station,rain", "{t},{id},{rain}", {"utc_offset": "Europe/Vienna"}),
]


@pytest.fixture(autouse=True)
def _short_excerpts(monkeypatch):
    monkeypatch.setattr(_regular_rows, "_END_LINES", 4)


def write_gauges(folder, layout, rng, blemishes=0):
    heading, pattern, _ = layout
    separator = ";" if ";" in heading else ","
    files = []
    for n in range(GAUGES):
        times = pd.date_range("2024-10-26 18:00", periods=30, freq="h")[rng.integers(3) :]
        lines = []
        for row, time in enumerate(times):
            rain = f"{rng.integers(6) * 0.7:.1f}"
            cells = {"rain": rain, "comma": rain.replace(".", ","), "temp": rng.integers(4) + 0.5}
            cells |= {"flag": rng.choice(["", "S"]), "units": "in" if n == 5 else "mm"}
            lines.append(pattern.format(t=time, id=f"0{n}7", n=n, row=row, zone=n % 2 + 1, **cells))
        files.append(lines)
    for _ in range(blemishes):
        lines = files[rng.integers(GAUGES)]
        row = rng.integers(len(lines))
        cells = lines[row].split(separator)
        column = rng.integers(len(cells))
        cells[column] = rng.choice(BLEMISHES).format(cells[column])
        lines[row] = rng.choice(
            [separator.join(cells), "", heading, lines[0]], p=[0.7, 0.1, 0.1, 0.1]
        )
    folder.mkdir()
    for n, lines in enumerate(files):
        (folder / f"g{n}.csv").write_text("\n".join([heading, *lines, ""]))


def outcome(path, options):
    """The array or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fx.open_archive(path, **options).load()
        except fx.InputError as error:
            result = xr.DataArray(str(error))
    return result, [str(warning.message) for warning in caught]


def both_routes(path, options, monkeypatch):
    """Check that the routes agree, and return how many files the fast one read."""
    read, kept = [], {}
    parse = _table_reader.parse_regular

    def counted(files, *more, **named):
        parsed = parse(files, *more, **named)
        read.extend(files)
        return parsed

    def parsed_once(key, stamp, parse):
        if key not in kept:
            kept[key] = parse()
        return kept[key]

    monkeypatch.setattr(_table_reader, "parsed_once", parsed_once)
    monkeypatch.setattr(_table_reader, "parse_regular", counted)
    monkeypatch.setattr(_table_reader, "LONG_TABLE_BYTES", 0 if path.is_file() else 10**6)
    fast, fast_warnings = outcome(path, options)
    monkeypatch.setattr(_table_reader, "LONG_TABLE_BYTES", 10**9)
    monkeypatch.setattr(_joining, "FEWEST_TO_JOIN", 10**9)
    kept.clear()
    careful, careful_warnings = outcome(path, options)
    xr.testing.assert_equal(fast, careful)
    assert fast.attrs.get("units") == careful.attrs.get("units")
    assert fast_warnings == careful_warnings
    return len(set(read))


@pytest.mark.parametrize("number", range(len(LAYOUTS)))
def test_clean_gauges_are_joined_unless_their_rows_must_be_read_together(
    number, tmp_path, monkeypatch
):
    write_gauges(tmp_path / "g", LAYOUTS[number], np.random.default_rng(number))
    count = both_routes(tmp_path / "g", LAYOUTS[number][2], monkeypatch)
    assert (count == GAUGES) == (number < 7)


@pytest.mark.parametrize("seed", range(21))
def test_the_routes_agree_on_blemished_gauges(seed, tmp_path, monkeypatch):
    layout = LAYOUTS[seed % 7]
    write_gauges(tmp_path / "g", layout, np.random.default_rng(seed), blemishes=1)
    both_routes(tmp_path / "g", layout[2], monkeypatch)


def test_one_long_table_of_runs_and_members(tmp_path, monkeypatch):
    axes = pd.date_range("2024-01-01", periods=5), [6, 12], ["A", "007", "7"], [1, 2, 3]
    rows = pd.MultiIndex.from_product(axes, names=["run", "lead (h)", "station", "member"])
    rain = np.random.default_rng(0).integers(5, size=len(rows)) / 2
    pd.Series(rain, rows, name="rain").sample(80, random_state=0).to_csv(tmp_path / "f.csv")
    assert both_routes(tmp_path / "f.csv", {}, monkeypatch) == 1


def test_one_file_does_not_settle_the_order_of_anothers_dates(tmp_path, monkeypatch):
    for n in range(GAUGES):
        day = 2 if n == 4 else 20
        (tmp_path / f"{n}.csv").write_text(f"date,station,rain\n0{n + 1}/{day}/2024,S{n},1.5\n")
    both_routes(tmp_path, {}, monkeypatch)
    assert "ambiguous" in outcome(tmp_path, {})[0].item()


def job_on_gauges(tmp_path):
    write_gauges(tmp_path / "g", LAYOUTS[0], np.random.default_rng(0))
    fcst = xr.full_like(fx.open_archive(tmp_path / "g").load(), 0)
    fcst.to_netcdf(tmp_path / "f.nc")
    return {
        "forecasts": {"a": str(tmp_path / "f.nc")},
        "observations": str(tmp_path / "g"),
        "service": fx.Service([3], [1], 0.75),
        "output": str(tmp_path / "results.nc"),
        "check": False,
    }


def test_a_rerun_notices_a_change_in_any_joined_file(tmp_path):
    job = job_on_gauges(tmp_path)
    fx.run(job)
    changed = tmp_path / "g" / "g6.csv"
    changed.write_text(changed.read_text().replace(",0.0", ",10.0"))
    (tmp_path / "g" / "g7.csv").unlink()
    rain = pd.concat(map(pd.read_csv, (tmp_path / "g").iterdir()))["rain (mm)"]
    with pytest.warns(UserWarning, match="1 of 9"):
        results = fx.run(job)
    assert results.score.item() == pytest.approx(0.75 * (rain > 3).mean())
    assert (results.input_source == "observations").sum() == GAUGES - 1


def test_a_clash_with_a_joined_file_names_that_file(tmp_path):
    job = job_on_gauges(tmp_path)
    (tmp_path / "g" / "late.csv").write_text("station,time,rain (mm)\n037,2024-10-27 06:00,99.5\n")
    with pytest.raises(fx.InputError, match=r"g3\.csv and .*late\.csv give different"):
        fx.run(job)


def test_tables_of_unrounded_numbers_are_read_row_by_row(tmp_path, monkeypatch):
    monkeypatch.setattr(_regular_rows, "_FEW_ROWS", 5)
    for n, values in enumerate(np.random.default_rng(0).random((GAUGES, 3))):
        rows = [f"2024-01-0{day} 09:00,S{n},{value}" for day, value in enumerate(values, 1)]
        (tmp_path / f"{n}.csv").write_text("\n".join(["time,station,rain", *rows]))
    assert both_routes(tmp_path, {}, monkeypatch) == 0
