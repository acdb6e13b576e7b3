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
from firm_xr.readers._signatures import open_zip
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import MERGED
from firm_xr.readers.tabular._text import MOST_BYTES, SEPARATORS, TextPage, trim
from firm_xr.storage import storage_for

MOST_PARQUET_CELLS = 200_000_000
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_WITH_COMMA = re.compile(r"[-+−]?[\d.]+,\d+\D{0,8}")


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and not start[4:8].isalnum()


def workbook_pages(path: Path, source: Source) -> list[TextPage]:
    """Every sheet that holds anything, with a line for each row."""
    import openpyxl

    with open_zip(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(f"it unpacks to over {MOST_BYTES // 10**6} MB. Split it by year.")
        parts = (archive.read(n) for n in archive.namelist() if n.startswith("xl/worksheets/"))
        tags = {tag for part in parts for tag in re.findall(rb"[<:](mergeCell|f)[ >]", part)}
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like

        def load(**options: bool) -> list[Any]:
            stream = stack.enter_context(storage_for(path).open(path))
            book = openpyxl.load_workbook(stream, **options)
            stack.enter_context(closing(book))
            if options["read_only"]:
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some writers state too few rows
            return list(book.worksheets)

        # The quick way of reading cannot see merged cells, and results hide their formulas.
        results = load(read_only=b"mergeCell" not in tags, data_only=True)
        formulas = load(read_only=True) if b"f" in tags else [None] * len(results)
        pages = [_sheet_as_page(*sheets, source) for sheets in zip(results, formulas, strict=True)]
    return [page for page in pages if any(page.lines)]


def parquet_cells(path: Path, source: Source) -> tuple[list[str], pd.DataFrame]:
    """A Parquet file's header and body. Its index is a column, as is a folder like `station=7`."""
    require("pyarrow", "parquet", "Reading Parquet")
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(storage_for(path).local_path(path)) as file:
        if file.metadata.num_rows * file.metadata.num_columns > MOST_PARQUET_CELLS:
            raise InputError(f"it has over {MOST_PARQUET_CELLS:,} cells. Split it by year.")
        table = file.read(use_threads=False)
    frame = table.to_pandas(integer_object_nulls=True, use_threads=False)
    known = {*frame.columns, *frame.index.names}
    frame = frame.assign(**{k: value for k, value in _partitions(path).items() if k not in known})
    units = {field.name: (field.metadata or {}).get(b"units", b"") for field in table.schema}
    with_units = {name: f"{name} ({text.decode()})" for name, text in units.items() if text}
    return frame_cells(frame.rename(columns=with_units), source)


def _partitions(path: Path) -> dict[str, str]:
    """The keys and values of the folders like `station=Coffs%20Harbour` just above a file."""
    folders = takewhile(lambda folder: "=" in folder.name, path.parents)
    pairs = (folder.name.split("=", 1) for folder in folders)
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


def _sheet_as_page(sheet: Any, formulas: Any, source: Source) -> TextPage:
    """A worksheet as lines. A formula whose result was never saved is written as it stands."""
    rows = []
    formula_rows = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for cells, formula_row in zip(sheet.iter_rows(), formula_rows, strict=False):
        row = [_shown_value(cell) for cell in cells]
        for n, formula in enumerate(formula_row[: len(row)]):
            if row[n] is None and formula is not None and cells[n].data_type == "n":
                row[n] = str(getattr(formula, "text", formula))
        rows.append(row)
    for merged in getattr(sheet, "merged_cells", ()):
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = MERGED
    has_commas = source.decimal == "," or any(
        isinstance(value, str) and _WITH_COMMA.fullmatch(value) for row in rows for value in row
    )
    width = max(map(len, rows), default=0)
    columns = [
        _as_text([row[n] if n < len(row) else None for row in rows], has_commas)
        for n in range(width)
    ]
    columns = [column for column in columns if any(column)]
    if len(columns) == 1:  # the lines of a text file, pasted in
        return TextPage(columns[0], sheet.title, SEPARATORS)
    lines = ["\t".join(map(_quoted, row)) if any(row) else "" for row in zip(*columns, strict=True)]
    return TextPage(lines, sheet.title, ("\t",))


def _shown_value(cell: Any) -> Any:
    """A cell's value as the user sees it: one that shows 30% holds 0.3."""
    if isinstance(cell.value, int | float) and re.search(r'[0#] ?%(?!")', cell.number_format):
        return f"{Decimal(str(cell.value)).scaleb(2):f}%"
    return cell.value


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
