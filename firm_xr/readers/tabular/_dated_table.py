"""A table of dated rows in one form: a heading for its dates, and a column for its station."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._dates import could_be_date, is_compact_date, looks_like_date
from firm_xr.readers.tabular._headings import BY_FILE_NAME, check_stated, key_of, meanings
from firm_xr.readers.tabular._margins import without_margins
from firm_xr.readers.tabular._notes import noted_stations
from firm_xr.readers.tabular._text_table import TextTable, read_sheet

_DATED = ("valid", "run", "year")


def read_dated(file: FileVersion, source: Source) -> TextTable:
    def named(row: list[str], below: list[str]) -> bool:
        found = meanings(row, source)
        if any(map(looks_like_date, row)):
            is_across = "station" in found and (not below or len(below) >= len(row) - 1)
            return is_across and not any(map(_is_date, below[1:]))
        dated = [n for key in _DATED for n in found.get(key, [])]
        cells = [below[n] for n in dated if n < len(below)]
        is_dated = any(could_be_date(cell) or re.fullmatch(r"\d{4}(\.0)?", cell) for cell in cells)
        return bool(dated) and (is_dated or not below)

    def above_dates(row: list[str], below: list[str]) -> bool:
        is_full = sum(map(bool, row)) >= sum(map(bool, below)) - 1
        is_row = not below or (any(map(_is_date, below)) and len(below) >= len(row))
        is_prose = sum(len(cell.split()) > 3 for cell in below) > len(below) / 3
        return is_full and is_row and not is_prose and not any(map(_is_date, row))

    tidy = partial(_tidy, source=source)
    sheet = read_sheet(
        file.path, str(file.shown_path), source, [named, above_dates], "a column of dates", tidy
    )
    check_stated(sheet.header, source)
    return sheet


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) or is_compact_date(cell)


def _tidy(sheet: TextTable, source: Source) -> TextTable:
    sheet = _with_named_dates(sheet, source)
    sheet = _with_dates_in_rows(without_margins(sheet, source), source)
    keys, columns = list(map(key_of, sheet.header)), meanings(sheet.header, source)
    if source.station == BY_FILE_NAME and BY_FILE_NAME not in keys:
        return sheet.with_column(BY_FILE_NAME, sheet.path.stem)
    if "station" not in columns and not source.station:
        for heading, label in noted_stations(sheet.notes):
            if key_of(label) not in keys:  # or it is one station of a wide table
                sheet = sheet.with_column(heading, label)
    return sheet


def _with_named_dates(sheet: TextTable, source: Source) -> TextTable:
    """Dates under an unknown heading, or none, are the valid times."""
    columns, header = meanings(sheet.header, source), list(sheet.header)
    if columns.keys() & {"valid", "run"} or {"year", "month", "day"} <= columns.keys():
        return sheet
    for row in sheet.body[:5].to_numpy().tolist():
        free = [n for n in columns["value"] if not looks_like_date(header[n])]
        dated = [n for n in free if looks_like_date(row[n])]
        if dated := dated or [n for n in free if is_compact_date(row[n])]:
            if len(dated) > 1:
                valid_advice = source.advise("valid")
                kind_advice = source.advise("kind")
                raise NoDataError(
                    f"the columns {[header[n] for n in dated]} all hold dates. Name the one that "
                    f"is the valid time with {valid_advice}."
                    + f" If the rows are issued warnings, give warnings to {kind_advice}."
                    * (source.role == "forecast"),
                    advice=[valid_advice, kind_advice],
                )
            for n in (*dated, *(n for n in free if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", row[n]))):
                header[n] = f"valid ({header[n] or 'time'})"
            break
    return replace(sheet, header=header)


def _with_dates_in_rows(sheet: TextTable, source: Source) -> TextTable:
    """A table with a column for each date, in the long form."""
    dated = [n for n, cell in enumerate(sheet.header) if looks_like_date(cell)]
    if not dated:
        return sheet
    kept = [n for n in range(len(sheet.header)) if n not in dated]
    body = sheet.body.melt(kept, dated, "date", "value", ignore_index=False)
    body["date"] = body["date"].map(sheet.header.__getitem__)
    body.columns = range(len(kept) + 2)
    header = [*(sheet.header[n] for n in kept), "date", source.variable or "value"]
    return replace(sheet, header=header, body=body)
