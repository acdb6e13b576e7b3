"""The notice that issued warnings gave."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from firm_xr.plot._style import GREY, axes, legend, series
from firm_xr.transforms import UNWARNED


def notice_shares(counts: xr.DataArray, ax: Axes | None = None) -> Axes:
    """The share of events in each `notice_class`, with a bar for each threshold."""
    ax, bars = axes(ax), series(counts, counts.dims, ["notice_class"])
    rows, height, entries = np.arange(counts.sizes["notice_class"]), 0.8 / len(bars), []
    for n, (label, own, colour, _) in enumerate(bars):
        shares = own.values / max(int(own.sum()), 1)
        drawn = ax.barh(rows - 0.4 + (n + 0.5) * height, shares, height, color=colour)
        entries.append((drawn, label))
    ax.axhline(len(UNWARNED) - 0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(rows, counts.notice_class.values)
    ax.set(xlabel="Share of observed events", ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(ax, entries, above=True)
    return ax
