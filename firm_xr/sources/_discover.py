"""Turn the files, folders and globs that the user gave into a list of files.

This is the first step in reading a source (a forecast system or the observations). The storage
lists what is there, and the readers say what may be data. A stray is a file that a search came
across, and that turns out to hold no data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import compress
from pathlib import Path

from firm_xr._errors import InputError, warn
from firm_xr.options import EVENTS
from firm_xr.readers import Source, is_named_as_data, is_sidecar, is_zarr, may_be_data
from firm_xr.storage import as_path, is_url, storage_for, with_access

MOST_FILES = 2_000_000
_MOST_STRAYS_NAMED = 5
# Whether a search should offer a file to the readers.
FileFilter = Callable[[Path], bool]


def discover(source: Source, is_wanted: FileFilter | None = None) -> dict[str, bool]:
    """A source's files, each with whether it must hold data or may be a stray.

    The paths are absolute and sorted. Each file comes once, however many patterns or links lead
    to it. Without `is_wanted`, the search is for files of fields, and not of warnings.
    """
    if source.data is not None:
        return {source.data.label: True}
    with with_access(source.storage_options):
        if urls := [as_path(pattern) for pattern in source.paths if is_url(pattern)]:
            storage = storage_for(urls[0])
            list(storage.map(storage.kind, urls))  # asked together, and remembered
        return _discover_files(source, is_wanted)


def _discover_files(source: Source, is_wanted: FileFilter | None) -> dict[str, bool]:
    by_real_path: dict[str, str] = {}
    named = named_files(source)
    for pattern in source.paths:
        storage = storage_for(pattern)
        has_match = False
        for file in matching_files(
            pattern, is_wanted or partial(_may_hold_fields, source, pattern)
        ):
            has_match = True
            by_real_path.setdefault(storage.real_path(file), storage.absolute_path(file))
            if len(by_real_path) > MOST_FILES:
                raise InputError(
                    f"{pattern} holds over {MOST_FILES:,} files, the limit. Narrow the pattern."
                )
        if not has_match:
            wanted = "file of warnings" if is_wanted else "NetCDF, Zarr, GRIB, ODIM or table file"
            wanted = "file of storm reports" if source.kind == EVENTS else wanted
            is_missing = storage.kind(storage.expand(pattern)) == "missing"
            problem = "is not found" if is_missing else f"holds no {wanted}"
            if is_missing and is_url(pattern):
                problem += " (status 404, or nothing that is listed matches)"
            raise InputError(f"{pattern} {problem}, for {source.title}.")
    if source.stations:  # the list of stations may lie among the data
        station_list = storage_for(source.stations).real_path(source.stations)
        if station_list not in named:
            by_real_path.pop(station_list, None)
    must_hold_data = {
        path: real_path in named or is_named_as_data(Path(path))
        for real_path, path in by_real_path.items()
    }
    return dict(sorted(must_hold_data.items()))


def files_beside_data(*references: str | None) -> set[str]:
    """The real paths of files that options give as FILE or FILE:NAME, and so are not data."""
    names = [name for given in references if given for name in (given, given.rpartition(":")[0])]
    return {storage_for(name).real_path(name) for name in names if name}


def named_files(source: Source) -> set[str]:
    """The real paths of the files that the user gave one by one."""
    real_paths = set()
    for pattern in source.paths:
        storage = storage_for(pattern)
        real_paths.add(storage.real_path(storage.expand(pattern)))
    return real_paths


def warn_of_strays(problems: Sequence[str], which: str) -> None:
    """Warn of the first few strays by their problems, and count the rest as files `which`.

    `which` completes the sentence "Passed over 3 more files ...".
    """
    for problem in problems[:_MOST_STRAYS_NAMED]:
        warn(f"Passed over: {problem}")
    if (more := len(problems) - _MOST_STRAYS_NAMED) > 0:
        warn(f"Passed over {more:,} more files {which}.")


def stamp_of(path: str, source: Source) -> str:
    """Text that changes whenever the file does."""
    if source.data is not None:
        return source.data.stamp
    with with_access(source.storage_options):
        return storage_for(path).stamp(path)


def matching_files(pattern: str, is_wanted: FileFilter) -> Iterator[Path]:
    """The wanted files of a folder or a glob. A file that is given by name is always wanted."""
    storage = storage_for(pattern)
    path = storage.expand(pattern)
    is_glob = storage.kind(path) == "missing"

    def files_of(match: Path) -> Iterable[Path]:
        if storage.kind(match) == "folder":
            return _files_under(match, is_wanted)
        return [match] if not is_glob or is_wanted(match) else []

    for files in storage.map(files_of, storage.glob(path) if is_glob else [path]):
        yield from files


def _files_under(top: Path, is_wanted: FileFilter) -> Iterator[Path]:
    """The wanted files at any depth, but not in hidden folders. A Zarr store counts as a file."""
    storage = storage_for(top)
    visited = set()  # links may lead in a circle
    for folder, subfolders, names in storage.walk(top):
        real_path = storage.real_path(folder)
        if real_path in visited:
            subfolders.clear()
        elif is_zarr(as_path(folder)):
            subfolders.clear()
            yield as_path(folder)
        else:
            visited.add(real_path)
            subfolders[:] = [name for name in subfolders if not name.startswith((".", "__MACOSX"))]
            paths = [as_path(folder) / name for name in names]
            yield from compress(paths, storage.map(is_wanted, paths))


def _may_hold_fields(source: Source, pattern: str, path: Path) -> bool:
    if source.engine:  # a backend may read anything, even a picture if the user spells its suffix
        is_spelt = bool(path.suffix) and path.suffix in (
            Path(pattern).suffix,
            Path(source.name_format or "").suffix,
        )
        is_hidden = path.name.startswith(".")
        return storage_for(path).kind(path) == "file" and (
            (is_spelt and not is_hidden) or not is_sidecar(path)
        )
    return not is_sidecar(path) and may_be_data(path)
