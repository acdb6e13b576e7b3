"""Periods, several systems, the account, and a job's other inputs."""

import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import (
    DAYS,
    FCST,
    IDS,
    OBS,
    SERVICE,
    by_lead,
    case_by_case,
    each,
    forecast,
    job,
    observed,
    save,
    scores,
)
from tests.support import close, rain

FULL = np.nan_to_num(FCST, nan=3)


def bounded(array, hours):
    data = array.to_dataset()
    ends = data.time.values
    data["time_bnds"] = (("time", "nv"), np.stack([ends - np.timedelta64(hours, "h"), ends], 1))
    data.time.attrs["bounds"], data.time.encoding["units"] = "time_bnds", "hours since 2000-01-01"
    return data


def test_running_totals_become_periods_with_their_ties(tmp_path, obs_file):
    totals = forecast((FULL * 0.1 + [[30.7], [0], [0]]).cumsum(axis=1).astype("f4"))
    path = save(tmp_path / "f", each(totals, "init_time", "lead_time"))
    obs = save(tmp_path / "tenths", observed(OBS / 10))
    service = SERVICE | {"thresholds": [0.5, 1.2]}
    actual = scores({"paths": path, "deaccumulate": True, "period": "24h"}, obs, service=service)
    close(actual, by_lead(FULL + [[307], [0], [0]]))  # noqa: RUF005
    with pytest.raises(fx.InputError, match="not running totals"):
        scores(
            {"paths": save(tmp_path / "g", forecast()), "deaccumulate": True, "period": "1d"},
            obs_file,
        )


def test_observations_are_summed_to_the_forecasts_period(tmp_path):
    times = xr.date_range(DAYS[0] - np.timedelta64(18, "h"), periods=32, freq="6h")
    parts = (OBS[:, None] * np.array([0.1, 0.2, 0.3, 0.4])[:, None]).reshape(32, 3).astype("f4")
    obs = xr.DataArray(parts, {"time": times, "station": IDS}, name="rain").drop_isel(time=13)
    obs = save(tmp_path / "o", bounded(obs, 6))
    fcst = save(tmp_path / "f", forecast().rename("total_precipitation_24hr"))
    with pytest.raises(fx.InputError, match="periods differ.*24 h.*6 h.*--obs-accumulate"):
        scores(fcst, obs)
    incomplete = np.where(np.arange(8)[:, None] == 3, np.nan, OBS)
    close(scores(fcst, {"paths": obs, "accumulate": True}), by_lead(obs=incomplete))


def test_systems_share_their_cases_and_the_account_adds_up(tmp_path, fcst_file):
    other = rain(7, run=5, lead=3, station=3).values
    settings = job(fcst_file, save(tmp_path / "o", observed()[1:]))
    settings["forecasts"]["b"] = save(tmp_path / "b", forecast(other))
    results = fx.run(settings)
    obs = np.where(np.arange(8)[:, None] == 0, np.nan, OBS)
    close(
        results.score.values,
        [by_lead(FCST[:5] + 0 * other, obs), by_lead(other + 0 * FCST[:5], obs)],
    )
    assert results.time_count.sum() == np.isfinite(case_by_case(FCST[:5] + other, obs)).sum()
    assert results.time_count.sum() + results.dropped.sum() == FCST.size
    assert results.dropped.sel(reason="no observations at that time") == 3
    one_only = (
        (np.isnan(FCST[:5]) != np.isnan(other)) & np.isfinite(case_by_case(FULL[:5], obs))
    ).sum()
    assert results.dropped.sel(reason="missing from another system") == 9 + one_only


