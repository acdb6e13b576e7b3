"""Timing, memory and reporting shared by the benchmarks."""

from __future__ import annotations

import os
import subprocess
import sys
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
    units: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    @property
    def met(self) -> bool:
        fits = self.memory_limit is None or (self.extra_memory or 0) < self.memory_limit
        return self.ratio >= self.at_least and fits


def best_time(work: Callable[[], Any], repeats: int = 3, seconds: float = 2) -> tuple[float, Any]:
    """The shortest of at least `repeats` runs that fill the `seconds`, and the result."""
    times: list[float] = []
    while len(times) < repeats or sum(times) < seconds:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def best_times(*works: Callable[[], Any]) -> list[tuple[float, Any]]:
    """As `best_time`, in two turns each, so that a busy spell on the machine slows all alike.

    A turn has three runs, since the first pays for memory that the system has taken back.
    """
    turns = [[best_time(work, 3, 1) for work in works] for _ in range(2)]
    return [min(own, key=lambda turn: turn[0]) for own in zip(*turns, strict=True)]


# A child starts with its parent's peak memory, so a small process must be the parent.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_process(*words: object, **environment: str) -> tuple[float, int, str]:
    """A whole Python process's seconds, the peak bytes of its largest member, and its output."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, words)]
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    done = subprocess.run(command, capture_output=True, text=True, env=settings)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *output, figures = done.stdout.splitlines()
    seconds, memory = figures.split()
    return (
        float(seconds),
        int(memory) * (1 if sys.platform == "darwin" else 1024),
        "\n".join(output),
    )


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
) -> Row:
    """Time both sides, after checking that they give the same answer."""
    ours()  # compile
    (our_time, our_answer), (their_time, their_answer) = best_times(ours, theirs)
    if hasattr(their_answer, "dims"):
        their_answer = their_answer.transpose(*our_answer.dims)
    np.testing.assert_allclose(our_answer, their_answer, rtol=rtol, err_msg=work)
    if input_bytes is None:
        return Row(work, peer, our_time, their_time, at_least)
    return Row(work, peer, our_time, their_time, at_least, peak_bytes(ours) / input_bytes, 0.05)


HEADER = (
    "| work | against | firm-xr | peer | ratio | target | extra memory |\n"
    "|---|---|---:|---:|---:|---:|---:|"
)


def _amount(value: float, units: str) -> str:
    if units == "s" and value < 1:
        value, units = 1000 * value, "ms"
    return f"{value:.3g} {units}" if value < 1000 else f"{value:,.0f} {units}"


def line(row: Row) -> str:
    memory = "" if row.extra_memory is None else f"{row.extra_memory:.1%}"
    target = f"{row.at_least:.3g}×" if row.at_least else ""
    ratio = f"{row.ratio:.0f}" if row.ratio >= 10 else f"{row.ratio:.2f}"
    return (
        f"| {row.work} | {row.peer} | {_amount(row.ours, row.units)} "
        f"| {_amount(row.theirs, row.units)} | {ratio}× "
        f"| {target}{'' if row.met else ' **missed**'} | {memory} |"
    )
