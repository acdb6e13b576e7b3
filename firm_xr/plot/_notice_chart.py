"""The chart of notice: how long before each observed event an issued warning had stood.

Only the report draws it, from the `notice_count` of a results file.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from firm_xr.plot import _style
from firm_xr.plot._style import GREY
from firm_xr.transforms import UNWARNED


def draw_notice_shares(counts: xr.DataArray, ax: Axes | None = None) -> Axes:
    """Draw the share of events in each `notice_class`, with a bar for each threshold."""
    ax = _style.prepare_axes(ax)
    all_series = _style.split_series(counts, counts.dims, ["notice_class"])
    rows = np.arange(counts.sizes["notice_class"])
    height = 0.8 / len(all_series)
    entries = []
    for n, (label, events, colour, _) in enumerate(all_series):
        shares = events.values / max(int(events.sum()), 1)
        bars = ax.barh(rows - 0.4 + (n + 0.5) * height, shares, height, color=colour)
        entries.append((bars, label))
    # The classes above this line are of events that were not warned ahead.
    ax.axhline(len(UNWARNED) - 0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(rows, counts.notice_class.values)
    ax.set(xlabel="Share of observed events", ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _style.add_legend(ax, entries, above=True)
    return ax
