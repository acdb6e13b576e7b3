"""Match observations, weights, thresholds and groups with the cases of a forecast. Internal.

A case is one forecast and its observation, at one place, time and lead. `CaseFrame` holds the
cases' dims, `Pairing` decides which labels go together, and the result is an `Operand`, from which
`scoring` reads one block of cases at a time.
"""

from firm_xr.matching._block_parameters import (
    BlockParameters,
    ParameterReader,
    checked_weights,
    service_units,
)
from firm_xr.matching._case_frame import CaseFrame, outline
from firm_xr.matching._find_labels import label_keys
from firm_xr.matching._grid_difference import grid_difference
from firm_xr.matching._groupings import By, Grouping, by_as_list, read_groupings
from firm_xr.matching._operand import (
    BlockSlices,
    Operand,
    as_slice,
    common_chunks,
    in_chunks,
    sizes_of,
)
from firm_xr.matching._pair_in_time import pair_in_time
from firm_xr.matching._pairing import Pairing
from firm_xr.matching._period_checks import match_periods
from firm_xr.matching._station_pairing import (
    all_stations,
    match_stations,
    warn_if_one_is_unnamed,
    with_positions_from,
)
