"""Fetch bytes from URLs: each only once, and never a wrong or partial answer.

A `Fetcher` makes its requests through the clients in `_clients`. It retries those that may yet
succeed, and checks that each reply is whole, is the part asked for, and is of the same version of
its file as every earlier reply.
"""

from __future__ import annotations

import io
import os
import random
import shutil
import tempfile
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from http.client import responses
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from uuid import uuid4

from firm_xr._errors import warn
from firm_xr.storage._clients import (
    MOST_REQUESTS,
    BucketClient,
    Reply,
    RequestFault,
    Span,
    WebClient,
)
from firm_xr.storage._urls import FetchError, StorageAccess

RETRIES = 5
FIRST_WAIT_SECONDS = 0.25
MOST_DOWNLOAD_BYTES = 2**34
_LONGEST_WAIT_SECONDS = 30
_KEPT_IN_MEMORY, _KEPT_ON_DISK = 2**27, 2**32
# A download that was asked for this lately may be about to be opened.
_IN_USE_SECONDS = 60
_LARGE_FILE_BYTES = 2**24


class Fetched(NamedTuple):
    """Some bytes of a file, with the size and the version of all of it."""

    data: bytes
    size: int
    version: str


class Memo:
    """Results by key. Each is worked out once, however many threads ask for it together."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._results: OrderedDict[Hashable, Future[Any]] = OrderedDict()
        self._sizes: dict[Hashable, int] = {}
        self._size = 0

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Of results that are `Fetched`, only the latest are kept. A failure is never kept."""
        with self._lock:
            new: Future[Any] = Future()
            future = self._results.setdefault(key, new)
            self._results.move_to_end(key)
        if future is new:
            try:
                future.set_result(result := make())
            except BaseException as error:
                self.forget(key)
                future.set_exception(error)
                raise
            if isinstance(result, Fetched):
                self._make_room(key, len(result.data) + 1000)
        return future.result()

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._results.pop(key, None)

    def _make_room(self, key: Hashable, size: int) -> None:
        with self._lock:
            self._size += size - self._sizes.get(key, 0)
            self._sizes[key] = size
            while self._size > _KEPT_IN_MEMORY and self._results:
                self._size -= self._sizes.pop(self._results.popitem(last=False)[0], 0)


class _Process:
    """What all of a process's fetchers share. A forked worker starts afresh."""

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        self.lock = threading.Lock()
        self.slots = threading.Semaphore(MOST_REQUESTS)
        self.ranges = Memo()
        self.name = uuid4().hex
        self.bytes_fetched = 0
        self._folder: Path | None = None
        # Each download's size, and when it was last asked for.
        self.downloads: dict[Path, tuple[int, float]] = {}

    def new_download(self, name: str) -> Path:
        """A path to download to. The downloads that have been idle longest make room for it."""
        with self.lock:
            if self._folder is None or not self._folder.exists():
                self._folder = Path(tempfile.mkdtemp(prefix="firm-xr-"))
                Finalize(None, shutil.rmtree, (self._folder, True), exitpriority=0)
            excess = sum(size for size, _ in self.downloads.values()) - _KEPT_ON_DISK
            for path, (size, used) in sorted(self.downloads.items(), key=lambda item: item[1][1]):
                if excess > 0 and used < time.monotonic() - _IN_USE_SECONDS:
                    shutil.rmtree(path.parent, ignore_errors=True)
                    del self.downloads[path]
                    excess -= size
            return Path(tempfile.mkdtemp(dir=self._folder), name[-100:])


PROCESS = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=PROCESS.start_afresh)


