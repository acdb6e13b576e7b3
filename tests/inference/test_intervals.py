import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import close, series

METHODS = ["dm", "t", "elr", "bootstrap"]
RNG = np.random.default_rng(0)
VALUES = (
    np.convolve(RNG.standard_normal(202), [1, 0.6, 0.3], "valid") * (RNG.random(200) < 0.5) + 0.0
)
DAILY = xr.DataArray(VALUES, {"time": xr.date_range("2024-01-01", periods=200)})


def interval(values=DAILY, **options):
    result = fx.mean_interval(values, "time", **{"seed": 1, "n_resamples": 4000, **options})
    return np.array([result[name].values for name in ("lower", "upper", "p_value")])


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_t_agrees_with_scipy(alternative):
    peer = stats.ttest_1samp(VALUES, 0, alternative=alternative)
    actual = interval(method="t", alternative=alternative, confidence=0.9, horizon=5)
    close(actual, [*peer.confidence_interval(0.9), peer.pvalue], 1e-9)


def test_dm_agrees_with_scores():
    from scores.stats.statistical_tests import diebold_mariano

    horizons = xr.DataArray([1, 2, 5], {"lead": [0, 1, 4]})
    both = DAILY.expand_dims(lead=[0, 1, 4]).assign_coords(h=horizons)
    peer = diebold_mariano(both, "lead", "h", method="HLN", statistic_distribution="t")
    close(interval(both, horizon=horizons[::-1])[:2], [peer.ci_lower, peer.ci_upper], 1e-9)


@pytest.mark.filterwarnings("ignore:DescStatUV:FutureWarning")
def test_elr_agrees_with_statsmodels():
    from statsmodels.emplike.descriptive import DescStatUV

    peer = DescStatUV(VALUES)
    close(interval(method="elr"), [*peer.ci_mean(), peer.test_mean(0)[1]], 1e-5)


def test_the_bootstrap_agrees_with_arch():
    from arch.bootstrap import CircularBlockBootstrap

    peer = CircularBlockBootstrap(14, VALUES, seed=0).conf_int(np.mean, 10_000, "percentile")[:, 0]
    actual = interval(method="bootstrap", n_resamples=27_000)
    np.testing.assert_allclose(actual[:2], peer, atol=0.025 * np.ptp(peer))
    level = 1 - actual[2]  # at which a bound reaches zero
    assert min(abs(interval(method="bootstrap", n_resamples=27_000, confidence=level)[:2])) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_scale_chunks_and_order_change_nothing(method, no_compute):
    expected = interval(method=method, horizon=3)
    scales = xr.DataArray([1e-12, 1, 1e9], dims="scale")
    with no_compute():
        lazy = (DAILY[::-1] * scales).chunk(scale=1, time=70)
        result = fx.mean_interval(lazy, "time", method=method, horizon=3, seed=1, n_resamples=4000)
    for name, value in zip(("lower", "upper", "p_value"), expected, strict=True):
        close(
            result[name].values, value * (np.ones(3) if name == "p_value" else scales.values), 1e-8
        )


@pytest.mark.parametrize("method", ["elr", "bootstrap"])
def test_one_side_is_half_of_two(method):
    lower, upper, p_value = interval(method=method, confidence=0.9)
    less, greater = (interval(method=method, alternative=side) for side in ("less", "greater"))
    close([*less[:2], *greater[:2]], [-np.inf, upper, lower, np.inf], 1e-9)
    close(2 * (greater if VALUES.mean() > 0 else less)[2], p_value)


def test_missing_dates_keep_their_neighbours_apart():
    gappy = DAILY.where(RNG.random(200) < 0.8)
    d, n = gappy.values - gappy.mean().item(), gappy.count().item()
    variance = (np.nansum(d**2) + 2 * np.nansum(d[1:] * d[:-1])) / n**2
    reach = stats.t.ppf(0.975, n - 1) * np.sqrt(variance * n / (n + 1 - 4 + 2 / n))
    for form in (gappy, gappy.dropna("time")):
        close(interval(form, horizon=2)[:2], gappy.mean().item() + np.array([-reach, reach]), 1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("values", "expected", "why"),
    [
        ([0] * 50, [0, 0, 1], "all zero"),
        ([0.1] * 50, [0.1, 0.1, 0], "constant"),
        ([3], [np.nan] * 3, "too short"),
        ([np.nan] * 5, [np.nan] * 3, "too short"),
        ([], [np.nan] * 3, "too short"),
        ([1, 2, np.inf, 4], [np.nan] * 3, "infinite"),
    ],
)
def test_degenerate_series(values, expected, why, method):
    with pytest.warns(fx.IntervalWarning, match=why):
        close(interval(series(values), method=method), expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_mean_of_zero_on_few_dates_still_has_an_interval(method):
    with pytest.warns(fx.IntervalWarning, match="too few dates"):
        lower, upper, p_value = interval(series([1] + [0] * 40 + [-1] + [0] * 40), method=method)
    assert lower < 0 < upper
    assert p_value == pytest.approx(1)


def test_a_negative_variance_falls_back_to_bartlett_weights():
    with pytest.warns(fx.IntervalWarning, match="Bartlett"):
        upper = interval(series([1, -1] * 25), horizon=2)[1]
    close(upper, stats.t.ppf(0.975, 49) * np.sqrt((50 - 49) / (48 * 49)), 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "hg"},
        {"confidence": 95},
        {"horizon": 0},
        {"horizon": 1.5},
        {"alternative": "lower"},
        {"block_length": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(fx.InputError, match=next(iter(options))):
        interval(**options)


def test_the_bootstrap_ignores_dates_beyond_a_series():
    close(
        interval(DAILY.where(DAILY.time < DAILY.time[90]), method="bootstrap"),
        interval(DAILY[:90], method="bootstrap"),
    )
