"""Turn a table's rows into an array over time, station and any other keys, such as member.

This joins the parts of the package: it takes the tidy `TextTable` of `_dated_table`, and gives a
Dataset like that of a NetCDF file of stations, which `_table_reader` keeps and reads.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    BARE_DATES,
    MIDNIGHTS,
    STATED_ZONE,
    TABLE_MARK,
    TRACES,
    Reading,
    join_first_few,
)
from firm_xr.kernels import Array
from firm_xr.options import EVENTS, Advice
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._ragged import pivot
from firm_xr.readers.tabular._cell_numbers import looks_like_number, read_numbers, split_lead_units
from firm_xr.readers.tabular._dates import are_plain_dates, proves_order
from firm_xr.readers.tabular._headings import (
    ENTRY_MEANINGS,
    POSITION_MEANINGS,
    columns_by_meaning,
    key_of,
    split_bracket,
    split_units,
)
from firm_xr.readers.tabular._quality_flags import QualityFlags
from firm_xr.readers.tabular._row_selection import refuse_clashes, select_rows
from firm_xr.readers.tabular._row_times import RowTimes, date_order
from firm_xr.readers.tabular._statements import account_for_rest
from firm_xr.readers.tabular._station_columns import id_column, stations_of
from firm_xr.readers.tabular._text_table import TextTable
from firm_xr.readers.tabular._value_columns import ValueColumns

# An array is refused as too sparse if it exceeds both limits: in all, and per row of the table.
MOST_SPARSE_CELLS = 20_000_000
MOST_CELLS_A_VALUE = 200
_EPOCH = {"units": "seconds since 1970-01-01 00:00:00Z"}
# By the kind of forecast, the dim that several value columns make.
_DIM_OF_COLUMNS = {
    "ensemble": "member",
    "quantile": "percentile",
    "category_probability": "category",
}
_DIM_OF_KIND = {**_DIM_OF_COLUMNS, "exceedance": "threshold", "cdf": "threshold"}
# Takes some columns, and gives for each row of a table one of an excerpt that is the same in them.
Twins = Callable[[list[int]], Array]


class TablePivot:
    """A table's selected rows, with their times and values, ready to be made into a Dataset."""

    def __init__(self, table: TextTable, source: Source) -> None:
        self._columns = columns_by_meaning(table.header, source)
        order = date_order(table, self._columns, source)
        self._table = select_rows(table, source)
        self._source = source
        self._times = RowTimes(self._table, self._columns, source, order)
        self._values = ValueColumns(self._table, self._columns, source, self._times.used)
        self._flags = QualityFlags(self._table, self._columns["value"], source)

    def dataset(self, twins: Twins | None = None) -> xr.Dataset:
        """The values as one variable. The attributes mark it as a table's, and count its traces.

        With `twins`, the table is an excerpt, and the values are those of the whole.
        """
        coords, positions = self._dims()
        arrays, traces = self._arrays(positions) if twins is None else self._whole(positions, twins)
        name, variable = self._join_columns(arrays, coords)
        variable.attrs = {"units": self._values.units} if self._values.units else {}
        if "start" in self._times.seconds and "valid_time" in positions:
            time = {"valid_time": positions["valid_time"]}
            starts = pivot(self._times.seconds["start"], time, self._line)
            coords["start_time"] = xr.Variable(starts.dims, starts.values, _EPOCH)
        attrs: dict[str, Any] = {TABLE_MARK: 1, "coordinates": " ".join(coords), TRACES: traces}
        if self._times.are_bare:
            attrs[BARE_DATES] = "valid" if "valid" in self._times.seconds else "run"
        if self._times.are_midnights:
            attrs[MIDNIGHTS] = 1
        if self._times.zone_origin and not self._times.is_zone_doubted:
            attrs[STATED_ZONE] = self._times.zone_origin
        self._account_for_rest(positions)
        return xr.Dataset({name: variable}, xr.Coordinates(coords, indexes={}), attrs)

    def headings(self) -> dict[str, str]:
        """By option, the headings of the columns that it was taken to name, or "" for none."""
        columns, times = self._columns, self._times.columns_of
        entries = [n for key in ENTRY_MEANINGS for n in columns.get(key, [])]
        found = {
            "valid": times.get("valid", []),
            "run": times.get("run", []),
            "lead": [] if {"valid", "run"} <= times.keys() else columns.get("lead", [])[:1],
            "dim": entries[:1],
            "station": [id_column(self._table, columns, self._source)]
            if "station" in columns
            else [],
        }
        header = self._table.header
        return {key: ",".join(header[n] for n in numbers) for key, numbers in found.items()}

    def _account_for_rest(self, dims: Collection[str]) -> None:
        """Warn of the columns and notes that were not used, if they seem to bear on the score."""
        columns, times, values = self._columns, self._times, self._values
        used = {*times.used, *values.chosen, *self._flags.used, *columns.get("station", [])}
        used.update(n for key in (*ENTRY_MEANINGS, "lead") for n in columns.get(key, [])[:1])
        if values.units_column is not None:
            used.add(values.units_column)
        first_times = times.seconds.get("valid", times.seconds.get("run", np.zeros(1)))
        starts = times.seconds.get("start")
        if starts is not None and len(np.unique(starts)) < len(np.unique(first_times)):
            used.difference_update(columns["start"])  # one start for many ends may be a run
        reading = Reading(
            units=values.units,
            first_valid=first_times.min(),
            is_zone_stated=bool(times.zone_origin) or times.is_zone_doubted,
            has_clocks=times.has_clocks,
            has_leads="run" in dims or "lead" in columns,
            has_members="member" in dims or len(values.chosen) > 1,
            has_stations="station" in dims or len(values.chosen) > 1,
        )
        dated = [n for key in ("valid", "run") for n in times.columns_of.get(key, [])]
        account_for_rest(self._table, used, values.chosen, dated, reading, self._source)

    def _dims(self) -> tuple[dict[str, Any], dict[str, tuple[Array, int]]]:
        """The coordinates, and for each dim every row's position along it and its size."""
        coords: dict[str, Any] = {}
        positions: dict[str, tuple[Array, int]] = {}
        for name, keys, attrs in chain(self._time_keys(), self._entry_keys()):
            # Categories in words keep the table's order, since the alphabet's means nothing.
            index, labels = pd.factorize(keys, sort=name != "category" or keys.dtype != object)
            if (index < 0).any():
                raise InputError(f"{self._line(index.argmin())} has no {name}.")
            coords[name] = (name, labels, attrs)
            positions[name] = (index, len(labels))
        columns = self._columns
        if "station" in columns or {"latitude", "longitude"} <= columns.keys():
            index, station_coords = stations_of(
                self._table, columns, self._values.mark, self._source
            )
            coords |= station_coords
            positions["station"] = (index, int(index.max()) + 1)
            self._warn_if_reports(positions)
        return coords, positions

    def _warn_if_reports(self, positions: dict[str, tuple[Array, int]]) -> None:
        """Stations keep their positions, and reports of events do not."""
        rows, source = len(self._table.body), self._source
        if "station" in self._columns or source.kind or "valid_time" not in positions or rows < 20:
            return
        if positions["station"][1] > rows / 2 and positions["valid_time"][1] > rows / 4:
            advice = Advice("obs", "kind", EVENTS)
            warn(
                f"Most rows of {source.title} have a position of their own, but each is taken as a "
                f"station. If they are storm reports, give {advice.command_line}, so that a place "
                "with none counts as having no event. Otherwise confirm it with the kind value.",
                advice=[advice],
            )

    def _arrays(self, positions: dict[str, tuple[Array, int]]) -> tuple[list[xr.Variable], int]:
        """An array for each value column, and the number of traces in them all."""
        table, columns, values = self._table, self._columns, self._values
        cells = self._cells(positions)
        used = [*values.chosen, *columns.get("station", [])[:1]]
        arrays = []
        traces = 0
        for n in values.chosen:
            numbers, is_trace = self._read(n)
            refuse_clashes(table, cells, numbers, used, ", ".join(positions), self._source)
            arrays.append(pivot(numbers, positions, self._line))
            traces += len(np.unique(cells[is_trace]))
        return arrays, traces

    def _whole(
        self, positions: dict[str, tuple[Array, int]], twins: Twins
    ) -> tuple[list[xr.Variable], int]:
        """As `_arrays`, for the whole of a table of which this is an excerpt."""
        times, entries, stations, *of_values = self.column_groups()
        group_of = dict.fromkeys((*ENTRY_MEANINGS, "category"), entries) | {"station": stations}
        cells = self._cells(
            {
                dim: (index[twins(group_of.get(dim, times))], size)
                for dim, (index, size) in positions.items()
            }
        )
        shape = [size for _, size in positions.values()]
        is_filled = np.zeros(prod(shape), bool)
        is_filled[cells] = True
        if np.count_nonzero(is_filled) < len(cells):
            raise InputError("several rows fill one cell.")
        arrays = []
        traces = 0
        for n, group in zip(self._values.chosen, of_values, strict=True):
            numbers, is_trace = self._read(n)
            if numbers.dtype.kind != "f":
                raise InputError("its values are labels.")
            rows = twins(group)
            dense = np.full(prod(shape), np.nan)
            dense[cells] = numbers[rows]
            arrays.append(xr.Variable(tuple(positions), dense.reshape(shape)))
            traces += int(is_trace[rows].sum()) if is_trace.any() else 0
        return arrays, traces

    def _read(self, column: int) -> tuple[Array, Array]:
        """Each row's value, unless a flag rejects it, and whether it is a trace."""
        numbers, is_trace = self._values.read(column)
        if (is_bad := self._flags.rejected(column, pd.notna(numbers))).any():
            numbers = np.where(is_bad, np.nan, numbers)
        return numbers, is_trace & ~is_bad

    def column_groups(self) -> list[list[int]]:
        """The columns that decide a row's times, its member, its station and each value."""

        def meaning(*keys: str) -> list[int]:
            return [n for key in keys for n in self._columns.get(key, [])]

        beside = [*self._flags.used, *meaning("days")]
        if self._values.units_column is not None:
            beside.append(self._values.units_column)
        return [
            [*self._times.used, *meaning("lead")],
            meaning(*ENTRY_MEANINGS),
            meaning("station", *POSITION_MEANINGS),
            *([n, *beside] for n in self._values.chosen),
        ]

    @property
    def reads_rows_together(self) -> bool:
        """Whether one row's reading may depend on others, so that an excerpt could mislead."""
        ids = [key_of(self._table.header[n]) for n in self._columns.get("station", [])]
        may_count_rows = "id" in ids and len(ids) > 1 and not self._source.station
        return self._times.depend_on_order or self._values.are_converted or may_count_rows

    def telling_cells(self) -> Iterator[tuple[int, Callable[[str], bool]]]:
        """Columns, with tests for the cells that settle how all of a file's others are read."""
        source = self._source
        for n in self._values.chosen:
            yield n, lambda cell: "." in cell  # without any, the numbers may be tenths
            yield n, lambda cell: "," in cell
        for n in self._times.used:
            if not are_plain_dates(self._table.body[n].to_numpy()[:1]) and not source.date_order:
                yield n, proves_order
            yield n, lambda cell: ":" in cell

    def _line(self, row: Any) -> str:
        return f"line {self._table.body.index[row]}"

    def _cells(self, positions: dict[str, tuple[Array, int]]) -> Array:
        """Each row's flat position in the array."""
        shape = [size for _, size in positions.values()]
        rows = len(next(iter(positions.values()))[0])
        is_large = prod(shape) * len(self._values.chosen) > MOST_SPARSE_CELLS
        if is_large and prod(shape) > MOST_CELLS_A_VALUE * rows:
            sizes = " × ".join(f"{size:,} {dim}" for dim, (_, size) in positions.items())
            raise InputError(
                f"its {rows:,} rows have {sizes} labels, which make {prod(shape):,} cells, nearly "
                "all empty and over the limit. Round its times to those of the forecast, or split "
                "it by year or by station."
            )
        return np.asarray(np.ravel_multi_index([index for index, _ in positions.values()], shape))

    def _join_columns(
        self, arrays: list[xr.Variable], coords: dict[str, Any]
    ) -> tuple[str, xr.Variable]:
        """The variable's name and array. Several columns make a dim, which is put in `coords`."""
        source, values = self._source, self._values
        labels: Any = [split_units(self._table.header[n])[0] for n in values.chosen]
        is_id = values.is_wide and re.fullmatch(r"[A-Z]{0,3}\d{3,}", labels[0])
        if len(arrays) == 1 and not is_id:
            return source.variable or labels[0].casefold(), arrays[0]
        if not values.is_wide and source.kind not in _DIM_OF_COLUMNS:
            advice = source.advise("kind")
            raise InputError(
                f"{source.variable!r} matches several columns, {labels[:12]}. Name one, or give "
                f"{' or '.join(_DIM_OF_COLUMNS)} with {advice}.",
                advice=[advice],
            )
        dim = "station" if values.is_wide else _DIM_OF_COLUMNS[str(source.kind)]
        has_members = not self._columns.keys().isdisjoint(ENTRY_MEANINGS)
        if values.is_wide and source.kind == "ensemble" and not has_members and len(arrays) > 1:
            dim, advice = "member", source.advise("variable")
            warn(
                f"The columns {join_first_few(labels, 12)} of {source.title} are all taken as "
                f"members. Choose or confirm them with a pattern such as 'm*' for {advice}.",
                advice=[advice],
            )
        coords[dim] = (dim, _percentiles(labels) if dim == "percentile" else labels)
        return source.variable or "value", xr.Variable.concat(arrays, dim)

    def _time_keys(self) -> Iterator[tuple[str, Array, dict[str, Any]]]:
        """The name, each row's label and the attributes of each dim of time."""
        columns, header = self._columns, self._table.header
        valid = self._times.seconds.get("valid")
        run = self._times.seconds.get("run")
        if run is not None and valid is not None:
            yield "run", run, _EPOCH
            yield "lead", (valid - run) / 3600, {"units": "hours"}
            return
        if valid is None:
            yield "run", self._times.seconds["run"], _EPOCH
        else:
            # Beside a lead, a plain "time" may be the run. `ArrayFileReader` decides that.
            key = key_of(header[columns["valid"][0]]) if "valid" in columns else "time"
            may_be_run = key in ("time", "date") and "lead" in columns and not self._source.valid
            yield "time" if may_be_run else "valid_time", valid, _EPOCH
        for n in columns.get("lead", [])[:1]:
            name, heading_units = split_bracket(header[n])
            cells, cell_units = split_lead_units(self._table.body[n])
            attrs = {"standard_name": "forecast_period"}
            if units := cell_units or heading_units:
                attrs["units"] = units
            leads = read_numbers(cells, header[n], self._values.mark, self._source)
            yield re.sub(r"\W+", "_", name.casefold()), leads, attrs

    def _entry_keys(self) -> Iterator[tuple[str, Array, dict[str, Any]]]:
        """The name, row labels and attributes of each dim of members, quantiles or thresholds."""
        for meaning in ENTRY_MEANINGS:
            for n in self._columns.get(meaning, [])[:1]:
                cells, heading = self._table.body[n], self._table.header[n]
                _, units = split_units(heading)
                # The column that the option `dim` names holds whatever the kind has.
                is_named = meaning == "member" and self._source.dim
                dim = _DIM_OF_KIND.get(str(self._source.kind), meaning) if is_named else meaning
                if dim == "member" or (dim == "category" and not looks_like_number(cells.iloc[0])):
                    labels = cells.to_numpy()
                else:
                    labels = read_numbers(cells, heading, self._values.mark, self._source)
                if is_named and dim == "percentile" and labels.max() <= 1:
                    dim = "quantile"
                yield dim, labels, {"units": units} if units else {}


def _percentiles(headings: list[str]) -> Array:
    """Quantiles' levels in percent, from headings such as p10 or q0.1."""
    found = [re.search(r"\d*\.?\d+(?=\D*$)", heading) for heading in headings]
    if not all(found):
        raise InputError(f"the headings {headings} need each quantile's level, as in p10.")
    levels = np.array([float(match[0]) for match in found if match])
    return levels * 100 if levels.max() <= 1 else levels
