"""Files on a web server or in a bucket.

The first request for a file gives its first bytes, its size and its version. Those are remembered
for the job, and the `Fetcher` refuses any later reply that is of another version.
"""

from __future__ import annotations

import hashlib
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from fnmatch import fnmatchcase
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

from firm_xr.storage._fetching import Fetched, Fetcher, Memo
from firm_xr.storage._local import LocalStorage
from firm_xr.storage._protocol import ICECHUNK_BRANCH, METADATA_STAMP, ByteView, PathKind
from firm_xr.storage._urls import FetchError, StorageAccess, as_path
from firm_xr.storage._waiting import concurrently

# A folder with one of these is a store of arrays.
_STORE_MARKS = ("zarr.json", ".zmetadata", ".zgroup", ICECHUNK_BRANCH)
_FIRST_BYTES = 4096
# A store with more files than this is stamped by its metadata, since listing them would be slow.
_MOST_STAMPED = 5000
# A larger file is read by ranges of this size, if its reader can.
LARGEST_COPY_BYTES, RANGE_BYTES = 2**25, 2**20
_WILDCARD = re.compile(r"[*?[]")
_PAGE = re.compile(rb"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|pre)\b")


@lru_cache(maxsize=32)
def remote_storage(access: StorageAccess, process: int) -> RemoteStorage:
    return RemoteStorage(access)


