"""Read the options `places`, `radius` and `watched`, which say where reports are put.

`places` is a grid, stations or districts. The result is `ReportPlaces`, for a job or a notebook.
"""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr import spatial
from firm_xr._errors import InputError, require
from firm_xr.archive._ancillaries import POLYGONS, labels_on, split_reference, variable_on
from firm_xr.archive._preprocessing import grid_in
from firm_xr.conventions import EARTH_KM, Places, grid_of, planes
from firm_xr.kernels import Array
from firm_xr.readers import Source, holds_arrays, load_netcdf, read_stations
from firm_xr.sources import ReportPlaces
from firm_xr.transforms import DistrictOutlines, read_radius, weights_on

_DEGREES = r"([-+]?\d+\.?\d*)°?"
_BOX = re.compile(
    rf"(?i)\s*{_DEGREES}([WE]?)[, ]+{_DEGREES}([WE]?)[, ]+{_DEGREES}([SN]?)[, ]+{_DEGREES}([SN]?)"
    r"[, ]+(\d*\.?\d+)°?\s*"
)
_EXAMPLE_BOX = "96W,91W,40N,44N,0.05"
_MOST_CELLS = 50_000_000
# A border's points are this share of the radius apart, which loses under a 3,000th of the radius.
_BORDER_SPACING = 1 / 20
_MOST_POINTS = 500_000


def report_places(source: Source, default: Places | None, folder: Path) -> ReportPlaces:
    """`default` has the forecast's places, unless the forecasts are issued warnings."""
    km = None
    if source.radius is not None:
        km, has_units = read_radius(source.radius)
        if not has_units:
            raise InputError(f"{source.option('radius')} needs units, as in '{km:g}km'.")
    where = _named_places(source, default, folder, km)
    places = where.places
    advice = source.advise("places")
    if not places.is_grid and not any(planes(places.outline)):
        raise InputError(
            f"Storm reports cannot be put on {places.describe()}, with no latitude and longitude. "
            f"Give the districts' polygons or a table of the stations to {advice}.",
            advice=[advice],
        )
    if km is None and not places.is_grid and where.outlines is None:
        radius = source.advise("radius")
        raise InputError(
            "Stations have no cells to hold a storm report, so they need a radius. Give one such "
            f"as 15km to {radius}. If they are districts, give their polygons to {advice}.",
            advice=[radius, advice],
        )
    return where


def _named_places(
    source: Source, default: Places | None, folder: Path, km: float | None
) -> ReportPlaces:
    where = partial(ReportPlaces, km=km, watched=partial(_watched, source, folder))
    given, advice = source.places, source.advise("places")
    if given is None and default is not None:
        return where(default)
    if given is None:
        raise InputError(
            "Neither issued warnings nor storm reports have places to be scored at. Give a grid "
            f"such as {_EXAMPLE_BOX}, or a file of a grid, stations or districts, to {advice}.",
            advice=[advice],
        )
    if box := _BOX.fullmatch(given):
        return where(_grid_over(box))
    if default is not None and given in default.outline.coords:
        return where(default, districts=labels_on(default, given, folder))
    path, name = split_reference(given, folder)
    if not path.exists():
        raise InputError(
            f"{advice} has {given!r}, which is not a file, nor a grid's west, east, south and "
            f"north edges and its step, as in {_EXAMPLE_BOX}."
        )
    if path.suffix.lower() in POLYGONS:
        places, outlines = _districts(path, name, km)
        return where(places, outlines=outlines)
    if path.is_file() and not holds_arrays(path):
        stations = read_stations(path, source)
        coords = stations.set_coords(list(stations.data_vars))
        places = Places.of({"station": stations.sizes["station"]}, coords, None)
    elif name and path.is_file():
        places = grid_of(load_netcdf(path, decode_times=False, decode_coords="all"), str(path))
    else:
        places = places_of(grid_in(path).coords, str(path))
    return where(places, districts=labels_on(places, given, folder) if name else None)


def places_of(located: xr.DataArray | xr.Dataset, name: str) -> Places:
    """The grid or the stations of an array, without its other dims."""
    grid = grid_of(located, name)
    return Places.of(grid.sizes, grid.coords, None)


