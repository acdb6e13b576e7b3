import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scores.categorical import firm

import firm_xr as fx
from tests.support import case_scores, chunked, close, rain

SIZES = {"time": 7, "lead": 2, "site": 4}
seeds = st.integers(0, 10_000)
subsets = st.lists(st.sampled_from(list(SIZES)), unique=True)
distances = st.sampled_from([0.0, 2.5, np.inf])


@st.composite
def parameters(draw, low, high):
    """A number, or an array over some dims with an occasional NaN."""
    values = rain(draw(seeds), 0.1, **{dim: SIZES[dim] for dim in draw(subsets)})
    values = low + (high - low) * (values % 5) / 4
    return values if values.ndim else float(values.fillna(low))


@st.composite
def problems(draw, distances=distances):
    fcst = rain(draw(seeds), **SIZES).transpose(*draw(st.permutations(list(SIZES))))
    obs = rain(draw(seeds), time=7, site=4)
    alpha = draw(parameters(0.1, 0.9) | st.just([0.3, 0.8]))
    edges, weights = (
        [draw(parameters(1, 5)), draw(parameters(5.5, 9.5))],
        [draw(parameters(1, 3)), 4],
    )
    return fcst, obs, (edges, weights, alpha, draw(distances)), draw(st.sampled_from([">", ">="]))


@given(problems(), subsets, parameters(0, 2))
def test_score_equals_brute_force(problem, preserve, weights):
    fcst, obs, arguments, comparison = problem
    service, weights = fx.Service(*arguments, comparison=comparison), xr.DataArray(weights)
    each = case_scores(fcst, obs, *arguments, comparison).where(weights.notnull())
    reduced = [dim for dim in SIZES if dim not in preserve]
    parts = fx.decompose(fcst, obs, service, preserve_dims=preserve, weights=weights)
    used = weights.where(each.notnull())
    expected = (each * used).sum(reduced) / used.sum(reduced).where(lambda total: total > 0)
    close(parts.score, expected)
    close(parts["count"], each.count(reduced))
    close(fx.score(fcst, obs, service, reduce_dims=reduced, weights=weights), expected)
    close((parts.miss_penalty + parts.false_alarm_penalty).sum("threshold", skipna=False), expected)


@given(problems(), subsets, st.sampled_from([fx.score, fx.contingency, fx.skill]), st.data())
def test_any_chunking_equals_eager(problem, preserve, function, data):
    fcst, obs, (edges, *rest), _ = problem

    def lazy(array):
        choose = isinstance(array, xr.DataArray) and data.draw(st.booleans())
        return chunked(data.draw, array) if choose else array

    shuffled = obs.isel(time=data.draw(st.permutations(range(7))))
    service = fx.Service([lazy(edge) for edge in edges], *rest)
    result = function(lazy(fcst), lazy(shuffled), service, preserve_dims=preserve)
    expected = function(fcst, obs, fx.Service(edges, *rest), preserve_dims=preserve)
    close(result.compute(scheduler="synchronous"), expected)


@given(problems(st.just(0.0)))
def test_score_from_the_table_equals_the_score(problem):
    fcst, obs, arguments, comparison = problem
    service = fx.Service(*arguments, comparison=comparison)
    table = fx.contingency(fcst, obs, service, preserve_dims="all")
    close(service.score_table(table), fx.score(fcst, obs, service, preserve_dims="all"))
    service = fx.Service([2, 6], [1, 3], 0.7, comparison=comparison)
    close(service.score_table(fx.contingency(fcst, obs, service)), fx.score(fcst, obs, service))


@given(problems())
def test_low_hazards_mirror_high_ones(problem):
    fcst, obs, (edges, *rest), comparison = problem
    high = fx.Service(edges, *rest, comparison=comparison)
    low = fx.Service([-edge for edge in edges], *rest, comparison=comparison.replace(">", "<"))
    close(fx.score(-fcst, -obs, low), fx.score(fcst, obs, high))
    close(fx.categorize(-fcst, low), fx.categorize(fcst, high))


@pytest.mark.parametrize("a", [0, 3, np.inf])
@pytest.mark.parametrize(("comparison", "assignment"), [(">", "lower"), (">=", "upper")])
@pytest.mark.parametrize("preserve", [None, ["lead"], ["site", "time"]])
def test_agrees_with_scores(a, comparison, assignment, preserve):
    fcst, obs = rain(0, time=90, lead=3, site=70), rain(1, time=90, site=70)
    edges, weights = [rain(2, 0, site=70) % 4, obs.site * 0 + 10], [1, 1 + rain(3, 0, site=70)]
    shared = {"preserve_dims": preserve, "weights": 1 + rain(4, 0, site=70)}
    theirs = firm(
        fcst,
        obs,
        0.7,
        edges,
        weights,
        discount_distance=a,
        threshold_assignment=assignment,
        **shared,
    )
    close(
        fx.score(fcst, obs, fx.Service(edges, weights, 0.7, a, comparison=comparison), **shared),
        theirs,
    )


@pytest.mark.parametrize("preserve", [[], ["lead"], ["y", "x"], ["time", "lead", "y", "x"]])
def test_arrays_of_many_blocks_equal_the_numpy_kernels(preserve):
    fcst = rain(0, time=30, lead=3, y=150, x=170).astype("f4")
    obs = rain(1, time=30, y=150, x=170).astype("f4")
    each = sum(w * fx.kernels.quantile_score(fcst, obs, t, 0.75) for t, w in [(2, 1), (9, 4)])
    rolled = obs.roll(x=40, roll_coords=True)
    result = fx.score(fcst, rolled, fx.Service([2, 9], [1, 4], 0.75), preserve_dims=preserve)
    close(result, each.mean([dim for dim in fcst.dims if dim not in preserve]))
