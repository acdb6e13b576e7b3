"""Read a contingency table from a CSV file or a workbook, with or without labels and totals.

This is for `firm-xr table`, which scores counts that were made elsewhere. It reads no forecasts or
observations.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, advice_of, warn
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import (
    MERGED,
    decimal_mark,
    looks_like_number,
    read_numbers,
)
from firm_xr.readers.tabular._text import TextPage, split_line
from firm_xr.readers.tabular._text_table import read_pages

MOST_LINES = 1000
_NO_EVENT = re.compile(r"\b(no|non|none|not|nil|false|nonevent)\b")
_TOTAL = re.compile(r"(?i)(grand |row |column )?(totals?|sum|all)\W*")


def read_counts(path: Path, source: Source, rows_are: str | None) -> Array:
    """The counts, with the forecast categories as rows and the mildest first.

    `rows_are` is "forecast" or "observed", if the user has said which the file's rows are.
    """
    try:
        pages = read_pages(path, source)
        tables = [page for page in pages if _rows_of(page)] if len(pages) > 1 else pages
        if len(tables) != 1:
            raise InputError(
                f"one sheet must hold counts, but {[page.name for page in tables] or 'none'} do. "
                "Save the one that is meant by itself."
            )
        if others := [page.name for page in pages if page not in tables]:
            warn(f"{path}: the sheets {others} hold no counts, and are left out.")
        return _counts_in(tables[0], path, source, rows_are)
    except InputError as error:
        raise InputError(f"{path}: {error}", advice=advice_of(error)) from None


def _rows_of(page: TextPage) -> tuple[dict[int, list[str]], list[int]] | None:
    """The cells by line number and the numbers of the lines of counts, or None if under two."""
    # A semicolon or tab that splits the numbers is the separator, whatever commas they hold.
    for separator in page.separators:
        rows = {}
        for number, line in enumerate(page.lines, 1):
            row = split_line(line, separator)
            if any(row) and not row[0].startswith("#"):
                rows[number] = [cell.replace(MERGED, "") for cell in row]
        numeric = [n for n, row in rows.items() if sum(map(looks_like_number, row)) > 1]
        if len(numeric) > 1:
            return rows, numeric
    return None


def _counts_in(page: TextPage, path: Path, source: Source, rows_are: str | None) -> Array:
    """A page's counts, as `read_counts` gives them."""
    header, body = _header_and_body(page)
    label_columns = _label_columns(header, body)
    row_labels = body[label_columns[-1]] if label_columns else pd.Series("", body.index)
    total_columns = [n for n in body if _TOTAL.fullmatch(header.get(n, ""))]
    body = body.drop(columns=[*label_columns, *total_columns])
    body = body[~row_labels.map(_TOTAL.fullmatch).astype(bool)]
    row_labels = list(row_labels[body.index].str.casefold())
    headings = [header.get(n, "").casefold() for n in body]
    if len(set(headings)) == len(headings) and sorted(headings) == sorted(row_labels):
        body = body.iloc[:, [headings.index(label) for label in row_labels]]
        headings = row_labels
    counts = _without_totals(_read_cells(body, source), path)
    about_rows = [*(header.get(n, "") for n in label_columns), *row_labels]
    if rows_are is None and any(text.lower().startswith("obs") for text in about_rows):
        raise InputError(
            "its labels suggest that the rows are the observed categories. Say which they are "
            "with --rows observed or --rows forecast."
        )
    down = _direction(row_labels[: counts.shape[0]])
    across = _direction(headings[: counts.shape[1]])
    if not down and not across and counts[-1, -1] > counts[0, 0]:
        warn(
            f"{path}: the first row and column are taken as the mildest category, though the last "
            "are more common. If the event comes first, label the rows yes and no."
        )
    # Where only the rows or only the columns say, the others are taken to run the same way.
    counts = counts[:: down or across or 1, :: across or down or 1]
    return counts.T if rows_are == "observed" else counts


def _header_and_body(page: TextPage) -> tuple[pd.Series, pd.DataFrame]:
    """The headings, if any, and the rows of counts with their labels and totals."""
    if sum(map(bool, page.lines)) > MOST_LINES:
        raise InputError(f"it has over {MOST_LINES:,} lines, so it is not a contingency table.")
    if (found := _rows_of(page)) is None:
        raise InputError("it does not hold two or more rows of counts.")
    rows, numeric = found
    above = [row for n, row in rows.items() if n < numeric[0] and sum(map(bool, row)) > 1]
    body = pd.DataFrame.from_dict(
        {n: row for n, row in rows.items() if numeric[0] <= n <= numeric[-1]}, orient="index"
    ).fillna("")
    body = body.loc[:, (body != "").any()]
    if _has_numbered_header(body):
        return body.iloc[0], body[1:]
    return pd.Series(above[-1] if above else [], dtype=object), body


def _label_columns(header: pd.Series, body: pd.DataFrame) -> list[int]:
    """The columns that label the rows: those of text, or a first one that numbers them."""
    if of_text := [n for n in body if not body[n].map(looks_like_number).any()]:
        return of_text
    has_corner = len(header) and (body.shape[1] == len(body) + 1 or not header.get(0))
    if has_corner or (body.shape[1] > 2 and _TOTAL.fullmatch(body.iloc[-1, 0])):
        return [body.columns[0]]
    return []


def _direction(labels: list[str]) -> int:
    """1 if the first label means no event, -1 if the last does, and 0 if they do not say."""
    return bool(_NO_EVENT.search(labels[0])) - bool(_NO_EVENT.search(labels[-1]))


def _has_numbered_header(body: pd.DataFrame) -> bool:
    """Whether the first row is headings such as 0, 1, 2, after a corner that is no number."""
    corner, *first = (cell for cell in body.iloc[0] if not _TOTAL.fullmatch(cell))
    counts_up = first in ([str(n + start) for n in range(len(first))] for start in (0, 1))
    below = body.iloc[1:, 0].map(looks_like_number).any()
    return not looks_like_number(corner) and (below or (counts_up and len(body) > len(first)))


def _read_cells(body: pd.DataFrame, source: Source) -> Array:
    """The cells as numbers. None may be blank, or read both as decimals and as thousands."""
    cells = [cell for n in body for cell in body[n]]
    mark = decimal_mark([body[n] for n in body], source)
    dotted = [cell for cell in cells if "." in cell]
    if (
        mark == "."
        and not source.decimal
        and 0 < len(dotted) < len(cells)
        and all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", c) for c in dotted)
    ):
        advice = source.advise("decimal")
        raise InputError(
            f"the point of {dotted[0]!r} could mark decimals or thousands. Give the decimal mark "
            f"with {advice.flag}.",
            advice=[advice],
        )
    counts = np.stack([read_numbers(body[n], f"column {n + 1}", mark, source) for n in body], 1)
    if np.isnan(counts).any():
        raise InputError(
            f"line {body.index[np.isnan(counts).any(axis=1)][0]} lacks a count. Write 0 for none."
        )
    return counts


def _without_totals(counts: Array, path: Path) -> Array:
    """The counts without a last row and column that are unlabelled sums of the others."""
    is_summed = all(
        len(c) > 2 and np.allclose(c[:-1].sum(axis=0), c[-1]) for c in (counts, counts.T)
    )
    if is_summed:
        warn(f"{path}: the last row and column are the sums of the others, and are left out.")
    return counts[:-1, :-1] if is_summed else counts
