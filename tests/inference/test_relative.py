import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from benchmarks.coverage import Record, relative_trial
from tests.support import case_scores, rain

SERVICE = fx.Service([5, 12], [1, 4], 0.7)
OBS = rain(0, 0, time=125, site=6).assign_coords(time=xr.date_range("2024-01-01", periods=125))
OLD, NEW = (OBS + size * np.random.default_rng(size).standard_normal(OBS.shape) for size in (6, 3))


def relative(systems, obs=OBS, service=SERVICE, **options):
    return fx.compare(systems, obs, service, method="relative", **options).isel(system=-1)


def test_it_follows_the_manual():
    a, b = (case_scores(f.values, OBS.values, [5, 12], [1, 4], 0.7).sum(1) for f in (OLD, NEW))
    n, c, run, terms = 125, 0.7, np.ones(5), 10
    base, total, worse = a.sum() + c / 2, b.sum() + c / 2, np.maximum(a, b)
    e = b / total - a / base
    e -= e.mean()
    waves = np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) / n)
    variance = 2 * ((waves @ e) ** 2).mean()
    shares = np.convolve(worse, run, "valid") / (worse.sum() + c / 2)
    k = 1 + 2.5 * max(0, (shares**2).sum() / 5 - 2 * c / max(base, total))
    floor = max(c, 0.75 * min(worse.max(), 3.5))
    runs = np.convolve(e, run, "valid")
    guards = np.maximum(k * np.array([-runs.min(), runs.max()]) / 2, [floor / base, floor / total])
    widths = stats.t.ppf(0.975, terms) * np.sqrt(k**2 * variance + guards**2)
    bounds = total / base * np.exp(widths * [-1, 1]) - 1

    found = relative({"old": OLD, "new": NEW})
    assert found.change == pytest.approx(b.sum() / a.sum() - 1)
    assert [found.change_lower, found.change_upper] == pytest.approx(bounds)
    assert [found.lower, found.upper] == pytest.approx(bounds * a.sum() / OBS.size)
    at_p = relative({"old": OLD, "new": NEW}, confidence=1 - found.p_value.item())
    assert at_p.change_upper == pytest.approx(0, abs=1e-6)


def test_jobs_dask_order_and_scale_change_nothing():
    systems = {"old": OLD, "new": NEW}
    expected = relative(systems)
    results = fx.run({"service": SERVICE, "forecasts": systems, "observations": OBS})
    shuffled = {name: f[np.random.default_rng(0).permutation(125)] for name, f in systems.items()}
    for found in (
        fx.archive.compare(results, method="relative", preserve_dims=[]).isel(system=-1),
        relative({name: f.chunk(time=50) for name, f in systems.items()}).compute(),
        relative(shuffled),
        relative(systems, weights=xr.full_like(OBS[0], 1e6).drop_vars("time")),
    ):
        for name in ("change", "change_lower", "change_upper", "lower", "p_value"):
            assert found[name].item() == pytest.approx(expected[name].item())


@pytest.mark.parametrize("distance", [0, 2, np.inf])
def test_a_perfect_system_wins_from_either_side(distance):
    service = SERVICE.replace(discount_distance=distance)
    ahead = relative({"old": OLD, "perfect": OBS}, service=service)
    assert ahead.change_lower == ahead.change == -1
    assert ahead.lower <= ahead.difference < ahead.upper < 0
    behind = relative({"perfect": OBS, "old": OLD}, service=service)
    assert 0 < behind.lower < behind.difference < behind.upper
    assert behind.change == behind.change_upper == np.inf
    assert behind.p_value == pytest.approx(ahead.p_value)
    both = relative({"perfect": OBS, "twin": OBS}, service=service)
    assert (both.change, both.p_value) == (0, 1)


def test_one_storm_decides_nothing():
    obs = xr.DataArray(np.zeros((200, 500)), dims=("time", "site"))
    obs[50] = 20
    assert relative({"dry": 0 * obs, "perfect": obs}, obs).p_value > 0.05


def test_one_side_short_records_and_lone_series():
    systems = {"old": OLD, "new": NEW}
    less = relative(systems, alternative="less")
    assert less.lower == less.change_lower == -np.inf
    assert less.p_value == pytest.approx(relative(systems).p_value / 2)
    with pytest.warns(fx.IntervalWarning, match="too short"):
        assert relative({"old": OLD[:2], "new": NEW[:2]}).change_upper.isnull()
    with pytest.raises(fx.InputError, match=r"fx\.compare"):
        fx.mean_interval(OBS, "time", method="relative")


def test_its_error_rates_in_a_small_simulation():
    records = [
        Record(120, 5, 0.5, (0.12, 0.04, 0.008), (1, 2, 4)),
        Record(120, 5, 0.5, (0.05, 0.005), (1, 10)),
        Record(120, 5, 0.5, (0.05, 0.01), (1, 4), discount_distance=np.inf),
        Record(120, 5, 0.5, (0.05,), is_weighted=True, has_gaps=True, leads=3),
    ]
    found = np.array([relative_trial(record, 300, seed) for seed, record in enumerate(records)])
    assert found[:, :2, 0].mean() <= 5
    assert found[:, :2, 0].max() <= 9
    assert found[:, 2:, 0].mean() >= 1.25 * found[:, 2:, 1].mean()
    assert found[:, :5, 2].min() >= 90


def test_norways_calibrated_forecast_beats_never_warning_at_every_lead(data):
    job = {
        "service": fx.Service([5, 10, 15], [1, 2, 4], 0.7),
        "forecasts": {"cal": data / "norway/cal.nc"},
        "observations": {"variable": "obs"},
    }
    found = fx.archive.compare(fx.run(job), method="relative", fdr=True)
    assert (found.change_upper < 0).all()
    assert (found.p_adjusted < 0.05).all()
