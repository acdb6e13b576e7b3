"""Quality flags beside a table's values: left out where the user says so, and else reported.

A column of flags is known by its heading. `_pivoting` asks which rows to leave out, and any other
value with a doubtful code is scored with a warning.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import warn
from firm_xr.conventions import is_ignored
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import is_blank
from firm_xr.readers.tabular._headings import columns_called, key_of, letters_of, split_bracket
from firm_xr.readers.tabular._text_table import TextTable

# How many codes of one column each get a warning, and how many are named in a shared one.
_MOST_WARNINGS = 3
_MOST_NAMED = 12


class FlagScheme(NamedTuple):
    """One way to head a column of flags, and the codes in it that are sound.

    The patterns are for lower case.
    """

    # A pattern for the heading in snake_case. Its group `of` names the column that is flagged.
    heading: str
    # The codes that cast no doubt on a value. Nor does a blank.
    sound: str = r"0+|ok|good|valid(ated)?|pass(ed)?|verified|approved|false|none|t|trace"
    # The key of a heading that the table must also have, for this scheme to hold.
    beside: str = ""
    # The index of the code among a cell's comma-separated parts, or None for the whole cell.
    part: int | None = None


_QUALITY = r"(data_)?(quality|qual|qc|qa)(_?(flag|code|control))?|q_?flag|flags?"
_SCHEMES = (
    FlagScheme(r"q_?flag", sound="", beside="mflag"),  # GHCN-Daily, whose T is a failed test
    FlagScheme(r"(?P<of>.+)_attributes", sound="", part=1),  # and its downloads
    FlagScheme(
        r"(?P<of>.+)_q", r"\d\d?|\d*[^14]\d\d", "srcid"
    ),  # MIDAS: the hundreds are the status
    FlagScheme(r"q(?P<of>.+)", "[019]", "numposte"),  # Météo-France
    FlagScheme(r"quality", "y", "productcode"),  # the Bureau of Meteorology
    FlagScheme(r"kvalitet", "g"),  # SMHI
    FlagScheme(r"(?P<of>.+)_cd", "[ap]", "agencycd"),  # USGS: approved or provisional
    FlagScheme(_QUALITY),
    FlagScheme(rf"(?![ms]_|source_|measurement_)(?P<of>.+?)_({_QUALITY}|q)"),
    FlagScheme(r"(q|qc|flag|quality(_of)?)_(?P<of>.+)"),
)
# The scheme for a column that matches none of those, but that the option `missing` names.
_DECLARED_ONLY = FlagScheme("")


class QualityFlags:
    """A table's columns of flags, and the codes in them that the user has declared bad.

    The option `missing` takes COLUMN=CODE, where the code may be a pattern for the doubtful ones.
    """

    def __init__(self, table: TextTable, values: list[int], source: Source) -> None:
        """`values` are the columns that have no known meaning, scored or not."""
        self._table = table
        self._source = source
        header = table.header
        self._declared: dict[int, list[str]] = {}
        for declaration in source.missing:
            name, equals, code = declaration.partition("=")
            if name and equals:
                for n in columns_called(name, header):
                    self._declared.setdefault(n, []).append(_without_zero_decimals(code))
        self._unwarned = {n for name, _ in source.select for n in columns_called(name, header)}
        self._unwarned |= {n for n, heading in enumerate(header) if is_ignored(heading, source)}
        self._columns = list(self._flag_columns({n: key_of(header[n]) for n in values}))

    @property
    def used(self) -> set[int]:
        """The columns that are accounted for as flags, or by `select`."""
        return self._unwarned | {n for n, _, _ in self._columns}

    def rejected(self, column: int, is_present: Array) -> Array:
        """The rows whose value the user has declared bad. Other flagged values get a warning."""
        is_bad = np.zeros(len(is_present), bool)
        doubts = []
        for n, scheme, flagged in self._columns:
            if n == column or (flagged and column not in flagged):
                continue
            cells = self._table.body[n]
            code_of = {cell: _code(cell, scheme) for cell in cells.unique()}
            bad = [cell for cell, code in code_of.items() if self._is_declared(n, code, scheme)]
            is_bad |= cells.isin(bad).to_numpy()
            is_quiet = n in self._unwarned or scheme is _DECLARED_ONLY
            if not is_quiet and not _are_fractions(code_of.values()):
                doubtful = {
                    cell: code
                    for cell, code in code_of.items()
                    if _is_doubtful(code, scheme)
                    and not (n - 1 != column and self._repeats_gap_beside(n, cell))
                }
                if doubtful:
                    doubts.append((self._table.header[n], cells.map(doubtful)))
        for heading, codes in doubts:
            self._warn_of_codes(heading, codes[is_present & ~is_bad].value_counts())
        return is_bad

    def _repeats_gap_beside(self, column: int, cell: str) -> bool:
        """Whether a flag such as -999 only repeats the fill value of the column before it."""
        body, code = self._table.body, _without_zero_decimals(cell)
        if column == 0 or not re.fullmatch(r"-9{2,}|9{3,}", code):
            return False
        beside = body[column - 1][body[column] == cell].unique()
        return all(_without_zero_decimals(other) == code for other in beside)

    def _flag_columns(self, keys: dict[int, str]) -> Iterator[tuple[int, FlagScheme, list[int]]]:
        """Yield each column of flags, its scheme, and the columns that it flags ([] means all)."""
        all_keys = {"", *map(key_of, self._table.header)}
        schemes = [scheme for scheme in _SCHEMES if scheme.beside in all_keys]
        for n, heading in enumerate(self._table.header):
            snake_heading = re.sub(r"[\W_]+", "_", split_bracket(heading)[0].casefold()).strip("_")
            scheme = next((s for s in schemes if re.fullmatch(s.heading, snake_heading)), None)
            if (
                scheme
                and (flagged := _flagged_columns(n, snake_heading, scheme, keys, all_keys))
                is not None
            ):
                yield n, scheme, flagged
            elif n in self._declared:
                yield n, _DECLARED_ONLY, []

    def _is_declared(self, column: int, code: str, scheme: FlagScheme) -> bool:
        return any(
            code.lower() == declared.lower()
            or (_is_doubtful(code, scheme) and fnmatchcase(code.lower(), declared.lower()))
            for declared in self._declared.get(column, ())
        )

    def _warn_of_codes(self, heading: str, counts: pd.Series) -> None:
        """Give a warning for each of a few codes, so that those of many files add up."""
        count_of = {(code,): count for code, count in counts.items()}
        if len(counts) > _MOST_WARNINGS:
            codes = sorted(counts.index) if len(counts) <= _MOST_NAMED else ["*"]
            count_of = {tuple(codes): counts.sum()}
        for alike, count in count_of.items():
            declarations = [f"{heading}={code}" for code in alike]
            advice = self._source.advise("missing", declarations)
            warn(
                f"values of {self._source.title} are scored, though flagged "
                f"{' or '.join(map(repr, declarations))}. If that marks them as bad, give it to "
                f"{advice}.",
                number=int(count),
                advice=[advice],
            )


def _flagged_columns(
    column: int, snake_heading: str, scheme: FlagScheme, keys: dict[int, str], all_keys: set[str]
) -> list[int] | None:
    """The value columns that a column of flags is about, or an empty list for the whole row.

    It is None if the column flags no value, as with a date's flag or the quantile q_10.
    """
    match = re.fullmatch(scheme.heading, snake_heading)
    if not match or not (subject := letters_of(match.groupdict().get("of", ""))):
        return []
    if flagged := [n for n, key in keys.items() if key == subject]:
        return flagged
    if subject in all_keys or not re.search(_QUALITY, snake_heading):
        return None
    # Failing the whole subject, its first word will do: cloud_fill_flag is of cloud_type.
    starts = (subject, letters_of(match["of"].split("_")[0]))
    about = ([n for n, key in keys.items() if key.startswith(s) and n != column] for s in starts)
    return next(filter(None, about), [])


def _code(cell: str, scheme: FlagScheme) -> str:
    return _without_zero_decimals(
        cell if scheme.part is None else f"{cell},".split(",")[scheme.part]
    )


def _without_zero_decimals(code: str) -> str:
    """A code without zeros after a decimal mark. Numbers with blanks are often saved as floats."""
    return re.sub(r"(?<=\d)[.,]0+$", "", code.strip())


def _are_fractions(codes: Iterable[str]) -> bool:
    """Whether they run from 0 to 1 with some between, as a share of good data does."""
    # A negative number can only be the column's own missing code.
    rest = [c for c in codes if not re.fullmatch(r"[01]|-9{2,}", c) and not is_blank(c, Source())]
    return bool(rest) and all(re.fullmatch(r"0?[.,]\d+|\d(\.\d+)?[eE]-\d+", c) for c in rest)


def _is_doubtful(code: str, scheme: FlagScheme) -> bool:
    return not is_blank(code, Source()) and not re.fullmatch(scheme.sound, code.lower())
