"""Turn a sheet's rows into an array over time, station and any other keys."""

from __future__ import annotations

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import STATION_IDS, TABLE_MARK
from firm_xr.kernels import Array
from firm_xr.readers._ragged import pivot
from firm_xr.readers._source import Source
from firm_xr.readers.tabular import _cells
from firm_xr.readers.tabular._columns import key_of, meanings, split_units
from firm_xr.readers.tabular._sheet import Sheet

_EPOCH = {"units": "seconds since 1970-01-01 00:00:00Z"}
_SUMMARY = r"(?i)(grand )?(totals?|sum|mean|average|source|notes?|end)\b"
_POSITION = ("latitude", "longitude", "altitude")
_CORES = ("member", "quantile", "percentile", "threshold")


class Rows:
    def __init__(self, path: Path, sheet: Sheet, source: Source) -> None:
        self._path, self._source, self._header = path, source, list(sheet.header)
        self._is_guessed = sheet.is_guessed
        self._columns = meanings(sheet.header, source)
        self._body = self._without_margins(sheet.body)
        if not self._columns.keys() & {"valid", "run", "year"}:
            dated = [n for n in self._body if _cells.looks_like_date(self._body[n].iloc[0])]
            self._columns = {k: [n for n in v if n not in dated] for k, v in self._columns.items()}
            self._columns |= {"valid": dated} if dated else {}
        self._values = [n for n in self._columns.get("value", []) if self._header[n]]
        numeric = [n for key in (*_POSITION, *_CORES, "lead") for n in self._columns.get(key, [])]
        measured = [*numeric, *self._chosen]
        self._mark = _cells.decimal_mark([self._body[n] for n in measured], source)

    def dataset(self) -> xr.Dataset:
        coords: dict[str, Any] = {}
        positions: dict[str, tuple[Array, int]] = {}
        for name, values, attrs in self._keys():
            index, labels = pd.factorize(values, sort=True)
            if (index < 0).any():
                raise InputError(f"line {self._body.index[index.argmin()]} has no {name}.")
            coords[name], positions[name] = (name, labels, attrs), (index, len(labels))
        if "station" in self._columns:
            index, ids = self.factorized("station")
            positions["station"] = (index, len(ids))
            coords |= self.station_coords(index, ids)
        elif {"latitude", "longitude"} <= self._columns.keys():
            places = [self._numbers(self._columns[key][0]) for key in _POSITION[:2]]
            index, ids = pd.factorize(places[0] + 1j * places[1], sort=True, use_na_sentinel=False)
            positions["station"] = (index, len(ids))
            coords |= {"latitude": ("station", ids.real), "longitude": ("station", ids.imag)}

        chosen = self._chosen
        arrays = {n: pivot(self._measurements(n), positions, self._line) for n in chosen}
        headings = [self._header[n] for n in chosen]
        name, units = self._source.variable or split_units(headings[0])[0].casefold(), self._units()
        if len(chosen) == 1:
            variable = arrays[chosen[0]]
        else:
            dim = "station" if self._is_wide else self._stacked_dim
            labels = [split_units(heading)[0] if units else heading for heading in headings]
            if dim == "percentile":
                labels = _levels(labels)
            variable = xr.Variable.concat(list(arrays.values()), dim)
            coords[dim], name = (dim, labels), self._source.variable or "value"
        variable.attrs = {"units": units} if units else {}
        if "start" in self._columns and "valid_time" in positions:
            (column, *_), time = self._columns["start"], {"valid_time": positions["valid_time"]}
            starts = pivot(
                self._instants(self._body[column], self._header[column]), time, self._line
            )
            coords["start_time"] = xr.Variable(starts.dims, starts.values, _EPOCH)
        return xr.Dataset(
            {name: variable}, coords, {TABLE_MARK: 1, "coordinates": " ".join(coords)}
        )

    def factorized(self, meaning: str) -> tuple[Array, Array]:
        column = self._body[self._columns[meaning][0]]
        if (column == "").any():
            raise InputError(f"line {(column == '').idxmax()} has no {meaning}.")
        index, labels = pd.factorize(column.to_numpy(), sort=True)
        if self._is_guessed and (odd := [label for label in labels if not label.isascii()]):
            warn(
                f"{self._path} is not UTF-8, and is read as Windows-1252, which gives {odd[0]!r}. "
                f"If that is wrong, name its code page with {self._source.option('encoding')}."
            )
        return index, labels.astype(str)

    def station_coords(self, index: Array, ids: Array) -> dict[str, Any]:
        coords: dict[str, Any] = {"station": ("station", ids)}
        for column in self._columns["station"]:
            name = re.sub(r"\W+", "_", self._header[column].lower())
            if column != self._columns["station"][0] or name in STATION_IDS[:2]:
                first = self._body[column].groupby(index).first().to_numpy().astype(str)
                coords["station_name" if name in coords else name] = ("station", first)
        for meaning in filter(self._columns.__contains__, _POSITION):
            values = pd.Series(self._numbers(self._columns[meaning][0])).groupby(index)
            moved = (values.max() - values.min() > 0.01).to_numpy()
            if meaning != "altitude" and moved.any():
                warn(
                    f"{self._path}: station {str(ids[moved][0])!r} has more than one {meaning}. "
                    "The first is used."
                )
            coords[meaning] = ("station", values.first().to_numpy())
        return coords

    def station_values(self, index: Array) -> dict[str, Any]:
        """Each station's entry in the other columns, such as its region or threshold."""
        found = {}
        for n in self._values:
            name, units = split_units(self._header[n])
            cells = self._body[n].drop_duplicates()
            is_text = not all(
                _cells.looks_like_number(c) or _cells.is_blank(c, self._source) for c in cells
            )
            mark = self._mark if is_text else _cells.decimal_mark([cells], self._source)
            values = (
                self._body[n].to_numpy(object)
                if is_text
                else _cells.numbers(self._body[n], name, mark, self._source)
            )
            own = pivot(values, {"station": (index, index.max() + 1)}, self._line)
            found[name] = xr.Variable(own.dims, own.values, {"units": units} if units else {})
        return found

    def _line(self, row: int) -> str:
        return f"line {self._body.index[row]}"

    def _without_margins(self, body: pd.DataFrame) -> pd.DataFrame:
        """Without a row of units above the data, and totals or notes below it."""
        is_dated = self._columns.keys() & {"valid", "run", "year"}
        # A list of stations may hold only text, so there the row must also name no station.
        is_unnamed = len(body) and not any(
            body[n].iloc[0] for n in self._columns.get("station", [])
        )
        if (
            (is_dated or is_unnamed)
            and len(body) > 1
            and not any(re.match(r"[-+]?[\d.]", cell) for cell in body.iloc[0])
        ):
            for n in self._columns.get("value", []):
                self._header[n] += f" ({u})" if (u := body[n].iloc[0].strip("()[]")) else ""
            body = body[1:]
        while len(body):
            filled = [cell for cell in body.iloc[-1] if cell]
            is_note = len(filled) == 1 or re.match(_SUMMARY, filled[0])
            if not is_note or any(map(_cells.looks_like_date, filled)):
                return body
            warn(
                f"{self._path}: line {body.index[-1]} ({filled[0]!r:.40}) is left out as a footer."
            )
            body = body[:-1]
        raise InputError("it has a header but no rows.")

    def _keys(self) -> list[tuple[str, Array, dict[str, Any]]]:
        """The name, each row's label and the attributes of each dim but the stations'."""
        columns, keys = self._columns, []
        valid = self._dates("valid")
        run = self._dates("run") if "run" in columns else None
        if run is not None and valid is not None:
            keys.append(("run", run, _EPOCH))
            keys.append(("lead", (valid - run) / 3600, {"units": "hours"}))
        else:
            if "lead" in columns:
                heading = self._header[columns["lead"][0]]
                name, units = split_units(heading)
                name = re.sub(r"\W+", "_", name.casefold())
                lead = {"standard_name": "forecast_period"} | ({"units": units} if units else {})
                cells, spelt = _cells.lead_cells(self._body[columns["lead"][0]])
                lengths = _cells.numbers(cells, heading, self._mark, self._source)
                keys.append((name, lengths, lead | ({"units": spelt} if spelt else {})))
            bare = key_of(self._header[columns["valid"][0]]) if "valid" in columns else "time"
            is_open = bare in ("time", "date") and "lead" in columns and not self._source.valid
            name = "run" if valid is None else "time" if is_open else "valid_time"
            keys.insert(0, (name, run if valid is None else valid, _EPOCH))
        for core in filter(columns.__contains__, _CORES):
            column = columns[core][0]
            units = split_units(self._header[column])[1]
            labels = self._body[column].to_numpy() if core == "member" else self._numbers(column)
            keys.append((core, labels, {"units": units} if units else {}))
        return keys

    def _dates(self, meaning: str) -> Any:
        """From one column, a date and a clock, or a year, month and day."""
        columns, body = self._columns, self._body
        own = columns.get(meaning, [])
        clocks = [n for n in own if re.fullmatch(r"\d\d?(:\d\d.*)?|\d{3,4}", body[n].iloc[0])]
        days = [n for n in own if n not in clocks]
        if days:
            text, name = body[days[0]], self._header[days[0]]
        elif meaning == "valid" and {"year", "month", "day"} <= columns.keys():
            year, month, day = (self._whole(columns[key][0]) for key in ("year", "month", "day"))
            text, name = year + "-" + month + "-" + day, "year, month and day"
        elif own or "run" not in columns:
            raise InputError(f"no column holds dates. Name it with {self._source.option(meaning)}.")
        else:
            return None
        clocks += columns.get("hour", []) if meaning == "valid" or not days else []
        if meaning == "run" and "valid" not in columns:
            clocks += columns.get("hour", [])
        if clocks and not text.str.contains(":").any():
            clock = self._whole(clocks[0]).str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True)
            minute = self._whole(columns["minute"][0]) if "minute" in columns else "00"
            text = text + " " + clock.where(clock.str.contains(":"), clock + ":" + minute)
        headings = " ".join(self._header[n] for n in clocks)
        return self._instants(text, f"{name} {headings}".strip())

    def _instants(self, text: pd.Series, heading: str) -> Array:
        """In the zone that the option, a column or the heading gives."""
        source, zones = self._source, self._columns.get("zone")
        stated = self._body[zones[0]] if zones else pd.Series(heading, text.index)
        seconds = np.empty(len(text))
        for words, rows in stated.groupby(stated).indices.items():
            offset = source.utc_offset or _cells.zone_offset(words, bool(zones), source)
            seconds[rows] = _cells.dates(
                text.iloc[rows], heading, replace(source, utc_offset=offset)
            )
        return seconds

    def _whole(self, column: int) -> pd.Series:
        return self._body[column].str.replace(r"[.,]0+$", "", regex=True).str.zfill(2)

    @property
    def _is_wide(self) -> bool:
        located = self._columns.keys() & {"station", "latitude"}
        return not located and self._source.variable is None

    @property
    def _stacked_dim(self) -> str:
        dims = {"ensemble": "member", "quantile": "percentile", "category_probability": "category"}
        if self._source.kind not in dims:
            raise InputError(
                f"{self._source.variable!r} matches several columns. Name one, or give "
                f"{' or '.join(dims)} with {self._source.option('kind')}."
            )
        return dims[self._source.kind]

    @cached_property
    def _chosen(self) -> list[int]:
        """The columns of values: those named, every station of a wide table, or the only one."""
        source, values, header = self._source, self._values, self._header
        if "valid" not in self._columns and not self._columns.keys() & {"run", "year"}:
            return []
        if source.variable is not None:
            same = [n for n in values if key_of(header[n]) == key_of(source.variable)]
            pattern = source.variable.casefold()
            chosen = same or [n for n in values if fnmatchcase(header[n].casefold(), pattern)]
            if not chosen:
                raise InputError(
                    f"it has no column {source.variable!r} among {header[:12]}."
                    + suggestion(source.variable, header)
                )
        else:
            usual = ("obs", "observed") if source.role == "obs" else ("fcst", "forecast")
            numeric = [n for n in values if self._is_numeric(n)]
            chosen = [n for n in values if key_of(header[n]) in usual]
            chosen = chosen or (values if self._is_wide else numeric or values)
            if not chosen or (len(chosen) > 1 and not self._is_wide):
                raise InputError(
                    f"it has the columns {header[:12]}. Name the one to score with "
                    f"{source.option('variable')}."
                )
        if len({header[n] for n in chosen}) < len(chosen):
            raise InputError(f"two of its columns have one heading: {header[:12]}.")
        return chosen

    def _is_numeric(self, column: int) -> bool:
        return any(map(_cells.looks_like_number, self._body[column].unique()))

    def _measurements(self, column: int) -> Array:
        cells, source = self._body[column], self._source
        blank = {cell for cell in cells.unique() if _cells.is_blank(cell, source)}
        if not any(map(self._is_numeric, self._chosen)) and not cells.isin(blank).all():
            return cells.where(~cells.isin(blank), None).to_numpy(object)
        return self._numbers(column)

    def _numbers(self, column: int) -> Array:
        return _cells.numbers(self._body[column], self._header[column], self._mark, self._source)

    def _units(self) -> str | None:
        chosen = self._chosen
        stated = {split_units(self._header[n])[1] for n in chosen}
        if "units" in self._columns:
            stated = set(self._body[self._columns["units"][0]].unique()) - {""}
            if len(stated) > 1:
                raise InputError(
                    f"its rows have several units, {sorted(map(str, stated))}. Split it."
                )
        if any(cell.endswith("%") for cell in self._body[chosen[0]].unique()):
            return "%"
        return stated.pop() if len(stated) == 1 else None


def _levels(headings: list[str]) -> Array:
    """Percent, from headings such as p10 or q0.1."""
    found = [re.search(r"\d*\.?\d+(?=\D*$)", heading) for heading in headings]
    if not all(found):
        raise InputError(f"the headings {headings} need each quantile's level, as in p10.")
    levels = np.array([float(match[0]) for match in found if match])
    return levels * 100 if levels.max() <= 1 else levels
