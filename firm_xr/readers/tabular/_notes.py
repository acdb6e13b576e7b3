"""Read what a table's notes say of it, and supply what its agency leaves unsaid.

Notes are the lines around a table. They may give its missing codes, units, station, code for a
trace, or say that its times are local. The other modules of this package ask for those here.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from firm_xr.conventions import spelling, units_in
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import looks_like_number
from firm_xr.readers.tabular._headings import key_of, meaning_of, split_bracket
from firm_xr.readers.tabular._text import split_line
from firm_xr.readers.tabular._text_table import TextTable

# A number that nobody would take for a count of gaps, or for a quality flag.
_CODE = r"(?<![\w.-])(?:-\d+|9{2,}\d*|\d{4,}(?<!19\d\d)(?<!20\d\d))(?:[.,]\d+)?(?![\w-])"
_MISSING = r"(?:missing|no[ _]?data|fill|fehlwerte?|fehlkennung)"
_MISSING_DECLARATIONS = (
    rf"{_MISSING}[ _]?(?:value|code|value code)(?:\s*[:=]|,G,)[\s,;\"']*([^\s;,\"')]+(?:,\d+)?)",
    rf"{_MISSING}[ _]?(?:values|data)?\s*[:=][\s,;\"']*([^\d\s;,\"')]+)[\s,;\"']*$",
    rf"{_MISSING}(?:[ _]?(?:values?|data|codes?|is|are|as|by|with|marked|coded|shown|given|"
    rf"indicated|denoted|represented|flagged|set to|sind|mit))*[\s:=,;\"'(]*({_CODE})",
    rf"({_CODE})[\s\"',;]*(?:[:=]|is|means|marks|indicates|denotes|represents|for)?[\s\"'a]*{_MISSING}",
    rf"^[#\s\"]*([A-Z]{{1,2}})[\s\"]*[=,:][\s\"]*{_MISSING}[\s\",]*$",
)
_LIST_NUMBER = r"(?:col(?:umn)?\.? ?|\()?\d+(?:[.):]\s*|\s+)"
_SCALED = r"(?i)(?<![<\d.])(?:0[.,]0?1|1/10|tenths?(?: of)?(?: an?)?|tiende|zehntel) ?(?=[^\d\s])"


@dataclass(frozen=True)
class AgencyHabits:
    """What holds for all of one agency's tables, though they do not say so."""

    # The keys of the headings by which its tables are known. All must be there.
    headings: tuple[str, ...]
    missing: tuple[str, ...] = ()
    date_order: str | None = None
    # Whether its times are local.
    is_local: bool = False
    # The units of its columns, by a regular expression for the heading's `key_of`.
    units: Mapping[str, str] = field(default_factory=dict)
    # Likewise, the missing codes that are sound values in its other columns.
    missing_in: Mapping[str, str] = field(default_factory=dict)


_AGENCIES = (
    AgencyHabits(  # DWD's climate data
        ("stationsid", "messdatum"),
        missing=("-999",),
        units={"r1|rsk?|rws10": "mm", "t[xnm]k|tttu|tt10": "degC", "f[xm]|fx911": "m/s"},
    ),
    AgencyHabits(("datum", "uhrzeit"), date_order="dmy"),  # and its current reports
    AgencyHabits(  # the Iowa Environmental Mesonet
        ("station", "valid"),
        missing=("M",),
        units={
            "p01i": "inch",
            "p01m": "mm",
            "(tmp|dwp)f": "degF",
            "(tmp|dwp)c": "degC",
            "sknt": "knot",
        },
    ),
    AgencyHabits(("reporttype", "hourlyprecipitation"), is_local=True),  # NOAA's local climate data
    AgencyHabits(  # NOAA's buoys
        ("mm", "dd", "hh", "wdir"),
        missing=("MM",),
        missing_in={
            "wspd|gst|wvht|dpd|apd|vis|tide": "99",
            "wdir|mwd|atmp|wtmp|dewp": "999",
            "pres": "9999",
        },
    ),
    AgencyHabits(()),  # any other
)


def with_declarations(table: TextTable, source: Source) -> Source:
    """The source, with the missing values and the order of dates that the file implies."""
    agency = _habits_of(table)
    notes = "\n".join(table.notes)
    declared = [
        code for pattern in _MISSING_DECLARATIONS for code in re.findall(f"(?im){pattern}", notes)
    ]
    variable = key_of(source.variable or "")
    declared += [code for key, code in agency.missing_in.items() if re.fullmatch(key, variable)]
    missing = (*source.missing, *agency.missing, *(code.removesuffix(".") for code in declared))
    return replace(source, missing=missing, date_order=source.date_order or agency.date_order)


