"""The compiled loop that finds the area shared by two grid cells on the globe, for regridding."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def overlaps(
    grid: tuple[Array, Array, Array],
    other_grid: tuple[Array, Array, Array],
    pairs: Array,
    out: Array,
) -> None:
    """Write the area that each of the `pairs` of cell numbers, one from each grid, has in common.

    A grid is three arrays: its corners' longitudes, their sines of latitude, and the corner at
    which each cell starts. That plane keeps areas. Each edge bounds a strip that reaches to the
    nearer pole, and a cell is the signed sum of its edges' strips. So cells need not be convex, and
    may hold the pole.
    """
    x, y, starts = grid
    u, v, other_starts = other_grid
    for n in range(len(pairs)):
        first, last = starts[pairs[n, 0]], starts[pairs[n, 0] + 1]
        begin, end = other_starts[pairs[n, 1]], other_starts[pairs[n, 1] + 1]
        pole = 1.0 if y[first:last].sum() > 0 else -1.0
        total = 0.0
        # Each edge a-b of one cell meets each edge c-d of the other. Longitudes count from a.
        for a in range(first, last):
            b = a + 1 if a + 1 < last else first
            width = _wrap_longitude(x[b] - x[a])
            for c in range(begin, end if width != 0 else begin):
                d = c + 1 if c + 1 < end else begin
                other_width = _wrap_longitude(u[d] - u[c])
                start = (
                    _wrap_longitude(u[c] + other_width / 2 - x[a] - width / 2)
                    + (width - other_width) / 2
                )
                low = max(min(0, width), min(start, start + other_width))
                high = min(max(0, width), max(start, start + other_width))
                if high > low:
                    slope = (y[b] - y[a]) / width
                    other_slope = (v[d] - v[c]) / other_width
                    # The depths of both strips, at each end of the longitudes that they share.
                    p = 1 - pole * (y[a] + slope * low)
                    q = 1 - pole * (y[a] + slope * high)
                    r = 1 - pole * (v[c] + other_slope * (low - start))
                    s = 1 - pole * (v[c] + other_slope * (high - start))
                    total += (
                        np.sign(width * other_width) * (high - low) * _mean_of_lesser(p, q, r, s)
                    )
        out[n] = abs(total)


@compiled
def _wrap_longitude(degrees: float) -> float:
    """Bring a difference of longitudes into the range -180 to 180."""
    return degrees - 360 * np.floor(degrees / 360 + 0.5)


@compiled
def _mean_of_lesser(p: float, q: float, r: float, s: float) -> float:
    """Return the mean height of the lower of two lines, from p to q and from r to s."""
    left, right = min(p, r), min(q, s)
    if (p - r) * (q - s) >= 0:
        return (left + right) / 2
    share = (p - r) / (p - r - q + s)
    return (share * left + (1 - share) * right + p + share * (q - p)) / 2