class Fetcher:
    """Makes the requests of one source, in one process."""

    def __init__(self, access: StorageAccess) -> None:
        self.access = access
        self._memo = Memo()
        # The version of each file that has been seen, by its URL.
        self.versions: dict[str, str] = {}
        self._copies: dict[str, tuple[Path, str]] = {}

    def client(self, url: str) -> Any:
        if url.startswith("http"):
            return WebClient(self.access)
        bucket = "/".join(url.split("/")[:3])
        return self._memo.get(bucket, partial(BucketClient, bucket, self.access))

    def fetch(self, url: str, span: Span | None = None) -> Fetched | None:
        """Some or all of a file, or None if the server says that there is no such file."""
        return PROCESS.ranges.get((self.access, url, span), partial(self._fetch, url, span))

    def confirm(self, url: str) -> None:
        """Ask the server again, to see that a file has not changed."""
        self.retrying(url, partial(self._receive, url, (0, 1)))

    def download(self, url: str) -> Path:
        """A temporary copy of a whole file."""
        if (path := self._copy_of(url)) is None:
            attempt = partial(self._receive, url, None, to_disk=True)
            self._memo.get((url, "download"), partial(self.retrying, url, attempt))
            self._memo.forget((url, "download"))
            if (path := self._copy_of(url)) is None:
                raise _failure(url, RequestFault(404), 1)
        return path

    def retrying(self, url: str, attempt: Callable[[], Any]) -> Any:
        """The result of a request, or None for a 404. Time-outs, 429 and 5xx are tried again."""
        tries = 0
        while True:
            tries += 1
            try:
                with PROCESS.slots:
                    return attempt()
            except RequestFault as fault:
                if fault.status == 404:
                    if url in self.versions:
                        raise _changed(url) from None
                    return None
                may_pass = fault.status in (None, 408, 429) or (fault.status or 0) >= 500
                if not may_pass or tries > int(self.access.options.get("retries", RETRIES)):
                    raise _failure(url, fault, tries) from None
                wait = FIRST_WAIT_SECONDS * 2 ** (tries - 1) * random.uniform(1, 1.5)
                time.sleep(min(max(wait, fault.wait_seconds), _LONGEST_WAIT_SECONDS))

    def _fetch(self, url: str, span: Span | None) -> Fetched | None:
        if self._copy_of(url) is None:
            fetched: Fetched | None = self.retrying(url, partial(self._receive, url, span))
            if fetched is not None or self._copy_of(url) is None:
                return fetched
        path, version = self._copies[url]
        size = path.stat().st_size
        start, stop = _within(span, size)
        with path.open("rb") as stream:
            stream.seek(start)
            return Fetched(stream.read(stop - start), size, version)

    def _copy_of(self, url: str) -> Path | None:
        path, _ = self._copies.get(url, (None, ""))
        with PROCESS.lock, suppress(OSError):
            if path is not None:
                PROCESS.downloads[path] = path.stat().st_size, time.monotonic()
                return path
        return None

    def _receive(self, url: str, span: Span | None, to_disk: bool = False) -> Fetched | None:
        """Make one request. A whole file that comes in place of a part is kept as a download."""
        try:
            with self.client(url).get(url, span) as reply:
                if reply.version and self.versions.setdefault(url, reply.version) != reply.version:
                    raise _changed(url)
                if reply.part is not None and tuple(reply.part) != _within(span, reply.size):
                    raise RequestFault(None, "the server sent other bytes than were asked for")
                if reply.part is None and (to_disk or span is not None):
                    if not to_disk and (reply.size or 0) > _LARGE_FILE_BYTES:
                        host = url.split("/")[2]
                        warn(f"{host} ignores requests for ranges, so whole files are fetched.")
                    self._save(url, reply)
                    return None
                buffer = io.BytesIO()
                count = _copy(url, reply, buffer, MOST_DOWNLOAD_BYTES)
                return Fetched(buffer.getvalue(), reply.size or count, reply.version)
        except RequestFault as fault:
            if fault.status == 416 and span is not None and span[0] == 0:  # an empty file
                return Fetched(b"", 0, "empty")
            raise

    def _save(self, url: str, reply: Reply) -> None:
        path = PROCESS.new_download(url.rpartition("/")[2])
        room = min(MOST_DOWNLOAD_BYTES, shutil.disk_usage(path.parent).free // 2)
        try:
            with path.open("wb") as stream:
                _copy(url, reply, stream, room)
        except BaseException:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise
        self._copies[url] = path, reply.version


def _within(span: Span | None, size: int) -> tuple[int, int]:
    return slice(*span or (None,)).indices(size)[:2]


def _copy(url: str, reply: Reply, stream: BinaryIO, room: int) -> int:
    """Write all of a reply's body, and return its length."""
    expected = reply.size if reply.part is None else reply.part[1] - reply.part[0]
    count = 0
    for piece in reply.body:
        count += len(piece)
        if max(count, expected or 0) > room:
            raise FetchError(
                f"{url} has over {room:,} bytes, the limit for a temporary copy. Download it "
                "yourself, and give its path."
            )
        stream.write(piece)
        with PROCESS.lock:
            PROCESS.bytes_fetched += len(piece)
    if expected is not None and count != expected:
        raise RequestFault(None, f"the server sent {count:,} bytes of {expected:,}")
    return count


def _changed(url: str) -> FetchError:
    return FetchError(f"{url} has changed while it was read. Open it again, or run the job again.")


def _failure(url: str, fault: RequestFault, tries: int) -> FetchError:
    status = fault.status
    cause = f"status {status} ({responses.get(status, 'unknown')})" if status else fault.words
    remedy = ""
    if status in (401, 403):
        remedy = " Check the address, and the credentials in storage_options or the environment."
        if not url.startswith("http"):
            remedy += " For a public bucket, set anon to true there."
    elif status == 301:
        remedy = " Give the bucket's region as region_name in storage_options."
    elif tries > 1:
        remedy = f" It was tried {tries} times. A job with an output resumes when it is run again."
    error = FetchError(f"{url} cannot be fetched: {cause}.{remedy}")
    error.status = status
    return error
