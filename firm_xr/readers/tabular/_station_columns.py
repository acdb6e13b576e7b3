"""The stations of a table's rows, and lists of stations."""

from __future__ import annotations

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import STATION_IDS
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._ragged import pivot
from firm_xr.readers.tabular._cell_numbers import (
    decimal_mark,
    is_blank,
    looks_like_number,
    read_numbers,
)
from firm_xr.readers.tabular._headings import POSITION_MEANINGS, key_of, meanings, split_units
from firm_xr.readers.tabular._margins import without_margins
from firm_xr.readers.tabular._text_table import TextTable, read_sheet


def read_stations(path: Path, source: Source, needs_positions: bool = True) -> xr.Dataset:
    """A list of stations, with their positions as coordinates and any other columns as data."""
    plain = Source(role=source.role, encoding=source.encoding, decimal=source.decimal)
    needed = ["station", *(["latitude", "longitude"] if needs_positions else [])]

    def named(row: list[str], below: list[str]) -> bool:
        return set(needed) <= meanings(row, plain).keys()

    try:
        words = ", ".join(needed)
        sheet = read_sheet(
            path, str(path), plain, [named], words, lambda own: without_margins(own, plain)
        )
        if not named(sheet.header, []):
            raise InputError(f"its columns {sheet.header[:12]} need {words}.")
        columns = meanings(sheet.header, plain)
        positions = [sheet.body[n] for key in POSITION_MEANINGS for n in columns.get(key, [])]
        index, coords = stations_of(sheet, columns, decimal_mark(positions, plain), plain)
        named_columns = (n for n in columns["value"] if sheet.header[n])
        return xr.Dataset(dict(_entries(sheet, n, index, plain) for n in named_columns), coords)
    except NoDataError as error:
        raise InputError(str(error)) from None
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def stations_of(
    sheet: TextTable, columns: dict[str, list[int]], mark: str, source: Source
) -> tuple[Array, dict[str, Any]]:
    """Each row's position among the stations, and their coordinates."""
    body, header = sheet.body, sheet.header
    positions = {
        key: read_numbers(body[n], header[n], mark, source)
        for key in POSITION_MEANINGS
        for n in columns.get(key, [])[:1]
    }
    if "station" not in columns:
        places = positions["latitude"] + 1j * positions["longitude"]
        index, ids = pd.factorize(places, sort=True, use_na_sentinel=False)
        return index, {"latitude": ("station", ids.real), "longitude": ("station", ids.imag)}
    best = _identifying(sheet, columns, source)
    if (is_empty := body[best] == "").any():
        raise InputError(f"line {is_empty.idxmax()} has no station.")
    codes, spelt = pd.factorize(body[best].to_numpy())
    index, ids = pd.factorize(np.array([*map(_whole_id, spelt)], object), sort=True)
    index = index[codes]
    if sheet.is_guessed and (odd := [label for label in ids if not label.isascii()]):
        advice = source.advise("encoding")
        warn(
            f"{sheet.file_name} is not UTF-8, and is read as Windows-1252, which gives {odd[0]!r}. "
            f"If that is wrong, name its code page with {advice}.",
            advice=[advice],
        )
    coords: dict[str, Any] = {"station": ("station", ids.astype(str))}
    firsts = np.unique(index, return_index=True)[1]
    for n in columns["station"]:
        name = re.sub(r"\W+", "_", header[n].lower())
        if n != best or name in STATION_IDS[:2]:
            labels = body[n].to_numpy()[firsts].astype(str)
            coords["station_name" if name in coords else name] = ("station", labels)
    for key, numbers in positions.items():
        values = pd.Series(numbers).groupby(index)
        if key != "altitude" and (moved := (values.max() - values.min() > 0.01).to_numpy()).any():
            warn(
                f"{sheet.file_name}: station {str(ids[moved][0])!r} has more than one {key}. The "
                "first is used."
            )
        coords[key] = ("station", values.first().to_numpy())
    return index, coords


def _whole_id(label: str) -> str:
    """Programs that take ids for numbers write 260 as 260.0 or 2.60E+02."""
    if re.fullmatch(r"\d+\.0|\d\.\d+E\+\d\d", label):
        digits = Decimal(label)
        if digits.as_tuple().exponent in range(-15, 1) and digits % 1 == 0:
            return str(int(digits))
    return label


def _identifying(sheet: TextTable, columns: dict[str, list[int]], source: Source) -> int:
    """The best column, unless it is empty or is an `id` that only numbers the rows."""
    best, *others = [n for n in columns["station"] if any(sheet.body[n])] or columns["station"]
    is_counter = key_of(sheet.header[best]) == "id" and sheet.body[best].is_unique
    if is_counter and others and not source.station and not sheet.body[others[0]].is_unique:
        dates = [n for key in ("valid", "run") for n in columns.get(key, [])]
        return others[0] if any(sheet.body[n].nunique() > 1 for n in dates) else best
    return best


def _entries(
    sheet: TextTable, column: int, index: Array, source: Source
) -> tuple[str, xr.Variable]:
    """Each station's entry in a column such as its region or threshold."""
    cells, (name, units) = sheet.body[column], split_units(sheet.header[column])
    if all(looks_like_number(c) or is_blank(c, source) for c in cells.unique()):
        values = read_numbers(cells, name, decimal_mark([cells], source), source)
    else:
        values = cells.to_numpy(object)
    own = pivot(values, {"station": (index, index.max() + 1)}, lambda n: f"line {cells.index[n]}")
    return name, xr.Variable(own.dims, own.values, {"units": units} if units else {})
