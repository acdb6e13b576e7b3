"""Times as seconds since 1970 in their own calendar, so that all epochs and units can be joined."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.kernels import Array

# The calendar of times that are only numbers or positions.
NO_CALENDAR = "none"
NO_TIME = np.iinfo(np.int64).min
EPOCH = "seconds since 1970-01-01"
_CALENDARS = {
    **dict.fromkeys(("gregorian", "proleptic_gregorian"), "standard"),
    **dict.fromkeys(("365_day", "365", "no_leap"), "noleap"),
    **dict.fromkeys(("366_day", "366"), "all_leap"),
    "360": "360_day",
}
_PREFIXES = {
    ("n", "nano"): 1e-9,
    ("u", "µ", "μ", "micro"): 1e-6,
    ("m", "milli"): 1e-3,
    ("c", "centi"): 0.01,
    ("",): 1,
    ("k", "kilo"): 1000,
}
_SECONDS = {
    **{
        prefix + second: size
        for prefixes, size in _PREFIXES.items()
        for prefix in prefixes
        for second in ("s", "sec", "second")
    },
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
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
# The forms that UDUNITS takes. cftime reads some of them as midnight, without a word.
_MOMENT = re.compile(
    r"(?:(?P<year>[-+]?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?|(?P<date>\d{8}|\d{6}))"
    r"(?:(?:[T_]|,?\s+)(?:(?P<clock>\d\d?(?::\d\d?(?::\d\d?(?:\.\d*)?)?)?)|(?P<packed>\d{3,4}|\d{5,6}(?:\.\d*)?))|T)?"
    rf"\s*(?P<zone>(?:Z|UTC|GMT)?\s*(?P<offset>{OFFSET}|[-+]\d\d?:\d|(?<=\s)\d\d?(?::?\d\d)?)?)",
    re.IGNORECASE,
)


def seconds_in(units: str) -> float | None:
    """The length of a unit of time, if it has a fixed one."""
    name = units.strip().lower()
    return _SECONDS.get(name, _SECONDS.get(name.removesuffix("s")))


def months_in(units: str) -> int | None:
    return _MONTHS.get(units.strip().lower().removesuffix("s"))


def calendar_name(stated: Any) -> str:
    """One name for the calendars that agree on modern dates."""
    name = str(stated).lower()
    return _CALENDARS.get(name, name)


def calendar_of(dates: Array) -> str | None:
    """That of NumPy's or cftime's dates, and None for anything else."""
    if dates.dtype.kind == "M":
        return "standard"
    own = getattr(dates.flat[0], "calendar", None) if dates.size else None
    return own and calendar_name(own)


def read_offset(text: str) -> int:
    """Seconds, from text that matches OFFSET."""
    match = re.fullmatch(r"([-+]?) ?(\d\d??(?:\.\d+)?)(?::(\d\d?)|(\d\d))?", text)
    assert match
    seconds = round(3600 * float(match[2]) + 60 * int(match[3] or match[4] or 0))
    return -seconds if match[1] == "-" else seconds


def read_moment(text: str, calendar: str) -> float:
    """A date, with any time and zone."""
    import cftime

    if not (match := _MOMENT.fullmatch(text.strip())):
        raise InputError(f"{text!r} is not a date such as 2024-01-31 09:00.")
    date, packed = match["date"], match["packed"] or ""
    parts = (date[:4], date[4:6], date[6:]) if date else match.group("year", "month", "day")
    clock = match["clock"].split(":") if match["clock"] else (packed[:2], packed[2:4], packed[4:])
    try:
        year, month, number = (int(n or 1) for n in parts)
        # Parsing units is slow, and only it knows what a year before 1 means in each calendar.
        day = (
            cftime.datetime(year, month, number, calendar=calendar.lower())
            if year > 0 and calendar
            else cftime.num2date(0, f"days since {year}-{month}-{number}", calendar)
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
    match = _MOMENT.fullmatch(text.strip())
    return match["zone"] if match else ""


def as_seconds(times: Array) -> Array:
    """Dates or timedeltas as floats, NaN where missing."""
    if times.dtype.kind == "O":
        import cftime

        return np.asarray(cftime.date2num(times, EPOCH), np.float64)
    ticks = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(times), np.nan, ticks / 1e6)


def whole(numbers: Array) -> Array:
    """As integers, with NO_TIME for NaN."""
    return np.where(np.isnan(numbers), NO_TIME, np.round(numbers)).astype(np.int64)


def to_dates(seconds: Array, calendar: str) -> Array:
    if calendar == NO_CALENDAR:
        return seconds
    if calendar != "standard":
        import cftime

        return np.asarray(cftime.num2date(np.where(seconds > NO_TIME, seconds, 0), EPOCH, calendar))
    return (
        whole(seconds * 1e6).astype("M8[us]")
        if seconds.dtype.kind == "f"
        else seconds.astype("M8[s]")
    )


def add_months(starts: Array, months: Array) -> Array:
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
    """Seconds, from a timedelta or text such as "24h" or "+10:00"."""
    if isinstance(text, np.timedelta64) or hasattr(text, "total_seconds"):
        return round(pd.Timedelta(text).total_seconds())
    if re.fullmatch(r"[-+]?\d\d?:\d\d", spelt := str(text).strip()):
        return read_offset(spelt)
    match = re.fullmatch(r"([-+]?\d+\.?\d*) ?([A-Za-z]+)", spelt)
    if not match or not (unit := seconds_in(match[2])):
        raise InputError(f"{name} needs a length of time such as '24h' or '10min', not {text!r}.")
    return round(float(match[1]) * unit)
