"""Independent, slow calculations to check the package against, and small builders."""

import math
import operator
import os
from pathlib import Path

import numpy as np
import xarray as xr
from hypothesis import strategies as st

OPERATORS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}

OCF = [[77984, 259, 37], [199, 136, 50], [6, 15, 27]]
OFFICIAL = [[77658, 165, 13], [451, 171, 36], [80, 74, 65]]
HEATWAVE_SCORES = [
    0.00881226,
    0.01662835,
    0.02913410,
    0.03108812,
    0.03255172,
    0.03485057,
    0.03861303,
]
HEATWAVE_MISSES = [
    0.00414559,
    0.00559387,
    0.00599234,
    0.00738697,
    0.00814559,
    0.01044444,
    0.01239080,
]
NORWAY = {
    ("raw", "fcst"): [0.05933668, 0.06310129, 0.07139268, 0.06281610, 0.06790357, 0.06658895],
    ("cal", "fcst"): [0.05339478, 0.05624844, 0.05998660, 0.05493721, 0.05832975, 0.06104735],
    ("raw", "cdf"): [0.05617645, 0.05846603, 0.06505318, 0.05809393, 0.06117951, 0.06215029],
    ("cal", "cdf"): [0.05244836, 0.05571488, 0.06100829, 0.05488560, 0.05942316, 0.06020445],
}


def case_score(x, y, thresholds, weights, alphas, a=0.0, comparison=">"):
    """One case, straight from the definition."""
    if any(math.isnan(value) for value in (x, y, *thresholds, *weights, *alphas)):
        return math.nan
    beyond, total = OPERATORS[comparison], 0.0
    for threshold, weight, alpha in zip(thresholds, weights, alphas, strict=True):
        distance = min(abs(y - threshold), a) if a else 1.0
        if beyond(x, threshold) and not beyond(y, threshold):
            total += weight * (1 - alpha) * distance
        if beyond(y, threshold) and not beyond(x, threshold):
            total += weight * alpha * distance
    return total


def case_scores(fcst, obs, thresholds, weights, alpha, a=0.0, comparison=">"):
    n = len(thresholds)
    alphas = alpha if isinstance(alpha, list) else [alpha] * n

    def one(x, y, *rest):
        return case_score(float(x), float(y), rest[:n], rest[n:-n], rest[-n:], a, comparison)

    with np.errstate(invalid="ignore"):
        return xr.apply_ufunc(
            np.vectorize(one, otypes=[float]), fcst, obs, *thresholds, *weights, *alphas
        )


def to_digits(actual, expected, digits=8):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=0.51 * 10.0**-digits)


def close(actual, expected, rtol=1e-12):
    if hasattr(expected, "dims"):
        assert set(actual.dims) == set(expected.dims)
        expected = expected.transpose(*actual.dims)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-15)


def series(values, dtype=float, dim="time", **attrs):
    return xr.DataArray(np.array(values, dtype), dims=dim, attrs=attrs)


def rain(seed, missing=0.1, **sizes):
    """Synthetic whole-millimetre rain, so that many values lie exactly on a threshold."""
    rng = np.random.default_rng(seed)
    values = np.round(rng.gamma(0.8, 6, tuple(sizes.values())))
    values = np.where(rng.random(values.shape) < missing, np.nan, values)
    return xr.DataArray(values, {dim: np.arange(n) for dim, n in sizes.items()}, tuple(sizes))


def cases_of(table, values=(0.0, 75.0, 150.0)):
    """Forecasts and observations that have this contingency table."""
    rows, columns = np.indices(np.shape(table)).reshape(2, -1)
    return (series(np.repeat(np.take(values, side), np.ravel(table))) for side in (rows, columns))


def real_data_folder():
    default = Path(__file__).parents[2] / "shared" / "data"
    return Path(os.environ.get("FIRM_XR_TEST_DATA", default)).resolve()


def open_heatwave(data, pattern):
    parts = [xr.load_dataarray(path) for path in sorted(data.glob(f"heatwave/{pattern}"))]
    return xr.concat(parts, "valid_utc_date", join="exact")


def chunked(draw, array):
    """The array with chunk boundaries that Hypothesis picks."""
    chunks = {}
    for dim, size in array.sizes.items():
        cuts = draw(st.sets(st.integers(1, size - 1), max_size=2)) if size > 1 else ()
        chunks[dim] = tuple(np.diff([0, *sorted(cuts), size]).tolist())
    return array.chunk(chunks)
