"""Windows, against loops over synthetic steps, in a notebook and as a job."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import firm_xr as fx
from tests.archive.support import each, save
from tests.support import case_scores, chunked, close, rain

HOUR, START = np.timedelta64(1, "h"), np.datetime64("2024-03-30T00", "s")
LEADS = np.array([*range(1, 13), *range(15, 37, 3), *range(42, 61, 6)])
STEPS, SERVICE = np.diff(LEADS, prepend=0), fx.Service([60], [1], 0.75, units="mm")


def runs(values, leads=LEADS, **attrs):
    coords = {"init": START + 12 * HOUR * np.arange(len(values)), "lead": leads * HOUR}
    return xr.DataArray(
        values, {**coords, "station": ["a", "b"]}, name="rain", attrs={"units": "mm", **attrs}
    )


def hourly(values, step=1, **attrs):
    coords = {"time": START + step * HOUR * np.arange(1, len(values) + 1), "station": ["a", "b"]}
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm", **attrs})


def by_loop(values, ends, steps, end, length, statistic, least):
    inside = [
        n for n in range(len(ends)) if end - length < ends[n] <= end and not np.isnan(values[n])
    ]
    if not inside or steps[inside].sum() < least * length:
        return np.nan
    if statistic == "mean":
        return np.average(values[inside], weights=steps[inside])
    return getattr(np, statistic)(values[inside])


@settings(max_examples=30)
@given(
    st.data(),
    st.integers(0, 999),
    st.sampled_from([6, 12, 24, 48]),
    st.sampled_from([0, 6, 18]),
    st.sampled_from(["sum", "max", "min", "mean"]),
    st.sampled_from([1, 0.75, 0]),
    st.booleans(),
)
def test_runs_with_lengthening_steps(data, seed, length, hour, statistic, least, is_lazy):
    fcst = runs(rain(seed, 0.04, init=2, lead=len(LEADS), station=2).values)
    given = chunked(data.draw, fcst) if is_lazy else fcst
    options = {
        "ends": f"{(hour + 10) % 24:02}:00+10:00",
        "statistic": statistic,
        "min_coverage": least,
    }
    made = fx.to_windows(given, f"{length}h", **options)
    assert (made.chunks is not None) == is_lazy
    made, spacing = made.compute(), min(length, 24)
    for run, station in np.ndindex(2, 2):
        for end in range(length, 61):
            if (12 * run + end - hour) % spacing == 0:
                expected = by_loop(
                    fcst.values[run, :, station], LEADS, STEPS, end, length, statistic, least
                )
                close(made[run, :, station].sel(lead=end * HOUR).values, expected)
    assert (
        (made.init + made.lead).dt.hour.where(made.notnull()).fillna(hour) % spacing
        == hour % spacing
    ).all()


@settings(max_examples=30)
@given(
    st.data(),
    st.integers(0, 999),
    st.sampled_from([1, 3]),
    st.integers(0, 23),
    st.sampled_from([1, 0.8]),
)
def test_instants_with_gaps_at_any_hour(data, seed, step, hour, least):
    whole = hourly(rain(seed, 0.02, time=72 // step, station=2).values, step)
    absent = data.draw(st.sets(st.integers(2, 20), max_size=3))
    made = fx.to_windows(
        chunked(data.draw, whole[[n for n in range(len(whole)) if n not in absent]]),
        "24h",
        ends=f"{hour}:00",
        statistic="max",
        min_coverage=least,
    ).compute()
    values, ends = whole.values.copy(), step * np.arange(1, len(whole) + 1)
    values[list(absent)] = np.nan
    for end in range(hour + 24, 73, 24):
        expected = [by_loop(own, ends, 0 * ends + step, end, 24, "max", least) for own in values.T]
        close(made.sel(time=START + end * HOUR).values, expected)


AMOUNTS = rain(3, 0, init=2, lead=len(LEADS), station=2).values
DAILY = np.stack([AMOUNTS[0, LEADS <= 24].sum(0), AMOUNTS[0, (LEADS > 24) & (LEADS <= 48)].sum(0)])


def in_buckets():
    begun = (LEADS - 1) // 6 * 6
    totals = np.stack(
        [AMOUNTS[:, (b < LEADS) & (e >= LEADS)].sum(1) for b, e in zip(begun, LEADS, strict=True)],
        1,
    )
    data = runs(totals).assign_coords(
        lead=("lead", LEADS, {"units": "hours", "bounds": "lead_bnds"})
    )
    return data.to_dataset().assign(lead_bnds=(("lead", "nv"), np.stack([begun, LEADS], 1)))


HELD = {
    "periods": (lambda: runs(AMOUNTS), {}),
    "running totals": (lambda: runs(AMOUNTS.cumsum(1)), {"deaccumulate": True}),
    "totals from above zero": (
        lambda: runs(500 + np.insert(AMOUNTS, 0, 0, 1).cumsum(1), np.append(0, LEADS)),
        {"deaccumulate": True},
    ),
    "buckets": (in_buckets, {}),
    "rates": (lambda: runs(AMOUNTS / STEPS[:, None] / 3600, units="kg m-2 s-1"), {}),
}


@pytest.mark.parametrize("held", HELD)
def test_whatever_is_held_gives_the_days_total(held, tmp_path):
    make, options = HELD[held]
    made = fx.to_windows(make(), "24h", period="run" if options else None)
    close(made[0].dropna("lead").values, DAILY)
    assert made.units == "mm"
    obs = hourly(rain(4, 0, time=72, station=2).values)
    paths = {"paths": save(tmp_path / "f", each(make(), "init")), **options}
    job = {
        "service": SERVICE,
        "forecasts": {"a": paths},
        "observations": save(tmp_path / "o", obs.drop_isel(time=60)),
    }
    results = fx.run(job | {"window": {"length": "24h"}})
    expected = case_scores(DAILY, obs.values[:48].reshape(2, 24, 2).sum(1), [60], [1], 0.75).mean(1)
    close(results.score[0].sel(lead=[24, 48]).values, expected)
    assert results.dropped.sel(reason="incomplete window") == 2  # the day that lacks an hour


@pytest.mark.parametrize(
    "in_space",
    [
        lambda grid: fx.archive.to_stations(
            grid, xr.Dataset(coords={"lat": ("s", [0]), "lon": ("s", [0])})
        ),
        lambda grid: fx.regrid(grid, grid, method="nearest"),
        lambda grid: fx.spatial.upscale(grid, 1),
        lambda grid: fx.spatial.neighbourhood(grid, 0),
    ],
)
@pytest.mark.parametrize("are_rates", [False, True])
def test_stated_periods_outlast_a_step_in_space(in_space, are_rates, tmp_path):
    buckets = in_buckets().drop_vars("station").rename(station="lon")
    amounts = buckets.rain.expand_dims(lat=[0, 1], axis=2).assign_coords(lon=[0, 1])
    if are_rates:
        amounts = (amounts / buckets.lead_bnds.diff("nv")[:, 0]).assign_attrs(units="mm/h")
    buckets.assign(rain=amounts).to_netcdf(tmp_path / "f.nc")
    made = fx.to_windows(in_space(fx.open_archive(tmp_path / "f.nc").load()), "24h")[0]
    close(made.dropna("lead").values.reshape(2, -1)[:, 0], DAILY[:, 0])


@pytest.mark.parametrize("window", [{}, {"window": {"length": "24h"}}])
def test_the_highest_rate_gives_a_job_no_total(window, tmp_path):
    peaks = hourly(np.ones((2, 2)), 24, units="mm/h", cell_methods="time: maximum")
    forecasts = {"a": {"paths": save(tmp_path / "f", peaks), "period": "24h"}}
    obs = {"paths": save(tmp_path / "o", hourly(np.ones((2, 2)), 24)), "period": "24h"}
    with pytest.raises(fx.InputError, match="gives no total"):
        fx.run({"service": SERVICE, "forecasts": forecasts, "observations": obs, **window})


def test_the_highest_step_of_running_totals():
    made = fx.to_windows(runs(AMOUNTS.cumsum(1)), "12h", statistic="max", period="run")
    close(made[:, 0].values, AMOUNTS[:, :12].max(1))


def test_a_zone_keeps_its_daylight_saving():
    made = fx.to_windows(hourly(np.ones((80, 2))), "24h", ends="09:00 Europe/Vienna")
    assert made.time.dt.hour.values.tolist() == [8, 7, 7, 7, 7]
    assert (made.incomplete_windows, made.count()) == (2, 6)


def test_a_sum_that_is_the_threshold_is_on_it():
    tenths = hourly(np.full((24, 2), 0.1, "f4"))
    assert fx.categorize(fx.to_windows(tenths, "24h"), fx.Service([2.4], [1], 0.5)).max() == 0


QUANTILES = runs(AMOUNTS).expand_dims(percentile=[50, 75])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (hourly(np.ones((20, 2)), 5), {}, "cannot tile"),
        (hourly(np.ones((20, 2)), 5), {"statistic": "max"}, "cannot tile"),
        (hourly(np.ones((20, 2)), 6), {"ends": "09:00", "min_coverage": 0.5}, "cannot tile"),
        (QUANTILES, {}, "do not say how the steps go together"),
        (hourly(np.ones((48, 2)), units="K"), {}, "not totals"),
        (
            hourly(np.ones((4, 2)), 24, cell_methods="time: minimum"),
            {"statistic": "max"},
            "is the min",
        ),
        (hourly(np.ones((4, 2)), 24, units="mm/h", cell_methods="time: maximum"), {}, "no total"),
        (
            hourly(np.ones((4, 2)), 24, units="mm/h", cell_methods="time: mean"),
            {"statistic": "max"},
            "is the mean",
        ),
        (runs(AMOUNTS), {"period": "run"}, "not running totals"),
        (runs(AMOUNTS).rename("rain_6h"), {"period": "1h"}, "says 6 h"),
        (runs(AMOUNTS), {"ends": "9"}, "time of day"),
    ],
)
def test_what_makes_no_window(array, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.to_windows(array, "24h", **options)


def test_quantiles_that_have_the_window_are_left_alone():
    daily = QUANTILES[:, :1].sel(lead=np.array([24, 48]) * HOUR)
    close(fx.to_windows(daily, "24h").values, daily.values)


def test_nothing_is_computed(no_compute):
    with no_compute():
        fx.persistence(fx.to_windows(hourly(np.ones((72, 2))).chunk(time=10), "24h"), ["24h"])


@pytest.mark.filterwarnings("ignore::firm_xr.MissingLabelsWarning")
def test_persistence_knows_only_what_had_been_observed(tmp_path):
    obs = hourly(rain(5, time=12, station=2).values * 9, 12).drop_isel(time=5)
    leads = np.array([12, 18, 24])
    known = obs.reindex(time=START + 12 * HOUR * np.arange(-1, 13)).values
    made = fx.persistence(obs, [f"{lead}h" for lead in leads])
    kept = np.delete(np.arange(2, 14), 5)
    close(made.values, np.stack([known[kept - 1], known[kept - 2], known[kept - 2]], 1))

    fcst = runs(rain(6, 0, init=10, lead=2, station=2).values * 9, np.array([12, 24]))
    paired, last = known[np.arange(10)[:, None] + [2, 3]], known[1:11, None]
    own, other = (
        case_scores(f + 0 * last, paired, [60], [1], 0.75) for f in (fcst.values, last + 0 * paired)
    )
    expected = np.nanmean([own, other], axis=(1, 3))
    skill = fx.skill(fcst, obs, SERVICE, reference="persistence", preserve_dims="lead")
    close(skill.values, 1 - expected[0] / expected[1])
    job = {
        "forecasts": {"a": save(tmp_path / "f", fcst)},
        "observations": save(tmp_path / "o", obs),
    }
    results = fx.run({**job, "service": SERVICE, "persistence": True})
    close(results.score.sel(system=["a", "persistence"]).values, expected)
    assert results.time_count.sum() + results.dropped.sum() == fcst.size


def test_no_times_is_an_error():
    with pytest.raises(fx.InputError, match="no times"):
        fx.to_windows(xr.DataArray(np.zeros(0), {"time": np.zeros(0, "M8[s]")}), "24h")
