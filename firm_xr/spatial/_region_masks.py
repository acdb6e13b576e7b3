"""Masks from polygons."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, require, suggestion, warn
from firm_xr.conventions import on_globe


def region_masks(
    da: xr.DataArray | xr.Dataset, polygons: Any, *, names: str | None = None
) -> xr.DataArray:
    """Whether each grid point or station lies in each `region`, to pass as `by`.

    `polygons` is the path of a GeoJSON file or shapefile, a GeoJSON dict, a GeoDataFrame or
    regionmask's Regions. `names` is the property that names them: by default `name`, or else
    their numbers. Polygons may overlap, and those of one name are one region. It needs the
    `geo` extra.
    """
    regionmask = require("regionmask", "geo", "region_masks")
    if isinstance(polygons, regionmask.Regions):
        labels, shapes = list(polygons.names), polygons.polygons
    else:
        labels, shapes = _named_shapes(polygons, names)
    north, east = xr.broadcast(*on_globe(da))
    bounds = np.array([shape.bounds for shape in shapes])
    if np.abs(bounds[:, 1::2]).max() > 90.001:
        raise InputError("The polygons are not in degrees, and name no projection. Add their CRS.")
    regions = regionmask.Regions(shapes, overlap=True)
    located = np.flatnonzero(np.isfinite(north.values + east.values))
    masks = np.zeros((len(shapes), north.size), bool)
    latitude = north.values.ravel()[located].astype(float)
    # Polygons may be drawn from -180, from 0 or across either seam, so each turn is tried.
    longitude = east.values.ravel()[located].astype(float) % 360
    for turn in (longitude - 360, longitude, longitude + 360):
        near = (turn >= bounds[:, 0].min()) & (turn <= bounds[:, 2].max())
        if near.any():
            # As 2-D arrays, since evenly spaced 1-D ones would be taken for the axes of a grid.
            points = (values[None, near] for values in (turn, latitude))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "No gridpoint belongs")
                inside = regions.mask_3D(*points, drop=False, wrap_lon=False)
            masks[:, located[near]] |= inside.values[:, 0]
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


def _named_shapes(polygons: Any, names: str | None) -> tuple[list[Any], list[Any]]:
    geopandas = require("geopandas", "geo", "region_masks")
    if isinstance(polygons, str | os.PathLike):
        if not Path(polygons).exists():
            raise InputError(f"{polygons} is not found.")
        try:
            polygons = geopandas.read_file(Path(polygons).absolute())
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{polygons} cannot be read as polygons: {error}") from None
    elif isinstance(polygons, Mapping):
        polygons = geopandas.GeoDataFrame.from_features(polygons.get("features", [polygons]))
    if not isinstance(polygons, geopandas.GeoDataFrame) or polygons.empty:
        raise InputError(
            "polygons must be a file, GeoJSON, GeoDataFrame or Regions, and not empty."
        )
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
    merged = polygons.assign(**{names: polygons[names].fillna("unnamed")}).dissolve(
        names, sort=False
    )
    return list(merged.index), list(merged.geometry)
