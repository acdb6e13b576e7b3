"""Recognise and read dates in cells of text, in whatever form people and spreadsheets write.

Each is put into ISO's order, for pandas to parse. Tables of values and files of weather warnings
both use this. A column's index holds line numbers, for messages.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.readers._name_times import time_in_name
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._text import trim

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?<![a-z])({'|'.join(_MONTHS)})"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})(?!\d)\.?(.*)")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)(?!\d)\.?(.*)")
_MONTH_BETWEEN = re.compile(rf"(?i)(\d\d?)[- /]?{_MONTH}[- /]?(\d{{4}}|\d\d)(?![\d:])(.*)")
# As in 20240131 or 2024013109. Ten digits that start with 17 are left out: they are Unix seconds.
_COMPACT = re.compile(
    r"((?:17(?=\d{6}$)|18|19|20|21)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d):?(\d\d)?:?(\d\d)?)?(Z?)"
)
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?)?")
_PLAIN_LINES = re.compile(rf"(?:{_PLAIN.pattern}\n)++")
# How many digits a number of a strptime pattern has, if not two.
_DIGITS = {"Y": 4, "j": 3}
# A spreadsheet's day number such as 45322.5, digits alone, or a month such as 2024-01.
_NUMBERED = re.compile(r"[2-7]\d{4}([.,]\d+)?|\d{8,14}(\.0)?|\d{4}-\d\d")


class ParsedTimes(NamedTuple):
    """A column of dates and times, as they were written."""

    # Since 1970: in UTC where the text states a zone, and otherwise on its own clock.
    seconds: Array
    # Whether each states a zone or an offset.
    is_zoned: Array
    # Whether any has a time of day.
    has_clock: bool


def looks_like_date(cell: str) -> bool:
    """Whether a cell is plainly a date. Bare digits are not, since they may as well be an id."""
    if _YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell) or re.match(r"\d{4}[年년]", cell):
        return True
    has_month = re.search(_MONTH, cell, re.IGNORECASE) and len(re.findall(r"\d+", cell)) > 1
    if not has_month:
        return False
    without_clock = re.sub(r"\d\d?:\d\d.*?(?=\d{4}$|$)", "", cell)
    return _read_worded_date(without_clock) is not None


def are_plain_dates(cells: Array) -> bool:
    """Whether every cell is like 2024-01-31 09:00. This is far quicker than looking at each."""
    text = "\n".join(cells) + "\n"
    return text.count("\n") == len(cells) and bool(_PLAIN_LINES.fullmatch(text))


def could_be_date(cell: str) -> bool:
    """Whether a cell can be read as a date, given that its heading promises one."""
    cell = unicodedata.normalize("NFKC", cell)
    return looks_like_date(cell) or bool(_COMPACT.fullmatch(cell) or _NUMBERED.fullmatch(cell))


def is_compact_date(cell: str) -> bool:
    """Whether a cell is a date without separators, such as 20240131 or 202401310900."""
    match = _COMPACT.fullmatch(cell)
    return match is not None and 0 < int(match[2]) <= 12 and 0 < int(match[3]) <= 31


def proves_order(cell: str) -> bool:
    """Whether a date such as 31/01/2024 shows which of day and month comes first."""
    match = _YEAR_LAST.fullmatch(trim(cell))
    return match is not None and max(int(match[1]), int(match[2])) > 12


def day_month_order(cells: Iterable[str], name: str, source: Source) -> str:
    """The order, dmy or mdy, that some date proves. It is an error if all read both ways."""
    if source.date_order:
        return source.date_order
    matches = (_YEAR_LAST.fullmatch(unicodedata.normalize("NFKC", cell)) for cell in cells)
    pairs = [(int(m[1]), int(m[2]), m[0]) for m in matches if m]
    proof = {"dmy" if a > 12 else "mdy": cell for a, b, cell in pairs if max(a, b) > 12}
    if len(proof) > 1:
        raise InputError(f"{name!r} has both orders of day and month: {list(proof.values())}.")
    doubtful = [cell for a, b, cell in pairs if a != b]
    if doubtful and not proof:
        advice = [source.advise("date_order")] if source.offers("date_order") else []
        remedy = f"Give dmy or mdy with {advice[0]}." if advice else "Write them as in 2024-01-31."
        raise InputError(
            f"the dates under {name!r}, such as {doubtful[0]!r}, are ambiguous: the day or the "
            f"month could be first. {remedy}",
            advice=advice,
        )
    return next(iter(proof), "dmy")


def read_dates(
    column: pd.Series, name: str, order: str, advice: Sequence[Advice] = ()
) -> ParsedTimes:
    """Read a column of dates. `name` is its heading, and `order` is dmy or mdy.

    `advice` has the option that takes a pattern for them, if the caller offers one.
    """
    codes, distinct = pd.factorize(column.to_numpy())
    iso_texts = list(distinct)
    is_hour_24 = np.zeros(len(iso_texts), bool)
    is_zoned = np.zeros(len(iso_texts), bool)
    for n, cell in enumerate(() if are_plain_dates(distinct) else distinct):
        if not _PLAIN.fullmatch(cell):
            cell = _in_iso_order(unicodedata.normalize("NFKC", cell), order == "dmy")
            iso_texts[n], is_hour_24[n] = re.subn(r"(?<=[T ])24(?=:00)", "00", cell)
            is_zoned[n] = bool(re.search(r"(?i):.*([-+]\d[\d:]*|z|utc|gmt)$|\dz$", cell))
    parsed = pd.Series(pd.to_datetime(iso_texts, format="ISO8601", utc=True, errors="coerce"))
    moments = parsed.dt.tz_localize(None).to_numpy("datetime64[ms]", copy=True)
    for n in np.flatnonzero(parsed.isna()).tolist():
        if (moment := _read_worded_date(iso_texts[n])) is None:
            remedy = "".join(f", or give its pattern with {option}" for option in advice)
            raise InputError(
                f"line {(column == distinct[n]).idxmax()} has {distinct[n]!r:.40} under {name!r}, "
                f"which is not a date. Write it as in 2024-01-31 09:00+10:00{remedy}.",
                advice=advice,
            )
        moments[n] = moment
    seconds = (moments.astype(np.int64) + 500) // 1000 + 86_400 * is_hour_24
    has_clock = bool((seconds % 86_400).any()) or any(":" in cell for cell in iso_texts)
    return ParsedTimes(seconds[codes], is_zoned[codes], has_clock)


def read_by_pattern(column: pd.Series, name: str, source: Source, file_name: str) -> ParsedTimes:
    """Read a column of times by `time_format`. Numbers may lack their zeros, and hours be 24."""
    pattern = str(source.time_format)
    codes, distinct = pd.factorize(column.to_numpy())
    texts, is_hour_24 = zip(*(_padded(cell, pattern) for cell in distinct), strict=True)
    if lacks_year(pattern):
        parsed = _dated_by_name(texts, source, file_name)
    else:
        parsed = _by_pattern(list(texts), pattern)
    if parsed.hasnans:
        cell = distinct[parsed.isna().argmax()]
        raise InputError(
            f"line {(column == cell).idxmax()} has {cell!r:.40} under {name!r}, which does not "
            f"fit the pattern {pattern!r} of {source.option('time_format')}."
        )
    seconds = parsed.as_unit("s").asi8 + 86_400 * np.array(is_hour_24)
    is_zoned = np.full(len(column), bool(re.search(r"%z|Z$|%Z|UTC|GMT", pattern)))
    return ParsedTimes(seconds[codes], is_zoned, bool(re.search("%[HIXc]", pattern)))


def lacks_year(pattern: str | None) -> bool:
    """Whether there is a pattern, and it has no year."""
    return bool(pattern) and not re.search("%[YyGcx]|^(ISO8601|mixed)$", str(pattern))


def has_day(pattern: str | None) -> bool:
    """Whether a pattern has a day of the month or of the year."""
    return bool(re.search("%[dj]", pattern or ""))


def _dated_by_name(texts: Sequence[str], source: Source, file_name: str) -> pd.DatetimeIndex:
    """Times whose pattern has no year. The file's name gives the parts that they lack."""
    pattern, name_format = str(source.time_format), source.name_format
    _by_pattern([texts[0]], pattern)  # a pattern that is unsound has its own error
    if not name_format:
        advice = source.advise("name_format")
        raise InputError(
            f"the pattern {pattern!r} has no year. Add %Y if a column has it. If it is in the "
            f"file's name, give the pattern of that to {advice}, as in rain_%Y.csv.",
            advice=[advice],
        )
    name_has_month = bool(re.search("%[mbBj]", name_format))
    if re.search("%[mbBj]", pattern):
        lacking = "%Y"
    elif has_day(pattern) and name_has_month:
        lacking = "%Y %m"
    elif has_day(name_format):
        lacking = "%Y %m %d"
    else:
        raise InputError(f"the patterns {pattern!r} and {name_format!r} do not make a whole date.")
    named = pd.Timestamp(time_in_name(file_name, name_format), unit="s", tz="UTC")
    start = named.strftime(lacking)
    parsed = _by_pattern([f"{start} {text}" for text in texts], f"{lacking} {pattern}")
    days = ((parsed - named) / pd.Timedelta(days=1)).to_numpy()
    # Rows that run on into the next year, month or day would seem to leap back.
    longest_step_back = {"%Y": 300, "%Y %m": 25, "%Y %m %d": 0.7}[lacking]
    day_start = [] if has_day(pattern) else [source.advise("time_of_day")]
    if day_start and source.time_of_day is not None:
        return parsed
    if (np.diff(days) < -longest_step_back).any() or (name_has_month and (abs(days) > 300).any()):
        remedy = "".join(
            f", or give the time at which its day starts to {key}" for key in day_start
        )
        raise InputError(
            f"its times seem to run outside the {start} of its name. Give them whole "
            f"dates{remedy}.",
            advice=day_start,
        )
    return parsed


