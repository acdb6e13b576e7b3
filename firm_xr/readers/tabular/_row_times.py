"""Work out each row's times in UTC, from a table's columns of dates, clocks and zones.

A time may be one column, a date and a clock, or a year, month and day. Its zone comes from the
option `utc_offset`, a column or the heading. `_pivoting` makes the dims of time from the result.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.conventions import OFFSET, TimeZone, read_offset, read_zone, to_utc
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._dates import ParsedTimes, day_month_order, read_dates
from firm_xr.readers.tabular._headings import ENTRY_MEANINGS
from firm_xr.readers.tabular._notes import keeps_local_time
from firm_xr.readers.tabular._text_table import TextTable

_CLOCK = r"\d\d?(:\d\d.*| ?[AaPp][Mm]| h|[.,]\d+)?|\d{3,4}(\.0)?"


class RowTimes:
    """The times of every row of a table.

    `seconds` has those of "valid", "run" and "start" that the table gives, as seconds since 1970 in
    UTC. `are_bare` says whether the valid times are dates with no time of day.
    """

    def __init__(
        self, table: TextTable, columns: dict[str, list[int]], source: Source, order: str
    ) -> None:
        self._table = table
        self._body = table.body
        self._columns = columns
        self._source = source
        texts, headings = {}, {}
        for meaning in ("valid", "run", "start"):
            if found := self._text_and_heading(meaning):
                texts[meaning], headings[meaning] = found
        if not texts.keys() & {"valid", "run"}:
            raise self._no_dates_error("valid")
        parsed = {key: read_dates(text, headings[key], order) for key, text in texts.items()}
        self.are_bare = "valid" in parsed and not parsed["valid"].has_clock
        if source.time_of_day is not None:
            parsed = self._at_time_of_day(parsed)
            self.are_bare = False
        self.seconds = {
            key: self._in_utc(key, times, headings[key]) for key, times in parsed.items()
        }
        if "start" in parsed and "valid" in parsed:  # some agencies start a day at 06:00:01
            is_second_late = (self.seconds["valid"] - self.seconds["start"]) % 60 == 59
            self.seconds["start"][is_second_late] -= 1
        self._warn_of_unused(
            any(times.has_clock and not times.is_zoned.all() for times in parsed.values())
        )

    def _no_dates_error(self, key: str) -> InputError:
        advice = self._source.advise(key)
        return InputError(f"no column holds dates. Name it with {advice}.", advice=[advice])

    def _text_and_heading(self, meaning: str) -> tuple[pd.Series, str] | None:
        """Each row's time with this meaning as one text, and the headings that it came from."""
        columns, body, header = self._columns, self._body, self._table.header
        candidates = columns.get(meaning, [])
        clocks = [n for n in candidates if re.fullmatch(_CLOCK, next(filter(None, body[n]), "0"))]
        if days := [n for n in candidates if n not in clocks]:
            text, name = body[days[0]], header[days[0]]
        elif meaning == "valid" and {"year", "month", "day"} <= columns.keys():
            year, month, day = (
                self._padded_digits(columns[key][0]) for key in ("year", "month", "day")
            )
            text = year + "-" + month + "-" + day
            name = "year, month and day"
        elif candidates:
            raise self._no_dates_error("run" if meaning == "run" else "valid")
        else:
            return None
        if meaning == "valid" or (meaning == "run" and "valid" not in columns):
            clocks += columns.get("hour", [])
        if clocks := [n for n in clocks if any(body[n])]:
            # A spreadsheet gives every date the time 00:00.
            days_only = _map_cells(
                text, lambda cell: re.sub(r"[T ]00:00(:00)?$|(?<=^\d{8})\.0$", "", cell)
            )
            if not any(re.search(r":|^\d{10}", cell) for cell in days_only.unique()):
                text = days_only + " " + self._clock(clocks[0])
        return text, " ".join([name, *(header[n] for n in clocks)])

    def _clock(self, column: int) -> pd.Series:
        """A column of hours, or of clocks such as 930 or 9 am, as hours and minutes."""
        cells = self._body[column]
        heading = self._table.header[column]
        if (cells == "").any():
            raise InputError(f"line {(cells == '').idxmax()} has no {heading!r}.")
        whole = self._padded_digits(column)
        # Beside 930, 30 is half past midnight.
        has_minutes = any(re.fullmatch(r"\d{3,4}", cell) for cell in whole.unique())

        def with_colon(cell: str) -> str:
            if has_minutes and cell.isdigit():
                return f"{cell[:-2]:0>2}:{cell[-2:]}"
            cell = re.sub(r"(?i)^(\d+) ?([ap]m)$", r"\1:00 \2", cell)
            return re.sub(r"^\d:", r"0\g<0>", cell)

        clock = _map_cells(whole, with_colon)
        minute = (
            self._padded_digits(self._columns["minute"][0]) if "minute" in self._columns else "00"
        )
        return clock.where(clock.str.contains(":"), clock + ":" + minute)

    def _padded_digits(self, column: int) -> pd.Series:
        """A column of whole numbers, such as months or hours, in two or more digits."""
        return _map_cells(
            self._body[column], lambda cell: re.sub(r"[.,]0+$| h$", "", cell).zfill(2)
        )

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
        """The seconds in UTC, from the zone that the option, a column or the heading gives."""
        zones = self._columns.get("zone")
        seconds = times.seconds.astype(float)
        codes, stated = pd.factorize(self._body[zones[0]]) if zones else (0, [heading])
        for code, zone_text in enumerate(stated):
            if (rows := (codes == code) & ~times.is_zoned).any():
                zone = self._zone(zone_text, bool(zones))
                is_repeat = None
                if isinstance(zone, str):  # a named zone, whose clocks may go back
                    is_repeat = self._are_repeats(meaning, times.seconds)[rows]
                seconds[rows] = to_utc(seconds[rows], zone, is_repeat)
        return seconds

    def _are_repeats(self, meaning: str, local: Array) -> Array:
        """Which rows are in the second pass through the hour in which the clocks go back.

        A row counts if an earlier row of its series (the same station, member and so on) has the
        same local time, or one less than an hour later.
        """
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

    def _zone(self, zone_text: str, is_zone_column: bool) -> TimeZone:
        """The zone to use, given a heading such as `time (UTC+10)` or a cell of a zone column."""
        source = self._source
        stated: TimeZone | None = None
        start = r"(?:UTC|GMT|^|\() ?" if is_zone_column else r"(?:UTC|GMT|\() ?"
        if match := re.search(f"{start}({OFFSET})", zone_text, re.IGNORECASE):
            stated = read_offset(match[1])
        elif re.search(r"(?i)utc|gmt|^z$|^0$", zone_text):
            stated = 0
        elif match := re.search(
            r"(?:^|\()((?:A[a-z]+|Europe|Pacific|Indian|US)/[\w/-]+)", zone_text
        ):
            stated = read_zone(match[1], "its zone")
        if source.utc_offset and stated not in (None, source.utc_offset):
            advice = source.advise_leaving_out("utc_offset")
            warn(
                f"Times marked {zone_text!r} are moved by {advice} instead. Leave it out if the "
                "mark is right.",
                advice=[advice],
            )
        is_named = is_zone_column or re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b", zone_text)
        if zone_text and is_named and stated is None and not source.utc_offset:
            advice = source.advise("utc_offset")
            warn(
                f"Times marked {zone_text!r} are taken as UTC, unless they state an offset. Give "
                f"theirs with {advice}.",
                advice=[advice],
            )
        return source.utc_offset or stated or 0

    def _warn_of_unused(self, has_local_clocks: bool) -> None:
        """Warn of signs of local time, or of an hour of reading, that were not acted on."""
        table, source, columns = self._table, self._source, self._columns
        is_stated = (
            source.utc_offset or "zone" in columns or re.search("UTC|GMT", "".join(table.header))
        )
        if has_local_clocks and not is_stated and keeps_local_time(table):
            advice = source.advise("utc_offset")
            warn(
                f"The table of {source.title} seems to keep local time, but it is taken as UTC. "
                f"Give their offset with {advice}.",
                advice=[advice],
            )
        if source.time_of_day is not None:
            return
        for n in columns.get("read_at", []):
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
    cells = (cell for n in dated for cell in table.body[n].unique() if not cell[:4].isdigit())
    return day_month_order(cells, table.header[dated[0]] if dated else "", source)


def _map_cells(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """The column with each cell changed. Each distinct cell is changed only once."""
    codes, distinct = pd.factorize(column.to_numpy())
    return pd.Series(np.array([*map(change, distinct)], object)[codes], column.index, dtype=object)
