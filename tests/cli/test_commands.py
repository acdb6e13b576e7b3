import csv
import io
import json
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import by_lead, forecast, observed, save
from tests.support import HEATWAVE_MISSES, HEATWAVE_SCORES, NORWAY, close, to_digits

RAIN = ["--thresholds", 5, 12, "--threshold-weights", 1, 4, "--alpha", 0.7]
JOB = """
output = "out/results.nc"
[service]
thresholds = [5, 12]
threshold_weights = [1, 4]
alpha = 0.7
[observations]
paths = 'obs\\*.nc'
[forecasts."modèle"]
paths = "fcst"
"""


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        assert main([str(word) for word in words]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def column(command):
    def run(name, *words):
        return [row[name] for row in json.loads(command(*words, "--format", "json").out)]

    return run


@pytest.fixture
def files(tmp_path):
    folder = tmp_path / "my [2024] data"
    return [
        "--forecast",
        save(folder / "fcst", forecast()),
        "--obs",
        save(folder / "obs", observed()),
    ]


def test_heatwave(data, command):
    out, err = command(
        *(
            "score",
            "--forecast",
            data / "heatwave/fcst_20*.nc",
            "--obs",
            data / "heatwave/obs_*.nc",
        ),
        *("--thresholds", 1, 3, "--threshold-weights", 2, 1, "--alpha", 0.5, "--comparison", ">="),
        *("--preserve", "lead_day"),
    )
    rows = [line.split() for line in out.splitlines()[3:]]
    assert [row[2:4] for row in rows] == [
        [f"{score:.8f}", f"{miss:.8f}"]
        for score, miss in zip(HEATWAVE_SCORES, HEATWAVE_MISSES, strict=True)
    ]
    assert err.splitlines()[2:] == ["Scored 456,750 cases, and dropped 0."]


@pytest.mark.parametrize("variable", ["fcst", "cdf"])
def test_norway(variable, data, column):
    raw, cal = data / "norway/raw.nc", data / "norway/cal.nc"
    service = ["--thresholds", 5, 10, 15, "--threshold-weights", 1, 2, 4, "--alpha", 0.7]
    words = [
        "score",
        "--forecast",
        raw,
        "--forecast",
        cal,
        "--obs",
        raw,
        "--forecast-var",
        variable,
    ]
    to_digits(column("score", *words, *service), NORWAY["raw", variable] + NORWAY["cal", variable])


def test_radar_as_its_own_forecast(data, command, tmp_path):
    for path in data.glob("radar/*.nc"):
        with netCDF4.Dataset(shutil.copyfile(path, tmp_path / path.name), "a") as file:
            for name in ("start_time", "valid_time"):
                file[name][...] += 600
    service = ["--thresholds", 0.3, 2.4, "--threshold-weights", 1, 4, "--alpha", 0.75]
    out, _ = command(
        "score", "--forecast", tmp_path, "--obs", data / "radar", *service, "--format", "csv"
    )
    (row,) = csv.DictReader(io.StringIO(out))
    to_digits(float(row["score"]), 0.17343755)
    assert row["count"] == "9175000"


def test_frankfurt_with_options_by_system(data, column):
    path = data / "frankfurt/frankfurt.nc"
    words = [
        "score",
        "--forecast",
        f"h={path}",
        f"e={path}",
        "--obs",
        path,
        "--forecast-var",
        "hres",
    ]
    words += ["--forecast-var", "e=ens", "--thresholds", 5, 10, 20, "--threshold-weights", 1, 2, 4]
    to_digits(column("score", *words, "--alpha", 0.75)[::5], [0.09455350, 0.09724910])


def test_csv_is_at_full_precision_and_text_stays_text(files, command):
    files[1] = f"@SUM(A1)\x1b[31m,[bold]={files[1]}"
    rows = list(csv.DictReader(io.StringIO(command("score", *files, *RAIN, "--format", "csv").out)))
    assert list(rows[0]) == [
        "system",
        "lead_time",
        "score",
        "miss_penalty",
        "false_alarm_penalty",
        "count",
    ]
    close([float(row["score"]) for row in rows], by_lead())
    assert (rows[0]["system"], rows[0]["lead_time"]) == ("'@SUM(A1)\\x1b[31m,[bold]", "24")
    assert "@SUM(A1)\\x1b[31m,[bold]" in command("score", *files, *RAIN).out


def test_no_cases_is_null_in_json(files, column):
    observed().where(observed().station != "Zürich").to_netcdf(files[3] / "999.nc")
    assert column("score", "score", *files, *RAIN, "--preserve", "station")[1] is None


def test_negative_thresholds(files, column):
    service = [
        "--thresholds",
        3,
        -1,
        "--threshold-weights",
        1,
        4,
        "--alpha",
        0.7,
        "--comparison",
        "<=",
    ]
    close(column("score", "score", *files, *service), by_lead(thresholds=[3, -1], comparison="<="))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_with_flags_over_it(encoding, files, column):
    path = files[1].parent / "job.toml"
    path.write_bytes(JOB.replace("\n", "\r\n").encode(encoding))
    close(column("score", "score", path, "--alpha", 0.6), by_lead(alpha=0.6))
    assert column("system", "compare", path.parent / "out/results.nc") == ["modèle"] * 3


def test_inspect(tmp_path, command):
    folder = save(tmp_path / "f", forecast().drop_isel(init_time=2).expand_dims(member=[1, 2]))
    found = {
        row["item"]: row for row in json.loads(command("inspect", folder, "--format", "json").out)
    }
    assert found["kind"]["found"].startswith("ensemble: 2")
    assert found["lead"]["found"] == "lead_time: 3 leads, from 24 hours to 72 hours"
    assert found["gaps"]["found"] == "1 run absent, the first after 2024-02-21 00:00"
    assert found["layout"]["because"] == "it has init_time and lead_time"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["score", "absent.toml"], "absent.toml cannot be read"),
        (["score", "--forecast", "absent.nc", "--obs", "x", *RAIN], "absent.nc is not found"),
        (["score", "--forecast", "x", "--obs", "x", *RAIN[:-2]], "--alpha"),
        (["score", "--forecast", "x", "--obs", "x", *RAIN[:-1], 75], "between 0 and 1"),
        (
            ["score", "--forecast", "x", "--obs", "x", *RAIN[:-1], "0,7"],
            "neither a number nor a file",
        ),
        (["score", "--forecast", "x", *RAIN], "--obs"),
        (["score", "--forecast", "x", "--obs", "x", *RAIN, "--kind", "ensembel"], "'ensemble'?"),
        (["compare", __file__], "not a firm-xr results file"),
        (["inspect", __file__], "no header"),
    ],
)
def test_bad_input_exits_2(words, message, command):
    out, err = command(*words, status=2)
    assert message in err
    assert out == ""