class RemoteStorage:
    """The `Storage` of one source's URLs. That protocol says what its methods give."""

    def __init__(self, access: StorageAccess) -> None:
        self.fetcher = Fetcher(access)
        self._memo = Memo()
        # What listings have shown, which saves asking.
        self._kinds: dict[str, PathKind] = {}

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], width: int = 16
    ) -> Iterator[Any]:
        return concurrently(function, items, width)

    def kind(self, path: Path) -> PathKind:
        url = self.absolute_path(path)
        if url not in self._kinds:
            self._kinds[url] = self._find_kind(url)
        return self._kinds[url]

    def _find_kind(self, url: str) -> PathKind:
        if _WILDCARD.search(url.split("/", 3)[-1]):
            return "missing"
        # A server may refuse a folder's own address, or answer it with a page of links.
        start = _unless_refused(partial(self._start, url))
        if start is not None and not _PAGE.match(start.data):
            return "file"
        if self.store_marks(url) or _unless_refused(partial(self.entries, url)):
            return "folder"
        return "missing" if self._start(url) is None else "file"

    def document(self, url: str) -> bytes | None:
        """A small file that may well not exist. Some servers say so with a 403, or with a page."""
        fetched = _unless_refused(partial(self.fetcher.fetch, url))
        return None if fetched is None or _PAGE.match(fetched.data) else fetched.data

    def store_marks(self, url: str) -> dict[str, bytes]:
        """The files of metadata that make a folder a store of arrays, by name."""

        def find() -> dict[str, bytes]:
            found = self.map(self.document, [f"{url}/{name}" for name in _STORE_MARKS])
            pairs = zip(_STORE_MARKS, found, strict=True)
            return {name: data for name, data in pairs if data and data.lstrip()[:1] == b"{"}

        return self._memo.get((url, "marks"), find)

    def is_consolidated(self, url: str) -> bool:
        """Whether a Zarr store's top file of metadata describes all of its arrays."""
        marks = self.store_marks(url)
        if "zarr.json" in marks:
            return bool(json.loads(marks["zarr.json"]).get("consolidated_metadata"))
        return ".zmetadata" in marks

    def entries(self, url: str) -> dict[str, bool]:
        """The names in a folder, each with whether it is a folder."""
        attempt = partial(self.fetcher.client(url).entries, url)
        entries = self._memo.get(
            (url, "entries"), partial(self.fetcher.retrying, f"{url}/", attempt)
        )
        for name, is_folder in (entries or {}).items():
            self._kinds[f"{url}/{name}"] = "folder" if is_folder else "file"
        return entries or {}

    def expand(self, pattern: str) -> Path:
        return as_path(pattern)

    def glob(self, pattern: Path) -> Iterator[Path]:
        scheme, host, *parts = pattern.parts
        matches, is_listed = [f"{scheme}//{host}"], False
        for part in parts:
            if part == "**":
                matches = [folder for top in matches for folder, _, _ in self.walk(as_path(top))]
            elif _WILDCARD.search(part):
                listings = zip(matches, self.map(self.entries, matches), strict=True)
                matches = [
                    f"{folder}/{name}"
                    for folder, names in listings
                    for name in sorted(names)
                    if fnmatchcase(name, part) and (part[0] == "." or name[0] != ".")
                ]
            else:
                matches = [f"{folder}/{part}" for folder in matches]
            is_listed = bool(_WILDCARD.search(part))
        paths = list(map(as_path, matches))
        if is_listed:
            return iter(paths)
        kinds = zip(paths, self.map(self.kind, paths), strict=True)
        return (path for path, kind in kinds if kind != "missing")

    def walk(self, folder: Path) -> Iterator[tuple[str, list[str], list[str]]]:
        url = self.absolute_path(folder)
        entries = {} if self.store_marks(url) else self.entries(url)
        subfolders = [name for name, is_folder in entries.items() if is_folder]
        yield url, subfolders, [name for name, is_folder in entries.items() if not is_folder]
        for name in subfolders:
            yield from self.walk(folder / name)

    def absolute_path(self, path: str | Path) -> str:
        return str(as_path(path))

    real_path = absolute_path

    def stamp(self, path: str | Path) -> str:
        """The size and ETag of a file, or what stands for them in a store."""
        url = self.absolute_path(path)
        find = self._store_stamp if self.kind(as_path(url)) == "folder" else self._file_stamp
        return self._memo.get((url, "stamp"), partial(find, url))

    def _file_stamp(self, url: str) -> str:
        start = self._existing(url)
        if start.version:  # one ETag may stand for the replies to different queries
            return f"{start.size}-{start.version}-{_digest(start.data)[:8]}"
        with self.fetcher.download(url).open("rb") as stream:  # only its content can tell
            return f"{start.size}-{hashlib.file_digest(stream, 'sha1').hexdigest()}"

    def _store_stamp(self, url: str) -> str:
        marks = self.store_marks(url)
        if ICECHUNK_BRANCH in marks:
            return str(json.loads(marks[ICECHUNK_BRANCH])["snapshot"])
        attempt = partial(self.fetcher.client(url).versions_under, url, _MOST_STAMPED)
        if versions := _unless_refused(partial(self.fetcher.retrying, f"{url}/", attempt)):
            if url.startswith("s3"):  # which promises the same ETags in listings and replies
                self.fetcher.versions |= versions
            return _digest(sorted(versions.items()))
        documents = [f"{url}/{name}" for name in marks]
        if not self.is_consolidated(
            url
        ):  # then only an array's own metadata shows that it has grown
            name = "zarr.json" if "zarr.json" in marks else ".zarray"
            folders = (folder for folder, is_folder in self.entries(url).items() if is_folder)
            documents += [f"{url}/{folder}/{name}" for folder in folders]
        return METADATA_STAMP + _digest(list(self.map(self.fetcher.fetch, documents)))

    def size(self, path: Path) -> int:
        return self._existing(self.absolute_path(path)).size

    def read_range(self, path: Path, start: int, stop: int) -> bytes:
        url = self.absolute_path(path)
        first = self._existing(url)
        stop = min(stop, first.size)
        if stop <= max(start, len(first.data)):
            return first.data[start:stop]
        if (
            fetched := self.fetcher.fetch(url, (start, stop))
        ) is None or fetched.size != first.size:
            raise FetchError(f"{url} has changed while it was read. Run the job again.")
        return fetched.data

    def open(self, path: Path) -> BinaryIO:
        return self.local_path(path).open("rb")

    def open_by_ranges(self, path: Path) -> BinaryIO | None:
        """A stream that fetches only what is read, or None if the file is small enough to copy."""
        if self.size(path) <= LARGEST_COPY_BYTES:
            return None
        return io.BufferedReader(_RangeStream(partial(self.read_range, path), self.size(path)))

    def byte_view(self, path: Path) -> AbstractContextManager[ByteView]:
        return LocalStorage().byte_view(self.local_path(path))

    def local_path(self, path: Path) -> Path:
        return self.fetcher.download(self.absolute_path(path))

    def _start(self, url: str) -> Fetched | None:
        # It is a GET, since a signed address is good for only one method. A list is never dropped.
        first = partial(self.fetcher.fetch, url, (0, _FIRST_BYTES))
        return self._memo.get((url, "start"), lambda: [first()])[0]

    def _existing(self, url: str) -> Fetched:
        if (start := self._start(url)) is None:
            raise FetchError(f"{url} cannot be fetched: status 404 (Not Found).")
        return start


class _RangeStream(io.RawIOBase):
    """A file as a stream. It is fetched in fixed ranges, so that the `Fetcher` can reuse them."""

    def __init__(self, read_range: Callable[[int, int], bytes], size: int) -> None:
        self._read_range, self._size = read_range, size
        self._position = 0
        self._failure: FetchError | None = None

    def close(self) -> None:
        """Raise any failure again, since HDF5 may have taken it for a missing part of the file."""
        super().close()
        if self._failure:
            raise self._failure

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        skipped = self._position % RANGE_BYTES
        starts = range(self._position - skipped, self._position + len(buffer), RANGE_BYTES)
        ranges = concurrently(lambda start: self._read_range(start, start + RANGE_BYTES), starts)
        try:
            data = b"".join(ranges)[skipped : skipped + len(buffer)]
        except FetchError as error:
            self._failure = error
            raise
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def _unless_refused(request: Callable[[], Any]) -> Any:
    try:
        return request()
    except FetchError as error:
        if error.status not in (400, 401, 403, 405):
            raise
        return None


def _digest(value: object) -> str:
    return hashlib.sha1(repr(value).encode()).hexdigest()
