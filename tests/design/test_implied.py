import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import OCF, OFFICIAL, cases_of, close, to_digits


@pytest.mark.parametrize(
    ("table", "expected"), [(OCF, [0.754365, 0.409182]), (OFFICIAL, [0.885441, 0.748942])]
)
def test_the_papers_estimates(table, expected):
    labelled = fx.contingency(*cases_of(table), fx.Service([50, 100], [1, 4], 0.75))
    estimates = [
        fx.design.implied_alpha(labelled, method=m).sel(threshold=50)
        for m in ("signal_detection", "naive")
    ]
    to_digits(estimates, expected, 6)
    close(fx.design.implied_probability(labelled).fixed_risk.values, [0.25, 0.25])


@pytest.mark.parametrize(
    "table",
    [[[9, 0], [3, 4]], [[9, 4], [3, 0]], [[9, 2], [0, 4]], [[0, 2], [3, 4]], [[9, 0], [3, 0]]],
)
def test_a_pod_or_pofd_of_0_or_1_gives_nan(table):
    assert fx.design.implied_alpha(table).isnull().all()


def test_at_the_implied_probability_warning_and_not_warning_are_worth_the_same():
    (c, m), (f, h) = table = [[9e6, 4e4], [7e4, 5e4]]
    found = fx.design.implied_probability(table)
    scores = {
        "csi": lambda h, m, f, c: h / (h + m + f),
        "peirce": lambda h, m, f, c: h / (h + m) - f / (f + c),
    }
    for name, score in scores.items():
        if_event = score(h + 1, m, f, c) - score(h, m + 1, f, c)
        if_none = score(h, m, f, c + 1) - score(h, m, f + 1, c)
        close(found[name].item(), if_none / (if_event + if_none), 1e-4)


def test_the_gerrity_category_by_brute_force_and_by_the_papers_inequality():
    rng = np.random.default_rng(0)
    for size in (3, 3, 3, 2, 5):
        rates, p = rng.dirichlet([2] * size), rng.dirichlet([0.7] * size, 500)
        best = fx.design.gerrity_category(xr.DataArray(p, dims=("case", "category")), rates)
        close(best.values, (p @ fx.tables.gerrity_matrix(rates).values.T).argmax(axis=1))
        if size == 3:
            (v0, _, v2), (p0, p1, p2) = rates / (1 - rates), p.T
            bound = ((1 / v0 + v2 + 2) * p0 + (v2 - v0) * p1) / (v0 + 1 / v2 + 2)
            assert ((best == 2) == (p2 > np.maximum(bound, v2 * (p0 + p1)))).all()
