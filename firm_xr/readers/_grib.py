"""Recognise and open GRIB."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path

from firm_xr._errors import require
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.grib._fields import GribReader
from firm_xr.readers.grib._messages import MARK


def is_grib(path: Path, start: bytes) -> bool:
    """A bulletin's heading may come first. Only the name can vouch for a longer preamble."""
    is_named = path.suffix.lower().startswith((".grib", ".grb")) and b"\0" in start
    return is_named or MARK.search(start) is not None


def read_grib(file: FileVersion, source: Source) -> nullcontext[GribReader]:
    require("eccodes", "grib", f"{file.path} is a GRIB file, which")
    return nullcontext(GribReader(file, source))
