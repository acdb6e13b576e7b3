"""Timing, memory and reporting shared by the benchmarks."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Row:
    """One line of the table. `ratio` is the peer's time over ours."""

    work: str
    peer: str
    ours: float
    theirs: float
    at_least: float
    extra_memory: float | None = None
    memory_limit: float | None = None

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    @property
    def met(self) -> bool:
        fits = self.memory_limit is None or (self.extra_memory or 0) < self.memory_limit
        return self.ratio >= self.at_least and fits


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest of several runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most memory allocated at once. The compiled loops allocate none of their own."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def race(
    work: str,
    ours: Callable[[], Any],
    theirs: Callable[[], Any],
    at_least: float,
    *,
    peer: str = "scores",
    input_bytes: int | None = None,
    rtol: float = 1e-9,
    repeats: tuple[int, int] = (9, 2),
) -> Row:
    """Time both sides, after checking that they give the same answer."""
    ours()  # compile
    our_time, our_answer = best_time(ours, repeats[0])
    their_time, their_answer = best_time(theirs, repeats[1])
    if hasattr(their_answer, "dims"):
        their_answer = their_answer.transpose(*our_answer.dims)
    np.testing.assert_allclose(our_answer, their_answer, rtol=rtol, err_msg=work)
    if input_bytes is None:
        return Row(work, peer, our_time, their_time, at_least)
    return Row(work, peer, our_time, their_time, at_least, peak_bytes(ours) / input_bytes, 0.05)


HEADER = (
    "| work | peer | firm-xr (s) | peer (s) | ratio | target | extra memory |\n"
    "|---|---|---:|---:|---:|---:|---:|"
)


def line(row: Row) -> str:
    memory = "" if row.extra_memory is None else f"{row.extra_memory:.1%}"
    ratio = f"{row.ratio:.0f}" if row.ratio >= 10 else f"{row.ratio:.2f}"
    return (
        f"| {row.work} | {row.peer} | {row.ours:.3g} | {row.theirs:.3g} | {ratio}× "
        f"| {row.at_least:.3g}×{'' if row.met else ' **missed**'} | {memory} |"
    )
