import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import OPERATORS, case_scores, close, rain, series

FCST, OBS = rain(0, time=30, lead=2, site=3), rain(1, time=30, site=3)
EDGES = [0, 0.5, 1, 2, 3, 5.5, 9, 20, 99]


@pytest.mark.parametrize(
    ("functional", "a"), [("quantile", 0), ("huber", 2.5), ("expectile", np.inf)]
)
def test_agreement_with_scores(functional, a, no_compute):
    from scores.continuous import murphy_score

    options = {"huber_a": a} if functional == "huber" else {}
    peer = murphy_score(
        FCST,
        OBS,
        EDGES,
        functional=functional,
        alpha=0.7,
        decomposition=True,
        preserve_dims=["lead"],
        **options,
    )
    with no_compute():
        ours = FCST.chunk(time=7).firm.murphy(OBS, EDGES[::-1], 0.7, a, preserve_dims="lead")
    for name, theirs in {
        "score": "total",
        "miss_penalty": "underforecast",
        "false_alarm_penalty": "overforecast",
    }.items():
        close(ours[name], peer[theirs].rename(theta="threshold"))


@pytest.mark.parametrize("comparison", OPERATORS)
@pytest.mark.parametrize("a", [0, 2, np.inf])
def test_every_comparison_with_infinite_observations(comparison, a):
    obs = OBS.where(OBS != 7, np.inf).where(OBS != 4, -np.inf)
    weights = 1.0 + OBS.site
    expected = [case_scores(FCST, obs, [e], [1], 0.7, a, comparison) for e in EDGES]
    expected = [(cases * weights).sum() / (cases.notnull() * weights).sum() for cases in expected]
    close(
        fx.murphy(FCST, obs, EDGES, 0.7, a, comparison=comparison, weights=weights).score.values,
        expected,
    )


@pytest.mark.parametrize("comparison", OPERATORS)
@pytest.mark.parametrize("a", [0, 2])
def test_an_ensemble_follows_the_directive(comparison, a):
    members = rain(2, 0, time=30, site=3, member=10)
    expected = [
        fx.score(members, OBS, fx.Service([e], [1], 0.7, a, comparison=comparison)) for e in EDGES
    ]
    close(fx.murphy(members, OBS, EDGES, 0.7, a, comparison=comparison).score.values, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_ties_at_many_thresholds(dtype):
    tenths = np.arange(100) / 10
    obs = series(tenths.astype("f4"), dtype)
    close(fx.murphy(0 * obs - 1, obs, tenths, 0.5).score.values, 0.5 * np.arange(99, -1, -1) / 100)


@pytest.mark.parametrize("comparison", OPERATORS)
def test_probabilities_need_no_tail_and_equality_does_not_warn(comparison):
    chances = fx.Exceedance(xr.DataArray([0.9, 0.5, 0.4], {"threshold": [1.0, 5, 10]}))
    calm = xr.DataArray(99.0 if "<" in comparison else 0.0)
    expected = [0, 0, 0.5] if "<" in comparison else [0.5, 0, 0]
    close(fx.murphy(chances, calm, [1, 5, 10], 0.5, comparison=comparison).score.values, expected)
    close(fx.murphy(chances, xr.DataArray(0.0), [10], 0.9).score.values, [0.1])


def test_thresholds_have_their_own_units():
    edges = xr.DataArray([0.005, 0.02], dims="threshold", attrs={"units": "m"})
    close(
        fx.murphy(series([10], units="mm"), series([0], units="mm"), edges, 0.7).score.values,
        [0.3, 0],
    )
