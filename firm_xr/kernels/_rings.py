"""The compiled test of which points lie inside a polygon's ring, such as a district's."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def points_in_ring(north: Array, east: Array, ring: Array, width: float, with_edge: bool) -> Array:
    """Return the positions of the points that are inside the ring.

    The points must be sorted by `north`. `ring` is closed, and has a row of (east, north) for each
    corner, joined by straight lines on the map. All are in degrees, and a point's longitude may be
    whole turns from the ring's. A point within `width` of the ring is on its edge, and counts as
    inside only `with_edge`.
    """
    x, y = ring[:, 0].copy(), ring[:, 1].copy()
    west, far = x.min() - width, x.max() + width
    first, last = np.searchsorted(north, y.min() - width), np.searchsorted(north, y.max() + width)
    found = np.empty(last - first, np.int32)
    count = 0
    # The first `crossing` of `edges` are those that reach the latitude `row`.
    edges = np.empty(len(x), np.int64)
    crossing = 0
    row = np.nan
    for point in range(first, last):
        px, py = east[point] - 360 * np.floor((east[point] - west) / 360), north[point]
        if px > far:
            continue
        if py != row:  # the points of a grid's row meet the same few edges
            crossing = 0
            row = py
            for n in range(len(x) - 1):
                if min(y[n], y[n + 1]) - width <= py <= max(y[n], y[n + 1]) + width:
                    edges[crossing] = n
                    crossing += 1
        is_inside = False
        while px <= far and not is_inside:  # a ring round a pole may span over 360°
            for n in edges[:crossing]:
                dx, dy = x[n + 1] - x[n], y[n + 1] - y[n]
                side = dx * (py - y[n]) - dy * (px - x[n])
                is_beside = min(x[n], x[n + 1]) - width <= px <= max(x[n], x[n + 1]) + width
                if is_beside and side**2 <= width**2 * (dx**2 + dy**2):
                    is_inside = with_edge
                    break
                if (y[n] > py) != (y[n + 1] > py) and side * dy > 0:
                    is_inside = not is_inside
            px += 360
        if is_inside:
            found[count] = point
            count += 1
    return found[:count]
