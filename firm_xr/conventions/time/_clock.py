"""Read, convert and show times and durations.

Inside firm-xr a time is a number of seconds since 1970 in its own calendar, so that files with any
epoch and units can be joined. This module goes between those numbers, text, and NumPy's or cftime's
dates.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.kernels import Array

# The calendar of times that are only numbers or positions.
NO_CALENDAR = "none"
# A missing time among integer seconds. It is the integer of NumPy's NaT.
NO_TIME = np.iinfo(np.int64).min
EPOCH = "seconds since 1970-01-01"
# The seconds in a day.
DAY = 86_400
_CALENDAR_ALIASES = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "365": "noleap",
    "no_leap": "noleap",
    "366_day": "all_leap",
    "366": "all_leap",
    "360": "360_day",
}
_PREFIXES = {
    "n": 1e-9,
    "nano": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,  # the micro sign
    "μ": 1e-6,  # the Greek letter
    "micro": 1e-6,
    "m": 1e-3,
    "milli": 1e-3,
    "c": 0.01,
    "centi": 0.01,
    "": 1,
    "k": 1000,
    "kilo": 1000,
}
# The length in seconds of each unit that has a fixed one.
_SECONDS = {
    prefix + second: size for prefix, size in _PREFIXES.items() for second in ("s", "sec", "second")
} | {
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": 86_400,
    "day": 86_400,
    "pentad": 5 * 86_400,
    "week": 7 * 86_400,
    "fortnight": 14 * 86_400,
    "common_year": 365 * 86_400,
    "leap_year": 366 * 86_400,
    "julian_year": 365.25 * 86_400,
    "gregorian_year": 365.2425 * 86_400,
}
_MONTHS = {"month": 1, "season": 3, "year": 12, "yr": 12}
# An offset from UTC: +10, -0530, +9:30 or +5.75.
OFFSET = r"[-+] ?\d\d?(?::?\d\d|\.\d+)?"
# The forms of date that UDUNITS accepts. cftime silently reads some of them as midnight.
_MOMENT = re.compile(
    r"(?:(?P<year>[-+]?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?|(?P<date>\d{8}|\d{6}))"
    r"(?:(?:[T_]|,?\s+)(?:(?P<clock>\d\d?(?::\d\d?(?::\d\d?(?:\.\d*)?)?)?)|(?P<packed>\d{3,4}|\d{5,6}(?:\.\d*)?))|T)?"
    rf"\s*(?P<zone>(?:Z|UTC|GMT)?\s*(?P<offset>{OFFSET}|[-+]\d\d?:\d|(?<=\s)\d\d?(?::?\d\d)?)?)",
    re.IGNORECASE,
)
# As in 1-1-1970 or 01-1970, which UDUNITS takes for the year 1 with an offset of -19:70.
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](?:(\d\d?)[-/.])?(\d{4})(?!\d)(.*)")


def seconds_in(units: str) -> float | None:
    """The length in seconds of a unit of time, or None if it has no fixed one."""
    name = units.strip().lower()
    return _SECONDS.get(name, _SECONDS.get(name.removesuffix("s")))


def months_in(units: str) -> int | None:
    """The number of months in a unit such as "season" or "years", or None for any other."""
    return _MONTHS.get(units.strip().lower().removesuffix("s"))


def calendar_name(stated: Any) -> str:
    """One name for the calendars that agree on modern dates."""
    name = str(stated).lower()
    return _CALENDAR_ALIASES.get(name, name)


def calendar_of(dates: Array) -> str | None:
    """The calendar of NumPy's or cftime's dates, or None if these are not dates."""
    if dates.dtype.kind == "M":
        return "standard"
    calendar = getattr(dates.flat[0], "calendar", None) if dates.size else None
    return calendar and calendar_name(calendar)


def read_offset(text: str) -> int:
    """The seconds in text that matches `OFFSET`, such as "+09:30"."""
    match = re.fullmatch(r"([-+]?) ?(\d\d??(?:\.\d+)?)(?::(\d\d?)|(\d\d))?", text)
    assert match
    seconds = round(3600 * float(match[2]) + 60 * int(match[3] or match[4] or 0))
    return -seconds if match[1] == "-" else seconds


def _match_moment(text: str) -> re.Match[str] | None:
    """The parts of a date. One with its year last is taken only if it reads in just one way."""
    text = text.strip()
    if year_last := _YEAR_LAST.fullmatch(text):
        first, second, year, rest = year_last.groups("0")
        month, day = sorted((int(first), int(second)))
        if month == 0 or month < day <= 12:
            return None
        text = f"{year}-{month}-{day}{rest}"
    return _MOMENT.fullmatch(text)


def read_moment(text: str, calendar: str) -> float:
    """Seconds since 1970 in UTC, from the text of a date with any time and zone."""
    import cftime

    if not (match := _match_moment(text)):
        raise InputError(
            f"{text!r} is not a date such as 2024-01-31 09:00. Write the year first and in full."
        )
    # 01-02-20 may have its year last. Only models' calendars, and 1-1-1, count from such years.
    is_short = re.match(r"\d\d?-\d\d?-(?!01)\d\d", match[0])
    if is_short and calendar_name(calendar) == "standard":
        raise InputError(f"{text!r} could have its year first or last. Write it first and in full.")
    date = match["date"]  # as in 20240131
    packed = match["packed"] or ""  # as in 0930
    parts = (date[:4], date[4:6], date[6:]) if date else match.group("year", "month", "day")
    clock = match["clock"].split(":") if match["clock"] else (packed[:2], packed[2:4], packed[4:])
    try:
        year, month, day_of_month = (int(n or 1) for n in parts)
        # Parsing units is slow, and only it knows what a year before 1 means in each calendar.
        day = (
            cftime.datetime(year, month, day_of_month, calendar=calendar.lower())
            if year > 0 and calendar
            else cftime.num2date(0, f"days since {year}-{month}-{day_of_month}", calendar)
        )
    except ValueError as error:
        raise InputError(f"{text!r} is not a date ({error}).") from None
    start = cftime.datetime(1970, 1, 1, calendar=calendar, has_year_zero=day.has_year_zero)
    seconds = sum(float(n or 0) * size for n, size in zip(clock, (3600, 60, 1), strict=False))
    offset = read_offset(match["offset"]) if match["offset"] else 0
    if seconds > 86_400 or abs(offset) > 86_400 or any(float(n or 0) >= 61 for n in clock[1:]):
        raise InputError(f"{text!r} is not a date, since no day has that time.")
    return (day - start).total_seconds() + seconds - offset


def zone_in(text: str) -> str:
    """The zone or offset that the text of a date ends in, or "" if it has none."""
    match = _match_moment(text)
    return match["zone"] if match else ""


def as_seconds(times: Array) -> Array:
    """Dates or timedeltas as float seconds, with NaN where missing."""
    if times.dtype.kind == "O":
        import cftime

        return np.asarray(cftime.date2num(times, EPOCH), np.float64)
    ticks = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(times), np.nan, ticks / 1e6)


def round_to_int64(numbers: Array) -> Array:
    """Round to int64, with `NO_TIME` for NaN."""
    return np.where(np.isnan(numbers), NO_TIME, np.round(numbers)).astype(np.int64)


def to_dates(seconds: Array, calendar: str) -> Array:
    """Seconds since 1970 as NumPy's dates, or as cftime's in another calendar."""
    if calendar == NO_CALENDAR:
        return seconds
    if calendar != "standard":
        import cftime

        return np.asarray(cftime.num2date(np.where(seconds > NO_TIME, seconds, 0), EPOCH, calendar))
    if seconds.dtype.kind == "f":
        return round_to_int64(seconds * 1e6).astype("M8[us]")
    return seconds.astype("M8[s]")


def add_months(starts: Array, months: Array) -> Array:
    """Each date, so many calendar months later. A day past the month's end becomes its last."""
    starts, months = np.asarray(starts), np.asarray(months)
    valid = starts.copy()
    for count in np.unique(months):
        chosen = months == count
        if starts.dtype.kind == "M":
            valid[chosen] = pd.DatetimeIndex(starts[chosen]) + pd.DateOffset(months=int(count))
        else:
            valid[chosen] = [_months_later(date, int(count)) for date in starts[chosen]]
    return valid


