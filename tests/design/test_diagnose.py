import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import OPERATORS, close, rain, series, to_digits

SERVICE = fx.Service([3, 9], [1, 4], 0.7)
HEAT = fx.Service([1, 3], [2, 1], 0.5, comparison=">=")
OBS = rain(0, time=60, site=3)
FCST = OBS.fillna(0) + rain(1, time=60, site=3)
MEMBERS = OBS.fillna(0) / 2 + rain(2, time=60, site=3, member=7).where(FCST.notnull())
WEIGHTS = xr.DataArray([1, 2.5, 0.5], dims="site")
PARTS = ("score", "miscalibration", "discrimination", "uncertainty")


def brute(ranks, warned, obs, service, k, weights=1):
    """The four parts at one threshold, by trying every cut. A higher rank is more alarming."""
    threshold, alpha, a = service.thresholds[k], service._alphas[k], service.discount_distance
    arrays = xr.broadcast(ranks, warned, obs, xr.DataArray(weights), xr.DataArray(threshold))
    usable = (arrays[0] + obs).notnull().values
    ranks, warned, obs, weights, threshold = (array.values[usable] for array in arrays)
    event = OPERATORS[service.comparison](obs, threshold)
    size = service.threshold_weights[k] * (np.minimum(abs(obs - threshold), a) if a else 1)

    def score(warns):
        cost = alpha * (event & ~warns) + (1 - alpha) * (warns & ~event)
        return float((cost * size * weights).sum() / weights.sum())

    cuts = [score(ranks >= cut) for cut in np.unique(ranks)]
    never = score(ranks > np.inf)
    best, constant = min(*cuts, never), min(cuts[0], never)
    return [score(warned), score(warned) - best, constant - best, constant]


def parts(result, k):
    return [result[name][k].item() for name in PARTS]


def test_heatwave(heatwave):
    fcst, obs = heatwave
    found = fcst.firm.diagnose(obs, HEAT, preserve_dims="lead_day").sum("threshold")
    to_digits(found.miscalibration[[0, 2, 6]], [0.00025287, 0.00794636, 0.01105747])
    to_digits(found.discrimination[[0, 2, 6]], [0.02134100, 0.00871264, 0.00234483])
    to_digits(found.uncertainty, [0.02990038] * 7)
    early, late = (fcst.sel(lead_day=6)[:, part] for part in (slice(543), slice(543, None)))
    cuts = fx.design.diagnose(early, obs, HEAT).best_cut.values
    to_digits(cuts, [2.54, 9.09], 2)
    to_digits(fx.score(late, obs, HEAT), 0.04454, 5)
    categories = sum(late >= cut for cut in cuts)
    to_digits(fx.score(fx.Categories(categories), obs, HEAT), 0.0388, 4)


@pytest.mark.parametrize("distance", [0, 4, np.inf])
@pytest.mark.parametrize("comparison", OPERATORS)
def test_values(comparison, distance):
    sign = 1 if ">" in comparison else -1
    service = fx.Service([3, 9][::sign], [1, 4], 0.7, distance, comparison=comparison)
    found = fx.design.diagnose(FCST, OBS, service, weights=WEIGHTS)
    assert found["count"] == (FCST + OBS).count()
    for k, threshold in enumerate(service.thresholds):
        warned, best = (OPERATORS[comparison](FCST, c) for c in (threshold, found.best_cut[k]))
        close(parts(found, k), brute(sign * FCST, warned, OBS, service, k, WEIGHTS), 1e-9)
        assert abs(brute(sign * FCST, best, OBS, service, k, WEIGHTS)[1]) < 1e-12


def chances():
    return [(t < MEMBERS).sum("member") / MEMBERS.count("member").where(FCST >= 0) for t in (3, 9)]


def probabilistic(kind):
    above = chances()
    at = xr.concat(above, xr.DataArray([3, 9], dims="threshold"))
    shares = xr.concat([1 - above[0], above[0] - above[1], above[1]], "category")
    normal = [FCST.copy(data=stats.norm.sf(t, FCST, 4)) for t in (3, 9)]
    return {
        "ensemble": (MEMBERS, above),
        "exceedance": (fx.Exceedance(at.astype("f4")), above),
        "cdf": (fx.CDF(1 - at), above),
        "shares": (fx.CategoryProbabilities(shares), above),
        "normal": (fx.Distribution(stats.norm, loc=FCST, scale=4), normal),
    }[kind]


@pytest.mark.parametrize("kind", ["ensemble", "exceedance", "cdf", "shares", "normal"])
def test_probabilities_are_ranked_by_the_chance_of_the_event(kind):
    fcst, ranks = probabilistic(kind)
    service = SERVICE.replace(alpha=0.5)  # which some chances equal
    found = fx.design.diagnose(fcst, OBS, service)
    for k, chance in enumerate(ranks):
        close(parts(found, k), brute(chance.round(6), chance > 0.5, OBS, service, k), 1e-9)


