import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import HEATWAVE_SCORES, case_scores, close, rain, to_digits

SERVICE = fx.Service([3, 9], [1, 4], 0.7)
LOWER = [-0.02401030, -0.01709370, -0.00477852, -0.00300921, -0.00165234, 0.00069344, 0.00427722]
UPPER = [-0.01816594, -0.00945036, 0.00324595, 0.00538469, 0.00695502, 0.00920695, 0.01314807]
A, B, OBS = (rain(seed, 0.2, time=120, site=6) for seed in range(3))


def brute(fcst):
    return case_scores(fcst + 0 * A + 0 * B, OBS, [3, 9], [1, 4], 0.7)


def test_heatwave(heatwave, data):
    fcst, obs = heatwave
    service = fx.Service([1, 3], [2, 1], 0.5, comparison=">=")
    options = {"baseline": "never_warn", "preserve_dims": "lead_day", "horizon": fcst.lead_day + 1}
    job = {
        "service": service,
        "forecasts": {"a": data / "heatwave/fcst_20*"},
        "observations": data / "heatwave/obs_*",
    }
    for result in (
        fx.compare({"a": fcst}, obs, service, **options),
        fx.archive.compare(fx.run(job)),
    ):
        to_digits(
            [result.score[0], result.lower[0], result.upper[0]], [HEATWAVE_SCORES, LOWER, UPPER]
        )


def test_each_date_weighs_by_its_share_of_the_common_cases():
    members = xr.concat([B - 5, B, B], "member")
    result = fx.compare({"a": A, "b": members}, OBS, SERVICE, method="t")
    gap = brute(B) - brute(A)
    close(result.score.values, [brute(A).mean(), brute(B).mean()])
    close(result.difference.values, [0, gap.mean()])
    assert result["count"].values.tolist() == [gap.count()] * 2
    # The textbook standard error of a ratio estimator, with dates as clusters.
    sums, counts = gap.sum("site").values, gap.count("site").values
    n = (counts > 0).sum()
    error = np.sqrt(((sums - gap.mean().item() * counts) ** 2).sum() * n / (n - 1)) / counts.sum()
    close(result.upper[1].item(), gap.mean().item() + stats.t.ppf(0.975, n - 1) * error, 1e-9)


@pytest.mark.parametrize("method", ["dm", "elr", "bootstrap"])
def test_equal_counts_give_the_papers_method(method, no_compute):
    a, b, obs = (array.fillna(1) for array in (A, B, OBS))
    options = {"method": method, "horizon": 2, "seed": 0}
    with no_compute():
        result = fx.compare(
            {"a": a.chunk(time=50), "b": b}, obs, SERVICE, baseline="b", fdr=True, **options
        )
    daily = (
        case_scores(a, obs, [3, 9], [1, 4], 0.7) - case_scores(b, obs, [3, 9], [1, 4], 0.7)
    ).mean("site")
    expected = fx.mean_interval(daily, "time", **options)
    for name in ("lower", "upper"):
        close(result[name][0].values, expected[name].values, 1e-8)


@pytest.mark.filterwarnings("ignore::firm_xr.IntervalWarning")
def test_false_discoveries_on_a_map():
    from statsmodels.stats.multitest import multipletests

    result = fx.compare({"a": A, "b": B}, OBS, SERVICE, preserve_dims="site", fdr=True)
    close(result.p_adjusted[1].values, multipletests(result.p_value[1], method="fdr_bh")[1])
    assert result.p_adjusted[0].isnull().all()


def test_groups_equal_each_group_alone():
    side = xr.DataArray(list("wwweee"), dims="site", name="side")
    grouped = fx.compare({"a": A, "b": B}, OBS, SERVICE, by=side, horizon=3).sel(side="w")
    for name, values in fx.compare({"a": A[:, :3], "b": B[:, :3]}, OBS, SERVICE, horizon=3).items():
        close(grouped[name], values)


@pytest.mark.parametrize(
    ("systems", "options", "message"),
    [
        ({"a": A}, {}, "only one system"),
        ([A, B], {}, "name each system"),
        ({"old": A, "new": B}, {"baseline": "nwe"}, "Did you mean 'new'"),
        ({"a": A, "b": B}, {"preserve_dims": "time"}, "cannot be preserved"),
    ],
)
def test_bad_arguments(systems, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.compare(systems, OBS, SERVICE, **options)


@pytest.mark.filterwarnings("ignore::firm_xr.IntervalWarning")
def test_pooled_leads_are_grouped_by_valid_time():
    days, service = xr.date_range("2024-01-01", periods=43), fx.Service([5], [1], 0.75)
    obs = rain(1, 0, time=43, site=2).assign_coords(time=days)
    times = {"init": days[:40], "lead": np.array([1, 2, 3], "timedelta64[D]")}
    systems = {n: rain(n, 0, init=40, lead=3, site=2).assign_coords(times) for n in (2, 3)}
    valid = np.arange(40)[:, None] + [1, 2, 3]
    a, b = (
        case_scores(f.values, obs.values[valid], [5], [1], 0.75).mean(-1) for f in systems.values()
    )
    cases, sums = np.bincount(valid.ravel())[1:], np.bincount(valid.ravel(), (b - a).ravel())[1:]
    mean = sums.sum() / cases.sum()  # and its standard error, with each valid day as a cluster
    error = np.sqrt(((sums - mean * cases) ** 2).sum() * 42 / 41) / cases.sum()
    result = fx.compare(systems, obs, service, method="t").sel(system="3")
    close([result.difference, result.upper], [mean, mean + stats.t.ppf(0.975, 41) * error], 1e-9)
