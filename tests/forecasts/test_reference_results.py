import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from tests.support import NORWAY, to_digits


@pytest.mark.parametrize(
    ("a", "expected"),
    [
        (0, [0.09724910, 0.10713298, 0.11674039, 0.12620957, 0.13954935]),
        (5, [0.27654133, 0.34035803, 0.37516588, 0.40629665, 0.46593171]),
        (np.inf, [0.44992397, 0.52426735, 0.62245646, 0.65071192, 0.73152474]),
    ],
)
def test_frankfurt_ensemble(frankfurt, a, expected):
    service = fx.Service([5, 10, 20], [1, 2, 4], 0.75, a)
    for ens in (frankfurt.ens, frankfurt.ens.T.copy(), frankfurt.ens.chunk(member=20, lead_day=2)):
        to_digits(ens.firm.score(frankfurt.obs, service, preserve_dims="lead_day"), expected)
    measure = frankfurt.ens.firm.risk_measure(0.75, a)
    to_digits(measure.firm.score(frankfurt.obs, service, preserve_dims="lead_day"), expected)


@pytest.mark.parametrize("system", ["raw", "cal"])
def test_norway_cdf(data, system):
    file = xr.load_dataset(data / "norway" / f"{system}.nc")
    service = fx.Service([5, 10, 15], [1, 2, 4], 0.7)
    for fcst in (file.cdf, fx.Exceedance(1 - file.cdf.where(file.cdf < 2))):
        to_digits(
            fx.score(fcst, file.obs, service, preserve_dims="leadtime"), NORWAY[system, "cdf"]
        )


@pytest.mark.parametrize(
    ("alpha", "expected"), [(0.7, [0.19306358, 0.24797688]), (0.9, [0.13988439, 0.18728324])]
)
def test_tampere(data, alpha, expected):
    rows = pd.read_csv(data / "tampere" / "pop.csv")
    chances = xr.DataArray(
        [rows.filter(like=f"p{hours}_").to_numpy() for hours in (24, 48)],
        dims=("lead", "day", "category"),
    )
    parts = chances.firm.decompose(
        xr.DataArray(rows["obs"].to_numpy(), dims="day"),
        fx.Service([0.2, 4.4], [1, 4], alpha),
        preserve_dims="lead",
        kind="category_probability",
    )
    to_digits(parts.score, expected)
    assert parts["count"].values.tolist() == [346, 346]


@pytest.mark.parametrize(
    ("a", "expected"), [(0, 3.646431), (2, 3.173824), (10, 6.771551), (np.inf, 12.441842)]
)
def test_figure_2(a, expected):
    # genpareto with c = 0 is the exponential, but has no closed form here.
    for family, shapes in ((stats.expon, {}), (stats.genpareto, {"c": 0})):
        showers = fx.Distribution(family, scale=20, zero_probability=0.7, **shapes)
        to_digits(fx.risk_measure(showers, 0.75, a), expected, 6)


def test_appendix_a5():
    forecast, service = fx.Distribution(stats.norm(1, 1)), fx.Service([0, 2], [1, 1], [0.1, 0.9])
    to_digits(fx.expected_score(forecast, service), [0.226924, 0.285579, 0.226924], 6)
    assert fx.categorize(forecast, service) == 0
    assert fx.categorize(fx.Distribution(stats.norm, loc=1.001), service) == 2


def test_a_real_met_office_ensemble(data):
    wind = xr.load_dataset(next(data.glob("mogreps/*.nc"))).wind_speed
    knots = np.quantile(wind.values, 0.7, axis=0, method="inverted_cdf").astype(float) * 3600 / 1852
    issued = wind.firm.categorize(fx.Service([25, 34], [1, 2], 0.7, units="kt"))
    np.testing.assert_array_equal(issued, (knots > 25) * 1 + (knots > 34))
    assert issued.max() > 0
