"""Read a table of dated rows, and bring it to one form for `_pivoting`.

In that form the dates are in a column with a known heading, even if they had none or ran along the
header, and a station that only the notes or the file's name give has a column too.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.options import EVENTS
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._name_times import time_in_name
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._binary_tables import frame_cells
from firm_xr.readers.tabular._cell_numbers import looks_like_number
from firm_xr.readers.tabular._clocks import could_be_clock
from firm_xr.readers.tabular._dates import (
    could_be_date,
    fits_pattern,
    has_day,
    is_compact_date,
    lacks_year,
    looks_like_date,
    split_interval,
)
from firm_xr.readers.tabular._header_search import HeaderTest
from firm_xr.readers.tabular._headings import (
    ENTRY_MEANINGS,
    STATION_IN_PATH,
    check_named_columns,
    columns_by_meaning,
    describes_times,
    key_of,
    letters_of,
    named_columns,
)
from firm_xr.readers.tabular._margins import without_margins
from firm_xr.readers.tabular._notes import named_notes, noted_stations
from firm_xr.readers.tabular._text import TextPage
from firm_xr.readers.tabular._text_table import TextTable, read_text_table

_DATE_MEANINGS = ("valid", "run", "year")


def header_tests(source: Source) -> list[HeaderTest]:
    """The tests for the header of a table of dated rows, from the strictest to the loosest."""

    def has_known_headings(row: list[str], below: list[str]) -> bool:
        """Whether a row has a known heading with a date below, or has stations by dates."""
        found = columns_by_meaning(row, source)
        if any(map(looks_like_date, row)):
            is_across = "station" in found and (not below or len(below) >= len(row) - 1)
            return is_across and not any(map(_is_date, below[1:]))
        dated = [n for key in _DATE_MEANINGS for n in found.get(key, [])]
        cells = [below[n] for n in dated if n < len(below)]
        is_dated = any(could_be_date(cell) or re.fullmatch(r"\d{4}(\.0)?", cell) for cell in cells)
        if describes_times(source):
            is_dated = any(re.search(r"\d", cell) for cell in cells)
        return bool(dated) and (is_dated or not below)

    def is_above_dates(row: list[str], below: list[str]) -> bool:
        """Whether a row of unknown headings has a row with a date below it."""
        is_full = sum(map(bool, row)) >= sum(map(bool, below)) - 1
        is_row = not below or (any(map(_is_date, below)) and len(below) >= len(row))
        is_prose = sum(len(cell.split()) > 3 for cell in below) > len(below) / 3
        return is_full and is_row and not is_prose and not any(map(_is_date, row))

    def is_above_numbers(row: list[str], below: list[str]) -> bool:
        """Whether a row of words has a row with a number below it, in a table without dates."""
        is_row = not below or (len(below) >= len(row) and any(map(looks_like_number, below)))
        return is_row and not any(looks_like_number(cell) or _is_date(cell) for cell in row)

    tests: list[HeaderTest] = [has_known_headings, is_above_dates]
    if source.name_format or source.time_format or source.valid or source.run:
        tests.append(is_above_numbers)
    return tests


def read_dated_table(
    file: FileVersion, source: Source, pages: list[TextPage] | None = None
) -> TextTable:
    """The file's table of dated rows, in that one form. Any `pages` stand for its text."""
    tests = header_tests(source)
    advice = [source.advise(key) for key in ("header", "valid") if not getattr(source, key)]
    tidy = partial(_in_one_form, source=source, path=file.shown_path)
    table = read_text_table(
        file.path,
        str(file.shown_path),
        source,
        tests,
        "a column of dates",
        tidy,
        advice,
        headless_test=tests[1],
        pages=pages,
    )
    check_named_columns(table.header, source)
    return table


def dated_table_of(frame: pd.DataFrame, source: Source, path: Path | None = None) -> TextTable:
    """A DataFrame's table of dated rows, in that one form. `path` is any file that it came from."""
    if source.name_format and path is None:
        advice = source.advise_leaving_out("name_format")
        raise InputError(f"A DataFrame has no file name. Leave out {advice}.", advice=[advice])
    name = str(path or f"the DataFrame of {source.title}")
    table = TextTable(Path(), name, "DataFrame", *frame_cells(frame, source))
    table = _in_one_form(table, source, path)
    check_named_columns(table.header, source)
    return table


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) or is_compact_date(cell)


def _in_one_form(table: TextTable, source: Source, path: Path | None = None) -> TextTable:
    """The table with only rows of data, a heading for its dates, and its station in a column."""
    noted = _named_in_notes(table, source)
    if "valid" not in noted:
        table = _with_named_dates(table, source)
    table = _with_dates_in_rows(without_margins(table, source), source)
    table = _with_intervals_split(_without_empty_keys(table, source), source)
    for meaning, text in noted.items():
        table = table.with_column(getattr(source, meaning), text)
    if source.name_format and path:
        table = _with_time_of_name(table, path, source)
    found = columns_by_meaning(table.header, source)
    table = table.with_usual_serials(
        n for key in ("valid", "run", "start") for n in found.get(key, [])
    )
    keys = list(map(key_of, table.header))
    columns = columns_by_meaning(table.header, source)
    if source.station and source.station in STATION_IN_PATH and source.station not in keys:
        # An unpacked copy has lost its folder, and its own name has lost a suffix such as .gz.
        where = (path or table.path).absolute().parent / table.path.name
        return table.with_column(source.station, STATION_IN_PATH[source.station](where))
    if "station" not in columns and not source.station:
        for heading, label in noted_stations(table.notes):
            if key_of(label) not in keys:  # or it is one station of a wide table
                table = table.with_column(heading, label)
    return table


