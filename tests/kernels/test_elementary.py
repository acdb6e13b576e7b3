import dask.array as da
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.kernels import binary_score, huber_score, quantile_score
from tests.support import case_scores, close, rain, series


@pytest.mark.parametrize("a", [0, 3, np.inf])
def test_huber_score_follows_the_definition(a):
    x, y = rain(0, time=50, lead=3), rain(1, time=50)
    close(huber_score(x, y, 4, 0.7, a), case_scores(x, y, [4], [1], 0.7, a))


def test_scalars_give_scalars():
    assert quantile_score(60, 50, 50, 0.75) == 0.25
    assert quantile_score(50, 51, 50, 0.75) == 0.75
    assert np.ndim(quantile_score(50, 50, 50, 0.75)) == 0


def test_binary_score_is_the_papers():
    assert binary_score([0.5, 0.25, 0.25, 0.5], [0, 0, 1, 1], 0.25).tolist() == [0.25, 0, 0.75, 0]


def test_dask_stays_lazy_and_broadcasts(no_compute):
    with no_compute():
        bare = quantile_score(da.from_array(np.array([[9.0], [1.0]]), 1), np.array([1, 9]), 5, 0.75)
        named = quantile_score(series([9, 1]).chunk(1), series([1, 9], dim="y"), 5, 0.75)
    assert bare.compute().tolist() == named.values.tolist() == [[0.25, 0], [0, 0.75]]


def test_ties_fills_masks_and_infinities():
    assert quantile_score(0.0, np.float32(0.2), np.float64(0.2), 0.75) == 0
    assert quantile_score(0.0, 3 * 0.1, 0.3, 0.75) == 0
    assert np.isnan(quantile_score(0.0, 9.969209968386869e36, 1, 0.75))
    assert np.isnan(quantile_score(0.0, np.ma.array([5.0], mask=True), 1, 0.75)).all()
    assert huber_score([0, 9], np.inf, 1, 0.5, np.inf).tolist() == [np.inf, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quantile_score(1, 1, 1, 75), "alpha"),
        (lambda: huber_score(1, 1, 1, 0.5, -1), "negative"),
        (lambda: binary_score(30, 1, 0.5), "outside"),
        (lambda: binary_score(0.3, 2, 0.5), "neither 0 nor 1"),
        (lambda: quantile_score(rain(0, time=3), rain(0, time=4), 1, 0.5), "labels differ"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fx.InputError, match=message):
        call()


def test_datasets_broadcast_too():
    scores = quantile_score(xr.Dataset({"a": series([9]), "b": series([1])}), series([1]), 5, 0.75)
    assert (scores.a.item(), scores.b.item()) == (0.25, 0)
