"""Times and leads as integers, so that files with different epochs and units can be joined."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import cftime
import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._labels import seconds_in, standard_calendar
from firm_xr.conventions._times import add_months, months_in
from firm_xr.kernels import Array

# The calendar of times that are only numbers or positions.
NO_CALENDAR = "none"
NO_TIME = np.iinfo(np.int64).min
EPOCH = "seconds since 1970-01-01"
_LABEL_STEPS = 10_000
_ZONE = re.compile(r"(.*:\d\d(?:\.\d*)?) ?(?:UTC|GMT)? ?(?:([-+]) ?(\d\d?):?(\d\d)?|Z|UTC|GMT)")


def to_seconds(values: Array, units: str, calendar: str, utc_offset: int = 0) -> Array:
    """Seconds since 1970 in their own calendar. `utc_offset` is for units that state none."""
    origin, step, is_zoned = _epoch(units.strip(), calendar.lower())
    if is_zoned and utc_offset:
        raise InputError(f"its times state their own zone ({units!r}). Leave the UTC offset out.")
    missing = np.isnan(values) | (values == NO_TIME)
    seconds = np.round(np.where(missing, 0, values).astype(np.float64) * step).astype(np.int64)
    return np.where(missing, NO_TIME, seconds + origin - utc_offset)


@lru_cache(maxsize=256)
def _epoch(units: str, calendar: str) -> tuple[int, float, bool]:
    unit, _, start = units.partition(" since ")
    offset = 0
    if zoned := _ZONE.fullmatch(start):
        start, sign, hours, minutes = zoned.groups("0")
        offset = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
    step = seconds_in(unit)
    if calendar == "360_day" and months_in(unit):
        step = 30 * 86_400 * (months_in(unit) or 0)
    if step is None:
        raise InputError(
            f"its times are in {units!r}, which has no fixed length. Store them in days."
        )
    try:
        first = cftime.num2date(0, f"seconds since {start}", calendar)
    except ValueError as error:
        raise InputError(f"its time units {units!r} cannot be read ({error}).") from None
    origin = first - cftime.datetime(
        1970, 1, 1, calendar=calendar, has_year_zero=first.has_year_zero
    )
    return round(origin.total_seconds()) - offset, step, bool(zoned)


def calendar_name(stated: Any) -> str:
    name = standard_calendar(str(stated).lower()) or "standard"
    return {"365_day": "noleap", "366_day": "all_leap"}.get(name, name)


def to_dates(seconds: Array, calendar: str) -> Array:
    if calendar == NO_CALENDAR:
        return seconds
    if calendar == "standard":
        return seconds.astype("datetime64[s]")
    return np.asarray(cftime.num2date(seconds, EPOCH, calendar))


def from_dates(dates: Array, calendar: str) -> Array:
    if dates.dtype.kind == "O":
        return np.asarray(cftime.date2num(dates, EPOCH, calendar), np.int64)
    return dates.astype("datetime64[s]").astype(np.int64) if dates.dtype.kind == "M" else dates


def show_time(seconds: Any, calendar: str) -> str:
    return str(to_dates(np.asarray(seconds), calendar)).replace("T", " ").removesuffix(":00")


def show_duration(seconds: int) -> str:
    return f"{seconds / 3600:g} h" if seconds % 900 == 0 else f"{seconds / 60:g} min"


def read_duration(text: Any, name: str) -> int:
    """Seconds, from text such as "24h" or "+10:00"."""
    if match := re.fullmatch(r"([-+]?)(\d\d?):(\d\d)", str(text).strip()):
        return (3600 * int(match[2]) + 60 * int(match[3])) * (-1 if match[1] == "-" else 1)
    match = re.fullmatch(r"([-+]?\d+\.?\d*) ?([A-Za-z]+)", str(text).strip())
    if not match or not (unit := seconds_in(match[2])):
        raise InputError(f"{name} needs a length of time such as '24h' or '10min', not {text!r}.")
    return round(float(match[1]) * unit)


def read_limit(text: str, calendar: str, name: str, is_end: bool) -> int:
    """The first second of a date or time, or the last one for the end of a range."""
    try:
        if calendar == NO_CALENDAR:
            return int(text)
        if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            year, month, day = (*map(int, text.split("-")), 1, 1)[:3]
            first = np.array([cftime.datetime(year, month, day, calendar=calendar)])
            if is_end and text.count("-") < 2:
                first = add_months(first, np.array([1 if "-" in text else 12]))
            return int(from_dates(first, calendar)[0]) + is_end * (86_400 * (len(text) > 7) - 1)
        return int(to_seconds(np.zeros(()), f"seconds since {text}", calendar))
    except (ValueError, TypeError):
        raise InputError(f"{name} needs a date such as 2024-01-31, but got {text!r}.") from None


@dataclass(frozen=True)
class LeadAxis:
    """How integer lead keys read: as seconds, as months, or as labels of unknown length."""

    name: str
    counts: Literal["seconds", "months", "labels"]
    units: str = ""

    @classmethod
    def of(cls, name: str, units: str | None, is_timedelta: bool = False) -> LeadAxis:
        """Leads are shown in hours, unless the file counts them in days or longer."""
        if units and months_in(units):
            return cls(name, "months", units)
        if units and (seconds := seconds_in(units)):
            return cls(
                name, "seconds", units if seconds >= 86_400 and not is_timedelta else "hours"
            )
        return cls(name, "labels")

    def keys(self, values: Array, units: str | None) -> Array:
        keys = np.round(values.astype(np.float64) * self._size(units or ""))
        return np.where(np.isnan(keys), NO_TIME, np.nan_to_num(keys).astype(np.int64))

    def coordinate(self, keys: Array, dim: str | None = None) -> xr.Variable:
        labels = np.asarray(keys) / self._size(self.units)
        attrs = {"standard_name": "forecast_period"} | ({"units": self.units} if self.units else {})
        whole = (labels % 1 == 0).all()
        return xr.Variable(dim or self.name, labels.astype(np.int64) if whole else labels, attrs)

    def show(self, key: int) -> str:
        return f"{key / self._size(self.units):g} {self.units}".strip()

    def after(self, runs: Array, keys: Array, calendar: str) -> Array:
        """The valid times of these runs and leads."""
        missing = (runs == NO_TIME) | (keys == NO_TIME)
        runs, keys = np.where(missing, 0, runs), np.where(missing, 0, keys)
        if self.counts == "months":
            later = add_months(to_dates(runs.ravel(), calendar), keys.ravel())
            return np.where(missing, NO_TIME, from_dates(later, calendar).reshape(runs.shape))
        return np.where(missing, NO_TIME, runs + keys)

    def _size(self, units: str) -> float:
        return {"seconds": seconds_in(units), "months": months_in(units)}.get(
            self.counts
        ) or _LABEL_STEPS


def from_text(labels: Array, utc_offset: int) -> Array:
    """ISO dates, or WRF's with an underscore."""
    spelt = (label.replace("_", " ").replace("T", " ") for label in labels.ravel())
    seconds = [
        to_seconds(np.zeros(()), f"seconds since {s}", "standard", utc_offset) for s in spelt
    ]
    return np.reshape(seconds, labels.shape)
