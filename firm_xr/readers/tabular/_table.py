"""A table of observations or station forecasts, in any of its containers, as a file of arrays."""

from __future__ import annotations

import codecs
import re
import zipfile
from contextlib import nullcontext
from pathlib import Path

from firm_xr.readers._cube import CubeReader
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._csv import read_csv

_CONTROL = rb"[\x01-\x08\x0e-\x19]"


def is_table(path: Path, start: bytes) -> bool:
    """Text, an xlsx workbook or Parquet, by a file's first bytes."""
    if start.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                return "xl/workbook.xml" in archive.namelist()
        except zipfile.BadZipFile:
            return False
    if start.startswith((b"PAR1", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return True
    # UTF-16 without a mark has a zero in every other byte. No other text has zeros or controls.
    halves = sorted((start[::2], start[1::2]), key=lambda half: half.count(0))
    text = halves[0] if halves[1].count(0) > len(start) // 4 else start.rstrip(b"\x1a\0")
    return bool(text) and b"\0" not in text and len(re.findall(_CONTROL, text)) <= len(text) // 50


def read_tabular(file: FileVersion, source: Source) -> nullcontext[CubeReader]:
    return read_csv(file, source)
