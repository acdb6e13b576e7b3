"""Find a table's header, and the separator of its cells, among any notes above it.

The caller's test says what a header looks like: one with dates under it, say, or one that names a
station. `_text_table` then reads the rows below it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from firm_xr.conventions import is_clock
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import is_blank, looks_like_number
from firm_xr.readers.tabular._dates import looks_like_date
from firm_xr.readers.tabular._headings import columns_by_meaning, meaning_of
from firm_xr.readers.tabular._text import TextPage, split_line

# test(row, below) says whether `row` is the header, given the cells of one row below it. With
# below=[], it says whether `row` could be a header at all.
HeaderTest = Callable[[list[str], list[str]], bool]
GHCN_ID = r"[A-Z]{2}[A-Z01][A-Za-z\d]{4}[\d-]{4}"
# GHCN-Daily's files by year and by station have no header of their own.
_GHCN_HEADER = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
# The search ends after this many lines that are mostly digits.
_MOST_ROWS = 2000
# How many lines are tried as its rows: just below a header, and at the end of the file.
_NEXT_LINES = 5
_LAST_LINES = 30


class HeaderLine(NamedTuple):
    """A table's header: where it is, how it is split, and its headings."""

    # Its index among the lines, or -1 if the file has no header and GHCN-Daily's is assumed.
    line: int
    separator: str
    cells: list[str]
    # Whether the headings are our own, for a table that has none. `line` is then above its rows.
    is_supplied: bool = False


def find_header(page: TextPage, test: HeaderTest, line: int | None = None) -> HeaderLine | None:
    """The first line that passes the test, with the rows just below it and with the last rows.

    Notes may hold small tables of their own, whose headers do not suit the last rows. If no line
    suits in every way, the one that comes nearest is taken. A `line`, from 1, is the user's own
    choice, and needs no test.
    """
    if line is not None:
        stated = next(_candidates(page._replace(lines=page.lines[line - 1 : line])), None)
        return stated and stated._replace(line=line - 1)
    if page.lines and re.match(rf"{GHCN_ID},\d{{8}},[A-Z\d]{{4}},", page.lines[0]):
        return HeaderLine(-1, ",", list(_GHCN_HEADER))
    last_lines = list(islice(filter(_is_row, reversed(page.lines)), _LAST_LINES))
    ranked = []
    for header in _candidates(page):
        at, separator, cells, _ = header
        if not test(cells, []):
            continue
        lines_below = (page.lines[n] for n in range(at + 1, len(page.lines)))
        next_row = _first_row_under(header, islice(filter(_is_row, lines_below), _NEXT_LINES), test)
        if not next_row:
            continue
        last_row = _first_row_under(header, last_lines, test)
        width = len(cells)
        suits_end = len(last_row) >= min(len(next_row), width) and not any(last_row[width:])
        suits_next = width <= len(next_row) and not any(next_row[width:])
        has_separator = separator != " "  # any sentence splits at its spaces
        if suits_end and suits_next and (has_separator or not re.search("[,;|]", page.lines[at])):
            return header
        if has_separator or suits_next:
            ranked.append(((has_separator, suits_end, suits_next, width, -at), header))
    return max(ranked)[1] if ranked else None


def supplied_header(
    page: TextPage, found: HeaderLine | None, test: HeaderTest, source: Source
) -> HeaderLine | None:
    """Headings for a table of dated rows that has none, or None if it may have some.

    It has none if `header` names its first row, or if only notes are above that. `found` is the
    line that passed the test, if any did.
    """
    if found and source.header and (row := _as_row_of_data(found, page, source)):
        return _headed(found._replace(cells=row), page, source)
    name = found.cells[0] if found and found.separator == " " else ""
    is_note = name.endswith(":") and meaning_of(name)[0] == "value"
    if source.header:
        if not found or not (is_note or any(map(looks_like_date, found.cells))):
            return None
    elif found and not is_note:
        last_line = islice(filter(_is_row, reversed(page.lines)), 1)
        if _first_row_under(found, last_line, test) or heads_most_lines(found, page, test):
            return None
    if not (rows := dated_rows(page)):
        return None
    line, separator, _, _ = rows
    above = split_line(next(filter(_is_row, reversed(page.lines[:line])), ""), separator)
    if source.header:
        if source.header not in (line, line + 1):
            return None
    elif len(above) > 1 and not above[0].endswith(":") and not any(map(looks_like_date, above)):
        return None
    return _headed(rows, page, source)


def _as_row_of_data(found: HeaderLine, page: TextPage, source: Source) -> list[str]:
    """The cells of a line that has numbers and words just where the next has, or else []."""
    below = split_line(next(filter(_is_row, page.lines[found.line + 1 :]), ""), found.separator)
    row = found.cells + [cell for cell in below[len(found.cells) :] if looks_like_number(cell)]

    def is_figures(cell: str) -> bool:
        return looks_like_number(cell) or bool(re.fullmatch(r"\d[\d\WTZ_]*", cell))

    words = [cell for cell in row if not is_figures(cell) and not looks_like_date(cell)]
    if not row[0] or len(columns_by_meaning(words, source)) > 1:
        return []  # stations or dates may run along a header
    is_alike = all(
        is_figures(cell) == is_figures(under) or is_blank(cell, source) or is_blank(under, source)
        for cell, under in zip(row, below, strict=False)
    )
    return row if is_alike and any(map(is_figures, row)) and (below or not words) else []


