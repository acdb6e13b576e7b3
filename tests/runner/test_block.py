import numpy as np
import pytest

from firm_xr.runner._block import _rows_at

TIMES, LEADS = np.indices((4, 3))


@pytest.mark.parametrize(
    ("rows", "is_even"),
    [
        (TIMES + LEADS, True),
        (1 + TIMES + 2 * LEADS, True),
        (9 - TIMES + 0 * LEADS, True),
        ((TIMES + LEADS)[:1], True),
        ((TIMES + LEADS)[:, :1], True),
        (TIMES + LEADS**2, False),
        (np.where(TIMES == 3, 0, TIMES + LEADS), False),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_observations_are_repeated_for_each_lead_without_a_copy(rows, is_even, order):
    values = np.arange(50.0).reshape(10, 5, order=order)
    repeated = _rows_at(values, rows)
    np.testing.assert_array_equal(repeated, values[rows])
    assert np.shares_memory(repeated, values) == is_even
