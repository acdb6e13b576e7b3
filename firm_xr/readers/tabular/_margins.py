"""Separate a table's rows from what surrounds them: more headings, notes, totals and end marks.

It takes a `TextTable` as it was split, and returns one whose every row is data. Units in a second
row of headings move into the header, and whatever else is left out gets a Python warning.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.conventions import is_zone, units_in, zone_mentioned
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import MERGED, is_blank, looks_like_number
from firm_xr.readers.tabular._dates import (
    are_plain_dates,
    could_be_date,
    has_shape_of,
    looks_like_date,
)
from firm_xr.readers.tabular._headings import (
    columns_by_meaning,
    columns_called,
    describes_times,
    meaning_of,
    split_bracket,
    split_units,
)
from firm_xr.readers.tabular._notes import noted_stations
from firm_xr.readers.tabular._text_table import TextTable, warn_of_lines

_SUMMARY = (
    r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|maximum|minimum|count|source|notes?|"
    r"end)\b"
)
_END_MARK = r"(?i)\W*(end( of)?( data| file)?|eof)?\W*"


def without_margins(table: TextTable, source: Source) -> TextTable:
    """The table with only its rows of data. A second table below the first is an error."""
    columns = columns_by_meaning(table.header, source)
    body = _fill_merged_cells(table, source)
    date_columns = [n for key in ("valid", "run", "year") for n in columns.get(key, [])]
    # Only a row that lacks a date can be anything but data. In a list of stations any row can.
    is_undated = _lacks_date(body, date_columns, source)
    last_dated = np.flatnonzero(~is_undated).max(initial=-1)
    is_kept = np.ones(len(body), bool)
    notes = {}
    whole_notes = []
    heading_rows: list[list[str]] = []
    undated_rows = body[is_undated].to_numpy().tolist()
    for at, row in zip(np.flatnonzero(is_undated), undated_rows, strict=True):
        row = [cell.replace(MERGED, "") for cell in row]
        line = body.index[at]
        filled = [cell for cell in row if cell]
        is_wordy = not any(looks_like_number(cell) or looks_like_date(cell) for cell in filled)
        # Below the last date, a row with none at all can only be a summary.
        is_footer = 0 <= last_dated < at and (
            _is_prose(row) or not any(row[n] for n in date_columns)
        )
        has_station = any(row[n] for n in columns.get("station", []))
        may_be_heading = bool(date_columns) and is_wordy
        has_units = may_be_heading and any(units_in(cell.strip("()[]")) for cell in filled)
        if is_wordy and at == len(heading_rows) and (has_units or not has_station):
            heading_rows.append(row)
        elif row in heading_rows or re.fullmatch(_END_MARK, " ".join(filled)):
            pass
        elif may_be_heading and (_is_header(filled) or noted_stations([":".join(filled)])):
            raise InputError(
                f"line {line} ({', '.join(filled)!r:.50}) starts another table. Give each a file "
                "of its own, or the same header with a column for the station."
            )
        elif is_footer or (_is_note(filled, is_wordy) if date_columns else _is_no_station(filled)):
            if has_units and len(filled) == 1 and not row[0]:
                raise InputError(f"line {line} changes the units to {filled[0]!r}. Split it there.")
            notes[line] = filled[0]
            whole_notes.append(" ".join(filled) if is_footer else filled[0])
        else:
            continue
        is_kept[at] = False
    if not is_kept.any():
        raise InputError("it has a header but no rows.")
    warn_of_lines(table.file_name, notes, "a footer or note")
    header = _merge_heading_rows(table.header, [*heading_rows, *table.above], source)
    # Under a date's heading, such a row may give the zone.
    marks = [row[n].strip("()[]") for row in heading_rows for n in date_columns]
    if zone := next((mark for mark in marks if len(mark) > 2 and is_zone(mark)), None):
        first = date_columns[0]
        header[first] += "" if split_bracket(header[first])[1] else f" ({zone})"
    remarks = [cell for row in heading_rows for cell in row if zone_mentioned(cell)]
    all_notes = [*table.notes, *whole_notes, *remarks]
    return replace(table, header=header, body=body[is_kept], notes=all_notes)


def _lacks_date(body: pd.DataFrame, date_columns: list[int], source: Source) -> Array:
    """Whether each row has no date in any of these columns."""
    is_undated = np.ones(len(body), bool)
    for n in date_columns:
        if are_plain_dates(body[n].to_numpy()):
            return np.zeros(len(body), bool)
        codes, distinct = pd.factorize(body[n].to_numpy())
        is_date = np.array([cell[:4].isdigit() or could_be_date(cell) for cell in distinct], bool)
        if describes_times(source):
            is_date |= np.array([_could_be_described(cell, source) for cell in distinct], bool)
        is_undated &= ~is_date[codes]
    return is_undated


def _could_be_described(cell: str, source: Source) -> bool:
    """Whether a cell may be a time that the options describe. A legend has digits too."""
    if not re.search(r"\d", cell):
        return False
    return not re.search(r"[^\W\d]", cell) or has_shape_of(cell, source.time_format or "")


def _is_prose(row: list[str]) -> bool:
    """Whether a row is mostly words, and is not a row of data with a mistyped time."""
    words = " ".join(row).split()
    count = sum(bool(re.search(r"[^\W\d]{2}", word)) for word in words)
    is_mostly_words = count > 2 and 3 * count >= 2 * len(words)
    has_value = any(map(looks_like_number, row[1:])) and all(row) and len(row[0].split()) < 4
    return bool(row[0]) and is_mostly_words and not has_value


def _fill_merged_cells(table: TextTable, source: Source) -> pd.DataFrame:
    """The body with a merged date or station in each of its rows. A merged value stays marked."""
    if table.format != "workbook":
        return table.body
    body = table.body.copy()
    values = columns_by_meaning(table.header, source)["value"]
    for n in body:
        is_merged = (body[n] == MERGED).to_numpy()
        top_rows = np.maximum.accumulate(np.where(is_merged, 0, np.arange(len(body))))
        above = body[n].to_numpy()[top_rows]
        is_value = [n in values and looks_like_number(cell) for cell in above]
        body[n] = body[n].where(is_value, above)
    return body


def _is_header(filled: list[str]) -> bool:
    return len(filled) > 1 and any(
        meaning_of(cell)[0] in ("valid", "run", "year") for cell in filled
    )


def _is_note(filled: list[str], is_wordy: bool) -> bool:
    """Whether an undated row of a dated table is a note or a summary, by its filled cells."""
    is_note = is_wordy or len(filled) == 1 or re.match(_SUMMARY, filled[0])
    return bool(is_note) and not any(map(looks_like_date, filled))


def _is_no_station(filled: list[str]) -> bool:
    """Whether a row in a list of stations is a note or a summary, by its filled cells.

    This is stricter than `_is_note`: a station may be called "End of Pier", with no other cell.
    """
    is_remark = len(filled) == 1 and (":" in filled[0] or len(filled[0].split()) > 3)
    return is_remark or bool(re.fullmatch(rf"{_SUMMARY}(:.*)?", filled[0]))


def _merge_heading_rows(header: list[str], rows: list[list[str]], source: Source) -> list[str]:
    """The header with the units that other heading rows give, and any name the user chose there."""
    values = columns_by_meaning(header, source)["value"]
    header = list(header)
    for row in rows:
        if source.variable and not columns_called(source.variable, header):
            for n in columns_called(source.variable, row):
                _, units = split_units(header[n])
                header[n] = f"{row[n]} ({units})" if units else row[n]
    for row in rows:
        for n in values:
            with_units = f"{header[n]} ({row[n].strip('()[]')})"
            is_new = not is_blank(row[n], source) and not split_units(header[n])[1]
            if is_new and not looks_like_number(row[n]) and split_units(with_units)[1]:
                header[n] = with_units
    return header
