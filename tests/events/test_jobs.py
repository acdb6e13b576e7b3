"""Jobs and commands whose observations are reports."""

import numpy as np
import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.cli import main
from tests.events.support import (
    HOURS,
    LEVELS,
    forecast_on,
    greatest,
    job,
    synthetic_reports,
    within,
)
from tests.support import case_scores, to_digits

NORTH, EAST = np.arange(40.25, 44, 0.5), np.arange(-95.75, -91, 0.5)
FCST, REPORTS = forecast_on(NORTH, EAST), synthetic_reports(0)
NEARBY = within(50, NORTH[:, None], EAST)
OPTIONS = {"variable": "type", "levels": LEVELS, "radius": "50km"}
OBSERVED = greatest(REPORTS, REPORTS.type.map(LEVELS), NEARBY)


def by_hand(fcst, obs):
    return case_scores(np.asarray(fcst), obs, [0.5, 1.5], [1, 2], 0.75).mean()


def test_without_a_stated_span_only_the_times_of_the_reports_are_scored():
    reports = REPORTS[(REPORTS.time > HOURS[0]) & (REPORTS.time <= HOURS[3])]
    settings = job(FCST, reports, **OPTIONS) | {"start": None, "end": None}
    with pytest.warns(fx.InputWarning, match="taken as the span that was watched"):
        results = fx.run(settings)
    np.testing.assert_allclose(results.score, by_hand(FCST[1:4], OBSERVED[1:4]))
    assert results.dropped.sel(reason="outside the span of the reports") == 3 * FCST[0].size
    with pytest.raises(fx.InputError, match="There are no storm reports"):
        fx.run(job(FCST, reports[:0]) | {"start": None})
    none = fx.run(job(FCST, reports[:0], **OPTIONS))
    np.testing.assert_allclose(none.score, by_hand(FCST, 0 * OBSERVED))


def test_chances_of_an_event_nearby_under_a_likelihood_service():
    chance = FCST.copy(data=np.random.default_rng(1).random(FCST.shape))
    service = fx.Service.for_likelihood([0.2, 0.6], [1, 3])
    results = fx.run(job(chance, REPORTS, service, radius="50km"))
    p, event = chance.values, OBSERVED > 0
    expected = sum(
        weight * np.where(event, (1 - cut) * (p <= cut), cut * (p > cut)).mean()
        for cut, weight in ((0.2, 1), (0.6, 3))
    )
    np.testing.assert_allclose(results.score, expected)
    with pytest.raises(fx.InputError, match="each label 1 or 0"):
        fx.run(job(chance, REPORTS, service, **OPTIONS))
    obs = fx.events_on(REPORTS, chance, period="1h", radius="50km")
    np.testing.assert_allclose(fx.score(chance, obs, service), expected)


def test_a_window_or_the_forecasts_own_period():
    window = {"window": {"length": "3h", "statistic": "max"}}
    results = fx.run(job(FCST, REPORTS, **OPTIONS, period=None) | window)
    fcst, obs = (values.reshape(2, 3, 8, 10).max(axis=1) for values in (FCST.values, OBSERVED))
    np.testing.assert_allclose(results.score, by_hand(fcst, obs))
    hourly = {"data": FCST, "period": "1h"}
    results = fx.run(job(hourly, REPORTS, **OPTIONS, period=None))
    np.testing.assert_allclose(results.score, by_hand(FCST, OBSERVED))
    with pytest.raises(fx.InputError, match="periods differ"):
        fx.run(job(hourly, REPORTS, **OPTIONS, period="2h"))
    with pytest.raises(fx.InputError, match="--obs-period"):
        fx.run(job(FCST, REPORTS, **OPTIONS, period=None))


def test_levels_that_tie_with_the_thresholds_are_doubted():
    with pytest.warns(fx.InputWarning, match="events only if they are >"):
        fx.open_pairs(job(FCST, REPORTS, fx.Service([1, 2], [1, 2], 0.75), **OPTIONS))


