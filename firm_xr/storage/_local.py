"""Files on the local disk, or on anything that is mounted like one."""

from __future__ import annotations

import glob
import mmap
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from firm_xr.storage._protocol import PathKind


class LocalStorage:
    """The `Storage` of the local disk. That protocol says what each method gives."""

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], width: int = 16
    ) -> Iterator[Any]:
        return map(function, items)

    def kind(self, path: Path) -> PathKind:
        if path.is_file():
            return "file"
        if path.is_dir():
            return "folder"
        return "special" if path.exists() else "missing"

    def expand(self, pattern: str) -> Path:
        return Path(pattern).expanduser()

    def glob(self, pattern: Path) -> Iterator[Path]:
        return map(Path, glob.iglob(str(pattern), recursive=True))  # noqa: PTH207

    def walk(self, folder: Path) -> Iterator[tuple[str, list[str], list[str]]]:
        return os.walk(folder, followlinks=True)

    def absolute_path(self, path: str | Path) -> str:
        return os.path.abspath(path)  # noqa: PTH100

    def real_path(self, path: str | Path) -> str:
        return os.path.realpath(path)

    def stamp(self, path: str | Path) -> str:
        """The size, the modification time and ctime, which unlike that cannot be set back.

        The form is "size-mtime-ctime", in bytes and nanoseconds, summed over a folder's contents.
        It is "unreadable" if the path cannot be examined.
        Results files record this text, so its form must not change.
        """
        try:
            states = [os.stat(path)]  # noqa: PTH116
            if stat.S_ISDIR(states[0].st_mode):
                states = list(_states_within(path, {(states[0].st_dev, states[0].st_ino)}))
        except OSError:
            return "unreadable"
        size = sum(state.st_size for state in states)
        modified = sum(state.st_mtime_ns for state in states)
        changed = sum(state.st_ctime_ns for state in states)
        return f"{size}-{modified}-{changed}"

    def size(self, path: Path) -> int:
        return path.stat().st_size

    def read_range(self, path: Path, start: int, stop: int) -> bytes:
        with path.open("rb") as stream:
            if start:  # a pipe cannot seek, not even to its start
                stream.seek(start)
            return stream.read(max(stop - start, 0))

    def open(self, path: Path) -> BinaryIO:
        return path.open("rb")

    @contextmanager
    def byte_view(self, path: Path) -> Iterator[mmap.mmap]:
        """The file mapped into memory, so that the view is also a buffer."""
        with (
            path.open("rb") as stream,
            mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as view,
        ):
            yield view

    def local_path(self, path: Path) -> Path:
        return path


def _states_within(folder: str | Path, visited: set[tuple[int, int]]) -> Iterator[os.stat_result]:
    """The state of everything in a folder, through links. `visited` keeps it out of circles."""
    with os.scandir(folder) as listing:
        entries = list(listing)
    for entry in entries:
        state = entry.stat(follow_symlinks=entry.is_file() or entry.is_dir())
        yield state
        if stat.S_ISDIR(state.st_mode) and (state.st_dev, state.st_ino) not in visited:
            visited.add((state.st_dev, state.st_ino))
            yield from _states_within(entry.path, visited)
