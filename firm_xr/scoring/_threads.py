"""The pool of threads on which `run_blocks` scores arrays in memory.

The compiled loops release the GIL, so threads run side by side. A job's worker processes use one
thread each.
"""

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
    """Keep this process to one thread, as suits a worker whose siblings have the other cores."""
    os.environ["OMP_NUM_THREADS"] = "1"


def available_threads() -> int:
    """Return the usable cores, or 1 inside someone else's pool, such as a dask worker."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min(cores or 1, _MOST_THREADS, *(int(n) for n in limits if n.isdigit())))


def release_threads() -> None:
    """Shut down the pools, which are otherwise kept between calls."""
    while _pools:
        _pools.popitem()[1].shutdown()


def _pin_to_cores(turns: Iterator[int], threads: int) -> None:
    """Pin a new thread to its share of the cores.

    Otherwise, threads that hand each other the GIL get moved onto one core.
    """
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[next(turns) :: threads])


def map_in_order(run: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """Yield `run(item)` for each item in order, with only a few results waiting at any time."""
    if threads <= 1:
        yield from map(run, items)
        return
    if threads not in _pools:
        _pools[threads] = ThreadPoolExecutor(threads, "firm-xr", _pin_to_cores, (count(), threads))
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
