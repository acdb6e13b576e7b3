"""What a job asks to have done to every source before scoring, as plain settings.

A job scores files, and a source is one of its forecast systems or its observations. The settings
come from the job file's tables [window], [regrid] and [upscale]. Each `plan_…` function in `time/`
and `space/` reads them, and returns the transform that they call for, if any.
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
    # Where the regridding matrices are cached on disk, or None for no such cache.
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
    # Takes a source's grid or stations, and returns each one's district as labels or masks.
    districts: Callable[[Places], xr.DataArray] | None = None
    # A number of grid points, or a distance such as "25km".
    radius: Any = None
    # "observations" or "forecasts", if the other side is left as it is.
    only: str | None = None
    # The grid that the forecasts' and the observations' boxes are laid on, and the weight of each
    # of its points.
    grid: Places | None = None
    point_weights: Array | None = field(default=None, repr=False)
    # Whether a disc's values become members. Only the `min_coverage` of `summary` then applies.
    as_members: bool = False

    @property
    def is_for_obs_only(self) -> bool:
        return self.only == "observations"

    def applies_to(self, schema: FieldSchema) -> bool:
        """Whether this source is to be upscaled."""
        return self.only is None or self.is_for_obs_only == (schema.options.role == "obs")


@dataclass(frozen=True)
class Preprocessing:
    """The period, grid and areas that every source of a job is brought to."""

    # The period to sum or take extremes over, such as the 24 h to 09:00.
    window: Window | None = None
    # Whether the thresholds are depths of water, so that a rate must become a total.
    wants_totals: bool = False
    regridding: Regridding | None = None
    upscaling: Upscaling | None = None
    # Set only for the observations: the forecasts' valid times and periods, which they may be
    # summed up to or moved onto.
    forecast: FieldIndex | None = None
