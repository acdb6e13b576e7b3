"""Work out each row's times in UTC, from a table's columns of dates, clocks and zones.

A time may be one column, a date and a clock, or a year, month and day. Its zone comes from the
option `utc_offset`, or else from `_zones`. `_pivoting` makes the dims of time from the result.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.conventions import DAY, TimeZone, is_clock, is_zone, to_utc
from firm_xr.kernels import Array
from firm_xr.options import EVENTS
from firm_xr.readers._name_times import time_in_name
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._clocks import could_be_clock, read_clocks
from firm_xr.readers.tabular._dates import (
    ParsedTimes,
    are_plain_dates,
    day_month_order,
    fits_pattern,
    four_digit_year,
    has_day,
    read_by_pattern,
    read_dates,
)
from firm_xr.readers.tabular._headings import ENTRY_MEANINGS, key_of, named_columns
from firm_xr.readers.tabular._notes import keeps_local_time
from firm_xr.readers.tabular._text_table import TextTable
from firm_xr.readers.tabular._zones import stated_zones, zone_in_heading

_DATE_PARTS = ("year", "month", "day", "hour", "minute")


class RowTimes:
    """The times of every row of a table.

    `seconds` has those of "valid", "run" and "start" that the table gives, as seconds since 1970 in
    UTC. `are_bare` says whether the valid times, or else a forecast's runs, have no time of day.
    `columns_of` has the columns of each, and `used` all that were used. `zone_origin` says where
    their zone is stated.
    """

    def __init__(
        self, table: TextTable, columns: dict[str, list[int]], source: Source, order: str
    ) -> None:
        self._table = table
        self._body = table.body
        self._columns = columns
        self._source = source
        self.used: set[int] = set()
        self.columns_of: dict[str, list[int]] = {}
        self.zone_origin: str | None = None
        # Whether a warning has already asked for the zone.
        self.is_zone_doubted = False
        # Whether a row's time may depend on the rows before it, as when the clocks go back.
        self.depend_on_order = False
        parsed, headings = self._parse(order)
        self.has_clocks = source.time_of_day is not None or any(
            times.has_clock for times in parsed.values()
        )
        dating = parsed.get("valid") or (parsed["run"] if source.role == "forecast" else None)
        self.are_bare = dating is not None and not dating.has_clock
        # Whether they may be dates, to which a program has added 00:00.
        self.are_midnights = "valid" in parsed and _are_days(parsed["valid"])
        # Whether the rows have only clocks, and take their date from the file's name.
        self.is_day_in_name = (
            bool(source.name_format)
            and not has_day(source.time_format)
            and parsed.keys() == {"valid"}
            and parsed["valid"].has_clock
            and (source.kind == EVENTS or bool((parsed["valid"].seconds % DAY).any()))
        )
        if source.time_of_day is not None and self.is_day_in_name:
            parsed["valid"] = self._from_start_of_day(parsed["valid"], source.time_of_day)
        elif source.time_of_day is not None:
            parsed = self._at_time_of_day(parsed)
            self.are_bare = self.are_midnights = False
        self.seconds = {
            key: self._in_utc(key, times, headings[key]) for key, times in parsed.items()
        }
        # How far each was ahead of UTC, unless its own text says so.
        self.offsets = {key: parsed[key].seconds - self.seconds[key] for key in parsed}
        if "start" in parsed and "valid" in parsed:  # some agencies start a day at 06:00:01
            is_second_late = (self.seconds["valid"] - self.seconds["start"]) % 60 == 59
            self.seconds["start"][is_second_late] -= 1
        self._warn_of_unused(
            any(times.has_clock and not times.is_zoned.all() for times in parsed.values())
        )

    def _parse(self, order: str) -> tuple[dict[str, ParsedTimes], dict[str, str]]:
        """By their meaning, the times as they are written, and the headings that they came from."""
        source = self._source
        parts = {key: self._columns_of(key) for key in ("valid", "run", "start")}
        parts = {key: found for key, found in parts.items() if found}
        if not parts.keys() & {"valid", "run"}:
            raise self._no_dates_error("valid")
        by_pattern = []
        if pattern := source.time_format:
            # A run may be written otherwise than its valid times, but the pattern must fit one.
            firsts = {key: " ".join(self._body[found].iloc[0]) for key, found in parts.items()}
            by_pattern = [key for key in parts if fits_pattern(firsts[key], pattern)] or [*parts]
        advice = [] if pattern else [source.advise("time_format")]
        parsed, headings = {}, {}
        for key, found in parts.items():
            self.used.update(found)
            self.columns_of[key] = found
            name = headings[key] = " ".join(self._table.header[n] for n in found)
            if key in by_pattern:
                first, *others = (self._body[n] for n in found)
                text = first.str.cat(others, sep=" ") if others else first
                parsed[key] = read_by_pattern(text, name, source, self._table.file_name)
            else:
                parsed[key] = read_dates(self._as_one_text(found), name, order, advice)
        return parsed, headings

    def _no_dates_error(self, key: str) -> InputError:
        source = self._source
        advice = [source.advise(k) for k in (key, "time_format") if not getattr(source, k)]
        remedy = " and ".join(map(str, advice))
        sentence = f" Describe them with {remedy}." if advice else ""
        return InputError(f"no column holds dates.{sentence}", advice=advice)

    def _columns_of(self, meaning: str) -> list[int]:
        """The columns that make a time: a date, or a year, month and day; then any clock."""
        columns, body, source = self._columns, self._body, self._source
        named = named_columns(getattr(source, meaning, None), self._table.header)
        if len(named) > 1 or (named and source.time_format):
            return named
        candidates = columns.get(meaning, [])
        clocks = [n for n in candidates if could_be_clock(next(filter(None, body[n]), "0"))]
        found = self._best_of([n for n in candidates if n not in clocks], bool(named))
        if not found and meaning == "valid" and {"year", "month", "day"} <= columns.keys():
            found = [columns[key][0] for key in _DATE_PARTS[:3]]
        elif not found and candidates:
            raise self._no_dates_error("run" if meaning == "run" else "valid")
        if meaning == "valid" or (meaning == "run" and "valid" not in columns):
            clocks += columns.get("hour", [])
        clocks = [n for n in clocks if any(body[n])]
        if found and not clocks and meaning == "valid":
            clocks = self._clocks_by_content(found)
        if not found or not clocks:
            return found
        return [*found, clocks[0], *columns.get("minute", [])[:1]]

    def _best_of(self, dates: list[int], is_named: bool) -> list[int]:
        """The first column of dates, or its twin in a known zone: `time (UTC)` for `time (LST)`."""
        header = self._table.header
        if len(dates) < 2 or is_named or self._source.utc_offset:
            return dates[:1]
        twins = [n for n in dates if key_of(header[n]) == key_of(header[dates[0]])]
        for n in twins:
            if zone_in_heading(header[n]) is not None and ":" in self._body[n].iloc[0]:
                if n != dates[0]:
                    self.used.add(dates[0])
                return [n]
        return dates[:1]

    def _clocks_by_content(self, dates: list[int]) -> list[int]:
        """The one column, whatever its heading, whose times of day order the rows of each date.

        A clock beside one row a day may be that of the day's maximum, so the ledger only names it.
        """
        body, header = self._body, self._table.header
        if ":" in body[dates[0]].iloc[0] or self._source.time_of_day is not None:
            return []
        others = ("station", "latitude", "longitude", *ENTRY_MEANINGS, "run", "lead")
        keys = [*dates, *(self._columns[key][0] for key in others if key in self._columns)]
        found = []
        for n in self._columns["value"]:
            # Under the name of a zone, plain numbers are clocks too.
            fits = could_be_clock if is_zone(header[n]) and len(header[n]) > 2 else is_clock
            if not fits(body[n].iloc[0]) or not all(map(fits, body[n].unique())):
                continue
            self.depend_on_order = True
            codes, cells = pd.factorize(body[n].to_numpy())
            clocks = read_clocks(list(cells), header[n], self._source)
            ranks = pd.Series(np.argsort(np.argsort(clocks))[codes], body.index)
            steps = np.sign(ranks.groupby([body[key] for key in keys]).diff().dropna())
            # A few steps go the other way, as when the clocks go back.
            if abs(steps.sum()) > 0.8 * np.count_nonzero(steps):
                found.append(n)
        return found if len(found) == 1 else []

    def _as_one_text(self, found: list[int]) -> pd.Series:
        """Each row's time from those columns."""
        body = self._body
        text, *rest = (body[n] for n in found)
        if len(rest) > 1 and re.fullmatch(r"(\d\d|\d{4})([.,]0+)?", text.iloc[0]):
            year, month, day = map(_padded_digits, (text, *rest[:2]))
            text = _map_cells(year, four_digit_year) + "-" + month + "-" + day
            rest = rest[2:]
        if not rest:
            return text
        # A spreadsheet gives every date the time 00:00.
        days = _map_cells(text, lambda cell: re.sub(r"[T ]00:00(:00)?$|(?<=^\d{8})\.0$", "", cell))
        if any(re.search(r":|^\d{10}", cell) for cell in days.unique()):
            return text
        heading = self._table.header[found[-len(rest)]]
        if (is_empty := rest[0] == "").any():
            raise InputError(f"line {is_empty.idxmax()} has no {heading!r}.")
        codes, cells = pd.factorize(rest[0].to_numpy())
        clocks = np.array(read_clocks(list(cells), heading, self._source), object)
        clock = pd.Series(clocks[codes], body.index, dtype=object)
        minute = _padded_digits(rest[1]) if len(rest) > 1 else "00"
        return days + " " + clock.where(clock.str.contains(":"), clock + ":" + minute)

    def _from_start_of_day(self, times: ParsedTimes, start: int) -> ParsedTimes:
        """The file's day starts at this time, so an earlier clock is on the next date."""
        named = time_in_name(self._table.file_name, str(self._source.name_format))
        is_next_day = times.seconds < named - named % DAY + start
        return times._replace(seconds=times.seconds + DAY * is_next_day)

    def _at_time_of_day(self, parsed: dict[str, ParsedTimes]) -> dict[str, ParsedTimes]:
        """Add `time_of_day` to the dates. Times that are all midnight count as dates."""
        source = self._source
        bare = {
            key: times._replace(seconds=times.seconds + source.time_of_day, has_clock=True)
            for key, times in parsed.items()
            if not (times.seconds % 86_400).any() and not times.is_zoned.any()
        }
        if not bare:
            advice = source.advise_leaving_out("time_of_day")
            raise InputError(
                f"its dates have times of their own. Leave out {advice}.", advice=[advice]
            )
        return parsed | bare

    def _in_utc(self, meaning: str, times: ParsedTimes, heading: str) -> Array:
        """The seconds in UTC, from the zone that the option gives or the table states."""
        source = self._source
        seconds = times.seconds.astype(float)
        if times.is_zoned.all():
            self.zone_origin = self.zone_origin or "an offset on each time"
            return seconds

        def moved(rows: Array, zone: TimeZone) -> Array:
            # The clocks of a named zone may go back.
            is_named = isinstance(zone, str)
            self.depend_on_order |= is_named
            is_repeat = self._are_repeats(meaning, times.seconds)[rows] if is_named else None
            return to_utc(times.seconds[rows].astype(float), zone, is_repeat)

        if source.utc_offset:
            seconds[~times.is_zoned] = moved(~times.is_zoned, source.utc_offset)
        stated = stated_zones(self._table, self._columns, heading, times.has_clock, source)
        if stated is None:
            return seconds
        if stated.column is not None:
            self.used.add(stated.column)
        for code, (text, zone) in enumerate(stated.zones):
            if not (rows := (stated.codes == code) & ~times.is_zoned).any():
                continue
            if source.utc_offset:
                if zone is not None and (moved(rows, zone) != seconds[rows]).any():
                    advice = source.advise_leaving_out("utc_offset")
                    warn(
                        f"Times marked {text!r} are moved by {advice} instead. Leave it out if "
                        "the mark is right.",
                        advice=[advice],
                    )
            elif zone is not None:
                seconds[rows] = moved(rows, zone)
                self.zone_origin = stated.origin
            elif text or len(stated.zones) > 1:
                self.is_zone_doubted = True
                advice = source.advise("utc_offset")
                warn(
                    f"Times marked {text!r} by {stated.origin} of {source.title} are taken as "
                    f"UTC, unless they state an offset. Give theirs with {advice}.",
                    advice=[advice],
                )
        return seconds

    def _are_repeats(self, meaning: str, local: Array) -> Array:
        """Which rows are in the second pass through the hour in which the clocks go back.

        A row counts if an earlier row of its series (the same station, member and so on) has the
        same local time, or one less than an hour later.
        """
        if self._source.kind == EVENTS:  # reports form no series, so nothing tells the passes apart
            return np.zeros(len(local), bool)
        other_time = "lead" if meaning == "run" else "run"
        others = ("station", "latitude", "longitude", *ENTRY_MEANINGS, other_time)
        keys = [self._columns[key][0] for key in others if key in self._columns]
        if meaning == "run" and "valid" in self._columns:
            keys.append(self._columns["valid"][0])
        series = self._body.groupby(keys, sort=False).ngroup().to_numpy() if keys else 0
        rows = pd.DataFrame({"series": series, "local": local})
        if np.sign(rows.groupby("series").local.diff()).sum() < 0:  # the newest come first
            rows = rows[::-1]
        behind = rows.groupby("series").local.cummax() - rows.local
        return (rows.duplicated() | ((behind > 0) & (behind < 3600))).sort_index().to_numpy()

    def _warn_of_unused(self, has_local_clocks: bool) -> None:
        """Warn of signs of local time, or of an hour of reading, that were not acted on."""
        table, source, columns = self._table, self._source, self._columns
        is_stated = source.utc_offset or self.zone_origin or self.is_zone_doubted
        if has_local_clocks and not is_stated and keeps_local_time(table):
            self.is_zone_doubted = True
            advice = source.advise("utc_offset")
            warn(
                f"The table of {source.title} seems to keep local time, but it is taken as UTC. "
                f"Give their offset with {advice}.",
                advice=[advice],
            )
        if source.time_of_day is not None:
            return
        for n in columns.get("read_at", []):
            self.used.add(n)
            if clock := next((cell for cell in self._body[n].unique() if cell.isdigit()), None):
                advice = source.advise("time_of_day")
                warn(
                    f"The dates of {source.title} are taken as midnight, but the column "
                    f"{table.header[n]!r} has times such as {clock[:-2]:0>2}:{clock[-2:]:0>2}. "
                    f"Give the time with {advice}.",
                    advice=[advice],
                )


