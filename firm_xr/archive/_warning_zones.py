"""Read the option `areas`, which says what the area codes of issued warnings mean.

It names polygons, or gives each place a code. The result is `AreasByCode`, by which `footprints_of`
finds the places that a warning covers.
"""

from __future__ import annotations

import os
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.archive._ancillaries import POLYGONS, labels_on, split_reference
from firm_xr.conventions import Places
from firm_xr.matching import CaseFrame
from firm_xr.readers import JSON_SUFFIXES, read_boundaries
from firm_xr.transforms import AreasByCode, district_members


def zones_on(areas: Any, places: Places) -> AreasByCode | None:
    """Each code's outlines or its places, or None if the codes are the places' own ids.

    Polygons are not made into masks, since a service may have thousands.
    """
    if areas is None:
        return None
    if not isinstance(areas, str | os.PathLike | xr.DataArray):
        raise InputError(
            "areas must be 'FILE:NAME', a coordinate of obs, or a DataArray of labels or masks, "
            f"not a {type(areas).__name__}."
        )
    if not isinstance(areas, xr.DataArray):
        reference = os.fspath(areas)
        path, name = split_reference(reference, Path.cwd())
        if reference in places.dims:
            return None
        if reference not in places.outline.coords and not path.exists():
            raise InputError(
                f"areas names {reference!r}, which is neither a file nor a coordinate of the "
                f"places, which have {list(places.outline.coords)}."
            )
        if path.suffix.lower() in (*POLYGONS, *JSON_SUFFIXES):
            return read_boundaries(path, name)
        areas = labels_on(places, reference, Path.cwd(), warns_of_gaps=False)
    return _places_by_code(areas, places)


def _places_by_code(areas: xr.DataArray, places: Places) -> AreasByCode:
    """The flat numbers of the places that have each label, or that lie in each mask."""
    numbers = places.numbered
    # The usual warning of gaps speaks of `by` and of cases left out, so one is given below instead.
    grouping, members = district_members(numbers, areas, CaseFrame(numbers, warns_of_gaps=False))
    labelled_dims = grouping.operand.dims
    rows = prod(numbers.sizes[dim] for dim in labelled_dims)
    numbers_by_row = numbers.transpose(*labelled_dims, ...).values.reshape(rows, -1)
    codes = grouping.coords[grouping.dim].values.tolist()
    zones = {code: numbers_by_row[part].ravel() for code, part in zip(codes, members, strict=True)}

    outside = places.size - len(np.unique(np.concatenate([np.zeros(0, int), *zones.values()])))
    if outside and (places.is_stations or grouping.has_gaps):
        warn(
            f"areas gives no code to {outside:,} of the {places.size:,} places. They are still "
            "scored, and no warning that has only codes covers them.",
            MissingLabelsWarning,
        )
    return zones
