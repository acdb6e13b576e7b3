"""The compiled pass against the NumPy definition, whatever the memory layout."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firm_xr import kernels
from firm_xr.kernels import _tiles, huber_score
from firm_xr.kernels._tally import (
    Discount,
    ValuesAndCuts,
    count_in_numpy,
    tally_errors,
    tally_table,
)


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
    count, misses, alarms = tally_errors(
        ValuesAndCuts(x, cuts, 1), ValuesAndCuts(y, cuts, 1), kept, discount
    )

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
        tally_table(ValuesAndCuts(x, cuts, 1), ValuesAndCuts(y, cuts, 1), kept),
        [(entry == n).sum(summed, keepdims=True) for n in range(9)],
    )


@pytest.mark.parametrize("kept", [(), (0,), (1,)])
@pytest.mark.parametrize("count", [tally_errors, count_in_numpy])
def test_counters_do_not_overflow_on_long_runs_of_errors(count, kept):
    shape = (130, _tiles.LONG_TILE + 5)
    cuts = np.float32([1, 2, 3]).reshape(3, 1, 1)
    low, high = (ValuesAndCuts(np.full(shape, value, "f4"), cuts, 1) for value in (0, 2.5))
    cases = np.prod([n for axis, n in enumerate(shape) if axis not in kept])
    for pair, wrong in (((low, high), 1), ((high, low), 2)):
        sums = count(*pair, kept, None) if count is tally_errors else count(*pair, kept)
        assert (sums[0] == cases).all()
        assert (sums[wrong] == cases * (cuts < 2.5)).all()
        assert not sums[3 - wrong].any()


@pytest.mark.parametrize("kept", [(), (0,), (1,)])
@pytest.mark.parametrize("thresholds", [1, 2, 3, 5, 6])
def test_tables_of_any_size_count_long_runs_in_one_entry(thresholds, kept):
    rng = np.random.default_rng(thresholds)
    x, y = rng.integers(0, thresholds + 1, (2, 260, _tiles.TILE + 5)).astype("f4")
    x[:, :200] = y[:, :200] = thresholds
    y[rng.random(y.shape) < 0.001] = np.nan
    cuts = np.arange(thresholds, dtype="f4").reshape(-1, 1, 1)
    summed, entry = tuple({0, 1} - set(kept)), (thresholds + 1) * x + y
    np.testing.assert_array_equal(
        tally_table(ValuesAndCuts(x, cuts, 1), ValuesAndCuts(y, cuts, 1), kept),
        [(entry == n).sum(summed, keepdims=True) for n in range((thresholds + 1) ** 2)],
    )


@given(st.data())
def test_screens_pass_sound_blocks_and_find_any_one_fault(data):
    draw = data.draw
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    shape = (*draw(st.permutations([1, 3, 700]))[:2], draw(st.sampled_from([2, 3, 7])))
    shares, ordered = (scrambled(draw, rng, shape, "f4") for _ in range(2))
    shares[...] = rng.dirichlet(np.ones(shape[-1]), shape[:2])
    shares[rng.random(shape[:2]) < draw(st.sampled_from([0, 0.1]))] = np.nan
    sign = draw(st.sampled_from([1, -1]))
    ordered[...] = shares.cumsum(axis=-1)[..., ::sign]
    assert kernels.are_shares(shares, 1, 0.01)
    assert kernels.are_ordered(ordered, sign, 1e-6, -0.01, 1.01)

    case = tuple(draw(st.sampled_from([0, size // 2, size - 1])) for size in shape[:2])
    entry = draw(st.integers(0, shape[-1] - 1))
    shares[case], ordered[case] = 1 / shape[-1], 0.5
    shares[case][entry] += draw(st.sampled_from([0.02, -0.02]))
    out_of_order = 0.4 if entry else 0.6
    ordered[case][::sign][entry] = draw(st.sampled_from([np.nan, -0.1, 1.1, out_of_order]))
    assert not kernels.are_shares(shares, 1, 0.01)
    assert not kernels.are_ordered(ordered, sign, 1e-6, -0.01, 1.01)


@pytest.mark.parametrize("size", [1, 2, 4, 8])
def test_a_shuffle_is_undone(size):
    plain = np.random.default_rng(0).integers(0, 256, 70 * size, np.uint8)
    shuffled = np.concatenate([plain[k::size] for k in range(size)])
    np.testing.assert_array_equal(kernels.unshuffled(shuffled, size), plain)
