"""Print a run's scores, and tell what was done, dropped and doubted on the way."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from firm_xr import archive
from firm_xr.archive import Job, findings_of, names_in, notice_summary
from firm_xr.cli._output import print_result, tell

PARTS = ["miss_penalty", "false_alarm_penalty"]


def print_scores(job: Job, results: xr.Dataset, preserve: Sequence[str] | None, form: str) -> None:
    # The job's groupings stay apart whatever is preserved.
    kept = None if preserve is None else dict.fromkeys([*preserve, *names_in(results)["by"]])
    summary = archive.summarize(results, preserve_dims=kept)
    summary = summary.sum("threshold", skipna=False, keep_attrs=True)
    print_result(summary, ["score", *PARTS, "count"], form, f"{results.service}: lower is better")
    for name, steps in json.loads(results.attrs["transforms"]).items():
        tell(f"{name}: {'; then '.join(steps)}.")
    _tell_notice(results)
    tell_account(
        int(results.time_count.sum()),
        dict(zip(results.reason.values, results.dropped.values, strict=True)),
    )
    if job.output is not None:
        reused = f", reusing {results.blocks_reused:,} of {results.blocks:,} blocks"
        tell(f"Wrote {_shown(Path(job.output))}{reused * bool(results.blocks_reused)}.")
    for finding in findings_of(results):
        tell(f"firm-xr: check: {finding}")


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
        for n, threshold in enumerate(summary.threshold.values):
            own = summary.sel(notice_system=name).isel(threshold=n)
            mean = f" by a mean of {own.mean_hours.item():.1f} h" * bool(own.ahead > 0)
            shares = (
                f": {own.ahead.item():.0%} warned ahead{mean}, {own.within_window.item():.0%} "
                f"within the window, {own.withdrawn.item():.0%} withdrawn and "
                f"{own.never_warned.item():.0%} never warned"
            )
            tell(f"  at {threshold:g}, {own.events.item():,} events{shares * bool(own.events)}.")


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
