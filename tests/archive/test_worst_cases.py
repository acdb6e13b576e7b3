import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import save
from tests.support import rain

DAYS = xr.date_range("2024-01-01", periods=150)
COORDS = {"valid_time": DAYS, "lat": [0.0, 30.0, 60.0], "lon": [1.0, 2.0, 3.0, 4.0]}
OBS = rain(1, valid_time=150, lat=3, lon=4).round().assign_coords(COORDS).rename("rain")
FCST = rain(2, valid_time=150, lead_day=2, lat=3, lon=4).assign_coords(COORDS)
FCST = FCST.assign_coords(lead_day=[1, 2]).rename("rain")
SHIFT = xr.DataArray([0.0, 1.0, np.nan, 3.0], {"lon": COORDS["lon"]})
WEIGHTS = xr.DataArray([1.0, 0.0, 2.0], {"lat": COORDS["lat"]}, name="weight")


def sorted_by_hand(fcst, obs, thresholds, weights, alpha, distance=0, sign=1, case_weights=1.0):
    """Every error, worst first. A threshold is passed where sign * value is above sign * it."""
    arrays = {"f": fcst, "observed": obs, "w": case_weights}
    arrays |= {f"t{k}": threshold for k, threshold in enumerate(thresholds)}
    cases = xr.Dataset(arrays).astype(float).to_dataframe(list(fcst.dims)).dropna().reset_index()
    edges = cases[[f"t{k}" for k in range(len(thresholds))]].to_numpy()
    gaps = sign * (cases[["observed"]].to_numpy() - edges)
    warned, event = sign * (cases[["f"]].to_numpy() - edges) > 0, gaps > 0
    costs = alpha * (event & ~warned) + (1 - alpha) * (warned & ~event)
    sizes = np.minimum(abs(gaps), distance) if distance else 1
    cases["penalty"] = (costs * weights * sizes).sum(axis=1) * cases.w
    cases["forecast_category"], cases["observed_category"] = warned.sum(1), event.sum(1)
    highest = np.maximum(warned.sum(1), event.sum(1)) - 1
    cases["margin"] = abs(gaps[np.arange(len(gaps)), highest])
    cases = cases[cases.penalty > 0]
    return cases.sort_values(["penalty", "margin"], ascending=False, kind="stable")


def assert_same_cases(found, expected, places):
    columns = ["valid_time", *places, "forecast_category", "observed_category", "observed"]
    assert len(expected)
    pd.testing.assert_frame_equal(
        found[[*columns, "penalty"]].reset_index(drop=True),
        expected[[*columns, "penalty"]].head(100).reset_index(drop=True),
        check_dtype=False,
    )


def by_month(array):
    return [part for _, part in array.groupby("valid_time.month")]


@pytest.mark.parametrize(
    ("thresholds", "distance", "sign", "is_weighted"),
    [
        ([5, 12], 0, 1, False),
        ([5, 12], 4, 1, True),
        ([5 + SHIFT, 12 + SHIFT], np.inf, 1, False),
        ([6, 2], 0, -1, True),
    ],
)
def test_they_are_those_of_a_sort(thresholds, distance, sign, is_weighted, tmp_path):
    service = fx.Service(thresholds, [1, 4], 0.75, distance, comparison=">" if sign > 0 else "<")
    settings = {"output": tmp_path / "results.nc"}
    if is_weighted:
        WEIGHTS.to_netcdf(tmp_path / "weights.nc")
        settings["weights"] = str(tmp_path / "weights.nc")
    other = FCST.where(FCST.lon > 1)  # a case that any system lacks is scored for none
    systems = {"a": save(tmp_path / "a", by_month(FCST)), "b": save(tmp_path / "b", other)}
    results = fx.run(
        {"service": service, "forecasts": systems, "observations": save(tmp_path / "o", OBS)}
        | settings
    )
    assert results.blocks > 3
    expected = sorted_by_hand(
        other, OBS, thresholds, [1, 4], 0.75, distance, sign, WEIGHTS if is_weighted else 1.0
    )
    is_miss = expected.observed_category > expected.forecast_category
    kinds = {None: expected, "misses": expected[is_miss], "false_alarms": expected[~is_miss]}
    for errors, cases in kinds.items():
        found = fx.archive.worst_cases(tmp_path / "results.nc", errors=errors)
        assert found.penalty.is_monotonic_decreasing
        for lead in (1, 2):
            at_lead = found[(found.system == "a") & (found.lead == lead)]
            assert_same_cases(at_lead, cases[cases.lead_day == lead], ["lat", "lon"])


