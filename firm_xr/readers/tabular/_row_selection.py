"""Keep the rows that `select` names, and refuse rows that could be taken for each other."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import abridged
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._headings import columns_called, meanings
from firm_xr.readers.tabular._text_table import TextTable

_MOST_LISTED = 12


def selected(sheet: TextTable, source: Source) -> TextTable:
    header, body = sheet.header, sheet.body
    for name, wanted in source.select:
        if not (columns := columns_called(name, header)):
            raise InputError(
                f"{source.option('select')} names {name!r}, which is not among its columns "
                f"{header[:12]}.{suggestion(name, header)}"
            )
        cells = body[columns[0]]
        distinct = list(cells.unique())
        same = [wanted] if wanted in distinct else [c for c in distinct if _same(c, wanted)]
        if not same:
            raise NoDataError(
                f"no row has {name}={wanted}, as {source.option('select')} asks. That column has "
                f"{_listed(distinct)}.{suggestion(wanted, distinct)}"
            )
        body = body[cells.isin(same)]
    for n in meanings(header, source).get("element", []):
        if len(distinct := list(body[n].unique())) > 1:
            raise InputError(
                f"its rows hold several quantities. {_advice(header[n], distinct, source)}"
            )
    return replace(sheet, body=body)


def refuse_clashes(
    sheet: TextTable, cells: Array, values: Array, used: Collection[int], dims: str, source: Source
) -> None:
    """Rows may share one of the `cells` only if they agree. `used` columns are no remedy."""
    if pd.Index(cells).is_unique:
        return
    rows = pd.DataFrame({"cell": cells, "value": values}).dropna()
    distinct = rows.drop_duplicates()
    if not len(clashing := distinct[distinct.duplicated("cell", keep=False)]):
        return
    first, second = clashing.index[clashing.cell == clashing.cell.iloc[0]][:2]
    telling = []
    for n in (n for n in sheet.body if n not in used and sheet.header[n]):
        labels = sheet.body[n].to_numpy()[rows.index]
        parted = rows.assign(label=labels).drop_duplicates()
        names = list(pd.unique(labels))
        is_measured = all(pd.notna(_as_number(name or "0")) for name in names) and (
            len(names) > _MOST_LISTED or any("." in name or "," in name for name in names)
        )
        if not is_measured and not parted.duplicated(["cell", "label"]).any():
            telling.append((len(names), n, names))
    remedy = "Keep one of them."
    if telling:
        _, n, names = min(telling)
        remedy = _advice(sheet.header[n], names, source)
        remedy += f" If they are stations, give {sheet.header[n]!r} to {source.option('station')}."
    lines = sheet.body.index
    raise InputError(
        f"line {lines[first]} and line {lines[second]} have the same {dims} but different values "
        f"({values[first]} and {values[second]}). {remedy}"
    )


def _advice(heading: str, values: list[str], source: Source) -> str:
    return (
        f"The column {heading!r} tells them apart, with {_listed(values)}. Choose one with "
        f"{source.option('select')}, as in {heading}={max(values[:2], key=bool)}."
    )


def _listed(values: list[str]) -> str:
    return abridged([*map(repr, values)], _MOST_LISTED)


def _same(cell: str, wanted: str) -> bool:
    return cell.casefold() == wanted.strip().casefold() or _as_number(cell) == _as_number(wanted)


def _as_number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan
