import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import case_scores, close, rain, to_digits

MEMBERS, OBS = rain(0, time=40, site=3, member=10), rain(1, time=40, site=3)
LEVELS = [0.15, 0.3, 0.5, 0.7, 0.9]
FRANKFURT = fx.Service([5, 10, 20], [1, 2, 4], 0.75)


def issued(level, members=MEMBERS):
    ranked = np.sort(members, axis=-1)
    rank = np.ceil(np.round(level * members.count("member").values, 9)).astype(int) - 1
    return (
        members[..., 0]
        .drop_vars("member")
        .copy(data=np.take_along_axis(ranked, rank[..., None], -1)[..., 0])
    )


def test_the_level_sweep_by_brute_force(no_compute):
    weights = 1.0 + OBS.site
    with no_compute():
        sweep = fx.design.level_sweep(
            MEMBERS.chunk(time=15),
            OBS,
            fx.Service([3, 9], [1, 4], 0.7),
            LEVELS,
            weights=weights,
            folds=4,
        )
    cases = xr.concat(
        [case_scores(issued(level), OBS, [3, 9], [1, 4], 0.7) for level in LEVELS], "level"
    )
    close(sweep.score.values, cases.weighted(weights).mean(["time", "site"]).values)
    warnings, events = (((a > 9) & OBS.notnull()) * weights for a in (issued(0.9), OBS))
    close(sweep.frequency_bias[-1, 1].values, (warnings.sum() / events.sum()).values)
    by_fold = (cases * weights).sum("site").values.reshape(5, 4, 10).sum(-1)
    totals = by_fold.sum(1)
    held_out = sum(by_fold[(totals - by_fold[:, k]).argmin(), k] for k in range(4))
    close(sweep.best_level.values, LEVELS[totals.argmin()])
    close(
        [sweep.gain, sweep.cross_validated_gain],
        1 - np.array([totals.min(), held_out]) / totals[3],
        1e-9,
    )


def kinds():
    edges = xr.DataArray(np.arange(-1.0, 60), dims="threshold")
    quantiles = MEMBERS.quantile([0.1, 0.3, 0.5, 0.7, 0.9], "member", method="inverted_cdf")
    return {
        "ensemble": MEMBERS,
        "quantile": quantiles.astype("f4"),
        "cdf": fx.CDF((MEMBERS.fillna(1) <= edges).mean("member").assign_coords(threshold=edges)),
        "distribution": fx.Distribution(
            stats.gamma, a=2, scale=MEMBERS.mean("member"), zero_probability=0.3
        ),
    }


@pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
@pytest.mark.parametrize("kind", kinds())
@pytest.mark.parametrize(("comparison", "a"), [(">", 0), (">=", 0), ("<", 0), ("<=", 2), (">", 4)])
def test_sweeps_equal_scoring_each_level_alone(kind, comparison, a):
    fcst, edges = kinds()[kind], [3.0 + OBS.site, 9][:: -1 if "<" in comparison else 1]
    service = fx.Service(edges, [1, 4], 0.7, a, comparison=comparison)
    levels = fx.design.level_sweep(fcst, OBS, service, LEVELS, preserve_dims="site")
    alphas = fx.design.alpha_sweep(fcst, OBS, service, LEVELS, preserve_dims="site")
    for level in LEVELS:
        alone = fx.decompose(
            fx.categorize(fcst, service, level=level), OBS, service, preserve_dims="site"
        )
        own = service.replace(alpha=level)
        close(levels.miss_penalty.sel(level=level), alone.miss_penalty)
        close(levels.score.sel(level=level), alone.score)
        close(alphas.score.sel(alpha=level), fx.score(fcst, OBS, own, preserve_dims="site"))
        close(alphas.skill.sel(alpha=level), fx.skill(fcst, OBS, own, preserve_dims="site"), 1e-9)


@pytest.mark.parametrize(("shift", "best"), [(0, 0.7), (0.5 * stats.norm.ppf(0.7), 0.5)])
def test_the_best_level_of_a_calibrated_system_is_alpha(shift, best):
    data = fx.synthetic.gaussian(200_000, 0.25, 0.5, seed=0)
    fcst = fx.Distribution(stats.norm, loc=data["loc"] + shift, scale=data.scale)
    sweep = fx.design.level_sweep(
        fcst, data.obs, fx.Service([data.threshold], [1], 0.7), np.arange(0.1, 1, 0.1)
    )
    close([sweep.best_level, sweep.bias], [best, 0.7 - best])


def test_values_have_no_level_but_can_be_scored_under_any_alpha():
    service = fx.Service([3, 9], [1, 4], 0.7, 2)
    with pytest.raises(fx.InputError, match="needs a probabilistic forecast"):
        fx.design.level_sweep(issued(0.5), OBS, service, LEVELS)
    expected = [case_scores(issued(0.5), OBS, [3, 9], [1, 4], alpha, 2).mean() for alpha in LEVELS]
    close(fx.design.alpha_sweep(issued(0.5), OBS, service, LEVELS).score.values, expected)


@pytest.mark.filterwarnings("ignore::firm_xr.MissingLabelsWarning")
def test_early_warnings_pair_the_leads_by_valid_time(no_compute):
    runs = {"init": xr.date_range("2024-01-01", periods=40), "lead_day": [1, 2]}
    fcst = rain(2, init=40, lead_day=2, site=3, member=10).assign_coords(runs)
    costs = np.array([[0, 1, 2], [15, 0, 1], [30, 9, 0]])
    with no_compute():
        lazy = fcst.chunk(init=11)
        study = fx.design.early_warning(
            lazy.sel(lead_day=2),
            lazy.sel(lead_day=1),
            fx.Service([3, 9], [1, 1], 0.7),
            LEVELS,
            costs,
        )
    standard = np.digitize(issued(0.7, fcst[1:, 0]), [3.5, 9.5]).ravel()
    early = [np.digitize(issued(level, fcst[:-1, 1]), [3.5, 9.5]).ravel() for level in LEVELS]
    close(
        study.transitions.values,
        [np.bincount(3 * own + standard, minlength=9).reshape(3, 3) for own in early],
    )
    penalties = [costs[own, standard].sum() for own in early]
    close(study.penalty.values, penalties)
    assert study.best_level == LEVELS[np.argmin(penalties)]


def test_frankfurt(frankfurt):
    ens, obs, levels = frankfurt.ens, frankfurt.obs, np.arange(1, 100) / 100
    reference = [0.09724910, 0.10713298, 0.11674039, 0.12620957, 0.13954935]
    to_digits(
        ens.firm.level_sweep(obs, FRANKFURT, levels, preserve_dims="lead_day", folds=5).score.sel(
            level=0.75
        ),
        reference,
    )
    to_digits(
        ens.firm.alpha_sweep(obs, FRANKFURT, levels, preserve_dims="lead_day").score.sel(
            alpha=0.75
        ),
        reference,
    )
    study = fx.design.early_warning(
        ens[1], ens[0], fx.Service([10], [1], 0.75, 0), levels, [[0, 1], [15, 0]]
    )
    early, standard = (issued(level, own) > 10 for level, own in ((0.6, ens[1]), (0.75, ens[0])))
    assert (
        study.penalty.sel(level=0.6) == 15 * (early & ~standard).sum() + (standard & ~early).sum()
    )
    assert study.best_level < 0.75


def test_early_warnings_read_labels_and_units():
    early, standard = (
        xr.DataArray([0.06], dims="member", attrs={"units": "m"}),
        xr.DataArray(0.0, attrs={"units": "mm"}),
    )
    costs = xr.DataArray([[0, 15], [1, 0]], dims=("standard_category", "early_category"))
    heavy = fx.Service([50], [1], 0.75)
    assert (
        fx.design.early_warning(early, standard, heavy.replace(units="mm"), [0.5], costs).penalty
        == 15
    )
    with pytest.raises(fx.InputError, match="units are unknown"):
        fx.design.early_warning(early, standard, heavy, [0.5], costs)


@pytest.mark.parametrize(("comparison", "events"), [("<", 1), ("<=", 2), (">", 1), (">=", 2)])
def test_frequency_bias_keeps_the_comparison_when_discounting(comparison, events):
    sign = -1 if "<" in comparison else 1
    members = xr.DataArray(np.full((2, 2), 5.0 * sign), dims=("time", "member"))
    obs, service = (
        xr.DataArray([0, 3.0 * sign], dims="time"),
        fx.Service([0], [1], 0.75, 2, comparison=comparison),
    )
    for sweep in (fx.design.level_sweep, fx.design.alpha_sweep):
        assert sweep(members, obs, service, [0.75]).frequency_bias.item() == 2 / events


def test_a_group_in_one_fold_has_no_cross_validated_gain():
    members, obs = rain(1, 0, time=40, member=5), rain(2, 0, time=40)
    part = xr.DataArray(np.arange(40) >= 10, obs.coords, name="late")
    sweep = fx.design.level_sweep(
        members, obs, fx.Service([5], [1], 0.75), [0.3, 0.75], folds=2, by=part
    )
    assert sweep.cross_validated_gain.isnull().values.tolist() == [True, False]
