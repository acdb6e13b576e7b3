import tracemalloc

import pytest
import xarray as xr

import firm_xr as fx
from tests.support import close, rain

SERVICE = fx.Service([2, 8], [1, 4], 0.75)
FCST, OBS = rain(0, time=12, lead=3, site=5), rain(1, time=12, site=5)


@pytest.mark.parametrize("function", [fx.score, fx.decompose, fx.contingency, fx.skill])
@pytest.mark.parametrize("lazy", ["fcst", "obs", "weights", "threshold", "alpha"])
def test_nothing_computes_until_asked(function, lazy, no_compute):
    def call(fcst, obs, weights, threshold, alpha):
        service = fx.Service([threshold, 8], [1, 4], alpha)
        return function(fcst, obs, service, weights=weights, preserve_dims="lead")

    site = OBS.site.astype(float).drop_attrs()
    eager = {"fcst": FCST, "obs": OBS, "weights": site, "threshold": site, "alpha": (1 + site) / 9}
    eager = {name: array.copy(data=array.values) for name, array in eager.items()}
    with no_compute():
        result = call(**eager | {lazy: eager[lazy].chunk(site=2)})
    assert result.chunks is not None
    xr.testing.assert_allclose(result.compute(), call(**eager), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.score(FCST, OBS, SERVICE, weights=-OBS.chunk()), "negative"),
        (lambda: fx.score(fx.Categories(FCST.chunk()), OBS, SERVICE), "not among the categories"),
        (lambda: fx.categorize(FCST, SERVICE.replace(thresholds=[OBS.chunk(), 8])), "cross"),
        (lambda: fx.score(FCST, OBS, SERVICE.replace(alpha=OBS.chunk())), "between 0 and 1"),
    ],
)
def test_checks_on_values_run_inside_the_tasks(call, message, no_compute):
    with no_compute():
        result = call()
    with pytest.raises(fx.InputError, match=message):
        result.compute()


def test_tasks_follow_the_chunks_and_not_the_thresholds_or_stations():
    def tasks(thresholds, sites):
        fcst, obs = rain(0, time=12, site=sites).chunk(time=3), rain(1, time=12, site=sites)
        service = fx.Service(range(thresholds), [1] * thresholds, 0.5)
        shuffled = obs.roll(site=2, roll_coords=True).chunk(time=3)
        return len(fx.decompose(fcst, shuffled, service).__dask_graph__())

    assert tasks(2, 5) == tasks(20, 5) == tasks(2, 500)


def test_memory_is_a_small_share_of_the_input():
    fcst, obs = (rain(0, time=100, lead=n, y=100, x=200).astype("f4") for n in (4, 1))
    obs = obs.squeeze("lead", drop=True)
    expected = fx.score(fcst, obs, SERVICE, preserve_dims="lead")
    tracemalloc.start()
    try:
        result = fx.score(fcst, obs[:, ::-1], SERVICE, preserve_dims="lead")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    close(result, expected)
    assert peak < 0.05 * fcst.nbytes
