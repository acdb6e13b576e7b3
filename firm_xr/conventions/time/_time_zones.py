"""Bring local times to UTC, from a fixed offset or the name of a zone.

Readers use it for the `utc_offset` option, and `Window` for the clock that a window ends on.
"""

from __future__ import annotations

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.conventions.time._clock import as_seconds, read_duration, round_to_int64, to_dates
from firm_xr.kernels import Array

# Seconds ahead of UTC, or a name such as "Europe/Vienna".
TimeZone = int | str


def read_zone(text: Any, name: str) -> TimeZone:
    """A `TimeZone` from text such as "+10:00" or "Europe/Vienna". `name` is for errors."""
    try:
        return read_duration(text, name)
    except InputError:
        try:
            return ZoneInfo(str(text).strip()).key
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"{name} needs an offset such as '10h' or '+09:30', or a zone such as "
                f"'Europe/Vienna', not {text!r}."
            ) from None


def to_utc(local: Array, zone: TimeZone, is_repeat: Array | None = None) -> Array:
    """Seconds on a local clock, NaN where missing, as seconds in UTC.

    When clocks go back, an hour comes twice. `is_repeat` marks the times that mean its second
    occurrence. By default, a time is a repeat if it has appeared earlier in `local`.
    """
    if not isinstance(zone, str):
        return local - zone
    flat = pd.DatetimeIndex(to_dates(np.ravel(local).astype(float), "standard"))
    is_first = ~(flat.duplicated() if is_repeat is None else np.ravel(is_repeat))
    zoned = flat.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    if (skipped := zoned.isna() & flat.notna()).any():
        raise InputError(
            f"the clocks of {zone} never showed {flat[skipped][0]}, since they went forward. If "
            "the times keep to standard time all year, give its fixed offset."
        )
    return as_seconds(zoned.tz_convert(None).to_numpy()).reshape(np.shape(local))


def when_clock_reaches(local: Array, zone: TimeZone) -> Array:
    """The UTC seconds at which a local clock first shows these times, or jumps past them."""
    if not isinstance(zone, str):
        return local - zone
    zoned = pd.DatetimeIndex(to_dates(local, "standard")).tz_localize(
        zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
    )
    return round_to_int64(as_seconds(zoned.tz_convert(None).to_numpy()))


def later_on_clock(times: Array, seconds: Array, zone: TimeZone) -> Array:
    """The UTC times at which a local clock is `seconds` on from what it showed at `times`."""
    if not isinstance(zone, str):
        return times + seconds
    zoned = pd.DatetimeIndex(to_dates(times, "standard"), tz="UTC").tz_convert(zone)
    local = round_to_int64(as_seconds(zoned.tz_localize(None).to_numpy()))
    return when_clock_reaches(local + seconds, zone)
