"""The causes of a score, and how often an event follows each forecast."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from firm_xr.plot import _style
from firm_xr.plot._style import GREY, PALE


def causes(found: xr.Dataset, ax: Axes) -> None:
    """From a diagnosis by system and lead, summed over thresholds."""
    groups, entries = _style.series(found, found.score.dims, ["lead"]), list[tuple[Any, str]]()
    x = _style.category_axis(_style.axes(ax), found.lead)
    offsets, width = _style.side_by_side(len(groups))
    for n, (label, own, colour, _) in enumerate(groups):
        at, least = x + offsets[n], own.score - own.miscalibration
        entries.append((ax.bar(at, least, width, color=colour), label))
        ax.bar(at, own.miscalibration, width, bottom=least, color=colour, alpha=PALE)
    blind = ax.hlines(groups[0].data.uncertainty, x - 0.45, x + 0.45, color="black")
    entries += [
        (Patch(color=GREY), "left at the best cuts"),
        (Patch(color=GREY, alpha=PALE, lw=0), "avoidable"),
        (blind, "with no forecast"),
    ]
    _style.legend(ax, entries, above=True)
    ax.set(ylabel=_style.score_label(found.score))


def reliability(bins: xr.Dataset, worthwhile: float | None, is_chance: bool, ax: Axes) -> None:
    """The event's `frequency` against the `forecast`, by system and bin."""
    entries: list[tuple[Any, str]] = []
    for label, own, colour, marker in _style.series(bins, bins.frequency.dims, ["bin"]):
        known = own.isel(bin=np.isfinite(own.frequency + own.forecast).values)
        line = _style.axes(ax).plot(
            known.forecast, known.frequency, color=colour, marker=marker, markersize=4
        )
        entries.append((line[0], label))
    if is_chance:
        entries.append((ax.plot([0, 1], [0, 1], ":", color=GREY)[0], "reliable"))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    if worthwhile is not None:
        entries.append((ax.axhline(worthwhile, color=GREY, linestyle="--"), "worth warning above"))
    _style.legend(ax, entries, above=True)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(ylabel="How often the event followed", ylim=(-0.02, 1.02))
