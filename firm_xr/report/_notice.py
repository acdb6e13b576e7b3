"""The section on the notice that issued warnings gave."""

from __future__ import annotations

from functools import partial

from firm_xr.archive import notice_summary
from firm_xr.plot import notice_shares
from firm_xr.report._blocks import Blocks, Figures, Table, Text, figure
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import number, percent, quoted

_SHARES = {
    "never_warned": "Never warned",
    "withdrawn": "With\xaddrawn",
    "within_window": "Within the window",
}


def notice(facts: Facts) -> Blocks:
    if (summary := notice_summary(facts.results)) is None:
        return
    yield Text(
        "For each observed event, the notice is how long before its window began a warning of that "
        "level or higher had stood without a break. A warning may instead have been withdrawn "
        "before the window, or issued only within it. False alarms play no part, so read this "
        "beside the score."
    )
    pictures = []
    for name in summary.notice_system.values.tolist():
        rows = []
        for n, threshold in enumerate(summary.threshold.values.tolist()):
            own = summary.sel(notice_system=name).isel(threshold=n)
            label = f"{threshold:g}", f"{number(own.events)} events"
            ahead = percent(own.ahead), f"by {number(own.mean_hours)} h" * bool(own.ahead > 0)
            rows.append([label, *(percent(own[share]) for share in _SHARES), ahead])
        headings = ["Threshold", *_SHARES.values(), ("Warned ahead", "mean notice")]
        yield Table(f"Notice of observed events from {quoted(name)}", headings, rows)
        counts = facts.results.notice_count.sel(notice_system=name, drop=True)
        pictures.append(
            figure(f"The notice given by {quoted(name)}.", partial(notice_shares, counts), 3.8)
        )
    yield Figures(pictures)
