"""The compiled pass against the NumPy definition, whatever the memory layout."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firm_xr.kernels import _loops, huber_score
from firm_xr.kernels._tally import Discount, Graded, count_in_numpy, tally_errors, tally_table


def scrambled(draw, rng, shape, dtype):
    """Whole numbers and NaN, transposed, reversed and strided in memory."""
    order = draw(st.permutations(range(len(shape))))
    steps = [draw(st.sampled_from([1, 1, -1, 2])) for _ in shape]
    values = rng.integers(0, 9, [shape[axis] * abs(steps[axis]) for axis in order]).astype(dtype)
    values[rng.random(values.shape) < 0.1] = np.nan
    return values.transpose(np.argsort(order))[tuple(slice(None, None, step) for step in steps)]


@pytest.mark.parametrize("a", [0, 2.5, np.inf])
@given(st.data())
def test_compiled_equals_numpy(a, data):
    draw = data.draw
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    lengths = [draw(st.sampled_from(options)) for options in ([1, 3], [2, 70], [1, 5, 2100])]
    shape = draw(st.permutations(lengths))
    kept = draw(st.sets(st.integers(0, 2)))
    dtype = draw(st.sampled_from(["f4", ">f4"]))
    x = scrambled(draw, rng, shape, dtype)
    y = scrambled(draw, rng, [draw(st.sampled_from([1, n])) for n in shape], dtype)
    cells = [n if axis in kept and draw(st.booleans()) else 1 for axis, n in enumerate(shape)]
    cuts = np.sort(rng.integers(1, 8, (2, *cells)), axis=0).astype("f4")
    summed = tuple(axis - 3 for axis in range(3) if axis not in kept)

    discount = Discount(cuts.astype(float), np.zeros(cuts.shape), float(a)) if a else None
    count, misses, alarms = tally_errors(Graded(x, cuts, 1), Graded(y, cuts, 1), kept, discount)

    expected = huber_score(x, y, cuts, 0.75, a)
    np.testing.assert_array_equal(count[0], (~np.isnan(x + y)).sum(summed, keepdims=True))
    np.testing.assert_allclose(
        0.75 * misses, np.nansum(expected * (x <= cuts), summed, keepdims=True)
    )
    np.testing.assert_allclose(
        0.25 * alarms, np.nansum(expected * (x > cuts), summed, keepdims=True)
    )

    entry = np.where(np.isnan(x + y), -1, 3 * (x > cuts).sum(0) + (y > cuts).sum(0))
    np.testing.assert_array_equal(
        tally_table(Graded(x, cuts, 1), Graded(y, cuts, 1), kept),
        [(entry == n).sum(summed, keepdims=True) for n in range(9)],
    )


@pytest.mark.parametrize("kept", [(), (0,), (1,)])
@pytest.mark.parametrize("count", [tally_errors, count_in_numpy])
def test_counters_do_not_overflow_on_long_runs_of_errors(count, kept):
    shape = (130, _loops.LONG_TILE + 5)
    cuts = np.float32([1, 2, 3]).reshape(3, 1, 1)
    low, high = (Graded(np.full(shape, value, "f4"), cuts, 1) for value in (0, 2.5))
    cases = np.prod([n for axis, n in enumerate(shape) if axis not in kept])
    for pair, wrong in (((low, high), 1), ((high, low), 2)):
        sums = count(*pair, kept, None) if count is tally_errors else count(*pair, kept)
        assert (sums[0] == cases).all()
        assert (sums[wrong] == cases * (cuts < 2.5)).all()
        assert not sums[3 - wrong].any()
