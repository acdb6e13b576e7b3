"""Ties, units, missing values and precision."""

import numpy as np
import pint
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import OPERATORS, case_scores, close, rain, series

TENTHS = np.arange(0, 40)


def stored(tmp_path, values, **encoding):
    series(values).rename("v").to_netcdf(tmp_path / "v.nc", encoding={"v": encoding})
    return xr.load_dataarray(tmp_path / "v.nc")


def packed(scale, offset):
    return {"dtype": "i2", "scale_factor": scale, "add_offset": offset, "_FillValue": -32768}


FORMS = {
    "float32": lambda _: series(TENTHS / 10, "f4"),
    "float16": lambda _: series(TENTHS / 10, "f2"),
    "widened float32": lambda _: series(TENTHS / 10, "f4").astype(float),
    "multiplied": lambda _: series(TENTHS * 0.1),
    "multiplied in float32": lambda _: series(TENTHS.astype("f4") * np.float32(0.1), "f4"),
    "metres": lambda _: series(TENTHS / 10_000, "f4", units="m"),
    "inches": lambda _: series(TENTHS / 254, units="in"),
    "packed": lambda path: stored(path, TENTHS / 10, **packed(0.1, 0.0)),
    "packed with an offset": lambda path: stored(
        path, TENTHS / 10, **packed(np.float32(0.1), np.float32(3000))
    ),
    "packed to fit a range": lambda path: stored(path, TENTHS / 10, **packed(0.00123457, 31.4159)),
    "quantised": lambda path: stored(path, TENTHS / 10, dtype="f4", least_significant_digit=3),
    "undecoded": lambda _: series(TENTHS, "i2", scale_factor=0.1, _FillValue=-1),
}


@pytest.mark.parametrize("comparison", OPERATORS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_ties_are_decided_as_in_whole_tenths(form, comparison, tmp_path):
    tenths = TENTHS[:: 1 if ">" in comparison else -1]
    service = fx.Service(tenths / 10, [1] * 40, 0.5, comparison=comparison, units="mm")
    expected = OPERATORS[comparison](TENTHS[:, None], tenths).sum(axis=1)
    values = form(tmp_path)
    close(fx.categorize(values, service), expected)
    close(fx.score(fx.Categories(series(expected)), values, service), 0)


@pytest.mark.parametrize(("value", "dtype"), [(0.2001, "f4"), (0.200001, "f4"), (0.2 + 1e-9, "f8")])
def test_the_next_reading_is_not_a_tie(value, dtype):
    assert fx.categorize(series([value], dtype), fx.Service([0.2], [1], 0.5)) == 1


def test_a_threshold_between_readings_is_not_a_tie(tmp_path):
    readings = stored(tmp_path, [0.2, 0.3], **packed(0.1, 0.0))
    assert fx.categorize(readings, fx.Service([0.29], [1], 0.5)).values.tolist() == [0, 1]


def test_float32_thresholds_tie_with_float64_values():
    for edge in (np.float32(0.7), series([0.7], "f4")):
        assert fx.categorize(series([0.7]), fx.Service([edge], [1], 0.5)) == 0


def test_a_tie_has_no_distance():
    assert fx.score(series([9]), series([0.2], "f4"), fx.Service([0.2], [1], 0.5, 1)) == 0


@pytest.mark.parametrize(
    ("own", "units", "factor", "offset"),
    [
        ("mm", "m", 1e-3, 0),
        ("mm", "kg m-2", 1, 0),
        ("cm", "kg m**-2", 10, 0),
        ("mm", "m of water equivalent", 1e-3, 0),
        ("mm/h", "kg m-2 s-1", 1 / 3600, 0),
        ("mm/day", "kg.m-2.s-1", 1 / 86_400, 0),
        ("mm/6h", "mm h-1", 1 / 6, 0),
        ("degC", "K", 1, 273.15),
        ("°C", "degrees Fahrenheit", 1.8, 32),
        ("K", "Celsius", 1, -273.15),
        ("kt", "m s-1", 1852 / 3600, 0),
        ("hPa", "Pa", 100, 0),
        ("%", "1", 0.01, 0),
    ],
)
@pytest.mark.parametrize("a", [0, 3])
@pytest.mark.filterwarnings("ignore:The thresholds are taken to be in")
def test_units_convert(own, units, factor, offset, a):
    fcst, obs = rain(0, time=200), rain(1, time=200)
    expected = case_scores(fcst, obs, [2, 8], [1, 4], 0.75, a).mean()

    def converted(array):
        return (array * factor + offset).assign_attrs(units=units)

    service = fx.Service([2, 8], [1, 4], 0.75, a)
    close(fx.score(converted(fcst), converted(obs), service.replace(units=own)), expected, 1e-9)
    close(fx.score(converted(fcst), obs.assign_attrs(units=own), service), expected)
    edges = [converted(xr.full_like(obs, edge)) for edge in (2, 8)]
    close(fx.score(fcst, obs, service.replace(thresholds=edges, units=own)), expected, 1e-9)


def test_incompatible_unreadable_and_absent_units():
    service, obs = fx.Service([5], [1], 0.75, units="mm"), series([9])
    with pytest.raises(fx.InputError, match="fcst has units 'K'.*incompatible with 'mm'"):
        fx.score(series([0], units="K"), obs, service)
    with pytest.raises(fx.InputError, match="incompatible"):
        fx.score(series([0], units="mm/h"), obs, service)
    with pytest.warns(fx.UnitsWarning, match="'mmoC' of fcst cannot be read"):
        assert fx.score(series([0], units="mmoC"), obs, service) == 0.75
    assert fx.score(series([0]), obs, service) == 0.75


def test_pint_quantities_keep_their_units():
    fcst = xr.DataArray(pint.UnitRegistry().Quantity(np.array([0.004, 0.006]), "m"))
    assert fx.categorize(fcst, fx.Service([5], [1], 0.5, units="mm")).values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("fill", "dtype"),
    [
        (np.nan, "f8"),
        (9.969209968386869e36, "f4"),
        (9.969209968386869e36, "f8"),
        (-2147483647, "i4"),
    ],
)
def test_missing_values_leave_numerator_and_denominator(fill, dtype):
    fcst, obs = series([fill, 9, 9, 9], dtype), series([9, fill, 0, 9], dtype)
    parts = fx.decompose(fcst, obs, fx.Service([5], [1], 0.75))
    assert (parts.score, parts["count"]) == (0.125, 2)


