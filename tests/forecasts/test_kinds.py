import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import close, rain, series

SERVICE = fx.Service([2, 8], [1, 4], 0.75)
MEMBERS = rain(0, time=40, site=3, member=9)


def improver(values, relation="greater_than", thresholds=(0.001, 0.002, 0.008), units="m"):
    attrs = {"units": units, "spp__relative_to_threshold": relation}
    coords = {"threshold": ("threshold", np.float32(thresholds), attrs)}
    return xr.DataArray(np.float32(values), coords, "threshold", attrs={"units": "1"})


@pytest.mark.parametrize("dim", ["realization", "number", "ensemble", "m"])
def test_members_are_recognised_and_agree_with_the_inverted_cdf(dim):
    ens = MEMBERS.rename(member=dim)
    if dim == "m":
        ens.m.attrs["standard_name"] = "realization"
    quantile = MEMBERS.quantile(0.75, "member", method="inverted_cdf").drop_vars("quantile")
    close(ens.firm.risk_measure(0.75), quantile)
    close(ens.firm.categorize(SERVICE), quantile.firm.categorize(SERVICE))


@pytest.mark.parametrize("a", [0, 3, np.inf])
def test_one_member_and_no_member(a):
    one, service = MEMBERS.isel(member=0), SERVICE.replace(discount_distance=a)
    for ens in (one, MEMBERS.isel(member=[0])):
        close(
            fx.categorize(ens, service, kind="ensemble"),
            ((one > 2) * 1 + (one > 8)).where(one.notnull()),
        )
        close(fx.risk_measure(ens, 0.3, a, kind="ensemble"), one)


def test_infinite_members_are_values():
    ens = series([0, 0, 0, np.inf], dim="member")
    measures = [float(fx.risk_measure(ens, 0.5, a)) for a in (0, 3, np.inf)]
    assert measures == [0, 1, np.inf]
    assert [fx.categorize(ens, fx.Service([5], [1], 0.5, a)) for a in (0, 3, np.inf)] == [0, 0, 1]


def test_a_probability_of_exactly_one_minus_alpha_is_not_warned():
    for alpha in (0.9, series([0.9], "f4")):
        service = fx.Service([5], [1], alpha)
        for dtype, value, units in [("f8", 0.1, "1"), ("f4", 0.1, "1"), ("i4", 10, "%")]:
            chance = xr.DataArray(
                np.array([value], dtype), {"threshold": [5]}, attrs={"units": units}
            )
            assert fx.categorize(chance, service, kind="exceedance") == 0
            assert fx.categorize(chance.copy(data=chance * 1.001), service, kind="exceedance") == 1
        assert fx.categorize(series([9] + [0] * 9, dim="member"), service) == 0


def test_quantised_probabilities_tie():
    chance = improver(np.round(np.array([0.5, 0.2, 0.2]) * 1024) / 1024)
    chance.encoding["least_significant_digit"] = 3
    assert chance[1] > 0.2001
    assert fx.categorize(chance, fx.Service([2], [1], 0.8, units="mm")) == 0


def test_level_replaces_alpha():
    levels = xr.DataArray([0.5, 0.9], dims="level")
    expected = MEMBERS.quantile([0.5, 0.9], "member", method="inverted_cdf")
    expected = ((expected > 2) * 1 + (expected > 8)).rename(quantile="level")
    close(MEMBERS.firm.categorize(SERVICE, level=levels), expected)


def test_improver_probabilities_with_their_own_units():
    service = SERVICE.replace(units="mm")
    assert improver([0.9, 0.3, 0.25]).firm.categorize(service) == 1
    assert improver([0.1, 0.7, 0.74], "less_than_or_equal_to").firm.categorize(service) == 2
    assert (
        improver([0.9, 0.3, 0.25])[1].firm.categorize(fx.Service([2], [1], 0.75, units="mm")) == 1
    )
    frost = fx.Service([0], [1], 0.75, comparison="<", units="degC")
    assert improver([0.1, 0.3], "below", [268.15, 273.15], "K").firm.categorize(frost) == 1
    with pytest.warns(
        fx.InputWarning, match="value >= threshold, but the service's event is value > "
    ):
        improver([0.9, 0.3, 0.2], "greater_than_or_equal_to").firm.categorize(service)


def test_interpolation_between_stored_thresholds_warns(no_compute):
    chances = fx.Exceedance(xr.DataArray([0.6, 0.2], {"threshold": [0, 10]}))
    with pytest.warns(fx.InterpolationWarning, match="0 to 10"):
        close(fx.expected_score(chances, fx.Service([2.5], [1], 0.5)), [0.25, 0.25])
    with no_compute():
        lazy = fx.categorize(chances, fx.Service([series([2.4, 2.6]).chunk()], [1], 0.5))
    with pytest.warns(fx.InterpolationWarning):
        assert lazy.compute(scheduler="synchronous").values.tolist() == [1, 0]


