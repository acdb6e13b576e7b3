"""Which places a job scores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import Places, show_labels
from firm_xr.kernels import Array
from firm_xr.matching import located
from firm_xr.sources import SourcePipeline


def scored_places(offered: Sequence[Places]) -> Places:
    """The first system's places, except that stations come before a grid."""
    stations = [places for places in offered if places.is_stations]
    if stations and any(places.is_grid for places in offered):
        return next((places for places in stations if places.positions is not None), stations[0])
    first = offered[0]
    if first.is_stations and first.positions is None:  # a map needs positions from somewhere
        known = next((places for places in stations if places.positions is not None), None)
        return first if known is None else located(first, known)
    return first


def common_places(supplies: list[SourcePipeline], target: Places) -> Array:
    covered = np.ones(target.size, bool)
    names = target.coords[target.ids[0]].values if target.ids else None
    for supply in supplies:
        lacking, own, title = ~supply.covered, supply.places, supply.source.title
        if lacking.any():
            where = f"off the grid of {title}" if own.is_grid else f"not among those of {title}"
            examples = "" if names is None else f" ({show_labels(names[lacking])})"
            noun = "stations" if target.is_stations else "places"
            problem = f"{target.size:,} {noun} are {where}{examples}"
            if lacking.all():
                theirs = (
                    f", which has {show_labels(own.coords[own.ids[0]].values)}" if own.ids else ""
                )
                raise InputError(f"All {problem}{theirs}. Check their ids and positions.")
            warn(f"{lacking.sum():,} of {problem}, and are left out.", MissingLabelsWarning)
        covered &= supply.covered
    if not covered.any():
        raise InputError("No place is common to the observations and all of the systems.")
    return covered
