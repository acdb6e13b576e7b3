"""NumPy arithmetic on a CDF that is known at some points, the knots, and is linear between them.

The knots lie along the last axis. The readers of quantiles and of probabilities both use this: in
one the values vary from case to case and the probabilities are fixed, and in the other the reverse.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels import Array


def pick(values: Array, index: Array) -> Array:
    """Return values[..., index], for an index that may vary from case to case."""
    if index.size == 1:
        return values[..., index.item()] + np.zeros(index.shape)
    shape = np.broadcast_shapes(values.shape[:-1], index.shape)
    wide = np.broadcast_to(values, (*shape, values.shape[-1]))
    return np.take_along_axis(wide, np.broadcast_to(index, shape)[..., None], axis=-1)[..., 0]


def locate(knots: Array, at: Array, tie: Array | float) -> tuple[Array, Array, Array, Array]:
    """Return (lower, upper, share, outside), which locate `at` among the ascending `knots`.

    `lower` and `upper` index the knots either side, `share` is the fraction of the way between
    them, and `outside` marks values beyond the knots. Within `tie` of a knot, both indices are that
    knot's, so its neighbours are never read.
    """
    upper = np.searchsorted(knots, at - tie, side="left")
    lower = np.searchsorted(knots, at + tie, side="right") - 1
    outside = ((lower < 0) | (upper == len(knots))) & ~np.isnan(at)
    lower, upper = np.clip(lower, 0, len(knots) - 1), np.clip(upper, 0, len(knots) - 1)
    between = upper > lower
    gap = np.where(between, knots[upper] - knots[lower], 1.0)
    return lower, upper, np.where(between, (at - knots[lower]) / gap, 0.0), outside


def interpolate(values: Array, lower: Array, upper: Array, share: Array) -> Array:
    """Return the values at a place that `locate` found."""
    start = pick(values, lower)
    if not share.any():
        return start
    with np.errstate(invalid="ignore"):
        return np.where(share == 0, start, (1 - share) * start + share * pick(values, upper))


def crossing(heights: Array, places: Array, at: Array, reached: Array) -> Array:
    """Interpolate `places` to where the ascending `heights` equal `at`.

    `reached` is the number of heights before that point. The result is NaN if any height is.
    """
    last = heights.shape[-1] - 1
    lower, upper = np.clip(reached - 1, 0, last), np.clip(reached, 0, last)
    start, end = pick(heights, lower), pick(heights, upper)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip(np.where(end > start, (at - start) / (end - start), 0.0), 0, 1)
    place = places[lower] + share * (places[upper] - places[lower])
    return np.where(np.isnan(heights).any(axis=-1), np.nan, place)


def band_distances(x: Array, cdf: Array, edges: Array, limit: float) -> tuple[Array, Array]:
    """Return ∫(1 − F) over [θ, θ + limit] and ∫F over [θ − limit, θ], for each edge θ.

    Whatever probability lies beyond the outermost points is placed on them.
    """
    above = np.clip(x[..., 0] - edges, 0, limit)
    below = np.clip(edges - x[..., -1], 0, limit)
    for j in range(x.shape[-1] - 1):
        segment = x[..., j], x[..., j + 1], cdf[..., j], cdf[..., j + 1]
        width, area = _area_under(*segment, edges, edges + limit)
        above = above + (width - area)
        below = below + _area_under(*segment, edges - limit, edges)[1]
    return above, below


def _area_under(
    x0: Array, x1: Array, f0: Array, f1: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    """Return the width of a segment's part in [start, end], and the area under that part."""
    start, end = np.clip(start, x0, x1), np.clip(end, x0, x1)
    share = ((start + end) / 2 - x0) / np.where(x1 > x0, x1 - x0, 1.0)
    return end - start, (end - start) * (f0 + share * (f1 - f0))


def is_disordered(values: Array, tolerance: Array | float) -> Array:
    """Return whether each case's values ever fall by more than the tolerance, NaN aside."""
    highest = values[..., 0]
    disordered = np.zeros(highest.shape, bool)
    for j in range(1, values.shape[-1]):
        disordered |= values[..., j] < highest - tolerance
        highest = np.fmax(highest, values[..., j])
    return disordered
