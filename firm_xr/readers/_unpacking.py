"""Compressed files, unpacked to private temporary ones so that every reader sees a plain file."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import lzma
import os
import re
import shutil
import tempfile
import threading
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.util import Finalize
from pathlib import Path, PurePosixPath
from typing import Any

from firm_xr.readers._file_errors import UnsupportedError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._signatures import is_sidecar, is_workbook, is_zip, open_zip
from firm_xr.storage import storage_for

MOST_UNPACKED_BYTES = 2**34
# Beyond this, a process deletes the files that it used longest ago.
_KEPT_BYTES = 2**31
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zip")
_GRIDS = re.compile(r"(?i)\.(bil|flt|tiff?|asc|nc)$")
_BESIDE_GRID = re.compile(r"(?i)\.(hdr|stx|tfw|xml|info\.txt|stn\.csv)$")
_NOTES = re.compile(r"(?i)read_?me|licen[cs]e|meta_?dat|protokoll|(^|_)notes?\.")


def is_packed(path: Path, start: bytes) -> bool:
    """A workbook is a zip too, but its reader takes it whole."""
    if start.startswith(_ZIP):
        return not is_workbook(path, start)
    return any(re.match(mark, start) for mark in _STREAMS)


@contextmanager
def contents(path: Path, start: bytes) -> Iterator[tuple[str, Any]]:
    """The inner file's name, and a stream of its bytes."""
    name = path.stem if path.suffix.lower() in PACKED_SUFFIXES else path.name
    for mark, opener in _STREAMS.items():
        if re.match(mark, start):
            with storage_for(path).open(path) as packed, opener(packed) as stream:
                yield name, stream
            return
    if not is_zip(path):
        raise OSError("it is a zip archive or a workbook that is damaged or cut off")
    with open_zip(path) as archive, archive.open(member := _member(archive)) as stream:
        yield re.split(r"[/\\:]", member)[-1], stream


def unpack_all(path: Path, start: bytes, folder: Path) -> dict[str, Path]:
    """Each inner file by its name. Folders are numbered, so that no name can lead outside."""
    if not is_zip(path):
        with contents(path, start) as (name, stream):
            _copy(stream, folder / name)
        return {name: folder / name}
    files, folders = {}, dict[PurePosixPath, Path]()
    with open_zip(path) as archive:
        if sum(own.file_size for own in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise OSError(f"it unpacks to over {MOST_UNPACKED_BYTES:,} bytes, the limit")
        for number, member in enumerate(archive.infolist()):
            inner = PurePosixPath(re.sub(r"[\\:]", "/", member.filename))
            if member.is_dir() or inner.name.startswith("."):
                continue
            home = folders.setdefault(inner.parent, folder / str(number))
            name = member.filename
            if name in files:  # a zip may hold one name twice
                home, name = folder / str(number), f"{name} ({number})"
            home.mkdir(exist_ok=True)
            files[name] = home / inner.name
            with archive.open(member) as stream:
                _copy(stream, files[name])
    return files


def _member(archive: zipfile.ZipFile) -> str:
    """The one file that holds data. Agencies pack notes and metadata beside it."""
    paths = {own.filename: PurePosixPath(own.filename) for own in archive.infolist()}
    if {"mimetype", "[Content_Types].xml"} & paths.keys():
        raise UnsupportedError("it is an office document but not an xlsx workbook. Save it as CSV")
    if any(own.name in (".zgroup", "zarr.json") for own in paths.values()):
        raise UnsupportedError("it is a zipped Zarr store. Unpack it, and give the folder")
    names = [n for n, own in paths.items() if not n.endswith("/") and not is_sidecar(own)]
    names = [n for n in names if not _NOTES.search(paths[n].name)] or names
    for grid in filter(_GRIDS.search, names):
        stem = grid.rpartition(".")[0]
        if all(n == grid or (n.startswith(stem) and _BESIDE_GRID.search(n)) for n in names):
            return grid
    if len(names) != 1:
        listed = f" ({', '.join(names[:3])}{', ...' * (len(names) > 3)})" * bool(names)
        raise UnsupportedError(
            f"it is a zip archive of {len(names):,} data files{listed}, where one can be read. "
            "Unpack it, and give the files"
        )
    return names[0]


class _UnpackedFiles:
    """One process's unpacked files. Forked workers have a shelf each, under their parent's root."""

    def __init__(self) -> None:
        self._root: Path | None = None
        self.start_afresh()

    def start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._folder: Path | None = None
        self._files: dict[FileVersion, tuple[Path, int]] = {}
        self._users: Counter[FileVersion] = Counter()
        self._size = 0

    @contextmanager
    def lend(self, file: FileVersion, start: bytes) -> Iterator[Path]:
        with self._lock:
            path, size = self._files.pop(file, (None, 0))
            self._size -= size
            if path is None or not path.exists():
                path = self._unpack(file, start)
                size = path.stat().st_size
            self._files[file] = path, size
            self._size += size
            self._users[file] += 1
            self._make_room()
        try:
            yield path
        finally:
            with self._lock:
                self._users[file] -= 1

    def _make_room(self) -> None:
        while self._size > _KEPT_BYTES:
            if (idle := next((own for own in self._files if not self._users[own]), None)) is None:
                return
            path, size = self._files.pop(idle)
            shutil.rmtree(path.parent, ignore_errors=True)
            self._size -= size

    def _unpack(self, file: FileVersion, start: bytes) -> Path:
        if self._root is None or not self._root.exists():
            self._root, self._folder = _temporary_folder(None), None
        self._folder = self._folder or _temporary_folder(self._root)
        folder = self._folder / hashlib.sha1(repr(file).encode()).hexdigest()[:20]
        folder.mkdir(exist_ok=True, parents=True)
        with suppress(OSError):  # a link outlasts the other process's copy
            for other in self._root.glob(f"*/{folder.name}/*"):
                os.link(other, folder / other.name)
                return folder / other.name
        partial = folder.with_suffix(".part")
        try:
            with contents(file.path, start) as (name, stream):
                _copy(stream, partial)
            return partial.replace(folder / name)
        except BaseException:
            partial.unlink(missing_ok=True)
            folder.rmdir()
            raise


def _temporary_folder(parent: Path | None) -> Path:
    folder = tempfile.mkdtemp(prefix="firm-xr-", dir=parent)
    # Unlike atexit, this also runs when a worker ends, and only in the process that asked for it.
    Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
    return Path(folder)


def _copy(stream: Any, path: Path) -> None:
    room = min(MOST_UNPACKED_BYTES, shutil.disk_usage(path.parent).free // 2)
    with path.open("wb") as plain:
        while piece := stream.read(2**20):
            if plain.tell() + len(piece) > room:
                raise OSError(
                    f"it unpacks to over {room:,} bytes, the limit for a temporary file. Unpack "
                    "it yourself"
                )
            plain.write(piece)


_UNPACKED_FILES = _UnpackedFiles()
unpacked = _UNPACKED_FILES.lend
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_UNPACKED_FILES.start_afresh)
