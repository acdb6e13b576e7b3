"""Wait for several reads at once, as pays when each is a request to a server."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any


def concurrently(
    function: Callable[[Any], Any], items: Iterable[Any], width: int = 16
) -> Iterator[Any]:
    """As `map`, on threads that keep at most `width` items ahead of the caller."""
    with ThreadPoolExecutor(width) as threads:
        waiting: deque[Future[Any]] = deque()
        for item in items:
            waiting.append(threads.submit(copy_context().run, function, item))
            if len(waiting) >= width:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
