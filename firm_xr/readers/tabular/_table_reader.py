"""Recognise a table of observations or station forecasts, and read it as named arrays.

A table must be parsed whole, so the arrays are kept by `_parse_cache`, and serve both the indexing
and the later reads. `ArrayFileReader` finds the fields in them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import CapturedWarning, InputError, capture_warnings, reissue_warnings
from firm_xr.conventions import FieldIndex
from firm_xr.kernels import Array
from firm_xr.matching import label_keys
from firm_xr.readers._reader import FieldGroup, FileVersion, VariableMetadata
from firm_xr.readers._signatures import first_bytes, is_workbook
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.tabular._binary_tables import is_parquet
from firm_xr.readers.tabular._databases import is_database
from firm_xr.readers.tabular._dated_table import dated_table_of, read_dated_table
from firm_xr.readers.tabular._notes import with_declarations
from firm_xr.readers.tabular._parse_cache import parsed_once
from firm_xr.readers.tabular._pivoting import TablePivot
from firm_xr.readers.tabular._regular_rows import IrregularError, RegularRows
from firm_xr.readers.tabular._text import is_text
from firm_xr.storage import storage_for

# A longer table is first tried by the fast route.
LONG_TABLE_BYTES = 500_000
_MOST_CELLS_A_ROW = 8
# Parsing applies these options, and gives the columns their usual names, so they are then unset.
_SPENT_OPTIONS: dict[str, Any] = {
    "run": None,
    "lead": None,
    "valid": None,
    "station": None,
    "dim": None,
    "header": None,
    "time_format": None,
    "name_format": None,
    "columns": (),
    "time_of_day": None,
    "utc_offset": 0,
    "select": (),
    "missing": (),
}


class ParsedTable(NamedTuple):
    """A parsed table as plain data. Each variable is its dims, values and attributes."""

    format: str
    variables: dict[str, tuple[tuple[str, ...], Array, dict[str, Any]]]
    attrs: dict[str, Any]
    notes: list[CapturedWarning]
    headings: dict[str, str]


@dataclass(frozen=True)
class TableReader(ArrayFileReader):
    """The reader of a parsed table.

    `notes` are the Python warnings from parsing. They are given when the fields are listed, and not
    for each read. `headings` are those of `TablePivot.headings`.
    """

    notes: tuple[CapturedWarning, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)

    def groups(self) -> list[FieldGroup]:
        reissue_warnings(self.notes)
        return super().groups()

    def metadata(self, group: FieldGroup) -> VariableMetadata:
        headings = dict(self.headings)
        if self._roles.timing.run and not headings["run"]:  # beside a lead, "time" was the run
            headings["run"], headings["valid"] = headings["valid"], ""
        return replace(super().metadata(group), headings=headings)

    def _metadata_digest(self, index: FieldIndex, field_shape: list[int]) -> str:
        return super()._metadata_digest(index, field_shape) + repr(self.headings)


def is_table(path: Path, start: bytes) -> bool:
    """Whether the file is text, an xlsx workbook, Parquet or SQLite, by its first bytes."""
    is_zip = start.startswith(b"PK\x03\x04")
    return (
        is_workbook(path, start)
        if is_zip
        else is_parquet(start) or is_database(start) or is_text(start)
    )


def read_tabular(file: FileVersion, source: Source) -> nullcontext[ArrayFileReader]:
    """A reader of the table, which is parsed only if no process of this job has done so."""
    source = replace(source, paths=())
    return nullcontext(_reader_of(parsed_table(file, source), source))


def parsed_table(file: FileVersion, source: Source) -> ParsedTable:
    """The file, and any that are joined to it, parsed by the quickest route that is sure."""

    def parse() -> ParsedTable:
        if file.joined:
            try:
                return parse_regular([file, *file.joined], source, must_be_series=True)
            finally:  # a change may also be why the parsing failed
                for member in (file, *file.joined):
                    member.refuse_if_changed()
        start = first_bytes(file.path)
        if storage_for(file.path).size(file.path) > LONG_TABLE_BYTES and is_text(start):
            with suppress(InputError):
                return parse_regular([file], source)
        return _parse(file, source)

    # Each process unpacks a compressed file to a path of its own, so that cannot be the key.
    others = [f"{other.path} {other.stamp}" for other in file.joined]
    key = f"{file.shown_path.absolute()} {source!r} {others}"
    parsed: ParsedTable = parsed_once(key, file.stamp, parse)
    return parsed


def read_dataframe(frame: pd.DataFrame, source: Source) -> TableReader:
    """A reader of a DataFrame, parsed as a file's table is. Its index counts as columns."""
    return _reader_of(_parse(frame, source), source)


