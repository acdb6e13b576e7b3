"""The section on notice: how long before each observed event an issued warning had stood.

It shows `archive.notice_summary`, and is left out unless the job scored issued warnings.
"""

from __future__ import annotations

from functools import partial

from firm_xr.archive import notice_summary
from firm_xr.plot import draw_notice_shares
from firm_xr.report._elements import ChartRow, PageElements, PageTable, Paragraph, draw_chart
from firm_xr.report._formatting import number, percent, quoted
from firm_xr.report._report_data import ReportData

_SHARES = {
    "never_warned": "Never warned",
    "withdrawn": "With\xaddrawn",
    "within_window": "Within the window",
}


def notice_section(report: ReportData) -> PageElements:
    """Give a table and a chart of the notice for each system of issued warnings."""
    if (summary := notice_summary(report.results)) is None:
        return
    yield Paragraph(
        "Notice is how long a warning of the event's level, or higher, had stood without a break "
        "when the event's window (the period that is scored) began. A warning may instead have "
        "been withdrawn before the window, or issued only within it. False alarms play no part, "
        "so read this beside the score."
    )
    charts = []
    for name in summary.notice_system.values.tolist():
        rows = []
        for n, threshold in enumerate(summary.threshold.values.tolist()):
            shares = summary.sel(notice_system=name).isel(threshold=n)
            label = f"{threshold:g}", f"{number(shares.events)} events"
            mean = shares.mean_notice
            mean_notice = f"by {number(mean)} {mean.units}" if shares.ahead > 0 else ""
            ahead = percent(shares.ahead), mean_notice
            rows.append([label, *(percent(shares[key]) for key in _SHARES), ahead])
        headings = ["Threshold", *_SHARES.values(), ("Warned ahead", "mean notice")]
        yield PageTable(f"Notice of observed events from {quoted(name)}", headings, rows)
        counts = report.results.notice_count.sel(notice_system=name, drop=True)
        charts.append(
            draw_chart(
                f"The notice given by {quoted(name)}.", partial(draw_notice_shares, counts), 3.8
            )
        )
    yield ChartRow(charts)
