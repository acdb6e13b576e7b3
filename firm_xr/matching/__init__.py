"""Pair labels, stations and times with the cases of a forecast. Internal."""

from firm_xr.matching._chunks import common_chunks, in_chunks
from firm_xr.matching._frame import CaseFrame, outline
from firm_xr.matching._grids import grid_difference
from firm_xr.matching._groupings import By, Grouping, listed, read_groupings
from firm_xr.matching._in_time import pair_in_time
from firm_xr.matching._operand import Operand, Region, as_slice, sizes_of
from firm_xr.matching._pairing import Pairing
from firm_xr.matching._periods import match_periods
from firm_xr.matching._stations import all_stations, located, match_stations, warn_if_one_is_unnamed
from firm_xr.matching._terms import BlockParameters, ParameterReader, checked_weights, service_units
