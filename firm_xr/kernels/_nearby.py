"""The compiled loop that finds the places within a distance of each report, along the sphere.

The points lie in bands of latitude, and are sorted by `720 * band + longitude`, with longitudes
from 0 to 360. So a report need only try a short stretch of each band that its disc touches.
"""

from __future__ import annotations

import numpy as np

from firm_xr.kernels._compile import compiled
from firm_xr.kernels._numbers import Array


@compiled
def greatest_nearby(
    keys: Array,
    vectors: Array,
    places: Array,
    band_height: float,
    angle: float,
    reports: tuple[Array, Array, Array],
    out: Array,
) -> Array:
    """Raise each place of `out` to the greatest report within `angle` degrees of any of its points.

    `reports` has their latitudes, longitudes and values. It returns whether each reached a point.
    With an empty `out`, it finds only that.
    """
    latitudes, longitudes, values = reports
    has_reached = np.zeros(len(values), np.bool_)
    limit = (2 * np.sin(np.radians(angle) / 2)) ** 2
    sine = np.sin(np.radians(angle))
    for n in range(len(values)):
        north, east = np.radians(latitudes[n]), np.radians(longitudes[n])
        x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        west, width = 0.0, 360.0
        if abs(latitudes[n]) + angle < 89.999:  # or the disc may hold a pole, and so any longitude
            reach = np.degrees(np.arcsin(sine / np.cos(north))) + 1e-6
            west, width = (longitudes[n] - reach) % 360, 2 * reach
        first_band = int((latitudes[n] + 90 - angle) / band_height)
        for band in range(first_band, int((latitudes[n] + 90 + angle) / band_height) + 1):
            # A disc across the seam has a second stretch, which starts from longitude 0.
            for turn in range(2 if west + width >= 360 else 1):
                stop = band * 720 + west + width - 360 * turn
                at = np.searchsorted(keys, band * 720 + (0.0 if turn else west))
                while at < len(keys) and keys[at] <= stop and (len(out) or not has_reached[n]):
                    dx, dy, dz = vectors[at, 0] - x, vectors[at, 1] - y, vectors[at, 2] - z
                    if dx * dx + dy * dy + dz * dz <= limit:
                        has_reached[n] = True
                        if len(out):
                            out[places[at]] = max(out[places[at]], values[n])
                    at += 1
    return has_reached
