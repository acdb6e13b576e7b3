"""`firm-xr calibrate` is `level_sweep`, run on files."""

import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from firm_xr.runner import _runner
from tests.archive.support import SERVICE, each, save
from tests.support import close, rain

LEVELS, DAYS = [0.3, 0.5, 0.7, 0.9], xr.date_range("2024-01-01", periods=73)
PLACES = {"station": list("abcd"), "side": ("station", list("wwee"))}
OBS = rain(1, time=73, station=4).assign_coords(time=DAYS, **PLACES).rename("rain")[:-5]
FCST = rain(2, init=70, lead=2, member=5, station=4).rename("rain")
FCST = FCST.assign_coords(init=DAYS[:70], lead=("lead", [1, 3], {"units": "days"}), **PLACES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("sweep"), each(FCST, "init")
    for n, run in enumerate(runs[::3]):  # so that a block holds files of several packings
        run.encoding = {
            "dtype": "i2",
            "scale_factor": np.float32(0.5),
            "add_offset": np.float32(n % 2),
            "_FillValue": -9,
        }
    save(folder / "fcst", runs), save(folder / "obs", OBS)
    return folder


def calibrate(folder, capsys, *more):
    words = [
        "--forecast",
        folder / "fcst",
        "--obs",
        folder / "obs",
        "--levels",
        *LEVELS,
        "--folds",
        3,
    ]
    words += [
        "--thresholds",
        5,
        12,
        "--threshold-weights",
        1,
        4,
        "--alpha",
        0.7,
        "--format",
        "json",
    ]
    assert main(["calibrate", *map(str, [*words, *more])]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::firm_xr.MissingLabelsWarning")
@pytest.mark.parametrize("by", [[], ["side"], ["side", "time.month"]])
def test_it_cuts_the_same_folds_and_groups(by, folder, capsys):
    rows = calibrate(folder, capsys, *(["--by", *by] if by else []))
    sweep = fx.design.level_sweep(
        FCST, OBS, fx.Service(**SERVICE), LEVELS, folds=3, preserve_dims="lead", by=by
    )
    assert len(rows) == sweep.gain.size
    for row in rows:
        own = sweep.sel({dim: row[dim] for dim in sweep.gain.dims})
        for name in ("best_level", "best_score", "cross_validated_gain", "count"):
            close(np.float64(row[name]), own[name].item(), 1e-9)


def test_it_resumes_and_leaves_the_results_alone(folder, capsys, monkeypatch, tmp_path):
    (output := tmp_path / "results.nc").write_text("kept")
    first = calibrate(folder, capsys, "-o", output)
    monkeypatch.setattr(_runner, "compute_block", None)
    assert calibrate(folder, capsys, "-o", output) == first
    assert output.read_text() == "kept"
