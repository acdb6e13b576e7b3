"""What `firm-xr score` prints when it is done.

The scores go to standard output. What was done, dropped and doubted on the way goes to standard
error, so that a program can read the scores.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from firm_xr import archive
from firm_xr.archive import Job, findings_of, names_in, notice_summary
from firm_xr.cli._printing import print_result, tell

PARTS = ["miss_penalty", "false_alarm_penalty"]


def print_scores(job: Job, results: xr.Dataset, preserve: Sequence[str] | None, form: str) -> None:
    # The job's groupings stay apart whatever is preserved.
    kept = None if preserve is None else dict.fromkeys([*preserve, *names_in(results)["by"]])
    summary = archive.summarize(results, preserve_dims=kept)
    summary = summary.sum("threshold", skipna=False, keep_attrs=True)
    print_result(summary, ["score", *PARTS, "count"], form, f"{results.service}: lower is better")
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
        tell(f"Read {name} from {reading}")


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
        ahead += f" by a mean of {notice.mean_hours.item():.1f} h"
    return (
        f"{events}: {ahead}, {notice.within_window.item():.0%} within the window, "
        f"{notice.withdrawn.item():.0%} withdrawn and {notice.never_warned.item():.0%} never warned"
    )


def _relative_if_below(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