def test_a_rerun_on_workers_redoes_only_the_blocks_with_new_reports(tmp_path, monkeypatch):
    monkeypatch.setattr("firm_xr.runner._plan._FEW_TIMES", 2)
    monkeypatch.setattr("firm_xr.runner._plan._MANY_TIMES", 2)
    FCST.to_netcdf(tmp_path / "fcst.nc")
    settings = job(str(tmp_path / "fcst.nc"), tmp_path / "reports.csv", **OPTIONS)
    settings |= {"output": tmp_path / "results.nc"}
    late = (REPORTS.time > HOURS[2]) & (REPORTS.time <= HOURS[3])
    REPORTS[~late].to_csv(tmp_path / "reports.csv", index=False)
    fx.run(settings)
    REPORTS.to_csv(tmp_path / "reports.csv", index=False)
    results = fx.run(settings | {"workers": 2})
    assert results.blocks_reused == results.blocks - 1 > 0
    np.testing.assert_allclose(results.score, by_hand(FCST, OBSERVED))


def test_notice_in_minutes_and_every_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    box = "POLYGON ((179 0, -179 0, -179 1, 179 1, 179 0))"
    rows = f'sent,end,level,geometry\n2024-05-01 00:43,2024-05-01 02:00,red,"{box}"\n'
    (tmp_path / "w.csv").write_text(rows)
    report = {"time": ["2024-05-01 01:10"], "lat": 0.2, "lon": -179.7, "type": "T"}
    pd.DataFrame(report).to_csv("r.csv", index=False)
    flags = (
        "--forecast w.csv --forecast-levels red=1 --forecast-leads 0h --obs r.csv --obs-var type "
        "--obs-levels T=1 --obs-period 1h --obs-places 179E,179W,0N,2N,0.5 --thresholds 0.5 "
        "--threshold-weights 1 --alpha 0.75 --start 2024-05-01T01:00 --end 2024-05-01T03:00"
    )
    commands = {
        f"init {flags} -o job.toml": 'places = "179E,179W,0N,2N,0.5"',
        "score job.toml": "100% warned ahead by a mean of 17.0 min",
        "check job.toml": "nothing wrong",
        "inspect r.csv --kind events --var type --levels T=1": "'T' (1)",
        "pairs job.toml --time 2024-05-01T02:00": "180.25",
        "worst results.nc": "179.25",
        "show job.toml --time 2024-05-01T02:00": "Wrote show.png",
        "report results.nc": "Wrote results.html",
    }
    for command, words in commands.items():
        assert main(command.split()) == 0, command
        assert words in "".join(capsys.readouterr()), command
    results = fx.open_results("results.nc")
    assert results.notice_count.sel(notice_class="15 to 20 min") == 1
    np.testing.assert_allclose(results.score, 0.25 * (8 + 7) / (3 * 16))
    assert results.report_longitude.values.tolist() == [-179.7]
    assert "The marks are" in (tmp_path / "results.html").read_text()


def test_the_iowa_warnings(data):
    issued = {
        "paths": data / "storms/iowa-warnings.csv",
        "levels": {"SV": 1, "TO": 2},
        "leads": "0h",
    }
    options = {"variable": "type", "levels": {"D": 1, "G": 1, "H": 1, "T": 2}, "radius": "15km"}
    settings = job(
        issued, data / "storms/iowa-reports.csv", places="96W,91W,40N,44N,0.05", **options
    )
    results = fx.run(settings | {"start": "2024-05-21 01:00", "end": "2024-05-22 12:00"})
    to_digits(results.score, 0.00924219)
    table = [[280262, 267, 29], [4601, 868, 22], [1320, 446, 185]]
    np.testing.assert_array_equal(fx.archive.contingency(results).squeeze(), table)


def test_the_outlook_against_its_tornadoes(data):
    labels = {"TSTM": 0, "MRGL": 1, "SLGT": 2, "ENH": 3, "MDT": 4, "HIGH": 5}
    outlook = {"paths": data / "warnings/outlook", "levels": labels, "leads": "24h"}
    options = {"name_format": "%y%m%d_rpts_torn.csv", "time_of_day": "12:00", "radius": "40km"}
    options |= {"places": "110W,70W,24N,42N,0.25", "period": "24h"}
    service = fx.Service.for_likelihood([0.02, 0.05, 0.1, 0.15, 0.3], [1] * 5)
    settings = job(outlook, data / "storms/210317_rpts_torn.csv", service, **options)
    results = fx.run(settings | dict.fromkeys(("start", "end"), "2021-03-18 12:00"))
    table = fx.archive.contingency(results).squeeze()
    assert table[:, -1].values.tolist() == [0, 6, 14, 30, 120, 17]
    assert table.sum("observed_category").values.tolist() == [9503, 685, 404, 432, 387, 109]
    assert results.report_count[0] == 56
