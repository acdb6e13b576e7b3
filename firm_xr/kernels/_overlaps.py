"""The area that two cells on the globe share."""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def overlaps(
    ours: tuple[Array, Array, Array], theirs: tuple[Array, Array, Array], pairs: Array, out: Array
) -> None:
    """A set of cells is its corners' longitudes and sines of latitude, and where each cell starts.

    That plane keeps areas. Each edge bounds a strip that reaches to the nearer pole, and a cell is
    the signed sum of its edges' strips. So cells need not be convex, and may hold the pole.
    """
    (x, y, starts), (u, v, begins) = ours, theirs
    for n in range(len(pairs)):
        first, last, begin, end = (
            starts[pairs[n, 0]],
            starts[pairs[n, 0] + 1],
            begins[pairs[n, 1]],
            begins[pairs[n, 1] + 1],
        )
        pole, total = 1.0 if y[first:last].sum() > 0 else -1.0, 0.0
        for a in range(first, last):
            b = a + 1 if a + 1 < last else first
            run = _turn(x[b] - x[a])
            for c in range(begin, end if run != 0 else begin):
                d = c + 1 if c + 1 < end else begin
                other = _turn(u[d] - u[c])
                start = _turn(u[c] + other / 2 - x[a] - run / 2) + (run - other) / 2
                low, high = (
                    max(min(0, run), min(start, start + other)),
                    min(max(0, run), max(start, start + other)),
                )
                if high > low:
                    slope, rise = (y[b] - y[a]) / run, (v[d] - v[c]) / other
                    p, q = 1 - pole * (y[a] + slope * low), 1 - pole * (y[a] + slope * high)
                    r, s = (
                        1 - pole * (v[c] + rise * (low - start)),
                        1 - pole * (v[c] + rise * (high - start)),
                    )
                    total += np.sign(run * other) * (high - low) * _mean_of_lesser(p, q, r, s)
        out[n] = abs(total)


@compiled
def _turn(degrees: float) -> float:
    return degrees - 360 * np.floor(degrees / 360 + 0.5)


@compiled
def _mean_of_lesser(p: float, q: float, r: float, s: float) -> float:
    """Of the line from p to q and the line from r to s."""
    left, right = min(p, r), min(q, s)
    if (p - r) * (q - s) >= 0:
        return (left + right) / 2
    share = (p - r) / (p - r - q + s)
    return (share * left + (1 - share) * right + p + share * (q - p)) / 2
