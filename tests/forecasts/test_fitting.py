import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import close

GRID = np.array([0, 0.2, 1, 2, 5, 10, 15, 25])
RNG = np.random.default_rng(0)
A, C, SCALE, WET = (
    RNG.uniform(*span, (200, 1)) for span in [(0.5, 3), (0.6, 1.5), (1, 8), (0.1, 1)]
)


def chances(thresholds, c=C):
    values = WET * stats.gengamma.sf(thresholds, A, c, scale=SCALE)
    coords = {"threshold": ("threshold", thresholds, {"units": "mm"})}
    return xr.DataArray(values, coords, ("case", "threshold"))


def exceedance(fitted, threshold):
    p = fitted.parameters
    return (1 - p.zero_probability) * stats.gengamma.sf(threshold, p.a, p.c, scale=p.scale)


@pytest.mark.parametrize("grid", [GRID, GRID[1:]], ids=["with zero", "without zero"])
def test_a_generalised_gamma_is_recovered(grid):
    fitted = fx.Exceedance(chances(grid)).fit()
    assert fitted.fit_error.max() < 1e-4
    for threshold in (3.0, 40.0):
        np.testing.assert_allclose(
            exceedance(fitted, threshold), chances([threshold])[:, 0], atol=5e-4
        )
    assert fx.risk_measure(fitted, 0.9).units == "mm"


def test_few_points_give_a_gamma():
    fitted = fx.CDF(1 - chances(np.array([0.0, 2, 10]), c=1)).fit()
    assert (fitted.parameters.c == 1).all()
    np.testing.assert_allclose(exceedance(fitted, 5), chances([5.0], c=1)[:, 0], atol=1e-4)


def test_dry_certain_and_missing_cases():
    rows = [
        [0, 0, 0, 0],
        [0.3, 0, 0, 0],
        [1, 1, 1, 1],
        [1, 1, 0, 0],
        [0.8, np.nan, 0.3, 0.1],
        [np.nan] * 4,
    ]
    stored = xr.DataArray(rows, {"threshold": [0, 1, 5, 10]}, ("case", "threshold"))
    with pytest.warns(fx.InputWarning, match="In 1 cases the probabilities hardly fall"):
        fitted = fx.Exceedance(stored).fit()
    assert fitted.fit_error[:5].max() < 1e-3
    close(fx.categorize(fitted, fx.Service([1, 5, 10], [1, 1, 1], 0.75)), [0, 0, 3, 1, 2, np.nan])


def test_the_error_is_the_largest_difference():
    steps = xr.DataArray([0.9, 0.8, 0.5, 0.5, 0.5, 0.1], {"threshold": GRID[:6]})
    fitted = fx.Exceedance(steps).fit()
    close(
        fitted.fit_error,
        max(abs(exceedance(fitted, t) - steps.sel(threshold=t)) for t in GRID[:6]).item(),
        1e-8,
    )
    assert fitted.fit_error > 0.05


def test_fitting_is_lazy_and_independent_of_chunks(no_compute):
    service = fx.Service([3, 40], [1, 4], 0.8, 5)
    with no_compute():
        lazy = fx.expected_score(
            fx.Exceedance(chances(GRID).chunk(case=70, threshold=3)).fit(), service
        )
    close(lazy, fx.expected_score(fx.Exceedance(chances(GRID)).fit(), service))


def test_negative_thresholds_are_refused():
    with pytest.raises(fx.InputError, match="start at zero"):
        fx.Exceedance(chances(GRID).assign_coords(threshold=GRID - 1)).fit()


def test_the_fit_beats_interpolation_on_norway(data):
    cdf = xr.load_dataset(data / "norway" / "cal.nc").cdf[::8]
    truth = 1 - cdf.where(cdf < 2)
    fit = abs(exceedance(fx.CDF(cdf.drop_sel(threshold=10)).fit(), 10) - truth.sel(threshold=10))
    line = abs(truth.sel(threshold=[5, 15]).mean("threshold") - truth.sel(threshold=10))
    assert fit.count() == line.count()
    assert fit.mean() < line.mean() / 3
