import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize

import firm_xr as fx
from tests.support import OCF, OFFICIAL, series, to_digits

RAIN = fx.Service([50, 100], [1, 4], 0.75, units="mm", labels=["none", "heavy", "very heavy"])
BY_SITE = xr.DataArray(np.float32([0.2, np.nan]), {"site": ["a", "b"]}, attrs={"units": "mm"})
BY_LEAD = xr.DataArray([0.7, 0.6], {"lead": np.array([6, 12], "m8[h]")})
BY_DATE = xr.DataArray([1.0, 2.0], {"time": xr.date_range("2001-01-01", periods=2)})
BY_360 = BY_DATE.assign_coords(time=xr.date_range("2001-02-29", periods=2, calendar="360_day"))
SERVICES = [
    RAIN,
    fx.Service([0, -5], [1, 2], [0.6, 0.8], np.inf, comparison="<="),
    fx.Service([BY_SITE, 9], [BY_DATE, 1], BY_LEAD, 2),
    fx.Service([1], [BY_360], 0.5),
    fx.Service.for_likelihood([0.33, 0.67], [1, 2], labels=["low", "medium", "high"]),
]


def test_the_papers_matrix_and_table_1():
    assert RAIN.matrix.values.tolist() == [[0, 0.75, 3.75], [0.25, 0, 3], [1.25, 1, 0]]
    assert RAIN.matrix.dims == ("forecast_category", "observed_category")
    to_digits(
        [RAIN.score_table(OCF), RAIN.score_table(np.array(OFFICIAL))], [0.00705411, 0.00720656]
    )


def test_likelihood_matrix_is_section_5_4():
    matrix = SERVICES[-1].matrix
    np.testing.assert_allclose(
        matrix, [[0, 0.67 + 2 * 0.33], [0.33, 2 * 0.33], [0.33 + 2 * 0.67, 0]]
    )


def test_tables_are_read_by_name_and_label():
    labels = ["None", "Heavy", "Very Heavy"]
    table = xr.DataArray(OCF, {"forecast_category": labels, "observed_category": [0, 1, 2]})
    to_digits(RAIN.score_table(table[::-1, [1, 2, 0]].T), 0.00705411)
    assert np.isnan(RAIN.score_table(np.zeros((3, 3))))


def test_a_matrix_varies_with_its_parameters():
    matrix = fx.Service([1], [2], BY_LEAD).matrix
    np.testing.assert_allclose(matrix, [[[0, 1.4], [0.6, 0]], [[0, 1.2], [0.8, 0]]])


@pytest.mark.parametrize(
    ("service", "table", "message"),
    [
        (RAIN, [[1, 2], [3, 4]], "needs 3 × 3"),
        (RAIN, [[1, 2, 3], [4]], "equal length"),
        (RAIN, -np.eye(3), "negative"),
        (RAIN.replace(discount_distance=5), OCF, "no scoring matrix"),
        (RAIN.replace(alpha=BY_LEAD), OCF, "varies along"),
    ],
)
def test_bad_tables(service, table, message):
    with pytest.raises(fx.InputError, match=message):
        service.score_table(table)


@pytest.mark.parametrize("service", SERVICES)
def test_round_trips(service):
    text = json.dumps(service.to_dict(), allow_nan=False)
    for copy in (fx.Service.from_dict(json.loads(text)), pickle.loads(pickle.dumps(service))):
        assert copy == service
        assert hash(copy) == hash(service)
        assert repr(copy) == repr(service)
    assert tokenize(service) == tokenize(service.replace())
    assert tokenize(service) != tokenize(
        service.replace(threshold_weights=[7] * len(service.thresholds))
    )
    assert [other == service for other in SERVICES].count(True) == 1


def test_format_version_1_still_opens():
    text = (Path(__file__).parents[1] / "fixtures" / "service-v1.json").read_text()
    assert fx.Service.from_dict(json.loads(text)) == SERVICES[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"treshold_weights": [1]}, "Did you mean 'threshold_weights'"),
    ],
)
def test_bad_dicts(change, message):
    with pytest.raises(fx.InputError, match=message):
        fx.Service.from_dict(RAIN.to_dict() | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thresholds": [100, 50]}, "ascending"),
        ({"thresholds": [50, 50]}, "strictly ordered"),
        ({"comparison": "<"}, "descending"),
        ({"thresholds": [50, np.nan]}, "NaN"),
        ({"thresholds": [50, np.inf]}, "finite"),
        ({"thresholds": []}, "empty"),
        ({"thresholds": ["50", "100"]}, "must be a number"),
        ({"thresholds": np.ones((2, 3))}, "without dim names"),
        ({"thresholds": [series([1, 5]), series([2, 4])]}, "1 of 2 pairs cross"),
        ({"threshold_weights": [1]}, "1 values for 2 thresholds"),
        ({"threshold_weights": [1, 0]}, "positive"),
        ({"alpha": 75}, "between 0 and 1"),
        ({"alpha": series([0.5, 1])}, "between 0 and 1"),
        ({"alpha": [0.5]}, "1 values for 2"),
        ({"discount_distance": -1}, "0 or more"),
        ({"comparison": "=>"}, "comparison must be"),
        ({"labels": ["a", "b"]}, "3 non-empty"),
        ({"labels": ["a", "A", "b"]}, "letter case"),
        ({"aplha": 0.5}, "Did you mean 'alpha'"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(fx.InputError, match=message):
        RAIN.replace(**change)


def test_arrays_may_touch_and_come_as_one():
    edges = xr.DataArray([[1, 2], [1, 3]], dims=("threshold", "site"))
    assert [t.values.tolist() for t in fx.Service(edges, [1, 1], 0.5).thresholds] == [
        [1, 2],
        [1, 3],
    ]


def test_weights_labelled_by_threshold_follow_their_labels():
    weights = xr.DataArray([4, 1], {"threshold": [100, 50]})
    assert fx.Service([50, 100], weights, 0.75).threshold_weights == (1, 4)


def test_a_service_cannot_change():
    edges = series([1, 2])
    service = fx.Service([edges], [1], 0.5)
    edges[0] = 99
    assert service.thresholds[0].values.tolist() == [1, 2]
    with pytest.raises(AttributeError, match="replace"):
        service.alpha = 0.1
    with pytest.raises(ValueError, match="view|read-only"):
        service.thresholds[0][0] = 5


@pytest.mark.parametrize(
    ("service", "words"),
    [
        (RAIN, "above its threshold (50 mm, 100 mm) exceeds 25%"),
        (fx.Service([0], [1], 0.9, comparison="<="), "at or below 0 exceeds 10%"),
        (fx.Service([0], [1], 0.9, 2, comparison="<"), "Huber 0.1-quantile"),
        (RAIN.replace(discount_distance=np.inf), "0.75-expectile"),
        (RAIN.replace(discount_distance=np.inf, alpha=0.5), "forecast's mean"),
        (SERVICES[1], "least expected score"),
        (SERVICES[4], "33%, 67%"),
    ],
)
def test_directive(service, words):
    assert words in service.directive


def test_html_escapes_labels_and_shows_the_matrix():
    page = RAIN.replace(labels=["<b>", "x", "y"])._repr_html_()
    assert "<b>" not in page
    assert "<td>3.75</td>" in page
