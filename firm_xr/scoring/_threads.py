"""The threads that score blocks in memory."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from itertools import count
from typing import Any

_MOST_THREADS = 8
# Kept between calls: a new thread waits some milliseconds for a core of its own.
_pools: dict[int, ThreadPoolExecutor] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)


def use_one_thread() -> None:
    """For a worker process, whose siblings have the other cores."""
    os.environ["OMP_NUM_THREADS"] = "1"


def available_threads() -> int:
    """One inside someone else's pool, such as a dask worker; otherwise the usable cores."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min(cores or 1, _MOST_THREADS, *(int(n) for n in limits if n.isdigit())))


def release_threads() -> None:
    while _pools:
        _pools.popitem()[1].shutdown()


def _take_cores(turns: Iterator[int], threads: int) -> None:
    """Threads that hand each other the GIL get moved onto one core, unless each has its own."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[next(turns) :: threads])


def in_order(run: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """Results in order, with only a few of them waiting at any time."""
    if threads <= 1:
        yield from map(run, items)
        return
    if threads not in _pools:
        _pools[threads] = ThreadPoolExecutor(threads, "firm-xr", _take_cores, (count(), threads))
    waiting: deque[Future[Any]] = deque()
    try:
        for item in items:
            waiting.append(_pools[threads].submit(copy_context().run, run, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()
