"""Fields to fields: periods, stations, boxes and districts. Internal."""

from firm_xr.transforms._fields import Fields, Goal, Holding, Step, Transform
from firm_xr.transforms._geometry import METHODS
from firm_xr.transforms._sampling import sampler
from firm_xr.transforms._stations import to_stations
from firm_xr.transforms._totals import accumulation, deaccumulation
from firm_xr.transforms._upscale import box_sizes, upscale