def test_only_the_probabilities_that_are_needed_can_be_missing():
    chances = xr.DataArray(
        [[np.nan, 0.5, 0.1], [0.9, np.nan, 0.1]], {"time": [0, 1], "threshold": [1, 2, 8]}
    )
    close(fx.categorize(chances, SERVICE, kind="exceedance"), [1, np.nan])


def test_category_probabilities_follow_their_labels():
    chances = xr.DataArray(
        [30, 60, 10], {"category": ["RED", "green", "amber"]}, attrs={"units": "%"}
    )
    service = SERVICE.replace(labels=["green", "amber", "red"])
    expected = np.array([0.6, 0.1, 0.3]) @ service.matrix.values.T
    close(fx.expected_score(fx.CategoryProbabilities(chances), service), expected)


def test_likelihoods_from_probabilistic_kinds():
    service = fx.Service.for_likelihood([0.3, 0.7], [1, 2])
    for chance, category in [(0.3, 0), (0.4, 1), (0.8, 2)]:
        for forecast in (
            series(np.arange(10) < 10 * chance, bool, "member"),
            improver([chance], thresholds=[1]),
            fx.CategoryProbabilities(series([1 - chance, chance], dim="category")),
            fx.Distribution(stats.bernoulli, p=chance),
            xr.DataArray(chance),
        ):
            assert fx.categorize(forecast, service) == category
            close(
                fx.expected_score(forecast, service),
                service.matrix.values @ [1 - chance, chance],
                1e-6,
            )


def test_a_single_value_expects_the_score_it_would_get_if_it_came_true():
    close(fx.expected_score(xr.DataArray(5.0), SERVICE), [0.75, 0, 1])
    close(fx.expected_score(xr.DataArray(5.0), SERVICE.replace(discount_distance=2)), [1.5, 0, 2])


def test_distribution_parameters_broadcast_and_carry_units():
    loc = xr.DataArray([270.0, 280.0, np.nan], dims="site", attrs={"units": "K"})
    forecast = fx.Distribution(stats.norm, loc=loc, scale=series([1, 20], units="degC"))
    expected = stats.norm.ppf(0.25, loc.values[:, None], [1, 20])
    close(fx.risk_measure(forecast, 0.25).transpose("site", "time"), expected)
    issued = fx.categorize(forecast, fx.Service([0], [1], 0.75, comparison="<", units="degC"))
    close(issued.transpose("site", "time"), [[1, 1], [0, 1], [np.nan, np.nan]])


@pytest.mark.parametrize("a", [0, 3])
@pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
def test_every_kind_is_lazy(a, no_compute):
    members = MEMBERS.fillna(0).clip(max=20)
    grid = xr.DataArray([-1.0, 2, 8, 20], dims="threshold")
    cdf = (members <= grid.assign_coords(threshold=grid)).mean("member")
    kinds = [
        (fx.Ensemble, members),
        (fx.Quantiles, members.quantile([0.1, 0.5, 0.9], "member")),
        (fx.CDF, cdf),
        (lambda mean: fx.Distribution(stats.gamma, a=2, scale=mean), members.mean("member")),
    ]
    service, obs = SERVICE.replace(discount_distance=a), rain(1, time=40, site=3)
    calls = [
        lambda f: fx.decompose(f, obs, service).score,
        lambda f: fx.contingency(f, obs, service),
        lambda f: fx.skill(f, obs, service, reference=members),
        lambda f: fx.expected_score(f, service),
        lambda f: fx.risk_measure(f, 0.6, a),
    ]
    for kind, array in kinds:
        for call in calls:
            with no_compute():
                lazy = call(kind(array.chunk(dict.fromkeys(array.dims, 2) | {"time": 25})))
            assert lazy.chunks is not None
            close(lazy, call(kind(array)))


CHANCES = xr.DataArray([0.6, 0.4, 0.2], {"threshold": [0, 2, 8]})
QUANTILES = xr.DataArray([1.0, 5.0], {"quantile": [0.1, 0.7]})


@pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.categorize(CHANCES, SERVICE), "kind='exceedance'"),
        (
            lambda: fx.categorize(CHANCES, SERVICE, kind="cdf"),
            "1 of 1 cases .* fall with the threshold",
        ),
        (lambda: fx.categorize(CHANCES * 100, SERVICE, kind="exceedance"), "3 of 3 .*'%'"),
        (
            lambda: fx.categorize(CHANCES[:2], SERVICE, kind="exceedance"),
            r"8 is outside .*0 to 2.*\.fit\(\)",
        ),
        (
            lambda: fx.categorize(fx.Exceedance(CHANCES), SERVICE.replace(discount_distance=1)),
            r"tail.*\.fit\(\)",
        ),
        (lambda: fx.risk_measure(fx.Exceedance(CHANCES), 0.9), r"tail.*\.fit\(\)"),
        (lambda: fx.risk_measure(fx.Exceedance(CHANCES), 0.6, 5), r"tail.*\.fit\(\)"),
        (
            lambda: fx.categorize(CHANCES.assign_attrs(units="mm"), SERVICE, kind="exceedance"),
            "incompatible",
        ),
        (lambda: fx.CDF(improver([0.9, 0.3, 0.2])), "values above"),
        (lambda: fx.categorize(improver([0, 0, 0], "equal_to"), SERVICE), "equal_to"),
        (lambda: fx.CDF(CHANCES.drop_vars("threshold"), "threshold"), "numeric coordinate"),
        (lambda: fx.categorize(QUANTILES, SERVICE), "0.75-quantile .* from 0.1 to 0.7"),
        (lambda: fx.risk_measure(-QUANTILES, 0.5), "quantiles that fall"),
        (lambda: fx.Quantiles(QUANTILES.rename(quantile="percentile")), "fractions or percent"),
        (lambda: fx.categorize(MEMBERS * QUANTILES, SERVICE), "several kinds"),
        (lambda: fx.Ensemble(series([1, 2])), "dim="),
        (lambda: fx.categorize(fx.Ensemble(MEMBERS), SERVICE, kind="cdf"), "Leave kind out"),
        (
            lambda: fx.score(MEMBERS, MEMBERS[..., 0], SERVICE, preserve_dims="member"),
            "not a dim of the cases",
        ),
        (lambda: fx.categorize(series([1.0]), SERVICE, level=0.5), "probabilistic"),
        (lambda: fx.categorize(MEMBERS, SERVICE, level=50), "level: 1 of 1"),
        (
            lambda: fx.categorize(fx.CategoryProbabilities(CHANCES, "threshold"), SERVICE),
            "sum to 1",
        ),
        (
            lambda: fx.categorize(fx.CategoryProbabilities(CHANCES[:2], "threshold"), SERVICE),
            "has 2 prob",
        ),
        (lambda: fx.risk_measure(series(["a"], str), 0.5), "no risk measure"),
        (lambda: fx.Distribution(stats.gamma, shape=2), r"parameters \['a', 'loc', 'scale'\]"),
        (lambda: fx.Distribution("gamma"), "scipy.stats family"),
        (
            lambda: fx.risk_measure(fx.Distribution(stats.norm, scale=series([1, 0])), 0.5),
            "1 of 2 cases",
        ),
        (
            lambda: fx.risk_measure(fx.Distribution(stats.norm, zero_probability=2), 0.5),
            "zero_probability",
        ),
        (lambda: fx.risk_measure(fx.Distribution(stats.cauchy), 0.5, np.inf), "no finite mean"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fx.InputError, match=message):
        call()


@pytest.mark.parametrize("a", [0, 3, np.inf])
@pytest.mark.parametrize("name", ["norm", "logistic", "expon", "gumbel_r"])
def test_a_missing_case_leaves_the_others_alone(name, a):
    from scipy import stats

    family, service = getattr(stats, name), fx.Service([1], [1], 0.7, a)
    alone, both = (fx.Distribution(family, loc=xr.DataArray(loc)) for loc in ([2.0], [2.0, np.nan]))
    close(
        fx.risk_measure(both, 0.7, a).values, [fx.risk_measure(alone, 0.7, a).item(), np.nan], 1e-9
    )
    close(fx.expected_score(both, service)[0], fx.expected_score(alone, service)[0], 1e-9)


def test_a_risk_measure_keeps_the_ties_of_packed_members():
    members = xr.DataArray(
        np.int16([21, 21]), dims="member", attrs={"scale_factor": np.float32(0.1)}
    )
    assert fx.categorize(fx.risk_measure(members, 0.7), fx.Service([2.1], [1], 0.7)) == 0


def test_categories_numbered_from_one_give_their_order():
    chances = xr.DataArray([0.9, 0.1, 0.0], {"category": [3, 2, 1]})
    assert fx.categorize(fx.CategoryProbabilities(chances), fx.Service([1, 2], [1, 1], 0.5)) == 2
