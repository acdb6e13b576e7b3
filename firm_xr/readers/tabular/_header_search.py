"""Find a table's header among any notes above it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from firm_xr.readers.tabular._text import TextPage, split_line

# Whether a row is the header, given one of the rows below it. Given [], whether it could be.
HeaderTest = Callable[[list[str], list[str]], bool]
GHCN_ID = r"[A-Z]{2}[A-Z01][A-Za-z\d]{4}[\d-]{4}"
# GHCN-Daily's files by year and by station have no header of their own.
_GHCN_HEADER = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
# The search ends after this many lines that are mostly digits.
_MOST_ROWS = 2000
_NEXT_LINES, _LAST_LINES = 5, 30


class HeaderLine(NamedTuple):
    line: int
    separator: str
    cells: list[str]


def find_header(page: TextPage, test: HeaderTest) -> HeaderLine | None:
    """The first row that passes the test.

    Notes may hold small tables of their own, so a row that suits the last lines too is preferred.
    """
    if page.lines and re.match(rf"{GHCN_ID},\d{{8}},[A-Z\d]{{4}},", page.lines[0]):
        return HeaderLine(-1, ",", list(_GHCN_HEADER))
    last, found = list(islice(filter(_is_row, reversed(page.lines)), _LAST_LINES)), []
    for header in (header for header in _candidates(page) if test(header.cells, [])):
        at, separator, cells = header
        after = (page.lines[n] for n in range(at + 1, len(page.lines)))
        below = (split_line(line, separator) for line in filter(_is_row, after))
        if not (row := next((own for own in islice(below, _NEXT_LINES) if test(cells, own)), None)):
            continue
        ends = (split_line(line, separator) for line in last)
        end = next((own for own in ends if test(cells, own)), [])
        lasts = len(end) >= min(len(row), len(cells)) and not any(end[len(cells) :])
        fits = len(cells) <= len(row) and not any(row[len(cells) :])
        if lasts and fits and (separator != " " or not re.search("[,;|]", page.lines[at])):
            return header
        if separator != " " or fits:  # any sentence splits at its spaces
            found.append(((separator != " ", lasts, fits, len(cells), -at), header))
    return max(found)[1] if found else None


def heads_most_lines(header: HeaderLine, page: TextPage, test: HeaderTest) -> bool:
    """Prose may have one line that looks like a header, and another that looks like its row."""
    lines = list(filter(_is_row, page.lines[header.line + 1 :]))
    sample = [split_line(line, header.separator) for line in lines[:: len(lines) // 100 + 1]]
    return 2 * sum(bool(row) and test(header.cells, row) for row in sample) >= len(sample)


def _candidates(page: TextPage) -> Iterator[HeaderLine]:
    rows = 0
    for n, line in enumerate(page.lines):
        rows += 2 * len(re.findall(r"\d", line)) > len(re.findall(r"\w", line))
        if rows > _MOST_ROWS:
            return
        text = line.lstrip(" ").lstrip("#") if line.lstrip(" ").startswith("#") else line
        splits = ((mark, split_line(text, mark)) for mark in page.separators if mark in line)
        for separator, row in sorted(splits, key=lambda own: (own[0] == " ", -len(own[1]))):
            if sum(map(bool, row)) > 1:
                row[0] = row[0].lstrip("# ")
                yield HeaderLine(n, separator, row[: 1 + max(i for i, c in enumerate(row) if c)])


def _is_row(line: str) -> bool:
    return bool(re.search(r"\w", line)) and not re.match(r"""[ \t"]*#+(\s|$)""", line)
