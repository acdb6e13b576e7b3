"""The ledger of what a file states: warn of each unused statement that may bear on the score.

A statement is a column, a note, a variable, a coordinate or an attribute. A reader enters those
that it has not used. Each is judged by its content as well as its name, and against how the values
are in fact being read, so that one which agrees with the reading stays quiet. Tables, NetCDF, Zarr
and the arrays of a notebook all use this one rule.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import warn
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import decoded_text
from firm_xr.conventions.encoding._units import Conversion, spelling, try_conversion
from firm_xr.conventions.ledger._content import (
    could_be_codes,
    date_of,
    is_clock,
    is_zone,
    means_bad_quality,
    units_named,
    zone_mentioned,
    zone_of,
)
from firm_xr.conventions.producers._kinds import is_member
from firm_xr.conventions.time._clock import DAY, seconds_in, show_duration
from firm_xr.options import Advice

# How many of a statement's distinct values are looked at.
_MOST_VALUES = 200
# How long before the first valid time a date may lie, and still pass for the run.
_LONGEST_FIRST_LEAD = 45 * DAY

# How many notes or attributes of one kind each get a warning.
_MOST_ALIKE = 2

_CODE_IN_NAME = re.compile(r"\d+|(?<=[_ ])[A-Za-z]$")
ZONE_NAMES = re.compile(r"(?i)time.?zone|(utc|gmt).?offset|offset.?(from.?)?(utc|gmt)|^tz(\b|_)")
_RUN_NAMES = re.compile(r"(?i)init|run|issue|analys|base|ref|cycle")
_QUALITY_NAMES = re.compile(r"(?i)(^|[\W_])(qc|qa|quality)($|[\W_])|status_flag")
_STATION_ID = re.compile(r"[^\W\d]+[-:]?\d{2,}[\w-]*|(?!9+$|0+$)\d{5,}")
_DATE_IN_PROSE = re.compile(r"\b\d{4}-?\d\d-?\d\d(?:[T ]?\d\d(?::?\d\d){0,2}Z?)?\b")
_GOOD_QUALITY = re.compile(r"(?i)0|ok|good|pass(ed)?|valid|true|none")
# Names for dates in the life of the file, and not of the weather.
BOOKKEEPING = re.compile(
    r"(?i)creat|modif|updat|history|process|generat|receiv|insert|download|retriev|publi|cover|stmp"
)
# Names for the units of something other than the values, or for units that they no longer have.
_OTHER_QUANTITY = re.compile(
    r"(?i)geospatial|(^|[\W_])(lat|lon|alt|x|y|z)($|[\W_])|latitude|longitude|altitude|vertical|"
    r"elev|height|level|resolution|spacing|grid|proj|radius|orig|previous|^GRIB_"
)


@dataclass(frozen=True)
class Statement:
    """Something that a file states, and that its reader has not used."""

    # A remark is what a bracket holds in the heading of a table's times.
    part: Literal["column", "heading", "remark", "note", "variable", "coordinate", "attribute"]
    # A note that is not of the form "name: value" has its own text as its name.
    name: str
    # One value, or an array of them. None is for lazy values, which must not be computed.
    values: Any
    attrs: Mapping[Any, Any] = field(default_factory=dict)

    @cached_property
    def texts(self) -> list[str]:
        """Its first distinct values that are not blank, as text."""
        if isinstance(self.values, str):
            return [self.values.strip()] if self.values.strip() else []
        if self.values is None:
            return []
        distinct = pd.Series(np.ravel(self.values)).dropna().unique()[:_MOST_VALUES]
        texts = (_as_text(value) for value in distinct)
        return [text for text in texts if text]

    @property
    def is_single(self) -> bool:
        """Whether it is said once for the whole file, and not for each row or time."""
        is_scalar = self.values is not None and np.ndim(self.values) == 0
        return is_scalar or self.part in ("heading", "remark", "note", "attribute")


def _as_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.14g}"
    return str(decoded_text(value)).strip()


class Reading(NamedTuple):
    """How the values are being read, against which unused statements are judged."""

    units: str | None = None
    # The earliest valid time in seconds since 1970, or None if there are no dates.
    first_valid: float | None = None
    # Whether the times' own text or units state their zone, or another statement was used for it.
    is_zone_stated: bool = False
    has_clocks: bool = True
    has_leads: bool = False
    has_members: bool = False
    has_stations: bool = True


class _Doubt(NamedTuple):
    """What a statement looks like and what is done instead; and how the user can have it used."""

    problem: str
    # With {} where the advice goes.
    remedy: str
    advice: Advice | None
    # The remedy for an array in a notebook, which takes no options.
    in_notebook: str


def warn_of_unused(
    statements: Iterable[Statement], reading: Reading, options: InputOptions
) -> None:
    """Warn of each statement that seems to bear on the score, unless `ignore` names it.

    Many notes or attributes that raise one kind of doubt share a warning.
    """
    statements = list(statements)
    by_kind: dict[object, list[tuple[Statement, _Doubt]]] = {}
    for statement in statements:
        if is_ignored(statement.name, options, statement.part == "note"):
            continue
        for rule in _RULES:
            if doubt := rule(statement, reading, options):
                if rule is not _quality or not _is_in_legend(statement, statements):
                    kind = (rule, statement.part) if statement.is_single else statement.name
                    by_kind.setdefault(kind, []).append((statement, doubt))
                break
    for doubts in by_kind.values():
        if len(doubts) > _MOST_ALIKE:
            _warn(*doubts[0], options, [statement.name[:80] for statement, _ in doubts[1:]])
        else:
            for statement, doubt in doubts:
                _warn(statement, doubt, options, [])


def _is_in_legend(statement: Statement, statements: list[Statement]) -> bool:
    """Whether it only explains a code, as `flag_2 = "failed"` does beside flag_0 and flag_1."""
    if not statement.is_single:
        return False
    stem = _CODE_IN_NAME.sub("#", statement.name)
    meanings = [
        tuple(other.texts)
        for other in statements
        if "#" in stem and other.is_single and _CODE_IN_NAME.sub("#", other.name) == stem
    ]
    return len(set(meanings)) == len(meanings) > 2  # the results of several tests would repeat


def is_ignored(name: str, options: InputOptions, is_note: bool = False) -> bool:
    """Whether `ignore` has this name, in any letter case. A part of a note's text will do."""
    name = name.strip().casefold()
    ignored = (word.strip().casefold() for word in options.ignore)
    return any(word == name or (is_note and word in name) for word in ignored)


