import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import close, series

SERVICE = fx.Service([50, 100], [1, 4], 0.75, labels=["none", "heavy", "very heavy"])
OBS = series([120, 0, 60, 0])
EXPECTED = [3.75, 0.25, 1, np.nan]
FORMS = {
    "numbers": fx.Categories(series([0, 1, 2, np.nan])),
    "labels": series(["None", " HEAVY", "Very_Heavy", ""], str),
    "objects": series(["none", "heavy", "very heavy", None], object),
    "bytes": series([b"none", b"heavy", b"very heavy", b""], bytes),
    "digits": series(["0", "1", "2", "nan"], str),
    "flags": series(
        [20, 40, 10, -1],
        "i2",
        flag_values=[10, 20, 40],
        flag_meanings="very_heavy none heavy",
        _FillValue=-1,
    ),
    "flags out of order": series(
        [2, 1, 0, np.nan], flag_values=[0, 1, 2], flag_meanings="very_heavy heavy none"
    ),
    "IMPROVER": series(
        [5, 6, 9, np.nan], tier=[5, 6, 9], tier_meaning="None Heavy Very_Heavy"
    ).rename("tier"),
}


@pytest.mark.parametrize("fcst", FORMS.values(), ids=FORMS)
def test_every_form_of_category(fcst):
    close(fx.score(fcst, OBS, SERVICE, preserve_dims="all"), EXPECTED)
    close(
        fx.score(series([0, 0, 0, 0]), fcst, SERVICE, preserve_dims="all"), [0, 0.75, 3.75, np.nan]
    )
    if isinstance(fcst, xr.DataArray):
        close(fx.score(fcst.chunk(2), OBS, SERVICE, preserve_dims="all"), EXPECTED)


def test_categories_of_a_low_hazard():
    frost = fx.Service([0, -5], [1, 4], 0.75, comparison="<")
    close(
        fx.score(fx.Categories(series([0, 2])), series([-9, -1]), frost, preserve_dims="all"),
        [3.75, 1],
    )


def test_integers_that_could_be_categories_are_ambiguous():
    small, large = series([0, 1, 2, 0], int), series([0, 60, 120, 0], int)
    for fcst in (small, large.chunk()):
        with pytest.raises(fx.InputError, match="kind="):
            fx.score(fcst, OBS, SERVICE)
    assert fx.score(small, OBS, SERVICE, kind="category") == fx.score(large, OBS, SERVICE) == 1.25
    assert fx.score(small.assign_attrs(units="mm"), OBS, SERVICE) == 4.5 / 4
    with pytest.warns(fx.InputWarning, match="fx.Categories"):
        fx.score(large, small, SERVICE)


def test_flag_codes_without_labels_are_a_stated_guess():
    with pytest.warns(fx.InputWarning, match="mildest to most severe"):
        fcst = series([10, 20, 40, np.nan], flag_values=[10, 20, 40], flag_meanings="a b c")
        close(fx.score(fcst, OBS, SERVICE.replace(labels=None), preserve_dims="all"), EXPECTED)


@pytest.mark.parametrize(
    ("fcst", "message"),
    [
        (
            fx.Categories(series([0, 3, -1, 1], int)),
            "2 of 4 values are not among .* 0 to 2, for example 3",
        ),
        (fx.Categories(series([0, 0.5, 1, 1])), "for example 0.5"),
        (series(["none", "hevy", "", ""], str), "1 of 4 .* 'hevy'"),
        (
            series(
                [10, 30, 10, 10], flag_values=[10, 20, 40], flag_meanings="none heavy very_heavy"
            ),
            "example 30",
        ),
        (series([1, 1, 1, 1], flag_values=[1, 2, 4], flag_meanings="a b c"), "cannot be matched"),
        (series([1, 1, 1, 1], flag_masks=[1, 2]), "bit fields"),
    ],
)
def test_bad_categories(fcst, message):
    with pytest.raises(fx.InputError, match=message):
        fx.score(fcst, OBS, SERVICE)


def test_the_count_of_bad_values_covers_every_block():
    fcst = xr.DataArray(np.zeros(5_000_000, "i1"))
    fcst[[0, -1]] = 7
    with pytest.raises(fx.InputError, match="2 of 5,000,000"):
        fx.categorize(fcst, SERVICE, kind="category")


def test_observed_categories_cannot_be_discounted():
    with pytest.raises(fx.InputError, match="needs observed values"):
        fx.score(OBS, FORMS["numbers"], SERVICE.replace(discount_distance=5))
