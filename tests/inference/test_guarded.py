import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.archive.support import save
from tests.support import case_scores, close, rain, series

SERVICE = fx.Service([3, 9], [1, 4], 0.7)
A, B, OBS = (rain(seed, 0.3, time=80, site=4) for seed in range(3))
BOUNDS = ("lower", "upper")


def by_hand(gaps, weights, floor):
    """docs/explanation/comparing.md's recipe, from each date's summed difference and weight."""
    gaps, weights = gaps[weights > 0], weights[weights > 0]
    n, mean = len(gaps), gaps.sum() / weights.sum()
    residuals = gaps - mean * weights
    terms, length = max(2, int(0.4 * n ** (2 / 3))), round(n ** (1 / 3))
    waves = np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) / n)
    variance = 2 * np.mean((waves @ residuals) ** 2)
    runs = [residuals[at : at + length].sum() for at in range(n - length + 1)]
    growth = max(1, 2.75 - 2 * abs(gaps[gaps != 0]).mean() / abs(gaps).max()) if gaps.any() else 1
    guards = np.maximum([-growth * min(runs), growth * max(runs)], floor)
    reach = stats.t.ppf(0.975, terms) * np.sqrt(variance + guards**2) / weights.sum()
    return mean + reach * [-1, 1]


def bounds(a, b, obs, service=SERVICE, **options):
    result = fx.compare({"a": a, "b": b}, obs, service, method="guarded", **options)
    return np.array([result[name].sel(system="b").values for name in BOUNDS])


def test_unequal_weights_and_missing_dates(no_compute):
    weights = xr.DataArray([1, 2, 3, 0.5], dims="site")
    a, b = (case_scores(f + 0 * A + 0 * B, OBS, [3, 9], [1, 4], 0.7) * weights for f in (A, B))
    weight = (a.notnull() * weights).sum("site").values
    assert (weight == 0).any()
    one_case = (weight / np.maximum(a.count("site").values, 1)).max()
    paid = min(max(a.sum("site").max(), b.sum("site").max()), 3.5 * one_case)
    expected = by_hand(
        (b - a).sum("site").values.round(12), weight, max(float(paid), 1.4 * one_case)
    )
    close(bounds(A, B, OBS, weights=weights), expected, 1e-9)
    service = SERVICE.replace(alpha=xr.full_like(weights, 0.7).chunk())
    with no_compute():
        systems = {"a": A.chunk(time=30), "b": B}
        lazy = fx.compare(systems, OBS, service, method="guarded", weights=weights, fdr=True)
    close([lazy[name][1] for name in BOUNDS], expected, 1e-9)


def test_a_group_of_dates_is_as_it_would_be_alone():
    part = (OBS.time % 20 < 7).rename("part")
    close(bounds(A, B, OBS, by=part)[:, 1], bounds(*(x[part] for x in (A, B, OBS))), 1e-9)


def test_a_series_alone():
    values = np.zeros(60)
    values[[5, 6, 40]] = 1, -0.25, 0.5
    result = fx.mean_interval(series(values), "time", method="guarded")
    close([result[name] for name in BOUNDS], by_hand(values, np.ones(60), 8 / 3), 1e-9)


@pytest.mark.parametrize(
    ("service", "cost"),
    [
        (SERVICE, 0.7),
        (SERVICE.replace(discount_distance=5), 3.5),
        (fx.Service.for_likelihood([0.2, 0.5], [2, 9]), 1.6),
    ],
)
def test_systems_that_never_differ_still_might(service, cost):
    dry = 0 * OBS.fillna(0)
    close(bounds(dry, dry, dry, service), by_hand(np.zeros(80), np.full(80, 4), 2 * cost), 1e-9)


def test_nothing_but_zeros_has_no_scale():
    with pytest.warns(fx.IntervalWarning, match="infinite"):
        result = fx.mean_interval(series([0] * 50), "time", method="guarded")
    assert (result.lower, result.upper, result.p_value) == (-np.inf, np.inf, 1)


@pytest.mark.parametrize("values", [[], [1, 2], [np.nan] * 5, [1, 2, np.inf, 4]])
def test_degenerate_series(values):
    with pytest.warns(fx.IntervalWarning, match="NaN"):
        assert fx.mean_interval(series(values), "time", method="guarded").upper.isnull()


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_bound_reaches_zero_at_the_p_value(alternative):
    sign = -1 if alternative == "less" else 1
    values = sign * series(np.random.default_rng(0).gamma(0.3, size=90) - 0.1)
    options = {"method": "guarded", "alternative": alternative}
    level = 1 - fx.mean_interval(values, "time", **options).p_value.item()
    result = fx.mean_interval(values, "time", confidence=level, **options)
    near, far = (result[name].item() for name in BOUNDS[::sign])
    assert abs(near) < 1e-9
    assert np.isinf(far) == (alternative != "two-sided")


def test_it_holds_the_mean_of_storms_where_dm_does_not():
    rng = np.random.default_rng(0)
    storms = (rng.random((600, 200)) < 0.05) * rng.exponential(size=(600, 200))
    values = xr.DataArray(storms + rng.normal(0, 0.02, storms.shape), dims=("repeat", "time"))
    with pytest.warns(fx.IntervalWarning, match="most of the variance.*'guarded'"):
        usual = fx.mean_interval(values, "time")
    found = usual, fx.mean_interval(values, "time", method="guarded")
    held = [((own.lower < 0.05) & (own.upper > 0.05)).mean() for own in found]
    assert held[0] < 0.93 < held[1]


@pytest.mark.parametrize("dates", [20, 30, 60, 100, 250, 1000])
def test_normal_series_get_no_warning(dates):
    values = np.random.default_rng(1).standard_normal((50, dates))
    fx.mean_interval(xr.DataArray(values, dims=("repeat", "time")), "time")


def test_an_archive_gives_the_same_bounds(tmp_path):
    days = {"time": xr.date_range("2024-01-01", periods=80), "site": list("abcd")}
    a, b, obs = (x.assign_coords(days).rename(site="station").rename("rain") for x in (A, B, OBS))
    forecasts = {"a": save(tmp_path / "a", a), "b": save(tmp_path / "b", b)}
    job = {"service": SERVICE, "forecasts": forecasts, "observations": save(tmp_path / "o", obs)}
    result = fx.archive.compare(fx.run(job), method="guarded").sel(system="b")
    close([result[name].item() for name in BOUNDS], bounds(a, b, obs), 1e-9)