def test_the_demo_is_a_template(tmp_path, command, column):
    printed = command("demo", tmp_path).out
    assert "Synthetic data" in printed
    assert "“synthetic official” is ahead" in printed
    assert len(printed.splitlines()) < 15
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Prefer “synthetic official” to “synthetic automated”, except at day 4." in page
    assert "rather than 25%: on held-out dates that lowers the score" in page
    assert sum(column("count", "score", tmp_path / "job.toml")) == 2 * 4 * 110 * 731
    # The messages were issued from the official percentiles, and so must score as they do.
    issued, stored = (fx.open_results(tmp_path / name) for name in ("warnings.nc", "results.nc"))
    assert issued.score.values == pytest.approx(stored.score.values, rel=1e-12)
    (tmp_path / "job.toml").write_text("mine")
    assert "already holds job.toml" in command("demo", tmp_path, status=2).err


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "firm_xr", "score", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "firm_xr.cli" in imported
    assert not imported & {"xarray", "numba", "numpy"}


TABLES = {
    "bare": "77984,259,37\n199,136,50\n6,15,27\n",
    "labelled": "OCF, lead "
    "1\n\n,none,heavy,very\nnone,77984,259,37\nheavy,199,136,50\nvery,6,15,27\n",
    "numbered": "forecast,0,1,2\n0,77984,259,37\n1,199,136,50\n2,6,15,27\n",
    "columns reordered": ";c;a;b\na;37;77 984;259\nb;50;199;136\nc;27;6;15\n",
    "totals": (
        ",0,1,2,Total\n0,77984,259,37,78280\n1,199,136,50,385\n2,6,15,27,48\n"
        "Total,78189,410,114,78713"
    ),
    "reversed": "very,heavy,none,\n37,259,77984,none\n50,136,199,heavy\n27,15,6,very",
    "bare totals": "77984 259 37 78280\n199 136 50 385\n6 15 27 48\n78189 410 114 78713",
}


