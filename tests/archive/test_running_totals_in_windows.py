"""Running totals that nothing marks as such must not be added up in silence."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import job, save
from tests.support import case_scores, rain

HOURS = xr.date_range("2024-01-01 01:00", periods=72, freq="h")
OBS = (rain(0, 0, time=72, station=4) / 24).assign_coords(time=HOURS).rename("rain")
STEPS = (
    (rain(1, 0, init=3, lead=24, station=4) / 24)
    .assign_coords(
        init=xr.date_range("2024-01-01", periods=3),
        lead=("lead", np.arange(1, 25), {"units": "hours"}),
    )
    .rename("rain")
)


def test_the_warning_names_the_remedy_that_gives_the_right_score(tmp_path):
    totals, obs = (
        save(tmp_path / "f", STEPS.cumsum("lead").assign_coords(STEPS.coords)),
        save(tmp_path / "o", OBS),
    )
    settings = {"observations": {"paths": obs, "period": "1h"}, "window": {"length": "24h"}}
    with pytest.warns(fx.InputWarning, match="running totals, give --deaccumulate"):
        fx.run(job({"paths": totals, "period": "1h"}, None, **settings))
    days = OBS.values.reshape(3, 24, 4).sum(axis=1)
    expected = case_scores(STEPS.sum("lead").values, days, [5, 12], [1, 4], 0.7).mean()
    for fcst in (
        {"paths": totals, "deaccumulate": True},
        {"paths": save(tmp_path / "s", STEPS), "period": "1h"},
    ):
        assert fx.run(job(fcst, None, **settings)).score.item() == pytest.approx(expected)
