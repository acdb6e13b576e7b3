"""Write workbooks and Parquet out as text cells, so that one set of rules reads every table.

`_text_table` takes the result as if it came from a CSV file. Numbers and dates are written so that
reading them back loses nothing.
"""

from __future__ import annotations

import datetime as dt
import re
import warnings
from contextlib import ExitStack, closing
from decimal import Decimal
from itertools import repeat, takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, require
from firm_xr.readers._file_errors import NotInFileError
from firm_xr.readers._signatures import open_zip
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import MERGED, MERGED_ACROSS
from firm_xr.readers.tabular._headings import meaning_of
from firm_xr.readers.tabular._text import MOST_BYTES, SEPARATORS, TextPage, trim
from firm_xr.storage import storage_for

MOST_CELLS = 200_000_000
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# What a workbook's number 1 is as a date, counting from 1900 and from 1904.
_DAY_ONE = (dt.datetime(1900, 1, 1), dt.datetime(1904, 1, 2))
# A sheet's values by column and then by row, both from 0.
_Cells = dict[int, dict[int, Any]]
_WITH_COMMA = re.compile(r"[-+−]?[\d.]+,\d+\D{0,8}")


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and not start[4:8].isalnum()


def workbook_pages(path: Path, source: Source) -> list[TextPage]:
    """Every sheet that holds anything, with a line for each row."""
    import openpyxl

    with open_zip(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(f"it unpacks to over {MOST_BYTES // 10**6} MB. Split it by year.")
        merges, has_formulas = {}, False
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                part = archive.read(name)
                merges[name] = re.findall(rb"""[<:]mergeCell ref=["'](\w+:\w+)""", part)
                has_formulas |= bool(re.search(rb"[<:]f[ >]", part))
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like

        def load(data_only: bool) -> list[Any]:
            # Only the read-only way makes no object for each empty cell.
            stream = stack.enter_context(storage_for(path).open(path))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only)
            stack.enter_context(closing(book))
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state too few rows
            return list(book.worksheets)

        results = load(data_only=True)  # which hide their formulas
        formulas = load(data_only=False) if has_formulas else [None] * len(results)
        pages = []
        for sheet, with_formulas in zip(results, formulas, strict=True):
            columns = _filled_cells(sheet, with_formulas)
            _mark_merged(columns, merges.get(sheet._worksheet_path, []))
            page = _as_page(columns, sheet.title, source)
            pages.append(page._replace(counts_from_1904=sheet.parent.epoch.year == 1904))
    return [page for page in pages if any(page.lines)]


def parquet_cells(path: Path, source: Source) -> tuple[list[str], pd.DataFrame]:
    """A Parquet file's header and body."""
    return frame_cells(parquet_frame(path), source)


def parquet_frame(path: Path) -> pd.DataFrame:
    """A Parquet file's rows. Its index is a column, as is a folder like `station=7`."""
    require("pyarrow", "parquet", "Reading Parquet")
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(storage_for(path).local_path(path)) as file:
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise InputError(f"it has over {MOST_CELLS:,} cells. Split it by year.")
        if not file.metadata.num_rows:  # as in an empty partition
            raise NotInFileError("it has a header but no rows.")
        table = file.read(use_threads=False)
    frame = table.to_pandas(integer_object_nulls=True, use_threads=False)
    known = {*frame.columns, *frame.index.names}
    frame = frame.assign(**{k: value for k, value in _partitions(path).items() if k not in known})
    units = {field.name: (field.metadata or {}).get(b"units", b"") for field in table.schema}
    with_units = {name: f"{name} ({text.decode()})" for name, text in units.items() if text}
    renamed: pd.DataFrame = frame.rename(columns=with_units)
    return renamed


def _partitions(path: Path) -> dict[str, str]:
    """The keys and values of the folders like `station=Coffs%20Harbour` above a file.

    Beyond a plain folder, only a key with a known meaning counts: `alpha=0.75` is no column.
    """
    names = [folder.name for folder in path.parents]
    nearest = list(takewhile(lambda name: "=" in name, names))
    known = [name for name in names if "=" in name and meaning_of(name.split("=")[0])[0] != "value"]
    pairs = (name.split("=", 1) for name in reversed(nearest + known))
    return {unquote(key): unquote(value).replace(_NULL_PARTITION, "") for key, value in pairs}


