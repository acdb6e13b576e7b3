"""Find a variable's messages in a GRIB file behind a URL, by the index that lies beside it.

NOAA's `.idx` and ECMWF's `.index` give each message's place in the file. They have their own names
for things, so a line is trusted only to say which messages are alike. The header of one message
of each kind is fetched to learn its variable, once for all of a source's files.
"""

from __future__ import annotations

import json
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, overload

from firm_xr._errors import warn
from firm_xr.readers._source import Source
from firm_xr.readers.grib._products import names_of
from firm_xr.readers.grib._scanning import GribMessage, parse_message
from firm_xr.storage import FetchError, url_storage

# Enough for the sections that come before the values, in nearly any message.
_HEADER_BYTES = 400
# Messages may have padding or a heading between them, but never room for another.
_MOST_PADDING = 128
# The keys of ECMWF's lines that do not bear on which variable a message holds.
_INCIDENTAL = ("_offset", "_length", "offset", "length", "date", "time", "step", "number")


class RangeView:
    """A `ByteView` of a file behind a URL, which fetches only what is looked at."""

    def __init__(self, path: Path) -> None:
        self._path, self._storage = path, url_storage()
        # The latest bytes that were fetched, and where they start.
        self._held = 0, b""

    def __len__(self) -> int:
        return self._storage.size(self._path)

    @overload
    def __getitem__(self, position: int, /) -> int: ...

    @overload
    def __getitem__(self, span: slice, /) -> bytes: ...

    def __getitem__(self, key: int | slice, /) -> int | bytes:
        if isinstance(key, int):
            return self[key : key + 1][0]
        start, stop = key.start, key.stop
        first, data = self._held
        if start < stop and not first <= start <= stop <= first + len(data):
            first = start
            data = self._storage.read_range(self._path, start, max(stop, start + _HEADER_BYTES))
            self._held = first, data
        return data[start - first : stop - first]

    def find(self, wanted: bytes, start: int, /) -> int:
        found = self[start : len(self)].find(wanted)
        return found if found < 0 else start + found


class IndexedMessages(NamedTuple):
    """What an index led to: the variable's fields, and an example of each kind in the file."""

    wanted: list[GribMessage]
    examples: list[GribMessage]


def indexed_messages(path: Path, source: Source, variable: str | None) -> IndexedMessages | None:
    """The fields of `variable`, or of all for None. There are none without an index that fits."""
    storage = url_storage()
    names = [f"{path}.idx", str(path.with_suffix(".index")), f"{path}.index"]
    text = next(filter(None, storage.map(storage.document, dict.fromkeys(names))), None)
    if text is None:
        return None
    examples = dict(_examples_by_kind(source))
    try:
        kinds, ends = _read_index(text.decode(), storage.size(path))

        def fields_at(start: int) -> list[GribMessage]:
            fields, end = parse_message(RangeView(path), start)
            if not 0 <= ends[start] - end < _MOST_PADDING:
                raise ValueError("a message is not where the index says")
            return fields

        new = {kind: start for start, kind in kinds.items() if kind not in examples}
        examples.update(zip(new, storage.map(fields_at, new.values(), 32), strict=True))
        wanted_kinds = {
            kind
            for kind in set(kinds.values())
            if variable is None or any(variable in names_of(field) for field in examples[kind])
        }
        starts = [start for start, kind in kinds.items() if kind in wanted_kinds]
        wanted = [field for fields in storage.map(fields_at, starts, 32) for field in fields]
        found = {field.sections[0].start for field in wanted if variable in names_of(field)}
        if variable is not None and len(found) < len(starts):
            raise ValueError("lines that are alike have different variables")
        fields_at(max(kinds))  # an index that was cut short would hide the messages after it
    except FetchError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, OSError):
        warn(f"The index beside {path} does not fit it, so the whole file is fetched.")
        return None
    _examples_by_kind(source).update(examples)
    in_file = dict.fromkeys(kinds.values())
    return IndexedMessages(wanted, [field for kind in in_file for field in examples[kind]])


@lru_cache(maxsize=8)
def _examples_by_kind(source: Source) -> dict[str, list[GribMessage]]:
    return {}


def _read_index(text: str, size: int) -> tuple[dict[int, str], dict[int, int]]:
    """Each message's kind, and where the next one starts, both by where it starts."""
    kinds: dict[int, str] = {}
    lengths: dict[int, int] = {}
    for line in filter(str.strip, text.splitlines()):
        if line.startswith("{"):
            start, length, kind = _ecmwf_line(line)
            lengths[start] = length
        else:
            number, start, kind = _noaa_line(line)
            if number != len(kinds) + (start not in kinds):
                raise ValueError("a line is missing")
        kinds[start] = kinds.get(start, "") + kind  # a message may hold several fields
    starts = sorted(kinds)
    ends = dict(zip(starts, [*starts[1:], size], strict=True))
    gaps = [starts[0], *(ends[start] - start - length for start, length in lengths.items())]
    if max(gaps) >= _MOST_PADDING:
        raise ValueError("a line is missing")
    return {start: kinds[start] for start in starts}, ends


def _ecmwf_line(line: str) -> tuple[int, int, str]:
    """A message's start, length and kind."""
    keys = json.loads(line)
    start, length = (int(keys.get(f"_{name}", keys.get(name))) for name in ("offset", "length"))
    if keys.get("levtype") == "pl":
        keys.pop("levelist", None)
    return (
        start,
        length,
        repr({key: value for key, value in keys.items() if key not in _INCIDENTAL}),
    )


def _noaa_line(line: str) -> tuple[int, int, str]:
    """The number, start and kind in "9:4180:d=2024010100:APCP:surface:6-7 hour acc fcst:"."""
    number, start, _, name, level, step, *rest = line.split(":")
    # The name that ecCodes gives may depend on a height, or on the length of a period.
    level = re.sub(r"^[\d.]+ mb$", "mb", level)
    span = re.match(r"(\d+)-(\d+)", step)
    length = int(span[2]) - int(span[1]) if span else 0
    others = re.sub(r"ENS=[-+]\d+", "ENS", ":".join(rest))
    return (
        int(float(number)),
        int(start),
        repr((name, level, length, re.sub(r"\d", "", step), others)),
    )
