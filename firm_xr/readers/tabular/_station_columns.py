"""Read the columns of a table that say which station a row is of, and where that is.

`stations_of` serves a table of values. `read_stations` reads a list of stations, which gives their
positions, or each one's region, weight or threshold.
"""

from __future__ import annotations

import re
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, advice_of, warn
from firm_xr.conventions import STATION_IDS, try_conversion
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
from firm_xr.readers.tabular._headings import (
    POSITION_MEANINGS,
    columns_by_meaning,
    key_of,
    split_units,
    units_in_suffix,
)
from firm_xr.readers.tabular._margins import without_margins
from firm_xr.readers.tabular._text_table import TextTable, read_text_table


def read_stations(path: Path, source: Source, needs_positions: bool = True) -> xr.Dataset:
    """A list of stations, with their positions as coordinates and any other columns as data."""
    list_options = Source(role=source.role, encoding=source.encoding, decimal=source.decimal)
    needed = ["station", "latitude", "longitude"] if needs_positions else ["station"]

    def is_header(row: list[str], below: list[str]) -> bool:
        return set(needed) <= columns_by_meaning(row, list_options).keys()

    try:
        wanted = ", ".join(needed)
        table = read_text_table(
            path,
            str(path),
            list_options,
            [is_header],
            wanted,
            partial(without_margins, source=list_options),
        )
        if not is_header(table.header, []):
            raise InputError(f"its columns {table.header[:12]} need {wanted}.")
        columns = columns_by_meaning(table.header, list_options)
        positions = [table.body[n] for key in POSITION_MEANINGS for n in columns.get(key, [])]
        index, coords = stations_of(
            table, columns, decimal_mark(positions, list_options), list_options
        )
        named_columns = (n for n in columns["value"] if table.header[n])
        return xr.Dataset(
            dict(_station_variable(table, n, index, list_options) for n in named_columns), coords
        )
    except NoDataError as error:
        raise InputError(str(error), advice=advice_of(error)) from None
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}", advice=advice_of(error)) from None


def stations_of(
    table: TextTable, columns: dict[str, list[int]], mark: str, source: Source
) -> tuple[Array, dict[str, Any]]:
    """Each row's position among the stations, and their coordinates."""
    body, header = table.body, table.header
    positions = {
        key: read_numbers(body[n], header[n], mark, source)
        for key in POSITION_MEANINGS
        for n in columns.get(key, [])[:1]
    }
    for n in columns.get("altitude", [])[:1]:
        units = split_units(header[n])[1] or units_in_suffix(header[n]) or "m"
        if to_metres := try_conversion(units, "m"):
            positions["altitude"] = to_metres(positions["altitude"])
    if "station" not in columns:
        return _stations_by_position(positions["latitude"], positions["longitude"])
    column_of_ids = id_column(table, columns, source)
    if (is_empty := body[column_of_ids] == "").any():
        raise InputError(f"line {is_empty.idxmax()} has no station.")
    codes, written_ids = pd.factorize(body[column_of_ids].to_numpy())
    index, ids = pd.factorize(np.array([*map(_whole_id, written_ids)], object), sort=True)
    index = index[codes]
    if table.is_encoding_guessed and (non_ascii := [label for label in ids if not label.isascii()]):
        advice = source.advise("encoding")
        warn(
            f"{table.file_name} is not UTF-8, and is read as Windows-1252, which gives "
            f"{non_ascii[0]!r}. If that is wrong, name its code page with {advice}.",
            advice=[advice],
        )
    coords: dict[str, Any] = {"station": ("station", ids.astype(str))}
    firsts = np.unique(index, return_index=True)[1]
    for n in columns["station"]:
        name = re.sub(r"\W+", "_", header[n].lower())
        if n != column_of_ids or name in STATION_IDS[:2]:
            labels = body[n].to_numpy()[firsts].astype(str)
            coords["station_name" if name in coords else name] = ("station", labels)
    for key, numbers in positions.items():
        values = pd.Series(numbers).groupby(index)
        if key != "altitude" and (moved := (values.max() - values.min() > 0.01).to_numpy()).any():
            others = f", as do {moved.sum() - 1:,} more" if moved.sum() > 1 else ""
            warn(
                f"{table.file_name}: station {str(ids[moved][0])!r} has more than one {key}"
                f"{others}. The first is used."
            )
        coords[key] = ("station", values.first().to_numpy())
    return index, coords


def _stations_by_position(latitudes: Array, longitudes: Array) -> tuple[Array, dict[str, Any]]:
    """As `stations_of`, for a table without ids: each distinct position is a station, in order."""
    latitudes = np.where(np.isnan(longitudes), np.nan, latitudes)
    places = pd.DataFrame({"latitude": latitudes, "longitude": longitudes})
    index = places.groupby(["latitude", "longitude"], dropna=False).ngroup().to_numpy()
    firsts = np.unique(index, return_index=True)[1]
    return index, {name: ("station", places[name].to_numpy()[firsts]) for name in places}


def _whole_id(label: str) -> str:
    """An id as it was before a program took it for a number, and wrote 260.0 or 2.60E+02."""
    if re.fullmatch(r"\d+\.0|\d\.\d+E\+\d\d", label):
        digits = Decimal(label)
        if digits.as_tuple().exponent in range(-15, 1) and digits % 1 == 0:
            return str(int(digits))
    return label


def id_column(table: TextTable, columns: dict[str, list[int]], source: Source) -> int:
    """The column of ids: the best one, unless it is empty or is an `id` that numbers the rows."""
    best, *others = [n for n in columns["station"] if any(table.body[n])] or columns["station"]
    is_counter = key_of(table.header[best]) == "id" and table.body[best].is_unique
    if is_counter and others and not source.station and not table.body[others[0]].is_unique:
        dates = [n for key in ("valid", "run") for n in columns.get(key, [])]
        return others[0] if any(table.body[n].nunique() > 1 for n in dates) else best
    return best


def _station_variable(
    table: TextTable, column: int, index: Array, source: Source
) -> tuple[str, xr.Variable]:
    """The name of a column such as region or threshold, and each station's value in it."""
    cells = table.body[column]
    name, units = split_units(table.header[column])
    if all(looks_like_number(c) or is_blank(c, source) for c in cells.unique()):
        values = read_numbers(cells, name, decimal_mark([cells], source), source)
    else:
        values = cells.to_numpy(object)
    by_station = pivot(
        values, {"station": (index, index.max() + 1)}, lambda n: f"line {cells.index[n]}"
    )
    name = name.replace("/", "_")  # which NetCDF forbids, and the results may hold this column
    return name, xr.Variable(by_station.dims, by_station.values, {"units": units} if units else {})
