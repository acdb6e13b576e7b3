"""Find the time zone that a table states, in a heading, a column or a note.

`_row_times` asks for it, and moves the rows' times to UTC. A statement that could mean something
else is not used here, and `_statements` warns of it.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr.conventions import (
    OFFSET,
    TimeZone,
    is_ignored,
    is_zone,
    read_offset,
    read_zone,
    zone_of,
)
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import looks_like_number
from firm_xr.readers.tabular._notes import named_notes
from firm_xr.readers.tabular._text_table import TextTable

_OFFSET_NAME = re.compile(r"(?i)(utc|gmt).?offset|offset.?(from.?)?(utc|gmt)")
_NORTH_AMERICAN = {"CDT", "EST", "EDT", "MST", "MDT", "PST", "PDT"}
# Beside these, a zone's name ends with its offset. POSIX would give that the opposite sign.
_WITH_OFFSETS = {"EST-5", "CST-6", "MST-7", "PST-8"}


class StatedZones(NamedTuple):
    """The zones of a table's rows, and where it states them."""

    # In words, such as "the column 'tz'".
    origin: str
    # Each distinct text with its zone, which is None if the text names none for certain.
    zones: list[tuple[str, TimeZone | None]]
    # Each row's position among those.
    codes: Array | int = 0
    column: int | None = None


def stated_zones(
    table: TextTable, columns: dict[str, list[int]], heading: str, has_clock: bool, source: Source
) -> StatedZones | None:
    """The zones for the times under `heading`, or None if the table states none.

    A column that the user names comes first, and then the heading, a column and a note.
    """
    in_heading = None if is_ignored(heading, source) else zone_in_heading(heading)
    if in_heading is not None and "zone" not in dict(source.columns):
        return StatedZones(f"the heading {heading!r}", [(heading, in_heading)])
    # Days are often paired by their dates alone, so only a column of a known name moves them.
    found = columns.get("zone", [])[:1]
    if not found and has_clock:
        found = [n for n in columns["value"] if _holds_zones(table, n)]
        found = [n for n in found if _OFFSET_NAME.search(table.header[n])] or found
    if len(found) == 1:
        name = table.header[found[0]]
        codes, texts = pd.factorize(table.body[found[0]].to_numpy())
        zones = [(text, _zone_in_cell(text, name, texts)) for text in texts]
        return StatedZones(f"the column {name!r}", zones, codes, found[0])
    in_utc = None
    # An offset outranks the name of a zone, which may only say where the station is.
    for name, texts in named_notes(table).items() if has_clock else ():
        is_offset = _OFFSET_NAME.search(name) and len(set(texts)) == 1
        zone = _zone_in_cell(texts[0], name, texts) if is_offset else None
        if zone is not None and not is_ignored(name, source, is_note=True):
            return StatedZones(f"the note {name!r}", [(texts[0], zone)])
        if len(set(texts)) == 1 and texts[0] in ("UTC", "GMT") and "zone" in name.lower():
            in_utc = StatedZones(f"the note {name!r}", [(texts[0], 0)])
    is_marked = re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b", heading)
    if is_marked and not is_ignored(heading, source):
        return StatedZones(f"the heading {heading!r}", [(heading, None)])
    return in_utc


def _holds_zones(table: TextTable, column: int) -> bool:
    cells, heading = table.body[column].to_numpy(), table.header[column]
    if _OFFSET_NAME.search(heading):
        return _zone_in_cell(cells[0], heading, ()) is not None

    def is_plainly_zone(text: str) -> bool:  # UT is also Utah, and -1000 a number
        return len(text) > 2 and is_zone(text) and not looks_like_number(text)

    return is_plainly_zone(cells[0]) and all(map(is_plainly_zone, pd.unique(cells)))


def zone_in_heading(heading: str) -> TimeZone | None:
    """The zone in a heading such as `time (UTC+10)`, `time_utc` or `time (Europe/Vienna)`."""
    if match := re.search(rf"(?i)(?:UTC|GMT|\() ?({OFFSET})", heading):
        return read_offset(match[1])
    if re.search(r"(?i)utc|gmt", heading):
        return 0
    if match := re.search(r"(?:^|[( ])((?:A[a-z]+|Europe|Pacific|Indian|US)/[\w/-]+)", heading):
        return read_zone(match[1], "its zone")
    zones = (zone_of(word) for word in re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", heading))
    return next((zone for zone in zones if zone is not None), None)


def _zone_in_cell(text: str, name: str, others: Collection[str] | Array) -> TimeZone | None:
    """The zone in a cell or a note. A number is in hours, unless its name says otherwise."""
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text):
        unit = re.search(r"(?i)sec|min", name)
        if not unit and re.fullmatch(r"[-+](0?\d|1[0-4])(00|30|45)", text):
            return zone_of(f"{text[0]}{text[1:]:0>4}") if len(text) == 5 else None
        seconds = float(text) * ({"sec": 1, "min": 60}[unit[0].lower()] if unit else 3600)
        return int(seconds) if np.abs(seconds) <= 14 * 3600 and seconds % 900 == 0 else None
    if text == "CST" and (_NORTH_AMERICAN | _WITH_OFFSETS).intersection(others):
        return -6 * 3600
    match = re.fullmatch(r"[A-Z]{3,4}(-?\d\d?)", text)
    if match and _WITH_OFFSETS.intersection([text, *others]):
        return int(match[1]) * 3600
    if match := re.match(OFFSET, text):
        return read_offset(match[0])
    zone = zone_of(text if "/" in text else text.upper())
    return zone_in_heading(text) if zone is None else zone