def fits_pattern(cell: str, pattern: str) -> bool:
    text, _ = _padded(cell, pattern)
    return not _by_pattern([text], pattern).hasnans


def has_shape_of(cell: str, pattern: str) -> bool:
    """Whether a cell has digits and marks where a pattern has. This is quicker than reading it."""
    return bool(_pieces_of(pattern)[0].fullmatch(cell))


def _by_pattern(texts: list[str], pattern: str) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(texts, format=pattern, utc=True, errors="coerce")
    except (re.error, ValueError):
        raise InputError(
            f"{pattern!r} is not a pattern for a time. Use the codes of strptime, each at most "
            "once, as in '%Y-%m-%d %H:%M'. An ISO 8601 interval, start/end, needs no pattern."
        ) from None


def split_interval(cell: str) -> tuple[str, str] | None:
    """The start and end of an ISO 8601 interval. A zone on only one of them holds for both."""
    moment = r"(\d{4}-?\d\d-?\d\d(?:[T ][\d:.]+)?)(Z|[-+]\d\d(?::?\d\d)?)?"
    if not (match := re.fullmatch(f"{moment}(?:/|--){moment}", cell)):
        return None
    start, start_zone, end, end_zone = match.groups("")
    return start + (start_zone or end_zone), end + (end_zone or start_zone)


