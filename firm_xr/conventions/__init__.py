"""What the metadata of files and arrays means. Internal.

Readers and the notebook functions both ask here, so that they read the same data alike. `time`
covers dates, leads and periods, `space` grids and stations, `encoding` packing, units and ties, and
`producers` the names and marks that producers use.
"""

from firm_xr.conventions._from_dataset import array_in, matching_variable, only_array, variables_in
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import (
    as_duration,
    as_text,
    decoded_text,
    has_epoch,
    is_time,
    join_first_few,
    read_labels,
    show_entries,
    show_labels,
)
from firm_xr.conventions._pair_keys import PairKeys, distinct_pairs
from firm_xr.conventions.encoding._amounts import adds_up, is_depth, rate_factor, time_method
from firm_xr.conventions.encoding._decoding import (
    decode_array,
    decode_numeric,
    with_nan_for_missing,
)
from firm_xr.conventions.encoding._suspects import SEARCHED_KEY, CodeSearch, warn_of_vicinity
from firm_xr.conventions.encoding._ties import (
    StoragePrecision,
    ThresholdEdges,
    ValueScale,
    cuts_for,
    snap_widened,
)
from firm_xr.conventions.encoding._units import (
    Conversion,
    conversion,
    spelling,
    split_scale,
    try_conversion,
    units_in,
    units_of,
)
from firm_xr.conventions.encoding._value_encoding import CODING_ATTRIBUTES, PACKING, ValueEncoding
from firm_xr.conventions.ledger._arrays import (
    doubted_attributes,
    reading_of,
    unused_attributes,
    unused_variables,
    warn_of_unused_in,
)
from firm_xr.conventions.ledger._content import (
    could_be_codes,
    date_of,
    is_clock,
    is_zone,
    units_named,
    zone_mentioned,
    zone_of,
)
from firm_xr.conventions.ledger._ledger import (
    BOOKKEEPING,
    ZONE_NAMES,
    Reading,
    Statement,
    is_ignored,
    names_other_quantity,
    warn_of_unused,
)
from firm_xr.conventions.producers._axes import (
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
    array_without_data,
    axis_for,
    axis_of,
    bounds_name,
    coordinates_on,
)
from firm_xr.conventions.producers._category_flags import (
    CATEGORY_MARK,
    check_not_categories,
    flags_of,
    is_categorical,
    is_ranked,
)
from firm_xr.conventions.producers._kinds import (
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
from firm_xr.conventions.producers._known_producers import (
    BARE_DATES,
    MIDNIGHTS,
    RADAR_MARK,
    STATED_ZONE,
    TABLE_MARK,
    TRACES,
    Producer,
    producer_of,
)
from firm_xr.conventions.producers._layouts import coordinate_changes, dims_of_data
from firm_xr.conventions.producers._variables import (
    choose_variable,
    coordinates_of,
    data_variables,
    names_in_attribute,
    stated_units,
)
from firm_xr.conventions.space._grid_cells import (
    cell_edges,
    columns_round_globe,
    grid_of,
    reduced_grid_rows,
    stated_bounds,
    stated_corners,
)
from firm_xr.conventions.space._places import (
    Places,
    could_list_stations,
    holds_stations,
    station_ids,
)
from firm_xr.conventions.space._positions import (
    EARTH_KM,
    Located,
    Projection,
    coordinate_on,
    grid_dims,
    height_names,
    heights_of,
    latitude_longitude,
    planes,
    unit_vectors,
)
from firm_xr.conventions.time._clock import (
    DAY,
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
from firm_xr.conventions.time._date_ranges import read_limit
from firm_xr.conventions.time._epochs import (
    are_years,
    new_years,
    seconds_since_1970,
    split_epoch,
    stated_zone,
)
from firm_xr.conventions.time._field_index import FieldIndex
from firm_xr.conventions.time._field_times import FieldTimes, valid_time
from firm_xr.conventions.time._leads import (
    LeadAxis,
    parse_leads,
    read_leads,
    shared_axis,
    units_in_name,
)
from firm_xr.conventions.time._periods import (
    PERIODS_KEY,
    check_periods,
    period_in_name,
    show_periods,
    stated_index,
)
from firm_xr.conventions.time._spacing import CLOCK_CHANGE, are_extra, step_at_each, usual_step
from firm_xr.conventions.time._time_coordinates import (
    TIME_ROLES,
    TimeCoordinates,
    is_time_group,
    time_part,
)
from firm_xr.conventions.time._time_zones import TimeZone, later_on_clock, read_zone, to_utc
from firm_xr.conventions.time._window import Window, read_share
