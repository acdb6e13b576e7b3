import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import case_scores, close, rain

GRID = rain(0, 0.03, member=3, lat=6, lon=9)


@pytest.mark.parametrize("how", ["mean", "max", "min"])
def test_boxes_agree_with_coarsen(how, no_compute):
    with no_compute():
        actual = fx.spatial.upscale(GRID.chunk(lat=3, member=1), 2, how=how)
    expected = GRID.coarsen(lat=2, lon=2, boundary="pad").reduce(getattr(np, how))
    xr.testing.assert_allclose(actual, expected)


@pytest.mark.parametrize("low", [False, True])
@pytest.mark.parametrize("fraction", [0.1, 0.5, 1])
def test_the_value_reached_over_a_fraction_of_a_district(fraction, low):
    labels = ((GRID.lat + GRID.lon) % 3).rename("district")
    weights = 1.0 + GRID.lat
    options = {
        "how": "fraction",
        "fraction": fraction,
        "low": low,
        "weights": weights,
        "min_coverage": 0.5,
    }
    actual = fx.spatial.upscale(GRID, by=labels, **options)
    for member, district in np.ndindex(3, 3):
        values = GRID[member].where(labels == district) * (-1 if low else 1)
        area = (weights * values.notnull()).sum()
        reached = [
            v for v in values.values.ravel() if (weights * (values >= v)).sum() >= fraction * area
        ]
        assert actual[member, district] == max(reached) * (-1 if low else 1)
    masks = labels == xr.DataArray([0, 1, 2], dims="district")
    close(fx.spatial.upscale(GRID, by=masks, **options), actual)


def test_box_centres_cross_the_seam():
    grid = xr.DataArray(np.zeros((2, 2)), {"lat": [0, 1], "lon": [359, 1]})
    assert fx.spatial.upscale(grid, 2).lon % 360 == 0


def test_quantiles_cannot_be_upscaled():
    with pytest.raises(fx.InputError, match="kind 'quantile'"):
        fx.spatial.upscale(GRID.rename(member="percentile"), 2)


def test_a_sweep_gives_both_sides_the_same_boxes():
    obs = rain(1, 0.03, lat=7, lon=9)
    service = fx.Service([8], [1], 0.7)
    result = fx.spatial.scale_sweep(
        GRID, obs[::-1].rename(lat="latitude"), service, [1, 3], how="max"
    )
    for size in (1, 3):
        x, y = (a.coarsen(lat=size, lon=size).reduce(np.max) for a in (GRID, obs[:6]))
        cases = case_scores(x.quantile(0.7, "member", method="inverted_cdf"), y, [8], [1], 0.7)
        close(result.score.sel(size=size), cases.mean())
        close(result.base_rate.sel(size=size)[0], (y > 8).where(cases.notnull()).mean())


def test_a_sweep_on_radar(radar):
    fcst = radar[:-1].assign_coords(valid_time=radar.valid_time[1:])
    result = fx.spatial.scale_sweep(
        fcst, radar, fx.Service([0.3, 2.4], [1, 4], 0.75), [1, 32], how="max"
    )
    np.testing.assert_allclose(result.score[0], 0.17343755, atol=5e-9)
    tips = np.round(radar.values * 20).reshape(36, 16, 32, 16, 32).max(axis=(2, 4))
    close(
        result.score[1].item(), np.nanmean(case_scores(tips[:-1], tips[1:], [6, 48], [1, 4], 0.75))
    )


def test_a_region_stored_east_side_first():
    grid = xr.DataArray([[3.0, 4, 5, 0, 1, 2]], {"lat": [0], "lon": [0, 1, 2, 357, 358, 359]})
    assert fx.spatial.upscale(grid, {"lon": 2}).values.tolist() == [[0.5, 2.5, 4.5]]


def test_lazy_weights_and_no_cases(no_compute):
    weights = 1.0 + GRID.lat.reset_coords(drop=True) * GRID.lon
    with no_compute():
        lazy = fx.spatial.upscale(GRID, 3, weights=weights.chunk(lat=2))
    sums = [a.coarsen(lat=3, lon=3).reduce(np.sum) for a in (GRID * weights, weights)]
    close(lazy, sums[0] / sums[1])
    assert fx.spatial.upscale(GRID[:0], 3).shape == (0, 2, 3)
