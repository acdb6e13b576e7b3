"""A table of observations or station forecasts, long or wide, as a file of arrays."""

from __future__ import annotations

import re
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.readers._cube import CubeReader
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers._stored import Cube
from firm_xr.readers.tabular import _cells
from firm_xr.readers.tabular._columns import BY_FILE_NAME, check_stated, key_of, meanings
from firm_xr.readers.tabular._rows import Rows
from firm_xr.readers.tabular._sheet import Sheet, read_sheet

_DECLARED = r"(?i)(?:missing|no ?data|fill)[ _]?(?:values?|code|data)?\s*[:=][\s,;\"]*([^\s;,\"]+)"


@lru_cache(maxsize=8)
def read_csv(file: FileVersion, source: Source) -> nullcontext[CubeReader]:
    path = file.path

    def named(row: list[str], below: list[str]) -> bool:
        found = meanings(row, source)
        columns = [n for key in ("valid", "run", "year") for n in found.get(key, [])]
        if "station" in found and any(map(_cells.looks_like_date, row)):
            return not any(map(_cells.looks_like_date, below))
        dated = any(re.search(r"\d\d", below[n]) for n in columns if n < len(below))
        return dated and not any(map(_cells.looks_like_date, row))

    def above_dates(row: list[str], below: list[str]) -> bool:
        is_full = sum(map(bool, row)) >= sum(map(bool, below)) - 1
        dated = [any(map(_cells.looks_like_date, cells)) for cells in (row, below)]
        return is_full and dated == [False, True]

    sheet = read_sheet(path, source.encoding, [named, above_dates], "a column of dates")
    declared = re.findall(_DECLARED, sheet.preamble)
    source = replace(source, missing=(*source.missing, *declared))
    check_stated(sheet.header, source)
    if source.station == BY_FILE_NAME and BY_FILE_NAME not in map(key_of, sheet.header):
        body = sheet.body.copy()
        body[len(sheet.header)] = path.stem
        sheet = replace(sheet, header=[*sheet.header, BY_FILE_NAME], body=body)
    cube = Cube.of("CSV", Rows(path, _with_dates_in_rows(sheet, source), source).dataset())
    # Laying the rows out has used these, and has given the columns their usual names.
    rest = replace(
        source,
        run=None,
        lead=None,
        valid=None,
        station=None,
        dim=None,
        utc_offset=0,
        time_of_day=None,
        select=(),
    )
    return nullcontext(CubeReader(cube, rest))


def read_stations(path: Path, source: Source, needs_positions: bool = True) -> xr.Dataset:
    """A list of stations, with their positions as coordinates and any other columns as data."""
    plain = Source(role=source.role, encoding=source.encoding, decimal=source.decimal)
    needed = ["station", *(["latitude", "longitude"] if needs_positions else [])]

    def named(row: list[str], below: list[str]) -> bool:
        return set(needed) <= meanings(row, plain).keys()

    try:
        rows = Rows(path, read_sheet(path, source.encoding, [named], ", ".join(needed)), plain)
        index, ids = rows.factorized("station")
        return xr.Dataset(rows.station_values(index), rows.station_coords(index, ids))
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _with_dates_in_rows(sheet: Sheet, source: Source) -> Sheet:
    """A table with a column for each date, in the long form."""
    dated = [n for n, cell in enumerate(sheet.header) if _cells.looks_like_date(cell)]
    if not dated:
        return sheet
    kept = [n for n in range(len(sheet.header)) if n not in dated]
    body = sheet.body.melt(kept, dated, "date", "value", ignore_index=False)
    body["date"] = body["date"].map(sheet.header.__getitem__)
    body.columns = range(len(kept) + 2)
    header = [*(sheet.header[n] for n in kept), "date", source.variable or "value"]
    return replace(sheet, header=header, body=body)