@pytest.mark.parametrize(
    ("fcst", "obs", "message"),
    [
        ([forecast(), forecast()[2]], observed(), "same forecast is in both .*998.nc and .*999.nc"),
        (forecast(), [observed(), observed()[2] + 1], "998.nc and .*999.nc give different obs"),
        ([forecast()[:2], forecast()[2:].rename("wind")], observed(), "has the variable 'wind'"),
        (forecast().to_dataset().assign(wind=forecast()), observed(), "--forecast-var"),
        (forecast(), observed().assign_coords(station=list("xyz")), "All 3 stations.*'x'"),
        (forecast(), observed().assign_attrs(units="K"), "incompatible"),
        (
            forecast(),
            observed().assign_coords(time=DAYS + np.timedelta64(9, "h")),
            "no valid time in common.*utc-offset",
        ),
        (forecast()[:, 0].drop_vars("lead_time"), observed(), "no lead or valid time"),
    ],
)
def test_what_cannot_be_paired_says_why(fcst, obs, message, tmp_path):
    with pytest.raises(fx.InputError, match=message):
        scores(save(tmp_path / "f", fcst), save(tmp_path / "o", obs))


def test_a_date_range_includes_its_last_day(fcst_file, obs_file):
    kept = np.where((np.arange(8)[:, None] >= 2) & (np.arange(8)[:, None] <= 5), OBS, np.nan)
    close(scores(fcst_file, obs_file, start="2024-02-23", end="2024-02-26"), by_lead(obs=kept))


@pytest.mark.parametrize("distance", [0, 3])
def test_thresholds_weights_and_regions_from_files(distance, tmp_path, fcst_file, obs_file):
    edges, areas = np.array([[2.0, 5, 3], [9, 12, 20]]), np.array([1.0, 2, 5])
    extra = xr.Dataset(
        {
            "thresholds": (("threshold", "site"), edges),
            "area": ("site", areas),
            "side": ("site", ["w", "e", "e"]),
        },
        {"site": IDS},
    )
    extra.isel(site=[2, 0, 1]).to_netcdf(path := tmp_path / "extra.nc")
    service = SERVICE | {"thresholds": str(path), "discount_distance": distance}
    results = fx.run(
        job(fcst_file, obs_file, service=service, weights=f"{path}:area", by=f"{path}:side")
    )
    cases = np.ma.masked_invalid(case_by_case(thresholds=list(edges), a=distance))

    def mean(chosen):
        own = cases[..., chosen]
        return np.ma.average(own, (0, 2), np.broadcast_to(areas[chosen], own.shape))

    close(results.score[0].values, mean([0, 1, 2]))
    close(fx.archive.summarize(results).score[0].values.T, [mean([1, 2]), mean([0])])
    close(
        fx.archive.summarize(results, preserve_dims="station").score[0].values, cases.mean((0, 1))
    )
    assert fx.archive.service_of(results).thresholds[1].values.tolist() == [9, 12, 20]


