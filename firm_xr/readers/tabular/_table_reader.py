"""Recognise a table of observations or station forecasts, and read it as named arrays.

A table must be parsed whole, so the arrays are kept by `_parse_cache`, and serve both the indexing
and the later reads. `ArrayFileReader` finds the fields in them.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from firm_xr._errors import CapturedWarning, capture_warnings, reissue_warnings
from firm_xr.conventions import FieldIndex
from firm_xr.kernels import Array
from firm_xr.readers._reader import FieldGroup, FileVersion, VariableMetadata
from firm_xr.readers._signatures import is_workbook
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.tabular._binary_tables import is_parquet
from firm_xr.readers.tabular._databases import is_database
from firm_xr.readers.tabular._dated_table import dated_table_of, read_dated_table
from firm_xr.readers.tabular._notes import with_declarations
from firm_xr.readers.tabular._parse_cache import parsed_once
from firm_xr.readers.tabular._pivoting import TablePivot
from firm_xr.readers.tabular._text import is_text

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
    # Each process unpacks a compressed file to a path of its own, so that cannot be the key.
    key = f"{file.shown_path.absolute()} {source!r}"
    parsed = parsed_once(key, file.stamp, lambda: _parse(file, source))
    return nullcontext(_reader_of(parsed, source))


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
    variables: dict[Any, Any] = {
        name: (variable.dims, variable.values, variable.attrs)
        for name, variable in dataset.variables.items()
    }
    return ParsedTable(table.format, variables, dataset.attrs, notes, pivot.headings())