def test_a_discounted_ensemble_is_ranked_by_its_expected_errors():
    service = SERVICE.replace(discount_distance=4)
    found = fx.design.diagnose(MEMBERS, OBS, service)
    for k, threshold in enumerate(service.thresholds):
        miss, alarm = ((s * (MEMBERS - threshold)).clip(0, 4).mean("member") for s in (1, -1))
        ranks = (miss / (miss + alarm)).round(9)
        close(parts(found, k), brute(ranks, ranks > 0.3, OBS, service, k), 1e-9)


def test_categories():
    issued = fx.categorize(FCST, SERVICE)
    found = fx.design.diagnose(issued, fx.categorize(OBS, SERVICE), SERVICE)
    for k in range(2):
        close(parts(found, k), brute(issued, issued > k, OBS, SERVICE, k), 1e-9)


def test_likelihoods():
    chance, service = chances()[0], fx.Service.for_likelihood([0.5, 0.8], [1, 2])
    found = fx.design.diagnose(chance, (OBS > 3).where(OBS.notnull()), service)
    for k, cut in enumerate(service.thresholds):
        alike = fx.Service([3], [1 + k], 1 - cut)
        close(parts(found, k), brute(chance, chance > cut, OBS, alike, 0), 1e-9)


def test_local_thresholds_rank_by_the_margin():
    local = xr.DataArray([2.1, 3.1, 6.0], dims="site")
    service = fx.Service([local], [1], 0.7)
    found = fx.design.diagnose(FCST, OBS, service)
    close(parts(found, 0), brute((FCST - local).round(9), local < FCST, OBS, service, 0), 1e-9)
    each = fx.design.diagnose(FCST, OBS, service, preserve_dims="site").isel(site=2)
    alone = fx.design.diagnose(FCST[:, 2], OBS[:, 2], fx.Service([6], [1], 0.7))
    close(each.to_array().values, alone.to_array().values)


def test_stored_ties_and_other_units_change_nothing():
    metres = (FCST / 1000).astype("f4").assign_attrs(units="m")
    service = SERVICE.replace(units="mm", comparison=">=")
    found, expected = (fx.design.diagnose(own, OBS, service) for own in (metres, FCST))
    close(found.to_array().values, expected.to_array().values, 1e-6)


def test_never_always_and_nothing():
    fcst = xr.DataArray([[1, np.inf], [-np.inf, 1], [np.nan] * 2], dims=("site", "time"))
    obs = xr.DataArray([0, 9, 9], dims="site")
    found = fx.design.diagnose(fcst, obs, fx.Service([0], [1], 0.5), preserve_dims="site")
    close(found.best_cut[:, 0].values, [np.inf, -np.inf, np.nan])
    assert fx.design.diagnose(series([]), series([]), SERVICE).score.isnull().all()


def test_each_fold_is_warned_at_the_cut_from_the_others():
    found = fx.design.diagnose(FCST, OBS, SERVICE, folds=3, weights=WEIGHTS)
    folds = OBS.time // 20
    learnt = [
        fx.design.diagnose(FCST.where(folds != n), OBS, SERVICE, weights=WEIGHTS) for n in range(3)
    ]
    cuts = xr.concat([own.best_cut for own in learnt], "fold").isel(fold=folds)
    for k in range(2):
        held_out = brute(FCST, cuts[:, k] < FCST, OBS, SERVICE, k, WEIGHTS)[0]
        close(found.cross_validated_gain[k].item(), 1 - held_out / found.score[k].item(), 1e-9)
    lone = fx.design.diagnose(FCST.where(folds == 0), OBS, SERVICE, folds=3)
    assert lone.cross_validated_gain.isnull().all()


def test_groups_and_chunks(no_compute):
    masks = xr.DataArray([[True, True, False], [False, True, True]], dims=("area", "site"))
    options = {"folds": 3, "by": [masks, (OBS.time % 2).rename("odd")], "weights": WEIGHTS}
    with no_compute():
        lazy = fx.design.diagnose(MEMBERS.chunk(time=17, site=2), OBS, SERVICE, **options)
    part = MEMBERS[1::2, 1:], OBS[1::2, 1:]
    alone = fx.design.diagnose(*part, SERVICE, folds=3, weights=WEIGHTS[1:])
    close(lazy.isel(area=1, odd=1).to_array().values, alone.to_array().values, 1e-9)


def test_absent_observations_are_named():
    with pytest.raises(fx.InputError, match="obs is None"):
        fx.design.diagnose(xr.DataArray([1.0]), None, fx.Service([5], [1], 0.5))
