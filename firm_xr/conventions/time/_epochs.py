"""Numbers that count time from an epoch, in every spelling that CF and UDUNITS allow."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions.time._clock import (
    NO_TIME,
    add_months,
    as_seconds,
    calendar_name,
    months_in,
    read_moment,
    seconds_in,
    show_time,
    to_dates,
    whole,
    zone_in,
)
from firm_xr.kernels import Array

_SHIFT = re.compile(r"(?is)(.+?)(?:\s+(since|after|from|ref)(?![a-z])|\s*@)\s*(.+)")
_SCALED = re.compile(r"(?s)(\d+\.?\d*(?:[eE][-+]?\d+)?)?[\s*]*(.*)")
# CDO's absolute time axis, on which noon of 31 January 2024 is 20240131.5.
_ABSOLUTE = "day as %Y%m%d.%f"
# Bare numbers beyond these are more likely counts than years.
_YEARS = (1700, 2300)


@lru_cache(maxsize=256)
def split_epoch(units: str) -> tuple[float, str, str] | None:
    """The number of units in a step, the unit and the epoch; or None if these are not dates."""
    if units == _ABSOLUTE:
        return 1, "day", ""
    if not (match := _SHIFT.fullmatch(units.strip())) or not (step := _SCALED.fullmatch(match[1])):
        return None
    # The other words also shift other units, as in "K @ 273.15" and "degrees from north".
    is_dated = (seconds_in(step[2]) or months_in(step[2])) and re.match(r"[-+]?\d", match[3])
    return (float(step[1] or 1), step[2], match[3]) if is_dated or match[2] == "since" else None


def states_zone(text: str) -> bool:
    """Whether a date, or the epoch of some units, says which zone it is in."""
    parts = split_epoch(text)
    return bool(zone_in(parts[2] if parts else text))


def since_1970(values: Array, units: str, calendar: str) -> Array:
    """From CF's numbers to seconds as floats, NaN where missing. xarray's decoder is far slower."""
    numbers = np.where(values == NO_TIME, np.nan, values.astype(np.float64))
    calendar = (
        calendar.lower() if calendar_name(calendar) == "standard" else calendar_name(calendar)
    )
    if units == _ABSOLUTE:
        days = np.vectorize(
            lambda n: read_moment(f"{n // 1:08.0f}", calendar) if n == n else n, [float]
        )
        return days(numbers) + numbers % 1 * 86_400
    origin, seconds, months = _epoch(units, calendar)
    if seconds:
        return numbers * seconds + origin
    # UDUNITS' month is 30.44 days, which no producer means by a whole number of them.
    counts, is_known = numbers * months, ~np.isnan(numbers)
    start = to_dates(np.full(is_known.sum(), origin), calendar_name(calendar))
    whole_counts = np.round(counts[is_known])
    is_fraction = (np.abs(counts[is_known] - whole_counts) > 1e-3).any()
    if is_fraction or re.search(
        r"^\d+-\d+-(29|3)", show_time(round(origin), calendar_name(calendar))
    ):
        raise InputError(
            f"its times are in {units!r}, which has no fixed length, and are not whole months "
            "from a day that every month has. Store them in days."
        )
    numbers[is_known] = as_seconds(add_months(start, whole_counts))
    return numbers


@lru_cache(maxsize=256)
def _epoch(units: str, calendar: str) -> tuple[float, float, float]:
    """Its time, and the length of a step in seconds or else in months."""
    count, unit, start = split_epoch(units) or (0, "", "")
    months = months_in(unit) or 0
    seconds = seconds_in(unit) or 30 * 86_400 * months * (calendar == "360_day")
    if not count * (seconds or months):
        raise InputError(
            f"its times are in {units!r}, which is no unit of time. Store them in days."
        )
    return read_moment(start, calendar), count * seconds, count * months


def are_years(labels: Array, units: str | None) -> bool:
    """Whether some times are years, written as plain numbers."""
    if labels.dtype.kind not in "iuf" or not (known := labels[labels == labels]).size:
        return False
    if units is not None and months_in(units) != 12:
        return False
    return bool((known % 1 == 0).all() and _YEARS[0] <= known.min() and known.max() <= _YEARS[1])


def new_years(years: Array) -> Array:
    """The first of January of each."""
    return (
        np.where(years == years, whole(years - 1970.0), NO_TIME)
        .astype("datetime64[Y]")
        .astype("datetime64[s]")
    )