def noted_units(table: TextTable, heading: str) -> set[str]:
    """A column's units: from the notes on it, or else on all columns, or else from its agency."""
    found = {units for note in _notes_about(table, heading) if (units := _units_of_note(note))}
    found = found or {units_by_note(table).get(key_of(heading), "")} - {""}
    general = (
        re.match(r"(?i)\W*(?:all |the )?(?:units?\b|(?:values|data|amounts)\b(?=.* in ))(.*)", note)
        for note in table.notes
    )
    found = found or {units for match in general if match and (units := _units_of_note(match[1]))}
    usual = _habits_of(table).units.items()
    return found or {units for pattern, units in usual if re.fullmatch(pattern, key_of(heading))}


def units_mentioned(table: TextTable, column: int) -> Iterator[tuple[str, str]]:
    """Each note with units that has a column's heading or number in it, and those units."""
    name = re.escape(split_bracket(table.header[column])[0])
    pattern = rf"(?<!\w){name}(?!\w)|^\W*(?i:col(?:umn)?\.? ?)?0?{column + 1}[.):]\s"
    for note in table.notes:
        if re.search(pattern, note) and (units := _units_of_note(note)):
            yield note.strip("#* \t"), units


def units_by_note(table: TextTable) -> dict[str, str]:
    """The units in notes such as "Wind Speed Units: m/s", by the key of what they are of."""
    return {
        key_of(match[1]): units
        for name, values in named_notes(table).items()
        if (match := re.fullmatch(r"(?i)(.+)[ _]units?", name)) and len(set(values)) == 1
        if (units := _units_of_note(values[0]))
    }


def _ungrouped(notes: list[str]) -> list[str]:
    """The notes, with those in groups such as `station,id,7` rewritten as "station id: 7"."""
    rows = [split_line(note, max(",;\t", key=note.count)) for note in notes]
    groups = [row[0] if len(row) == 3 and all(row) and row[0].isalpha() else "" for row in rows]
    return [
        f"{group} {row[1]}: {row[2]}" if group and groups.count(group) > 1 else note
        for note, row, group in zip(notes, rows, groups, strict=True)
    ]


def speaks_of_tenths(table: TextTable, heading: str) -> str | None:
    """A note that speaks of tenths, unless it is about another column."""
    on_this_column = list(_notes_about(table, heading))
    on_any_column = {n for other in table.header for n in _notes_about(table, other, whole=True)}
    notes = on_this_column or [note for note in table.notes if note not in on_any_column]
    tenths = r"(?i)tenths|tiende|zehntel|dixi[eè]me|\b1/10\b|(\bin |[(\[]|units?\W*(of )?)0[.,]1\b"
    return next((note.strip(" #,;\t") for note in notes if re.search(tenths, note)), None)


def keeps_local_time(table: TextTable) -> bool:
    return _habits_of(table).is_local


def named_notes(table: TextTable) -> dict[str, list[str]]:
    """The values that the notes give each name: as "name: value", or in a small table.

    Any other note has its own text as its name.
    """
    named: dict[str, list[str]] = {}
    lines = [note.strip("#* \t") for note in _ungrouped(table.notes)]
    names: list[str] = []  # the headings of the small table that is being read
    for line, next_line in zip(lines, [*lines[1:], ""], strict=False):
        separator = max(",;\t", key=line.count)
        row = split_line(line.rstrip(separator), separator)
        below = split_line(next_line.rstrip(separator), separator)
        if names and len(row) == len(names):
            pairs = list(zip(names, row, strict=True))
        elif _heads_small_table(row, below):
            names = row
            continue
        else:
            names = []
            match = re.fullmatch(r"([^\W\d][^:=,;\t]{0,40}?)(?<!\d) *[:=][\s,;]*(.*?)[\s,;]*", line)
            pair = row if len(row) == 2 and len(row[0].split()) < 4 else (line, line)
            name, value = match.groups() if match else pair
            pairs = [(name, value.strip('"'))]
        for name, value in pairs:
            if name and value:
                named.setdefault(name, []).append(value)
    return named


def _heads_small_table(row: list[str], below: list[str]) -> bool:
    """Whether a row of notes is a header. With two cells, it is more often a name and a value."""
    are_names = all(re.fullmatch(r"[^\W\d][^:=]{0,40}", cell) for cell in row)
    has_values = len(row) > 2 or (bool(below) and looks_like_number(below[0]))
    return len(row) == len(below) > 1 and are_names and has_values