def _with_intervals_split(table: TextTable, source: Source) -> TextTable:
    """The table with valid times such as 2024-01-01/2024-01-02 as an end and a column of starts."""
    for n in columns_by_meaning(table.header, source).get("valid", [])[:1]:
        cells, pattern = table.body[n], source.time_format
        if split_interval(cells.iloc[0]) and not (pattern and fits_pattern(cells.iloc[0], pattern)):
            ends_of = {cell: split_interval(cell) for cell in cells.unique()}
            if others := [cell for cell, ends in ends_of.items() if ends is None]:
                raise InputError(
                    f"line {(cells == others[0]).idxmax()} has {others[0]!r:.40} among intervals. "
                    "Write it as start/end too."
                )
            # The heading may give the zone, which holds for the starts too.
            table = table.with_column(f"start ({table.header[n]})", "")
            body = table.body.copy()
            body[n] = cells.map(ends_of).str[1].astype(object)
            body[len(table.header) - 1] = cells.map(ends_of).str[0].astype(object)
            return replace(table, body=body)
    return table


def _without_empty_keys(table: TextTable, source: Source) -> TextTable:
    """The table with no heading over an empty column of leads, members or the like."""
    columns = columns_by_meaning(table.header, source)
    options = (source.run, source.lead, source.dim, source.station)
    named = {n for name in options for n in named_columns(name, table.header)}
    header = list(table.header)
    for meaning in ("run", "lead", "start", "station", *ENTRY_MEANINGS):
        for n in columns.get(meaning, []):
            if n not in named and not any(table.body[n]):
                header[n] = ""
    return replace(table, header=header)


def _named_in_notes(table: TextTable, source: Source) -> dict[str, str]:
    """The valid time, the run and the station, where their options name a note and not a column."""
    names = {"valid": source.valid, "run": source.run, "station": source.station}
    return {
        meaning: values[0]
        for meaning, name in names.items()
        if name and name not in STATION_IN_PATH and not named_columns(name, table.header)
        for note, values in named_notes(table).items()
        if letters_of(note) == letters_of(name)
    }


def _with_time_of_name(table: TextTable, path: Path, source: Source) -> TextTable:
    """The table with the time in its file's name: as its date if it lacks one, or as its run."""
    pattern = str(source.name_format)
    moment = str(np.datetime64(int(time_in_name(path, pattern)), "s"))
    columns = columns_by_meaning(table.header, source)
    has_dates = {"year", "month", "day"} <= columns.keys() or any(
        not could_be_clock(table.body[n].iloc[0]) for n in columns.get("valid", [])
    )
    if lacks_year(source.time_format):
        # The name completes the rows' dates. It is also the run if both have a day.
        is_run = source.role == "forecast" and has_day(pattern) and has_day(source.time_format)
        return table.with_column("run", moment) if is_run and "run" not in columns else table
    is_run = has_dates or "lead" in columns
    if is_run and ("run" in columns or source.role == "obs"):
        advice = source.advise_leaving_out("name_format")
        raise InputError(f"its columns give all of its times. Leave out {advice}.", advice=[advice])
    has_own_clocks = source.kind == EVENTS and "valid" in columns
    text = moment if "%H" in pattern and not has_own_clocks else moment[:10]
    return table.with_column("run" if is_run else "valid", text)


def _with_named_dates(table: TextTable, source: Source) -> TextTable:
    """The table with any dates under an unknown heading, or none, headed as the valid times."""
    columns = columns_by_meaning(table.header, source)
    # A column that the user names as the run leaves the valid times still to be found.
    has_times = "valid" in columns or ("run" in columns and ("lead" in columns or not source.run))
    if has_times or {"year", "month", "day"} <= columns.keys():
        return table
    header = list(table.header)
    unknown = [n for n in columns["value"] if not looks_like_date(header[n])]
    for row in table.body[:5].to_numpy().tolist():
        dates = [n for n in unknown if looks_like_date(row[n])]
        dates = dates or [n for n in unknown if is_compact_date(row[n])]
        if source.time_format:
            dates = [n for n in unknown if fits_pattern(row[n], source.time_format)] or dates
        if len(dates) > 1:
            raise _several_dates_error([header[n] for n in dates], source)
        if dates:
            clocks = [n for n in unknown if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", row[n])]
            for n in dates + clocks:
                header[n] = f"valid ({header[n] or 'time'})"
            break
    written = {new: old for new, old in zip(header, table.header, strict=True) if new != old}
    return replace(table, header=header, written_headings=written)


def _several_dates_error(headings: list[str], source: Source) -> NoDataError:
    advice = [source.advise("valid")]
    message = (
        f"the columns {headings} all hold dates. Name the one that is the valid time with "
        f"{advice[0]}."
    )
    if source.role == "forecast":
        advice.append(source.advise("kind", "warnings"))
        message += f" If the rows are issued warnings, give warnings to {advice[1]}."
    return NoDataError(message, advice=advice)


def _with_dates_in_rows(table: TextTable, source: Source) -> TextTable:
    """The table with a row for each date, if it had a column for each."""
    dated = [n for n, cell in enumerate(table.header) if looks_like_date(cell)]
    if not dated:
        return table
    kept = [n for n in range(len(table.header)) if n not in dated]
    body = table.body.melt(kept, dated, "date", "value", ignore_index=False)
    body["date"] = body["date"].map(dict(enumerate(table.header)))
    body.columns = range(len(kept) + 2)
    header = [*(table.header[n] for n in kept), "date", source.variable or "value"]
    return replace(table, header=header, body=body)
