"""Unpack compressed files to private temporary ones, so that every reader sees a plain file.

gzip, bzip2, xz and zip are known. A data file is unpacked once and cached, since it is opened to be
indexed and again to be read. From an archive of weather warnings, every inner file is unpacked.
`start` is a file's first bytes.
"""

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
# When a process's unpacked copies exceed this size, it deletes the least recently used.
_KEPT_BYTES = 2**31
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zip")
_GRIDS = re.compile(r"(?i)\.(bil|flt|tiff?|asc|nc)$")
_BESIDE_GRID = re.compile(r"(?i)\.(hdr|stx|tfw|xml|info\.txt|stn\.csv)$")
_NOTES = re.compile(r"(?i)read_?me|licen[cs]e|meta_?dat|protokoll|(^|_)notes?\.")


def is_packed(path: Path, start: bytes) -> bool:
    """Whether the file needs unpacking. A workbook is a zip too, but its reader takes it whole."""
    if start.startswith(_ZIP_SIGNATURES):
        return not is_workbook(path, start)
    return any(re.match(signature, start) for signature in _DECOMPRESSORS)


@contextmanager
def open_packed(path: Path, start: bytes) -> Iterator[tuple[str, Any]]:
    """The name of the one data file inside a compressed file, and a stream of its bytes."""
    name = path.stem if path.suffix.lower() in PACKED_SUFFIXES else path.name
    for signature, opener in _DECOMPRESSORS.items():
        if re.match(signature, start):
            with storage_for(path).open(path) as packed, opener(packed) as stream:
                yield name, stream
            return
    if not is_zip(path):
        raise OSError("it is a zip archive or a workbook that is damaged or cut off")
    with open_zip(path) as archive, archive.open(member := _data_member(archive)) as stream:
        yield re.split(r"[/\\:]", member)[-1], stream


def unpack_all(path: Path, start: bytes, folder: Path) -> dict[str, Path]:
    """Unpack every inner file into `folder`, and return their paths by their names.

    Subfolders are numbered and not named, so that no name can lead outside.
    """
    if not is_zip(path):
        with open_packed(path, start) as (name, stream):
            _copy(stream, folder / name)
        return {name: folder / name}
    files: dict[str, Path] = {}
    folders: dict[PurePosixPath, Path] = {}
    with open_zip(path) as archive:
        if sum(info.file_size for info in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise OSError(f"it unpacks to over {MOST_UNPACKED_BYTES:,} bytes, the limit")
        for number, member in enumerate(archive.infolist()):
            inner = PurePosixPath(re.sub(r"[\\:]", "/", member.filename))
            if member.is_dir() or inner.name.startswith("."):
                continue
            subfolder = folders.setdefault(inner.parent, folder / str(number))
            name = member.filename
            if name in files:  # a zip may hold one name twice
                subfolder = folder / str(number)
                name = f"{name} ({number})"
            subfolder.mkdir(exist_ok=True)
            files[name] = subfolder / inner.name
            with archive.open(member) as stream:
                _copy(stream, files[name])
    return files


def _data_member(archive: zipfile.ZipFile) -> str:
    """The name of the one file in a zip that holds data. Agencies pack notes beside it."""
    paths = {name: PurePosixPath(name) for name in archive.namelist()}
    if {"mimetype", "[Content_Types].xml"} & paths.keys():
        raise UnsupportedError("it is an office document but not an xlsx workbook. Save it as CSV")
    if any(path.name in (".zgroup", "zarr.json") for path in paths.values()):
        raise UnsupportedError("it is a zipped Zarr store. Unpack it, and give the folder")
    names = [n for n, path in paths.items() if not n.endswith("/") and not is_sidecar(path)]
    names = [n for n in names if not _NOTES.search(paths[n].name)] or names
    for grid in filter(_GRIDS.search, names):
        stem = grid.rpartition(".")[0]
        if all(n == grid or (n.startswith(stem) and _BESIDE_GRID.search(n)) for n in names):
            return grid
    if len(names) != 1:
        shown = names if len(names) <= 3 else [*names[:3], "..."]
        listed = f" ({', '.join(shown)})" if names else ""
        raise UnsupportedError(
            f"it is a zip archive of {len(names):,} data files{listed}, where one can be read. "
            "Unpack it, and give the files"
        )
    return names[0]


class _UnpackedFiles:
    """A cache on disk of the files that one process has unpacked.

    Forked workers each have a folder under their parent's root, and link to a file that another has
    unpacked already.
    """

    def __init__(self) -> None:
        self._root: Path | None = None
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget all files but keep the root, as a worker must after a fork."""
        self._lock = threading.Lock()
        self._folder: Path | None = None
        # The path and the size of each unpacked copy. The most recently used come last.
        self._files: dict[FileVersion, tuple[Path, int]] = {}
        self._users: Counter[FileVersion] = Counter()
        self._size = 0

    @contextmanager
    def lend(self, file: FileVersion, start: bytes) -> Iterator[Path]:
        """The path of an unpacked copy of the file, which is not deleted while it is in use."""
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
        """Delete idle copies, those used longest ago first, until the rest are within the limit."""
        while self._size > _KEPT_BYTES:
            idle = next((file for file in self._files if not self._users[file]), None)
            if idle is None:
                return
            path, size = self._files.pop(idle)
            shutil.rmtree(path.parent, ignore_errors=True)
            self._size -= size

    def _unpack(self, file: FileVersion, start: bytes) -> Path:
        """Unpack a file into this process's folder, or link to another process's copy of it."""
        if self._root is None or not self._root.exists():
            self._root = _temporary_folder(None)
            self._folder = None
        self._folder = self._folder or _temporary_folder(self._root)
        folder = self._folder / hashlib.sha1(repr(file).encode()).hexdigest()[:20]
        folder.mkdir(exist_ok=True, parents=True)
        with suppress(OSError):  # a link outlasts the other process's copy
            for other in self._root.glob(f"*/{folder.name}/*"):
                os.link(other, folder / other.name)
                return folder / other.name
        partial = folder.with_suffix(".part")
        try:
            with open_packed(file.path, start) as (name, stream):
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
    """Write a stream to a file, unless that would pass the limit or take half of the free disk."""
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
