"""Times as seconds since 1970 in their own calendar, so that all epochs and units can be joined."""

from __future__ import annotations

import re
from functools import lru_cache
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
    "365_day": "noleap",
    "366_day": "all_leap",
}
_SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
    "pentad": 5 * 86_400,
    "week": 7 * 86_400,
}
_MONTHS = {"month": 1, "season": 3, "year": 12}
# An offset from UTC: +10, -0530, +9:30 or +5.75.
OFFSET = r"[-+] ?\d\d?(?::?\d\d|\.\d+)?"
# The forms that UDUNITS takes. cftime reads some of them as midnight, without a word.
_MOMENT = re.compile(
    r"(?:(?P<year>[-+]?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?|(?P<date>\d{8}|\d{6}))"
    r"(?:(?:[T_]|\s+)(?:(?P<clock>\d\d?(?::\d\d?(?::\d\d?(?:\.\d*)?)?)?)|(?P<packed>\d{4}(?:\d\d(?:\.\d*)?)?)))?"
    rf"\s*(?P<zone>(?:Z|UTC|GMT)?\s*(?P<offset>{OFFSET}|(?<=\s)\d\d?:\d\d)?)",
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
    match = re.fullmatch(r"([-+]?) ?(\d\d?(?:\.\d+)?):?(\d\d)?", text)
    assert match
    return round(3600 * float(match[2]) + 60 * int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def read_moment(text: str, calendar: str) -> float:
    """A date, with any time and zone."""
    import cftime

    if not (match := _MOMENT.fullmatch(text.strip())):
        raise InputError(f"{text!r} is not a date such as 2024-01-31 09:00.")
    date, packed = match["date"], match["packed"] or ""
    parts = (date[:4], date[4:6], date[6:]) if date else match.group("year", "month", "day")
    clock = match["clock"].split(":") if match["clock"] else (packed[:2], packed[2:4], packed[4:])
    try:
        day = cftime.num2date(0, "days since {}-{}-{}".format(*(n or 1 for n in parts)), calendar)
    except ValueError as error:
        raise InputError(f"{text!r} is not a date ({error}).") from None
    start = cftime.datetime(1970, 1, 1, calendar=calendar, has_year_zero=day.has_year_zero)
    seconds = sum(float(n or 0) * size for n, size in zip(clock, (3600, 60, 1), strict=False))
    offset = read_offset(match["offset"]) if match["offset"] else 0
    if seconds > 86_400 or any(float(n or 0) >= 61 for n in clock[1:]):
        raise InputError(f"{text!r} is not a date, since no day has that time.")
    return (day - start).total_seconds() + seconds - offset


def states_zone(text: str) -> bool:
    """Whether a date, or the epoch of some units, says which zone it is in."""
    match = _MOMENT.fullmatch(text.rpartition(" since ")[2].strip())
    return bool(match and match["zone"])


def since_1970(values: Array, units: str, calendar: str) -> Array:
    """From CF's numbers to seconds as floats, NaN where missing. xarray's decoder is far slower."""
    origin, step = _epoch(units.strip(), calendar.lower())
    return np.where(values == NO_TIME, np.nan, values.astype(np.float64) * step + origin)


@lru_cache(maxsize=256)
def _epoch(units: str, calendar: str) -> tuple[float, float]:
    unit, _, start = units.partition(" since ")
    step = seconds_in(unit) or (calendar == "360_day" and 30 * 86_400 * (months_in(unit) or 0))
    if not step:
        raise InputError(
            f"its times are in {units!r}, which has no fixed length. Store them in days."
        )
    return read_moment(start, calendar), step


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


def read_limit(text: str, calendar: str, name: str, is_end: bool) -> int:
    """The first second of a date or time, or the last one for the end of a range."""
    try:
        first = int(text) if calendar == NO_CALENDAR else round(read_moment(text, calendar))
    except ValueError:
        raise InputError(f"{name} needs a date such as 2024-01-31, but got {text!r}.") from None
    if not is_end or calendar == NO_CALENDAR or not re.fullmatch(r"\d{4}(-?\d\d?){0,2}", text):
        return first
    if months := {4: 12, 6: 1, 7: 1}.get(len(text)):
        return (
            int(
                as_seconds(add_months(to_dates(np.array([first]), calendar), np.array([months])))[0]
            )
            - 1
        )
    return first + 86_399
