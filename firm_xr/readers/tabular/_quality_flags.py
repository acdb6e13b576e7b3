"""Quality flags beside a table's values: left out where the user says so, and else reported."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import warn
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import is_blank
from firm_xr.readers.tabular._headings import columns_called, key_of, letters_of, split_bracket
from firm_xr.readers.tabular._text_table import TextTable

_MOST_NAMED = 12


class FlagScheme(NamedTuple):
    """Patterns, for lower case. It holds only in a table that has the heading `beside`."""

    # Its words are joined by underscores. The group `of` names the column that it speaks of.
    heading: str
    # The codes that cast no doubt on a value. Nor does a blank.
    sound: str = r"0+|ok|good|valid(ated)?|pass(ed)?|verified|approved|false|none|t|trace"
    beside: str = ""
    # Which of a cell's comma-separated parts is the code.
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
    FlagScheme(_QUALITY),
    FlagScheme(rf"(?![ms]_|source_|measurement_)(?P<of>.+?)_({_QUALITY}|q)"),
    FlagScheme(r"(q|qc|flag|quality(_of)?)_(?P<of>.+)"),
)
# That of any other column that `missing` names.
_DECLARED_ONLY = FlagScheme("")


class QualityFlags:
    """`missing` takes COLUMN=CODE, where the code may be a pattern for the doubtful ones."""

    def __init__(self, sheet: TextTable, values: list[int], source: Source) -> None:
        """`values` are the columns that have no known meaning, scored or not."""
        self._sheet, self._source = sheet, source
        header = sheet.header
        self._declared: dict[int, list[str]] = {}
        for name, equals, code in (own.partition("=") for own in source.missing):
            for n in columns_called(name, header) if equals and name else ():
                self._declared.setdefault(n, []).append(_plain(code))
        self._selected = {n for name, _ in source.select for n in columns_called(name, header)}
        self._columns = list(self._flag_columns({n: key_of(header[n]) for n in values}))

    def rejected(self, column: int, is_present: Array) -> Array:
        """The rows whose value the user has declared bad. Other flagged values get a warning."""
        is_bad, doubts = np.zeros(len(is_present), bool), []
        for n, scheme, owners in self._columns:
            if n == column or (owners and column not in owners):
                continue
            cells = self._sheet.body[n]
            code_of = {cell: _code(cell, scheme) for cell in cells.unique()}
            bad = [cell for cell, code in code_of.items() if self._is_declared(n, code, scheme)]
            is_bad |= cells.isin(bad).to_numpy()
            if n not in self._selected and scheme is not _DECLARED_ONLY:
                odd = {cell: code for cell, code in code_of.items() if _is_doubtful(code, scheme)}
                doubts += [(self._sheet.header[n], cells.map(odd))] if odd else []
        for heading, codes in doubts:
            self._report(heading, codes[is_present & ~is_bad].value_counts())
        return is_bad

    def _flag_columns(self, keys: dict[int, str]) -> Iterator[tuple[int, FlagScheme, list[int]]]:
        """Each with the columns that it speaks of. With none, it speaks of the whole row."""
        known = {"", *map(key_of, self._sheet.header)}
        schemes = [own for own in _SCHEMES if own.beside in known]
        for n, heading in enumerate(self._sheet.header):
            words = re.sub(r"[\W_]+", "_", split_bracket(heading)[0].casefold()).strip("_")
            scheme = next((own for own in schemes if re.fullmatch(own.heading, words)), None)
            if scheme and (owners := _owners(n, words, scheme, keys, known)) is not None:
                yield n, scheme, owners
            elif n in self._declared:
                yield n, _DECLARED_ONLY, []

    def _is_declared(self, column: int, code: str, scheme: FlagScheme) -> bool:
        return any(
            code.lower() == own.lower()
            or (_is_doubtful(code, scheme) and fnmatchcase(code.lower(), own.lower()))
            for own in self._declared.get(column, ())
        )

    def _report(self, heading: str, counts: pd.Series) -> None:
        """A warning for each code, so that those of many files add up."""
        source = self._source
        for code, count in counts.items() if len(counts) <= _MOST_NAMED else [("*", counts.sum())]:
            advice = source.advise("missing")
            warn(
                f"values of {source.title} are scored, though flagged {f'{heading}={code}'!r}. If "
                f"that marks them as bad, give it to {advice}.",
                number=int(count),
                advice=[advice],
            )


def _owners(
    column: int, words: str, scheme: FlagScheme, keys: dict[int, str], known: set[str]
) -> list[int] | None:
    """None if it is no flag of a value: that of a date, say, or the quantile q_10."""
    match = re.fullmatch(scheme.heading, words)
    if not match or not (of := letters_of(match.groupdict().get("of", ""))):
        return []
    if owners := [n for n, key in keys.items() if key == of]:
        return owners
    if of in known or not re.search(_QUALITY, words):
        return None
    return [n for n, key in keys.items() if key.startswith(of) and n != column]


def _code(cell: str, scheme: FlagScheme) -> str:
    return _plain(cell if scheme.part is None else f"{cell},".split(",")[scheme.part])


def _plain(code: str) -> str:
    """A column of numbers that has blanks is often saved as floats."""
    return re.sub(r"(?<=\d)[.,]0+$", "", code.strip())


def _is_doubtful(code: str, scheme: FlagScheme) -> bool:
    return not is_blank(code, Source()) and not re.fullmatch(scheme.sound, code.lower())
