"""Find the table in a text file, however a spreadsheet or a person saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.readers._source import NoDataError

MOST_BYTES = 500_000_000
SEPARATORS = (";", "\t", "|", ",", " ")
_LINES_TO_SEARCH = 200
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Whether a row is the header, given the next row that is not blank.
HeaderTest = Callable[[list[str], list[str]], bool]


@dataclass(frozen=True)
class Sheet:
    """Trimmed cells. The body's columns are numbered, and its index holds line numbers."""

    preamble: str
    header: list[str]
    body: pd.DataFrame
    is_guessed: bool


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(
            f"it is over {MOST_BYTES // 10**6} MB, the limit for a text file. Split it by year."
        )
    data, is_guessed = path.read_bytes(), False
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:400]
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if data.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError(f"it is not {marked or encoding} text: {error.reason}.") from None
        text, is_guessed = data.decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not text, nor a NetCDF, Zarr or GRIB file.")
    return re.sub(r"\r+\n?", "\n", text), is_guessed


def read_sheet(path: Path, encoding: str | None, tests: list[HeaderTest], wanted: str) -> Sheet:
    """The table under the first row that passes a test, trying the tests in turn."""
    text, is_guessed = read_text(path, encoding)
    lines = text.split("\n", _LINES_TO_SEARCH)
    if (found := _find_header(lines[:_LINES_TO_SEARCH], tests)) is None:
        raise NoDataError(f"{path} has no header with {wanted}, and rows under it.")
    start, separator, header, width = found
    rest = re.sub(r'(?m)^[ \t"]*#(?!N/A).*$', "", "\n".join(lines[start + 1 :]))
    try:
        body = pd.read_csv(
            io.StringIO(separator.join("x" * (width + 1)) + "\n" + rest),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )[1:]
    except pd.errors.ParserError as error:
        problem = re.sub(r"(?<=line )\d+", lambda n: str(int(n[0]) + start), str(error).strip())
        raise InputError(f"its rows do not make a table ({problem}).") from None
    body.index += start + 1
    body = body.apply(_trimmed)
    beyond = (body.loc[:, len(header) :] != "").any(axis=1)
    if beyond.any():
        raise InputError(
            f"line {beyond.idxmax()} has more cells than the header's {len(header)}. If numbers "
            "have decimal commas, quote them or separate the columns with semicolons."
        )
    body = body.loc[:, : len(header) - 1]
    body = body[(body != "").any(axis=1) & (body != header).any(axis=1)]
    return Sheet("\n".join(lines[:start]), header, body, is_guessed)


def _find_header(
    lines: list[str], tests: list[HeaderTest]
) -> tuple[int, str, list[str], int] | None:
    tables = {
        separator: [
            (n, row) for n, line in enumerate(lines) if any(row := split_line(line, separator))
        ]
        for separator in SEPARATORS
    }
    for test in tests:
        found = []
        for separator, rows in tables.items():
            data = [(n, row) for n, row in rows if not row[0].startswith("#")]
            for n, row in rows:
                row = [row[0].lstrip("# "), *row[1:]]
                below = [cells for at, cells in data if at > n]
                if sum(map(bool, row)) > 1 and any(test(row, cells) for cells in below[:2]):
                    header = row[: 1 + max(i for i, cell in enumerate(row) if cell)]
                    fit = np.mean([len(cells) >= len(header) for cells in below])
                    rank = (separator != " ", fit > 0.5, len(header))
                    found.append((rank, (n, separator, header, max(map(len, [row, *below])))))
                    break
        if found:
            return max(found)[1]
    return None


def split_line(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:
        return []
    return [_trim(cell) for cell in row]


def _trimmed(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column.to_numpy())
    cells = np.array([*map(_trim, distinct), ""], object)
    return pd.Series(cells[codes], column.index, dtype=object)


def _trim(cell: str) -> str:
    """Without spaces, or the wrapping that keeps a spreadsheet from dropping leading zeros."""
    cell = unicodedata.normalize("NFC", cell).strip(" \t\xa0\u200b\u202f\u3000")
    if cell.startswith(('="', "'")):
        return re.sub(r"""^="(.*)"$|^'(.*)'$|^'(\d.*)$""", r"\1\2\3", cell)
    return cell
