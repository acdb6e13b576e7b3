"""Find which of the scored places each issued warning covers, by its outline or its area codes.

`footprints_of` takes the table of warnings and gives each row a `Footprint`. A `Timeline` then
turns those that are in force into fields of categories.
"""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import InputOptions, Places, as_text, latitude_longitude, show_labels
from firm_xr.kernels import Array
from firm_xr.transforms._shapes import Points, Shape

# What each area code means: the numbers of some points, or some outlines.
AreasByCode = Mapping[Any, Array | Sequence[Shape]]
# By the key of each area code: the scored places that it names, and a hash of them.
_CodeTable = dict[str, tuple[Array, bytes]]
_NOWHERE = np.zeros(0, np.int32)
# The lowest and highest ground that a warning is for, in metres.
_Band = tuple[float, float]
_ANY_HEIGHT = (-np.inf, np.inf)
# In metres. Limits are whole feet, or metres that were turned into feet.
_HALF_A_FOOT = 0.16
# Services write a ceiling of 9,000 feet or 3,000 m on warnings that are for all of their ground.
_USUAL_CEILING = 2700


class Footprint(NamedTuple):
    """The area of one warning."""

    # Its outline. The places within it are found only when they are needed.
    shape: Shape | None
    # The places that each of its area codes names.
    named: tuple[Array, ...]
    # A hash that is equal for equal footprints.
    digest: bytes
    band: _Band = _ANY_HEIGHT


@dataclass(frozen=True)
class PointLookup:
    """Finds the scored places that an outline covers, by testing the points that make them up.

    The points are grid points or stations. A scored place is one of them, or a box or district of
    several. A warning that holds any of its points covers it.
    """

    # The number of scored places.
    size: int
    # The positions of the points, if they have any.
    points: Points | None
    # A sparse matrix (points, places), or None where the points are the places.
    owners: Any = None
    # Whether the places are districts. An outline that follows a border then leaves out the
    # district beyond it.
    are_districts: bool = False
    # The heights of the points in metres, if they are known and needed.
    heights: Array | None = None

    def places_of(self, points: Array, band: _Band) -> Array:
        """The scored places that these points belong to, less those at known heights outside."""
        if self.heights is not None and band != _ANY_HEIGHT:
            heights = self.heights[points]
            low, high = band[0] - _HALF_A_FOOT, band[1] + _HALF_A_FOOT
            points = points[~((heights < low) | (heights > high))]
        return points if self.owners is None else np.unique(self.owners[points].indices)

    def under(self, footprint: Footprint) -> Array:
        """The scored places that a footprint covers. One may be listed twice."""
        if footprint.shape is None or self.points is None:
            return np.concatenate([_NOWHERE, *footprint.named])
        points = self.points.inside(footprint.shape, as_region=self.are_districts)
        inside = self.places_of(points, footprint.band)
        return np.concatenate([inside, *footprint.named]) if footprint.named else inside


def point_lookup_for(scored: Places, base: Places, owners: Any = None) -> PointLookup:
    """The lookup for the places `scored`, which are made of the points `base`."""
    is_located = base.is_grid or base.positions is not None
    if not is_located and not base.is_stations and base.dims:
        try:
            latitude_longitude(base.outline)
            is_located = True
        except InputError:
            pass
    if not is_located:
        return PointLookup(scored.size, None, owners)
    latitude, longitude = (
        coordinate.variable.set_dims(base.sizes).transpose(*base.dims).values.ravel().astype(float)
        for coordinate in latitude_longitude(base.outline)
    )
    are_districts = owners is not None and not scored.is_grid
    return PointLookup(scored.size, Points(latitude, longitude), owners, are_districts)


def with_heights(
    lookup: PointLookup,
    table: pd.DataFrame,
    find: Callable[[], Array | None],
    options: InputOptions,
) -> PointLookup:
    """The lookup with its points' heights, from `find`, if any warning is limited by them."""
    bands = _bands(table)
    if set(bands) <= {_ANY_HEIGHT}:
        return lookup
    heights = find()
    limited = [band for band in bands if band[0] > 0 or band[1] < _USUAL_CEILING]
    if limited and (heights is None or np.isnan(heights).any()):
        lacking = "the" if heights is None else f"{np.isnan(heights).sum():,} of the"
        advice = options.advise("ignore", ["altitude", "ceiling"])
        low, high = limited[0]
        example = f"above {low:,.0f} m" if low > 0 else f"below {high:,.0f} m"
        warn(
            f"In {options.title}, {len(limited):,} warnings have an altitude or a ceiling (one is "
            f"for ground {example}), but {lacking} places have no height, so are warned whatever "
            "it is. Give the observations a coordinate or column called altitude. To disregard "
            f"the limits, give their names to {advice}.",
            advice=[advice],
        )
    return replace(lookup, heights=heights)


def _bands(table: pd.DataFrame) -> list[_Band]:
    if "altitude" not in table or "ceiling" not in table:
        return [_ANY_HEIGHT] * len(table)
    return list(zip(table.altitude.fillna(-np.inf), table.ceiling.fillna(np.inf), strict=True))


