"""Contingency tables and scoring matrices, drawn as shaded grids of numbers.

Rows are forecast categories and columns observed ones. Users call these directly, and so does the
report.
"""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from firm_xr._errors import InputError
from firm_xr.plot import _style
from firm_xr.service import TABLE_DIMS, Service, read_table


def contingency(table: Any, ax: Axes | None = None) -> Axes:
    """A contingency table, shaded on a logarithmic scale: misses pink, false alarms green."""
    return _draw_table(read_table(table), ax, "Cases", is_logarithmic=True)


def scoring_matrix(service: Service | xr.DataArray, ax: Axes | None = None) -> Axes:
    """The penalty for each forecast and observed category of a service, or of its `matrix`."""
    matrix = service.matrix if isinstance(service, Service) else service
    return _draw_table(read_table(matrix), ax, "Penalty: lower is better", is_logarithmic=False)


def _draw_table(table: xr.DataArray, ax: Axes | None, title: str, is_logarithmic: bool) -> Axes:
    table = table.squeeze([d for d, n in table.sizes.items() if n == 1 and d not in TABLE_DIMS])
    if others := [dim for dim in table.dims if dim not in TABLE_DIMS]:
        raise InputError(f"The table also has the dims {others}. Select from them, or sum them.")
    values = table.transpose(*TABLE_DIMS).values
    ax = _style.prepare_axes(ax)
    row, column = np.indices(values.shape)
    is_square = values.shape[0] == values.shape[1]
    # 0 is correct, 1 a miss and -1 a false alarm. Any other table has the columns no and yes.
    side = np.sign(column - row) if is_square else 2 * column - 1
    colours = to_rgba_array([_style.GREY, _style.COLOURS[3], _style.COLOURS[2]])[side]
    size = np.nan_to_num(np.log1p(values) if is_logarithmic else values)
    # The opacity shows the size.
    colours[..., 3] = 0.04 + 0.56 * size / (size.max() or 1)
    ax.imshow(colours, aspect="auto")
    for i, j in np.ndindex(values.shape):
        value = values[i, j]
        text = f"{value:,.0f}" if value % 1 == 0 or value >= 1000 else f"{value:.4g}"
        ax.text(j, i, text, ha="center", va="center")
    for axis, side_name in ((ax.yaxis, "forecast"), (ax.xaxis, "observed")):
        labels = _style.tick_labels(
            table.coords.get(f"{side_name}_label", table[f"{side_name}_category"])
        )
        axis.set_ticks(range(len(labels)), [textwrap.fill(label, 12) for label in labels])
        axis.set_label_text(f"{side_name.capitalize()} category")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.set_title(title)
    return ax
