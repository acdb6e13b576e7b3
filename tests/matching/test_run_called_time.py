"""Where `time` is the forecast's run but the observations' valid time."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import close

DAYS, SERVICE = xr.date_range("2024-01-01", periods=7), fx.Service([5], [1], 0.7)
FCST = xr.DataArray(np.zeros((6, 1)), {"time": DAYS[:6], "step": np.array([1], "timedelta64[D]")})
OBS = xr.DataArray(9.0 * (np.arange(7) % 2), {"time": DAYS})  # missed by runs 0, 2 and 4


def even(times):
    return xr.DataArray(np.arange(len(times)) % 2 == 0, {"time": times}, name="even")


def test_weights_and_groups_follow_the_array_whose_labels_they_have():
    close([fx.score(FCST, OBS, SERVICE, weights=even(t)) for t in (DAYS[:6], DAYS)], [0.7, 0])
    close(fx.score(FCST, OBS, SERVICE, by=even(DAYS[:6])).values, [0, 0.7])


def test_other_labels_are_announced():
    with pytest.warns(fx.InputWarning, match="taken to be the valid time in weights"):
        close(fx.score(FCST[:4], OBS, SERVICE, weights=even(DAYS[:6])).item(), 0)


def test_folds_lose_no_case():
    sweep = fx.design.level_sweep(FCST.expand_dims(member=2), OBS, SERVICE, [0.7], folds=2)
    close([sweep["count"], sweep.score[0]], [6, 0.35])


@pytest.mark.filterwarnings("ignore::firm_xr.IntervalWarning")
def test_a_system_by_valid_time_may_come_before_one_by_run():
    close(fx.compare({"perfect": OBS, "runs": FCST}, OBS, SERVICE).score.values, [0, 0.35])
