"""What every picture shares: colours, axes, labels and the choice of lines."""

from __future__ import annotations

import re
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


class Series(NamedTuple):
    label: str
    data: Any
    colour: str
    marker: str


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: Any) -> str:
    """A user's label as text that matplotlib will not read as mathematics."""
    label = label.decode(errors="replace") if isinstance(label, bytes) else label
    text = f"{label:g}" if isinstance(label, float) else printable(label)
    text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def needing(result: Any, names: Iterable[str], maker: str) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="score")
    if not isinstance(result, xr.Dataset) or not set(names) <= set(result.variables):
        raise InputError(f"This picture needs {list(names)}, as in a result of {maker}.")
    return result.compute()


def series(result: Any, dims: Sequence[Hashable], along: Iterable[Hashable]) -> list[Series]:
    """One for each entry of the dim that is left over, if there is one."""
    others = [dim for dim in dims if dim not in along]
    longer = [dim for dim in others if result.sizes[dim] > 1]
    if len(longer) > 1:
        raise InputError(
            f"The result has the dims {longer}. Select from all but one, as in .sel()."
        )
    if not others:
        return [Series("", result, COLOURS[0], MARKERS[0])]
    dim = (longer or others)[0]
    result = result.isel({other: 0 for other in others if other != dim})
    names = tick_labels(result[dim])
    if dim not in ("system", "variable") and result[dim].dtype.kind not in "USO":
        values, _, units = _shown(result[dim])
        names = [f"{plain(dim)} {plain(value)} {units or ''}".strip() for value in values.tolist()]
        names = [re.sub(r" 1 (day|hour)s$", r" 1 \1", name) for name in names]
    return [
        Series(name, result.isel({dim: n}), COLOURS[n % len(COLOURS)], MARKERS[n % len(MARKERS)])
        for n, name in enumerate(names)
    ]


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], above: bool = False) -> None:
    if entries := [entry for entry in entries if entry[1]]:
        place: dict[str, Any] = (
            {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2} if above else {}
        )
        ax.legend(*zip(*entries, strict=True), frameon=False, fontsize="small", **place)


def axis_label(words: str, array: xr.DataArray, note: str = "") -> str:
    units = units_of(array)
    return (
        words
        + (f" ({plain(units)})" if units not in (None, "1") else "")
        + f"\n{note}" * bool(note)
    )


def score_label(array: xr.DataArray, words: str = "Mean FIRM score") -> str:
    return axis_label(words, array, "lower is better")


def is_lead(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "m" or axis_for(coordinate.name, coordinate.attrs) is LEAD


def positions(coordinate: xr.DataArray) -> tuple[Array, str]:
    """A coordinate's values as they are shown, and its axis's label."""
    values, words, units = _shown(coordinate)
    return values, words + (f" ({plain(units)})" if units else "")


def tick_labels(coordinate: xr.DataArray) -> list[str]:
    values = _shown(coordinate)[0]
    return [
        plain(value)
        for value in (values.astype(str) if values.dtype.kind == "M" else values).tolist()
    ]


def _shown(coordinate: xr.DataArray) -> tuple[Array, str, str | None]:
    """Leads are in hours, or in days if they are whole days."""
    if not is_lead(coordinate):
        words = plain(coordinate.name).replace("_", " ")
        return coordinate.values, words[:1].upper() + words[1:], units_of(coordinate)
    lengths = as_duration(coordinate.variable)
    if lengths is None:
        return (
            coordinate.values,
            "Lead time",
            units_of(coordinate) or units_in_name(coordinate.name),
        )
    hours = lengths / np.timedelta64(1, "h")
    return (
        (hours, "Lead time", "hours") if (hours % 24).any() else (hours / 24, "Lead time", "days")
    )


def category_axis(ax: Axes, coordinate: xr.DataArray) -> Array:
    """Evenly spaced entries, with as many labels as fit."""
    labels = tick_labels(coordinate)
    step = -(-len(labels) // 12)
    is_crowded = sum(len(label) + 2 for label in labels[::step]) > 50
    turn: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    )
    ax.set_xticks(range(0, len(labels), step), labels[::step], **turn)
    ax.set(xlabel=positions(coordinate)[1], xlim=(-0.6, len(labels) - 0.4))
    return np.arange(len(labels))


def side_by_side(count: int, room: float = 0.8) -> tuple[Array, float]:
    """How far each of some series lies from the middle of a category, and the width of its bar."""
    return (np.arange(count) - (count - 1) / 2) * (room / count), 0.92 * (room / count)
