import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import SERVICE, assert_same_sums, job, save
from tests.support import rain

DAYS = xr.date_range("2024-01-01", periods=260)
OBS = rain(1, 0, valid_time=260, site=3).assign_coords(valid_time=DAYS).rename("rain")
FCST = rain(2, 0, valid_time=260, lead_day=2, site=3).rename("rain")
FCST = FCST.assign_coords(valid_time=DAYS, lead_day=[1, 2])


def test_a_day_later_only_the_ends_are_redone(tmp_path, monkeypatch):
    monkeypatch.setattr("firm_xr.runner._pooled_checkpoints._SMALL", 1)  # as for a large grid
    months = [part for _, part in FCST.groupby("valid_time.month")]
    rolling = job(save(tmp_path / "f", months), tmp_path / "o", output=tmp_path / "r.nc")
    for today in (250, 251):
        # The file lists the days that are still to come.
        save(tmp_path / "o", OBS.where(OBS.valid_time <= DAYS[today]))
        results = fx.run(rolling | {"last": "240d"})
    assert results.blocks >= 8
    assert results.blocks_reused == results.blocks - 2
    assert list(results.indexes["valid_time"]) == list(DAYS[12:252])
    stated = job(tmp_path / "f", tmp_path / "o", start=DAYS[12].date(), end=DAYS[251].date())
    assert_same_sums(results, fx.run(stated))
    assert fx.archive.worst_cases(results).valid_time.min() >= DAYS[12]


def test_it_counts_back_from_any_end_and_keeps_any_start():
    results = fx.run(job(FCST, OBS, last="10d", end="2024-02-10"))
    assert list(results.indexes["valid_time"]) == list(DAYS[31:41])
    assert fx.run(job(FCST, OBS, last="10d", start=DAYS[-3].date())).sizes["valid_time"] == 3


def test_a_stalled_feed_shows(tmp_path):
    systems = {"live": FCST, "stalled": FCST[:-5]}
    settings = {"service": SERVICE, "forecasts": systems, "observations": OBS}
    fx.report.write_report(fx.run(settings | {"last": "30d"}), tmp_path / "r.html")
    assert (
        "Newest observation: 2024-09-16 00:00. Newest forecast: issued 2024-09-15 00:00 for "
        "“live”; issued 2024-09-10 00:00 for “stalled”."
    ) in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(fx.InputError, match=r"No forecast is valid in the 5 days .* stalled"):
        fx.run(settings | {"last": "5d"})
    with pytest.raises(fx.InputError, match="no value"):
        fx.run(job(FCST, OBS * np.nan, last="5d"))