def _headed(rows: HeaderLine, page: TextPage, source: Source) -> HeaderLine:
    """Headings for the rows that start at this line."""
    line, separator, row, _ = rows
    headings = [f"column{n + 1}" for n in range(len(row))]
    dates = [n for n, cell in enumerate(row) if looks_like_date(cell)]
    values = [n for n, cell in enumerate(row) if n not in dates and not is_clock(cell)]
    if len(dates) == 1:
        headings[dates[0]] = "date"
        if any(map(is_clock, row[dates[0] + 1 : dates[0] + 2])):
            headings[dates[0] + 1] = "time"
    if len(values) == 1:  # the notes may say what the user calls it
        words = re.findall(r'[^,;:="\t]+', "\t".join(page.lines[:line]).casefold())
        is_noted = str(source.variable).casefold() in map(str.strip, words)
        headings[values[0]] = source.variable if source.variable and is_noted else "value"
    options = (source.valid, source.run, source.lead, source.station, source.dim, source.variable)
    for name in ",".join(filter(None, (*options, *dict(source.columns).values()))).split(","):
        number = re.fullmatch(r"(?i)(?:column ?)?(\d+)", name.strip())
        if number and 0 < int(number[1]) <= len(row):
            headings[int(number[1]) - 1] = number[0]
    # Some rows may end in a remark. A further number is left to be refused, as a decimal comma.
    remarks = [
        cell for text in page.lines[line:] for cell in split_line(text, separator)[len(row) :]
    ]
    if separator != " " and any(remarks) and not any(map(looks_like_number, remarks)):
        headings.append("flag")
    return HeaderLine(line - 1, separator, headings, is_supplied=True)


def dated_rows(page: TextPage) -> HeaderLine | None:
    """Where the dated rows that end the page begin, with the cells of a row that has no remark."""
    lines = [n for n, line in enumerate(page.lines) if _is_row(line)]
    for separator in page.separators if len(lines) > 1 else ():
        last_rows = [split_line(page.lines[n], separator) for n in lines[-2:]]
        shapes = [_shape_of(row) for row in last_rows]
        if not shapes[0] or not shapes[1] or shapes[0][0] != shapes[1][0]:
            continue
        shape = max(shapes[0], shapes[1])
        rows = (split_line(page.lines[n], separator) for n in lines)
        first = next(k for k, row in enumerate(rows) if _shape_of(row) == shape)
        # The rows just above may lack their values.
        while first and any(
            map(
                looks_like_date, split_line(page.lines[lines[first - 1]], separator)[shape[0] :][:1]
            )
        ):
            first -= 1
        cells = last_rows[shapes.index(shape)][: max(shape) + 1]
        return HeaderLine(lines[first], separator, cells) if shape[1] >= 0 else None
    return None


def _shape_of(row: list[str]) -> tuple[int, int] | None:
    """The places of a row's first date and its last number (or -1), if it has a date."""
    dates = [n for n, cell in enumerate(row) if looks_like_date(cell)]
    numbers = [n for n, cell in enumerate(row) if looks_like_number(cell)]
    return (dates[0], max(numbers, default=-1)) if dates and len(row) > 1 else None


def _first_row_under(header: HeaderLine, lines: Iterable[str], test: HeaderTest) -> list[str]:
    """The cells of the first of the lines that passes the test as a row, or else []."""
    rows = (split_line(line, header.separator) for line in lines)
    return next((row for row in rows if test(header.cells, row)), [])


def heads_most_lines(header: HeaderLine, page: TextPage, test: HeaderTest) -> bool:
    """Whether most lines below the header are its rows.

    Prose may have one line that looks like a header, and another that looks like its row.
    """
    lines = list(filter(_is_row, page.lines[header.line + 1 :]))
    sample = [split_line(line, header.separator) for line in lines[:: len(lines) // 100 + 1]]
    return 2 * sum(bool(row) and test(header.cells, row) for row in sample) >= len(sample)


def _candidates(page: TextPage) -> Iterator[HeaderLine]:
    """Each line, split in each way that gives two or more cells. The most cells come first."""
    numeric_lines = 0
    for n, line in enumerate(page.lines):
        if 2 * len(re.findall(r"\d", line)) > len(re.findall(r"\w", line)):
            numeric_lines += 1
        if numeric_lines > _MOST_ROWS:
            return
        text = line.lstrip(" ").lstrip("#") if line.lstrip(" ").startswith("#") else line
        splits = ((mark, split_line(text, mark)) for mark in page.separators if mark in line)
        for separator, row in sorted(splits, key=lambda split: (split[0] == " ", -len(split[1]))):
            if sum(map(bool, row)) > 1:
                row[0] = row[0].lstrip("# ")
                last_filled = max(i for i, cell in enumerate(row) if cell)
                yield HeaderLine(n, separator, row[: last_filled + 1])


def _is_row(line: str) -> bool:
    """Whether a line is neither blank, a rule nor a comment."""
    return bool(re.search(r"\w", line)) and not re.match(r"""[ \t"]*#+(\s|$)""", line)