@pytest.mark.parametrize("form", TABLES)
def test_the_papers_table(form, tmp_path, column):
    (tmp_path / "t.csv").write_text(TABLES[form], encoding="utf-16")
    words = ["table", tmp_path / "t.csv", "--threshold-weights", 1, 4, "--alpha", 0.75]
    found = dict(
        reversed(list(zip(column("measure", *words), column("value", *words), strict=True)))
    )
    to_digits([found["score"], found["miss_penalty"]], [0.00705411, 0.00613622])
    to_digits([found["implied_alpha"], found["naive_alpha"]], [0.754365, 0.409182], 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("77.984;259\n199;136", "--decimal"),
        ("1,2,3\n4,5,6", "must be square"),
        ("1,2,3\n4,,6\n7,8,9", "line 2 lacks"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path, command):
    (tmp_path / "t.csv").write_text(text)
    assert message in command("table", tmp_path / "t.csv", status=2).err


def test_calibrate_agrees_with_the_level_sweep(data, frankfurt, column):
    path = data / "frankfurt/frankfurt.nc"
    words = [
        "calibrate",
        "--forecast",
        path,
        "--obs",
        path,
        "--forecast-var",
        "ens",
        "--alpha",
        0.75,
    ]
    words += ["--thresholds", 5, 10, 20, "--threshold-weights", 1, 2, 4]
    service, levels = fx.Service([5, 10, 20], [1, 2, 4], 0.75), np.arange(1, 100) / 100
    sweep = fx.design.level_sweep(
        frankfurt.ens, frankfurt.obs, service, levels, preserve_dims="lead_day", folds=5
    )
    close(column("cross_validated_gain", *words), sweep.cross_validated_gain.values, 1e-9)
    to_digits(column("score", *words, "--curve", "--levels", 0.75)[0], 0.09724910)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (",yes,no\nyes,28,72\nno,23,2680", []),
        (",Tornado,No tornado\nNot warned,23,2680\nWarned,28,72", []),
        ("observed,no,yes\nno,2680,72\nyes,23,28", ["--rows", "observed"]),
    ],
)
def test_labels_say_how_finleys_table_is_laid_out(text, flags, tmp_path, command, column):
    (path := tmp_path / "t.csv").write_text(text)
    close(column("value", "table", path, *flags)[:2], [28 / 51, 72 / 100])
    if flags:
        assert "--rows observed" in command("table", path, status=2).err


def test_a_negative_offset(files, column):
    west = observed().assign_coords(time=observed().time - np.timedelta64(5, "h"))
    west.to_netcdf(files[3] / "999.nc")
    close(column("score", "score", *files, *RAIN, "--obs-utc-offset", "-5h"), by_lead())


def test_calibrate_sends_single_values_to_diagnose(files, tmp_path, command, column):
    advice = command("calibrate", *files, *RAIN, status=2).err
    assert "--diagnose -o results.nc" in advice
    assert "`firm-xr diagnose results.nc`" in advice
    command("score", *files, *RAIN, "--diagnose", "-o", tmp_path / "results.nc")
    scores = column("score", "diagnose", tmp_path / "results.nc")
    close(np.reshape(scores, (3, 2)).sum(axis=1), by_lead())
