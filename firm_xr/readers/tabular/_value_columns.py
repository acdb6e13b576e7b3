"""Choose the columns of a table that are scored, and read their numbers and units.

A long table has one such column and names the station in another. A wide table has a column for
each station. Units come from the heading, the cells, a column of units or the notes.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, UnitsWarning, suggestion, warn
from firm_xr._wording import plural
from firm_xr.conventions import (
    Conversion,
    could_be_codes,
    is_ignored,
    names_other_quantity,
    spelling,
    split_scale,
    try_conversion,
    units_in,
    units_named,
)
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import (
    decimal_mark,
    is_blank,
    looks_like_number,
    read_numbers,
)
from firm_xr.readers.tabular._header_search import GHCN_ID
from firm_xr.readers.tabular._headings import (
    ENTRY_MEANINGS,
    POSITION_MEANINGS,
    columns_called,
    is_about_another,
    key_of,
    split_units,
    units_in_suffix,
)
from firm_xr.readers.tabular._notes import noted_units, speaks_of_tenths, trace_code, units_by_note
from firm_xr.readers.tabular._text_table import TextTable, warn_of_lines

_GHCN_TENTHS = {
    "PRCP": "0.1 mm",
    "AWND": "0.1 m/s",
    "TMAX": "0.1 degC",
    "TMIN": "0.1 degC",
    "TAVG": "0.1 degC",
}
_KNMI_TENTHS = ("RH", "RD", "RHX", "T", "TG", "TN", "TX", "FF", "FG", "FH", "FX", "FXX")
_TRACES = ("t", "tr", "tr.", "trace")
_WITH_UNITS = re.compile(r"([-+−]?[\d.,]*\d)\s*([^\d\s.,eE].*)")


class ValueColumns:
    """The columns of a table that hold the values to score.

    `chosen` are their numbers: those that the user named, every station of a wide table
    (`is_wide`), or the only one there is. `mark` is the table's decimal mark, and `units` are those
    of the values as `read` gives them.
    """

    def __init__(
        self,
        table: TextTable,
        columns: dict[str, list[int]],
        source: Source,
        taken: Collection[int],
    ) -> None:
        """`taken` are the columns that the times have used."""
        self._table = table
        self._columns = columns
        self._source = source
        self.is_wide = not columns.keys() & {"station", "latitude"} and source.variable is None
        values = [n for n in columns["value"] if table.header[n] and n not in taken]
        of_units = [n for n in values if self._holds_units(n)]
        self.chosen = self._choose([n for n in values if n not in of_units] or values)
        self.units_column = self._units_column(of_units, values)
        # By a row's units, what converts its value, where they differ from row to row.
        self._conversions: dict[str, Conversion] = {}
        self._units_in_cells: set[str] = set()
        self._cells = {n: self._without_units(table.body[n]) for n in self.chosen}
        numeric = [
            n for key in (*POSITION_MEANINGS, *ENTRY_MEANINGS, "lead") for n in columns.get(key, [])
        ]
        self.mark = decimal_mark([*(table.body[n] for n in numeric), *self._cells.values()], source)
        self._is_text = not any(map(self._is_numeric, self.chosen))
        self._scale, self.units = self._units()

    @property
    def are_converted(self) -> bool:
        """Whether the rows have several units, which are made one."""
        return bool(self._conversions)

    def read(self, column: int) -> tuple[Array, Array]:
        """Each row's value, and whether it is a trace."""
        source = self._source
        cells = self._cells[column]
        heading = self._table.header[column]
        filled = [cell for cell in cells.unique() if not is_blank(cell, source)]
        traces = [cell for cell in filled if cell.lower() in _TRACES]
        if self._is_text and len(traces) < len(filled):
            labels = cells.where(cells.isin(filled), None).to_numpy(object)
            return labels, np.zeros(len(cells), bool)
        is_trace = cells.isin(traces).to_numpy()
        values = read_numbers(cells.mask(is_trace, ""), heading, self.mark, source)
        if (code := trace_code(self._table, heading)) is not None:
            is_trace = is_trace | (values == code)
        for units, convert in self._conversions.items():
            rows = (self._table.body[self.units_column] == units).to_numpy()
            # Rounding keeps 1 inch on a threshold of 25.4 mm.
            values[rows] = [float(f"{value:.13g}") for value in convert(values[rows])]
        values = np.where(is_trace, source.trace, values / (1 / self._scale))
        return self._of_usual_period(values, column), is_trace

    def _of_usual_period(self, values: Array, column: int) -> Array:
        """The values with NaN where a column of days says that they cover another period.

        A gauge that was not read gives the total of several days on the last of them.
        """
        table = self._table
        counts = [n for n in self._columns.get("days", []) if re.search("(?i)day", table.header[n])]
        if not counts:
            return values
        n = min(counts, key=lambda n: (n < column, abs(n - column)))
        days = read_numbers(table.body[n], table.header[n], self.mark, self._source)
        usual = max(1, (self._source.period or 0) / 86_400)
        is_long = (days > 0) & (days != usual) & ~np.isnan(values)
        lines = {line: f"{cell} days" for line, cell in table.body[n][is_long].items()}
        warn_of_lines(table.file_name, lines, f"not covering {usual:g} {plural(usual, 'day')}")
        return np.where(is_long, np.nan, values)

    def _choose(self, values: list[int]) -> list[int]:
        """The columns to score, of those with no other meaning. This also settles `is_wide`."""
        source, header = self._source, self._table.header
        headings = [header[n] for n in values]
        if source.variable is not None:
            pattern = source.variable.casefold()
            chosen = [values[n] for n in columns_called(source.variable, headings)]
            chosen = chosen or [n for n in values if fnmatchcase(header[n].casefold(), pattern)]
            if not chosen:
                raise NoDataError(
                    f"it has no column {source.variable!r} among {header[:40]}."
                    + suggestion(source.variable, header)
                )
        else:
            usual = ["obs", "observed"] if source.role == "obs" else ["fcst", "forecast"]
            if "element" in self._columns:
                usual += ["value", "datavalue"]
            chosen = [n for n in values if key_of(header[n]) in usual]
            numeric = [n for n in values if self._is_numeric(n)]
            # The stations of a wide table share their units.
            units = {spelling(split_units(heading)[1] or "") for heading in headings} - {""}
            keys = set(map(key_of, headings))
            units |= {noted for key, noted in units_by_note(self._table).items() if key in keys}
            self.is_wide &= not chosen and len(units) < 2
            chosen = chosen or (values if self.is_wide else numeric or values)
            if not chosen or (len(chosen) > 1 and not self.is_wide):
                advice = source.advise("variable")
                raise InputError(
                    f"it has the columns {(headings or header)[:40]}. Name the one to score with "
                    f"{advice}.",
                    advice=[advice],
                )
        if len({header[n] for n in chosen}) < len(chosen):
            advice = source.advise("variable")
            raise InputError(
                f"two of its columns have one heading: {header[:12]}. Rename one, or if they are "
                f"not the data, name the column that is with {advice}.",
                advice=[advice],
            )
        return chosen

    def _holds_units(self, column: int) -> bool:
        cells = self._table.body[column].to_numpy()
        is_expected = "unit" in self._table.header[column].lower()

        def is_units(cell: str) -> bool:
            return not looks_like_number(cell) and bool(units_named(cell, is_expected))

        if not is_units(next(filter(None, cells), "0")):
            return False
        filled = [cell for cell in pd.unique(cells) if not is_blank(cell, self._source)]
        return all(map(is_units, filled)) and (is_expected or not could_be_codes(filled))

    def _units_column(self, of_units: list[int], values: list[int]) -> int | None:
        """The column of the values' units: by its name, or if it can be of nothing else."""
        header = self._table.header
        if "units" in self._columns:
            return self._columns["units"][0]
        found = [n for n in of_units if not is_about_another(n, self.chosen, header)]
        if len(found) != 1 or self._source.units or split_units(header[self.chosen[0]])[1]:
            return None
        if names_other_quantity(header[found[0]]):
            return None
        is_named = key_of(header[self.chosen[0]]) in key_of(header[found[0]])
        others = (n for n in values if n not in self.chosen and self._is_numeric(n))
        return found[0] if is_named or next(others, None) is None else None

    def _units_of_rows(self, column: int) -> set[str]:
        """The units in a column of them. If they can all be made one, only that is given."""
        cells = self._cells[self.chosen[0]]
        blanks = [cell for cell in cells.unique() if is_blank(cell, self._source)]
        found = set(self._table.body[column][~cells.isin(blanks)].unique())
        if len(set(map(spelling, found - {""}))) < 2 or "" in found:
            return found
        target = self._source.units or min(found)
        conversions = {units: try_conversion(units, target) for units in found}
        if None in conversions.values():
            return found
        self._conversions = {units: way for units, way in conversions.items() if way is not None}
        return {target}

    def _is_numeric(self, column: int) -> bool:
        cells = self._table.body[column].unique()
        return any(looks_like_number(cell) or _split_cell(cell) for cell in cells)

    def _without_units(self, column: pd.Series) -> pd.Series:
        """The column with cells such as `60 mm` as bare numbers. Their units are noted."""
        number_in = {}
        for cell in column.unique():
            if (parts := _split_cell(cell)) and not is_blank(cell, self._source):
                number_in[cell], units = parts
                self._units_in_cells.add(units)
        if not number_in:
            return column
        return column.map(lambda cell: number_in.get(cell, cell)).astype(object)

    def _units(self) -> tuple[float, str | None]:
        """The scale factor and the resulting units, such as (0.1, "mm") if notes say "0.1 mm"."""
        table, source = self._table, self._source
        heading = table.header[self.chosen[0]]
        found = {split_units(table.header[n])[1] for n in self.chosen} | self._units_in_cells
        if self.units_column is not None:
            found |= self._units_of_rows(self.units_column)
        stated = {spelling(units): units for units in sorted(filter(None, found))}
        if len(stated) > 1:
            advice = source.advise("select")
            raise InputError(
                f"its values have several units, {sorted(stated.values())}. Split it, or choose "
                f"rows with {advice}.",
                advice=[advice],
            )
        if stated or self._is_text:
            return 1, next(iter(stated.values()), None)
        noted = noted_units(table, heading)
        if len(noted) > 1 and source.units is None:
            raise InputError(
                f"its notes give {heading!r} several units, {sorted(noted)}. Split it."
            )
        suffix = None if self.is_wide else units_in_suffix(heading)
        # A letter, or the "in" of flow_in, may be a word. `_statements` reports those.
        if not noted and suffix and len(suffix) > 1 and suffix != "in":
            noted = set() if is_ignored(heading, source) else {suffix}
        scale, units = split_scale(noted.pop()) if noted else (1, None)
        if source.units is None:
            if scale == 1:
                self._warn_of_tenths(heading)
            return scale, units
        if scale != 1 and split_scale(source.units)[0] != scale:
            advice = source.advise_leaving_out("units")
            warn(
                f"The notes of {source.title} give {heading!r} in {scale:g} {units}, but it is "
                f"read as {source.units!r}. Leave out {advice} to follow them.",
                UnitsWarning,
                advice=[advice],
            )
        return 1, None

    def _warn_of_tenths(self, heading: str) -> None:
        """Warn if whole numbers may be tenths, by the notes or by the agency's habit."""
        table, source = self._table, self._source
        if any("." in cell or "," in cell for cell in self._cells[self.chosen[0]].unique()):
            return
        names = {heading, *(value.upper() for _, value in source.select)}
        names |= {table.body[n].iloc[0] for n in self._columns.get("element", [])}
        ids = [table.body[n].iloc[0] for n in self._columns.get("station", [])]
        usual = next((_GHCN_TENTHS[name] for name in names & _GHCN_TENTHS.keys()), None)
        if note := speaks_of_tenths(table, heading):
            why = f"its notes say {note!r:.80}"
        elif usual and (
            heading not in _GHCN_TENTHS or re.search(GHCN_ID, " ".join([*ids, table.path.name]))
        ):
            why = "GHCN-Daily stores tenths, unless a download has converted them"
        elif {"stn", "yyyymmdd"} <= set(map(key_of, table.header)) and heading in _KNMI_TENTHS:
            why = "KNMI stores tenths, and -1 for a trace"
        else:
            return
        advice = source.advise("units")
        warn(
            f"The numbers of {source.title} are taken as they are, though {why}. Give their "
            f"units with {advice}; tenths are written as in {usual or '0.1 mm'!r}.",
            UnitsWarning,
            advice=[advice],
        )


def _split_cell(cell: str) -> tuple[str, str] | None:
    """`60 mm` as its number and units."""
    match = _WITH_UNITS.fullmatch(cell)
    units = match and units_in("inch" if match[2] == '"' else match[2])
    return (match[1], units) if match and units else None
