import pytest
import xarray as xr

import firm_xr as fx
from tests.checks.support import FAULTS, can_have, in_job, in_notebook, kinds, real_pairs

pytestmark = pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
ROADS = pytest.mark.parametrize("road", [in_notebook, in_job])


@ROADS
def test_sound_sets_give_no_finding(data, road, tmp_path):
    found = {name: road(pair, tmp_path) for name, pair in real_pairs(data).items()}
    assert found == {name: [] for name in found}


def test_the_norwegian_files_as_they_are(data):
    for system in ("raw", "cal"):
        file = xr.load_dataset(data / "norway" / f"{system}.nc")
        assert fx.check(file[["fcst", "cdf"]], file.obs, fx.Service([5, 10], [1, 2], 0.7)) == []


@ROADS
@pytest.mark.parametrize("name", ["heatwave", "frankfurt hres", "norway raw cdf", "tampere"])
def test_planted_faults_are_found(data, name, road, tmp_path):
    pair = real_pairs(data)[name]
    if name == "heatwave":  # two summers and three leads are quicker
        pair = pair._replace(fcst=pair.fcst[:, :3, :360], obs=pair.obs[:, :360])
    if name == "frankfurt hres":
        pair = pair._replace(fcst=pair.fcst[:3, :1000], obs=pair.obs[:1000])
    for fault, (kind, plant) in FAULTS.items():
        if can_have(name, pair, fault):
            found = set(kinds(road(plant(pair), tmp_path)))
            # Probabilities cannot say whether the observations or the thresholds are out.
            either = {"units", "thresholds"} if name.endswith(("cdf", "tampere")) else set()
            assert found == {kind} or (found == either and kind in either), fault


def test_an_ensemble_a_day_out(data):
    pair = real_pairs(data)["frankfurt ens"]
    (finding,) = in_notebook(FAULTS["a day late"][1](pair))
    assert "24 h later" in finding.evidence
    assert "--obs-utc-offset=24h" in finding.advice


def test_without_dates_positions_stand_for_times(data):
    pair = real_pairs(data)["tampere"]
    fcst = xr.DataArray(pair.fcst.values, dims=("lead", "day", "category"))
    obs = xr.DataArray(pair.obs.values, dims="day")
    assert fx.check(fcst, obs, pair.service, kind=pair.kind) == []
    (finding,) = fx.check(fcst, obs.shift(day=1), pair.service, kind=pair.kind)
    assert finding.advice == "Move the observations 1 step earlier."