def date_order(table: TextTable, columns: dict[str, list[int]], source: Source) -> str:
    """One order of day and month for all of a file's dates."""
    dated = [n for key in ("valid", "run", "start") for n in columns.get(key, [])]
    if source.time_format:
        dated = [n for n in dated if not fits_pattern(table.body[n].iloc[0], source.time_format)]
        dated = [n for n in dated if n not in named_columns(source.valid, table.header)]
    unsettled = [n for n in dated if not are_plain_dates(table.body[n].to_numpy())]
    cells = (cell for n in unsettled for cell in table.body[n].unique() if not cell[:4].isdigit())
    return day_month_order(cells, table.header[dated[0]] if dated else "", source)


def _are_days(times: ParsedTimes) -> bool:
    """Whether they are several midnights, as programs write dates that had no time of day."""
    seconds = times.seconds
    return not (seconds % 86_400).any() and not times.is_zoned.any() and np.ptp(seconds) > 0


def _padded_digits(column: pd.Series) -> pd.Series:
    """A column of whole numbers, such as months or minutes, in two or more digits."""
    return _map_cells(column, lambda cell: re.sub(r"[.,]0+$", "", cell).zfill(2))


def _map_cells(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """The column with each cell changed. Each distinct cell is changed only once."""
    codes, distinct = pd.factorize(column.to_numpy())
    return pd.Series(np.array([*map(change, distinct)], object)[codes], column.index, dtype=object)
