"""The formats, as a table, and the way to open a file of any of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from firm_xr._errors import BadValuesError, InputError, MissingExtraError
from firm_xr.readers._grib import is_grib, read_grib
from firm_xr.readers._netcdf import is_netcdf, read_netcdf
from firm_xr.readers._reader import FieldReader, FileVersion
from firm_xr.readers._source import Source, UnreadableFileError, unreadable
from firm_xr.readers._zarr import is_zarr, read_zarr
from firm_xr.readers.tabular._csv import read_csv

_BINARY_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".grib", ".grib2", ".grb", ".grb2")
SUFFIXES = (*_BINARY_SUFFIXES, ".csv", ".tsv")
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
}


class Format(NamedTuple):
    """`recognises` takes a path and its first bytes, which a folder lacks."""

    name: str
    recognises: Callable[[Path, bytes], bool]
    open: Callable[[FileVersion, Source], AbstractContextManager[FieldReader]]


_FORMATS = (
    Format("NetCDF", is_netcdf, read_netcdf),
    Format("Zarr", is_zarr, read_zarr),
    Format("GRIB", is_grib, read_grib),
    Format(
        "CSV",
        lambda path, start: bool(start) and path.suffix.lower() not in _BINARY_SUFFIXES,
        read_csv,
    ),
)


def format_of(path: Path) -> Format | None:
    try:
        start = _start(path)
    except OSError:
        return None
    is_supported = not start.startswith(tuple(_UNSUPPORTED))
    return next((own for own in _FORMATS if is_supported and own.recognises(path, start)), None)


def is_binary(path: Path) -> bool:
    return (own := format_of(path)) is not None and own.name != "CSV"


@contextmanager
def opened(file: FileVersion, source: Source) -> Iterator[FieldReader]:
    """Whatever goes wrong while the file is open is reported with its name."""
    try:
        if (own := format_of(file.path)) is None:
            start = _start(file.path)
            known = (what for mark, what in _UNSUPPORTED.items() if start.startswith(mark))
            raise OSError("it is " + next(known, "not a NetCDF file" if start else "empty"))
        with own.open(file, source) as reader:
            yield reader
    except (UnreadableFileError, MissingExtraError, BadValuesError, MemoryError):
        raise
    except InputError as error:
        raise UnreadableFileError(f"{file.path}: {error}") from None
    except Exception as error:  # each format's library has errors of its own
        raise unreadable(file.path, error) from error


def _start(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as stream:
        return stream.read(4)
