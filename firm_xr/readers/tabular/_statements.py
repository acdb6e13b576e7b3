"""Account for what a table states and its reading has not used.

It takes the table and the columns that were used. The other columns, the notes and any further rows
of headings go to the ledger, which warns of those that seem to bear on the score.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import pandas as pd

from firm_xr.conventions import Reading, Statement, is_ignored, warn_of_unused, zone_mentioned
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import is_blank, looks_like_number
from firm_xr.readers.tabular._headings import (
    is_about_another,
    key_of,
    split_bracket,
    split_units,
    units_in_suffix,
)
from firm_xr.readers.tabular._notes import named_notes, units_mentioned
from firm_xr.readers.tabular._text_table import TextTable

# A column of many numbers is some other measurement, so a few of them are enough to judge it.
_MANY_NUMBERS = 20
_MOST_CELLS = 200
# In a longer row of numbers, some three would pass for a position and a zone by chance.
_MOST_NUMBERS_OF_A_SITE = 7
# As in YYYY-MM-DD, TT.MM.JJJJ or d/m/y: in any language, letters that repeat or are alone.
_TIME_PATTERN = re.compile(
    r"(?i)(?:iso.?8601|[01]-\d\d|(?>([^\W\d])\1+)(?:24|mi|T)?|\b[^\W\d]\b|\bmon\b|\W)+"
)


def account_for_rest(
    table: TextTable,
    used: Collection[int],
    scored: list[int],
    times: list[int],
    reading: Reading,
    source: Source,
) -> None:
    """Warn of each unused statement that seems to bear on the `scored` columns or `times`."""
    statements = [*_columns(table, used, scored, source), *_notes(table, scored, source)]
    heading = table.header[scored[0]]
    if reading.units is None and len(scored) == 1 and (suffix := units_in_suffix(heading)):
        statements.append(Statement("heading", heading, suffix))
    if reading.units is None and len(scored) == 1:
        mentions = units_mentioned(table, scored[0])
        statements += [Statement("note", note, units) for note, units in mentions]
    warn_of_unused([*statements, *_remarks_on_times(table, times)], reading, source)


def _remarks_on_times(table: TextTable, times: list[int]) -> Iterator[Statement]:
    """What the brackets in the headings of the times hold, unless it is how they are written."""
    for n in times:
        heading = table.written_headings.get(table.header[n], table.header[n])
        for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", heading):
            if not _TIME_PATTERN.fullmatch(text):
                yield Statement("remark", text.strip(), text)


def _columns(
    table: TextTable, used: Collection[int], scored: list[int], source: Source
) -> Iterator[Statement]:
    for n, heading in enumerate(table.header):
        if n in used or not heading or is_about_another(n, scored, table.header):
            continue
        distinct = pd.unique(table.body[n].to_numpy())[:_MOST_CELLS]
        if len(distinct) > _MANY_NUMBERS and looks_like_number(distinct[-1]):
            distinct = distinct[:_MANY_NUMBERS]
        yield Statement("column", heading, [c for c in distinct if not is_blank(c, source)])


def _notes(table: TextTable, scored: list[int], source: Source) -> Iterator[Statement]:
    others = {key_of(heading) for n, heading in enumerate(table.header) if n not in scored}
    for name, values in named_notes(table).items():
        if name in (source.valid, source.run) or is_ignored(name, source, is_note=True):
            continue
        is_of_another = key_of(name) in others or is_about_another(
            len(table.header), scored, [*table.header, name]
        )
        if values != [name] and not is_of_another:
            yield Statement("note", name, values[0] if len(values) == 1 else values)
        elif words := zone_mentioned(values[0]):
            # Its other words may differ from file to file, and one warning is enough for all.
            yield Statement("note", words, words)
        elif values == [name] and (zone := _zone_beside_position(name)):
            yield Statement("note", name[:80], zone)
    title = next((note for note in reversed(table.notes) if note.strip()), "").strip('#",; \t')
    if title.endswith("]") and not re.search("[:=]", title) and (units := split_units(title)[1]):
        yield Statement("note", title, units)
    for n in scored[:1]:
        if words := zone_mentioned(split_bracket(table.header[n])[1] or ""):
            yield Statement("note", words, words)


def _zone_beside_position(note: str) -> str | None:
    """The zone in a note such as "Oslo,59.91,10.75,1", if a number there suits the longitude."""
    cells = re.split(r"[,;\s]+", note)
    is_number = [bool(re.fullmatch(r"[-+]?\d+(\.\d+)?", cell)) for cell in cells]
    if sum(is_number) > _MOST_NUMBERS_OF_A_SITE:
        return None
    for n in range(len(cells) - 2):
        if not all(is_number[n : n + 3]):
            continue
        first, second, third = cells[n : n + 3]
        for latitude, longitude, offset in ((first, second, third), (second, third, first)):
            hours, east = float(offset), float(longitude)
            has_decimals = "." in latitude and "." in longitude
            is_position = has_decimals and abs(float(latitude)) <= 90 and -180 <= east <= 360
            is_offset = hours != 0 and -12 <= hours <= 14 and hours % 0.25 == 0
            hours_from_sun = (hours - east / 15 + 12) % 24 - 12
            if is_position and is_offset and abs(hours_from_sun) <= 3:
                whole, minutes = divmod(round(60 * abs(hours)), 60)
                return f"UTC{'+' if hours > 0 else '-'}{whole:02}:{minutes:02}"
    return None
