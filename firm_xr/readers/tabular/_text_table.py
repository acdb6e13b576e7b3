"""`TextTable`: a table's header and body as cells of text, from CSV, a workbook or Parquet.

Every reader of a table starts here: values at stations, lists of stations and issued warnings. The
header is found, comments and repeated headers go, and a workbook's sheets are stacked. Nothing is
yet read as a number or a date.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, advice_of, suggestion, warn
from firm_xr.options import Advice
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._signatures import first_bytes, is_workbook
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._binary_tables import is_parquet, parquet_cells, workbook_pages
from firm_xr.readers.tabular._cell_numbers import looks_like_number
from firm_xr.readers.tabular._databases import database_cells, is_database
from firm_xr.readers.tabular._dates import looks_like_date
from firm_xr.readers.tabular._header_search import (
    HeaderLine,
    HeaderTest,
    dated_rows,
    find_header,
    heads_most_lines,
    supplied_header,
)
from firm_xr.readers.tabular._rdb import without_rdb_formats
from firm_xr.readers.tabular._text import TextPage, needs_no_trimming, read_text, split_line, trim

# The heading of the column that says which sheet of a workbook each row is from.
SHEET = "sheet"


@dataclass(frozen=True)
class TextTable:
    """A table as trimmed cells of text, with the notes around it.

    The body's columns are numbered from 0, as the headings are. Its index holds line numbers, for
    messages.
    """

    path: Path
    # What messages call the file. `path` may be that of a temporary, unpacked copy.
    file_name: str
    format: str
    header: list[str]
    body: pd.DataFrame
    # The lines above the header, and those that were taken out of the body as notes.
    notes: list[str] = field(default_factory=list)
    # The rows just above the header that are as wide as it, and so may be headings too.
    above: list[list[str]] = field(default_factory=list)
    is_encoding_guessed: bool = False
    # Whether it is from a workbook that counts its days from 1904, and not from 1900.
    counts_from_1904: bool = False
    # By each heading that we have put in the place of another, the one that the file has.
    written_headings: dict[str, str] = field(default_factory=dict)

    def with_usual_serials(self, date_columns: Iterable[int]) -> TextTable:
        """The table with any plain counts of days in these columns counted from 1900."""
        if not self.counts_from_1904:
            return self
        body = self.body.copy()
        for n in date_columns:
            body[n] = body[n].map(_from_1900).astype(object)
        return replace(self, body=body, counts_from_1904=False)

    def with_column(self, heading: str, cell: str) -> TextTable:
        """The table with one more column, which has the same cell in every row."""
        body = self.body.copy(deep=False)
        body[len(self.header)] = pd.Series(cell, body.index, dtype=object)
        return replace(self, header=[*self.header, heading], body=body)


def _from_1900(cell: str) -> str:
    return re.sub(r"^[2-7]\d{4}(?=$|[.,]\d+$)", lambda days: str(int(days[0]) + 1462), cell)


def read_pages(path: Path, source: Source) -> list[TextPage]:
    """The lines of a text file, or of each selected sheet of a workbook."""
    if not is_workbook(path, first_bytes(path)):
        text, is_guessed = read_text(path, source.encoding)
        return [without_rdb_formats(TextPage(text.split("\n"), is_encoding_guessed=is_guessed))]
    pages = workbook_pages(path, source)
    names = [page.name for page in pages]
    for wanted in (value for key, value in source.select if key.casefold() == SHEET):
        if not (pages := [p for p in pages if p.name.strip().lower() == wanted.strip().lower()]):
            raise InputError(
                f"it has no sheet {wanted!r} among {names}.{suggestion(wanted, names)}"
            )
    return pages


def read_text_table(
    path: Path,
    file_name: str,
    source: Source,
    tests: Sequence[HeaderTest],
    wanted: str,
    tidy: Callable[[TextTable], TextTable] = lambda table: table,
    advice: Sequence[Advice] = (),
    headless_test: HeaderTest | None = None,
    pages: list[TextPage] | None = None,
) -> TextTable:
    """The table under the header that passes a test.

    `tests` are tried in order until one finds a header. For error messages, `wanted` describes
    that header and `advice` lists the options that `wanted` mentions. `tidy` is applied to each
    table, before a workbook's sheets are stacked. Where `headless_test` finds only a note, or
    nothing, the table may have no header. Any `pages` are read in the place of the file's own.
    """
    start = first_bytes(path)
    if is_parquet(start) or is_database(start):
        if source.header:
            leave_out = source.advise_leaving_out("header")
            raise InputError(f"it has no lines. Leave out {leave_out}.", advice=[leave_out])
        if is_parquet(start):
            return tidy(TextTable(path, file_name, "Parquet", *parquet_cells(path, source)))
        return tidy(TextTable(path, file_name, "SQLite", *database_cells(path, source)))
    pages = pages or read_pages(path, source)
    tables = {}
    for test in tests:  # a later test is looser, and might take a sheet of notes for a table
        for page in pages:
            header = find_header(page, test, source.header)
            if headless_test and (header or test is headless_test):
                header = supplied_header(page, header, test, source) or header
            if header is None:
                continue
            try:
                tables[page.name] = tidy(_table_under(header, page, path, file_name))
            except InputError as error:
                is_table = source.header or heads_most_lines(header, page, test)
                error_class = type(error) if is_table else NoDataError
                where = f"in sheet {page.name!r}, " if page.name else ""
                raise error_class(f"{where}{error}", advice=advice_of(error)) from None
        if tables:
            break
    else:
        unsaid = " and ".join(str(option) for option in advice if str(option) not in wanted)
        remedy = f" If it has, point to them with {unsaid}." if unsaid else ""
        if headless_test and not source.header and (rows := dated_rows(pages[0])):
            first_row = source.advise("header", rows.line + 1)
            advice = [first_row, *(option for option in advice if option.key != "header")]
            remedy += f" If it has no header, give its first row, {rows.line + 1}, to {first_row}."
        where = f" on line {source.header}" if source.header else ""
        raise NoDataError(
            f"{file_name} has no header{where} with {wanted}, and rows under it.{remedy}",
            advice=advice,
            names_file=True,
        )
    if others := [page.name for page in pages if page.name not in tables]:
        warn(
            f"{file_name}: the sheets {others} have no header with {wanted}, and are left out.",
            advice=advice,
        )
    return tables[""] if "" in tables else _stack_sheets(tables, source)


def warn_of_lines(file_name: str, lines: dict[int, str], reason: str) -> None:
    """Warn of any lines that are left out, which are given as their text by their numbers."""
    if lines:
        number, text = next(iter(lines.items()))
        verb = f"and {len(lines) - 1:,} more are" if len(lines) > 1 else "is"
        warn(f"{file_name}: line {number} ({text!r:.40}) {verb} left out as {reason}.")


def _stack_sheets(tables: dict[str, TextTable], source: Source) -> TextTable:
    """The tables of a workbook's sheets as one, with a column that names each row's sheet."""
    first = next(iter(tables.values()))
    usual = [heading.casefold() for heading in first.header]
    bodies = []
    for name, table in tables.items():
        headings = [heading.casefold() for heading in table.header]
        if sorted(headings) != sorted(usual):
            raise _different_sheets_error(list(tables), source)
        # The columns in the order of the first sheet's, even where headings repeat.
        order = np.argsort(headings, kind="stable")[np.argsort(np.argsort(usual, kind="stable"))]
        body = table.body.iloc[:, order].set_axis(range(len(usual)), axis=1)
        body.index = pd.Index([f"{n} of sheet {name!r}" for n in body.index], object)
        bodies.append(replace(first, body=body).with_column(SHEET, name).body)
    notes = [note for table in tables.values() for note in table.notes]
    return replace(first, header=[*first.header, SHEET], body=pd.concat(bodies), notes=notes)


def _different_sheets_error(names: list[str], source: Source) -> InputError:
    message = f"its sheets {names} hold different tables. Save the one that is meant by itself"
    if not source.offers("select"):
        return InputError(f"{message}.")
    advice = source.advise("select", {SHEET: names[0]})
    return InputError(
        f"{message}, or if it holds the values to score, choose it with {advice}, as in "
        f"{SHEET}={names[0]}.",
        advice=[advice],
    )


def _table_under(header: HeaderLine, page: TextPage, path: Path, file_name: str) -> TextTable:
    """The table that a header heads, without comments, blank lines or repeats of the header."""
    start, separator, cells, _ = header
    notes = page.lines[: start + 1 if header.is_supplied else max(start, 0)]
    body = _split_lines(_lines_of_rows(header, page, file_name), header)
    cells = [*cells, *_headings_of_remarks(header, page, body)]
    is_long = (body.iloc[:, len(cells) :].to_numpy() != "").any(axis=1)
    for n, row in body[is_long].iterrows():
        if any(looks_like_number(cell) or looks_like_date(cell) for cell in row):
            raise InputError(
                f"line {n} has more cells than the header's {len(cells)}. If numbers have decimal "
                "commas, quote them or separate the columns with semicolons."
            )
        prose = " ".join(filter(None, row))
        body.loc[n] = [prose] + [""] * (len(row) - 1)
    body = body.iloc[:, : len(cells)]
    grid = body.to_numpy()
    body = body[(grid != "").any(axis=1) & (grid != np.array(cells, object)).any(axis=1)]
    above: list[list[str]] = []
    for row in (split_line(line, separator) for line in reversed(notes)):
        if (
            header.is_supplied
            or len(row) < len(cells)
            or any(row[len(cells) :])
            or not any(row[1:])
        ):
            break
        above.append(row[: len(cells)])
    if separator == " " and len(cells) > 3:
        _refuse_gaps(body)
    format_name = "workbook" if page.name else "CSV"
    return TextTable(
        path,
        file_name,
        format_name,
        cells,
        body,
        [*notes, *page.notes],
        above,
        page.is_encoding_guessed,
        page.counts_from_1904,
    )


def _headings_of_remarks(header: HeaderLine, page: TextPage, body: pd.DataFrame) -> list[str]:
    """Headings for the last columns, if theirs are blank and rows of data have words in them."""
    if header.is_supplied or header.line < 0:
        return []
    width = len(split_line(page.lines[header.line], header.separator))
    rest = body.iloc[:, len(header.cells) : width]
    is_filled = rest.to_numpy() != ""
    lines = [page.lines[n - 1] for n in rest.index[is_filled.any(axis=1)]]
    lines = [line for line in lines if _holds_data(line, header)]
    # A decimal comma also pushes cells along, but leaves a number there or the row too long.
    if not lines or any(len(split_line(line, header.separator)) > width for line in lines):
        return []
    if any(map(looks_like_number, rest.to_numpy()[is_filled])):
        return []
    return ["remarks"] * (int(np.flatnonzero(is_filled.any(axis=0))[-1]) + 1)


def _lines_of_rows(header: HeaderLine, page: TextPage, file_name: str) -> list[str]:
    """The lines below the header. Comments are made blank, so that the rest keep their numbers."""
    lines = page.lines[header.line + 1 :]
    # Files that were joined repeat their notes and header.
    repeats = {line for line in page.lines[: header.line + 1] if not _holds_data(line, header)}
    comments = {}
    if lines and page.lines[header.line].startswith("#") and lines[0].startswith("#"):
        row = split_line(lines[0].lstrip("# "), header.separator)
        if len(row) == len(header.cells) and not _holds_data(lines[0], header):
            repeats.add(lines[0])
            lines[0] = lines[0].lstrip("# ")  # a second row of headings, marked as the first is
    for n, line in enumerate(lines):
        if line in repeats or ("#" in line and _is_comment(line, header)):
            lines[n] = ""
            if line not in repeats and re.search(r"\w", line):
                comments[header.line + 2 + n] = line.strip()
    warn_of_lines(file_name, comments, "a comment")
    return lines


def _split_lines(lines: list[str], header: HeaderLine) -> pd.DataFrame:
    """The lines as trimmed cells, by line number. There may be more columns than headings."""
    start, separator, cells, _ = header
    counts = (
        len(line.split()) if separator == " " else line.count(separator) + 1 for line in lines
    )
    # One stray line must not widen every row past memory.
    width = max(len(cells), min(max(counts, default=0), len(cells) + 10**7 // (len(lines) + 1)))
    text = "\n".join([separator.join("x" * width), *lines])
    try:
        body = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )
    except pd.errors.ParserError as error:  # pandas counts its lines from the header
        problem = re.sub(r"(?<=line )\d+", lambda n: str(int(n[0]) + start), str(error).strip())
        raise InputError(f"its rows do not make a table ({problem}).") from None
    line_numbers = np.arange(len(body) - 1) + start + 2
    if needs_no_trimming(text, separator):
        return body.iloc[1:].fillna("").set_axis(line_numbers)
    columns = {}
    for n in body:
        codes, distinct = pd.factorize(body[n].to_numpy()[1:])
        for code, cell in enumerate(distinct):
            if (
                "\n" in cell
                and cell.count(separator) >= len(cells) - 1
                and _has_swallowed_rows(cell, header)
            ):
                raise InputError(
                    f"a quotation mark on line {start + 2 + (codes == code).argmax()} is not "
                    "closed, and takes in the rows below it. Close it or remove it."
                )
        columns[n] = np.array([*map(trim, distinct), ""], object)[codes]
    return pd.DataFrame(columns, line_numbers, dtype=object)


def _has_swallowed_rows(cell: str, header: HeaderLine) -> bool:
    """Whether a cell of several lines has rows of data in it, as after an unclosed quote."""
    return any(_holds_data(line, header) for line in cell.split("\n")[1:])


def _holds_data(line: str, header: HeaderLine) -> bool:
    row = split_line(line, header.separator)
    is_header = [cell.lstrip("# ") for cell in row[: len(header.cells)]] == header.cells
    dated = (looks_like_date(cell) or looks_like_number(cell) for cell in row[1:])
    return len(row) >= len(header.cells) and not is_header and any(dated)


def _is_comment(line: str, header: HeaderLine) -> bool:
    """Whether a line that starts with # is a comment or a struck-out row, and no id like #1 Dam."""
    if not (match := re.match(r'[ \t"]*#(?!N/A)(.*)', line)):
        return False
    first = next(iter(split_line(match[1], header.separator)), "")
    is_struck = match[1].startswith((" ", "#")) or looks_like_date(first)
    return (
        is_struck or bool(re.fullmatch(r"(19|20)\d{6,12}", first)) or not _holds_data(line, header)
    )


def _refuse_gaps(body: pd.DataFrame) -> None:
    """Refuse short rows in a space-separated table, where a gap would shift the cells after it."""
    for n, row in body[body.iloc[:, -1] == ""].iterrows():
        if sum(looks_like_number(cell) or looks_like_date(cell) for cell in row) > 1:
            raise InputError(
                f"line {n} has fewer cells than the header, and spaces do not show which is "
                "empty. Write NA there, or separate the columns with commas."
            )
