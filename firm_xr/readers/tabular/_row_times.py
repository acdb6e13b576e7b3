"""Each row's times in UTC, from a table's dates, clocks and zones."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.conventions import OFFSET, Zone, read_offset, read_zone, to_utc
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._dates import ParsedTimes, order_of, read_dates
from firm_xr.readers.tabular._headings import ENTRY_MEANINGS
from firm_xr.readers.tabular._notes import keeps_local_time
from firm_xr.readers.tabular._text_table import TextTable

_CLOCK = r"\d\d?(:\d\d.*| ?[AaPp][Mm]| h|[.,]\d+)?|\d{3,4}(\.0)?"


class RowTimes:
    """`seconds` has those of "valid", "run" and "start" that the table gives."""

    def __init__(
        self, sheet: TextTable, columns: dict[str, list[int]], source: Source, order: str
    ) -> None:
        self._sheet, self._body, self._columns, self._source = sheet, sheet.body, columns, source
        spelt = {key: own for key in ("valid", "run", "start") if (own := self._spelt(key))}
        if not spelt.keys() & {"valid", "run"}:
            advice = source.advise("valid")
            raise InputError(f"no column holds dates. Name it with {advice}.", advice=[advice])
        read = {key: read_dates(text, heading, order) for key, (text, heading) in spelt.items()}
        self.are_bare = "valid" in read and not read["valid"].has_clock
        if source.time_of_day is not None:
            read, self.are_bare = self._at_time_of_day(read), False
        self.seconds = {key: self._in_utc(key, own, spelt[key][1]) for key, own in read.items()}
        if "start" in read and "valid" in read:  # some agencies start a day at 06:00:01
            self.seconds["start"] -= (self.seconds["valid"] - self.seconds["start"]) % 60 == 59
        self._warn_of_unused(any(own.has_clock and not own.is_zoned.all() for own in read.values()))

    def _spelt(self, meaning: str) -> tuple[pd.Series, str] | None:
        """The text and heading, from one column, a date and a clock, or a year, month and day."""
        columns, body, header = self._columns, self._body, self._sheet.header
        own = columns.get(meaning, [])
        clocks = [n for n in own if re.fullmatch(_CLOCK, next(filter(None, body[n]), "0"))]
        if days := [n for n in own if n not in clocks]:
            text, name = body[days[0]], header[days[0]]
        elif meaning == "valid" and {"year", "month", "day"} <= columns.keys():
            year, month, day = (self._whole(columns[key][0]) for key in ("year", "month", "day"))
            text, name = year + "-" + month + "-" + day, "year, month and day"
        elif own:
            option = self._source.option(meaning.replace("start", "valid"))
            raise InputError(f"no column holds dates. Name it with {option}.")
        else:
            return None
        if meaning == "valid" or (meaning == "run" and "valid" not in columns):
            clocks += columns.get("hour", [])
        if clocks := [n for n in clocks if any(body[n])]:
            # A spreadsheet gives every date the time 00:00.
            days_only = _mapped(
                text, lambda cell: re.sub(r"[T ]00:00(:00)?$|(?<=^\d{8})\.0$", "", cell)
            )
            if not any(re.search(r":|^\d{10}", cell) for cell in days_only.unique()):
                text = days_only + " " + self._clock(clocks[0])
        return text, " ".join([name, *(header[n] for n in clocks)])

    def _clock(self, column: int) -> pd.Series:
        cells, heading = self._body[column], self._sheet.header[column]
        if (cells == "").any():
            raise InputError(f"line {(cells == '').idxmax()} has no {heading!r}.")
        whole = self._whole(column)
        # Beside 930, 30 is half past midnight.
        has_minutes = any(re.fullmatch(r"\d{3,4}", cell) for cell in whole.unique())

        def spelt(cell: str) -> str:
            if has_minutes and cell.isdigit():
                return f"{cell[:-2]:0>2}:{cell[-2:]}"
            cell = re.sub(r"(?i)^(\d+) ?([ap]m)$", r"\1:00 \2", cell)
            return re.sub(r"^\d:", r"0\g<0>", cell)

        clock = _mapped(whole, spelt)
        minute = self._whole(self._columns["minute"][0]) if "minute" in self._columns else "00"
        return clock.where(clock.str.contains(":"), clock + ":" + minute)

    def _whole(self, column: int) -> pd.Series:
        return _mapped(self._body[column], lambda cell: re.sub(r"[.,]0+$| h$", "", cell).zfill(2))

    def _at_time_of_day(self, read: dict[str, ParsedTimes]) -> dict[str, ParsedTimes]:
        """Times that are all midnight are dates too."""
        source = self._source
        bare = {
            key: own._replace(seconds=own.seconds + source.time_of_day, has_clock=True)
            for key, own in read.items()
            if not (own.seconds % 86_400).any() and not own.is_zoned.any()
        }
        if not bare:
            advice = source.advise_leaving_out("time_of_day")
            raise InputError(
                f"its dates have times of their own. Leave out {advice}.", advice=[advice]
            )
        return read | bare

    def _in_utc(self, meaning: str, moments: ParsedTimes, heading: str) -> Array:
        """In the zone that the option, a column or the heading gives."""
        zones, seconds = self._columns.get("zone"), moments.seconds.astype(float)
        codes, stated = pd.factorize(self._body[zones[0]]) if zones else (0, [heading])
        for code, words in enumerate(stated):
            if (rows := (codes == code) & ~moments.is_zoned).any():
                zone = self._zone(words, bool(zones))
                again = (
                    self._repeats(meaning, moments.seconds)[rows] if isinstance(zone, str) else None
                )
                seconds[rows] = to_utc(seconds[rows], zone, again)
        return seconds

    def _repeats(self, meaning: str, local: Array) -> Array:
        """Whether each row's series has shown its time, or one just after it, in an earlier row."""
        others = (
            "station",
            "latitude",
            "longitude",
            *ENTRY_MEANINGS,
            *["run" if meaning != "run" else "lead"],
        )
        keys = [self._columns[key][0] for key in others if key in self._columns]
        if meaning == "run" and "valid" in self._columns:
            keys.append(self._columns["valid"][0])
        series = self._body.groupby(keys, sort=False).ngroup().to_numpy() if keys else 0
        rows = pd.DataFrame({"series": series, "local": local})
        if np.sign(rows.groupby("series").local.diff()).sum() < 0:  # the newest come first
            rows = rows[::-1]
        behind = rows.groupby("series").local.cummax() - rows.local
        return (rows.duplicated() | ((behind > 0) & (behind < 3600))).sort_index().to_numpy()

    def _zone(self, words: str, is_a_zone: bool) -> Zone:
        """From a heading such as `time (UTC+10)`, or a cell of a column of zones."""
        source = self._source
        stated: Zone | None = None
        start = r"(?:UTC|GMT|^|\() ?" if is_a_zone else r"(?:UTC|GMT|\() ?"
        if match := re.search(f"{start}({OFFSET})", words, re.IGNORECASE):
            stated = read_offset(match[1])
        elif re.search(r"(?i)utc|gmt|^z$|^0$", words):
            stated = 0
        elif match := re.search(r"(?:^|\()((?:A[a-z]+|Europe|Pacific|Indian|US)/[\w/-]+)", words):
            stated = read_zone(match[1], "its zone")
        if source.utc_offset and stated not in (None, source.utc_offset):
            warn(
                f"Times marked {words!r} are moved by {source.option('utc_offset')} instead. Leave "
                "it out if the mark is right."
            )
        is_named = is_a_zone or re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b", words)
        if words and is_named and stated is None and not source.utc_offset:
            advice = source.advise("utc_offset")
            warn(
                f"Times marked {words!r} are taken as UTC, unless they state an offset. Give "
                f"theirs with {advice}.",
                advice=[advice],
            )
        return source.utc_offset or stated or 0

    def _warn_of_unused(self, has_local_clocks: bool) -> None:
        sheet, source, columns = self._sheet, self._source, self._columns
        is_stated = (
            source.utc_offset or "zone" in columns or re.search("UTC|GMT", "".join(sheet.header))
        )
        if has_local_clocks and not is_stated and keeps_local_time(sheet):
            advice = source.advise("utc_offset")
            warn(
                f"The table of {source.title} seems to keep local time, but it is taken as UTC. "
                f"Give their offset with {advice}.",
                advice=[advice],
            )
        for n in columns.get("read_at", []) if source.time_of_day is None else ():
            if clock := next((cell for cell in self._body[n].unique() if cell.isdigit()), None):
                advice = source.advise("time_of_day")
                warn(
                    f"The dates of {source.title} are taken as midnight, but the column "
                    f"{sheet.header[n]!r} has times such as {clock[:-2]:0>2}:{clock[-2:]:0>2}. "
                    f"Give the time with {advice}.",
                    advice=[advice],
                )


def date_order(sheet: TextTable, columns: dict[str, list[int]], source: Source) -> str:
    """One order of day and month for all of a file's dates."""
    dated = [n for key in ("valid", "run", "start") for n in columns.get(key, [])]
    cells = (cell for n in dated for cell in sheet.body[n].unique() if not cell[:4].isdigit())
    return order_of(cells, sheet.header[dated[0]] if dated else "", source)


def _mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    codes, distinct = pd.factorize(column.to_numpy())
    return pd.Series(np.array([*map(change, distinct)], object)[codes], column.index, dtype=object)
