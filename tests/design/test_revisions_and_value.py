import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import close, rain

SERVICE = fx.Service([3, 9], [1, 4], 0.7)


def test_the_published_heatwave_revisions(heatwave):
    found = heatwave[0].firm.revisions(fx.Service([1, 3], [2, 1], 0.5, comparison=">="))
    assert (found.downgrades.sel(lead_day=0), found.upgrades.sel(lead_day=0)) == (558, 209)


def test_runs_are_compared_at_one_valid_time(no_compute):
    hours = [24, 12, 48, 36]  # out of order, and closer together than the runs
    times = {"init": xr.date_range("2024-01-01", periods=30), "lead": np.array(hours, "m8[h]")}
    fcst = rain(0, init=30, site=4, lead=4).assign_coords(times)
    with no_compute():
        found = fx.design.revisions(fcst.chunk(init=7), SERVICE, preserve_dims="site")
    tiers = np.where(np.isnan(fcst), np.nan, np.digitize(fcst, [3, 9], right=True))
    change = tiers[1:, :, :2] - tiers[:-1, :, 2:]
    for name, cases in (
        ("upgrades", change > 0),
        ("downgrades", change < 0),
        ("count", change < 9),
    ):
        close(found[name].transpose("site", "lead").values, np.pad(cases.sum(0), [(0, 0), (0, 2)]))
    weighted = fx.design.revisions(fcst, SERVICE, reduce_dims="all", weights=0.5 + 0 * fcst.site)
    assert weighted.upgrades == (change > 0).sum() / 2


def test_revisions_need_leads():
    with pytest.raises(fx.InputError, match="two or more"):
        fx.design.revisions(rain(0, time=5), SERVICE)


def test_economic_value_agrees_with_scores(no_compute):
    from scores.categorical import relative_economic_value

    obs = rain(0, 0, time=200, site=3)
    fcst, ratios = obs / 2 + rain(1, 0, time=200, site=3) / 2, [0.05, 0.3, 0.8]
    with no_compute():
        found = fcst.chunk().firm.economic_value(obs, SERVICE, ratios, preserve_dims="site")
    for threshold in (3, 9):
        warned, event = ((own > threshold).astype(float) for own in (fcst, obs))
        peer = relative_economic_value(warned, event, cost_loss_ratios=ratios, preserve_dims="site")
        close(found.sel(threshold=threshold), peer, 1e-9)
    with pytest.raises(fx.InputError, match="cost_loss_ratios"):
        fx.design.economic_value(fcst, obs, SERVICE, [30])
