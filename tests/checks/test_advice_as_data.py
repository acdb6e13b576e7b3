"""A finding carries its advice as options, and setting them removes it. The data is synthetic."""

import dataclasses
import pickle

import pytest

from firm_xr._errors import advice_of
from firm_xr.archive._job import read_job
from firm_xr.archive._job_check import check_job
from firm_xr.checks import Finding
from firm_xr.options import Advice
from tests.checks.support import FAULTS, in_notebook, job_of, kinds
from tests.checks.test_synthetic import forecast, observed, pair_of, redated

pytestmark = pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")


def with_remedy(job, remedy):
    """A copy of the job with the options set, but for those that only the user can know."""
    systems = {name: dict(table) for name, table in job["forecasts"].items()}
    job = {**job, "forecasts": systems, "observations": dict(job["observations"])}
    for advice in remedy:
        if advice.value is None and not advice.leave_out:
            continue
        if advice.section == "service":
            job["service"] = job["service"].replace(**{advice.key: advice.value})
            continue
        table = job["observations"] if advice.section == "obs" else systems[advice.system or "a"]
        if advice.leave_out:
            del table[advice.key]
        else:
            table[advice.key] = advice.value
    return job


def in_kelvin(pair):
    return pair._replace(service=pair.service.replace(thresholds=[298, 303]))


@pytest.mark.parametrize(
    ("kind", "quantity", "plant", "obs_options"),
    [
        ("timing", "rain", lambda p: redated(p, -24), {}),
        ("timing", "rain", lambda p: redated(p, -48), {}),
        ("timing", "rain", lambda p: p, {"utc_offset": "24h"}),
        ("timing", "rain", lambda p: p, {"stamp": "start", "period": "24h"}),
        ("units", "rain", lambda p: observed(p, p.obs * 10), {}),
        ("units", "heat", lambda p: forecast(p, p.fcst + 273.15), {}),
        ("totals", "rain", lambda p: forecast(p, p.fcst.cumsum("lead")), {}),
        ("thresholds", "heat", in_kelvin, {}),
        ("codes", "rain", FAULTS["code -99"][1], {}),
        ("codes", "rain", lambda p: forecast(p, p.fcst.where(p.fcst < 20, -999)), {}),
        ("stuck", "rain", lambda p: FAULTS["stuck"][1](p._replace(place="station")), {}),
    ],
)
def test_each_remedy_removes_the_finding(kind, quantity, plant, obs_options, tmp_path):
    job = job_of(plant(pair_of(quantity, station=8)), tmp_path, observations=obs_options)
    (finding,) = check_job(read_job(job))
    assert finding.kind == kind
    assert finding._remedies
    for advice in advice_of(finding):
        assert advice.flag in finding.advice
    for remedy in finding._remedies:
        assert kind not in kinds(check_job(read_job(with_remedy(job, remedy))))


def test_alternatives_stay_apart_and_name_their_system(tmp_path):
    pair = pair_of(station=6)
    job = job_of(forecast(pair, pair.fcst / 10), tmp_path)
    pair.fcst.to_netcdf(tmp_path / "sound.nc")
    job["forecasts"]["b"] = {"paths": tmp_path / "sound.nc"}
    (finding,) = check_job(read_job(job))
    if_obs_are_wrong, if_forecast_is_wrong = finding._remedies
    assert if_obs_are_wrong == (Advice("obs", "units", "0.1 mm"), Advice("service", "units"))
    assert if_forecast_is_wrong[0] == Advice("forecast", "units", "cm", "a")
    assert check_job(read_job(with_remedy(job, if_forecast_is_wrong))) == []


def test_a_finding_that_systems_share_advises_each_of_them(tmp_path):
    job = job_of(FAULTS["far thresholds"][1](pair_of(station=6)), tmp_path)
    job["forecasts"]["b"] = job["forecasts"]["a"]
    (finding,) = check_job(read_job(job))
    assert [advice.system for advice in finding._remedies[1]] == [None, "a", "b"]


def test_the_options_are_no_part_of_the_public_finding():
    (finding,) = in_notebook(redated(pair_of(station=6), 48))
    plain = Finding(finding.kind, finding.evidence, finding.advice)
    assert advice_of(finding) == (Advice("obs", "utc_offset", "48h"),)
    assert advice_of(pickle.loads(pickle.dumps(finding))) == advice_of(finding)
    assert advice_of(plain) == ()
    for view in (hash, repr, dataclasses.astuple, dataclasses.asdict, Finding.to_dict):
        assert view(finding) == view(plain)
    assert finding == plain
