"""Keep decompressed chunks on disk, so that a job reads each chunk of a file about once.

A job works through its files a few times at a time, in blocks. A compressed variable is stored in
chunks, which can only be read whole, and one chunk may hold years. The first block to need such a
chunk saves its raw values in a folder. Every later block, on any worker that sees the folder, maps
just its own times from there. `HyperslabReader` reads through `read_by_chunks`.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import locket
import numpy as np

from firm_xr._files import atomically
from firm_xr.kernels import Array
from firm_xr.readers.named_arrays._array_file import StoredVariable
from firm_xr.storage import concurrently

# A read that uses more than this share of its chunks' times leaves too little to be worth keeping.
_MOSTLY_USED = 0.9
# Neighbouring chunks are read and kept together, in pieces of up to this size.
_PIECE_BYTES = 2**24
# Until the folder is this large, nothing is removed from it.
ROOMY_BYTES = 2**31
# Nothing more is kept once the disk has no more than this free.
SPARE_DISK_BYTES = 2**30

_cache: ContextVar[ChunkCache | None] = ContextVar("cache", default=None)
_variable: ContextVar[object | None] = ContextVar("variable", default=None)


@dataclass(frozen=True)
class ChunkCache:
    """The folder in which one run of a job keeps chunks. It is made when it is first needed."""

    folder: Path
    # Whether to keep even a chunk that one read uses up, as a sample's will be read again.
    keeps_all: bool = False

    @classmethod
    def within(cls, work_folder: Path | None) -> ChunkCache:
        """An empty cache in a job's work folder, or in the temporary folder if it has none."""
        if work_folder is None:
            return cls(Path(tempfile.gettempdir(), f"firm-xr-chunks-{uuid4().hex}"))
        cache = cls(work_folder / "chunks")
        cache.clear()  # a run that was killed may have left some
        return cache

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Have this thread's reads go through the cache."""
        token = _cache.set(self)
        try:
            yield
        finally:
            _cache.reset(token)

    def path_of(self, identity: str, piece: Sequence[_Span]) -> Path:
        text = identity + repr([span.held for span in piece])
        return self.folder / f"{hashlib.sha1(text.encode()).hexdigest()}.npy"

    def trim(self, unused_since: float) -> None:
        """If the folder has grown large, remove what has not been read since that time."""
        with suppress(OSError):
            pieces = {path: path.stat() for path in self.folder.glob("*.npy")}
            if sum(status.st_size for status in pieces.values()) > ROOMY_BYTES:
                for path, status in pieces.items():
                    if status.st_mtime < unused_since:
                        path.unlink()
                        path.with_suffix(".lock").unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


@contextmanager
def reading_variable(identity: object) -> Iterator[None]:
    """Say which variable is being read. The repr of `identity` must change if its values may."""
    token = _variable.set(identity)
    try:
        yield
    finally:
        _variable.reset(token)


class _Span(NamedTuple):
    """Along one dim: the part of the variable that a piece holds, and the part that is wanted."""

    held: slice
    wanted: slice


def read_by_chunks(data: StoredVariable, key: Sequence[slice], time_dims: Sequence[str]) -> Array:
    """The raw values within a slice of each dim. `time_dims` are those that blocks divide."""
    cache, variable = _cache.get(), _variable.get()
    long_dims = [dim for dim in time_dims if data.chunk_sizes.get(dim, 1) > 1]
    if cache is None or variable is None or not long_dims or data.is_text:
        return data.read(tuple(key) or ...)
    identity = ascii(variable)
    key = [slice(*part.indices(size)[:2]) for part, size in zip(key, data.shape, strict=True)]
    lengths = _piece_lengths(data, long_dims)
    spans = [
        _spans(part, lengths[dim], size, is_kept_whole=dim in long_dims)
        for part, dim, size in zip(key, data.dims, data.shape, strict=True)
    ]
    held_count = prod(along[-1].held.stop - along[0].held.start for along in spans)
    shape = [part.stop - part.start for part in key]
    waiting = list(product(*spans))
    is_worth_keeping = cache.keeps_all or prod(shape) <= _MOSTLY_USED * held_count
    if not is_worth_keeping and not all(cache.path_of(identity, p).exists() for p in waiting):
        return data.read(tuple(key))

    values = np.empty(shape, data.dtype)
    # Times come first in a saved piece, so that those of one block lie together.
    order = sorted(range(len(key)), key=lambda axis: data.dims[axis] not in long_dims)

    def fill(piece: tuple[_Span, ...], may_wait: bool) -> bool:
        held, wanted = zip(*piece, strict=True)
        try:
            saved = _saved(cache.path_of(identity, piece), data, held, order, may_wait)
        except locket.LockError:
            return False
        part = data.read(wanted) if saved is None else saved[_relative(wanted, held)]
        values[_relative(wanted, key)] = part
        return True

    # A piece that another worker is reading is left until last, so that they share the work.
    each = partial(concurrently, width=4) if data.is_remote else map
    for may_wait in (False, True):
        are_done = list(each(partial(fill, may_wait=may_wait), waiting))
        waiting = [piece for piece, is_done in zip(waiting, are_done, strict=True) if not is_done]
    return values


def _piece_lengths(data: StoredVariable, long_dims: Sequence[str]) -> dict[str, int]:
    """A piece is one chunk long in time, and as many chunks wide as `_PIECE_BYTES` allows."""
    lengths = {dim: min(size, data.chunk_sizes.get(dim, size)) for dim, size in data.sizes.items()}
    for dim in reversed(data.dims):
        if dim not in long_dims:
            room = _PIECE_BYTES // (prod(lengths.values()) * data.dtype.itemsize)
            lengths[dim] = min(data.sizes[dim], lengths[dim] * max(1, room))
    return lengths


def _spans(part: slice, length: int, size: int, is_kept_whole: bool) -> list[_Span]:
    """The pieces that `part` touches. Every block wants the same places, so no others are held."""
    spans = []
    for start in range(part.start - part.start % length, part.stop, length):
        whole = slice(start, min(start + length, size))
        wanted = slice(max(whole.start, part.start), min(whole.stop, part.stop))
        spans.append(_Span(whole if is_kept_whole else wanted, wanted))
    return spans


def _relative(inner: Sequence[slice], outer: Sequence[slice]) -> tuple[slice, ...]:
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(part.start - base.start, part.stop - base.start) for part, base in pairs)


def _saved(
    path: Path, data: StoredVariable, held: tuple[slice, ...], order: list[int], may_wait: bool
) -> Array | None:
    """A piece's values, which are read and saved if need be, or None if they cannot be kept.

    Raises `LockError` if another worker is reading them, unless it `may_wait`.
    """
    if (values := _load(path, order)) is not None:
        return values
    lock = locket.lock_file(path.with_suffix(".lock"), timeout=None if may_wait else 0)
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        if shutil.disk_usage(path.parent).free < SPARE_DISK_BYTES:
            return None
        lock.acquire()
    except OSError:
        return None
    try:
        if (values := _load(path, order)) is None:
            values = np.asarray(data.read(held))
            with suppress(OSError), atomically(path) as unfinished, unfinished.open("wb") as stream:
                np.save(stream, np.ascontiguousarray(values.transpose(order)))
        return values
    finally:
        lock.release()


def _load(path: Path, order: list[int]) -> Array | None:
    try:
        os.utime(path)  # which tells `trim` that it is still in use
        return np.asarray(np.load(path, mmap_mode="r")).transpose(np.argsort(order))
    except (OSError, ValueError, EOFError):
        return None
