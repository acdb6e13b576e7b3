"""Fields to fields: periods, other grids, stations, areas and warnings in force. Internal."""

from firm_xr.transforms._areas import (
    AreaAggregation,
    Upscaling,
    cut_off_among,
    onto_boxed_grid,
    upscaling,
)
from firm_xr.transforms._arrays import whole_along
from firm_xr.transforms._combination import Combination
from firm_xr.transforms._fields import (
    BLOCK_BYTES,
    Fields,
    FieldSchema,
    PlannedTransform,
    Preprocessing,
    Transform,
)
from firm_xr.transforms._footprints import Zones, footprints_of, point_lookup_for
from firm_xr.transforms._in_force import NOTICE_HOURS, UNWARNED, Timeline
from firm_xr.transforms._neighbourhood import neighbourhood
from firm_xr.transforms._periods import (
    NO_EARLIER_TOTAL,
    accumulation,
    deaccumulation,
    integration,
    windowing,
)
from firm_xr.transforms._persistence import PERSISTENCE, last_observed, persistence
from firm_xr.transforms._regrid import REGRID_METHODS, Regridding, cell_size, regridding
from firm_xr.transforms._reports import near_misses, nearest_reports
from firm_xr.transforms._sampling import Sampler, sampler
from firm_xr.transforms._shapes import Shape
from firm_xr.transforms._stencils import INTERPOLATIONS
from firm_xr.transforms._summary import AreaStatistic
from firm_xr.transforms._to_places import regrid, to_stations
from firm_xr.transforms._to_windows import to_windows
from firm_xr.transforms._upscale import box_sizes, district_members, upscale, weights_on

__all__ = ["persistence", "regrid", "to_windows"]
