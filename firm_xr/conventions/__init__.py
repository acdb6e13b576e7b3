"""What metadata means: axes, times, places, decoding, units, ties and producers. Internal."""

from firm_xr.conventions._amounts import adds_up, is_depth, rate_factor, time_method
from firm_xr.conventions._axes import (
    LATITUDE,
    LEAD,
    LONGITUDE,
    PLANES,
    POSITION_DIMS,
    RUN,
    STATION_DIMS,
    STATION_IDS,
    VALID_TIME,
    Axis,
    Variables,
    axis_for,
    axis_of,
    blank,
    bounds_name,
    coordinates_on,
)
from firm_xr.conventions._categories import (
    CATEGORY_MARK,
    check_not_categories,
    flags_of,
    is_categorical,
    is_ranked,
)
from firm_xr.conventions._cells import cell_edges, grid_of, rows_of, stated_bounds, stated_corners
from firm_xr.conventions._clock import (
    EPOCH,
    NO_CALENDAR,
    NO_TIME,
    OFFSET,
    as_seconds,
    calendar_of,
    read_duration,
    read_moment,
    read_offset,
    seconds_in,
    show_duration,
    show_time,
    to_dates,
)
from firm_xr.conventions._coding import CODING, PACKING, ValueEncoding
from firm_xr.conventions._datasets import array_in, only_array, partner_in, variables_in
from firm_xr.conventions._decoding import decoded, numeric, with_nan_for_missing
from firm_xr.conventions._epochs import are_years, new_years, since_1970, split_epoch
from firm_xr.conventions._index import FieldIndex
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._kinds import (
    RELATION,
    category_dims,
    entry_coordinate,
    is_level,
    is_member,
    kind_of,
    level_dims,
    lone_members,
    marked_coordinates,
    member_dims,
    relation_of,
)
from firm_xr.conventions._labels import (
    abridged,
    as_duration,
    as_text,
    decoded_text,
    has_epoch,
    is_time,
    read_labels,
    show_entries,
    show_labels,
)
from firm_xr.conventions._leads import LeadAxis, shared_axis, units_in_name
from firm_xr.conventions._limits import read_limit
from firm_xr.conventions._pair_keys import PairKeys, distinct_pairs
from firm_xr.conventions._periods import (
    PERIODS,
    check_periods,
    period_in_name,
    show_periods,
    stated_index,
)
from firm_xr.conventions._places import Places, holds_stations, station_ids
from firm_xr.conventions._positions import (
    EARTH_KM,
    Located,
    Projection,
    coordinate_on,
    grid_dims,
    on_globe,
    on_sphere,
    planes,
)
from firm_xr.conventions._producers import (
    BARE_DATES,
    RADAR_MARK,
    TABLE_MARK,
    TRACES,
    Producer,
    producer_of,
)
from firm_xr.conventions._records import FieldTimes, valid_time
from firm_xr.conventions._suspects import SEARCHED, CodeSearch, warn_of_vicinity
from firm_xr.conventions._ties import (
    StoragePrecision,
    ThresholdEdges,
    ValueScale,
    cuts_for,
    snap_widened,
)
from firm_xr.conventions._times import TIME_ROLES, TimeCoordinates, is_time_group, time_part
from firm_xr.conventions._units import (
    Conversion,
    conversion,
    spelling,
    split_scale,
    try_conversion,
    units_in,
    units_of,
)
from firm_xr.conventions._variables import (
    choose_variable,
    coordinates_of,
    data_variables,
    pointed_to,
    stated_units,
)
from firm_xr.conventions._window import Window, read_share
from firm_xr.conventions._zones import Zone, read_zone, to_utc
