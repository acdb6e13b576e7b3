"""Turn a sheet's rows into an array over time, station and any other keys."""

from __future__ import annotations

import re
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import BARE_DATES, TABLE_MARK, TRACES
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._ragged import pivot
from firm_xr.readers.tabular._cell_numbers import lead_cells, read_numbers
from firm_xr.readers.tabular._headings import (
    ENTRY_MEANINGS,
    key_of,
    meanings,
    split_bracket,
    split_units,
)
from firm_xr.readers.tabular._quality_flags import QualityFlags
from firm_xr.readers.tabular._row_selection import refuse_clashes, selected
from firm_xr.readers.tabular._row_times import RowTimes, date_order
from firm_xr.readers.tabular._station_columns import stations_of
from firm_xr.readers.tabular._text_table import TextTable
from firm_xr.readers.tabular._value_columns import ValueColumns

# An array of more cells than this is refused if it has so many for each value in it.
MOST_SPARSE_CELLS, MOST_CELLS_A_VALUE = 20_000_000, 200
_EPOCH = {"units": "seconds since 1970-01-01 00:00:00Z"}
_STACKED = {"ensemble": "member", "quantile": "percentile", "category_probability": "category"}


class TablePivot:
    def __init__(self, sheet: TextTable, source: Source) -> None:
        self._columns = meanings(sheet.header, source)
        order = date_order(sheet, self._columns, source)
        self._sheet, self._source = selected(sheet, source), source
        self._times = RowTimes(self._sheet, self._columns, source, order)
        self._values = ValueColumns(self._sheet, self._columns, source)

    def dataset(self) -> xr.Dataset:
        sheet, columns, values = self._sheet, self._columns, self._values
        coords: dict[str, Any] = {}
        positions: dict[str, tuple[Array, int]] = {}
        for name, keys, attrs in self._keys():
            index, labels = pd.factorize(keys, sort=True)
            if (index < 0).any():
                raise InputError(f"{self._line(index.argmin())} has no {name}.")
            coords[name], positions[name] = (name, labels, attrs), (index, len(labels))
        if "station" in columns or {"latitude", "longitude"} <= columns.keys():
            index, own = stations_of(sheet, columns, values.mark, self._source)
            coords, positions["station"] = coords | own, (index, int(index.max()) + 1)
        cells = self._cells(positions)
        used = [*values.chosen, *columns.get("station", [])[:1]]
        arrays, traces, flags = [], 0, QualityFlags(sheet, columns["value"], self._source)
        for n in values.chosen:
            numbers, is_trace = values.of(n)
            if (is_bad := flags.rejected(n, pd.notna(numbers))).any():
                numbers = np.where(is_bad, np.nan, numbers)
            refuse_clashes(sheet, cells, numbers, used, ", ".join(positions), self._source)
            arrays.append(pivot(numbers, positions, self._line))
            traces += len(np.unique(cells[is_trace & ~is_bad]))
        name, variable = self._joined(arrays, coords)
        variable.attrs = {"units": values.units} if values.units else {}
        if "start" in self._times.seconds and "valid_time" in positions:
            time = {"valid_time": positions["valid_time"]}
            starts = pivot(self._times.seconds["start"], time, self._line)
            coords["start_time"] = xr.Variable(starts.dims, starts.values, _EPOCH)
        marks = {TABLE_MARK: 1, "coordinates": " ".join(coords), TRACES: traces}
        marks |= {BARE_DATES: 1} if self._times.are_bare else {}
        return xr.Dataset({name: variable}, xr.Coordinates(coords, indexes={}), marks)

    def _line(self, row: Any) -> str:
        return f"line {self._sheet.body.index[row]}"

    def _cells(self, positions: dict[str, tuple[Array, int]]) -> Array:
        """Each row's flat position in the array."""
        shape, rows = [size for _, size in positions.values()], len(self._sheet.body)
        is_large = prod(shape) * len(self._values.chosen) > MOST_SPARSE_CELLS
        if is_large and prod(shape) > MOST_CELLS_A_VALUE * rows:
            sizes = " × ".join(f"{size:,} {dim}" for dim, (_, size) in positions.items())
            raise InputError(
                f"its {rows:,} rows have {sizes} labels, which make {prod(shape):,} cells, nearly "
                "all empty and over the limit. Round its times to those of the forecast, or split "
                "it by year or by station."
            )
        return np.asarray(np.ravel_multi_index([index for index, _ in positions.values()], shape))

    def _joined(self, arrays: list[xr.Variable], coords: dict[str, Any]) -> tuple[str, xr.Variable]:
        """The name and the array. Several columns make a dim, whose labels go into `coords`."""
        source, values = self._source, self._values
        labels: Any = [split_units(self._sheet.header[n])[0] for n in values.chosen]
        is_id = values.is_wide and re.fullmatch(r"[A-Z]{0,3}\d{3,}", labels[0])
        if len(arrays) == 1 and not is_id:
            return source.variable or labels[0].casefold(), arrays[0]
        if not values.is_wide and source.kind not in _STACKED:
            advice = source.advise("kind")
            raise InputError(
                f"{source.variable!r} matches several columns, {labels[:12]}. Name one, or give "
                f"{' or '.join(_STACKED)} with {advice}.",
                advice=[advice],
            )
        dim = "station" if values.is_wide else _STACKED[str(source.kind)]
        coords[dim] = (dim, _levels(labels) if dim == "percentile" else labels)
        return source.variable or "value", xr.Variable.concat(arrays, dim)

    def _keys(self) -> Iterator[tuple[str, Array, dict[str, Any]]]:
        """The name, each row's label and the attributes of each dim but the stations'."""
        columns, header, body = self._columns, self._sheet.header, self._sheet.body
        valid, run = map(self._times.seconds.get, ("valid", "run"))
        if run is not None and valid is not None:
            yield "run", run, _EPOCH
            yield "lead", (valid - run) / 3600, {"units": "hours"}
        else:
            bare = key_of(header[columns["valid"][0]]) if "valid" in columns else "time"
            is_open = bare in ("time", "date") and "lead" in columns and not self._source.valid
            name = "run" if valid is None else "time" if is_open else "valid_time"
            yield name, self._times.seconds["run" if valid is None else "valid"], _EPOCH
            for n in columns.get("lead", [])[:1]:
                name, units = split_bracket(header[n])
                cells, spelt = lead_cells(body[n])
                attrs = {"units": spelt or units} if spelt or units else {}
                yield (
                    re.sub(r"\W+", "_", name.casefold()),
                    read_numbers(cells, header[n], self._values.mark, self._source),
                    {"standard_name": "forecast_period", **attrs},
                )
        for entry in filter(columns.__contains__, ENTRY_MEANINGS):
            n = columns[entry][0]
            labels, units = body[n].to_numpy(), split_units(header[n])[1]
            if entry != "member":
                labels = read_numbers(body[n], header[n], self._values.mark, self._source)
            yield entry, labels, {"units": units} if units else {}


def _levels(headings: list[str]) -> Array:
    """Percent, from headings such as p10 or q0.1."""
    found = [re.search(r"\d*\.?\d+(?=\D*$)", heading) for heading in headings]
    if not all(found):
        raise InputError(f"the headings {headings} need each quantile's level, as in p10.")
    levels = np.array([float(match[0]) for match in found if match])
    return levels * 100 if levels.max() <= 1 else levels
