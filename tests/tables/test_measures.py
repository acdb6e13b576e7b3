import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import OFFICIAL, cases_of, close


@pytest.mark.filterwarnings("ignore")
def test_agreement_with_xskillscore():
    from xskillscore import Contingency

    fcst, obs = cases_of(OFFICIAL)
    found = fx.tables.measures(OFFICIAL)

    def peer(*edges):
        edges = np.array([-1, *edges, 999])
        return Contingency(obs, fcst, edges, edges, "time")

    whole = {
        "gerrity": "gerrity_score",
        "peirce": "peirce_score",
        "heidke": "heidke_score",
        "accuracy": "accuracy",
    }
    for ours, theirs in whole.items():
        close(found[ours].item(), getattr(peer(50, 100), theirs)().item(), 1e-9)
    binary = {
        "pod": "hit_rate",
        "far": "false_alarm_ratio",
        "pofd": "false_alarm_rate",
        "csi": "threat_score",
        "ets": "equit_threat_score",
        "frequency_bias": "bias_score",
    }
    for ours, theirs in binary.items():
        close(found[ours].values, [getattr(peer(edge), theirs)() for edge in (50, 100)])


def test_the_extremal_scores():
    from scores.categorical import BinaryContingencyManager

    found, (fcst, obs) = fx.tables.measures(OFFICIAL), cases_of(OFFICIAL)
    close(
        found.sedi[0].item(),
        BinaryContingencyManager(fcst > 50, obs > 50).symmetric_extremal_dependence_index().item(),
    )
    close(found.eds[1].item(), 2 * np.log(114 / 78713) / np.log(65 / 78713) - 1)


@pytest.mark.parametrize("scale", [10**13, 1e-9])
def test_huge_and_weighted_tables(scale, no_compute):
    table = xr.DataArray(
        np.array(OFFICIAL) * scale, dims=("forecast_category", "observed_category")
    )
    with no_compute():
        found = fx.tables.measures(table.expand_dims(lead=2).chunk(lead=1))
    xr.testing.assert_allclose(found.isel(lead=1), fx.tables.measures(OFFICIAL), rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "undefined"),
    [
        ([[5, 0], [0, 0]], "pod far csi ets frequency_bias eds sedi gerrity peirce heidke"),
        ([[5, 2], [0, 0]], "far eds sedi"),
        ([[5, 0], [0, 2]], "sedi"),
        ([[5, 1, 0], [2, 3, 0], [1, 1, 0]], "pod frequency_bias eds sedi gerrity"),
        ([[5, 1], [2, 3], [1, 4]], "gerrity peirce heidke accuracy"),
    ],
)
def test_what_is_undefined_is_nan(table, undefined):
    assert {
        name for name, v in fx.tables.measures(table).items() if not np.isfinite(v).all()
    } == set(undefined.split())


def test_the_gerrity_matrix_is_equitable_and_gives_the_score():
    joint = np.array(OFFICIAL) / 78713
    matrix = fx.tables.gerrity_matrix(joint.sum(axis=0)).values
    np.testing.assert_allclose(
        [*(matrix @ joint.sum(axis=0)), matrix.diagonal() @ joint.sum(axis=0)],
        [0, 0, 0, 1],
        atol=1e-12,
    )
    close((matrix * joint).sum(), fx.tables.measures(OFFICIAL).gerrity.item())
    assert fx.tables.gerrity_matrix([3, 1, 0]).isnull().all()


def test_merging():
    assert fx.tables.merge_categories(OFFICIAL, [[0], [1, 2]]).values.tolist() == [
        [77658, 178],
        [531, 346],
    ]
    with pytest.raises(fx.InputError, match="once and in order"):
        fx.tables.merge_categories(OFFICIAL, [[0, 2], [1]])
