"""Count the thresholds at which a set of quantiles is warned, for a service with discounting.

This is the fast route of `QuantileReader`. A case is warned where the expected gain from warning is
positive, with the CDF taken as linear between its quantiles, which lie along the last axis. Most
cases lie so far from a threshold that one quantile settles them, and only the rest are integrated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from firm_xr.kernels._block_walk import FlatArray, walk_by_case
from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tiles import tile_of

# The cases processed at a time: few enough that their quantiles, as float64, stay in cache.
_TILE = 1024
# One threshold: its value (`edge`), and the gain that counts as a `tie`. A case is settled if its
# quantile number `high` is over `top`, or its quantile number `low` is under `bottom`.
_RULE = np.dtype(
    [
        ("edge", float),
        ("tie", float),
        ("high", int),
        ("top", float),
        ("low", int),
        ("bottom", float),
    ]
)
# A share of the discounting distance, so that rounding never settles a case.
_MARGIN = 1e-6


def count_discounted_warnings(
    quantiles: Array,
    levels: Array,
    thresholds: tuple[Array, Array],
    limit: float,
    factors: tuple[float, float],
    has_holes: bool,
) -> Array:
    """Count, for each case, the `thresholds` (edges, ties) at which the gain exceeds the tie.

    The gain is the two `factors` times the expected distances above and below the edge, each capped
    at `limit`. The result is float32, and NaN where a quantile is. Without `has_holes`, each case
    has all of its quantiles or none.
    """
    layout = walk_by_case(quantiles)
    up, down = factors
    rules = []
    # Multiplied by `sign`, a value's contribution to the gain rises from ends[0] to ends[1].
    sign = 1 if up > down else -1
    ends = sign * down * limit, sign * up * limit
    for edge, tie in zip(*thresholds, strict=True):
        high, rise = _settling_quantile(levels, ends, sign * tie, limit)
        low, fall = _settling_quantile(1 - levels[::-1], (-ends[1], -ends[0]), -sign * tie, limit)
        if has_holes:  # one quantile cannot show that another is missing
            rise = fall = np.nan
        rules.append((edge, tie, high, edge + rise, len(levels) - 1 - low, edge - fall))
    spares = tuple(np.empty((2, _TILE), layout.flat_arrays[0].values.dtype))
    out = np.zeros((1, layout.cell_count), np.float32)
    _count_discounted_warnings(
        *layout.flat_arrays,
        layout.length,
        levels,
        np.array(rules, _RULE),
        limit,
        factors,
        spares,
        out[0],
    )
    return layout.unflatten(out)[0, ..., 0]


def _settling_quantile(
    levels: Array, ends: tuple[float, float], tie: float, limit: float
) -> tuple[int, float]:
    """Return a quantile's index, and the height above the threshold that proves a gain > `tie`.

    `ends` are the least and greatest gain that one value can contribute. The proof assumes the
    worst case: all probability below the quantile contributes the least, and the rest lies on the
    quantile. The result is (0, NaN) if no quantile can prove it.
    """
    least, most = ends
    if not -np.inf < least < 0 < most:
        return 0, np.nan
    for entry in reversed(range(len(levels))):
        level = levels[entry]
        needed = tie + _MARGIN * limit - level * least
        if needed < (1 - level) * most and level < 1:
            needed /= 1 - level
            return entry, limit * needed / (most if needed > 0 else -least)
    return 0, np.nan


@compiled
def _count_discounted_warnings(
    quantiles: FlatArray,
    length: int,
    levels: Array,
    rules: Array,
    limit: float,
    factors: tuple[float, float],
    spares: tuple[Array, Array],
    out: Array,
) -> None:
    x = np.empty((len(levels), _TILE))
    gain = np.empty(_TILE)
    is_unsettled = np.empty(_TILE, np.uint8)
    chosen = np.empty(_TILE + 1, np.uint32)
    for cell in range(quantiles.cells.size):
        for start in range(0, length, _TILE):
            size = min(_TILE, length - start)
            counts = out[cell * length + start :]
            for rule in rules:
                high = tile_of(quantiles, rule.high, cell, start, size, spares[0])
                low = tile_of(quantiles, rule.low, cell, start, size, spares[1])
                n = _settle(high, low, rule, factors[0] > factors[1], counts, is_unsettled, chosen)
                for entry in range(len(levels)):
                    first = quantiles.rows[entry] + quantiles.cells[cell] + start * quantiles.step
                    for i in range(n):
                        x[entry, i] = quantiles.values[
                            np.uint64(first + chosen[i] * quantiles.step)
                        ]
                _integrate(x, levels, rule.edge, limit, factors, gain[:n])
                for i in range(n):
                    counts[chosen[i]] += 1 if gain[i] > rule.tie else 0 * gain[i]


@compiled
def _settle(
    high: Array,
    low: Array,
    rule: Any,
    high_warns: bool,
    counts: Array,
    is_unsettled: Array,
    chosen: Array,
) -> Any:
    """Add the warnings that one quantile decides to `counts`, and return how many cases remain.

    The indices of those undecided cases are written to the start of `chosen`.
    """
    top, bottom = rule.top, rule.bottom
    for i in range(high.size):
        above, below = high[i] > top, low[i] < bottom
        counts[i] += np.float32(above if high_warns else below)
        is_unsettled[i] = not (above | below)
    found = np.uint64(0)
    for i in range(high.size):
        chosen[found] = i
        found += np.uint64(is_unsettled[i])
    return np.int64(found)


@compiled
def _integrate(
    x: Array,
    levels: Array,
    edge: float,
    limit: float,
    factors: tuple[float, float],
    gain: Array,
) -> None:
    """Write each case's gain from warning at `edge`, given its quantiles `x[entry, case]`."""
    up, down = factors
    first, last = x[0], x[-1]
    for i in range(gain.size):
        gain[i] = up * _clip(first[i] - edge, limit) + down * _clip(edge - last[i], limit)
    for entry in range(len(levels) - 1):
        left = x[entry]
        right = x[entry + 1]
        level = levels[entry]
        rise = (levels[entry + 1] - level) / 2
        for i in range(gain.size):
            width = right[i] - left[i]
            at = edge - left[i]
            slope = rise / width if width > 0 else 0 * width
            a = _clip(at - limit, width)
            b = _clip(at, width)
            c = _clip(at + limit, width)
            above = (c - b) * (1 - level - slope * (b + c))
            gain[i] += up * above + down * (b - a) * (level + slope * (a + b))


@compiled
def _clip(value: float, high: float) -> float:
    value = value if value > 0 else 0.0
    return value if value < high else high
