"""The paper's central claim, and the agreement of the kinds with one another."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import firm_xr as fx
from tests.support import OPERATORS, case_score, chunked, close, rain

comparisons = st.sampled_from(list(OPERATORS))
distances = st.sampled_from([0, 0.5, 3, np.inf])
tenths = st.integers(1, 9).map(lambda n: n / 10)


@st.composite
def services(draw):
    comparison = draw(comparisons)
    edges = sorted(
        draw(st.sets(st.integers(-1, 9), min_size=2, max_size=2)), reverse="<" in comparison
    )
    alpha = draw(tenths | st.lists(tenths, min_size=2, max_size=2))
    return fx.Service(
        edges, [1, draw(st.integers(1, 4))], alpha, draw(distances), comparison=comparison
    )


def penalty(service, category, y):
    """Of issuing a category, by way of a value inside it."""
    sign = 1 if ">" in service.comparison else -1
    x = (
        service.thresholds[0] - sign
        if category == 0
        else service.thresholds[category - 1] + sign / 2
    )
    alphas = np.broadcast_to(service.alpha, 2)
    return case_score(
        x,
        y,
        service.thresholds,
        service.threshold_weights,
        alphas,
        service.discount_distance,
        service.comparison,
    )


def check_consistent(forecast, service, expected, tolerance):
    np.testing.assert_allclose(fx.expected_score(forecast, service), expected, atol=tolerance)
    issued = int(fx.categorize(forecast, service))
    assert expected[issued] <= min(expected) + tolerance
    return issued


@given(services(), st.lists(st.integers(-2, 10), min_size=1, max_size=10))
def test_no_category_beats_the_one_issued_from_an_ensemble(service, members):
    expected = [np.mean([penalty(service, k, y) for y in members]) for k in range(3)]
    forecast = xr.DataArray([*members, np.nan], dims="member")
    issued = check_consistent(forecast, service, expected, 1e-9)
    assert all(expected[milder] > expected[issued] + 1e-9 for milder in range(issued))


FAMILIES = [
    stats.norm(3, 2),
    stats.gamma(0.6, scale=7),
    stats.gengamma(2, 0.7),
    stats.lognorm(0.8, scale=3),
    stats.logistic(4, 1.5),
    stats.weibull_min(1.7, scale=5),
    stats.gumbel_r(2, 3),
    stats.t(4, 5, 2),
    stats.uniform(1, 6),
    stats.poisson(3.5),
]


def expectation(frozen, zero, function, breaks):
    if hasattr(frozen, "pmf") and hasattr(frozen.dist, "pmf"):
        spread = sum(frozen.pmf(k) * function(k) for k in range(40))
    else:
        # Over probability, so that no density's spike or tail can be missed.
        cuts = np.unique([0, 1, *frozen.cdf(breaks)])
        nodes, weights = np.polynomial.legendre.leggauss(80)
        spread = 0
        for low, high in pairwise(cuts):
            smooth = stats.beta(4, 4)
            u = np.clip(low + (high - low) * smooth.cdf((nodes + 1) / 2), 1e-16, 1 - 1e-16)
            values = [function(y) for y in frozen.ppf(u)]
            spread += (high - low) / 2 * np.sum(weights * smooth.pdf((nodes + 1) / 2) * values)
    return zero * function(0.0) + (1 - zero) * spread


@given(services(), st.sampled_from(FAMILIES), st.sampled_from([0, 0.3, 0.8]))
def test_no_category_beats_the_one_issued_from_a_distribution(service, frozen, zero):
    a = min(service.discount_distance, 1e3)
    breaks = [edge + shift for edge in service.thresholds for shift in (-a, 0, a)]
    expected = [
        expectation(frozen, zero, lambda y, k=k: penalty(service, k, y), breaks) for k in range(3)
    ]
    check_consistent(fx.Distribution(frozen, zero_probability=zero), service, expected, 1e-5)


@pytest.mark.parametrize("a", [1.5, np.inf])
@pytest.mark.parametrize("frozen", FAMILIES[:-1], ids=lambda frozen: frozen.dist.name)
def test_risk_measures_solve_the_papers_integral_equation(frozen, a):
    lowest, highest = frozen.support()

    @np.errstate(over="ignore")
    def balance(x):
        above = integrate.quad(frozen.sf, x, min(x + a, highest))[0]
        return 0.8 * above - 0.2 * integrate.quad(frozen.cdf, max(x - a, lowest), x)[0]

    expected = optimize.brentq(balance, frozen.ppf(0.3), frozen.ppf(0.99), xtol=1e-9)
    np.testing.assert_allclose(
        fx.risk_measure(fx.Distribution(frozen), 0.8, a), expected, atol=1e-6
    )


@given(st.lists(st.integers(-9, 30), min_size=1, max_size=12), st.integers(1, 9), distances)
def test_an_ensembles_risk_measure_is_exact(members, tenths, a):
    alpha = Fraction(tenths, 10)
    measure = float(
        fx.risk_measure(xr.DataArray([np.nan, *members], dims="member"), tenths / 10, a)
    )
    cap = Fraction(min(a, 1000))

    def warned(x):
        if a == 0:
            return Fraction(sum(y > x for y in members), len(members)) > 1 - alpha
        above = sum(min(max(y - x, 0), cap) for y in members)
        return alpha * above > (1 - alpha) * sum(min(max(x - y, 0), cap) for y in members)

    assert warned(Fraction(measure) - Fraction(1, 10**11))
    assert not warned(Fraction(measure) + Fraction(1, 10**11))


@given(comparisons, tenths, st.booleans(), st.data())
def test_one_forecast_in_every_kind_gives_one_score(comparison, alpha, lazy, data):
    members, obs = (
        rain(data.draw(st.integers(0, 99)), 0, member=10, time=30, site=2),
        rain(1, time=30, site=2),
    )
    high = ">" in comparison
    edges = xr.DataArray([2.0, 8.0] if high else [8.0, 2.0], dims="threshold")
    service = fx.Service(edges, [1, 4], alpha, comparison=comparison)
    events = OPERATORS[comparison](members, edges).assign_coords(threshold=edges)
    chances = events.mean("member").astype("f4")
    issued = (events.sum("member") > round(10 - 10 * alpha)).sum("threshold")
    expected = service.matrix.values[issued, OPERATORS[comparison](obs, edges).sum("threshold")]

    rank = round(10 * alpha) - 1 if high else 10 - round(10 * alpha)
    value = members.copy(data=np.sort(members, axis=0))[rank].drop_vars("member")
    level = 100 * (alpha if high else 1 - alpha)
    shares = (events.sum("threshold") == xr.DataArray([0, 1, 2], dims="category")).mean("member")
    kinds = [
        (fx.Ensemble, members),
        (fx.Values, value),
        (fx.Categories, issued),
        (fx.Quantiles, xr.concat([value - 1, value], xr.DataArray([5, level], dims="percentile"))),
        (fx.Exceedance if high else fx.CDF, chances),
        (fx.CDF if high else fx.Exceedance, (100 - 100 * chances).assign_attrs(units="%")),
        (fx.CategoryProbabilities, shares),
    ]
    for kind, array in kinds:
        forecast = kind(chunked(data.draw, array) if lazy else array)
        result = fx.score(forecast, obs, service).compute(scheduler="synchronous")
        close(result, expected[obs.notnull()].mean())


@pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
@pytest.mark.parametrize("a", [0, 2, np.inf])
@pytest.mark.parametrize("comparison", [">", "<="])
def test_a_uniform_distribution_in_every_kind_with_thresholds_by_place(a, comparison):
    low = xr.DataArray([0.0, 1, 3, 6, np.nan], dims="site")
    edges = [xr.DataArray([2.5, 3, 4, 5, 5], dims="site"), 9.2][:: 1 if comparison == ">" else -1]
    service = fx.Service(edges, [1, 3], 0.7, a, comparison=comparison)
    levels, grid = xr.DataArray([0, 0.4, 1], {"quantile": [0, 0.4, 1]}), np.arange(-1.0, 13)
    exact = fx.Distribution(stats.uniform, loc=low, scale=5)
    cdf = ((xr.DataArray(grid, {"threshold": grid}) - low) / 5).clip(0, 1)
    for forecast in (fx.Quantiles(low + 5 * levels), fx.CDF(cdf), fx.Exceedance(1 - cdf)):
        close(fx.expected_score(forecast, service), fx.expected_score(exact, service), 1e-9)
        close(fx.categorize(forecast, service), fx.categorize(exact, service))
        close(fx.risk_measure(forecast, 0.7, a), fx.risk_measure(exact, 0.7, a), 1e-9)