def _months_later(date: Any, count: int) -> Any:
    years, month = divmod(date.month - 1 + count, 12)
    first = date.replace(year=date.year + years, month=month + 1, day=1)
    return first.replace(day=min(date.day, first.daysinmonth))


def show_time(seconds: Any, calendar: str) -> str:
    return str(to_dates(np.asarray(seconds), calendar)).replace("T", " ").removesuffix(":00")


def show_duration(seconds: int) -> str:
    return f"{seconds / 3600:g} h" if seconds % 900 == 0 else f"{seconds / 60:g} min"


def read_duration(text: Any, name: str) -> int:
    """Seconds, from a timedelta or text such as "24h" or "+10:00". `name` is for errors."""
    if isinstance(text, np.timedelta64) or hasattr(text, "total_seconds"):
        return round(pd.Timedelta(text).total_seconds())
    spelt = str(text).strip()
    if re.fullmatch(r"[-+]?\d\d?:\d\d", spelt):
        return read_offset(spelt)
    match = re.fullmatch(r"([-+]?\d+\.?\d*) ?([A-Za-z]+)", spelt)
    if not match or not (unit := seconds_in(match[2])):
        raise InputError(f"{name} needs a length of time such as '24h' or '10min', not {text!r}.")
    return round(float(match[1]) * unit)
