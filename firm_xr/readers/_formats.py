"""Open a file of any supported format."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from firm_xr._errors import InputError, MissingExtraError
from firm_xr.readers._file import File
from firm_xr.readers._netcdf import open_netcdf
from firm_xr.readers._samples import is_ragged, unragged
from firm_xr.readers._source import Source, UnreadableFileError, unreadable

_BINARY_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".grib", ".grib2", ".grb", ".grb2")
SUFFIXES = (*_BINARY_SUFFIXES, ".csv", ".tsv")
_SIGNATURES = {
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), "NetCDF"),
    b"GRIB": "GRIB",
}
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
}


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup"))


def binary_format(path: Path) -> str | None:
    try:
        return _SIGNATURES.get(_start(path))
    except OSError:
        return None


@contextmanager
def opened(path: str, stamp: str, source: Source) -> Iterator[File]:
    """The file. Whatever goes wrong while it is open is reported with its name."""
    try:
        if binary_format(Path(path)) == "NetCDF":
            with open_netcdf(Path(path)) as file:
                if not is_ragged(file):
                    yield file
                    return
        yield _parsed(Path(path), stamp, source)
    except (UnreadableFileError, MissingExtraError):
        raise
    except InputError as error:
        raise UnreadableFileError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise unreadable(path, error) from error


@lru_cache(maxsize=8)
def _parsed(path: Path, stamp: str, source: Source) -> File:
    """Formats that are slow to open are kept for the next block, until their stamp changes."""
    from firm_xr.readers import _extras
    from firm_xr.readers.tabular import _csv

    if path.is_dir():
        return _extras.open_zarr(path)
    start = _start(path)
    if _SIGNATURES.get(start) == "NetCDF":
        with open_netcdf(path) as file:
            return unragged(file)
    # A bulletin's heading may come before the first GRIB message.
    if start == b"GRIB" or (start and path.suffix.lower().startswith((".grib", ".grb"))):
        return _extras.open_grib(path, source.variable)
    for signature, problem in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise OSError(f"it is {problem}")
    if not start or path.suffix.lower() in _BINARY_SUFFIXES:
        raise OSError("it is not a NetCDF file" if start else "it is empty")
    return _csv.open_csv(path, source)


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)
