"""Read columns of text as numbers. A column's index holds line numbers."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.kernels import Array
from firm_xr.readers._source import Source

# Stands for the lower parts of a workbook's merged cell.
MERGED = "〃"
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", ".")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_NUMBER = re.compile(r"[-+−]?[\d.,'’ \xa0\u202f]*\d[.,]?([eE][-+]?\d+)? ?%?")


def is_blank(cell: str, source: Source) -> bool:
    """A declared code such as `*s` is a pattern."""
    cell = cell.lower()
    return (
        cell in _BLANKS
        or not cell.strip("-–—")
        or any(
            cell == code or ("*" in code and code.strip("*") and fnmatchcase(cell, code))
            for code in map(str.lower, source.missing)
        )
    )


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def decimal_mark(columns: list[pd.Series], source: Source) -> str:
    """The mark that some number proves; an error if all that have a comma read both ways."""
    if source.decimal:
        return source.decimal
    proof: dict[str, str] = {}
    doubt = None
    for column in columns:
        for line, cell in column.drop_duplicates().items():
            if ("," in cell or ("." in cell and "." not in proof)) and not is_blank(cell, source):
                mark = max(",.", key=cell.rfind)
                if mark in proof:
                    continue
                if re.fullmatch(_GROUPED.format(mark), cell):
                    doubt = doubt or (f"{cell!r} on line {line}" if mark == "," else None)
                elif looks_like_number(cell):
                    proof.setdefault(mark, f"{cell!r} on line {line}")
    if len(proof) > 1:
        raise InputError(f"it has both decimal marks: {' and '.join(proof.values())}. Use one.")
    if doubt and not proof:
        advice = source.advise("decimal")
        raise InputError(
            f"the comma of {doubt} could mark decimals or thousands. "
            f"Give the decimal mark with {advice}.",
            advice=[advice],
        )
    return next(iter(proof), ".")


def read_numbers(column: pd.Series, name: str, mark: str, source: Source) -> Array:
    codes, distinct = pd.factorize(column.to_numpy())
    values = np.full(len(distinct), np.nan)
    for n, cell in enumerate(distinct):
        if not is_blank(cell, source):
            if (value := _number(cell, mark)) is None:
                raise InputError(
                    f"line {(column == cell).idxmax()} has {_problem(cell, name, source)}"
                )
            values[n] = value
    values[np.isin(values, source.missing_numbers)] = np.nan
    return values[codes]


def _number(cell: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if other not in cell and "_" not in cell:
        with suppress(ValueError):
            return float(cell.replace(mark, "."))
    text = re.sub(r"(?<=\d)[ '’](?=\d{3})| ?%$", "", unicodedata.normalize("NFKC", cell))
    whole, dot, fraction = text.replace("−", "-").partition(mark)
    if other in whole:
        whole = whole.replace(other, "") if re.fullmatch(_GROUPED.format(other), whole) else "?"
    try:
        return float((whole + "." * len(dot) + fraction).replace("_", "?"))
    except ValueError:
        return None


def _problem(cell: str, name: str, source: Source) -> str:
    if cell == MERGED:
        return f"a cell under {name!r} that is merged with the one above. Give each row its own."
    if cell.startswith("="):
        return (
            f"the formula {cell!r:.40} under {name!r}, and not its result. Open the file in a "
            "spreadsheet and save it again."
        )
    return (
        f"{cell!r:.40} under {name!r}, which is not a number. If it marks a missing value, declare "
        f"it with {source.option('missing')}, where * stands for any text. If that column is not "
        f"the data, name the one that is with {source.option('variable')}."
    )


def lead_cells(column: pd.Series) -> tuple[pd.Series, str | None]:
    """Leads such as `T+24`, `24h` or `1 days` as bare numbers, and their units if they agree."""
    parts = column.str.extract(r"^(?:[Tt] ?)?\+?([-\d.,]+) ?([A-Za-z]*)$")
    units = {unit.lower().removesuffix("s") or unit for unit in parts[1].dropna()}
    if parts[0].isna().any() or len(units) > 1:
        return column, None
    return parts[0], units.pop() or None
