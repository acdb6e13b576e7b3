import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import close, rain

MEMBERS, OBS = rain(0, 0, time=50, site=2, member=10), rain(1, time=50, site=2)
EDGES = xr.DataArray([2.0, 5, 9], {"threshold": [2.0, 5, 9]})
CHANCES = (MEMBERS > EDGES).mean("member")
LEVELS = np.array([[0, 2, 3, 3], [0, 1, 2, 3], [0, 1, 1, 2], [0, 0, 0, 0]])
PROBABILITIES = [0.1, 0.3, 0.5]


def peer_score(chances, weights):
    from scores.categorical import risk_matrix_score

    events = (OBS > EDGES).where(OBS.notnull())
    weights = weights.assign_coords(threshold=EDGES.values)
    return risk_matrix_score(
        chances, events, weights, "threshold", "probability", preserve_dims=["site"]
    )


def test_warning_weights_agree_with_scores():
    from scores.categorical import weights_from_warning_scaling

    peer = weights_from_warning_scaling(
        LEVELS, [1, 2, 5], "threshold", [0, 1, 2], "probability", PROBABILITIES
    )
    close(fx.design.warning_weights(LEVELS, [1, 2, 5], PROBABILITIES), peer.sortby("probability"))


def test_more_probabilities_than_levels():
    weights = fx.design.warning_weights([[0, 1], [0, 0], [0, 0], [0, 0]], [2], PROBABILITIES)
    assert weights.values.tolist() == [[0], [0], [2]]


def test_every_probabilistic_kind_agrees_with_scores(no_compute):
    weights = fx.design.warning_weights(LEVELS, [1, 2, 5], PROBABILITIES)
    bins = -np.diff(CHANCES, prepend=1, append=0)
    scale = MEMBERS.mean("member")
    levels = xr.DataArray([0.0, 1], {"quantile": [0.0, 1]})
    pairs = [
        (MEMBERS.chunk(time=20), CHANCES),
        (fx.Exceedance(CHANCES.astype("f4")), CHANCES),
        (fx.CDF(1 - CHANCES), CHANCES),
        (
            fx.CategoryProbabilities(xr.DataArray(bins, OBS.coords, (*OBS.dims, "category"))),
            CHANCES,
        ),
        (fx.Distribution(stats.expon, scale=scale), np.exp(-EDGES / scale)),
        (10 * np.ceil(scale / 4) * levels, (1 - EDGES / (10 * np.ceil(scale / 4))).round(12)),
    ]
    for fcst, chances in pairs:
        with no_compute():
            ours = fx.risk_matrix_score(fcst, OBS, EDGES, weights, preserve_dims="site")
        close(ours, peer_score(chances, weights))


def test_one_probability_is_firm_away_from_ties():
    actual = fx.risk_matrix_score(MEMBERS, OBS, [2, 9], {0.25: [1, 4]}, preserve_dims="all")
    close(actual, fx.score(MEMBERS, OBS, fx.Service([2, 9], [1, 4], 0.75), preserve_dims="all"))


@pytest.mark.parametrize("weights", [[[1, 2]], {0.2: [1]}, {20: [1, 2]}, {0.2: [1, -1]}])
def test_bad_weights(weights):
    with pytest.raises(fx.InputError, match="decision_weights"):
        fx.risk_matrix_score(MEMBERS, OBS, [2, 9], weights)


def test_weights_are_matched_to_thresholds_by_label():
    weights = xr.DataArray([[4.0, 1]], {"probability": [0.25], "threshold": [9, 2]})
    close(
        fx.risk_matrix_score(MEMBERS, OBS, [2, 9], weights),
        fx.score(MEMBERS, OBS, fx.Service([2, 9], [1, 4], 0.75)),
    )
