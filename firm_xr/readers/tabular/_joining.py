"""Choose which of a source's small text tables can be read together, as though they were one.

The `Indexer` calls this on each batch of files. A set is joined only if `_table_reader` can parse
it by the fast route, and that parse is kept for the reads that follow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from firm_xr._errors import InputError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._signatures import first_bytes
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._regular_rows import TooVariedError
from firm_xr.readers.tabular._table_reader import LONG_TABLE_BYTES, parse_regular, parsed_table
from firm_xr.readers.tabular._text import is_text
from firm_xr.storage import storage_for

FEWEST_TO_JOIN = 8
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".psv")


def join_tables(files: Sequence[FileVersion], source: Source) -> list[FileVersion]:
    """The files, with each set of alike tables of time series replaced by one that joins them.

    Opening a file costs far more than its rows do, and a network may have one for each gauge.
    """
    source = replace(source, paths=())
    by_first_line = defaultdict(list)
    alone = []
    for file in files:
        start = _start_of_text(file)
        if start and storage_for(file.path).size(file.path) <= LONG_TABLE_BYTES:
            by_first_line[start.splitlines()[0]].append(file)
        else:
            alone.append(file)
    joined = [file for alike in by_first_line.values() for file in _joined(alike, source)]
    order = {file.path: n for n, file in enumerate(files)}
    return sorted([*alone, *joined], key=lambda file: order[file.path])


def is_text_table(file: FileVersion) -> bool:
    return bool(_start_of_text(file))


def _start_of_text(file: FileVersion) -> bytes:
    """The first bytes of a plain text file, or none of any other."""
    try:
        start = first_bytes(file.path)
    except OSError:
        return b""
    return start if file.path.suffix.lower() in _TEXT_SUFFIXES and is_text(start[:256]) else b""


def _joined(files: list[FileVersion], source: Source) -> list[FileVersion]:
    """One file that joins these. Failing that, halves are tried, to leave out the odd ones."""
    if len(files) < FEWEST_TO_JOIN:
        return files
    whole = files[0]._replace(joined=tuple(files[1:]))
    with suppress(InputError, OSError):
        try:
            parsed_table(whole, source)
        except TooVariedError:  # halves would be no better
            return files
        return [whole]
    try:
        parse_regular(files[:1], source, must_be_series=True)
    except (InputError, OSError):  # then most likely none of them can be joined
        return files
    half = len(files) // 2
    return [*_joined(files[:half], source), *_joined(files[half:], source)]
