"""Read text as lines and cells, however a spreadsheet or a person saved it.

This is the lowest step in reading a table: the encoding, the line ends and the splitting of a line.
Job files and files of warnings are decoded here too.
"""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from firm_xr._errors import InputError
from firm_xr.storage import storage_for

MOST_BYTES = 500_000_000
SEPARATORS = (";", "\t", "|", ",", " ")
_FULL_WIDTH = {ord(plain) + 0xFEE0: plain for plain in "()[]0123456789"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextPage(NamedTuple):
    """The lines of a text file, or of one sheet of a workbook that is written out as text."""

    lines: list[str]
    # The sheet's name, or "" for a text file.
    name: str = ""
    # The characters that may separate its cells.
    separators: tuple[str, ...] = SEPARATORS
    is_encoding_guessed: bool = False
    counts_from_1904: bool = False
    # Notes that were taken out from among the lines.
    notes: tuple[str, ...] = ()


def is_text(start: bytes) -> bool:
    """Whether a file's first bytes are those of text, in any common encoding."""
    if start.startswith(tuple(_BYTE_ORDER_MARKS)):
        return True
    # UTF-16 without a mark has a zero in every other byte. No other text has zeros or controls.
    halves = sorted((start[::2], start[1::2]), key=lambda half: half.count(0))
    text = halves[0] if halves[1].count(0) > len(start) // 4 else start.rstrip(b"\x1a\0")
    controls = re.findall(rb"[\x01-\x08\x0e-\x19]", text)
    return bool(text) and b"\0" not in text and len(controls) <= len(text) // 50


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    storage = storage_for(path)
    if storage.size(path) > MOST_BYTES:
        raise InputError(
            f"it is over {MOST_BYTES // 10**6} MB, the limit for a text file. Split it by year."
        )
    with storage.open(path) as stream:
        data = stream.read()
    is_guessed = False
    evident_encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    start = data[:400]
    if evident_encoding is None and start.count(0) > len(start) // 4:
        evident_encoding = (
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    if data.startswith(codecs.BOM_UTF8):
        evident_encoding = "utf-8"
    try:
        text = data.decode(evident_encoding or encoding or "utf-8")
    except UnicodeDecodeError as error:
        if evident_encoding or encoding:
            raise InputError(
                f"it is not {evident_encoding or encoding} text: {error.reason}."
            ) from None
        text = data.decode("cp1252", errors="replace")
        is_guessed = True
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not text, nor a NetCDF, Zarr or GRIB file.")
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    return text, is_guessed


def split_line(line: str, separator: str) -> list[str]:
    """A line's trimmed cells, or none if it cannot be split."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:
        return []
    return [trim(cell) for cell in row]


def needs_no_trimming(text: str, separator: str) -> bool:
    """Whether no cell of this text is quoted, or has anything that `trim` would change."""
    marks = ['"', "'", " \n", f" {separator}", "\t "]
    if separator != "\t":
        marks.append("\t")
    return text.isascii() and not text.endswith(" ") and not any(mark in text for mark in marks)


def trim(cell: str) -> str:
    """A cell without spaces, or the wrapping that keeps a spreadsheet from dropping its zeros."""
    cell = cell.strip(" \t\xa0\u200b\u202f\u3000")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH)
    if cell.startswith(('="', "'")):
        return re.sub(r"""^="(.*)"$|^'(.*)'$|^'(\d.*)$""", r"\1\2\3", cell)
    return cell
