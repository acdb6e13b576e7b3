"""Polygons and circles on the globe, and the one rule for which places they hold.

A `Shape` is the outline of an issued warning or of a region. `Points` holds the positions of grid
points or stations, and finds those inside a shape, for warnings and for `region_masks` alike.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firm_xr import kernels
from firm_xr._errors import InputError, warn
from firm_xr._wording import plural
from firm_xr.conventions import EARTH_KM, unit_vectors
from firm_xr.kernels import Array

# In degrees: two metres, which is more than float32 moves a position.
_EDGE = 2e-5
# A region is moved this far east and north, in degrees, so that no point lies on its border.
# These are regionmask's numbers.
_REGION_SHIFT = (1e-8, 1e-10)
# A region's ring with more corners than this is tried against one band of points at a time.
_MANY_CORNERS = 256
_POINTS_IN_BAND = 2048
# The sizes in degrees of a box when it is read across the seam. It may be a district if it is
# within the first two. One that is narrow as well is taken to cross, however it winds.
_DISTRICT_WIDTH, _DISTRICT_HEIGHT = 90, 40
_NARROW = 25
_SURELY_A_DISTRICT = 10


@dataclass(frozen=True, slots=True)
class Shape:
    """An area on the globe, made of polygons and circles.

    Each polygon is its outer ring and then its holes. A ring is closed, and is the float64 bytes
    of its (longitude, latitude) corners, so that equal shapes compare equal. Its longitudes run on
    past the seam, as from 177 to 182, so its edges are straight lines on the map. A circle is its
    latitude, longitude and radius in km.
    """

    polygons: tuple[tuple[bytes, ...], ...] = ()
    circles: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(cls, polygons: Iterable[Iterable[Any]], circles: Iterable[Any] = ()) -> Shape | None:
        """The shape with these rings of (longitude, latitude) and circles; None if it is empty."""
        rings = (
            tuple(_ring(corners, is_hole=n > 0) for n, corners in enumerate(polygon))
            for polygon in polygons
        )
        shape = cls(tuple(filter(None, rings)), tuple(map(tuple, circles)))
        if any(not (abs(north) <= 90 and radius >= 0) for north, _, radius in shape.circles):
            raise InputError("a circle is not a latitude, a longitude and a radius in km.")
        return shape if shape.polygons or shape.circles else None

    def __repr__(self) -> str:
        parts = {"polygon": len(self.polygons), "circle": len(self.circles)}
        return ", ".join(f"{n} {plural(n, noun)}" for noun, n in parts.items() if n)


def _ring(corners: Any, is_hole: bool) -> bytes:
    """Check a ring's corners, close it, and pack it as bytes."""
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
    if ring[0].tobytes() != ring[-1].tobytes():
        ring = np.vstack([ring, ring[:1]])
    if east > 90 and abs(np.diff(ring[:, 0])).max() > 180:
        ring = _without_jumps(ring, is_hole)
    return ring.tobytes()


def _without_jumps(ring: Array, is_hole: bool) -> Array:
    """A ring that has edges of over 180°, with those that cross the seam carried on past it.

    An edge from 177 to -178 is usually 5° long, but one from -180 to 180 may be a band's side.
    """
    east, north = ring.T
    turns = np.append(0, np.cumsum(np.rint(np.diff(east) / 360)))
    short = np.column_stack([east - 360 * turns, north])
    steps, is_jump = abs(np.diff(short[:, 0])), np.diff(turns) != 0
    if turns[-1]:
        return _round_a_pole(short) if _circles_a_pole(north, steps, is_jump) else ring
    width, height = np.ptp(short, axis=0)
    if steps[is_jump].max() < width / 4:  # it goes on beyond the seam, as a coast does
        return short
    if width < _EDGE:  # a band round the globe
        return ring
    # It is much like a box, which can be read either way. GeoJSON's run anticlockwise.
    winds_as_wide = (east[:-1] @ north[1:] > east[1:] @ north[:-1]) != is_hole
    is_sliver = height > 10 * width
    is_district = width <= _DISTRICT_WIDTH and height < _DISTRICT_HEIGHT
    is_wide = is_sliver or (winds_as_wide and not (is_district and (width <= _NARROW or is_hole)))
    is_sure = is_sliver or max(width, height) <= _SURELY_A_DISTRICT or is_district != winds_as_wide
    if not is_sure and not is_hole:
        n = is_jump.argmax()
        way, length = ("long", 360 - steps[n]) if is_wide else ("short", steps[n])
        warn(
            f"A polygon's edge from longitude {east[n]:g} to {east[n + 1]:g} is taken the {way} "
            f"way, over {length:g}°. To settle which way it goes, add a corner midway along each "
            "such edge."
        )
    return ring if is_wide else short