@pytest.mark.parametrize("fill", [np.nan, 9.969209968386869e36])
def test_missing_weights_and_parameters(fill):
    def holed(at, value):
        return series([fill if n == at else value for n in range(6)])

    service = fx.Service([holed(0, 5)], [holed(1, 1)], holed(2, 0.75))
    parts = fx.decompose(series([9] * 6), series([0, 0, 0, 0, 0, 9]), service, weights=holed(3, 1))
    assert (parts.score, parts["count"]) == (0.125, 2)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("values", [[np.nan, np.nan], []])
def test_no_cases(values, lazy):
    fcst = series(values).chunk() if lazy else series(values)
    parts = fx.decompose(fcst, series(values), fx.Service([5], [1], 0.75))
    assert np.isnan(parts.score)
    assert parts["count"] == 0


def test_infinities_are_values():
    fcst, obs = series([np.inf, -np.inf, np.inf]), series([-np.inf, np.inf, np.inf])
    for a, expected in [(0, [0.25, 0.75, 0]), (2, [0.5, 1.5, 0]), (np.inf, [np.inf, np.inf, 0])]:
        service = fx.Service([5], [1], 0.75, a)
        close(fx.score(fcst, obs, service, preserve_dims="all"), expected)
    assert fx.score(fcst, obs, service, weights=series([0, 0, 1])) == 0
    assert fx.score(series([0]), series([1e30]), fx.Service([series([np.inf])], [1], 0.5)) == 0


def test_negative_weights_are_refused_but_rounding_noise_is_not():
    fcst, obs, service = series([9, 9]), series([0, 9]), fx.Service([5], [1], 0.75)
    cosines = np.cos(np.deg2rad(series([0, 90], "f4")))
    assert cosines[1] < 0
    assert fx.score(fcst, obs, service, weights=cosines) == 0.25
    with pytest.raises(fx.InputError, match="weights: 1 of 2 values are negative.*-0.5"):
        fx.score(fcst, obs, service, weights=series([1, -0.5]))


@pytest.mark.parametrize("dtype", ["f2", ">f4", ">f8", "u1", ">i2", "i8", np.longdouble])
def test_any_dtype_read_only(dtype):
    fcst, obs = (rain(seed, 0, time=70, site=3).astype(dtype) for seed in (0, 1))
    fcst.values.flags.writeable = obs.values.flags.writeable = False
    service = fx.Service([8, 2], [1, 4], 0.75, comparison="<")
    expected = case_scores(fcst.astype(float), obs.astype(float), [8, 2], [1, 4], 0.75, 0, "<")
    close(fx.score(fcst, obs.T, service), expected.mean())


def test_counts_pass_the_limit_of_float32():
    many = xr.DataArray(np.broadcast_to(np.float32(9), (2**24 + 3,)))
    assert fx.contingency(many, many, fx.Service([5], [1], 0.5))[1, 1] == 2**24 + 3


@pytest.mark.parametrize("size", [50, 300_000])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("side", "code", "words"),
    [
        ("obs", -9999, "obs are -9999"),
        ("obs", -1, "obs are negative rain"),
        ("fcst", 999.9, "fcst are 999.9"),
    ],
)
def test_undeclared_codes_are_warned_of_as_in_a_job(side, code, words, lazy, size):
    sides = {name: xr.DataArray(np.ones(size, "f4"), name="rain") for name in ("fcst", "obs")}
    sides[side][::50] = code
    arrays = (own.chunk() if lazy else own for own in sides.values())
    with pytest.warns(fx.InputWarning, match=f"{words}, which is scored as a value"):
        fx.score(*arrays, fx.Service([5], [1], 0.5)).compute()


def test_a_forecast_for_a_vicinity_is_warned_of_as_in_a_job():
    fcst = xr.DataArray([1.0], name="precipitation_in_vicinity")
    with pytest.warns(fx.InputWarning, match="the area around each point"):
        fx.score(fcst, xr.DataArray([1.0]), fx.Service([5], [1], 0.5))
