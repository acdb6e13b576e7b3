"""What a job asks to have done to every source before scoring, as plain settings.

`archive` fills these in from the job. The planners in `time/` and `space/` each take a
`FieldSchema` and a `Preprocessing`, and give the transform that is called for, if any.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from firm_xr.conventions import FieldIndex, Places, Window
from firm_xr.kernels import Array
from firm_xr.transforms._fields import FieldSchema
from firm_xr.transforms.space._area_statistic import AreaStatistic


@dataclass(frozen=True)
class Regridding:
    """A request to take gridded fields to the grid `target`."""

    method: str
    target: Places
    # A new cell is missing unless this share of it has values.
    min_coverage: float = 1.0
    # Where the regridding matrices are kept between runs, if anywhere.
    folder: Path | None = None


@dataclass(frozen=True)
class Upscaling:
    """A request to score areas, and not points.

    The areas are boxes of one `size` or of several `sizes`, or `districts`, or discs of a `radius`.
    """

    # How an area's value is made from those of its points.
    summary: AreaStatistic
    size: int | None = None
    sizes: tuple[int, ...] = ()
    # Gives the labels or masks of the districts on some places.
    districts: Callable[[Places], xr.DataArray] | None = None
    radius: Any = None
    is_for_obs_only: bool = False
    # The grid that both sides' boxes are laid on, and the weight of each of its points.
    grid: Places | None = None
    areas: Array | None = field(default=None, repr=False)

    def applies_to(self, schema: FieldSchema) -> bool:
        """Whether this source is to be upscaled."""
        return schema.options.role == "obs" or not self.is_for_obs_only


@dataclass(frozen=True)
class Preprocessing:
    """The period, grid and areas that every source of a job is brought to."""

    window: Window | None = None
    # Whether the thresholds are depths of water, so that a rate must become a total.
    wants_totals: bool = False
    regridding: Regridding | None = None
    upscaling: Upscaling | None = None
    # The forecasts' fields, for observations to match.
    forecast: FieldIndex | None = None
