"""`Window`: the period that a service warns for, such as the 24 hours to 09:00 local time.

It is read from a job's [window] or the arguments of `to_windows`. `transforms.time` then brings
forecasts and observations to it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from firm_xr._errors import InputError, suggestion
from firm_xr._wording import plural
from firm_xr.conventions.time._clock import (
    DAY,
    OFFSET,
    read_duration,
    read_offset,
    show_duration,
    show_time,
)
from firm_xr.conventions.time._time_zones import TimeZone, read_zone, when_clock_reaches
from firm_xr.kernels import Array

STATISTICS = ("sum", "max", "min", "mean")


@dataclass(frozen=True)
class Window:
    """A repeating period (end − length, end], and the statistic that is taken over it.

    If the length divides 24 hours, the windows run back to back. Otherwise one ends each day.
    """

    # In seconds.
    length: int
    # A time of day in seconds, on the clock of `zone`.
    ends: int = 0
    zone: TimeZone = 0
    # How the values within a window are reduced to one: a name in `STATISTICS`.
    statistic: str = "sum"
    # A window is missing unless this share of it has values.
    min_coverage: float = 1.0
    # Whether the length is whole days on the clock of `zone`, which may have 23 or 25 hours.
    is_calendar_days: bool = False

    @classmethod
    def read(
        cls, length: Any, ends: Any = "00:00", statistic: str = "sum", min_coverage: float = 1.0
    ) -> Window:
        """Check and parse the settings as the user gives them."""
        days = re.fullmatch(r"(\d*) ?calendar[ _-]days?", str(length).strip())
        seconds = int(days[1] or 1) * DAY if days else read_duration(length, "length")
        if seconds <= 0:
            raise InputError(f"length must be longer than 0, but got {length!r}.")
        match = re.fullmatch(
            r"([01]?\d|2[0-3]|24(?=:00))(:[0-5]\d)(?::00)? ?(?:Z$|UTC|GMT)? ?(.*)",
            str(ends).strip(),
        )
        if not match:
            raise InputError(
                "ends needs a time of day such as '09:00', '09:00+10:00' or "
                f"'09:00 Australia/Sydney', not {ends!r}."
            )
        hours, minutes, zone_text = match.groups()
        zone: TimeZone
        if re.fullmatch(OFFSET, zone_text):
            zone = read_offset(zone_text)
        else:
            zone = read_zone(zone_text or "0h", "ends")
        if statistic not in STATISTICS:
            raise InputError(
                f"statistic must be one of {list(STATISTICS)}, not "
                f"{statistic!r}.{suggestion(statistic, STATISTICS)}"
            )
        return cls(
            seconds,
            read_offset(hours + minutes),
            zone,
            statistic,
            read_share(min_coverage, "min_coverage"),
            bool(days),
        )

    def ends_between(self, first: int, last: int) -> Array:
        """The window ends from a little before `first` to after `last`, all in UTC seconds."""
        spacing = self.length if DAY % self.length == 0 else DAY
        local = np.arange((first // DAY - 3) * DAY + self.ends, last + 2 * DAY, spacing)
        return np.unique(when_clock_reaches(local, self.zone))

    def lengths_at(self, ends: Array) -> Array:
        """The seconds in the windows that have these ends."""
        if not self.is_calendar_days or not len(ends):
            return np.full(len(ends), self.length)
        daily = self.ends_between(int(ends.min()) - self.length, int(ends.max()))
        return ends - daily[np.searchsorted(daily, ends) - self.length // DAY]

    def __str__(self) -> str:
        zone = self.zone
        if not isinstance(zone, str):
            zone = f"UTC{zone / 3600:+g}".removesuffix("+0")
        word = "counted from" if self.length < DAY else "to"
        length = show_duration(self.length)
        if self.is_calendar_days:
            days = self.length // DAY
            length = f"{days} calendar {plural(days, 'day')}"
        return f"{length} {word} {show_time(self.ends, 'standard')[-5:]} {zone}"


def read_share(value: Any, name: str) -> float:
    """Check that an option is a number from 0 to 1, and return it as a float."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or not 0 <= value <= 1
    ):
        raise InputError(f"{name} must lie from 0 to 1, but got {value!r}.")
    return float(value)
