"""The outline of a warning, and the points that it holds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firm_xr import kernels
from firm_xr._errors import InputError
from firm_xr.conventions import EARTH_KM, on_sphere
from firm_xr.kernels import Array

# In degrees: two metres, which is more than float32 moves a position.
_EDGE = 2e-5


@dataclass(frozen=True, slots=True)
class Shape:
    """Each polygon is its ring and then its holes, as bytes so that equal shapes compare equal.

    A circle is its latitude, longitude and radius in km.
    """

    polygons: tuple[tuple[bytes, ...], ...] = ()
    circles: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(cls, polygons: Iterable[Iterable[Any]], circles: Iterable[Any] = ()) -> Shape | None:
        """From rings of (longitude, latitude). None if there is nothing."""
        rings = (tuple(map(_ring, polygon)) for polygon in polygons)
        shape = cls(tuple(filter(None, rings)), tuple(map(tuple, circles)))
        if any(not (abs(north) <= 90 and radius >= 0) for north, _, radius in shape.circles):
            raise InputError("a circle is not a latitude, a longitude and a radius in km.")
        return shape if shape.polygons or shape.circles else None

    def __repr__(self) -> str:
        parts = {"polygon": len(self.polygons), "circle": len(self.circles)}
        return ", ".join(f"{n} {noun}{'s' * (n > 1)}" for noun, n in parts.items() if n)


def _ring(corners: Any) -> bytes:
    ring = np.array(corners, float)
    if ring.ndim != 2 or len(ring) < 3 or ring.shape[1] < 2:
        raise InputError("a polygon has fewer than three corners.")
    ring = ring[:, :2]
    east, north = abs(ring).max(axis=0)
    if not (north <= 90.001 and east <= 540):
        raise InputError(
            "a polygon is not in degrees, or has them the wrong way round. CAP has the latitude "
            "first, and GeoJSON and WKT the longitude."
        )
    start, whole = ring[0].tobytes(), ring.tobytes()
    return whole if whole.endswith(start) else whole + start


class Points:
    """Positions, in order of latitude so that a shape need only try its own band of them."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        located = np.flatnonzero(np.isfinite(latitude + longitude))
        self._order = located[np.argsort(latitude[located], kind="stable")].astype(np.int32)
        self._north, self._east = (own[self._order].astype(float) for own in (latitude, longitude))

    def inside(self, shape: Shape) -> Array:
        """Those that it holds, its edges included. One may be listed twice."""
        found = [self._in_circle(*circle) for circle in shape.circles]
        for outer, *holes in shape.polygons:
            own = self._in_ring(outer, True)
            for hole in holes:
                own = np.setdiff1d(own, self._in_ring(hole, False), assume_unique=True)
            found.append(own)
        return self._order[np.concatenate(found)]

    def _in_ring(self, ring: bytes, with_edge: bool) -> Array:
        corners = np.frombuffer(ring).reshape(-1, 2)
        return kernels.points_in_ring(self._north, self._east, corners, _EDGE, with_edge)

    def _in_circle(self, north: float, east: float, radius: float) -> Array:
        angle = min(np.degrees(radius / EARTH_KM) + _EDGE, 180)
        first, last = np.searchsorted(self._north, [north - angle, north + angle])
        apart = on_sphere(self._north[first:last], self._east[first:last]) - on_sphere(north, east)
        chord = 2 * np.sin(np.radians(angle) / 2)
        return first + np.flatnonzero(np.linalg.norm(apart, axis=-1) <= chord)
