"""Synthetic steps that do not quite follow one another."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx

RUNS = {
    "forecast_reference_time": pd.date_range("2024-01-01", periods=30),
    "forecast_period": pd.to_timedelta(range(0, 49, 6), "h"),
}


def test_a_field_at_lead_0_is_not_taken_from_plain_steps():
    steps = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, (30, 9)), RUNS)
    expected = steps.values[:, 1:].reshape(30, 2, 4).sum(axis=-1)
    np.testing.assert_allclose(fx.to_windows(steps, "24h"), expected)


def test_a_field_at_lead_0_does_not_hide_running_totals():
    totals = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, (30, 9)).cumsum(axis=1), RUNS)
    with pytest.warns(fx.InputWarning, match="never fall"):
        fx.to_windows(totals, "24h")


def by_job(obs, **settings):
    """The observations as a job pairs them with themselves."""
    job = {"service": fx.Service([1e6], [1], 0.5), "forecasts": {"a": obs}, "observations": obs}
    return fx.open_pairs(job | settings).obs.values.ravel()


@pytest.mark.parametrize("seed", range(4))
def test_extra_reports_count_in_extremes_and_not_in_sums_or_means(seed):
    rng = np.random.default_rng(seed)
    hours = pd.date_range("2024-01-01 01:00", periods=96, freq="h")
    regular = xr.DataArray(rng.random((96, 2)), {"time": hours, "station": ["a", "b"]})
    chosen = np.append(rng.choice(np.arange(24, 95), 6, replace=False), [22, 23])
    times = hours[chosen] + pd.to_timedelta([*rng.integers(1, 60, 6), 7, 7], "min")
    extra = xr.DataArray(np.full((8, 2), [9, np.nan]), {"time": times, "station": ["a", "b"]})
    obs = xr.concat([regular, extra], "time").sortby("time")
    days = regular.values.reshape(4, 24, 2)

    with pytest.warns(fx.InputWarning, match="mostly 1 h apart, but 8 fall.*left out of sums"):
        np.testing.assert_allclose(fx.to_windows(obs, "24h"), days.sum(1))
    np.testing.assert_allclose(fx.to_windows(obs, "24h", period="1h"), days.sum(1))
    np.testing.assert_allclose(fx.to_windows(obs, "24h", statistic="mean"), days.mean(1))
    highest = days.max(1)
    highest[times.day - 1, 0] = 9
    np.testing.assert_allclose(fx.to_windows(obs, "24h", statistic="max"), highest)
    in_job = by_job(obs, window={"length": "24h", "statistic": "max"})
    np.testing.assert_allclose(in_job, highest.ravel())


def test_a_spell_of_shorter_steps_is_added_at_its_own():
    days = pd.date_range("2024-01-01", periods=100)
    times = days.union(pd.date_range(days[-1], periods=25, freq="h"))
    with pytest.warns(fx.InputWarning, match="added at its step"):
        made = fx.to_windows(xr.DataArray(np.ones(124), {"time": times}), "24h")
    assert made.values.tolist() == [1] * 100 + [24]


def test_an_extra_lead_spoils_only_the_window_beside_it():
    leads = pd.to_timedelta([*range(6, 73, 6), 73], "h")
    steps = xr.DataArray(np.ones((30, 13)), RUNS | {"forecast_period": leads})
    assert fx.to_windows(steps, "24h")[0, :2].values.tolist() == [4, 4]


def test_an_extra_report_ends_neither_persistence_nor_the_step_of_starts():
    days = pd.date_range("2024-01-01 09:00", periods=10)
    obs = xr.DataArray(np.arange(11.0), {"time": days.union([days[4] + pd.Timedelta("1h")])})
    made = fx.persistence(obs, ["30h"]).sel(time=days).values.ravel()
    np.testing.assert_array_equal(made, [np.nan, np.nan, 0, 1, 2, 3, 5, 6, 7, 8])
    ends = fx.open_archive(obs, stamp="start").time
    assert (ends.values == (obs.time + np.timedelta64(1, "D")).values).all()


def test_extra_reports_at_one_station_leave_the_others_their_persistence():
    days = pd.date_range("2024-01-01 09:00", periods=10)
    times = days.union(days[4] + pd.to_timedelta([1, 3], "h"))
    obs = xr.DataArray(np.zeros((12, 3)), {"time": times, "station": ["a", "b", "c"]})
    obs[4:7] = [[60, 60, 60], [0, np.nan, np.nan], [np.nan, 0, np.nan]]
    made = fx.persistence(obs, ["12h"]).sel(time=days)
    assert made[5].values.ravel().tolist() == [0, 0, 60]
    job = {"service": fx.Service([50], [1], 0.75), "observations": obs, "persistence": True}
    results = fx.run(job | {"forecasts": {"a": made.fillna(0)}, "check": False})
    total = fx.archive.summarize(results, preserve_dims=[]).sel(system="persistence")
    # Three misses, and then one false alarm.
    assert (total["count"], total.score) == (27, pytest.approx((3 * 0.75 + 0.25) / 27))


def local_days(first):
    return pd.date_range(f"{first} 09:00", periods=12, tz="Europe/Vienna").tz_convert(None)


@pytest.mark.parametrize("first", ["2024-03-25", "2024-10-21"])
def test_calendar_days_count_each_hour_once(first):
    ends = local_days(first)
    hours = pd.date_range(ends[0], ends[-1], freq="h")[1:]
    values = pd.Series(np.random.default_rng(0).random(len(hours)), hours)
    obs = xr.DataArray(values.values, {"time": hours})
    by_day = values.groupby(ends.searchsorted(hours))
    window = {"length": "1 calendar day", "ends": "09:00 Europe/Vienna"}
    for statistic in ("sum", "mean", "max"):
        expected = by_day.agg(statistic)
        made = fx.to_windows(obs.chunk(time=50), **window, statistic=statistic)
        np.testing.assert_allclose(made, expected)
        np.testing.assert_allclose(by_job(obs, window=window | {"statistic": statistic}), expected)
    assert fx.to_windows(obs[::3], **window, statistic="max")[1:-1].notnull().all()
    fixed = fx.to_windows(xr.ones_like(obs), "24h", ends=window["ends"])
    assert fixed.values.tolist() == [24] * 11

    run = obs.assign_coords(time=hours - ends[0]).rename(time="lead").expand_dims(init=ends[:1])
    made = fx.to_windows(run.cumsum("lead"), **window, period="run")
    np.testing.assert_allclose(made[0], by_day.sum())


@pytest.mark.parametrize("first", ["2024-03-25", "2024-10-21"])
@pytest.mark.parametrize("period", [None, "24h"])
def test_a_daily_gauge_on_a_local_clock_keeps_every_day(first, period):
    obs = xr.DataArray(np.arange(12.0), {"time": local_days(first)})
    options = {"ends": "09:00 Europe/Vienna", "period": period}
    for length in ("24h", "1 calendar day"):
        np.testing.assert_array_equal(fx.to_windows(obs, length, **options), obs)
    pairs = fx.to_windows(obs, "2 calendar days", **options)
    np.testing.assert_array_equal(pairs[1:-1], obs.values[1:] + obs.values[:-1])


def test_a_local_date_that_starts_its_day_ends_at_the_next_midnight(tmp_path):
    dates = pd.date_range("2024-03-29", periods=6)
    pd.DataFrame({"date": dates[:-1], "rain": 1.0}).to_csv(tmp_path / "obs.csv", index=False)
    obs = fx.open_archive(tmp_path / "obs.csv", stamp="start", utc_offset="Europe/Vienna")
    assert (obs.valid_time.values == dates[1:].tz_localize("Europe/Vienna").tz_convert(None)).all()


@pytest.mark.parametrize("step", ["h", "D"])
def test_gauges_that_each_miss_the_hour_by_minutes_are_warned_of(step, tmp_path):
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=20, freq=step)
    fcst = xr.DataArray(
        rng.random((20, 30)), {"time": times, "station": np.arange(30)}, name="rain"
    )
    fcst.to_netcdf(tmp_path / "fcst.nc")
    rows = fcst.to_dataframe().reset_index()
    rows["time"] += pd.to_timedelta(rng.integers(-8, 9, len(rows)), "min")
    rows.to_csv(tmp_path / "obs.csv", index=False)
    job = {"service": fx.Service([5], [1], 0.5), "forecasts": {"a": tmp_path / "fcst.nc"}}
    with pytest.warns(fx.InputWarning, match="by up to 8 min.*--obs-tolerance"):
        fx.run(job | {"observations": tmp_path / "obs.csv"})


def test_a_long_day_does_not_change_the_default_lead_of_warnings(tmp_path):
    obs = xr.DataArray(np.ones((12, 1)), {"time": local_days("2024-10-21"), "station": ["A"]})
    rows = ["area,sent,onset,end,level"]
    rows += [f"A,2024-10-{d} 00:00,2024-10-{d} 12:00,2024-10-{d} 18:00,1" for d in (19, 30)]
    (tmp_path / "warnings.csv").write_text("\n".join(rows))
    job = {
        "service": fx.Service([5], [1], 0.5),
        "forecasts": {"a": {"paths": tmp_path / "warnings.csv", "kind": "warnings"}},
        "observations": obs,
        "window": {"length": "1 calendar day", "ends": "09:00 Europe/Vienna"},
    }
    with pytest.warns(fx.InputWarning):
        assert fx.run(job).lead.values.tolist() == [24]
