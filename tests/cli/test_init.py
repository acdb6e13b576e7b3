"""`firm-xr init` writes a job that scores as its flags do. The data is synthetic."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from firm_xr.cli import main
from tests.archive.support import DAYS, FCST, IDS, OBS, by_lead, each, forecast, observed, save

SERVICE = ["--thresholds", "5", "12", "--threshold-weights", "1", "4", "--alpha", "0.7"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    members = xr.concat([forecast() - 3, forecast(), forecast() + 1], "member")
    save(tmp_path / "fcst", each(members, "init_time"))
    save(tmp_path / "obs", observed())
    rows = [f"{DAYS[d]:%Y-%m-%d},{IDS[s]},{OBS[d, s]},9" for d, s in np.ndindex(OBS.shape)]
    Path("obs.csv").write_text("\n".join(["Day,Site,rain (mm),tmax", *rows]), encoding="utf-8")


def written(*words, name="job.toml"):
    assert main(["init", "--forecast", "new model=fcst", *words]) == 0
    return Path(name).read_text(encoding="utf-8")


def scores(capsys, name="job.toml"):
    capsys.readouterr()
    assert main(["score", name, "--format", "json"]) == 0
    return [row["score"] for row in json.loads(capsys.readouterr().out)]


@pytest.mark.parametrize("name", ["job.toml", "elsewhere/rain.toml"])
def test_what_was_inferred_is_spelt_out(name, capsys):
    text = written("--obs", "obs", *SERVICE, "-o", name, name=name)
    table = tomllib.loads(text)["forecasts"]["new model"]
    expected = {"variable": "rain", "kind": "ensemble", "dim": "member", "run": "init_time"}
    assert expected.items() <= table.items() and table["lead"] == "lead_time"
    assert '# utc_offset = "0h"  # ASSUMED' in text and "# DOUBT" not in text
    assert scores(capsys, name) == pytest.approx(by_lead(FCST + 1))


def test_doubts_are_marked_and_stay_open(capsys):
    text = written("--obs", "obs.csv", "--obs-var", "rain", *SERVICE)
    assert "# DOUBT: The observations have dates without times" in text
    table = tomllib.loads(text)["observations"]
    assert "stamp" not in table and (table["valid"], table["station"]) == ("Day", "Site")
    assert scores(capsys) == pytest.approx(by_lead(FCST + 1))


def test_a_heading_that_only_some_tables_have_is_not_set(capsys):
    lines = Path("obs.csv").read_text().splitlines()
    Path("obs1.csv").write_text("\n".join(lines[: 1 + 3 * len(IDS)]))
    Path("obs2.csv").write_text(
        "\n".join([lines[0].replace("Day", "Date"), *lines[1 + 3 * len(IDS) :]])
    )
    text = written("--obs", "obs1.csv", "obs2.csv", "--obs-var", "rain", *SERVICE)
    assert "valid" not in tomllib.loads(text)["observations"]
    assert scores(capsys) == pytest.approx(by_lead(FCST + 1))


def test_a_job_that_cannot_run_yet_is_still_written():
    text = written("--obs", "obs.csv")
    assert "# DOUBT: The job cannot run yet." in text and '# variable = ""' in text
    assert "# thresholds = " in text and tomllib.loads(text)["service"] == {}


def test_a_file_is_not_replaced(capsys):
    Path("job.toml").write_text("mine")
    assert main(["init", "--forecast", "fcst", "--obs", "obs"]) == 2
    assert Path("job.toml").read_text() == "mine"
