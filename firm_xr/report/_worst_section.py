"""The section on the worst misses and false alarms, which are the cases to open and learn from.

It takes the cases that the results keep. One storm makes errors at many places and leads, so those
that are close in time are gathered into one entry, which is told by its worst case.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import printable
from firm_xr._wording import plural
from firm_xr.archive import kept_cases, place_columns
from firm_xr.conventions import as_seconds, is_time
from firm_xr.report._elements import PageElements, PageTable, Paragraph
from firm_xr.report._formatting import date_labels, percent, quoted
from firm_xr.report._report_data import ReportData
from firm_xr.report._service_description import category_labels
from firm_xr.service import format_amount

_MOST_STORMS = 5
# A storm reaches this far to each side of its worst case, by whichever is longer.
_REACH_STEPS = 2
_REACH_SECONDS = 6 * 3600
# For each kind of error: its name, and the results' sums of its penalty.
_ERRORS = {
    "misses": ("misses", "time_miss_penalty"),
    "false_alarms": ("false alarms", "time_false_alarm_penalty"),
}


class Storm(NamedTuple):
    """One system's errors of one kind that are close in time, in words.

    Each pair tells of the worst case, and then adds a note.
    """

    when: tuple[str, str]
    where: tuple[str, str]
    forecast: tuple[str, str]
    observed: tuple[str, str]
    # Its times' share of all that the system paid for errors of that kind.
    share: str


def worst_section(report: ReportData) -> PageElements:
    """List the worst storms for the systems of the verdict."""
    if kept_cases(report.results) is None:
        yield Paragraph("These results are from an earlier release. Score again to list the cases.")
        return
    tables = []
    for system in report.ranking:
        if system not in (report.subject, report.rival, report.ranking[0]):
            continue
        for errors, (noun, _) in _ERRORS.items():
            if storms := list(islice(_storms(report, system, errors), _MOST_STORMS)):
                headings = ["When", "Where", "Forecast", "Observed", "Share"]
                caption = f"The worst {noun} of {quoted(system)}"
                tables.append(PageTable(caption, headings, storms, label_columns=4))
    if tables:
        yield Paragraph(
            "Errors that are close in time, such as those of one storm, share a row, which shows "
            "the worst of them. “Share” is how much of the system's whole penalty for misses (or "
            "for false alarms) came at those times. `firm-xr worst` lists single cases, and "
            "`firm-xr show job.toml --time T` draws the forecast and observations at a time T."
        )
        yield from tables


def first_to_review(report: ReportData, system: str, errors: str) -> str:
    """Return a sentence on a system's worst error of one kind, or "" if none is kept."""
    storm = next(_storms(report, system, errors), None)
    if storm is None:
        return ""
    where = f" at {storm.where[0]}" if storm.where[0] else ""
    return (
        f"Start with {storm.when[0]}{where}: {storm.observed[0]} was observed, and the forecast "
        f"was {quoted(storm.forecast[0])}."
    )


def _storms(report: ReportData, system: str, errors: str) -> Iterator[Storm]:
    """Yield a system's storms, in the order of their worst cases."""
    results = report.results
    cases = kept_cases(results, errors)
    if cases is None:
        return
    cases = cases[cases.system == system]
    dates = pd.Index(results.valid_time.values)
    labels = date_labels(results.valid_time)
    is_dated = is_time(results.valid_time.variable)
    times = as_seconds(results.valid_time.values) if is_dated else results.valid_time.values
    step = np.median(np.diff(times)) if len(times) > 1 else 0
    reach = max(_REACH_STEPS * step, _REACH_SECONDS) if is_dated else 0
    penalties = results[_ERRORS[errors][1]].sel(system=system).sum(["threshold", "lead"]).values

    while len(cases):
        positions = dates.get_indexer(pd.Index(cases.valid_time))
        is_near = np.abs(times[positions] - times[positions[0]]) <= reach
        first, last = positions[is_near].min(), positions[is_near].max()
        storm, cases = cases[is_near], cases[~is_near]
        others = storm.valid_time.nunique() - 1
        more = f"and {others} more {plural(others, 'time' if ':' in labels[0] else 'date')}"
        with np.errstate(invalid="ignore"):
            share = percent(penalties[first : last + 1].sum() / penalties.sum())
        yield Storm(
            (labels[positions[0]], more if others else ""),
            _describe_places(report, storm),
            _describe_forecast(report, storm),
            _describe_observation(report, storm),
            share,
        )


def _describe_places(report: ReportData, storm: pd.DataFrame) -> tuple[str, str]:
    """Name the worst case's station or grid point, and count the others that are kept."""
    dims = [name for name in place_columns(storm) if name in report.dim_names["places"]]
    if not dims:
        return "", ""
    names = [name for name in report.dim_names.get("place_labels", dims) if name in storm] or dims
    parts = [_text(storm[name].iloc[0]) for name in names]
    if len(names) > 1 or not isinstance(storm[names[0]].iloc[0], str):
        parts = [f"{printable(name)} {part}" for name, part in zip(names, parts, strict=True)]
    others = len(storm.drop_duplicates(dims)) - 1
    return ", ".join(parts), f"and at least {others:,} more" if others else ""


def _text(label: Any) -> str:
    return f"{label:.6g}" if isinstance(label, float | np.floating) else printable(label)


def _describe_forecast(report: ReportData, storm: pd.DataFrame) -> tuple[str, str]:
    issued = category_labels(report.service)[storm.forecast_category.iloc[0]]
    if not report.lead_labels:
        return issued, ""
    lead = report.lead_labels[report.results.indexes["lead"].get_loc(storm.lead.iloc[0])]
    others = storm.lead.nunique() - 1
    more = f", and {others} more {plural(others, 'lead')}" if others else ""
    return issued, f"at {lead}{more}"


def _describe_observation(report: ReportData, storm: pd.DataFrame) -> tuple[str, str]:
    category, value = storm.observed_category.iloc[0], storm.observed.iloc[0]
    if report.service._likelihood:
        return "the event" if category else "no event", ""
    name = category_labels(report.service)[category] if category else "no event"
    if np.isnan(value):
        return name, ""
    return format_amount(float(f"{value:.4g}"), report.service.units), name
