"""The sums on a ladder of cuts, against a search of every cut by hand."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import SERVICE, by_lead, each, job, save
from tests.support import rain

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Three summers of 40 days.
DAYS = np.concatenate([xr.date_range(f"{year}-06-01", periods=40) for year in (2021, 2022, 2023)])
OBS = rain(0, time=120, station=30).assign_coords(time=DAYS).rename("rain")
NOISE = xr.DataArray(
    np.random.default_rng(1).lognormal(0, 0.4, (120, 2, 30, 4)),
    dims=("time", "lead", "station", "member"),
)
LEADS = xr.DataArray([1.0, 2.0], {"lead": ("lead", [1, 2], {"units": "days"})})
MEMBERS = (OBS * NOISE * LEADS).round().rename("rain", time="valid_time")
VALUES = MEMBERS.isel(member=0)


def results_of(folder, fcst, **settings):
    return fx.run(job(save(folder / "f", fcst), save(folder / "o", OBS), **settings))


def penalties(ranks, cuts, threshold, weight):
    """By cut and date."""
    warned, event = ranks > cuts[:, None, None], OBS.values > threshold
    errors = 0.7 * (event & ~warned) + 0.3 * (warned & ~event)
    return weight * (errors * OBS.notnull().values).sum(axis=-1)


@pytest.mark.parametrize("fcst", [VALUES, MEMBERS], ids=["values", "members"])
def test_the_best_cut_and_its_gain_on_other_summers(tmp_path, fcst):
    results = results_of(tmp_path, fcst)
    found = fx.archive.diagnose(results).sel(system="a").isel(lead=1)
    for k, (threshold, weight) in enumerate([(5, 1), (12, 4)]):
        own, cuts = fcst.isel(lead=1), results.ladder_cut.values[0, k]
        ranks = (own > threshold).mean("member") if "member" in own.dims else own
        curve = (
            penalties(ranks.values, cuts, threshold, weight).reshape(len(cuts), 3, 40).sum(axis=-1)
        )
        issued = penalties(
            ranks.values, np.array([0.3 if own.ndim == 3 else threshold]), threshold, weight
        ).sum()
        total, count = curve.sum(axis=1), OBS.count().item()
        assert found.miscalibration[k] == pytest.approx((issued - total.min()) / count)
        assert total[cuts == found.best_cut[k].item()] == pytest.approx(total.min())
        # Several cuts may be best in the other summers.
        best = [np.isclose(others := total - own, others.min()) for own in curve.T]
        least, most = (
            sum(end(own[at]) for own, at in zip(curve.T, best, strict=True)) for end in (min, max)
        )
        assert least - 1e-9 <= (1 - found.cross_validated_gain[k]) * issued <= most + 1e-9


def test_the_layout_of_the_files_and_resuming_change_nothing(tmp_path):
    whole = results_of(tmp_path / "whole", VALUES)
    output = tmp_path / "results.nc"
    results_of(tmp_path, each(VALUES, "valid_time"), output=output)
    again = fx.run(job(tmp_path / "f", tmp_path / "o", output=output))
    assert again.blocks_reused > 1
    xr.testing.assert_allclose(fx.archive.diagnose(output), fx.archive.diagnose(whole))


def test_quantiles_of_one_level_are_still_scored(tmp_path):
    lone = VALUES.expand_dims(quantile=[0.7])
    results = fx.run(
        job({"paths": save(tmp_path / "q", lone), "kind": "quantile"}, save(tmp_path / "o", OBS))
    )
    np.testing.assert_allclose(results.score, results_of(tmp_path, VALUES).score)


@pytest.mark.parametrize(("comparison", "thresholds"), [(">=", [5, 12]), ("<=", [12, 5])])
def test_quantiles_on_a_threshold_are_diagnosed_as_scored(tmp_path, comparison, thresholds):
    levels = xr.DataArray([-3, -1, 0, 1, 3], {"quantile": [0.1, 0.3, 0.5, 0.7, 0.9]})
    service = SERVICE | {"comparison": comparison, "thresholds": thresholds}
    results = results_of(tmp_path, (VALUES + levels).astype("f4").rename("rain"), service=service)
    np.testing.assert_allclose(fx.archive.diagnose(results).score.sum("threshold"), results.score)


def test_the_kept_files_of_both_versions(tmp_path, capsys):
    found = fx.archive.diagnose(FIXTURES / "results-v2.nc").sum("threshold")
    np.testing.assert_allclose(
        (found.miscalibration - found.discrimination + found.uncertainty)[0], by_lead()
    )
    assert main(["diagnose", str(FIXTURES / "results-v1.nc")]) == 2
    assert "--diagnose" in capsys.readouterr().err
    for version in (1, 2):
        fx.report.write_report(FIXTURES / f"results-v{version}.nc", tmp_path / "r.html")
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "Scorecard" in page
        assert ("Murphy diagram" in page) == (version == 2)


def test_it_can_be_left_out(tmp_path):
    assert "ladder_events" not in results_of(tmp_path, VALUES, diagnose=False, service=SERVICE)


def test_the_heatwave_decomposition_is_near_the_exact_one(data):
    paths = {side: str(data / "heatwave" / f"{side}_20*.nc") for side in ("fcst", "obs")}
    service = {"thresholds": [1, 3], "threshold_weights": [2, 1], "alpha": 0.5, "comparison": ">="}
    found = fx.archive.diagnose(fx.run(job(paths["fcst"], paths["obs"], service=service)))
    parts = found.sum("threshold").sel(system="a").isel(lead_day=[0, 2, 6])
    np.testing.assert_allclose(parts.uncertainty, 0.02990038, atol=1e-8)
    shortfall = np.array([0.00025287, 0.00794636, 0.01105747]) - parts.miscalibration
    assert ((shortfall >= 0) & (shortfall < 2e-4)).all()
