"""Read a table's cells of text as numbers, whatever their decimal mark and missing codes.

A column here is a Series of a `TextTable`, whose index holds line numbers for messages.
"""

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
# And for the parts to the right of a merged number.
MERGED_ACROSS = "↔"
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", ".")
# A whole number in groups of three digits. Call `.format` with the thousands separator.
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_NUMBER = re.compile(r"[-+−]?[\d.,'’ \xa0\u202f]*\d[.,]?([eE][-+]?\d+)? ?%?")


def is_blank(cell: str, source: Source) -> bool:
    """Whether a cell marks a missing value. A declared code such as `*s` is a pattern."""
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
    """The decimal mark that some number proves. It is an error if all commas read both ways.

    The option `decimal` comes first. "1,5" proves a comma and "1,500" nothing. The default is ".".
    """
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
    """A column as floats, with NaN where missing. `name` is its heading, for messages."""
    codes, distinct = pd.factorize(column.to_numpy())
    values = np.full(len(distinct), np.nan)
    for n, cell in enumerate(distinct):
        if not is_blank(cell, source):
            if (value := _read_number(cell, mark)) is None:
                raise _not_a_number_error(cell, (column == cell).idxmax(), name, source)
            values[n] = value
    values[np.isin(values, source.missing_numbers)] = np.nan
    return values[codes]


def _read_number(cell: str, mark: str) -> float | None:
    """A cell as a number with this decimal mark, or None. It may have grouped digits, or a %."""
    grouping_mark = "," if mark == "." else "."
    if grouping_mark not in cell and "_" not in cell:
        with suppress(ValueError):
            return float(cell.replace(mark, "."))
    text = re.sub(r"(?<=\d)[ '’](?=\d{3})| ?%$", "", unicodedata.normalize("NFKC", cell))
    whole, dot, fraction = text.replace("−", "-").partition(mark)
    if grouping_mark in whole:
        whole = (
            whole.replace(grouping_mark, "")
            if re.fullmatch(_GROUPED.format(grouping_mark), whole)
            else "?"
        )
    try:
        return float((f"{whole}.{fraction}" if dot else whole).replace("_", "?"))
    except ValueError:
        return None


def _not_a_number_error(cell: str, line: object, name: str, source: Source) -> InputError:
    if cell == MERGED:
        return InputError(
            f"line {line} has a cell under {name!r} that is merged with the one above. Give each "
            "row its own."
        )
    if cell == MERGED_ACROSS:
        return InputError(
            f"line {line} has a number that is merged across columns. Give each column its own."
        )
    if cell.startswith("="):
        return InputError(
            f"line {line} has the formula {cell!r:.40} under {name!r}, and not its result. Open "
            "the file in a spreadsheet and save it again."
        )
    advice = [source.advise("missing", [cell])]
    message = (
        f"line {line} has {cell!r:.40} under {name!r}, which is not a number. If it marks a "
        f"missing value, declare it with {advice[0]}, where * stands for any text."
    )
    if source.variable is None:
        advice.append(source.advise("variable"))
        message += f" If that column is not the data, name the one that is with {advice[1]}."
    return InputError(message, advice=advice)


def split_lead_units(column: pd.Series) -> tuple[pd.Series, str | None]:
    """Leads such as `T+24`, `24h` or `1 days` as bare numbers, and their units if they agree."""
    parts = column.str.extract(r"^(?:[Tt] ?)?\+?([-\d.,]+) ?([A-Za-z]*)$")
    units = {unit.lower().removesuffix("s") or unit for unit in parts[1].dropna()}
    if parts[0].isna().any() or len(units) > 1:
        return column, None
    return parts[0], units.pop() or None