def names_other_quantity(name: str) -> bool:
    """Whether units under this name are of something other than the values, such as a height."""
    return bool(_OTHER_QUANTITY.search(name))


def _warn(statement: Statement, doubt: _Doubt, options: InputOptions, alike: list[str]) -> None:
    message = f"The {statement.part} {statement.name[:80]!r} of {options.title} {doubt.problem}."
    if alike:
        message += f" The same doubt holds for {len(alike)} more: {', '.join(map(repr, alike))}."
    ignore = options.advise("ignore", [statement.name[:80], *alike])
    if ignore.in_python:
        warn(f"{message} {doubt.in_notebook} If it does not bear on the score, delete it.")
        return
    remedy = doubt.remedy.replace("{}", str(doubt.advice))
    warn(
        f"{message} {remedy} If it does not bear on the score, give its name to {ignore}.",
        advice=[doubt.advice, ignore] if doubt.advice else [ignore],
    )


def _shown(texts: list[str]) -> str:
    return ", ".join(text[:40] for text in texts[:3]) + (", ..." if len(texts) > 3 else "")


def _zone(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    if reading.is_zone_stated or "utc_offset" in options.given_keys or reading.first_valid is None:
        return None
    texts = statement.texts
    if ZONE_NAMES.search(statement.name) and statement.name not in texts:
        zones = [text for text in texts if not re.fullmatch(r"[-+]?0*[.:]?0*|(?i:utc|gmt)", text)]
    elif texts and 3 * sum(map(is_zone, texts)) >= len(texts):  # a few cells may be mistyped
        zones = list(filter(is_zone, texts))
    elif statement.is_single and texts and (words := zone_mentioned(texts[0])):
        zones = [words]
    elif statement.part == "remark":  # in whatever language, it is about the times
        zones = texts
    else:
        return None
    if all(zone_of(text) == 0 for text in zones):
        return None
    problem = f"looks like a time zone ({_shown(zones)}), but the times are taken as UTC"
    if statement.part == "remark":
        problem = (
            "is in the heading of the times and may give their zone, but they are taken as UTC"
        )
    in_notebook = "If they are local, convert them to UTC."
    if statement.part == "column":
        advice = options.advise("columns", {"zone": statement.name})
        return _Doubt(problem, "If it is theirs, name it as the zone with {}.", advice, in_notebook)
    zone = zone_of(zones[0]) if len(zones) == 1 else None
    value = show_duration(zone).replace(" ", "") if isinstance(zone, int) else zone
    advice = options.advise("utc_offset", value)
    remedy = f"If they are local times, give {value or 'their zone'} to {{}}."
    return _Doubt(problem, remedy, advice, in_notebook)


def _units(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    if options.units is not None or names_other_quantity(statement.name):
        return None
    is_expected = "unit" in statement.name.lower() and statement.name not in statement.texts
    named = [units_named(text, is_expected) for text in statement.texts[:10]]
    units = [text for text in named if text and text != "1"]
    if not units or 2 * len(units) < len(named):
        return None
    # Codes vary, or are in capitals.
    is_one_word = len(statement.texts) == 1 and statement.texts[0].islower()
    if not (is_expected or is_one_word or statement.is_single) and could_be_codes(
        [text for text in statement.texts if units_named(text, False)]
    ):
        return None
    if reading.units is not None:
        conversions = (_conversion(text, reading.units) for text in units)
        if all(conversion in (None, Conversion()) for conversion in conversions):
            return None  # they agree, or are those of another quantity
    taken = f"in {reading.units}" if reading.units else "in the units of the thresholds"
    problem = f"looks like units ({_shown(units)}), but the values are taken to be {taken}"
    in_notebook = "If they are the values' units, set attrs['units']."
    if statement.part == "column":
        advice = options.advise("columns", {"units": statement.name})
        return _Doubt(
            problem, "If they are theirs, name it as the units with {}.", advice, in_notebook
        )
    advice = options.advise("units", units[0] if len(units) == 1 else None)
    return _Doubt(problem, "If they are theirs, give them to {}.", advice, in_notebook)


def _conversion(source: str, target: str) -> Conversion | None:
    return Conversion() if spelling(source) == spelling(target) else try_conversion(source, target)


def _dates(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    if BOOKKEEPING.search(statement.name) or not statement.texts:
        return None
    if date_of(statement.texts[0]) is None:
        return None
    dates = [date for text in statement.texts if (date := date_of(text)) is not None]
    if len(dates) < len(statement.texts):
        return None
    what = "a date" if statement.is_single else "dates"
    # No date is shown, so that an archive's files all give the same warning.
    problem = f"looks like {what}"
    if reading.first_valid is None:
        advice = options.advise("valid", statement.name)
        return _Doubt(
            f"{problem}, but the values are taken to have none",
            "If it is their valid time, name it with {}.",
            advice,
            "If it is their valid time, make it a coordinate called valid_time.",
        )
    first = reading.first_valid
    if options.role == "forecast" and not reading.has_leads:
        # Runs start on the hour or so, and the moment at which a file was written seldom does.
        is_round = all(date % 900 == 0 for date in dates)
        is_named = bool(_RUN_NAMES.search(statement.name))
        is_before = min(dates) < first or (is_named and min(dates) == first)
        if (is_round or is_named) and is_before and min(dates) >= first - _LONGEST_FIRST_LEAD:
            return _Doubt(
                f"{problem}, but the forecast is taken to have no run or lead",
                "If it is the run time, name it with {}.",
                options.advise("run", statement.name),
                "If it is the run time, make it a coordinate called forecast_reference_time.",
            )
    runs_beside = (
        not reading.has_leads and len(dates) > 1 and 0 < abs(min(dates) - first) <= 2 * DAY
    )
    if statement.part == "column" and runs_beside and not (options.valid or reading.is_zone_stated):
        return _Doubt(
            f"{problem} that differ from the valid times",
            "If they are the valid times, name it with {}.",
            options.advise("valid", statement.name),
            "",
        )
    return None


def _origin(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    """A date in the long name of times that are plain durations, as in "hours from 20240131"."""
    is_duration = seconds_in(str(statement.attrs.get("units")))
    if statement.name != "long_name" or not is_duration or reading.first_valid is not None:
        return None
    found = _DATE_IN_PROSE.search(" ".join(statement.texts))
    if options.run or not found or date_of(found[0]) is None:
        return None
    return _Doubt(
        f"has a date ({found[0]}), but the times are taken to have none",
        "If they count from it, give it to {}.",
        options.advise("run", found[0]),
        "If they count from it, add it to them.",
    )


def _clocks(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    texts = statement.texts
    if reading.has_clocks or options.time_of_day is not None or BOOKKEEPING.search(statement.name):
        return None
    if not texts or not all(map(is_clock, texts)) or all(set(text) <= set("0:") for text in texts):
        return None
    problem = f"looks like a time of day ({_shown(texts)}), but the dates are taken as midnights"
    in_notebook = "If it is theirs, add it to them."
    if len(texts) == 1:
        advice = options.advise("time_of_day", texts[0] if texts[0][-1].isdigit() else None)
        return _Doubt(problem, "If it is theirs, give it to {}.", advice, in_notebook)
    remedy = "If it is theirs, name it after the column of dates with {}."
    return _Doubt(problem, remedy, options.advise("valid"), in_notebook)


def _members(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    is_possible = options.role == "forecast" and not reading.has_members and not statement.is_single
    if (
        not is_possible
        or not is_member(statement.name, statement.attrs)
        or len(statement.texts) < 2
    ):
        return None
    return _Doubt(
        "looks like an ensemble's members, but the forecast is taken as single values",
        "If it is, name it with {}.",
        options.advise("dim", statement.name),
        "If it is, make it a dim.",
    )


def _station(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    if reading.has_stations or statement.part != "column" or len(statement.texts) != 1:
        return None
    if not _STATION_ID.fullmatch(statement.texts[0]) or date_of(statement.texts[0]) is not None:
        return None
    return _Doubt(
        f"looks like a station's id ({statement.texts[0]}), but is not used to pair the values",
        "If it is, name it with {}.",
        options.advise("station", statement.name),
        "If it is, call it station.",
    )


def _quality(statement: Statement, reading: Reading, options: InputOptions) -> _Doubt | None:
    name = statement.name
    if any(code.rpartition("=")[0].casefold() == name.casefold() for code in options.missing):
        return None
    codes = _doubtful_codes(statement)
    if not codes:
        return None
    if statement.is_single:
        return _Doubt(
            f"looks like a verdict on the values ({codes[0][:40]}), but all of them are scored",
            "If they are bad, leave the file out.",
            None,
            "If they are bad, leave them out.",
        )
    return _Doubt(
        f"looks like a quality flag, with the codes {_shown(codes)}, but the values that it marks "
        "are scored",
        f"To leave them out, give {name}={codes[0]} to {{}}.",
        options.advise("missing", [f"{name}={code}" for code in codes]),
        "To leave them out, make them NaN.",
    )


def _doubtful_codes(statement: Statement) -> list[str]:
    """Those of its values that mark something as bad, or that it does not say are good."""
    attrs, texts = statement.attrs, statement.texts
    meanings = str(attrs.get("flag_meanings", "")).split()
    is_named = bool(_QUALITY_NAMES.search(f"{statement.name} {attrs.get('standard_name', '')}"))
    if meanings and "flag_values" in attrs:
        values = attrs["flag_values"]
        codes = re.split(r"[\s,]+", values.strip()) if isinstance(values, str) else np.ravel(values)
        pairs = zip(map(_as_text, codes), meanings, strict=False)
        bad = [code for code, meaning in pairs if means_bad_quality(meaning)]
        if bad or not is_named:
            return bad if statement.values is None else [code for code in bad if code in texts]
    if bad := [text for text in texts if means_bad_quality(text)]:
        return bad
    # A table's headings have their own rule, which knows the agencies' codes.
    if is_named and statement.part in ("variable", "coordinate") and len(texts) > 1:
        if "100" in texts:  # a scale of percent, on which 0 is the worst
            return sorted(text for text in texts if text != "100")
        return sorted(text for text in texts if not _GOOD_QUALITY.fullmatch(text))
    return []


_RULES: tuple[Callable[[Statement, Reading, InputOptions], _Doubt | None], ...] = (
    _zone,
    _units,
    _origin,
    _dates,
    _clocks,
    _members,
    _quality,
    _station,
)