@lru_cache(maxsize=16)
def _pieces_of(pattern: str) -> tuple[re.Pattern[str], list[list[str]]]:
    """A regular expression with a group for each piece of a pattern, and each one's numbers.

    Numbers that touch, as in %H%M, are one piece, since only the first can lack its zeros.
    """
    groups, numbers = [], []
    for piece in re.findall(r"(?:%[YymdjHIMS])+|%.|\s+|.", pattern):
        numbers.append(re.findall(r"%([YymdjHIMS])", piece))
        width = sum(_DIGITS.get(letter, 2) for letter in numbers[-1])
        if width:
            fewest = width if piece.startswith("%Y") else 1
            groups.append(rf"(\d{{{fewest},{width}}})(?:\.0)??")
        elif piece.isspace():
            groups.append(r"(\s+)")
        else:
            groups.append("(.+?)" if piece.startswith("%") else f"({re.escape(piece)})")
    return re.compile("".join(groups), re.IGNORECASE), numbers


def _padded(cell: str, pattern: str) -> tuple[str, bool]:
    """A time with its leading zeros, or "?" if it does not fit; and whether 24 was made 00."""
    expression, numbers = _pieces_of(pattern)
    if not (match := expression.fullmatch(cell)):
        return "?", False
    text, is_hour_24 = "", False
    for piece, letters in zip(match.groups(), numbers, strict=True):
        widths = [_DIGITS.get(letter, 2) for letter in letters]
        piece = piece.zfill(sum(widths))
        if "H" in letters and piece[(at := sum(widths[: letters.index("H")])) : at + 2] == "24":
            piece, is_hour_24 = f"{piece[:at]}00{piece[at + 2 :]}", True
        text += piece
    return text, is_hour_24


