"""The check, as a command and beside a score."""

import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main


@pytest.fixture
def flags(tmp_path):
    """For synthetic observations that are so many days late."""
    rng, days = np.random.default_rng(0), xr.date_range("2024-01-01", periods=300)
    obs = xr.DataArray(
        rng.gamma(0.5, 8, (300, 5)), {"time": days, "station": list("abcde")}, name="rain"
    )
    (obs * rng.lognormal(0, 0.3, obs.shape)).to_netcdf(tmp_path / "fcst.nc")

    def written(late):
        obs.shift(time=late).to_netcdf(tmp_path / "obs.nc")
        service = "--thresholds 5 20 --threshold-weights 1 4 --alpha 0.75"
        return [
            "--forecast",
            str(tmp_path / "fcst.nc"),
            "--obs",
            str(tmp_path / "obs.nc"),
            *service.split(),
        ]

    return written


@pytest.mark.parametrize(("late", "kinds"), [(0, []), (1, ["timing"])])
def test_the_command_lists_findings_and_says_so_by_its_status(flags, capsys, late, kinds):
    assert main(["check", *flags(late), "--format", "json"]) == late
    assert [own["kind"] for own in json.loads(capsys.readouterr().out)] == kinds


def test_a_score_tells_and_records_findings_and_is_not_changed(flags, capsys, tmp_path):
    outputs = []
    for name, more in (("checked.nc", []), ("unchecked.nc", ["--no-check"])):
        assert main(["score", *flags(1), "-o", str(tmp_path / name), *more]) == 0
        outputs.append(capsys.readouterr())
        findings = json.loads(fx.open_results(tmp_path / name).attrs["findings"])
        assert [own["kind"] for own in findings] == ([] if more else ["timing"])
        assert ("--obs-utc-offset" in outputs[-1].err) == (not more)
    assert outputs[0].out == outputs[1].out
