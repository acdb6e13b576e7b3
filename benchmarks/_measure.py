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


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest of several runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def run_process(*words: object, **environment: str) -> tuple[float, int, str]:
    """The seconds and the output of a whole Python process, and its largest member's bytes."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
    )
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit, output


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