def trace_code(table: TextTable, heading: str) -> float | None:
    """The number that the notes give for a trace, as in KNMI's "-1 for <0.05 mm"."""
    pattern = (
        r"(?i)(-\d+) ?(?:for|voor|=|means|is) ?(?:<|(?:a )?trace|less than)|trace ?[:=] ?(-\d+)"
    )
    general = [note for note in table.notes if "trace" in note.lower()]
    found = (re.search(pattern, note) for note in (*_notes_about(table, heading), *general))
    return next((float(match[1] or match[2]) for match in found if match), None)


def noted_stations(notes: list[str]) -> list[tuple[str, str]]:
    """The headings and labels that notes give a station, best first."""
    pairs = []
    notes = _ungrouped(notes)
    for note, next_note in zip(notes, [*notes[1:], ""], strict=False):
        pairs += _named_values(note, next_note)
    found = {key: label for key, label in reversed(pairs) if meaning_of(key)[0] == "station"}
    # "Location" and "Name" head too many other notes, and a legend explains a heading.
    stations = [
        (key, label)
        for key, label in found.items()
        if key_of(key) not in ("location", "name", "district", "id")
        and not re.search(r"(?i)number|nummer|identifier|\bid\b|\ball\b", label)
    ]
    return sorted(stations, key=lambda pair: meaning_of(pair[0])[1])


def _named_values(note: str, next_note: str) -> list[tuple[str, str]]:
    """The names and values in a note, as in "Station: 260", or in it and the line below it."""
    pairs = re.findall(r"\((\w+): *(\w+)\)", note)
    separator = max(";,\t", key=note.count)
    row = [cell for cell in split_line(note.lstrip("# "), separator) if cell]
    below = [cell for cell in split_line(next_note.lstrip("# "), separator) if cell]
    if len(row) == len(below) > 1 and [meaning_of(cell)[0] for cell in row].count("station") > 1:
        pairs += zip(row, below, strict=True)
    elif len(row) > 2 and row[1] == "Unit" and row[0].isalnum():  # DWD's current reports
        pairs.append(("station_id", row[0]))
    elif len(row) == 2 and ":" not in row[0][:-1] and meaning_of(row[1])[0] == "value":
        pairs.append((row[0].rstrip(":"), row[1]))
    elif len(row) == 1:
        pairs += re.findall(r"^([^:=]+?) *[:=] *(.+)", row[0])
    return pairs


def _habits_of(table: TextTable) -> AgencyHabits:
    keys = set(map(key_of, table.header))
    return next(agency for agency in _AGENCIES if keys.issuperset(agency.headings))


def _notes_about(table: TextTable, heading: str, whole: bool = False) -> Iterator[str]:
    """What follows the heading in each note that explains it, with any indented line after.

    With `whole`, each such note and the line after it are given as they stand.
    """
    # USGS's notes have spaces where its headings have underscores.
    name = re.escape(split_bracket(heading)[0]).replace("_", "(?:_| +)")
    pattern = re.compile(
        rf"(?i)[-#*\s\"]*(?:\d+- ?\d+ +|{_LIST_NUMBER}|long_name,|units?,)?"
        rf"(?:{re.escape(heading)}|{name})\"?"
        r"(?:\s*[:=,;\t]|\s+-|\. |  | (?=in |is |are |\())(.*)"
    )
    for note, after in zip(table.notes, [*table.notes[1:], ""], strict=False):
        if name and (match := pattern.match(note)):
            if whole:
                yield from (note, after)
            else:
                continuation = after if re.match(r"#? {6,}[^:=]*$", after) else ""
                yield f"{match[1]} {continuation}"


def _units_of_note(note: str) -> str | None:
    """The units in a note: from words like "in 0.1 mm", from a bracket, or from its last cell."""
    note = html.unescape(note).strip(' :=,;\t"')
    for match in re.finditer(_SCALED, note):
        words = re.match(r"[^(),;]*", note[match.end() :])[0].split()  # type: ignore[index]
        is_unit = (
            re.search(r"(?i)(^|\bin |[(\[,;=:] ?)$", note[: match.start()]) or match[0][0] in "tTzZ"
        )
        for size in (3, 2, 1) if is_unit else ():
            if units := units_in(match[0].strip() + " " + " ".join(words[:size]).rstrip("."), True):
                return spelling(units)
    last_cell = re.split(r"[,;\t]| in ", f" {note}")[-1]
    candidates = [*re.findall(r"\(([^()]+)\)", note), last_cell, split_bracket(last_cell)[0]]
    found = (units_in(candidate.strip(' ."')) for candidate in candidates)
    return next((spelling(units) for units in found if units and units != "1"), None)
