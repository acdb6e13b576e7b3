"""Where input files are kept: listing them, noticing changes, and reading their bytes. Internal.

The readers and the search for files are built on this. Ask `storage_for(path)` for the `Storage`
that holds a path: the local disk, or a web server or bucket. A source's URLs are used within
`with_access`, which supplies their credentials. Nothing for URLs is imported until one is met.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import PurePath
from typing import TYPE_CHECKING

from firm_xr.storage._local import LocalStorage
from firm_xr.storage._protocol import ICECHUNK_BRANCH, METADATA_STAMP, ByteView, Storage
from firm_xr.storage._urls import FetchError, StorageAccess, as_path, is_url, public_url
from firm_xr.storage._waiting import concurrently

if TYPE_CHECKING:
    from firm_xr.storage._remote import RemoteStorage

_LOCAL_DISK = LocalStorage()
_access: ContextVar[StorageAccess | None] = ContextVar("access", default=None)


def storage_for(path: str | PurePath) -> Storage:
    """The storage that holds a path, or the paths that match a pattern."""
    return url_storage() if is_url(path) else _LOCAL_DISK


def url_storage() -> RemoteStorage:
    """The storage of the URLs of the source that is being read."""
    from firm_xr.storage._remote import remote_storage

    return remote_storage(_access.get() or StorageAccess(), os.getpid())


@contextmanager
def with_access(access: StorageAccess | None) -> Iterator[None]:
    """Have this thread reach URLs with one source's credentials."""
    token = _access.set(access)
    try:
        yield
    finally:
        _access.reset(token)


def bytes_fetched() -> dict[str, int]:
    """How many bytes this process has fetched from URLs, under a name for the process."""
    fetching = sys.modules.get(f"{__name__}._fetching")
    return {fetching.PROCESS.name: fetching.PROCESS.bytes_fetched} if fetching else {}
