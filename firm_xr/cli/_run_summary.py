"""What `firm-xr score` prints when it is done, and the cases that `firm-xr worst` lists.

The scores go to standard output. What was done, dropped and doubted on the way goes to standard
error, so that a program can read the scores.
"""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import printable
from firm_xr.archive import Job, findings_of, names_in, notice_summary
from firm_xr.cli._printing import as_python, print_result, print_rows, tell, with_six_digits
from firm_xr.service import Service, in_words

PARTS = ["miss_penalty", "false_alarm_penalty"]
_CASES_IN_A_TABLE = 20


def name_of_score(result: xr.Dataset) -> str:
    """The start of a table's title. It says which service a result or a results file is for."""
    if "service_definition" in result:
        service = archive.service_of(result)
    elif "service_definition" in result.attrs:
        service = Service.from_dict(json.loads(result.service_definition))
    else:  # a service that varies by place is not kept with a summary
        return str(result.service)
    return f"FIRM score ({in_words(service)})"


def print_scores(job: Job, results: xr.Dataset, preserve: Sequence[str] | None, form: str) -> None:
    # The job's groupings stay apart whatever is preserved.
    kept = None if preserve is None else dict.fromkeys([*preserve, *names_in(results)["by"]])
    summary = archive.summarize(results, preserve_dims=kept)
    summary = summary.sum("threshold", skipna=False, keep_attrs=True)
    print_result(
        summary, ["score", *PARTS, "count"], form, f"{name_of_score(results)}: lower is better"
    )
    tell_readings(json.loads(results.attrs["readings"]))
    for name, steps in json.loads(results.attrs["transforms"]).items():
        tell(f"{name}: {'; then '.join(steps)}.")
    _tell_notice(results)
    tell_account(
        int(results.time_count.sum()),
        dict(zip(results.reason.values, results.dropped.values, strict=True)),
    )
    if job.output is not None:
        reused = ""
        if results.blocks_reused:
            reused = f", reusing {results.blocks_reused:,} of {results.blocks:,} blocks"
        tell(f"Wrote {_relative_if_below(Path(job.output))}{reused}.")
    for finding in findings_of(results):
        tell(f"firm-xr: check: {finding}")


def tell_readings(readings: dict[str, str]) -> None:
    for name, reading in readings.items():
        text = printable(f"Read {name} from {reading}")
        # A log keeps each on one line, to be searched.
        for line in _wrapped(text, indent="  ") if sys.stdout.isatty() else [text]:
            tell(line)


def _wrapped(text: str, indent: str = "") -> list[str]:
    width = shutil.get_terminal_size().columns
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def print_verdict(results: xr.Dataset) -> None:
    from firm_xr.report import terminal_verdict  # slow to import

    print("", *_wrapped(terminal_verdict(results)), sep="\n")


def print_cases(results: xr.Dataset, errors: str | None, top: int | None, form: str) -> None:
    """Print the `top` worst cases. A table shows only a few unless it is asked for more."""
    cases = archive.worst_cases(results, errors=errors)
    shown = cases.head(top or (_CASES_IN_A_TABLE if form == "table" else len(cases)))
    columns = [as_python(_as_stored(shown[name].to_numpy())) for name in shown.columns]
    if form == "table":
        columns = [list(map(with_six_digits, column)) for column in columns]
    units = {"lead": results.lead.attrs.get("units"), "observed": archive.service_of(results).units}
    title = (
        f"{name_of_score(results)}: the worst {len(shown):,} of {len(cases):,} cases that are kept"
    )
    if cases.empty:
        title = f"{name_of_score(results)}: no such case had a penalty"
    print_rows(list(shown.columns), list(zip(*columns, strict=True)), form, title, units)


def _as_stored(values: np.ndarray) -> np.ndarray:
    """Numbers that were widened from float32 as they were, so that they print as 0.2 again."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32) if values.dtype == np.float64 else values
    is_exact = values.dtype == np.float64 and np.array_equal(narrow, values, equal_nan=True)
    return narrow if is_exact else values


def tell_account(scored: int, dropped: dict[str, int]) -> None:
    tell(
        f"Scored {scored:,} cases, and dropped "
        f"{sum(dropped.values()):,}{':' if any(dropped.values()) else '.'}"
    )
    for reason, count in dropped.items():
        if count:
            tell(f"  {count:,} {reason}")


def _tell_notice(results: xr.Dataset) -> None:
    if (summary := notice_summary(results)) is None:
        return
    for name in summary.notice_system.values:
        tell(f"Notice given by {name}:")
        for position, threshold in enumerate(summary.threshold.values):
            notice = summary.sel(notice_system=name).isel(threshold=position)
            tell(f"  at {threshold:g}, {_describe_notice(notice)}.")


def _describe_notice(notice: xr.Dataset) -> str:
    events = f"{notice.events.item():,} events"
    if not notice.events:
        return events
    ahead = f"{notice.ahead.item():.0%} warned ahead"
    if notice.ahead > 0:
        ahead += f" by a mean of {notice.mean_notice.item():.1f} {notice.mean_notice.units}"
    return (
        f"{events}: {ahead}, {notice.within_window.item():.0%} within the window, "
        f"{notice.withdrawn.item():.0%} withdrawn and {notice.never_warned.item():.0%} never warned"
    )


def _relative_if_below(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
