"""Which of the scored places each warning covers, by its outline or its codes."""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import InputOptions, Places, as_text, on_globe, show_labels
from firm_xr.kernels import Array
from firm_xr.transforms._shapes import Points, Shape

# Each area's flat positions among some places, or its outlines.
Zones = Mapping[Any, Array | Sequence[Shape]]
_NOWHERE = np.zeros(0, np.int32)


class Footprint(NamedTuple):
    """An outline, which is laid on the places when it is needed, and the places of some codes."""

    shape: Shape | None
    named: tuple[Array, ...]
    digest: bytes


@dataclass(frozen=True)
class PointLookup:
    """The scored places, made of grid points or stations. To hold one is to cover its place.

    `owners` is a sparse matrix (points, places), or None where the points are the places.
    """

    size: int
    points: Points | None
    owners: Any = None

    def places_of(self, points: Array) -> Array:
        return points if self.owners is None else np.unique(self.owners[points].indices)

    def under(self, footprint: Footprint) -> Array:
        if footprint.shape is None or self.points is None:
            return np.concatenate([_NOWHERE, *footprint.named])
        inside = self.places_of(self.points.inside(footprint.shape))
        return np.concatenate([inside, *footprint.named]) if footprint.named else inside


def point_lookup_for(scored: Places, base: Places, owners: Any = None) -> PointLookup:
    is_located = base.is_grid or base.positions is not None
    if not is_located and not base.is_stations and base.dims:
        try:
            on_globe(base.outline)
            is_located = True
        except InputError:
            pass
    if not is_located:
        return PointLookup(scored.size, None, owners)
    latitude, longitude = (
        own.variable.set_dims(base.sizes).transpose(*base.dims).values.ravel().astype(float)
        for own in on_globe(base.outline)
    )
    return PointLookup(scored.size, Points(latitude, longitude), owners)


def footprints_of(
    table: pd.DataFrame,
    ground: PointLookup,
    places: tuple[Places, Places],
    zones: Zones | None,
    options: InputOptions,
) -> Array:
    """One for each row. `places` are those that are scored, and those that they are made of.

    Beside an outline, codes name the larger areas that it touches. So there they count only if
    they name districts that are scored.
    """
    scored, base = places
    direct = _Codes(_by_id(scored).items())
    within = _by_id(base) if zones is None else zones
    wanted = {_key(code) for codes in table.codes for code in codes}
    through = _Codes(
        (name, ground.places_of(_points(own, ground, options)))
        for name, own in within.items()
        if _key(name) in wanted
    )
    known: dict[Any, Footprint] = {}
    unmatched, has_match = dict[str, None](), False
    found = np.empty(len(table), object)
    for row, area in enumerate(zip(table.outline, table.codes, strict=True)):
        if area not in known:
            shape, codes = area[0] if ground.points else None, [*map(_key, area[1])]
            tables = [direct] if shape else [through] if scored is base else [direct, through]
            hits = [own.found[code] for own in tables for code in codes if code in own.found]
            if shape is None:
                lost = (c for c in area[1] if not any(_key(c) in own.found for own in tables))
                unmatched |= dict.fromkeys(lost)
            has_match |= any(len(own[0]) for own in hits)
            outline = (
                repr((shape.polygons and [*map(len, shape.polygons)], shape.circles))
                if shape
                else ""
            )
            rings = (ring for polygon in (shape.polygons if shape else ()) for ring in polygon)
            digest = hashlib.sha1(b"".join([outline.encode(), *rings, *(own[1] for own in hits)]))
            known[area] = Footprint(shape, tuple(own[0] for own in hits), digest.digest())
        found[row] = known[area]
    drawn = [own for own in known.values() if own.shape]
    _check_matches(table, ground, options, list(unmatched), list(within), has_match or bool(drawn))
    if known and not has_match and not any(len(ground.under(own)) for own in drawn):
        warn(
            f"No area of {options.title} holds any of the places, so none is ever warned. Check "
            "that both are in degrees, and the right way round."
        )
    return found


class _Codes:
    """The places of each code, and their digest."""

    def __init__(self, areas: Iterable[tuple[Any, Array]]) -> None:
        parts = defaultdict(list)
        for name, own in areas:
            parts[_key(name)].append(own)
        joined = {key: np.concatenate(own).astype(np.int32) for key, own in parts.items()}
        self.found = {key: (own, hashlib.sha1(own.data).digest()) for key, own in joined.items()}


def _key(code: Any) -> str:
    """Whatever its case, and whether or not a program has taken it for a number."""
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", str(code).strip().casefold())


def _by_id(places: Places) -> dict[Any, Array]:
    ids: list[xr.DataArray] = [places.coords[name] for name in reversed(places.ids)]
    labels = (as_text(own.values) if own.dtype.kind in "SO" else own.values for own in ids)
    return {name: np.array([n]) for own in labels for n, name in enumerate(own.tolist())}


def _points(area: Array | Sequence[Shape], ground: PointLookup, options: InputOptions) -> Array:
    if isinstance(area, np.ndarray):
        return area
    if ground.points is None:
        raise _no_positions(options)
    return np.concatenate([ground.points.inside(shape) for shape in area])


def _no_positions(options: InputOptions) -> InputError:
    return InputError(
        f"The areas of {options.title} are outlines, but the places have no latitude and "
        f"longitude. Give them with {options.option('stations')}."
    )


def _check_matches(
    table: pd.DataFrame,
    ground: PointLookup,
    options: InputOptions,
    unmatched: list[str],
    names: list[Any],
    has_any: bool,
) -> None:
    if ground.points is None and any(
        shape is not None and not (codes and has_any)
        for shape, codes in zip(table.outline, table.codes, strict=True)
    ):
        raise _no_positions(options)
    if not unmatched:
        return
    codes = show_labels(np.array(unmatched))
    if not has_any:
        theirs = f"those of the places ({show_labels(np.array(names))})" if names else "a place"
        raise InputError(
            f"None of the {len(unmatched):,} area codes of {options.title} ({codes}) is among "
            f"{theirs}. Give their boundaries, or each place's code, with "
            f"{options.option('areas')}, as in zones.geojson:UGC or stations.csv:zone."
        )
    warn(
        f"{len(unmatched):,} area codes of {options.title} match no place ({codes}). If some "
        f"should, see {options.option('areas')}.",
        MissingLabelsWarning,
    )
