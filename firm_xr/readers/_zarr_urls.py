"""Give zarr a store that lies behind a URL, or in an Icechunk repository.

zarr's own stores for URLs take some failures for missing chunks, and it fetches the chunks of a
shard one after another. So its requests go through our storage, and each read is split by chunk.
This module needs zarr, and is imported only when such a store is met.
"""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from firm_xr._errors import InputError, require
from firm_xr.kernels import Array
from firm_xr.readers._reader import FileVersion
from firm_xr.readers.named_arrays._array_file import StoredVariable
from firm_xr.storage import FetchError, is_url, url_storage

_MOST_CHUNKS_AT_ONCE = 64
# The most decompressed bytes that one read has under way.
_BYTES_AT_ONCE = 2**27


@lru_cache(maxsize=1)
def _request_threads(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_CHUNKS_AT_ONCE)


class UrlStore(Store):
    """A read-only Zarr store. Only a 404 is a missing chunk."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: str) -> None:
        super().__init__(read_only=True)
        self._url, self._storage = url, url_storage()

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return self._url

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        span: tuple[int, int | None] | None = None
        if isinstance(byte_range, RangeByteRequest):
            span = byte_range.start, byte_range.end
        elif isinstance(byte_range, OffsetByteRequest):
            span = byte_range.offset, None
        elif byte_range is not None:
            span = -byte_range.suffix, None
        fetched = await self._in_thread(self._storage.fetcher.fetch, f"{self._url}/{key}", span)
        return None if fetched is None else prototype.buffer.from_bytes(fetched.data)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._in_thread(self._storage.document, f"{self._url}/{key}") is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        url = f"{self._url}/{prefix}".rstrip("/")
        if not (entries := await self._in_thread(self._storage.entries, url)):
            raise InputError(
                "its metadata is not consolidated, and its server does not list folders. Run "
                "zarr.consolidate_metadata on it, or give its s3:// or gs:// address."
            )
        for name, is_folder in entries.items():
            if is_folder:
                yield name

    def _unsupported(self, *arguments: Any) -> Any:
        raise NotImplementedError

    set = delete = list = list_prefix = _unsupported  # type: ignore[assignment]

    async def _in_thread(self, function: Any, *arguments: Any) -> Any:
        threads = _request_threads(os.getpid())
        return await asyncio.get_running_loop().run_in_executor(threads, function, *arguments)


def icechunk_store(file: FileVersion) -> Any:
    """The branch main. Behind a URL it is as it was when stamped, whatever is committed later."""
    url = str(file.path)
    icechunk = require("icechunk", "remote", f"{url} is an Icechunk repository, which")
    icechunk.set_logs_filter(os.environ.get("ICECHUNK_LOG", "off"))  # it logs among our results
    if not is_url(url):
        repository = icechunk.Repository.open(icechunk.local_filesystem_storage(url))
        return repository.readonly_session("main").store
    with as_fetch_errors(url):
        repository = icechunk.Repository.open(_icechunk_storage(icechunk, url))
        return repository.readonly_session(snapshot_id=file.stamp).store


def _icechunk_storage(icechunk: Any, url: str) -> Any:
    scheme, _, bucket, prefix = f"{url}/".split("/", 3)
    if scheme.startswith("http"):  # a web server answers as a public bucket does
        settings = {"endpoint": f"{scheme}//{bucket}", "skip_signature": True}
        bucket, prefix = prefix.split("/", 1)
    else:
        settings = url_storage().fetcher.client(url).settings
    place = {"bucket": bucket, "prefix": prefix.rstrip("/") or None}
    if "base_url" in settings:  # Icechunk takes an endpoint only for S3
        settings = {"endpoint": settings["base_url"], "skip_signature": True}
    elif scheme.startswith("g"):
        config = {key: str(value) for key, value in settings.items()}
        return icechunk.gcs_storage(**place, anonymous=settings["skip_signature"], config=config)
    names = ("access_key_id", "secret_access_key", "session_token")
    keys = {name: settings[name] for name in names if name in settings}
    return icechunk.s3_storage(
        **place,
        **({"anonymous": True} if settings["skip_signature"] else keys or {"from_env": True}),
        # With no region, it would ask the machine's metadata host for one.
        region=settings.get("region") or os.environ.get("AWS_REGION", "us-east-1"),
        endpoint_url=settings.get("endpoint"),
        allow_http=True,
        force_path_style="endpoint" in settings,
        requester_pays=settings.get("request_payer", False),
    )


@contextmanager
def as_fetch_errors(url: str) -> Iterator[None]:
    """Icechunk makes its own requests. Its errors may quote them, and must never be skipped."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("icechunk"):
            raise
        raise FetchError(
            f"{url} cannot be fetched: Icechunk could not read a part of it. Check the connection "
            "and the credentials. Virtual chunks, which lie in other files, are not read."
        ) from None


def read_concurrently(stored: StoredVariable, url: str) -> StoredVariable:
    """The variable, with each read's chunks fetched together. A coordinate is read only once."""
    storage = url_storage()
    lengths = [stored.chunk_sizes.get(dim, size) or 1 for dim, size in stored.sizes.items()]
    chunk_bytes = prod(lengths) * max(stored.dtype.itemsize, 1)
    width = min(max(2, _BYTES_AT_ONCE // chunk_bytes), _MOST_CHUNKS_AT_ONCE)

    def read_box(key: tuple[slice, ...]) -> Array:
        key += (slice(None),) * (len(lengths) - len(key))
        spans = [range(size)[part] for part, size in zip(key, stored.shape, strict=True)]
        boxes = list(product(*map(_cut_at_chunks, spans, lengths)))
        with as_fetch_errors(url):
            if len(boxes) < 2 or stored.is_text or any(span.step != 1 for span in spans):
                return stored.read(key)
            values = np.empty([len(span) for span in spans], stored.dtype)
            for box, part in zip(boxes, storage.map(stored.read, boxes, width), strict=True):
                pairs = zip(box, spans, strict=True)
                values[tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)] = part
        return values

    read_all = cache(lambda: read_box(()))

    def read(key: Any) -> Array:
        if key is ...:
            return read_all()
        return read_box(key if isinstance(key, tuple) else (key,))

    return replace(stored, read=read, is_remote=True)


def _cut_at_chunks(span: range, length: int) -> list[slice]:
    starts = range(span.start - span.start % length, span.stop, length)
    return [slice(max(start, span.start), min(start + length, span.stop)) for start in starts]