def frame_cells(frame: pd.DataFrame, source: Source) -> tuple[list[str], pd.DataFrame]:
    """A DataFrame's header and body. Its index is a column, unless it only numbers the rows."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, names)) for names in frame.columns], axis=1)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    header = list(map(trim, _as_text(list(frame.columns), False)))
    body = {}
    for n in range(frame.shape[1]):
        codes, distinct = pd.factorize(frame.iloc[:, n])
        values = list(distinct.to_numpy() if distinct.dtype.kind == "f" else distinct)
        cells = _as_text(values, source.decimal == ",")
        body[n] = np.array([*map(trim, cells), ""], object)[codes]
    return header, pd.DataFrame(body, np.arange(len(frame)) + 1, dtype=object)


def _filled_cells(sheet: Any, formulas: Any) -> _Cells:
    """A sheet's values. A formula whose result was never saved is written as it stands."""
    columns: _Cells = {}
    formula_rows = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for row, (cells, formula_row) in enumerate(zip(sheet.iter_rows(), formula_rows, strict=False)):
        for n, cell in enumerate(cells):
            if cell.value is not None and cell.value != "":
                columns.setdefault(n, {})[row] = _shown_value(cell)
            elif n < len(formula_row) and formula_row[n] is not None and cell.data_type == "n":
                formula = formula_row[n]
                columns.setdefault(n, {})[row] = str(getattr(formula, "text", formula))
    return columns


def _mark_merged(columns: _Cells, ranges: list[bytes]) -> None:
    """Mark the cells that a merged one covers: below it, and beside it if it is a number."""
    from openpyxl.utils import range_boundaries

    last_row = max((max(column) for column in columns.values()), default=0)
    for text in ranges:
        left, top, right, bottom = (n - 1 for n in range_boundaries(text.decode()))
        if left not in columns:
            continue
        columns[left].update(dict.fromkeys(range(top + 1, min(bottom, last_row) + 1), MERGED))
        if isinstance(columns[left].get(top), int | float):
            for n in columns.keys() & range(left + 1, right + 1):
                columns[n][top] = MERGED_ACROSS


def _as_page(columns: _Cells, name: str, source: Source) -> TextPage:
    """A sheet's values as lines, with a cell for each column that holds anything."""
    has_commas = source.decimal == "," or any(
        isinstance(value, str) and _WITH_COMMA.fullmatch(value)
        for column in columns.values()
        for value in column.values()
    )
    texts = [
        dict(zip(column, _as_text(list(column.values()), has_commas), strict=True))
        for _, column in sorted(columns.items())
    ]
    rows = set().union(*texts)
    lines = [""] * (max(rows, default=-1) + 1)
    is_pasted = len(texts) == 1  # the lines of a text file, in one column
    for row in rows:
        cells = [column.get(row, "") for column in texts]
        lines[row] = cells[0] if is_pasted else "\t".join(map(_quoted, cells))
    return TextPage(lines, name, SEPARATORS if is_pasted else ("\t",))


def _shown_value(cell: Any) -> Any:
    """A cell's value as the user sees it: one that shows 30% holds 0.3, and 24:00 is day 1."""
    value = cell.value
    if isinstance(value, int | float) and re.search(r'[0#] ?%(?!")', cell.number_format):
        return f"{Decimal(str(value)).scaleb(2):f}%"
    is_day_one = isinstance(value, dt.datetime) and value in _DAY_ONE
    return "24:00" if is_day_one and "y" not in cell.number_format.lower() else value


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _as_text(column: list[Any], has_commas: bool) -> list[str]:
    """A column's values as text.

    Where the table has text with decimal commas, numbers are written without a decimal mark, as
    15e-1, so that the table does not seem to mix decimal points and commas.
    """
    moments = (value for value in column if isinstance(value, dt.datetime))
    has_clock = any(moment.tzinfo or moment.time() != dt.time() for moment in moments)

    def text(value: Any) -> str:
        if isinstance(value, dt.datetime):
            return value.isoformat() if has_clock else value.date().isoformat()
        if isinstance(value, dt.timedelta):
            return f"{value.total_seconds() / 3600:.12g} h"
        if isinstance(value, float | np.floating | Decimal):
            # str gives the shortest digits, so that float32 0.2 is 0.2.
            if not (exact := Decimal(str(value))).is_finite():
                return str(value)
            if exact == exact.to_integral_value() and abs(exact) < 10**16:
                return str(int(exact))
            places = -int(exact.as_tuple().exponent)
            return f"{exact.scaleb(places):f}e{-places}" if has_commas else str(value)
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        return "" if value is None else re.sub(r"[\t\r\n]+", " ", str(value))

    return list(map(text, column))
