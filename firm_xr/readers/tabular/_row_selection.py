"""Keep the rows of a table that `select` names, and refuse rows that contradict each other.

Both come before the rows become an array. Where two rows would fill one cell of it, the error looks
for a column that tells them apart, and advises selecting by that.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import is_clock, join_first_few
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._headings import columns_by_meaning, columns_called
from firm_xr.readers.tabular._text_table import TextTable

_MOST_LISTED = 12


def select_rows(table: TextTable, source: Source) -> TextTable:
    """The table with only the rows that match `select`. They must be of one quantity."""
    header, body = table.header, table.body
    for name, wanted in source.select:
        if not (columns := columns_called(name, header)):
            raise InputError(
                f"{source.option('select')} names {name!r}, which is not among its columns "
                f"{header[:12]}.{suggestion(name, header)}"
            )
        cells = body[columns[0]]
        distinct = list(cells.unique())
        same = [wanted] if wanted in distinct else [c for c in distinct if is_same_label(c, wanted)]
        if not same:
            raise NoDataError(
                f"no row has {name}={wanted}, as {source.option('select')} asks. That column has "
                f"{_listed(distinct)}.{suggestion(wanted, distinct)}"
            )
        body = body[cells.isin(same)]
    for n in columns_by_meaning(header, source).get("element", []):
        if len(distinct := list(body[n].unique())) > 1:
            remedy, advice = _advise_selecting(header[n], distinct, source)
            raise InputError(f"its rows hold several quantities. {remedy}", advice=[advice])
    return replace(table, body=body)


def refuse_clashes(
    table: TextTable, cells: Array, values: Array, used: Collection[int], dims: str, source: Source
) -> None:
    """Refuse rows that have different `values` for one of the `cells` of the array.

    `dims` names the array's dims, and `used` has the columns that already have a part in it.
    """
    if pd.Index(cells).is_unique:
        return
    rows = pd.DataFrame({"cell": cells, "value": values}).dropna()
    distinct = rows.drop_duplicates()
    clashing = distinct[distinct.duplicated("cell", keep=False)]
    if clashing.empty:
        return
    first, second = clashing.index[clashing.cell == clashing.cell.iloc[0]][:2]
    remedy = "Keep one of them."
    advice = []
    telling = _telling_column(table, rows, used)
    columns = columns_by_meaning(table.header, source)
    dates = columns.get("valid", [])[:1] or [
        n for key in ("year", "month", "day") for n in columns.get(key, [])[:1]
    ]
    if telling and dates and all(map(is_clock, telling[1])):
        names = ",".join([*(table.header[n] for n in dates), telling[0]])
        advice = [source.advise("valid", names)]
        remedy = f"If {telling[0]!r} holds their times of day, give {names!r} to {advice[0]}."
    elif telling:
        heading, labels = telling
        remedy, select_advice = _advise_selecting(heading, labels, source)
        station_advice = source.advise("station", heading)
        remedy += f" If they are stations, give {heading!r} to {station_advice}."
        advice = [select_advice, station_advice]
        if source.role == "forecast" and not source.dim:
            advice.append(source.advise("dim", heading))
            remedy += f" If they are members, give it to {advice[-1]}."
    lines = table.body.index
    raise InputError(
        f"line {lines[first]} and line {lines[second]} have the same {dims} but different values "
        f"({values[first]} and {values[second]}). {remedy}",
        advice=advice,
    )


def _telling_column(
    table: TextTable, rows: pd.DataFrame, used: Collection[int]
) -> tuple[str, list[str]] | None:
    """Find the column with fewest labels that tells clashing rows apart: (heading, labels)."""
    candidates = []
    for n in table.body:
        if n in used or not table.header[n]:
            continue
        row_labels = table.body[n].to_numpy()[rows.index]
        parted = rows.assign(label=row_labels).drop_duplicates()
        labels = list(pd.unique(row_labels))
        # Members may be many, but each has several rows.
        are_many = len(labels) > _MOST_LISTED and 2 * len(labels) > len(rows)
        is_measurement = all(pd.notna(_as_number(label or "0")) for label in labels) and (
            are_many or any("." in label or "," in label for label in labels)
        )
        if not is_measurement and not parted.duplicated(["cell", "label"]).any():
            candidates.append((len(labels), n, labels))
    if not candidates:
        return None
    _, n, labels = min(candidates)
    return table.header[n], labels


def _advise_selecting(heading: str, labels: list[str], source: Source) -> tuple[str, Advice]:
    """Sentences that advise choosing one of a column's labels, and that advice as data."""
    example = labels[0] or labels[1]
    advice = source.advise("select", {heading: example})
    remedy = (
        f"The column {heading!r} tells them apart, with {_listed(labels)}. Choose one with "
        f"{advice}, as in {heading}={example}."
    )
    return remedy, advice


def _listed(values: list[str]) -> str:
    return join_first_few([*map(repr, values)], _MOST_LISTED)


def is_same_label(cell: str, wanted: str) -> bool:
    return cell.casefold() == wanted.strip().casefold() or _as_number(cell) == _as_number(wanted)


def _as_number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan
