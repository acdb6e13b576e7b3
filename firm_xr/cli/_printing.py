"""Print a command's result as a table for people, or as CSV or JSON for programs.

`form` is the value of --format throughout.
"""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import printable

# Beyond this, drawing a table takes longer than scoring, and nobody reads it.
_LONGEST_TABLE = 2000


def print_result(
    result: xr.Dataset, names: Sequence[str], form: str, title: str, is_brief: bool = False
) -> None:
    """A row for each cell of the first of the variables, with its dims as the first columns.

    A table in a terminal is brief: it gives the variables only a few digits.
    """
    is_brief = is_brief or sys.stdout.isatty()
    sizes = result[names[0]].sizes
    columns, units = {}, {}
    for name in (*sizes, *names):
        variable = result[name].variable.to_base_variable()
        columns[str(name)] = as_python(variable.set_dims(sizes).values.ravel())
        if form == "table" and name in names and variable.dtype.kind == "f":
            columns[str(name)] = (_brief if is_brief else _in_full)(columns[str(name)])
        units[str(name)] = variable.attrs.get("units")
    print_rows(list(columns), list(zip(*columns.values(), strict=True)), form, title, units)


class _Digits(NamedTuple):
    """A number that is already written out, and so is still aligned as a number."""

    text: str

    def __str__(self) -> str:
        return self.text


def _brief(column: Sequence[float]) -> list[_Digits]:
    """A column with the decimals that give its middle value three digits, so that it lines up."""
    sizes = [abs(cell) for cell in column if math.isfinite(cell) and cell]
    decimals = min(max(2 - math.floor(math.log10(np.median(sizes))), 0), 6) if sizes else 0
    cells = []
    for cell in column:
        if math.isnan(cell):
            cells.append("-")
        elif cell and abs(cell) < 10**-decimals:  # it would seem to be 0
            cells.append(f"{cell:.2g}")
        else:
            cells.append(f"{cell:.{decimals}f}")
    return [_Digits(cell) for cell in cells]


def _in_full(column: Sequence[float]) -> list[_Digits]:
    """Eight decimals, even for a score that happens to be round, so that all columns are alike."""
    return [_Digits(_for_reading(cell)) for cell in column]


def with_six_digits(cell: Any) -> Any:
    """A cell for a table of measurements, which are read and not compared digit by digit."""
    return _Digits(f"{cell:.6g}") if isinstance(cell, float) and not math.isnan(cell) else cell


def as_python(values: np.ndarray) -> list[Any]:
    """Numbers and text. Dates become ISO text, and float32 keeps its short decimal form."""
    if values.dtype.kind == "M":
        is_daily = (values == values.astype("datetime64[D]")).all()
        return np.datetime_as_string(values, "D" if is_daily else "s").tolist()
    if values.dtype == np.float32:
        return [float(str(value)) for value in values]
    return [
        value.isoformat() if hasattr(value, "isoformat") else value for value in values.tolist()
    ]


def print_rows(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    form: str,
    title: str = "",
    units: Mapping[str, Any] | None = None,
) -> None:
    if form == "json":
        records = [dict(zip(columns, map(_for_json, row), strict=True)) for row in rows]
        print(json.dumps(records, indent=2, allow_nan=False))
    elif form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([for_csv(cell) for cell in row] for row in (columns, *rows))
    else:
        _print_table([_heading(name, units or {}) for name in columns], rows, title)


def _heading(name: str, units: Mapping[str, Any]) -> str:
    return name if units.get(name) in (None, "1") else f"{name} ({units[name]})"


def _for_json(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def for_csv(cell: Any) -> Any:
    if isinstance(cell, str):
        looks_like_formula = cell.lstrip().startswith(("=", "+", "-", "@"))  # to a spreadsheet
        return f"'{printable(cell)}" if looks_like_formula else printable(cell)
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def _for_reading(cell: Any) -> str:
    if not isinstance(cell, float):
        return printable("" if cell is None else cell)
    if math.isnan(cell):
        return "-"
    return f"{cell:.8f}" if cell == 0 or 1e-5 <= abs(cell) < 1e6 else f"{cell:.3g}"


def _print_table(headings: list[str], rows: Sequence[Sequence[Any]], title: str) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if title:
        print(printable(title))
    columns = list(zip(*rows, strict=True))
    cells = list(zip(*map(_formatted, columns), strict=True))
    if len(rows) > _LONGEST_TABLE:
        print("\n".join("\t".join(map(printable, row)) for row in (headings, *cells)))
        return
    is_text = [all(isinstance(row[n], str) for row in rows) for n in range(len(headings))]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, text in zip(headings, is_text, strict=True):
        table.add_column(
            Text(printable(heading)), justify="left" if text else "right", overflow="fold"
        )
    for row in cells:
        table.add_row(*map(Text, row))
    # Only prose may wrap: a number that is cut or folded would be misread.
    Console(width=None if all(is_text) and sys.stdout.isatty() else 10_000).print(table)


def _formatted(column: Sequence[Any]) -> list[str]:
    """Labels such as 0.75 keep their few digits; scores all get eight."""
    if all(
        isinstance(cell, float) and (math.isnan(cell) or round(cell, 4) == cell) for cell in column
    ):
        return ["-" if math.isnan(cell) else f"{cell:.10g}" for cell in column]
    return [_for_reading(cell) for cell in column]


def tell(message: str) -> None:
    """Print to standard error: for people, and not for a program that reads the results."""
    sys.stdout.flush()
    print(printable(message), file=sys.stderr)
