"""The fast route for long, regular tables, and for many tables with one header.

A million rows hold only a few thousand different times, stations and values. pandas splits the
text and numbers the distinct cells, without making a string for each. The usual rules then read an
excerpt that has every distinct cell, and every other row takes what was read from its twin there.
So no rule is written twice. Whatever is out of the ordinary raises `IrregularError`, and the table
is then read row by row, which also gives messages their right files and lines.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.kernels import Array
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._dated_table import header_tests, read_dated_table
from firm_xr.readers.tabular._header_search import find_header
from firm_xr.readers.tabular._headings import STATION_IN_PATH
from firm_xr.readers.tabular._text import TextPage, read_text, trim
from firm_xr.readers.tabular._text_table import TextTable

# The header is looked for in this many lines, and an excerpt has this many of the first and last.
_END_LINES = 100
# A table with no more rows is quick to read, even if its excerpt is all of it.
_FEW_ROWS = 20_000


class IrregularError(InputError):
    """The fast route cannot be sure of giving what reading row by row would."""


class TooVariedError(IrregularError):
    """Most rows have a cell of their own, as with unrounded numbers, so an excerpt is no help."""


class RegularRows:
    """The rows of some text files with one header, with a number for each distinct cell."""

    def __init__(self, files: Sequence[FileVersion], source: Source) -> None:
        self._files, self._source = files, source
        texts, are_guessed = zip(
            *(read_text(file.path, source.encoding) for file in files), strict=True
        )
        first_lines = texts[0].split("\n", _END_LINES)[:_END_LINES]
        headers = (
            find_header(TextPage(first_lines), test, source.header) for test in header_tests(source)
        )
        header = next(filter(None, headers), None)
        if header is None or any(are_guessed) or source.select or source.name_format:
            raise IrregularError
        self._head = first_lines[: header.line + 1]
        head = "".join(f"{line}\n" for line in self._head)
        bodies = [text[len(head) :].rstrip("\n").encode() for text in texts]
        if not all(bodies) or not all(text.startswith(head) for text in texts):
            raise IrregularError
        self._text = b"\n".join([*bodies, b""])
        line_ends = np.flatnonzero(np.frombuffer(self._text, np.uint8) == ord("\n"))
        self._line_starts = np.append(0, line_ends + 1)
        file_starts = np.cumsum([0, *(len(body) + 1 for body in bodies[:-1])])
        self._first_rows = np.searchsorted(self._line_starts, file_starts)
        self.count = len(line_ends)
        if self.count > _FEW_ROWS:
            # Where each cell recurs a few times, some in this sample will repeat too.
            sample = np.random.default_rng(0).choice(self.count, self.count // 20, replace=False)
            columns = _split(self._text_of(sample), header.separator, len(header.cells))
            if max(len(cells.categories) for cells in columns) > 0.97 * len(sample):
                raise TooVariedError
        self._columns = _split(self._text, header.separator, len(header.cells))
        if len(self._columns[0]) != self.count:
            raise IrregularError
        self._has_column_of_paths = source.station in STATION_IN_PATH and len(files) > 1
        if self._has_column_of_paths:
            row_counts = np.diff(self._first_rows, append=self.count)
            names = [STATION_IN_PATH[source.station](file.path.absolute()) for file in files]
            self._columns.append(pd.Categorical(names).repeat(row_counts))
        self._kinds: dict[tuple[int, ...], Array] = {}

    def excerpt(self, groups: Iterable[Iterable[int]] = ()) -> tuple[TextTable, Array]:
        """A table with every distinct cell, and the rows that it has.

        It also has every combination of cells within each of the `groups` of columns.
        """
        is_kept = np.zeros(self.count, bool)
        is_kept[:_END_LINES] = is_kept[-_END_LINES:] = True
        for group in (*([n] for n in range(len(self._columns))), *groups):
            kinds = self._kinds_of_rows(group)
            first_rows = np.full(int(kinds.max()) + 1, self.count)
            np.minimum.at(first_rows, kinds, np.arange(self.count))
            is_kept[first_rows[first_rows < self.count]] = True
        rows = np.flatnonzero(is_kept)
        page = TextPage([*self._head, *self._text_of(rows).decode().split("\n")])
        table = read_dated_table(self._files[0], self._source, [page])
        if len(table.body) != len(rows) or table.body.shape[1] < len(self._columns):
            raise IrregularError
        if self._has_column_of_paths:
            if table.header[len(self._columns) - 1] != self._source.station:
                raise IrregularError
            names = np.asarray(self._columns[-1][rows], object)
            body = table.body.copy(deep=False)
            body[len(self._columns) - 1] = pd.Series(names, body.index, dtype=object)
            table = replace(table, body=body)
        if any(trim(cells[0]) != table.body[n].iloc[0] for n, cells in enumerate(self._columns)):
            raise IrregularError
        return table, rows

    def twins(self, group: Iterable[int], excerpt_rows: Array) -> Array:
        """For every row, a row of the excerpt that has the same cells in this group of columns."""
        kinds = self._kinds_of_rows(group)
        twin_of_kind = np.full(int(kinds.max()) + 1, -1)
        twin_of_kind[kinds[excerpt_rows]] = np.arange(len(excerpt_rows))
        twins = np.take(twin_of_kind, kinds)
        if twins.min() < 0:
            raise IrregularError
        return twins

    def are_files_alike(self, column: int, is_telling: Callable[[str], bool]) -> bool:
        """Whether all files or none have a cell in this column that passes a test."""
        if len(self._files) == 1 or column >= len(self._columns):
            return True
        cells = self._columns[column]
        tells = np.array([is_telling(cell) for cell in cells.categories.tolist()])
        in_files = np.logical_or.reduceat(tells.take(cells.codes), self._first_rows)
        return bool(in_files.all() or not in_files.any())

    def do_files_share(self, group: Iterable[int]) -> bool:
        """Whether every file has just the same cells in this group of columns."""
        first, *others = np.split(self._kinds_of_rows(group), self._first_rows[1:])
        distinct = np.unique(first)
        return all(np.array_equal(np.unique(kinds), distinct) for kinds in others)

    def _text_of(self, rows: Array) -> bytes:
        starts, stops = self._line_starts[rows].tolist(), self._line_starts[rows + 1].tolist()
        return b"".join([self._text[a:b] for a, b in zip(starts, stops, strict=True)])

    def _kinds_of_rows(self, group: Iterable[int]) -> Array:
        """Numbers from 0, which are equal for rows with the same cells in these columns."""
        # Any further column was added from the notes, and is the same in every row.
        key = tuple(sorted({n for n in group if n < len(self._columns)}))
        if key not in self._kinds:
            kinds = self._columns[key[0]].codes if key else np.zeros(self.count, np.int8)
            for n in key[1:]:
                cells = self._columns[n]
                kinds = pd.factorize(kinds.astype(np.int64) * len(cells.categories) + cells.codes)[
                    0
                ]
            self._kinds[key] = kinds
        return self._kinds[key]


def _split(text: bytes, separator: str, width: int) -> list[pd.Categorical]:
    # A first row of letters fixes the width, and stops pandas from taking 007 and 7 for one number.
    letters = f"{separator.join('x' * width)}\n".encode()
    try:
        frame = pd.read_csv(
            io.BytesIO(letters + text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
            low_memory=False,
        )
    except ValueError:
        raise IrregularError from None
    columns = [frame[n].array[1:] for n in frame]
    if any(cells.codes.min(initial=0) < 0 for cells in columns):
        raise IrregularError
    return columns