def test_blocks_workers_and_resuming_change_nothing(tmp_path):
    job = {"service": fx.Service([5, 12], [1, 4], 0.75), "observations": save(tmp_path / "o", OBS)}
    whole = fx.run(job | {"forecasts": {"a": save(tmp_path / "whole", FCST)}})
    job |= {"forecasts": {"a": save(tmp_path / "f", by_month(FCST))}, "output": tmp_path / "r.nc"}
    fx.run(job | {"end": "2024-03-20", "workers": 2})
    resumed = fx.run(job)
    assert whole.blocks < resumed.blocks
    assert resumed.blocks_reused
    names = [name for name in whole if name.startswith("worst")]
    xr.testing.assert_identical(whole[names].drop_attrs(), resumed[names].drop_attrs())


def test_units_regions_and_categories():
    coords = {"time": DAYS[:2], "station": ["a", "b"], "coast": ("station", ["east", "west"])}
    obs = xr.DataArray([[0.0, 0.12], [0.0, 0.0]], coords, ("time", "station"), attrs={"units": "m"})
    issued = xr.DataArray([[0, 1], [2, 0]], coords, obs.dims)
    job = {
        "service": fx.Service([50, 100], [1, 4], 0.75, units="mm"),
        "forecasts": {"a": {"data": issued, "kind": "category"}},
        "by": ["coast"],
    }
    columns = ["station", "coast", "forecast_category", "observed_category", "penalty"]
    expected = [["b", "west", 1, 2, 3.0], ["a", "east", 2, 0, 1.25]]
    found = fx.archive.worst_cases(fx.run(job | {"observations": obs}))
    assert found[columns].values.tolist() == expected
    assert found.observed.tolist() == pytest.approx([120, 0])
    categories = {"data": 2 * (obs > 0.1).astype(int).drop_attrs(), "kind": "category"}
    found = fx.archive.worst_cases(fx.run(job | {"observations": categories}))
    assert found[columns].values.tolist() == expected
    assert found.observed.isna().all()


def test_a_service_of_likelihoods():
    chances, outcomes = (xr.DataArray(v, {"time": DAYS[:3]}) for v in ([0.9, 0.1, 0.9], [0, 1, 1]))
    service = {"thresholds": [0.25, 0.5], "threshold_weights": [1, 1], "likelihood": True}
    results = fx.run({"service": service, "forecasts": {"a": chances}, "observations": outcomes})
    found = fx.archive.worst_cases(results)[["forecast_category", "observed_category", "penalty"]]
    assert found.values.tolist() == [[0, 1, 1.25], [2, 0, 0.75]]


def test_the_command_with_no_errors_and_with_old_results(tmp_path, capsys):
    path = tmp_path / "results.nc"
    job = {"service": fx.Service([5], [1], 0.75), "observations": OBS, "output": path}
    fx.run(job | {"forecasts": {"perfect": OBS}})
    assert main(["worst", str(path)]) == 0
    assert "no such case" in capsys.readouterr().out
    results = fx.run(job | {"forecasts": {"dry": 0 * OBS}})
    assert main(["worst", str(path), "--top", "1", "--format", "csv"]) == 0
    assert capsys.readouterr().out.splitlines()[1].endswith(f",0,1,{float(OBS.max())},0.75")
    old = results.drop_vars([name for name in results if name.startswith("worst")])
    with pytest.raises(
        fx.InputError, match=r"version 2, hold no worst cases\. Score the job again"
    ):
        fx.archive.worst_cases(old.assign_attrs(firm_xr_results_version=2))


def test_heatwave(heatwave, data):
    fcst, obs = heatwave
    job = {
        "service": fx.Service([1, 3], [2, 1], 0.5),
        "forecasts": {"a": data / "heatwave/fcst_20*"},
        "observations": data / "heatwave/obs_*",
    }
    found = fx.archive.worst_cases(fx.run(job))
    (time,) = set(obs.dims) - {"district"}
    fcst, obs = (array.rename({time: "valid_time"}) for array in (fcst, obs))
    expected = sorted_by_hand(fcst.transpose("valid_time", ...), obs, [1, 3], [2, 1], 0.5)
    for lead, cases in expected.groupby("lead_day"):
        assert_same_cases(found[found.lead == lead], cases, ["district"])
