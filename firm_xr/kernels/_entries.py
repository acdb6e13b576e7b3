"""Loops over the quantiles or probabilities of each case, which lie along the last axis."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._layout import Layout, Source, working_type
from firm_xr.kernels._loops import tile_of
from firm_xr.kernels._numbers import Array

# So many cases, with all of their entries, stay in the nearest cache.
_TILE = 512


def is_sound(values: Array, sign: int, slack: float, low: float, high: float) -> bool:
    """Whether sign × values never fall by over `slack` from one entry to the next, all lie from
    `low` to `high`, and each case has all of its entries or none.
    """
    kind = working_type(values.dtype)
    limits = kind(sign), kind(slack), kind(low), kind(high)

    def suspects(before: Array, after: Array) -> int:
        layout = Layout([before, after], before.shape, ())
        spare = np.empty((2, 8 * _TILE), layout.sources[0].values.dtype)
        return _count_suspects(*layout.sources, layout.length, limits, spare) if before.size else 0

    entries, steps = values.shape[-1], values.strides
    if (next_step := entries * steps[-1]) not in steps[:-1]:
        return suspects(values[..., :-1], values[..., 1:]) == 0
    # Cases that lie end to end are walked as one run, and the joins between them taken off.
    cases = np.moveaxis(values, steps.index(next_step), -2)
    run = cases.reshape(*cases.shape[:-2], -1)
    return suspects(run[..., :-1], run[..., 1:]) == suspects(cases[..., :-1, -1], cases[..., 1:, 0])


@compiled
def _count_suspects(
    before: Source, after: Source, length: int, limits: tuple[float, ...], spare: Array
) -> int:
    (sign, slack, low, high), count = limits, 0
    for row in range(before.rows.size):
        for start in range(0, length, spare.shape[1]):
            size, own = min(spare.shape[1], length - start), np.int32(0)
            a, b = (
                tile_of(before, row, 0, start, size, spare[0]),
                tile_of(after, row, 0, start, size, spare[1]),
            )
            for i in range(size):
                x, y = a[i], b[i]
                is_sound = (
                    (sign * x - sign * y <= slack)
                    & (x >= low)
                    & (x <= high)
                    & (y >= low)
                    & (y <= high)
                )
                own = np.int32(own + (not (is_sound | ((x != x) & (y != y)))))
            count += int(own)
    return count


def count_positive(values: Array, weights: Array, is_used: Array, offsets: Array) -> Array:
    """For each case, how many rows of `weights` @ entries + `offsets` are above 0.

    It is float32, and NaN where an entry that `is_used` is.
    """
    layout, spare = _by_case(values)
    out = np.zeros((1, layout.cell_count), np.float32)
    _count_positive(layout.sources[0], layout.length, weights, is_used, offsets, spare, out[0])
    return layout.unflatten(out)[0, ..., 0]


def _by_case(values: Array) -> tuple[Layout, Array]:
    layout = Layout([values], values.shape, range(values.ndim - 1), across=True)
    return layout, np.empty(_TILE, layout.sources[0].values.dtype)


@compiled
def _count_positive(
    entries: Source,
    length: int,
    weights: Array,
    is_used: Array,
    offsets: Array,
    spare: Array,
    out: Array,
) -> None:
    sums = np.empty((len(weights), _TILE))
    for cell in range(entries.cells.size):
        for start in range(0, length, _TILE):
            size, counts = min(_TILE, length - start), out[cell * length + start :]
            for k in range(len(weights)):
                sums[k, :size] = offsets[k]
            for entry in range(entries.rows.size):
                if is_used[:, entry].any():
                    values = tile_of(entries, entry, cell, start, size, spare)
                    for k in range(len(weights)):
                        own, weight = sums[k], weights[k, entry]
                        for i in range(size * is_used[k, entry]):
                            own[i] += weight * values[i]
            for own in sums:
                for i in range(size):
                    counts[i] += np.float32(1) if own[i] > 0 else np.float32(0 * own[i])


def count_leaning(
    quantiles: Array,
    levels: Array,
    edges: Array,
    limit: float,
    factors: tuple[float, float],
    ties: Array,
) -> Array:
    """For each case, at how many edges factors · (above, below) exceeds `ties`.

    Those are the expected distances from the edge, capped at `limit`, under a CDF that is linear
    between the quantiles. The result is float32, and NaN where a quantile is.
    """
    layout, spare = _by_case(quantiles)
    out = np.zeros((1, layout.cell_count), np.float32)
    _count_leaning(
        layout.sources[0], layout.length, levels, (edges, ties), limit, factors, spare, out[0]
    )
    return layout.unflatten(out)[0, ..., 0]


@compiled
def _count_leaning(
    quantiles: Source,
    length: int,
    levels: Array,
    thresholds: tuple[Array, Array],
    limit: float,
    factors: tuple[float, float],
    spare: Array,
    out: Array,
) -> None:
    (edges, ties), (up, down) = thresholds, factors
    x, slope, leans = np.empty((len(levels), _TILE)), np.empty(_TILE), np.empty((len(edges), _TILE))
    for cell in range(quantiles.cells.size):
        for start in range(0, length, _TILE):
            size, counts = min(_TILE, length - start), out[cell * length + start :]
            for entry in range(len(levels)):
                values, own = tile_of(quantiles, entry, cell, start, size, spare), x[entry]
                for i in range(size):
                    own[i] = values[i]
            for k in range(len(edges)):
                lean, edge, first, last = leans[k], edges[k], x[0], x[-1]
                for i in range(size):
                    lean[i] = up * _clip(first[i] - edge, 0.0, limit) + down * _clip(
                        edge - last[i], 0.0, limit
                    )
            for entry in range(len(levels) - 1):
                left, right, level = x[entry], x[entry + 1], levels[entry]
                for i in range(size):
                    width = right[i] - left[i]
                    slope[i] = (levels[entry + 1] - level) / (2 * width) if width > 0 else 0 * width
                for k in range(len(edges)):
                    lean, edge = leans[k], edges[k]
                    for i in range(size):
                        width, at = right[i] - left[i], edge - left[i]
                        a, b, c = (
                            _clip(at - limit, 0.0, width),
                            _clip(at, 0.0, width),
                            _clip(at + limit, 0.0, width),
                        )
                        lean[i] += up * (c - b) * (1 - level - slope[i] * (b + c)) + down * (
                            b - a
                        ) * (level + slope[i] * (a + b))
            for k in range(len(edges)):
                lean = leans[k]
                for i in range(size):
                    counts[i] += np.float32(1) if lean[i] > ties[k] else np.float32(0 * lean[i])


@compiled
def _clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@compiled
def count_bracketed(
    loc: Array, scale: Array, low: Array, high: Array, edges: Array, reach: float, out: Array
) -> None:
    """How many `edges` lie below loc + scale × z, for a z from `low` to `high` and give or take
    `reach`. It is -1 where that does not settle it, or the parameters are not plain numbers.
    """
    for i in range(out.size):
        centre, spread = loc[min(i, loc.size - 1)], scale[min(i, scale.size - 1)]
        at = min(i, low.size - 1)
        least, most = centre + spread * low[at] - reach, centre + spread * high[at] + reach
        surely = maybe = 0
        for edge in edges:
            surely += least > edge
            maybe += most >= edge
        is_settled = (
            (surely == maybe) & (spread > 0) & (abs(centre) + spread < 1e36) & (least <= most)
        )
        out[i] = surely if is_settled else -1
