import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import firm_xr as fx
from firm_xr.scoring import _groups
from tests.support import case_scores, chunked, close, rain

SERVICE = fx.Service([2, 8], [1, 4], 0.75)
TIME = xr.date_range("2020-01-01", periods=12, freq="MS")
FCST = rain(0, time=12, lead=2, site=6).assign_coords(time=TIME)
OBS = rain(1, time=12, site=6).assign_coords(time=TIME)
EACH = case_scores(FCST, OBS, [2, 8], [1, 4], 0.75)
STATE = xr.DataArray(np.array(["b", "a", None, "b", "a", "a"]), OBS.site.coords, name="state")
MASKS = xr.concat([OBS.site < 4, OBS.site > 1, OBS.site > 9], "region").assign_coords(
    region=list("wex")
)


@given(st.lists(st.sampled_from(["time", "lead", "site"]), unique=True), st.booleans(), st.data())
def test_groups_equal_scoring_each_group_alone(preserve, lazy, data):
    groups = {
        "state": (STATE[::-1], xr.DataArray(["a", "b"], dims="state") == STATE),
        "region": (chunked(data.draw, MASKS) if lazy else MASKS, MASKS),
        "season": (
            "time.season",
            xr.DataArray(["DJF", "JJA", "MAM", "SON"], dims="season") == OBS.time.dt.season,
        ),
    }
    chosen = data.draw(st.lists(st.sampled_from(list(groups)), unique=True, min_size=1))
    weights, each = 1.0 + OBS.site, EACH
    for name in chosen:
        each = each.where(groups[name][1])
    result = fx.score(
        chunked(data.draw, FCST) if lazy else FCST,
        OBS,
        SERVICE,
        by=[groups[name][0] for name in chosen],
        preserve_dims=preserve,
        weights=weights,
    )
    reduced = [dim for dim in EACH.dims if dim not in preserve]
    used = weights.where(each.notnull())
    expected = (each * used).sum(reduced) / used.sum(reduced).where(lambda total: total > 0)
    close(result.compute(scheduler="synchronous"), expected)


def test_regional_scores_recombine_to_the_total():
    parts = fx.decompose(FCST, OBS, SERVICE, by=STATE.fillna("c"))
    assert parts.state.values.tolist() == ["a", "b", "c"]
    close(parts.score.weighted(parts["count"]).mean(), EACH.mean())
    close(
        fx.contingency(FCST, OBS, SERVICE, by="time.month").sum("month"),
        fx.contingency(FCST, OBS, SERVICE),
    )


def test_a_name_may_be_a_coordinate_of_the_observations():
    result = fx.score(FCST, OBS.assign_coords(state=STATE)[:, ::-1], SERVICE, by="state")
    close(result, [EACH.where(name == STATE).mean() for name in "ab"])


def test_tasks_do_not_grow_with_the_regions(no_compute):
    def tasks(count):
        masks = (xr.DataArray(np.arange(count), dims="region") > OBS.site).chunk()
        with no_compute():
            return len(fx.score(FCST.chunk(time=4), OBS, SERVICE, by=masks).__dask_graph__())

    assert tasks(2) == tasks(100)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("sight", "Did you mean 'site'"),
        ("site.month", "hold dates"),
        (STATE.rename(None), "no name"),
        ((OBS > 1).rename("wet").chunk(), "lazy"),
        (MASKS * 0.5, "must be boolean"),
        ([MASKS, MASKS], "Rename one"),
        (3, "by takes"),
    ],
)
def test_bad_groups(by, message):
    with pytest.raises(fx.InputError, match=message):
        fx.score(FCST, OBS, SERVICE, by=by)


def test_many_cells_are_grouped_as_few_are(monkeypatch):
    monkeypatch.setattr(_groups, "_FEW", 0)
    result = fx.score(FCST, OBS, SERVICE, by=MASKS[:2], preserve_dims="lead")
    close(result, EACH.where(MASKS[:2]).mean(["time", "site"]))
