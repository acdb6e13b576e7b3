"""What every chart shares: colours, axes, labels, and the splitting of a result into series.

The other modules of `plot` draw with these. The report uses `displayed_coordinate` too, so that its
tables show leads as its charts do.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from firm_xr._errors import InputError, printable
from firm_xr.conventions import LEAD, as_duration, axis_for, units_in_name, units_of
from firm_xr.kernels import Array

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v"
GREY = "#666666"
# The opacity of the upper part of a stacked bar.
PALE = 0.4
_LONGEST_LABEL = 32
_MOST_TICKS = 12
# In characters, for two columns.
_WIDEST_LEGEND = 36

# A matplotlib artist and its label. One with an empty label is left out of the legend.
LegendEntry = tuple[Any, str]


class PlotSeries(NamedTuple):
    """The part of a result that makes one line or one set of bars, and how it is drawn."""

    label: str
    data: Any
    colour: str
    marker: str


class DisplayedCoordinate(NamedTuple):
    """A coordinate as a reader sees it, such as [1, 2, 3], "Lead time", "days"."""

    values: Array
    title: str
    units: str | None


def prepare_axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure, without the top and right of its frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def safe_text(label: Any) -> str:
    """Return a user's label as short text that matplotlib will not read as mathematics."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    text = f"{label:g}" if isinstance(label, float) else printable(label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def load_result(result: Any, names: Iterable[str], made_by: str) -> xr.Dataset:
    """Check that `result` has these variables, and compute it. A DataArray is taken as `score`.

    `made_by` is the function whose result would do, for the error message.
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="score")
    if not isinstance(result, xr.Dataset) or not set(names) <= set(result.variables):
        raise InputError(f"This picture needs {list(names)}, as in a result of {made_by}.")
    return result.compute()


def split_series(
    result: Any, dims: Sequence[Hashable], along: Iterable[Hashable]
) -> list[PlotSeries]:
    """Split `result` along the one of its `dims` that the chart does not run `along`.

    With no such dim there is a single series without a label. Dims of length 1 do not count.
    """
    others = [dim for dim in dims if dim not in along]
    longer = [dim for dim in others if result.sizes[dim] > 1]
    if len(longer) > 1:
        raise InputError(
            f"The result has the dims {longer}. Select from all but one, as in .sel()."
        )
    if not others:
        return [PlotSeries("", result, COLOURS[0], MARKERS[0])]
    dim = (longer or others)[0]
    result = result.isel({other: 0 for other in others if other != dim})
    return [
        PlotSeries(
            label, result.isel({dim: n}), COLOURS[n % len(COLOURS)], MARKERS[n % len(MARKERS)]
        )
        for n, label in enumerate(_series_labels(result[dim]))
    ]


def _series_labels(coordinate: xr.DataArray) -> list[str]:
    """Label each series. A name stands alone, and a number gets its dim, as in "lead 2 days"."""
    if coordinate.name in ("system", "variable") or coordinate.dtype.kind in "USO":
        return tick_labels(coordinate)
    values, _, units = displayed_coordinate(coordinate)
    labels = []
    for value in values.tolist():
        number = safe_text(value)
        unit = units or ""
        if number == "1" and unit in ("days", "hours"):
            unit = unit.removesuffix("s")
        labels.append(f"{safe_text(coordinate.name)} {number} {unit}".strip())
    return labels


def add_legend(ax: Axes, entries: Sequence[LegendEntry], above: bool = False) -> None:
    """Add a legend of the entries that have a label, inside the axes or above them."""
    labelled = [(artist, label) for artist, label in entries if label]
    if not labelled:
        return
    artists, labels = zip(*labelled, strict=True)
    placement: dict[str, Any] = {}
    if above:
        # A legend that is wider than its chart would shrink the whole picture on a page.
        columns = 2 if sum(sorted(map(len, labels))[-2:]) <= _WIDEST_LEGEND else 1
        placement = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        placement |= {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.4}
        placement |= {"handletextpad": 0.5, "labelspacing": 0.25}
    ax.legend(artists, labels, frameon=False, **placement)


def label_with_units(title: str, units: str | None) -> str:
    return f"{title} ({safe_text(units)})" if units else title


def axis_label(title: str, array: xr.DataArray, note: str = "") -> str:
    """Return `title` with the units of `array`, if it has any, and `note` on a second line."""
    units = units_of(array)
    label = title if units in (None, "1") else f"{title} ({safe_text(units)})"
    return f"{label}\n{note}" if note else label


def score_label(array: xr.DataArray, title: str = "Mean FIRM score") -> str:
    return axis_label(title, array, "lower is better")


def is_lead(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "m" or axis_for(coordinate.name, coordinate.attrs) is LEAD


def displayed_coordinate(coordinate: xr.DataArray) -> DisplayedCoordinate:
    """Return a coordinate as it is shown. Leads are in hours, or in days if all are whole days."""
    if not is_lead(coordinate):
        name = safe_text(coordinate.name).replace("_", " ")
        title = name[:1].upper() + name[1:]
        return DisplayedCoordinate(coordinate.values, title, units_of(coordinate))
    lengths = as_duration(coordinate.variable)
    if lengths is None:
        units = units_of(coordinate) or units_in_name(coordinate.name)
        return DisplayedCoordinate(coordinate.values, "Lead time", units)
    hours = lengths / np.timedelta64(1, "h")
    if (hours % 24).any():
        return DisplayedCoordinate(hours, "Lead time", "hours")
    return DisplayedCoordinate(hours / 24, "Lead time", "days")


def label_leads(lead: xr.DataArray) -> list[str]:
    """Name each lead, as in "day 2", "36 h" or, in any other units, "lead 3"."""
    values, _, units = displayed_coordinate(lead)
    template = {"days": "day {}", "hours": "{} h"}.get(units or "", "lead {}")
    return [template.format(safe_text(value)) for value in values.tolist()]


def coordinate_axis_label(coordinate: xr.DataArray) -> str:
    """Return the label for an axis along `coordinate`, such as "Lead time (days)"."""
    _, title, units = displayed_coordinate(coordinate)
    return label_with_units(title, units)


def tick_labels(coordinate: xr.DataArray) -> list[str]:
    values = displayed_coordinate(coordinate).values
    if values.dtype.kind == "M":
        values = values.astype(str)
    return [safe_text(value) for value in values.tolist()]


def category_axis(ax: Axes, coordinate: xr.DataArray) -> Array:
    """Space the coordinate's values evenly along x, label as many as fit, and return their x."""
    labels = tick_labels(coordinate)
    step = math.ceil(len(labels) / _MOST_TICKS)
    is_crowded = sum(len(label) + 2 for label in labels[::step]) > 42
    slant: dict[str, Any] = {}
    if is_crowded:
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(0, len(labels), step), labels[::step], **slant)
    ax.set(xlabel=coordinate_axis_label(coordinate), xlim=(-0.6, len(labels) - 0.4))
    return np.arange(len(labels))


def side_by_side(count: int, total_width: float = 0.8) -> tuple[Array, float]:
    """Return the offsets of `count` series from the middle of a category, and a bar's width."""
    spacing = total_width / count
    return (np.arange(count) - (count - 1) / 2) * spacing, 0.92 * spacing