def _in_iso_order(cell: str, day_first: bool) -> str:
    """A date rewritten with the year first, or "?" if it is none. Month names may be left in it."""
    cell = re.sub(r"[年月년월] ?", "-", cell).replace("日", " ").replace("일", " ").strip()
    # dateutil reads "UTC+10" with the sign reversed, as POSIX does.
    cell = re.sub(r"(?i) ?(?:utc|gmt) ?(?=[-+]\d)", "", cell)
    cell = re.sub(r"(:\d\d ?[-+])(\d)(?=$|:)", r"\g<1>0\2", cell)
    if match := _COMPACT.fullmatch(cell.removesuffix(".0")):
        year, month, day, *clock, zone = match.groups("00")
        time = f"T{':'.join(clock)}{zone}" if match[4] or zone else ""
        return f"{year}-{month}-{day}{time}"
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", cell):  # a spreadsheet's count of days
        seconds = round(float(cell.replace(",", ".")) * 1440) * 60
        moment = np.datetime64("1899-12-30") + np.timedelta64(seconds, "s")
        return str(moment).removesuffix("T00:00:00")
    if match := re.fullmatch(r"([2-7]\d{4}) (\d\d:.*)", cell):
        return f"{_in_iso_order(match[1], day_first)} {match[2]}"
    if re.fullmatch(r"\d{9,10}|\d{12,13}", cell):
        return f"{np.datetime64(int(cell), 's' if len(cell) < 12 else 'ms')}Z"
    if match := _YEAR_FIRST.fullmatch(cell):
        year, month, day, rest = match.groups()
    elif match := _YEAR_LAST.fullmatch(cell):
        month, day, year, rest = match.groups()
        month, day = (day, month) if day_first else (month, day)
        year = four_digit_year(year)
    elif match := _MONTH_BETWEEN.fullmatch(cell):
        day, month, year, rest = match.groups()
        month = str(_MONTHS.index(month.lower()) + 1)
        year = four_digit_year(year)
    else:
        return cell if looks_like_date(cell) or re.fullmatch(r"\d{4}-\d\d", cell) else "?"
    return f"{year}-{month:0>2}-{day:0>2} {rest.lstrip('T_, ')}".strip()


def four_digit_year(year: str) -> str:
    """A year in four digits. Two mean the latest such year that is at most ten years ahead."""
    latest = date.today().year + 10
    return year if len(year) == 4 else str(latest - (latest - int(year)) % 100)


def _read_worded_date(cell: str) -> np.datetime64 | None:
    """Read a date with a month's name or a twelve-hour clock, or return None."""
    if (match := _YEAR_FIRST.fullmatch(cell)) and int(match[2]) > 12:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a zone's name that pandas would drop
        try:
            moment = pd.Timestamp(cell)
        except (ValueError, OverflowError, Warning):
            return None
    return None if pd.isna(moment) or moment.year < 1000 else moment.to_datetime64()
