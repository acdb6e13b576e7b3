"""Run tasks here, in local processes, or on a dask.distributed cluster."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import Any

from firm_xr._errors import InputError
from firm_xr.scoring import available_threads, release_threads, use_one_thread

# From malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_KEPT_BYTES = 2**28


class Workers:
    """`count` None means every core for large work, and this process alone for small."""

    def __init__(self, count: int | None = 1, scheduler: str | None = None) -> None:
        self._count, self._scheduler = count, scheduler
        self._executor: Any = None
        self._width = 1
        self._stack = ExitStack()
        self._is_forked = False
        self._preload: Callable[[Any], Any] | None = None
        self._loading: threading.Thread | None = None

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def map(
        self, task: Callable[[Any], Any], items: Iterable[Any], is_large: bool
    ) -> Iterator[Any]:
        """Results in order, so that sums do not depend on timing. Only a few ever wait.

        Workers set to the first tasks at once, and this process is free until it asks for them.
        """
        count = self._count or (available_threads() if is_large else 1)
        if self._executor is None and self._scheduler is None and count == 1:
            return map(task, items)
        waiting: deque[tuple[Any, Any]] = deque()
        left = iter(items)

        def top_up() -> None:
            for item in left:
                if self._executor is None:
                    self._start(count)
                waiting.append((item, self._submit(task, item)))
                if self._preload and self._is_forked and self._loading is None:
                    self._loading = threading.Thread(target=self._preload, args=[None])
                    self._loading.start()
                if len(waiting) >= 2 * self._width:
                    return

        def results() -> Iterator[Any]:
            while waiting:
                result = self._next(task, waiting, count)
                top_up()
                yield result

        top_up()
        return results()

    @contextmanager
    def preloading(self, load: Callable[[Any], Any]) -> Iterator[None]:
        """If local workers start meanwhile, have `load` done for the tasks that come after.

        This process does it while it waits for them, and then forks new ones that inherit it.
        """
        self._preload = load
        try:
            yield
        finally:
            self._preload = None
            if self._loading is not None:
                self._loading.join()
        if self._is_forked:
            self._executor.shutdown()
            self._executor, self._is_forked = None, False
        elif self._executor is not None and self._scheduler is None:
            for _ in range(self._width):
                self._submit(load, None)

    def _start(self, count: int) -> None:
        if self._scheduler is not None:
            self._connect(self._scheduler)
            return
        # A fork inherits the imports, which take longer than most blocks. Threads make it unsafe.
        release_threads()
        self._is_forked = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if self._is_forked else "spawn")
        self._executor, self._width = ProcessPoolExecutor(count, context, _become_worker), count
        self._stack.callback(self._executor.shutdown, cancel_futures=True)

    def _connect(self, address: str) -> None:
        import dask
        from distributed import Client

        # A task carries the coordinates and masks that it needs, so that any worker can redo it.
        quiet = {"distributed.admin.large-graph-warning-threshold": "1GB"}
        self._stack.enter_context(dask.config.set(quiet))
        try:
            client = Client(address, set_as_default=False, timeout=15)
        except (OSError, ValueError) as error:
            raise InputError(f"The scheduler at {address} cannot be reached: {error}") from None
        self._executor = self._stack.enter_context(client)
        self._width = max(2, sum(client.nthreads().values()))

    def _submit(self, task: Callable[[Any], Any], item: Any) -> Any:
        if self._scheduler is not None:
            # Wrapped, so that dask does not search the item for tasks of its own.
            return self._executor.submit(_Call(task, item), pure=False, key=None)
        try:
            return self._executor.submit(task, item)
        except BrokenProcessPool:
            return None

    def _next(self, task: Callable[[Any], Any], waiting: deque[Any], count: int) -> Any:
        for is_last_try in (False, True):
            try:
                if waiting[0][1] is not None:
                    result = waiting[0][1].result()
                    waiting.popleft()
                    return result
            except BrokenProcessPool:
                pass
            if not is_last_try:
                self._executor.shutdown()
                self._start(count)
                for n in range(len(waiting)):
                    waiting[n] = (waiting[n][0], self._submit(task, waiting[n][0]))
        raise InputError(
            "A worker process died twice on one task. If memory ran out, use fewer workers. A "
            "script that starts workers must do so under `if __name__ == '__main__':`."
        )


class _Call:
    def __init__(self, task: Callable[[Any], Any], item: Any) -> None:
        self._task, self._item, self.__name__ = task, item, "firm-xr"

    def __call__(self) -> Any:
        return self._task(self._item)


def _become_worker() -> None:
    use_one_thread()
    _keep_freed_memory()
    gc.freeze()  # or each collection walks, and so copies, all that the parent imported
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, which must clear them again for each block."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_MAX, 0)
        set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)