def _grid_over(box: re.Match[str]) -> Places:
    """The centres of the cells that fill a box."""
    *edges, step_text = box.groups()
    west, east, south, north = (
        -float(number) if side.upper() in ("W", "S") else float(number)
        for number, side in zip(edges[::2], edges[1::2], strict=True)
    )
    step, width = float(step_text), east - west if east > west else east - west + 360
    counts = np.array([north - south, width]) / (step or np.nan)
    is_whole = (counts > 0.5).all() and np.abs(counts - counts.round()).max() < 1e-6
    if not (is_whole and -90 <= south < north <= 90 and width <= 360):
        raise InputError(
            f"The grid {box[0]!r} must be its west, east, south and north edges, and a step that "
            f"divides both sides, as in {_EXAMPLE_BOX}."
        )
    if counts.prod() > _MOST_CELLS:
        raise InputError(f"The grid {box[0]!r} has {counts.prod():,.0f} cells. Take a longer step.")
    axes = {
        name: (first + step * (np.arange(round(count)) + 0.5)).round(9)
        for name, first, count in zip(("latitude", "longitude"), (south, west), counts, strict=True)
    }
    return places_of(xr.Dataset(coords=axes), "places")


def _districts(path: Path, name: str | None, km: float | None) -> tuple[Places, DistrictOutlines]:
    shapely = require("shapely", "geo", "Putting storm reports in districts")
    shapes = {
        key: shape for key, shape in spatial.region_shapes(path, name).items() if shape.polygons
    }
    # A shape's rings run on past the seam, where those of the file may jump.
    parts, district_of_part = [], []
    for district, shape in enumerate(shapes.values()):
        for polygon in shape.polygons:
            outer, *holes = (np.frombuffer(ring).reshape(-1, 2) for ring in polygon)
            parts.append(shapely.Polygon(outer, holes))
            district_of_part.append(district)

    def points(by_part: list[Array]) -> tuple[Array, Array, Array]:
        east, north = np.concatenate(by_part).T
        return north, east, np.repeat(district_of_part, list(map(len, by_part)))

    spacing = np.degrees((km or np.inf) / EARTH_KM) * _BORDER_SPACING
    spacing = min(max(spacing, shapely.length(parts).sum() / (10 * _MOST_POINTS)), 360)
    border = [shapely.get_coordinates(shapely.segmentize(part.boundary, spacing)) for part in parts]
    # Each part has one point that is sure to lie in it, and then a lattice of them.
    side = int(np.clip(np.sqrt(_MOST_POINTS / len(parts)), 4, 100))
    shares = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    interior = []
    for part in parts:
        low, high = np.reshape(part.bounds, (2, 2))
        lattice = low + shares * (high - low)
        inside = lattice[shapely.contains_xy(part, *lattice.T)]
        interior.append(np.vstack([part.representative_point().coords[0], inside]))
    largest = pd.Series(shapely.area(parts)).groupby(district_of_part).idxmax()
    east, north = np.array([interior[part][0] for part in largest]).T
    coords = {"region": list(shapes), "latitude": ("region", north), "longitude": ("region", east)}
    places = Places.of({"region": len(shapes)}, xr.Dataset(coords=coords), "region")
    return places, DistrictOutlines(list(shapes.values()), points(border), points(interior))


def _watched(source: Source, folder: Path, places: Places) -> Array:
    """A flat mask of the places that lie in the polygons, or where the mask is true."""
    given: Any = source.watched
    if given is None:
        return np.ones(places.size, bool)
    path = split_reference(given, folder)[0] if isinstance(given, str) else None
    if path is not None and path.suffix.lower() in POLYGONS:
        mask = spatial.region_masks(places.outline, path).any("region")
    else:
        mask = variable_on(places, given, folder, "watched")
    if mask.dtype.kind not in "biuf" or mask.ndim > len(places.dims):
        raise InputError(
            f"{source.option('watched')} must be polygons, or a mask of the places alone that is "
            f"0 where no watch was kept. It has {mask.dtype} over {mask.dims}."
        )
    weights = weights_on((mask.fillna(0) != 0).astype(float), places.outline)
    is_watched = np.asarray(weights.values.ravel() > 0)
    if not is_watched.any():
        raise InputError(f"{source.option('watched')} holds none of the places.")
    return is_watched
