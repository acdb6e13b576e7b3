import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.archive._job import read_job
from firm_xr.archive._job_start import start_job
from firm_xr.design._ladder_study import LadderStudy
from firm_xr.design._ladders import ladder_for
from firm_xr.design._ranking import ranked_by
from firm_xr.forecasts import as_forecast
from firm_xr.runner import SumsByTime
from firm_xr.scoring import Cases, Reduction, Sums
from firm_xr.scoring._statistics import Joined
from tests.archive.support import save
from tests.support import OPERATORS, close, rain

SERVICE = fx.Service([3, 9], [1, 4], 0.7)
# Whole numbers from 1 to 12 and fifths, so that the ladder has a cut between any two forecasts.
OBS = rain(0, time=60, site=70)
FCST = (OBS.fillna(0) + rain(1, time=60, site=70) - 3).clip(1, 12)
MEMBERS = (OBS.fillna(0) / 2 + rain(2, 0, time=60, site=70, member=5)).where(FCST.notnull())
WEIGHTS = rain(3, site=70)
SAME = ["score", "miscalibration", "discrimination", "uncertainty", "count"]


def counted(fcst, obs=OBS, service=SERVICE, **options):
    forecast = as_forecast(fcst, None, service)
    study = LadderStudy(service, ranked_by(forecast, service))
    reduction = Reduction(Cases({"fcst": forecast}, obs, service), **options)
    return study, study.name_sums(reduction.sums(study.statistic))


def agrees(fcst, obs=OBS, service=SERVICE, **options):
    study, sums = counted(fcst, obs, service, **options)
    found, exact = study.finish(sums, None), fx.design.diagnose(fcst, obs, service, **options)
    assert set(found) == {*exact, "resolution"}
    for name in SAME:
        close(found[name], exact[name], 1e-9)
    return found


@pytest.mark.parametrize("comparison", OPERATORS)
@pytest.mark.parametrize("distance", [0, 4])
def test_it_is_exact_where_the_ladder_is_fine_enough(comparison, distance):
    thresholds = [3, 9][:: 1 if ">" in comparison else -1]
    service = fx.Service(thresholds, [1, 4], 0.7, distance, comparison=comparison)
    agrees(FCST, OBS, service, weights=WEIGHTS)
    if distance:
        study, sums = counted(MEMBERS, OBS, service)
        close(study.finish(sums, None).score.sum(), fx.score(MEMBERS, OBS, service), 1e-9)
    else:
        agrees(MEMBERS, OBS, service.replace(alpha=0.6))


@pytest.mark.parametrize(
    "options",
    [
        {"preserve_dims": "time"},
        {"preserve_dims": "site", "weights": WEIGHTS},
        {"by": (OBS.site % 3).rename("area"), "weights": WEIGHTS},
    ],
)
def test_cells_and_chunks(options):
    agrees(FCST.chunk(time=25), **options)


def test_other_kinds_and_services():
    agrees(fx.categorize(FCST, SERVICE), fx.categorize(OBS, SERVICE))
    agrees(MEMBERS, OBS, SERVICE.replace(alpha=[0.9, 1 / 3]))
    agrees(FCST, OBS, fx.Service([6 + WEIGHTS % 2], [1 + WEIGHTS], 0.7))
    likely = fx.Service.for_likelihood([0.2, 2 / 3], [1, 2], comparison=">=")
    agrees((FCST - 1).clip(max=10) / 10, (OBS > 3).where(OBS.notnull()), likely)
    metres = (FCST / 1000).astype("f4").assign_attrs(units="m")
    agrees(metres, OBS, SERVICE.replace(units="mm"))


@pytest.mark.parametrize(
    ("thresholds", "units", "comparison", "reach", "step"),
    [
        ([50, 100], "mm", ">", (10, 400), 1),
        ([0.05], "m", ">", (0.01, 0.2), 0.001),
        ([1, 3], None, ">=", (0.2, 15), 0.05),
        ([308.15], "K", ">", (300, 325), 0.1),
        ([0, -5], "degC", "<", (-20, 8), 0.2),
        ([0], None, "<", (-10, 5), 0.1),
    ],
)
def test_ladders_suit_the_quantity(thresholds, units, comparison, reach, step):
    service = fx.Service(thresholds, [1] * len(thresholds), 0.5, comparison=comparison, units=units)
    cuts = ladder_for("value", service).cuts[0] * (1 if ">" in comparison else -1)
    cuts = np.sort(cuts[np.isfinite(cuts)])
    assert cuts[0] <= reach[0]
    assert cuts[-1] >= reach[1]
    for threshold in thresholds:
        assert np.sort(abs(cuts - threshold))[:2] == pytest.approx([0, step / 2], abs=step / 1.99)
        assert threshold in cuts


