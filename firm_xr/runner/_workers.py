"""Run tasks in this process, in local worker processes, or on a dask.distributed cluster.

The `Runner` uses this both to index files and to compute blocks. Local workers are a process pool,
since a dask `LocalCluster` takes longer to start than most jobs would gain.
"""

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
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from firm_xr._errors import InputError
from firm_xr.scoring import available_threads, release_threads, use_one_thread

# From malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_KEPT_BYTES = 2**28
_FEWEST_WAITING_THREADS = 4


class Workers:
    """A pool of `count` local processes, or the cluster at `scheduler`, started when needed.

    A `count` of None means every core for large work, and this process alone for small. Use it as
    a context manager, which stops the workers.
    """

    def __init__(self, count: int | None = 1, scheduler: str | None = None) -> None:
        self._count = count
        self._scheduler = scheduler
        self.were_asked_for = scheduler is not None or (count or 1) > 1
        # A process pool or a dask client, and how many tasks it runs at once.
        self._executor: Any = None
        self._width = 1
        self._stack = ExitStack()
        self._is_forked = False
        self._preload: Callable[[Any], Any] | None = None
        self._loading: threading.Thread | None = None
        self._clean_up: Callable[[], None] | None = None

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._clean_up and self._scheduler is not None and self._executor is not None:
                self._executor.run(self._clean_up, on_error="ignore")
        except OSError:
            pass  # the cluster has gone
        finally:
            self._stack.close()
            if self._clean_up:
                self._clean_up()

    def at_end(self, clean_up: Callable[[], None]) -> None:
        """Have a function called when the work ends: here, and on each worker of a cluster."""
        self._clean_up = clean_up

    @property
    def most_waiting(self) -> int:
        """How many tasks may have been submitted and not yet collected."""
        return 2 * self._width

    def use_threads(self) -> None:
        """Run later tasks on threads, so that some compute while others wait for a server.

        Unlike processes, they share what has been fetched.
        """
        if not isinstance(self._executor, ThreadPoolExecutor):
            self._width = max(_FEWEST_WAITING_THREADS, available_threads())
            self._executor = ThreadPoolExecutor(self._width)
            self._stack.callback(self._executor.shutdown, cancel_futures=True)

    def map(
        self, task: Callable[[Any], Any], items: Iterable[Any], is_large: bool
    ) -> Iterator[Any]:
        """Apply `task` to each item. Results come in order, and only a few are ever held.

        Workers start on the first items at once, so the caller can do other work before iterating.
        With a `count` of None, `is_large` decides whether to start local workers.
        """
        count = self._count or (available_threads() if is_large else 1)
        if self._executor is None and self._scheduler is None and count == 1:
            return map(task, items)
        # Each item that has been submitted, with its future.
        waiting: deque[tuple[Any, Any]] = deque()
        unsubmitted = iter(items)

        def top_up() -> None:
            for item in unsubmitted:
                if self._executor is None:
                    self._start(count)
                waiting.append((item, self._submit(task, item)))
                if self._preload and self._is_forked and self._loading is None:
                    self._loading = threading.Thread(target=self._preload, args=[None])
                    self._loading.start()
                if len(waiting) >= self.most_waiting:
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
        """If local workers start within this context, run `load` to warm up for later tasks.

        With forked workers, this process runs it in a thread, and later forks new workers that
        inherit the result. Spawned workers are sent it as a task when the context ends.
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
        has_threads = threading.active_count() > 1 or "obstore" in sys.modules  # it hides its own
        self._is_forked = sys.platform == "linux" and not has_threads
        context = multiprocessing.get_context("fork" if self._is_forked else "spawn")
        self._executor = ProcessPoolExecutor(count, context, _set_up_worker)
        self._width = count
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
        """A future, or None if a worker has died and broken the pool."""
        if self._scheduler is not None:
            # Wrapped, so that dask does not search the item for tasks of its own.
            return self._executor.submit(_Call(task, item), pure=False, key=None)
        try:
            return self._executor.submit(task, item)
        except BrokenProcessPool:
            return None

    def _next(self, task: Callable[[Any], Any], waiting: deque[Any], count: int) -> Any:
        """The oldest waiting task's result. If a worker dies, the pool is restarted once."""
        for is_last_try in (False, True):
            _, future = waiting[0]
            if future is not None:
                with suppress(BrokenProcessPool):
                    result = future.result()
                    waiting.popleft()
                    return result
            if not is_last_try:
                self._executor.shutdown()
                self._start(count)
                items = [item for item, _ in waiting]
                waiting.clear()
                waiting.extend((item, self._submit(task, item)) for item in items)
        raise InputError(
            "A worker process died twice on one task. If memory ran out, use fewer workers. A "
            "script that starts workers must do so under `if __name__ == '__main__':`."
        )


class _Call:
    """A task with its item, as one function that dask does not look into."""

    def __init__(self, task: Callable[[Any], Any], item: Any) -> None:
        self._task = task
        self._item = item
        self.__name__ = "firm-xr"  # as the dashboard shows it

    def __call__(self) -> Any:
        return self._task(self._item)


def _set_up_worker() -> None:
    use_one_thread()
    _keep_freed_memory()
    gc.freeze()  # or each collection walks, and so copies, all that the parent imported
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C

    def exit_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _keep_freed_memory() -> None:
    """Stop glibc returning freed arrays to the system, which would zero them for each block."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_MAX, 0)
        set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)
