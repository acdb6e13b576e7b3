"""A run says how each source was read, and no option is passed over. The data is synthetic."""

import json
import resource
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import DAYS, job, observed, save


def test_what_was_assumed_is_marked(fcst_file, tmp_path):
    bare = save(tmp_path / "bare", observed().drop_attrs())
    reading = json.loads(fx.run(job(fcst_file, bare)).readings)["observations"]
    stated, assumed = reading.split("Assumed:")
    assert "variable 'rain'" in stated and "valid time from 'time'" in stated
    assert all(word in assumed for word in ("UTC", "units", "same period", "period's end"))

    options = {"paths": bare, "units": "mm", "utc_offset": "0h", "period": "24h", "stamp": "end"}
    results = fx.run(job(fcst_file, options, output=tmp_path / "results.nc"))
    reading = json.loads(results.readings)["observations"]
    assert "Assumed" not in reading and "periods of 24 h" in reading
    fx.report.write_report(tmp_path / "results.nc", tmp_path / "report.html")
    assert "periods of 24 h" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_inspect_shows_values_as_they_will_be_scored(tmp_path, capsys):
    rain = xr.DataArray(np.zeros((3, 2)), {"time": DAYS[:3], "station": ["a", "b"]}, name="rain")
    rain[1, 1] = 62.5
    path = save(tmp_path / "o", rain.assign_attrs(units="mm"))
    flags = ["--utc-offset", "10h", "--period", "24h", "--stamp", "start", "--format", "json"]
    assert main(["inspect", str(path), *flags]) == 0
    values = [row["found"] for row in json.loads(capsys.readouterr().out) if row["item"] == "value"]
    assert values[1] == "2024-02-21 14:00 to 2024-02-22 14:00 UTC, station 'b': 62.5 mm"


@pytest.mark.parametrize(
    "option",
    [
        {"header": 2},
        {"decimal": ","},
        {"lead_units": "days"},
        {"time_format": "%Y"},
        {"storage_options": {"anon": True}},
    ],
)
def test_an_option_without_effect_is_named(option, fcst_file, obs_file):
    (key,) = option
    with pytest.warns(fx.InputWarning, match=f"'{key}'.* has no effect on the forecast"):
        fx.run(job({"paths": fcst_file, **option}, obs_file))
    with pytest.warns(fx.InputWarning, match=f"'{key}'.* has no effect"):
        fx.open_archive(fcst_file, **option)


def test_a_flag_for_all_sources_need_serve_only_one(fcst_file, tmp_path):
    (tmp_path / "o.csv").write_text("time;station;rain (mm)\n2024-02-22 00:00Z;00123;1,5\n")
    sources = ({"paths": path, "decimal": ","} for path in (fcst_file, tmp_path / "o.csv"))
    with pytest.warns(fx.InputWarning) as caught:
        fx.run(job(*sources))
    assert not any("no effect" in str(warning.message) for warning in caught)


def test_interpolation_without_a_grid_is_named(fcst_file, obs_file):
    with pytest.warns(fx.InputWarning, match="--interpolation.* has no effect"):
        fx.run(job(fcst_file, obs_file, interpolation="bilinear"))


@pytest.mark.parametrize("room", [500, 30_000])
def test_a_full_disk_is_a_plain_error(room, fcst_file, obs_file, tmp_path):
    """A limit on the size of files fails a write as a full disk does."""
    words = ["--forecast", fcst_file, "--obs", obs_file, "-o", tmp_path / "results.nc"]
    words += ["--thresholds", 5, "--threshold-weights", 1, "--alpha", 0.7]
    done = subprocess.run(
        [sys.executable, "-B", "-m", "firm_xr", "score", *map(str, words)],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "results.nc" in done.stderr and not (tmp_path / "results.nc").exists()


def test_a_job_that_fails_still_gives_its_warnings(fcst_file, tmp_path, capsys):
    table = "# All times are MEZ\ntime,station,rain (mm)\n2024-02-22 01:00,00123,1.5\n"
    (tmp_path / "o.csv").write_text(table)
    words = ["score", "--forecast", str(fcst_file), "--obs", str(tmp_path / "o.csv")]
    words += ["--thresholds", "5", "--threshold-weights", "1", "--alpha", "0.7"]
    assert main([*words, "--obs-period", "24h"]) == 2
    warning, error = capsys.readouterr().err.splitlines()
    assert "time zone (MEZ)" in warning and "no valid time in common" in error
    assert "--obs-stamp" in error and "--obs-period" not in error
