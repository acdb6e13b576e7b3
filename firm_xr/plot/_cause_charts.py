"""Charts of why a score is what it is: its avoidable part, and the reliability diagram.

The report draws them from the result of `archive.diagnose`, which splits each mean FIRM score into
`miscalibration`, `discrimination` and `uncertainty`. A *cut* is the forecast value or chance at
which a system starts to warn, and miscalibration is what the best cuts would have saved.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from firm_xr.plot import _style
from firm_xr.plot._style import GREY, PALE, LegendEntry


def draw_causes(diagnosis: xr.Dataset, ax: Axes) -> None:
    """Draw each score as a bar whose avoidable part is pale.

    `diagnosis` is by system and lead, summed over thresholds.
    """
    all_series = _style.split_series(diagnosis, diagnosis.score.dims, ["lead"])
    x = _style.category_axis(_style.prepare_axes(ax), diagnosis.lead)
    offsets, width = _style.side_by_side(len(all_series))
    entries: list[LegendEntry] = []
    for (label, parts, colour, _), offset in zip(all_series, offsets, strict=True):
        unavoidable = parts.score - parts.miscalibration
        entries.append((ax.bar(x + offset, unavoidable, width, color=colour), label))
        ax.bar(
            x + offset, parts.miscalibration, width, bottom=unavoidable, color=colour, alpha=PALE
        )
    # It depends only on the observations, so all systems have the same.
    uncertainty = ax.hlines(all_series[0].data.uncertainty, x - 0.45, x + 0.45, color="black")
    entries += [
        (Patch(color=GREY), "remains, however readily you warn"),
        (Patch(color=GREY, alpha=PALE, lw=0), "avoidable"),
        (uncertainty, "with no forecast"),
    ]
    _style.add_legend(ax, entries, above=True)
    ax.set(ylabel=_style.score_label(diagnosis.score))


def draw_reliability(bins: xr.Dataset, break_even: float | None, is_chance: bool, ax: Axes) -> None:
    """Draw the event's `frequency` against the `forecast`, by system and bin.

    `break_even` is the frequency above which it pays to warn. A chance also gets the diagonal.
    """
    entries: list[LegendEntry] = []
    for label, system_bins, colour, marker in _style.split_series(
        bins, bins.frequency.dims, ["bin"]
    ):
        known = system_bins.isel(
            bin=np.isfinite(system_bins.frequency + system_bins.forecast).values
        )
        line = _style.prepare_axes(ax).plot(
            known.forecast, known.frequency, color=colour, marker=marker, markersize=4
        )
        entries.append((line[0], label))
    if is_chance:
        entries.append((ax.plot([0, 1], [0, 1], ":", color=GREY)[0], "reliable"))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    if break_even is not None:
        entries.append((ax.axhline(break_even, color=GREY, linestyle="--"), "worth warning above"))
    _style.add_legend(ax, entries, above=True)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(ylabel="How often the event followed", ylim=(-0.02, 1.02))
