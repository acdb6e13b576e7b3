"""Decode numbers that count time from an epoch, as in "hours since 2020-01-01".

Every spelling that CF and UDUNITS allow is read. Readers and `read_labels` use this in place of
xarray's decoder, which is far slower, to get seconds since 1970.
"""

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
    round_to_int64,
    seconds_in,
    show_time,
    to_dates,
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
    """Split "6 hours since 2020-01-01" into (6, "hours", "2020-01-01"). None if it is not dates."""
    if units == _ABSOLUTE:
        return 1, "day", ""
    match = _SHIFT.fullmatch(units.strip())
    step = _SCALED.fullmatch(match[1]) if match else None
    if not match or not step:
        return None
    count, unit = step.groups()
    word, epoch = match[2], match[3]
    # The other words also shift other units, as in "K @ 273.15" and "degrees from north".
    is_dated = (seconds_in(unit) or months_in(unit)) and re.match(r"[-+]?\d", epoch)
    return (float(count or 1), unit, epoch) if is_dated or word == "since" else None


def stated_zone(text: str) -> str:
    """The zone that a date, or the epoch of some units, says it is in, or "" for none."""
    parts = split_epoch(text)
    zone = zone_in(parts[2] if parts else text).strip()
    return "UTC" if re.fullmatch(r"(?i)z|gmt|utc|[-+]?[0:.]+", zone) else zone


def seconds_since_1970(values: Array, units: str, calendar: str) -> Array:
    """CF's numbers as float seconds since 1970, with NaN where missing."""
    numbers = np.where(values == NO_TIME, np.nan, values.astype(np.float64))
    # "gregorian" and "proleptic_gregorian" differ for an early epoch, so those keep their names.
    is_standard = calendar_name(calendar) == "standard"
    calendar = calendar.lower() if is_standard else calendar_name(calendar)
    if units == _ABSOLUTE:
        return _from_absolute_days(numbers, calendar)
    origin, step_seconds, step_months = _epoch(units, calendar)
    if step_seconds:
        return numbers * step_seconds + origin
    is_known = ~np.isnan(numbers)
    months = numbers[is_known] * step_months
    numbers[is_known] = _months_after(origin, months, calendar_name(calendar), units)
    return numbers


def _from_absolute_days(numbers: Array, calendar: str) -> Array:
    def midnight(number: float) -> float:
        return number if np.isnan(number) else read_moment(f"{number // 1:08.0f}", calendar)

    return np.vectorize(midnight, [float])(numbers) + numbers % 1 * 86_400


def _months_after(origin: float, months: Array, calendar: str, units: str) -> Array:
    """Count calendar months. UDUNITS' month of 30.44 days is not what any producer means."""
    whole_months = np.round(months)
    is_fraction = (np.abs(months - whole_months) > 1e-3).any()
    starts_after_28th = re.search(r"^\d+-\d+-(29|3)", show_time(round(origin), calendar))
    if is_fraction or starts_after_28th:
        raise InputError(
            f"its times are in {units!r}, which has no fixed length, and are not whole months "
            "from a day that every month has. Store them in days."
        )
    starts = to_dates(np.full(len(months), origin), calendar)
    return as_seconds(add_months(starts, whole_months))


@lru_cache(maxsize=256)
def _epoch(units: str, calendar: str) -> tuple[float, float, float]:
    """The epoch in seconds since 1970, and the length of a step in seconds and in months.

    The step in seconds is 0 if it has no fixed length.
    """
    count, unit, start = split_epoch(units) or (0, "", "")
    months = months_in(unit) or 0
    seconds = seconds_in(unit) or 0
    if months and calendar == "360_day":
        seconds = 30 * 86_400 * months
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
    """The date of the first of January of each year."""
    return (
        np.where(years == years, round_to_int64(years - 1970.0), NO_TIME)
        .astype("datetime64[Y]")
        .astype("datetime64[s]")
    )