def _reader_of(parsed: ParsedTable, source: Source) -> TableReader:
    variables = {
        name: StoredVariable(dims, values.shape, values.dtype, attrs, values.__getitem__)
        for name, (dims, values, attrs) in parsed.variables.items()
    }
    array_file = ArrayFile(parsed.format, variables, parsed.attrs)
    source = replace(source, **_SPENT_OPTIONS)
    return TableReader(array_file, source, tuple(parsed.notes), parsed.headings)


def _parse(data: FileVersion | pd.DataFrame, source: Source) -> ParsedTable:
    """Parse a table, keeping its Python warnings to give when its fields are listed."""
    with capture_warnings() as notes:
        if isinstance(data, FileVersion):
            table = read_dated_table(data, source)
        else:
            table = dated_table_of(data, source)
        pivot = TablePivot(table, with_declarations(table, source))
        dataset = pivot.dataset()
    return _as_plain_data(dataset, table.format, notes, pivot)


def parse_regular(
    files: Sequence[FileVersion], source: Source, must_be_series: bool = False
) -> ParsedTable:
    """Parse clean text files as one table, by the fast route. Any doubt is an `InputError`."""
    rows = RegularRows(files, source)
    with capture_warnings() as notes:
        groups: list[list[int]] = []
        for _ in range(2):  # the first reading shows which columns must be taken together
            table, in_excerpt = rows.excerpt(groups)
            pivot = TablePivot(table, with_declarations(table, source))
            groups = [group for group in pivot.column_groups() if len(group) > 1]
            if not groups:
                break
        dataset = pivot.dataset(lambda group: rows.twins(group, in_excerpt))
    are_alike = all(rows.are_files_alike(n, test) for n, test in pivot.telling_cells())
    if notes or pivot.reads_rows_together or not are_alike:
        raise IrregularError
    if must_be_series and not _are_series(dataset, rows.count):
        raise IrregularError
    _, _, of_stations, *_ = pivot.column_groups()
    if "station" in dataset.variables and not rows.do_files_share(of_stations):
        # The order in which the stations of separate files are listed.
        dataset = dataset.isel(station=np.argsort(label_keys(dataset["station"].values)[0]))
    return _as_plain_data(dataset, table.format, notes, pivot)


def _are_series(dataset: xr.Dataset, row_count: int) -> bool:
    """Whether it is a fairly full array of times, by any stations with ids."""
    if not dataset.sizes.keys() <= {"valid_time", "station"} or "start_time" in dataset.variables:
        return False
    if "station" in dataset.sizes and "station" not in dataset.variables:
        return False
    return prod(dataset.sizes.values()) <= _MOST_CELLS_A_ROW * row_count


def _as_plain_data(
    dataset: xr.Dataset, format_name: str, notes: list[CapturedWarning], pivot: TablePivot
) -> ParsedTable:
    variables: dict[Any, Any] = {
        name: (variable.dims, variable.values, variable.attrs)
        for name, variable in dataset.variables.items()
    }
    return ParsedTable(format_name, variables, dataset.attrs, notes, pivot.headings())
