import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import OPERATORS, close, series

DAYS = xr.date_range("2021-01-01", periods=1000)
OBS = xr.DataArray(
    np.random.default_rng(0).gamma(1, [1, 5, 20], (1000, 3)), {"time": DAYS, "site": list("abc")}
)


@pytest.mark.parametrize("comparison", OPERATORS)
def test_every_place_gets_the_same_base_rates(comparison, no_compute):
    with no_compute():
        edges = fx.design.climatological_thresholds(
            OBS.chunk(time=300), [0.1, 0.02], "time", comparison=comparison
        )
    close(OPERATORS[comparison](OBS, edges).mean("time").values, [[0.1, 0.02]] * 3)
    weights = fx.design.base_rate_weights(OBS, edges, "time", comparison=comparison)
    close(weights.values.T, [[10, 50]] * 3)
    assert fx.score(OBS, OBS, fx.Service(edges, weights, 0.5, comparison=comparison)) == 0


def test_by_season():
    wet = OBS * (1 + 5 * (OBS.time.dt.season == "DJF"))
    edges = fx.design.climatological_thresholds(wet, 0.1, "time", by=wet.time.dt.season)
    table = fx.contingency(
        wet, wet, fx.Service(edges, [1], 0.5), by="time.season", preserve_dims="site"
    )
    np.testing.assert_allclose(table[..., 1, 1] / table.sum(table.dims[-2:]), 0.1, atol=0.005)


def test_a_threshold_that_is_never_exceeded():
    with pytest.warns(fx.InputWarning, match="1 of 2 thresholds are never exceeded"):
        close(
            fx.design.climatological_thresholds(series([0] * 9 + [4]), [0.2, 0.01], "time").values,
            [0, 4],
        )
    with pytest.warns(fx.InputWarning, match="weight is NaN"):
        close(
            fx.design.base_rate_weights(series([0, 2, 2, 5]), [1, 3, 9], normalize=True).values,
            [1, 3, np.nan],
        )
