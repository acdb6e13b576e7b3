"""Account for the boxes and neighbourhoods that the edge of a grid cuts off."""

from __future__ import annotations

import numpy as np

from firm_xr._errors import capture_warnings
from firm_xr.conventions import Places
from firm_xr.runner import Plan
from firm_xr.sources import Catalogue
from firm_xr.transforms import FieldSchema, Preprocessing, cut_off_among

_REASON = "area reaches beyond the grid"


def leave_out_edges(plan: Plan, preprocessing: Preprocessing, interpolation: str) -> None:
    """They never have a value, and would otherwise be counted as missing data."""
    if (asked := preprocessing.upscaling) is None or asked.districts is not None:
        return
    is_cut = np.zeros(plan.target.size, bool)
    with capture_warnings():  # the plan has given them
        for own in plan.catalogues:
            masks = [
                cut_off_among(
                    plan.target,
                    FieldSchema(own.source, own.index, grid, own.template),
                    preprocessing,
                    interpolation,
                )
                for grid in _grids_upscaled(own, preprocessing)
            ]
            is_cut |= np.all(masks, axis=0)
    if count := int((is_cut & plan.covered).sum()):
        plan.covered = plan.covered & ~is_cut
        plan.dropped[_REASON] = count * len(plan.fields)


def _grids_upscaled(catalogue: Catalogue, preprocessing: Preprocessing) -> list[Places]:
    """A source's own, unless it is first brought to another."""
    if preprocessing.upscaling and preprocessing.upscaling.grid:
        return [preprocessing.upscaling.grid]
    regridded = preprocessing.regridding and preprocessing.regridding.target
    return [regridded if regridded and own.is_grid else own for own, _ in catalogue.domains]
