"""Part a table's rows from what surrounds them: more headings, notes, totals and end marks."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.conventions import units_in
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import MERGED, is_blank, looks_like_number
from firm_xr.readers.tabular._dates import could_be_date, looks_like_date
from firm_xr.readers.tabular._headings import columns_called, meaning_of, meanings, split_units
from firm_xr.readers.tabular._notes import noted_stations
from firm_xr.readers.tabular._text_table import TextTable, warn_of_lines

_SUMMARY = (
    r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|maximum|minimum|count|source|notes?|"
    r"end)\b"
)
_END_MARK = r"(?i)\W*(end( of)?( data| file)?|eof)?\W*"


def without_margins(sheet: TextTable, source: Source) -> TextTable:
    columns, body = meanings(sheet.header, source), _unmerged(sheet, source)
    dated = [n for key in ("valid", "run", "year") for n in columns.get(key, [])]
    # Only a row that lacks a date can be anything but data. In a list of stations any row can.
    is_odd = np.ones(len(body), bool)
    for n in dated:
        codes, distinct = pd.factorize(body[n].to_numpy())
        is_odd &= ~np.array([c[:4].isdigit() or could_be_date(c) for c in distinct], bool)[codes]
    is_kept, notes = np.ones(len(body), bool), {}
    headings: list[list[str]] = []
    for at, row in zip(np.flatnonzero(is_odd), body[is_odd].to_numpy().tolist(), strict=True):
        row = [cell.replace(MERGED, "") for cell in row]
        line, filled = body.index[at], [cell for cell in row if cell]
        is_wordy = not any(looks_like_number(cell) or looks_like_date(cell) for cell in filled)
        is_named = any(row[n] for n in columns.get("station", []))
        has_units = dated and is_wordy and any(units_in(cell.strip("()[]")) for cell in filled)
        if is_wordy and at == len(headings) and (has_units or not is_named):
            headings.append(row)
        elif row in headings or re.fullmatch(_END_MARK, " ".join(filled)):
            pass
        elif is_wordy and dated and (_is_header(filled) or noted_stations([":".join(filled)])):
            raise InputError(
                f"line {line} ({', '.join(filled)!r:.50}) starts another table. Give each a file "
                "of its own, or the same header with a column for the station."
            )
        elif _is_note(filled, is_wordy) if dated else _is_no_station(filled):
            if has_units and len(filled) == 1 and not row[0]:
                raise InputError(f"line {line} changes the units to {filled[0]!r}. Split it there.")
            notes[line] = filled[0]
        else:
            continue
        is_kept[at] = False
    if not is_kept.any():
        raise InputError("it has a header but no rows.")
    warn_of_lines(sheet.file_name, notes, "a footer or note")
    header = _headings(sheet.header, [*headings, *sheet.above], source)
    return replace(sheet, header=header, body=body[is_kept], notes=[*sheet.notes, *notes.values()])


def _unmerged(sheet: TextTable, source: Source) -> pd.DataFrame:
    """A merged date or station holds for each of its rows. A merged value is no row's own."""
    if sheet.format != "workbook":
        return sheet.body
    body, values = sheet.body.copy(), meanings(sheet.header, source)["value"]
    for n in body:
        is_merged = (body[n] == MERGED).to_numpy()
        above = body[n].to_numpy()[np.maximum.accumulate(np.arange(len(body)) * ~is_merged)]
        is_value = [n in values and looks_like_number(cell) for cell in above]
        body[n] = body[n].where(is_value, above)
    return body


def _is_header(filled: list[str]) -> bool:
    return len(filled) > 1 and any(
        meaning_of(cell)[0] in ("valid", "run", "year") for cell in filled
    )


def _is_note(filled: list[str], is_wordy: bool) -> bool:
    is_note = is_wordy or len(filled) == 1 or re.match(_SUMMARY, filled[0])
    return bool(is_note) and not any(map(looks_like_date, filled))


def _is_no_station(filled: list[str]) -> bool:
    """A station may be called "End of Pier", and its other cells may be empty."""
    is_remark = len(filled) == 1 and (":" in filled[0] or len(filled[0].split()) > 3)
    return is_remark or bool(re.fullmatch(rf"{_SUMMARY}(:.*)?", filled[0]))


def _headings(header: list[str], rows: list[list[str]], source: Source) -> list[str]:
    """With the units that other rows give, and the name in them that the user chose."""
    header, values = list(header), meanings(header, source)["value"]
    for row in rows:
        if source.variable and not columns_called(source.variable, header):
            for n in columns_called(source.variable, row):
                header[n] = row[n] + (f" ({own})" if (own := split_units(header[n])[1]) else "")
    for row in rows:
        for n in values:
            spelt = f"{header[n]} ({row[n].strip('()[]')})"
            is_new = not is_blank(row[n], source) and not split_units(header[n])[1]
            if is_new and not looks_like_number(row[n]) and split_units(spelt)[1]:
                header[n] = spelt
    return header
