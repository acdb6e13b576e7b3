"""`region_masks`: from a user's polygons to a mask of grid points or stations for each region.

The masks are passed as `by`, to score each region apart. `transforms.Points` decides which places
a polygon holds.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, suggestion, warn
from firm_xr.conventions import latitude_longitude
from firm_xr.transforms import Points, Shape, open_layer


def region_masks(
    da: xr.DataArray | xr.Dataset, polygons: Any, *, names: str | None = None
) -> xr.DataArray:
    """Whether each grid point or station lies in each `region`, to pass as `by`.

    `polygons` is the path of a GeoJSON file or shapefile, a GeoJSON dict, a GeoDataFrame or
    regionmask's Regions. `names` is the property that names them: by default `name`, or else
    their numbers. Polygons may overlap, and those of one name are one region. It needs the
    `geo` extra.
    """
    regionmask = sys.modules.get("regionmask")  # whoever has made Regions has imported it
    if regionmask is not None and isinstance(polygons, regionmask.Regions):
        labels, geometries = list(polygons.names), polygons.polygons
    else:
        labels, geometries = _named_geometries(polygons, names)
    north, east = xr.broadcast(*latitude_longitude(da))
    bounds = np.array([geometry.bounds for geometry in geometries])
    if (np.abs(bounds[:, 1::2]) > 90.001).any():
        raise InputError("The polygons are not in degrees, and name no projection. Add their CRS.")
    points = Points(north.values.ravel(), east.values.ravel())
    rows = {label: row for row, label in enumerate(dict.fromkeys(labels))}
    masks = np.zeros((len(rows), north.size), bool)
    for label, geometry in zip(labels, geometries, strict=True):
        masks[rows[label], points.inside(_as_shape(geometry), as_region=True)] = True
    labels = list(rows)
    empty = [label for label, mask in zip(labels, masks, strict=True) if not mask.any()]
    if len(empty) == len(labels):
        raise InputError(
            "No point lies in any polygon. Check that they are in longitude, latitude order."
        )
    if empty:
        warn(f"{len(empty)} of {len(labels)} regions hold no point, such as {empty[0]!r}.")
    coords = {name: c.variable for name, c in north.coords.items() if c.ndim}
    return xr.DataArray(
        masks.reshape(-1, *north.shape),
        {**coords, "region": labels},
        ("region", *north.dims),
        "mask",
    )


def region_shapes(polygons: Any, names: str | None) -> dict[Any, Shape]:
    """The outline of each region that `region_masks` would make, by its name."""
    shapes: dict[Any, Shape] = {}
    for label, geometry in zip(*_named_geometries(polygons, names), strict=True):
        shapes[label] = Shape(shapes.get(label, Shape()).polygons + _as_shape(geometry).polygons)
    return shapes


def _as_shape(geometry: Any) -> Shape:
    """One of shapely's Polygons or MultiPolygons as a `Shape`."""
    parts = (part for part in getattr(geometry, "geoms", [geometry]) if not part.is_empty)
    rings = ([ring.coords for ring in (part.exterior, *part.interiors)] for part in parts)
    return Shape.of(rings) or Shape()


def _named_geometries(polygons: Any, names: str | None) -> tuple[list[Any], list[Any]]:
    """Each polygon's name and its shapely geometry, in degrees."""
    geopandas = require("geopandas", "geo", "region_masks")
    if isinstance(polygons, str | os.PathLike):
        if not Path(polygons).exists():
            raise InputError(f"{polygons} is not found.")
        try:
            polygons = open_layer(Path(polygons), "region_masks")
        except Exception as error:  # GDAL, shapely and pyproj each have errors of their own
            raise InputError(f"{polygons} cannot be read as polygons: {error}") from None
    elif isinstance(polygons, Mapping):
        try:
            polygons = geopandas.GeoDataFrame.from_features(polygons.get("features", [polygons]))
        except Exception as error:  # whatever a part of the wrong type happens to cause
            raise InputError(f"polygons is not valid GeoJSON: {error!r}.") from None
    if not isinstance(polygons, geopandas.GeoDataFrame) or polygons.empty:
        raise InputError(
            "polygons must be a file, GeoJSON, GeoDataFrame or Regions, and not empty."
        )
    if "geometry" not in map(str, polygons.dtypes) or any(
        shape is None for shape in polygons.geometry
    ):
        raise InputError("polygons holds a feature with no valid geometry. Mend it or remove it.")
    if other := set(polygons.geom_type) - {"Polygon", "MultiPolygon"}:
        raise InputError(f"polygons holds a {other.pop()}, which encloses nothing. Remove it.")
    if polygons.crs is not None:
        polygons = polygons.to_crs(4326)
    columns = [column for column in polygons.columns if column != polygons.geometry.name]
    if names is not None and names not in columns:
        raise InputError(f"The polygons have {columns}, not {names!r}.{suggestion(names, columns)}")
    names = names or next((column for column in columns if str(column).lower() == "name"), None)
    if names is None:
        return list(range(len(polygons))), list(polygons.geometry)
    return list(polygons[names].fillna("unnamed")), list(polygons.geometry)
