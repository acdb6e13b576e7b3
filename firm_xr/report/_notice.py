"""The section on the notice that issued warnings gave."""

from __future__ import annotations

from functools import partial

from firm_xr.archive import notice_summary
from firm_xr.plot import notice_shares
from firm_xr.report._blocks import Blocks, Figures, Table, Text, figure, number, percent, quoted
from firm_xr.report._findings import Findings

_SHARES = {
    "never_warned": "Never warned",
    "withdrawn": "Withdrawn",
    "within_window": "Within the window",
    "ahead": "Warned ahead",
}


def notice(findings: Findings) -> Blocks:
    if (summary := notice_summary(findings.results)) is None:
        return
    yield Text(
        "For each observed event, the notice is how long before its window began a warning of that "
        "level or higher had stood without a break. A warning may instead have been withdrawn "
        "before the window, or issued only within it. False alarms play no part, so read this "
        "beside the score."
    )
    rows, pictures = [], []
    for name in summary.notice_system.values.tolist():
        for n, threshold in enumerate(summary.threshold.values.tolist()):
            own = summary.sel(notice_system=name).isel(threshold=n)
            shares = (percent(own[share]) for share in _SHARES)
            rows.append(
                [name, f"{threshold:g}", number(own.events), *shares, number(own.mean_hours, 1)]
            )
        counts = findings.results.notice_count.sel(notice_system=name, drop=True)
        pictures.append(
            figure(f"The notice given by {quoted(name)}.", partial(notice_shares, counts), 3.8)
        )
    headings = ["System", "Threshold", "Events", *_SHARES.values(), "Mean notice when ahead (h)"]
    yield Table("Notice of observed events", headings, rows, 2)
    yield Figures(pictures)
