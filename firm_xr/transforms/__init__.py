"""Bring fields to the periods and places that are scored. Internal, but for `__all__`.

A field is a source's values at one valid time and lead. `time` makes windows, `space` samples,
regrids and upscales, and `warnings` makes fields from issued warnings. A job chains `Transform`s on
each source; the functions for notebooks run the same code on arrays.
"""

from firm_xr.transforms._combination import Combination
from firm_xr.transforms._fields import (
    BLOCK_BYTES,
    Fields,
    FieldSchema,
    PlannedTransform,
    Transform,
)
from firm_xr.transforms._layers import open_layer
from firm_xr.transforms._preprocessing_settings import Preprocessing, Regridding, Upscaling
from firm_xr.transforms._shapes import Points, Shape
from firm_xr.transforms.space._area_statistic import MEMBERS, AreaStatistic
from firm_xr.transforms.space._disc_members import MemberSampler
from firm_xr.transforms.space._job_upscaling import (
    AreaAggregation,
    cut_off_among,
    plan_boxed_grid,
    plan_members,
    plan_upscaling,
)
from firm_xr.transforms.space._neighbourhood import neighbourhood, read_radius
from firm_xr.transforms.space._notebook_arrays import whole_along
from firm_xr.transforms.space._regrid import REGRID_METHODS, Regrid, cell_size, plan_regridding
from firm_xr.transforms.space._report_reach import (
    DistrictOutlines,
    GreatestReport,
    Reach,
    ReportColumns,
)
from firm_xr.transforms.space._sampling import Sampler, heights_at, plan_sampling
from firm_xr.transforms.space._stencils import INTERPOLATIONS
from firm_xr.transforms.space._to_places import regrid, to_stations
from firm_xr.transforms.space._upscale import box_sizes, district_members, upscale, weights_on
from firm_xr.transforms.time._nearest_reports import describe_near_misses, plan_nearest_reports
from firm_xr.transforms.time._persistence import (
    PERSISTENCE,
    FirstPresent,
    last_observed,
    persistence,
)
from firm_xr.transforms.time._planning import (
    NO_EARLIER_TOTAL,
    plan_accumulation,
    plan_deaccumulation,
    plan_rate_totals,
    plan_window,
)
from firm_xr.transforms.time._to_windows import to_windows
from firm_xr.transforms.warnings._footprints import (
    AreasByCode,
    footprints_of,
    point_lookup_for,
    with_heights,
)

__all__ = ["persistence", "regrid", "to_windows"]
from firm_xr.transforms.warnings._in_force import UNWARNED, Timeline
