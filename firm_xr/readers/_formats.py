"""The table of formats, and the way to open a file of any of them.

A file is recognised by its first bytes, after any compression is undone. `sources` comes here for a
`FieldReader` or for values, and to ask whether a file that it found may be data at all.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from firm_xr._errors import (
    BadValuesError,
    InputError,
    MissingExtraError,
    advice_of,
)
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import UnsupportedError, unreadable_file_error, with_file_name
from firm_xr.readers._in_memory import read_in_memory
from firm_xr.readers._name_times import with_time_from_name
from firm_xr.readers._reader import FieldReader, FileVersion, Slab
from firm_xr.readers._signatures import first_bytes, foreign_format, unsupported_format
from firm_xr.readers._source import Source
from firm_xr.readers._unpacking import PACKED_SUFFIXES, is_packed, unpacked
from firm_xr.readers._xarray_backends import read_by_engine
from firm_xr.readers._zarr import is_zarr, read_zarr
from firm_xr.readers.grib._grib_reader import is_grib, read_grib
from firm_xr.readers.named_arrays._chunk_cache import reading_variable
from firm_xr.readers.netcdf._netcdf_reader import is_netcdf, read_netcdf
from firm_xr.readers.netcdf._shortcut import open_by_shortcut
from firm_xr.readers.radar._knmi import is_knmi, read_knmi
from firm_xr.readers.radar._odim import is_odim, read_odim
from firm_xr.readers.tabular._table_reader import is_table, read_tabular
from firm_xr.storage import storage_for, with_access

# How many times over a file may be compressed.
MOST_LAYERS = 3
_DATA_SUFFIXES = re.compile(r"\.(nc[34]?|(net)?cdf|gri?b[12]?|[ct]sv|parquet)")
# Suffixes of files that may hold data. With any other, a file is tried only if its content fits.
_LIKELY_SUFFIXES = re.compile(
    r"|\.(txt|rdb|sqlite3?|db|dat|bin|tab|psv|asc|xls[xm]?|tiff?|tar|bufr|hdf|pp|\d.*)"
)


class FileFormat(NamedTuple):
    """A format that can be read. `recognises` takes a path and its first 4 KiB, if a file."""

    name: str
    recognises: Callable[[Path, bytes], bool]
    open: Callable[[FileVersion, Source], AbstractContextManager[FieldReader]]


_TABLE = FileFormat("table", is_table, read_tabular)
_FORMATS = (
    FileFormat("ODIM", is_odim, read_odim),
    FileFormat("KNMI HDF5", is_knmi, read_knmi),
    FileFormat("NetCDF", is_netcdf, read_netcdf),
    FileFormat("Zarr", is_zarr, read_zarr),
    FileFormat("GRIB", is_grib, read_grib),
    _TABLE,
)


def holds_arrays(path: Path) -> bool:
    """Whether the file holds arrays in a format that is read: any format but a table."""
    try:
        return _format_of(path, first_bytes(path)) is not _TABLE
    except (OSError, UnsupportedError):
        return False


def is_named_as_data(path: Path) -> bool:
    """Whether its name promises data, so that it is an error if it has none."""
    suffix = path.suffix.lower()
    inner = Path(path.stem).suffix.lower() if suffix in PACKED_SUFFIXES else suffix
    return bool(_DATA_SUFFIXES.fullmatch(inner))


def may_be_data(path: Path) -> bool:
    """Whether a search should offer it to the readers."""
    storage = storage_for(path)
    if is_named_as_data(path):
        # A broken link is to be reported, but a pipe would block.
        return storage.kind(path) in ("file", "missing")
    try:
        if storage.kind(path) != "file" or not (start := first_bytes(path)):
            return False
    except OSError:
        return True
    is_likely = bool(_LIKELY_SUFFIXES.fullmatch(path.suffix.lower()))
    return is_likely or is_packed(path, start) or start.startswith(b"PAR1") or holds_arrays(path)


@contextmanager
def open_reader(file: FileVersion, source: Source) -> Iterator[FieldReader]:
    """Open a file of any format. Whatever goes wrong while it is open is reported with its name."""
    if source.data is not None:
        with errors_naming(file.path):
            yield read_in_memory(source.data, source)
        return
    with (
        with_access(source.storage_options),
        errors_naming(file.path),
        plain_file(file) as (plain, start),
    ):
        file_format = _format_of(plain.path, start, source)
        with file_format.open(plain, source) as reader:
            if source.name_format and file_format is not _TABLE:  # a table dates its own rows
                reader = with_time_from_name(reader, file.path, source)
            yield reader


@contextmanager
def read_slabs(
    file: FileVersion, source: Source, shortcut: str, records: Array, points: Array | None
) -> Iterator[Iterator[Slab]]:
    """Read some fields of one `FieldGroup`, at all places or only at `points`."""
    # Data in memory has no stamp that would tell one array from another.
    variable = reading_variable((file, source) if source.data is None else None)
    if shortcut:
        with (
            with_access(source.storage_options),
            variable,
            errors_naming(file.path),
            plain_file(file) as (plain, _),
            open_by_shortcut(plain.path, shortcut) as hyperslabs,
        ):
            yield hyperslabs.read(records, points)
    else:
        with variable, open_reader(file, source) as reader:
            yield reader.read(records) if points is None else reader.read_at(records, points)
    with with_access(source.storage_options):
        if storage_for(file.path).kind(file.path) == "file":  # a store's reader has a quicker check
            file.refuse_if_changed()


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn any error that is the file's fault into an `UnreadableFileError` that names it."""
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(
            f"{path} cannot be read: {error}.", advice=advice_of(error), names_file=True
        ) from None
    except (MissingExtraError, BadValuesError, MemoryError):
        raise
    except InputError as error:
        raise with_file_name(error, path) from None
    except Exception as error:  # each format's library has errors of its own
        raise unreadable_file_error(path, error) from error


@contextmanager
def plain_file(file: FileVersion, layers: int = 0) -> Iterator[tuple[FileVersion, bytes]]:
    """The file, or a temporary copy of what is compressed in it, with its first bytes."""
    start = first_bytes(file.path)
    if not is_packed(file.path, start):
        yield file, start
        return
    if layers == MOST_LAYERS:
        raise UnsupportedError("it is compressed many times over. Unpack it")
    with unpacked(file, start) as path:
        inner = file._replace(path=path, unpacked_from=file.shown_path)
        try:
            with plain_file(inner, layers + 1) as plain:
                yield plain
        except InputError:
            raise
        except Exception as error:  # a format's library knows only the temporary path
            error.args = tuple(
                arg.replace(str(path), str(file.shown_path)) if isinstance(arg, str) else arg
                for arg in error.args
            )
            raise


def _format_of(path: Path, start: bytes, source: Source | None = None) -> FileFormat:
    if source and source.engine:
        opener = partial(read_by_engine, is_netcdf=is_netcdf(path, start))
        return FileFormat(source.engine, lambda path, start: True, opener)
    if foreign := foreign_format(start, path):
        advice = (source or Source()).advise("engine", foreign.engine)
        raise UnsupportedError(f"it is {foreign.name}. {foreign.remedy(advice)}", advice=[advice])
    description = unsupported_format(start)
    if description is None:
        for file_format in _FORMATS:
            if file_format.recognises(path, start):
                return file_format
        description = "not NetCDF, Zarr, GRIB, ODIM or a table" if start else "empty"
    raise UnsupportedError(f"it is {description}")
