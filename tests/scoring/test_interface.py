import inspect
import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.accessor import FirmAccessor
from tests.support import case_scores, close, rain, series

SERVICE = fx.Service([2, 8], [1, 4], 0.75, units="mm", labels=["none", "heavy", "very heavy"])
FCST, OBS = rain(0, time=40, lead=3, site=5), rain(1, time=40, site=5)
FUNCTIONS = [fx.score, fx.decompose, fx.contingency, fx.skill]


def brute(fcst, obs=OBS):
    return case_scores(fcst, obs, [2, 8], [1, 4], 0.75)


def test_every_function_of_a_forecast_is_a_method_with_the_same_arguments():
    functions = {name: getattr(fx, name) for name in fx.__all__}
    signatures = {n: inspect.signature(f) for n, f in functions.items() if inspect.isfunction(f)}
    expected = {n: s for n, s in signatures.items() if next(iter(s.parameters)) == "fcst"}
    assert {"score", "categorize"} <= expected.keys()
    for name, signature in expected.items():
        assert arguments(inspect.signature(getattr(FirmAccessor, name))) == arguments(signature)


def arguments(signature):
    return [(p.name, p.kind, p.default) for p in signature.parameters.values()][1:]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_results_write_to_netcdf_as_they_are(function, tmp_path):
    result = getattr(FCST.firm, function.__name__)(OBS, SERVICE, preserve_dims="lead")
    result.to_netcdf(tmp_path / "result.nc")
    load = xr.load_dataset if function is fx.decompose else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc"), result)
    assert fx.Service.from_dict(json.loads(result.attrs["service_definition"])) == SERVICE
    assert result.lead.values.tolist() == [0, 1, 2]


def test_dtypes_and_units():
    fcst, obs = FCST.astype("f4"), OBS.astype("f4")
    parts = fx.decompose(fcst, obs, SERVICE)
    assert (parts.score.dtype, parts["count"].dtype) == (np.float64, np.int64)
    assert parts.threshold.values.tolist() == [2, 8]
    assert fx.contingency(fcst, obs, SERVICE).dtype == np.int64
    weighted = fx.contingency(fcst, obs, SERVICE, weights=xr.full_like(obs, 0.5))
    close(weighted, 0.5 * fx.contingency(fcst, obs, SERVICE))
    assert parts.score.units == "1"
    assert fx.score(fcst, obs, SERVICE.replace(discount_distance=1)).units == "mm"


def test_categorize_round_trips_through_a_file(tmp_path):
    issued = FCST.firm.categorize(SERVICE)
    close(issued, ((FCST > 2) * 1 + (FCST > 8)).where(FCST.notnull()))
    assert issued.flag_meanings == "none heavy very_heavy"
    issued.to_netcdf(tmp_path / "issued.nc")
    close(fx.score(xr.load_dataarray(tmp_path / "issued.nc"), OBS, SERVICE), brute(FCST).mean())


def test_a_dataset_is_scored_variable_by_variable():
    systems = xr.Dataset({"a": FCST.assign_attrs(grid_mapping="crs"), "b": FCST + 1, "crs": 0})
    expected = [brute(FCST).mean(), brute(FCST + 1).mean()]
    close(systems.firm.score(OBS, SERVICE).sel(variable=["a", "b"]), expected)
    close(systems.firm.decompose(OBS, SERVICE).score, expected)
    own = systems.firm.score(xr.Dataset({"b": OBS * 2, "a": OBS}), SERVICE)
    close(own, [expected[0], brute(FCST + 1, OBS * 2).mean()])
    assert systems.firm.categorize(SERVICE).dims == ("variable", *FCST.dims)
    with pytest.raises(fx.InputError, match="none is named like the forecast"):
        systems.firm.score(xr.Dataset({"a": OBS}), SERVICE)


@pytest.mark.parametrize("a", [0, 3])
def test_skill_against_constant_references(a):
    def mean(fcst):
        return case_scores(fcst, OBS, [2, 8], [1, 4], 0.75, a).mean(["time", "lead"])

    constants = xr.concat([mean(FCST * 0 + value) for value in (0, 5, 99)], "category")
    options = {"service": SERVICE.replace(discount_distance=a), "preserve_dims": "site"}
    close(fx.skill(FCST, OBS, **options), 1 - mean(FCST) / constants[0])
    assert constants.argmin("category").max() > 0
    close(
        fx.skill(FCST, OBS, reference="climatology", **options),
        1 - mean(FCST) / constants.min("category"),
    )


def test_skill_against_a_forecast_uses_common_cases():
    other = rain(5, 0.3, time=40, site=5)
    ours, theirs = brute(FCST), brute(other)
    expected = 1 - ours.where(theirs.notnull()).mean() / theirs.where(ours.notnull()).mean()
    close(fx.skill(FCST, OBS, SERVICE, reference=other[::-1]), expected)


def test_skill_against_a_perfect_reference():
    assert fx.skill(series([9]), series([0]), SERVICE) == -np.inf
    assert np.isnan(fx.skill(series([0]), series([0]), SERVICE))


def test_likelihood_services():
    service = fx.Service.for_likelihood([0.3, 0.7], [1, 2])
    p, y = series([0.1, 0.3, 0.5, 0.9, 0.9], "f4"), series([1, 0, 0, 0, 1], bool)
    expected = [0.7 + 2 * 0.3, 0, 0.3, 0.3 + 2 * 0.7, 0]
    for fcst in (p, (p * 100).assign_attrs(units="%"), fx.Categories(series([0, 0, 1, 2, 2]))):
        close(fx.score(fcst, y, service, preserve_dims="all"), expected)
    assert fx.contingency(p, y, service).values.tolist() == [[1, 1], [1, 0], [1, 1]]
    with pytest.raises(fx.InputError, match="5 of 5 probabilities are outside"):
        fx.score(p * 100, y, service)
    with pytest.raises(fx.InputError, match="neither 0 nor 1"):
        fx.score(p, y * 2.0, service)


def test_a_parameters_own_dim_must_be_preserved():
    service = SERVICE.replace(alpha=xr.DataArray([0.25, 0.75], dims="choice"))
    expected = [case_scores(FCST, OBS, [2, 8], [1, 4], alpha).mean() for alpha in (0.25, 0.75)]
    close(fx.score(FCST, OBS, service, preserve_dims="choice"), expected)
    with pytest.raises(fx.InputError, match="alpha has the dim 'choice'"):
        fx.score(FCST, OBS, service)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"preserve_dims": "leed"}, "Did you mean 'lead'"),
        ({"preserve_dims": "lead", "reduce_dims": "time"}, "not both"),
        ({"kind": "values"}, "Did you mean 'value'"),
        ({"fcst": FCST.values}, "must be an xarray.DataArray"),
        ({"obs": None}, "obs is None"),
        ({"service": [2, 8]}, "must be a firm_xr.Service"),
        ({"reference": "climate"}, "Did you mean 'climatology'"),
        ({"fcst": FCST.astype(complex)}, "real numbers"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(fx.InputError, match=message):
        fx.skill(**{"fcst": FCST, "obs": OBS, "service": SERVICE} | change)
