"""Tell from its content whether some text is a time zone, a unit, a date, a clock or a verdict.

The `Ledger` asks these of whatever a file states and the reader did not use. They look at the text
alone, so they work whatever a producer has called the column or attribute.
"""

from __future__ import annotations

import re
from functools import lru_cache
from zoneinfo import ZoneInfo

from firm_xr._errors import InputError
from firm_xr.conventions.encoding._units import is_usual_unit, units_in
from firm_xr.conventions.time._clock import read_moment, read_offset
from firm_xr.conventions.time._time_zones import TimeZone

# Hours ahead of UTC. None is for an abbreviation that several zones share, as CST is used in the
# United States, China and Cuba.
_ABBREVIATIONS: dict[str, float | None] = {
    "UTC": 0, "GMT": 0, "UT": 0, "Z": 0,
    "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6,
    "CDT": -5, "EST": -5, "EDT": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5, "BRT": -3,
    "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "MSK": 3,
    "PKT": 5, "WIB": 7, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5,
    "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "CST": None, "AST": None, "BST": None, "IST": None, "LST": None, "LDT": None,
}  # fmt: skip
_REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US"
_ZONE_NAME = rf"(?:{_REGIONS})/[A-Za-z_+\-\d]+(?:/[A-Za-z_\-]+)?"
_AFTER_UTC = r"(?:UTC|GMT) ?([-+] ?\d\d?(?::?\d\d|\.\d+)?)"
_BARE_OFFSET = r"[-+](?:0?\d|1[0-4]):[0-5]\d|[-+](?:0\d|1[0-4])(?:00|30|45)"
_LOCAL = r"(?i:local[ _](?:standard[ _]|solar[ _]|clock[ _])?time|ortszeit)"
_IN_PROSE = re.compile(
    rf"\b(?:{_ZONE_NAME}|{_AFTER_UTC}|{_LOCAL}|"
    rf"{'|'.join(name for name, hours in _ABBREVIATIONS.items() if hours != 0)})\b"
)
# A zone after a full time of day only says when something was done, as in a file's history.
_TIMESTAMP = re.compile(r"\d:\d\d:\d\d(?:\.\d+)?(?: ?[AP]M)?(?: \d{4})? ?\(?\S+")
_DATE = re.compile(r"\d{4}-\d\d?-\d\d?(?:\D.*)?|(?:19|20)\d{6}(?:[T_ ]?\d\d(?:\d\d){0,2}Z?)?")
_CLOCK = re.compile(r"(?i)(?:[01]?\d|2[0-4]):[0-5]\d(?::[0-5]\d)? ?(?:[ap]m|utc|z)?")
_BAD_QUALITY = re.compile(
    r"(?i)(?:^|[ _-])(?:bad|suspect|suspicious|doubtful|dubious|questionable|erroneous|wrong|"
    r"invalid|fail(?:ed|ure)?|reject(?:ed)?|unreliable|faulty|poor)(?:$|[ _-])"
)
_DENIAL = re.compile(r"(?i)(?:^|[ _-])(?:not?|non)[ _-]")


@lru_cache(maxsize=4096)
def is_zone(text: str) -> bool:
    """Whether the whole text names a time zone or an offset from UTC, as MST and +10:00 do."""
    if text in _ABBREVIATIONS or re.fullmatch(_LOCAL, text):
        return True
    return zone_of(text) is not None


def zone_of(text: str) -> TimeZone | None:
    """The zone that the whole text names, or None if it names none or is ambiguous."""
    if text in _ABBREVIATIONS:
        hours = _ABBREVIATIONS[text]
        return None if hours is None else round(3600 * hours)
    if match := re.fullmatch(_AFTER_UTC, text):
        return read_offset(match[1])
    if re.fullmatch(_BARE_OFFSET, text):
        return read_offset(text)
    if re.fullmatch(_ZONE_NAME, text):
        try:
            return 0 if text in ("Etc/UTC", "Etc/GMT") else ZoneInfo(text).key
        except (KeyError, ValueError, OSError):
            return None
    return None


@lru_cache(maxsize=4096)
def zone_mentioned(prose: str) -> str | None:
    """The words for a zone other than UTC in a sentence, such as "All times are AEST"."""
    matches = _IN_PROSE.finditer(_TIMESTAMP.sub("", prose))
    return next((match[0] for match in matches if is_zone(match[0])), None)


def units_named(text: str, is_expected: bool) -> str | None:
    """The units that the whole text is, or None.

    Only the usual units of weather are tried, unless its name leads one to expect units. Asking
    pint about every attribute would be slow, and it knows too many ordinary words.
    """
    return units_in(text) if is_expected or is_usual_unit(text) else None


def could_be_codes(texts: list[str]) -> bool:
    """Whether texts that read as units may as well be flags or places, as F, IN and PA may."""
    return all(len(text) == 1 or (len(text) == 2 and text.isupper()) for text in texts)


@lru_cache(maxsize=4096)
def date_of(text: str) -> float | None:
    """Seconds since 1970, if the whole text is a date with the year first."""
    if not _DATE.fullmatch(text):
        return None
    if re.fullmatch(r"\d{10,14}Z?", text):
        text = f"{text[:8]}T{text[8:].removesuffix('Z'):0<4}"
    try:
        return read_moment(text, "standard")
    except InputError:
        return None


def is_clock(text: str) -> bool:
    """Whether the whole text is a time of day, such as 09:00."""
    return bool(_CLOCK.fullmatch(text))


def means_bad_quality(text: str) -> bool:
    """Whether a word or short phrase calls a value bad, as "suspect" and "failed_range" do."""
    is_short = len(re.split(r"[ _-]+", text)) <= 4
    return is_short and bool(_BAD_QUALITY.search(text)) and not _DENIAL.search(text)