@pytest.mark.filterwarnings("ignore::firm_xr.IntervalWarning")
def test_results_agree_with_the_notebook_functions(tmp_path, fcst_file, obs_file):
    ring = [[8.2, 40], [10, 40], [10, 50], [8.2, 50], [8.2, 40]]
    feature = {
        "type": "Feature",
        "properties": {"name": "east"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (tmp_path / "r.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    results = fx.run(job(fcst_file, obs_file, by=[tmp_path / "r.geojson", "time.dayofweek"]))
    fcst, obs, service = forecast(), observed(), fx.Service(**SERVICE)
    by = [
        xr.DataArray([[True, False, True]], {"region": ["east"], "station": IDS}),
        "time.dayofweek",
    ]
    expected = fx.decompose(fcst, obs, service, preserve_dims="lead_time", by=by)
    for name, values in expected.items():
        close(fx.archive.summarize(results)[name][0], values)
    close(
        fx.archive.summarize(results, preserve_dims="init_time").skill[0],
        fx.skill(fcst, obs, service, preserve_dims="init_time"),
    )
    close(fx.archive.contingency(results, preserve_dims=[])[0], fx.contingency(fcst, obs, service))
    tested = fx.compare(
        {"a": fcst}, obs, service, baseline="never_warn", preserve_dims="lead_time", horizon=2
    )
    for name, values in fx.archive.compare(results, preserve_dims="lead_time", horizon=2).items():
        close(values, tested[name])


def test_a_likelihood_service(tmp_path):
    chances, events = forecast(np.minimum(FCST, 10) / 10), observed(np.sign(np.maximum(OBS - 4, 0)))
    paths = (
        save(tmp_path / name, array.drop_attrs(deep=False))
        for name, array in (("f", chances), ("o", events))
    )
    expected = 2 * by_lead(
        chances.values, events.values, thresholds=[0.3, 0.7], alpha=0.5, a=np.inf
    )
    close(scores(*paths, service=fx.Service.for_likelihood([0.3, 0.7], [1, 4])), expected)


@pytest.mark.parametrize("hours", [12, 24])
def test_times_are_moved_to_the_end_of_their_bounds(hours, tmp_path, fcst_file):
    obs = bounded(observed(), 24)
    obs = obs.assign_coords(time=obs.time.copy(data=DAYS - np.timedelta64(hours, "h")))
    with pytest.warns(fx.InputWarning, match="not at the end of their bounds"):
        close(scores(fcst_file, save(tmp_path / "o", obs)), by_lead())


def test_observations_without_units(tmp_path, fcst_file):
    metres = save(tmp_path / "m", (forecast() / 1000).assign_attrs(units="m"))
    settings = job(metres, save(tmp_path / "o", observed().drop_attrs()))
    with pytest.warns(fx.InputWarning, match="taken to be in the forecast's 'm'"):
        fx.run(settings)
    settings["forecasts"]["b"] = fcst_file
    with pytest.raises(fx.InputError, match="units are unknown.*--units"):
        fx.run(settings)
    close(fx.run(settings | {"service": SERVICE | {"units": "mm"}}).score.values, [by_lead()] * 2)


@pytest.mark.parametrize(
    ("fcst", "obs", "message"),
    [
        (forecast().expand_dims(ens=2), observed(), "lack the forecast's dim 'ens'"),
        (forecast(), observed().fillna(-9999), "are -9999.*--missing"),
        (
            each(forecast().expand_dims(member=[0, 1]), "member", "init_time")[2:],
            observed(),
            "6 of 18 fields have fewer than 2",
        ),
    ],
)
def test_what_may_be_wrong_is_announced(fcst, obs, message, tmp_path):
    with pytest.warns(fx.InputWarning, match=message):
        scores(save(tmp_path / "f", fcst), save(tmp_path / "o", obs))


def test_temperatures_are_not_summed(tmp_path):
    fcst, obs = (
        save(tmp_path / n, a.assign_attrs(units="K"))
        for n, a in (("f", forecast()), ("o", observed()))
    )
    with pytest.raises(fx.InputError, match="not totals"):
        scores({"paths": fcst, "period": "2d"}, {"paths": obs, "period": "1d", "accumulate": True})


def test_wmo_ids_meet_wmo_ids(tmp_path):
    ids = {
        "met_office_site_id": ("station", ["1", "2", "3"]),
        "wmo_id": ("station", ["03", "02", "01"]),
    }
    fcst = each(forecast().drop_vars("station").assign_coords(ids), "init_time")
    rows = [f"{DAYS[d]},{3 - s},{OBS[d, s]}" for d, s in np.ndindex(OBS.shape)]
    (tmp_path / "o.csv").write_text("\n".join(["date,WMO id,rain", *rows]))
    close(
        scores(save(tmp_path / "f", [fcst[0][:, ::-1], *fcst[1:]]), tmp_path / "o.csv"), by_lead()
    )


def test_regions_and_thresholds_from_csv(tmp_path, fcst_file, obs_file):
    rows = ["Station;Lat;Lon;side;edge (mm)", "123;1;1;w;2,5", "Zürich;1;2;e;4", "St. Jean;2;1;;4"]
    (path := tmp_path / "s.csv").write_text("\n".join(rows), encoding="utf-8")
    service = SERVICE | {"thresholds": [f"{path}:edge", 12]}
    expected = np.nanmean(case_by_case(thresholds=[np.array([2.5, 4, 4]), 12]), axis=0)[:, [1, 0]]
    for fcst, by in ((fcst_file, f"{path}:side"), ({"paths": fcst_file, "stations": path}, "side")):
        close(
            fx.archive.summarize(fx.run(job(fcst, obs_file, service=service, by=by)))
            .score[0]
            .values,
            expected,
        )