def test_the_murphy_curve_of_values():
    fcst, obs = (FCST - 1) * 0.7, OBS * 0.9
    study, sums = counted(fcst, obs, weights=WEIGHTS)
    curve = study.murphy(sums)[0].dropna("rung")
    expected = fx.murphy(fcst, obs, curve.cut.values, 0.7, weights=WEIGHTS)
    close(curve.values, expected.score.values, 1e-9)
    assert study.murphy(counted(FCST, fx.categorize(OBS, SERVICE))[1]).isnull().all()


def test_the_murphy_curve_and_reliability_of_chances():
    study, sums = counted(MEMBERS)
    chance = (MEMBERS > 3).mean("member").where(FCST.notnull() & OBS.notnull())
    curve = study.murphy(sums)[0].dropna("rung")
    expected = [fx.kernels.binary_score(chance, OBS > 3, p).mean() for p in curve.cut.values]
    assert len(expected) == 100
    close(curve.values, expected, 1e-9)
    table = study.reliability(sums).isel(threshold=0).dropna("bin")
    close(table.forecast.values, np.arange(6) / 5)
    close(table.frequency.values, (OBS > 3).groupby(chance.rename("p")).mean().values)


def test_the_held_out_penalty_of_each_date():
    study, sums = counted(FCST, preserve_dims="time")
    folds = OBS.time // 20
    daily = study.held_out(sums, folds)
    for n in range(3):
        cuts = study.finish(Sums(sums.arrays.where(folds != n, 0)).sum_over("time"), None).best_cut
        for k, (threshold, weight) in enumerate([(3, 1), (9, 4)]):
            warned = (cuts[k].item() < FCST).where(FCST.notnull())
            one = fx.Service([threshold], [weight], 0.7)
            expected = fx.score(fx.Categories(warned), OBS, one, preserve_dims="time")
            close(daily.mean("held_out")[:, k][folds == n], expected[folds == n], 1e-9)
    total = daily.sum_over("time")
    gain = study.finish(study.by_fold(sums, folds), None).cross_validated_gain
    close(gain, 1 - total["held_out"] / total["issued"], 1e-9)


def on_files(job):
    with start_job(read_job(job), False) as (runner, plan, setup):
        study = LadderStudy(
            setup.service, [ranked_by(s.example, setup.service) for s in setup.systems]
        )
        totals = SumsByTime(plan, setup, study, {"valid_time": plan.fields.valid})
        runner.run(plan, setup, [totals])
    return study, totals.take_sums()


def test_systems_of_different_kinds_on_files(tmp_path):
    labels = {"time": xr.date_range("2024-01-01", periods=60), "site": [f"s{n}" for n in range(70)]}
    arrays = {"value": FCST, "ensemble": MEMBERS, "obs": OBS}
    paths = {
        name: save(tmp_path / name, own.assign_coords(labels).rename(site="station").rename("rain"))
        for name, own in arrays.items()
    }
    study, sums = on_files(
        {"service": SERVICE, "observations": paths.pop("obs"), "forecasts": paths}
    )
    sums.arrays.to_netcdf(tmp_path / "sums.nc")
    sums = Sums(xr.load_dataset(tmp_path / "sums.nc")).sum_over("lead")
    folded = study.by_fold(sums, xr.DataArray(np.arange(60) // 20, dims="valid_time"))
    found = study.finish(folded, None)
    for name in paths:
        exact = fx.design.diagnose(arrays[name], OBS, SERVICE)
        close(found[SAME].sel(system=name).to_array().values, exact[SAME].to_array().values, 1e-9)
    total = folded.sum_over("_fold")
    close(study.reliability(total).weight.sum("bin").values, np.full((2, 2), exact["count"]))
    assert study.murphy(total).notnull().any("rung").all()


def test_the_heatwave_archive(data):
    service = fx.Service([1, 3], [2, 1], 0.5, comparison=">=")
    files = {
        "forecasts": {"a": data / "heatwave/fcst_20*"},
        "observations": data / "heatwave/obs_*",
    }
    study, sums = on_files({"service": service, **files})
    found = study.finish(sums.sum_over("valid_time"), None).isel(system=0, lead=6)
    assert found.score.sum().item() == pytest.approx(0.03861303, abs=1e-8)
    assert 0.98 * 0.01105747 < found.miscalibration.sum() <= 0.01105747


def test_joined_statistics_keep_their_views_and_weights():
    forecast = as_forecast(MEMBERS, None, SERVICE)
    ladder = LadderStudy(SERVICE, ranked_by(forecast, SERVICE)).statistic
    weights = xr.DataArray(np.arange(60.0), dims="time")

    def sums(statistic):
        cases = Cases({"fcst": forecast}, OBS, SERVICE)
        return Reduction(cases, weights=weights).sums(statistic).values

    alone = sums(ladder)
    close(sums(Joined((ladder, ladder))), np.concatenate([alone, alone[2:]]))
