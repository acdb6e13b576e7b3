"""What the area codes of issued warnings mean, on some places."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import (
    InputError,
    MissingLabelsWarning,
    capture_warnings,
    reissue_warnings,
    warn,
)
from firm_xr.archive._ancillaries import POLYGONS, labels_on, split_reference
from firm_xr.conventions import Places
from firm_xr.matching import CaseFrame
from firm_xr.readers import JSON_SUFFIXES, read_boundaries
from firm_xr.transforms import Zones, district_members


def zones_on(areas: Any, places: Places) -> Zones | None:
    """Polygons are not made into masks, since a service may have thousands."""
    if areas is None:
        return None
    if not isinstance(areas, str | os.PathLike | xr.DataArray):
        raise InputError(
            "areas must be 'FILE:NAME', a coordinate of obs, or a DataArray of labels or masks, "
            f"not a {type(areas).__name__}."
        )
    if not isinstance(areas, xr.DataArray):
        path, name = split_reference(reference := os.fspath(areas), Path.cwd())
        if reference in places.dims:
            return None
        if reference not in places.outline.coords and not path.exists():
            raise InputError(
                f"areas names {reference!r}, which is neither a file nor a coordinate of the "
                f"places, which have {list(places.outline.coords)}."
            )
        if path.suffix.lower() in (*POLYGONS, *JSON_SUFFIXES):
            return read_boundaries(path, name)
    numbers = places.numbered
    # These would speak of `by`, and of cases left out.
    with capture_warnings() as notes:
        if not isinstance(areas, xr.DataArray):
            areas = labels_on(places, reference, Path.cwd())
        grouping, members = district_members(numbers, areas, CaseFrame(numbers))
    reissue_warnings(own for own in notes if not own.text.startswith("by lacks"))
    along = numbers.transpose(*grouping.operand.dims, ...)
    flat = along.values.reshape(np.prod(along.shape[: len(grouping.operand.dims)], dtype=int), -1)
    names = grouping.coords[grouping.dim].values.tolist()
    zones = {name: flat[own].ravel() for name, own in zip(names, members, strict=True)}
    is_lacking = places.is_stations or any(own.text.startswith("by lacks") for own in notes)
    outside = places.size - len(np.unique(np.concatenate([np.zeros(0, int), *zones.values()])))
    if is_lacking and outside:
        warn(
            f"areas gives no code to {outside:,} of the {places.size:,} places. They are still "
            "scored, and no warning that has only codes covers them.",
            MissingLabelsWarning,
        )
    return zones
