"""Turn files, folders and globs into a list of files."""

from __future__ import annotations

import glob
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from firm_xr._errors import InputError, warn
from firm_xr.readers import Source, is_named_as_data, is_sidecar, is_zarr, may_be_data

MOST_FILES = 2_000_000
_NAMED_STRAYS = 5
# Whether a search should offer a file to the readers.
Wanted = Callable[[Path], bool]


def discover(source: Source, is_wanted: Wanted | None = None) -> dict[str, bool]:
    """Absolute paths in order, each once however many patterns or links lead to it.

    With each is whether it must hold data, as against a file that a search came across.
    """
    found: dict[str, str] = {}
    named = named_files(source)
    for pattern in source.paths:
        if "://" in pattern:
            raise InputError(f"{pattern} is a URL. Download or mount the data, and give its path.")
        count = 0
        for file in matching_files(pattern, is_wanted or _is_data):
            count += 1
            found.setdefault(os.path.realpath(file), os.path.abspath(file))  # noqa: PTH100
            if len(found) > MOST_FILES:
                raise InputError(
                    f"{pattern} holds over {MOST_FILES:,} files, the limit. Narrow the pattern."
                )
        if not count:
            wanted = "file of warnings" if is_wanted else "NetCDF, Zarr, GRIB, ODIM or table file"
            problem = (
                f"holds no {wanted}" if Path(pattern).expanduser().exists() else "is not found"
            )
            raise InputError(f"{pattern} {problem}, for {source.title}.")
    if source.stations and (listing := os.path.realpath(source.stations)) not in named:
        found.pop(listing, None)
    is_needed = {
        path: real in named or is_named_as_data(Path(path)) for real, path in found.items()
    }
    return dict(sorted(is_needed.items()))


def named_files(source: Source) -> set[str]:
    """The real paths of those that the user gave one by one."""
    return {os.path.realpath(Path(pattern).expanduser()) for pattern in source.paths}


def warn_of_strays(problems: Sequence[str], which: str) -> None:
    """For files that a search came across, and that are not read. The first few are named."""
    for problem in problems[:_NAMED_STRAYS]:
        warn(f"Passed over: {problem}")
    if (more := len(problems) - _NAMED_STRAYS) > 0:
        warn(f"Passed over {more:,} more files {which}.")


def stamp_of(path: str) -> str:
    """Changes whenever the file does. Unlike the modification time, ctime cannot be set back."""
    try:
        states = [os.stat(path)]  # noqa: PTH116
        if stat.S_ISDIR(states[0].st_mode):
            states = [entry.stat() for entry in Path(path).rglob("*")]
    except OSError:
        return "unreadable"
    sums = (sum(getattr(s, k) for s in states) for k in ("st_size", "st_mtime_ns", "st_ctime_ns"))
    return "-".join(map(str, sums))


def matching_files(pattern: str, is_wanted: Wanted) -> Iterator[Path]:
    path = Path(pattern).expanduser()
    matches = [path] if path.exists() else map(Path, glob.iglob(str(path), recursive=True))  # noqa: PTH207
    for match in matches:
        yield from _files(match, match is path, is_wanted)


def _files(path: Path, by_name: bool, is_wanted: Wanted) -> Iterator[Path]:
    if not path.is_dir():
        if by_name or is_wanted(path):
            yield path
        return
    seen = set()
    for folder, inner, names in os.walk(path, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen or is_zarr(Path(folder)):
            inner.clear()
            yield from [] if real in seen else [Path(folder)]
            continue
        seen.add(real)
        inner[:] = [name for name in inner if not name.startswith((".", "__MACOSX"))]
        yield from filter(is_wanted, (Path(folder, name) for name in names))


def _is_data(path: Path) -> bool:
    return not is_sidecar(path) and may_be_data(path)
