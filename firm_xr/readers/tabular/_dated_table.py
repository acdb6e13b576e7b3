"""Read a table of dated rows, and bring it to one form for `_pivoting`.

In that form the dates are in a column with a known heading, even if they had none or ran along the
header, and a station that only the notes or the file's name give has a column too.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._binary_tables import frame_cells
from firm_xr.readers.tabular._dates import could_be_date, is_compact_date, looks_like_date
from firm_xr.readers.tabular._headings import (
    BY_FILE_NAME,
    check_named_columns,
    columns_by_meaning,
    key_of,
)
from firm_xr.readers.tabular._margins import without_margins
from firm_xr.readers.tabular._notes import noted_stations
from firm_xr.readers.tabular._text_table import TextTable, read_text_table

_DATE_MEANINGS = ("valid", "run", "year")


def read_dated_table(file: FileVersion, source: Source) -> TextTable:
    """The file's table of dated rows, in that one form."""

    def has_known_headings(row: list[str], below: list[str]) -> bool:
        """Whether a row has a known heading with a date below, or has stations by dates."""
        found = columns_by_meaning(row, source)
        if any(map(looks_like_date, row)):
            is_across = "station" in found and (not below or len(below) >= len(row) - 1)
            return is_across and not any(map(_is_date, below[1:]))
        dated = [n for key in _DATE_MEANINGS for n in found.get(key, [])]
        cells = [below[n] for n in dated if n < len(below)]
        is_dated = any(could_be_date(cell) or re.fullmatch(r"\d{4}(\.0)?", cell) for cell in cells)
        return bool(dated) and (is_dated or not below)

    def is_above_dates(row: list[str], below: list[str]) -> bool:
        """Whether a row of unknown headings has a row with a date below it."""
        is_full = sum(map(bool, row)) >= sum(map(bool, below)) - 1
        is_row = not below or (any(map(_is_date, below)) and len(below) >= len(row))
        is_prose = sum(len(cell.split()) > 3 for cell in below) > len(below) / 3
        return is_full and is_row and not is_prose and not any(map(_is_date, row))

    tidy = partial(_in_one_form, source=source)
    table = read_text_table(
        file.path,
        str(file.shown_path),
        source,
        [has_known_headings, is_above_dates],
        "a column of dates",
        tidy,
    )
    check_named_columns(table.header, source)
    return table


def dated_table_of(frame: pd.DataFrame, source: Source) -> TextTable:
    """A DataFrame's table of dated rows, in that one form."""
    name = f"the DataFrame of {source.title}"
    table = _in_one_form(TextTable(Path(), name, "DataFrame", *frame_cells(frame, source)), source)
    check_named_columns(table.header, source)
    return table


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) or is_compact_date(cell)


def _in_one_form(table: TextTable, source: Source) -> TextTable:
    """The table with only rows of data, a heading for its dates, and its station in a column."""
    table = _with_named_dates(table, source)
    table = _with_dates_in_rows(without_margins(table, source), source)
    keys = list(map(key_of, table.header))
    columns = columns_by_meaning(table.header, source)
    if source.station == BY_FILE_NAME and BY_FILE_NAME not in keys:
        return table.with_column(BY_FILE_NAME, table.path.stem)
    if "station" not in columns and not source.station:
        for heading, label in noted_stations(table.notes):
            if key_of(label) not in keys:  # or it is one station of a wide table
                table = table.with_column(heading, label)
    return table


def _with_named_dates(table: TextTable, source: Source) -> TextTable:
    """The table with any dates under an unknown heading, or none, headed as the valid times."""
    columns = columns_by_meaning(table.header, source)
    if columns.keys() & {"valid", "run"} or {"year", "month", "day"} <= columns.keys():
        return table
    header = list(table.header)
    unknown = [n for n in columns["value"] if not looks_like_date(header[n])]
    for row in table.body[:5].to_numpy().tolist():
        dates = [n for n in unknown if looks_like_date(row[n])]
        dates = dates or [n for n in unknown if is_compact_date(row[n])]
        if len(dates) > 1:
            raise _several_dates_error([header[n] for n in dates], source)
        if dates:
            clocks = [n for n in unknown if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", row[n])]
            for n in dates + clocks:
                header[n] = f"valid ({header[n] or 'time'})"
            break
    return replace(table, header=header)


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
