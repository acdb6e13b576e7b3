"""What metadata means: axes, times, places, decoding, units, ties and producers. Internal."""

from firm_xr.conventions._axes import (
    LATITUDE,
    LEAD,
    LEADS_AFTER_A_RUN_CALLED_TIME,
    LONGITUDE,
    PLANES,
    POSITION_DIMS,
    RUN,
    STATION_IDS,
    VALID_TIME,
    axis_for,
    axis_of,
    blank,
    coordinates_on,
    station_ids,
)
from firm_xr.conventions._clock import (
    NO_CALENDAR,
    NO_TIME,
    LeadAxis,
    calendar_name,
    from_dates,
    from_text,
    read_duration,
    read_limit,
    show_duration,
    show_time,
    to_dates,
    to_seconds,
)
from firm_xr.conventions._coding import CODING, PACKING, Coding
from firm_xr.conventions._decoding import decoded, numeric, with_nan_for_missing
from firm_xr.conventions._kinds import (
    RELATION,
    category_dims,
    could_be_categories,
    flags_of,
    is_categorical,
    is_level,
    is_member,
    level_dims,
    marked_coordinates,
    member_dims,
    recognise,
    relation_of,
    would_score_differently,
)
from firm_xr.conventions._labels import (
    as_duration,
    as_microseconds,
    calendar_of,
    decoded_text,
    is_time,
    read_labels,
    seconds_in,
    show_labels,
    standard_calendar,
)
from firm_xr.conventions._places import Places, located, match_stations, union
from firm_xr.conventions._positions import (
    Located,
    Projection,
    coordinate_on,
    on_globe,
    on_sphere,
    planes,
)
from firm_xr.conventions._producers import TABLE_MARK, Producer, producer_of
from firm_xr.conventions._ties import Edges, Scale, Storage, cuts_for, snap_widened
from firm_xr.conventions._times import Timing, units_in_name
from firm_xr.conventions._units import Conversion, conversion, spelling, try_conversion, units_of
