"""Read the start or end of a range of dates, in the many ways that people write them.

A partial date stands for its whole span: "2024-01" starts on the 1st and ends on the 31st. It
serves the options that limit the times that are scored.
"""

from __future__ import annotations

import re

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions.time._clock import (
    NO_CALENDAR,
    add_months,
    as_seconds,
    read_moment,
    to_dates,
)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_YEAR = r"(?P<y>\d{4})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_GAP = r"[-/., ]*"
_TIME = r"(?P<time>(?:[T_ ]\s*\d|\s*(?:Z|UTC|GMT)).*)?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?:[-/](?P<m>\d\d?))?",
        r"(?P<y>1\d{3}|2[0-2]\d\d)(?P<m>\d\d)",  # 240201 is more likely a day of 2024
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?P<packed>(?:\d\d){{1,3}})Z?",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d){_TIME}",
        rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.]{_DAY}{_TIME}",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}{_TIME}",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_TIME}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}{_TIME}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY}{_TIME})?",
    )
]


def read_limit(text: str, calendar: str, name: str, is_end: bool) -> int:
    """The first second of a date or time, or with `is_end` its last, counted from 1970."""
    try:
        if calendar == NO_CALENDAR:
            return int(text)
        year, month, day, time = _parts(text.strip())
        first = round(read_moment(f"{year}-{month or 1}-{day or 1}{time}", calendar))
    except ValueError as error:
        doubt = f" {error}" if isinstance(error, _AmbiguousError) else ""
        raise InputError(
            f"{name} needs a date such as 2024-01-31, but got {text!r}.{doubt}"
        ) from None
    if not is_end or re.search(r"\d", time):
        return first
    if day:
        return first + 86_399
    after = add_months(to_dates(np.array([first]), calendar), np.array([1 if month else 12]))
    return int(as_seconds(after)[0]) - 1


class _AmbiguousError(ValueError):
    """A date such as 01/02/2024, whose day and month cannot be told apart."""


def _parts(text: str) -> tuple[str, str, str, str]:
    """The year, month, day and time in some text. All but the year may be blank."""
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        raise ValueError(text)
    found = match.groupdict("")
    month, day = found.get("m", ""), found.get("d", "")
    if "name" in found:
        names = enumerate(_MONTH_NAMES.split(), 1)
        (month,) = (
            str(n) for n, month_name in names if month_name.startswith(found["name"].lower())
        )
    if "first" in found:
        month, day = sorted((found["first"], found["second"]), key=int)
        if int(month) < int(day) <= 12:
            raise _AmbiguousError("Its day and month could be either way round.")
    time = f"T{found['packed']}" if "packed" in found else found.get("time", "")
    return found["y"], month, day, time
