"""Large blocks are graded and checked by compiled loops, which must agree with the plain rules."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from firm_xr.forecasts import _fast_routes
from tests.support import rain

pytestmark = pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
EDGES = [-1.0, 0, 2, 5, 8, 12, 90]
MEMBERS = rain(0, 0, time=9, site=70, member=8)
IS_THERE = rain(1, 0.05, time=9, site=70).notnull()
_BEYOND = xr.DataArray(EDGES, {"threshold": EDGES}) < MEMBERS
CHANCES = _BEYOND.mean("member").where(IS_THERE).transpose(..., "threshold")
QUANTILES = (
    MEMBERS.copy(data=np.sort(MEMBERS))
    .rename(member="quantile")
    .assign_coords(quantile=np.arange(1, 9) / 8)
    .where(IS_THERE)
)
SHARES = (
    -xr.concat(
        [1 + 0 * CHANCES[..., 0], CHANCES[..., 2], CHANCES[..., 4], 0 * CHANCES[..., 0]],
        "category",
        coords="minimal",
        compat="override",
    )
    .diff("category")
    .drop_vars("threshold")
)
MEAN = MEMBERS.mean("member").where(IS_THERE)
FORECASTS = {
    "quantiles": lambda arrange: fx.Quantiles(arrange(QUANTILES)),
    "quantiles with holes": lambda arrange: fx.Quantiles(
        arrange(QUANTILES.where((QUANTILES["quantile"] != 0.25) | (MEAN.site % 3 > 0)))
    ),
    "exceedance": lambda arrange: fx.Exceedance(arrange(CHANCES)),
    "CDF in percent": lambda arrange: fx.CDF(arrange(100 - 100 * CHANCES).assign_attrs(units="%")),
    "categories": lambda arrange: fx.CategoryProbabilities(
        arrange(SHARES.transpose(..., "category"))
    ),
    "normal": lambda arrange: fx.Distribution(stats.norm, loc=arrange(MEAN.round()), scale=2),
    "gamma": lambda arrange: fx.Distribution(
        stats.gamma, a=arrange(MEAN / 3), scale=arrange(MEAN + 1)
    ),
}
ARRANGEMENTS = {
    "entries last": lambda array: array.astype("f4", order="C"),
    "entries first": lambda array: array.astype("f8", order="F"),
    "strided, with fills": lambda array: array.fillna(9.96921e36).astype("f4")[::-2],
}


@pytest.mark.parametrize("kind", FORECASTS)
@pytest.mark.parametrize("arranged", ARRANGEMENTS)
def test_the_same_categories_are_issued(kind, arranged, monkeypatch):
    fcst = FORECASTS[kind](ARRANGEMENTS[arranged])
    services = [fx.Service([2, 8], [1, 4], alpha) for alpha in (0.5, 0.7)]
    if kind != "categories":
        services += [
            services[0].replace(discount_distance=3),
            fx.Service([7, 3], [1, 4], 0.75, comparison="<="),
        ]
        services += [
            services[-1].replace(discount_distance=np.inf),
            services[-1].replace(discount_distance=1),
        ]
    expected = [fx.categorize(fcst, service) for service in services]
    monkeypatch.setattr(_fast_routes, "WORTH_COMPILING", 1)
    for service, plain in zip(services, expected, strict=True):
        assert len(np.unique(plain)) > 2
        xr.testing.assert_equal(fx.categorize(fcst, service), plain)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("kind", "array", "faulty", "message"),
    [
        (
            fx.Quantiles,
            QUANTILES,
            [1, 2, 3, 4, 5, 6, 8, 7],
            "1 of 630 cases have quantiles that fall",
        ),
        (fx.Quantiles, QUANTILES, [1, 2, 9, np.nan, 5, 6, 7, 8], "quantiles that fall"),
        (fx.Exceedance, CHANCES, [1, 0.5, 0.6, 0, 0, 0, 0], "rise with the threshold"),
        (fx.Exceedance, CHANCES, [1.1, 1, 1, 0, 0, 0, 0], "outside"),
        (fx.Exceedance, CHANCES, [1, 1, 1, 0, 0, 0, -0.1], "outside"),
        (
            fx.CategoryProbabilities,
            SHARES.transpose(..., "category"),
            [0.5, 0.4, 0.4],
            "do not sum to 1",
        ),
        (
            fx.CategoryProbabilities,
            SHARES.transpose(..., "category"),
            [0.1, 0.1, 0.1],
            "do not sum to 1",
        ),
    ],
)
def test_one_faulty_case_is_still_found(kind, array, faulty, message, order, monkeypatch):
    monkeypatch.setattr(_fast_routes, "WORTH_COMPILING", 1)
    for at in ((0, 0), (4, 69), (8, 69)):
        own = array.copy(data=np.array(array, "f4", order=order))
        own[at] = faulty
        with pytest.raises(fx.InputError, match=message):
            fx.categorize(kind(own), fx.Service([2, 8], [1, 4], 0.75))


@pytest.mark.parametrize("given", [{"a": -1.0}, {"scale": 0.0}, {"loc": np.inf}])
def test_one_faulty_parameter_is_still_found(given, monkeypatch):
    monkeypatch.setattr(_fast_routes, "WORTH_COMPILING", 1)
    parameters = {name: xr.DataArray([1.0, given.get(name, 1.0)]) for name in ("a", "loc", "scale")}
    with pytest.raises(fx.InputError, match="does not allow"):
        fx.categorize(fx.Distribution(stats.gamma, **parameters), fx.Service([2], [1], 0.75))


@pytest.mark.parametrize("size", [7, 8, 51, 1023, 1024])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("comparison", [">", "<="])
def test_members_side_by_side_are_counted_as_by_hand(size, dtype, comparison):
    rng = np.random.default_rng(size)
    values = (rng.integers(0, 5, (30, size)) + np.arange(30)[:, None] // 3).astype(dtype)
    if dtype != "i2":
        values[rng.random(values.shape) < 0.1] = np.nan
    thresholds = [3, 6, 9] if comparison == ">" else [9, 6, 3]
    beyond = (np.greater if comparison == ">" else np.less_equal)(values[..., None], thresholds)
    expected = (4 * beyond.sum(axis=1) > (values == values).sum(axis=1)[:, None]).sum(axis=1)
    service = fx.Service(thresholds, [1, 2, 4], 0.75, comparison=comparison)
    issued = fx.categorize(xr.DataArray(values, dims=("time", "member")), service)
    np.testing.assert_array_equal(issued, expected)


@pytest.mark.parametrize(("size", "words"), [(20_000, "1 of 20,000 cases"), (10**6, "one block")])
def test_a_count_of_faulty_parameters_says_what_it_is_out_of(size, words):
    scale = xr.DataArray(np.r_[-1.0, np.ones(size - 1)])
    with pytest.raises(fx.InputError, match=words):
        fx.categorize(fx.Distribution(stats.norm, scale=scale), fx.Service([2], [1], 0.75))