def footprints_of(
    table: pd.DataFrame,
    lookup: PointLookup,
    places: tuple[Places, Places],
    zones: AreasByCode | None,
    options: InputOptions,
) -> Array:
    """A `Footprint` for each row of a table of warnings.

    `places` are those that are scored, and the points that they are made of. Without `zones`, codes
    are the ids of those points. If a warning also has an outline, its codes name the larger areas
    that the outline touches, so they count only if they name districts that are scored.
    """
    scored, base = places
    area_names = _by_id(base) if zones is None else zones
    used_keys = {_key(code) for codes in table.codes for code in codes}
    named_places = [item for item in _by_id(scored).items() if _key(item[0]) in used_keys]
    named_points = [
        (name, _points(area, lookup, options))
        for name, area in area_names.items()
        if _key(name) in used_keys
    ]

    @cache
    def tables_within(band: _Band) -> tuple[_CodeTable, _CodeTable]:
        """The places at these heights that each code names, as their own id and as a zone."""
        by_id = named_places
        if lookup.heights is not None and band != _ANY_HEIGHT:
            is_within = np.zeros(scored.size, bool)
            is_within[lookup.places_of(np.arange(base.size), band)] = True
            by_id = [(name, found[is_within[found]]) for name, found in by_id]
        by_zone = ((name, lookup.places_of(points, band)) for name, points in named_points)
        return _code_table(by_id), _code_table(by_zone)

    by_area: dict[Any, Footprint] = {}  # many warnings are for the same area
    unmatched = []
    footprints = np.empty(len(table), object)
    for row, area in enumerate(zip(table.outline, table.codes, _bands(table), strict=True)):
        if area not in by_area:
            outline, codes, band = area
            by_id, by_zone = tables_within(band)
            code_tables = [by_zone] if scored is base else [by_id, by_zone]
            if outline and lookup.points:
                by_area[area] = _footprint(outline, codes, band, [by_id])
            else:
                by_area[area] = _footprint(None, codes, band, code_tables)
                unmatched += [c for c in codes if not any(_key(c) in t for t in code_tables)]
        footprints[row] = by_area[area]

    drawn = [footprint for footprint in by_area.values() if footprint.shape]
    # A code that names only places at other heights has still matched.
    has_match = any(
        len(part) or f.band != _ANY_HEIGHT for f in by_area.values() for part in f.named
    )
    unmatched = list(dict.fromkeys(unmatched))
    _check_matches(table, lookup, options, unmatched, list(area_names), has_match or bool(drawn))
    at_any_height = (footprint._replace(band=_ANY_HEIGHT) for footprint in drawn)
    if by_area and not has_match and not any(len(lookup.under(item)) for item in at_any_height):
        warn(
            f"No area of {options.title} holds any of the places, so none is ever warned. Check "
            "that both are in degrees, and the right way round."
        )
    return footprints


def _footprint(
    shape: Shape | None, codes: Iterable[Any], band: _Band, tables: list[_CodeTable]
) -> Footprint:
    keys = [_key(code) for code in codes]
    hits = [table[key] for table in tables for key in keys if key in table]
    digest = hashlib.sha1()
    if shape:
        ring_counts = [len(polygon) for polygon in shape.polygons]
        digest.update(repr((ring_counts, shape.circles, band)).encode())
        for polygon in shape.polygons:
            digest.update(b"".join(polygon))
    for _, places_digest in hits:
        digest.update(places_digest)
    return Footprint(shape, tuple(places for places, _ in hits), digest.digest(), band)


def _code_table(areas: Iterable[tuple[Any, Array]]) -> _CodeTable:
    """From (code, places) pairs. Codes that differ only in spelling are joined."""
    parts = defaultdict(list)
    for code, places in areas:
        parts[_key(code)].append(places)
    table = {}
    for key, arrays in parts.items():
        places = np.concatenate(arrays).astype(np.int32)
        table[key] = places, hashlib.sha1(places.data).digest()
    return table


def _key(code: Any) -> str:
    """An area code in lower case, with numbers normalised: "007" and 7.0 both become "7"."""
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", str(code).strip().casefold())


def _by_id(places: Places) -> dict[Any, Array]:
    """Each id of each station or district, with its one place. The best ids overrule the rest."""
    by_id = {}
    for name in reversed(places.ids):
        ids = places.coords[name].values
        labels = as_text(ids) if ids.dtype.kind in "SO" else ids
        by_id.update({label: np.array([n]) for n, label in enumerate(labels.tolist())})
    return by_id


def _points(area: Array | Sequence[Shape], lookup: PointLookup, options: InputOptions) -> Array:
    """The numbers of the points in one zone."""
    if isinstance(area, np.ndarray):
        return area
    if lookup.points is None:
        raise _no_positions(options)
    return np.concatenate([lookup.points.inside(shape, as_region=True) for shape in area])


def _no_positions(options: InputOptions) -> InputError:
    advice = options.advise("stations")
    return InputError(
        f"The areas of {options.title} are outlines, but the places have no latitude and "
        f"longitude. Give them with {advice}.",
        advice=[advice],
    )


def _check_matches(
    table: pd.DataFrame,
    lookup: PointLookup,
    options: InputOptions,
    unmatched: list[str],
    names: list[Any],
    has_any: bool,
) -> None:
    """Refuse areas that cannot be laid on the places at all, and warn of unknown codes."""
    if lookup.points is None and any(
        shape is not None and not (codes and has_any)
        for shape, codes in zip(table.outline, table.codes, strict=True)
    ):
        raise _no_positions(options)
    if not unmatched:
        return
    codes = show_labels(np.array(unmatched))
    advice = options.advise("areas")
    if not has_any:
        known = f"those of the places ({show_labels(np.array(names))})" if names else "a place"
        raise InputError(
            f"None of the {len(unmatched):,} area codes of {options.title} ({codes}) is among "
            f"{known}. Give their boundaries, or each place's code, with "
            f"{advice}, as in zones.geojson:UGC or stations.csv:zone.",
            advice=[advice],
        )
    warn(
        f"{len(unmatched):,} area codes of {options.title} match no place ({codes}). If some "
        f"should, see {advice}.",
        MissingLabelsWarning,
        advice=[advice],
    )