def _circles_a_pole(north: Array, steps: Array, is_jump: Array) -> bool:
    """Whether a ring that gains 360° goes round a pole, and is not a wide one with a long side.

    `steps` is how far each edge runs in longitude, the short way.
    """
    is_meridian = (steps < _EDGE) & (np.diff(north) != 0)
    is_side_of_box = is_jump & np.roll(is_meridian, 1) & np.roll(is_meridian, -1)
    is_polar = north.min() * north.max() > 0 and abs(north).max() < 90
    return (
        is_polar and not is_side_of_box.any() and steps[is_jump].max() <= 2 * steps[~is_jump].max()
    )


def _round_a_pole(ring: Array) -> Array:
    """Close a ring that ends 360° from its start, by way of the nearer pole."""
    # From its corner nearest the pole, the way there crosses no edge.
    n = abs(ring[:-1, 1]).argmax()
    ring = np.vstack([ring[n:-1], ring[: n + 1] + (ring[-1] - ring[0])])
    pole = np.copysign(90, ring[0, 1])
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])


class Points:
    """The positions of some places, sorted by latitude so that a shape need only try its band.

    Longitudes may follow any convention. A place without a position is in no shape.
    """

    def __init__(self, latitude: Array, longitude: Array) -> None:
        located = np.flatnonzero(np.isfinite(latitude + longitude))
        self._order = located[np.argsort(latitude[located], kind="stable")].astype(np.int32)
        self._north = latitude[self._order].astype(float)
        self._east = longitude[self._order].astype(float)

    def inside(self, shape: Shape, *, as_region: bool = False) -> Array:
        """The numbers of the places that a shape holds. One may be listed twice.

        A shape holds its whole edge. Districts that share a border must not both hold a place on
        it, so `as_region` it holds only its northern and eastern edges, as in regionmask.
        """
        in_ring = self._in_region_ring if as_region else self._in_warning_ring
        found = [self._in_circle(*circle) for circle in shape.circles]
        for outer, *holes in shape.polygons:
            points = in_ring(_corners(outer), is_hole=False)
            for hole in holes:
                in_hole = in_ring(_corners(hole), is_hole=True)
                points = np.setdiff1d(points, in_hole, assume_unique=True)
            found.append(points)
        return self._order[np.concatenate(found)] if found else self._order[:0]

    def _in_warning_ring(self, corners: Array, is_hole: bool) -> Array:
        return kernels.points_in_ring(self._north, self._east, corners, _EDGE, not is_hole)

    def _in_region_ring(self, corners: Array, is_hole: bool) -> Array:
        corners = corners + _REGION_SHIFT
        if np.ptp(corners[:, 0]) > 360 - _EDGE:  # the pole is then within it, and is no border
            corners[corners[:, 1] < _EDGE - 90, 1] = -91
        first, last = np.searchsorted(self._north, [corners[:, 1].min(), corners[:, 1].max()])
        is_detailed = len(corners) > _MANY_CORNERS
        band_size = _POINTS_IN_BAND if is_detailed else max(last - first, 1)
        found = [np.zeros(0, int)]
        for start in range(first, last, band_size):
            band = slice(start, min(start + band_size, last))
            north, east = self._north[band], self._east[band]
            ring = _thinned(corners, north[0], north[-1]) if is_detailed else corners
            found.append(start + kernels.points_in_ring(north, east, ring, 0.0, is_hole))
        return np.concatenate(found)

    def _in_circle(self, north: float, east: float, radius: float) -> Array:
        angle = min(np.degrees(radius / EARTH_KM) + _EDGE, 180)
        first, last = np.searchsorted(self._north, [north - angle, north + angle])
        apart = unit_vectors(self._north[first:last], self._east[first:last]) - unit_vectors(
            north, east
        )
        chord = 2 * np.sin(np.radians(angle) / 2)
        return first + np.flatnonzero(np.linalg.norm(apart, axis=-1) <= chord)


def _corners(ring: bytes) -> Array:
    return np.frombuffer(ring).reshape(-1, 2)


def _thinned(corners: Array, south: float, north: float) -> Array:
    """The ring without the corners that make no difference between these two latitudes."""
    side = (corners[:, 1] > north).astype(np.int8) - (corners[:, 1] < south)
    is_needed = np.ones(len(corners), bool)
    is_needed[1:-1] = (side[1:-1] == 0) | (side[1:-1] != side[:-2]) | (side[1:-1] != side[2:])
    return corners[is_needed]
