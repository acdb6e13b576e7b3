"""Keep parsed tables, so that a process and its workers parse each file once between them.

All are pickled to a private temporary folder, which goes when the process ends, and the latest are
also kept in memory. A stamp, which changes when a file does, says whether one is current.
"""

from __future__ import annotations

import atexit
import hashlib
import mmap
import multiprocessing
import os
import pickle
import shutil
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

MOST_BYTES_IN_MEMORY = 128_000_000
# The bytes that an item is taken to cost beyond its pickle.
_OVERHEAD = 8_000
_ALIGNMENT = 64

_lock = threading.Lock()
# By key: the stamp, what was parsed, and its size. The most recently used come last.
_in_memory: OrderedDict[str, tuple[str, Any, int]] = OrderedDict()
_bytes_in_memory = 0


def parsed_once(key: str, stamp: str, parse: Callable[[], Any]) -> Any:
    """What `parse` gave for this key and stamp, calling it only if that is not known."""
    global _bytes_in_memory
    with _lock:
        if (entry := _in_memory.get(key)) is not None and entry[0] == stamp:
            _in_memory.move_to_end(key)
            return entry[1]
    name = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()
    with suppress(OSError):
        saved_stamp, parsed = _load(_folder() / name)
        if saved_stamp == stamp:
            return parsed  # its arrays are mapped from the file, and cost no memory
    parsed = parse()
    buffers: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps((stamp, parsed), 5, buffer_callback=buffers.append)
    parts = [memoryview(pickled), *(buffer.raw() for buffer in buffers)]
    with suppress(OSError):  # without room on disk, a file is parsed again when it is needed
        _save(_folder() / name, parts)
    size = _OVERHEAD + sum(part.nbytes for part in parts)
    with _lock:
        if key in _in_memory:
            _, _, outdated_size = _in_memory.pop(key)
            _bytes_in_memory -= outdated_size
        _in_memory[key] = stamp, parsed, size
        _bytes_in_memory += size
        while _bytes_in_memory > MOST_BYTES_IN_MEMORY and len(_in_memory) > 1:
            _, (_, _, oldest_size) = _in_memory.popitem(last=False)
            _bytes_in_memory -= oldest_size
    return parsed


def _folder_path() -> Path:
    # Workers inherit this secret, so they find the same folder, and no other user can guess it.
    secret = hashlib.sha256(b"tables" + multiprocessing.current_process().authkey).hexdigest()
    return Path(tempfile.gettempdir(), f"firm-xr-{secret[:24]}")


def _folder() -> Path:
    """The cache's folder, which is made if need be, and must be this user's own."""
    path = _folder_path()
    with suppress(FileExistsError):
        path.mkdir(0o700)
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    if hasattr(os, "getuid") and path.lstat().st_uid != os.getuid():
        raise PermissionError(path)
    return path


def _save(path: Path, parts: list[memoryview]) -> None:
    """Write a pickle and its arrays, each aligned so that `_load` can map it into memory."""
    handle, partial = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as stream:
            pickle.dump([part.nbytes for part in parts], stream)
            for part in parts:
                stream.write(bytes(-stream.tell() % _ALIGNMENT))
                stream.write(part)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _load(path: Path) -> Any:
    """What `_save` wrote, with its arrays mapped from the file."""
    with path.open("rb") as stream:
        sizes = pickle.load(stream)
        at = stream.tell()
        whole = memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY))
    parts = []
    for size in sizes:
        at += -at % _ALIGNMENT + size
        parts.append(whole[at - size : at])
    return pickle.loads(parts[0], buffers=parts[1:])


@atexit.register
def _clear() -> None:
    """Delete the folder. A forked worker may have made it, and ends without clearing up."""
    if multiprocessing.parent_process() is None:
        with suppress(OSError):
            shutil.rmtree(_folder_path())
