"""Read columns of text as numbers and dates. A column's index holds line numbers."""

from __future__ import annotations

import re
import unicodedata
import warnings

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.conventions import OFFSET, read_offset, to_utc
from firm_xr.kernels import Array
from firm_xr.readers._source import Source

_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "-", "--", "–", "—", ".")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})(?!\d)\.?(.*)")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)(?!\d)\.?(.*)")
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?)?(Z?)")
_MONTH = r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"


def is_blank(cell: str, source: Source) -> bool:
    return cell.lower() in _BLANKS or cell.lower() in map(str.lower, source.missing)


def looks_like_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,' \xa0\u202f]*\d[.,]?([eE][-+]?\d+)? ?%?", cell))


def looks_like_date(cell: str) -> bool:
    if _YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell) or re.match(r"\d{4}[年년]", cell):
        return True
    return bool(re.search(_MONTH, cell) and len(re.findall(r"\d+", cell)) > 1)


def decimal_mark(columns: list[pd.Series], source: Source) -> str:
    """The mark that some number proves; an error if all that have a comma read both ways."""
    if source.decimal:
        return source.decimal
    proof: dict[str, str] = {}
    doubt = None
    for column in columns:
        for line, cell in column.drop_duplicates().items():
            if ("," in cell or "." in cell) and not is_blank(cell, source):
                mark = max(",.", key=cell.rfind)
                if re.fullmatch(_GROUPED.format(mark), cell):
                    doubt = doubt or (f"{cell!r} on line {line}" if mark == "," else None)
                elif looks_like_number(cell):
                    proof.setdefault(mark, f"{cell!r} on line {line}")
    if len(proof) > 1:
        raise InputError(f"it has both decimal marks: {' and '.join(proof.values())}. Use one.")
    if doubt and not proof:
        raise InputError(
            f"the comma of {doubt} could mark decimals or thousands. "
            f"Give the decimal mark with {source.option('decimal')}."
        )
    return next(iter(proof), ".")


def numbers(column: pd.Series, name: str, mark: str, source: Source) -> Array:
    codes, distinct = pd.factorize(column.to_numpy())
    other = "," if mark == "." else "."
    values = np.full(len(distinct), np.nan)
    for n, cell in enumerate(distinct):
        if is_blank(cell, source):
            continue
        text = re.sub(r"(?<=\d)[ '’](?=\d{3})| ?%$", "", unicodedata.normalize("NFKC", cell))
        whole, dot, fraction = text.replace("−", "-").partition(mark)
        if other in whole:
            whole = whole.replace(other, "") if re.fullmatch(_GROUPED.format(other), whole) else "?"
        try:
            values[n] = float((whole + "." * len(dot) + fraction).replace("_", "?"))
        except ValueError:
            raise InputError(
                f"line {(column == cell).idxmax()} has {cell!r:.40} under {name!r}, which is not a "
                f"number. If it marks a missing value, declare it with "
                f"{source.option('missing')}; a trace needs a number. If that column is not the "
                f"data, name the one that is with {source.option('variable')}."
            ) from None
    values[np.isin(values, source.missing_numbers)] = np.nan
    return values[codes]


def dates(column: pd.Series, name: str, source: Source) -> Array:
    """Seconds since 1970 in UTC. Dates that state no offset take the source's."""
    codes, distinct = pd.factorize(column.to_numpy())
    cells = [unicodedata.normalize("NFKC", cell) for cell in distinct]
    day_first = _day_is_first(cells, name, source)
    spelt = [_in_iso_order(cell, day_first) for cell in cells]
    late = np.array([bool(re.search(r"[T ]24:00", cell)) for cell in spelt], bool)
    spelt = [re.sub(r"(?<=[T ])24(?=:00)", "00", cell) for cell in spelt]
    parsed = pd.Series(pd.to_datetime(spelt, format="ISO8601", utc=True, errors="coerce"))
    seconds = parsed.dt.tz_localize(None).to_numpy("datetime64[ms]", copy=True)
    for n in np.flatnonzero(parsed.isna()):
        if (moment := _from_words(spelt[n])) is None:
            raise InputError(
                f"line {(column == distinct[n]).idxmax()} has {distinct[n]!r:.40} under {name!r}, "
                "which is not a date. Write it as in 2024-01-31 09:00+10:00."
            )
        seconds[n] = moment
    zoned = [bool(re.search(r"(?i):.*([-+]\d[\d:]*|z|utc|gmt)$|\dz$", cell)) for cell in spelt]
    moments = (seconds.astype(np.int64) + 500) // 1000 + 86_400 * late + (source.time_of_day or 0)
    is_local = ~np.array(zoned, bool)
    moments[is_local] = to_utc(moments[is_local], source.utc_offset)
    return moments[codes]


def zone_offset(words: str, is_a_zone: bool, source: Source) -> int:
    """From a heading such as `time (UTC+10)`, or a cell of a column of zones."""
    start = r"(?:UTC|GMT|^|\() ?" if is_a_zone else r"(?:UTC|GMT|\() ?"
    if match := re.search(f"{start}({OFFSET})", words, re.IGNORECASE):
        return read_offset(match[1])
    is_utc = re.search(r"(?i)utc|gmt|^z?$|^0$", words)
    if not is_utc and (is_a_zone or re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b", words)):
        warn(
            f"Times marked {words!r} are taken as UTC, unless they state an offset. Give theirs "
            f"with {source.option('utc_offset')}."
        )
    return 0


def lead_cells(column: pd.Series) -> tuple[pd.Series, str | None]:
    """Leads such as `T+24`, `24h` or `1 days` as bare numbers, and their units if they agree."""
    parts = column.str.extract(r"^(?:[Tt] ?)?\+?([-\d.,]+) ?([A-Za-z]*)$")
    units = {unit.lower().removesuffix("s") or unit for unit in parts[1].dropna()}
    if parts[0].isna().any() or len(units) > 1:
        return column, None
    return parts[0], units.pop() or None


def _day_is_first(cells: list[str], name: str, source: Source) -> bool:
    if source.date_order:
        return source.date_order == "dmy"
    pairs = [(int(m[1]), int(m[2]), m[0]) for m in map(_YEAR_LAST.fullmatch, cells) if m]
    proof = {a > 12: cell for a, b, cell in pairs if max(a, b) > 12}
    if len(proof) > 1:
        raise InputError(f"{name!r} has both orders of day and month: {list(proof.values())}.")
    doubtful = [cell for a, b, cell in pairs if a != b]
    if doubtful and not proof:
        raise InputError(
            f"the dates under {name!r}, such as {doubtful[0]!r}, are ambiguous: the day or the "
            f"month could be first. Give dmy or mdy with {source.option('date_order')}."
        )
    return next(iter(proof), True)


def _in_iso_order(cell: str, day_first: bool) -> str:
    cell = re.sub(r"[年月년월] ?", "-", cell).replace("日", " ").replace("일", " ").strip()
    # dateutil reads "UTC+10" with the sign reversed, as POSIX does.
    cell = re.sub(r"(?i) ?(?:utc|gmt) ?(?=[-+]\d)", "", cell)
    cell = re.sub(r"(:\d\d ?[-+])(\d)(?=$|:)", r"\g<1>0\2", cell)
    if match := _COMPACT.fullmatch(cell.removesuffix(".0")):
        year, month, day, *clock, zone = match.groups("00")
        return f"{year}-{month}-{day}T{':'.join(clock)}{zone}"
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", cell):  # a spreadsheet's count of days
        seconds = round(float(cell.replace(",", ".")) * 1440) * 60
        return str(np.datetime64("1899-12-30") + np.timedelta64(seconds, "s"))
    if re.fullmatch(r"\d{9,10}|\d{12,13}", cell):
        return f"{np.datetime64(int(cell), 's' if len(cell) < 12 else 'ms')}Z"
    if match := _YEAR_FIRST.fullmatch(cell):
        year, month, day, rest = match.groups()
    elif match := _YEAR_LAST.fullmatch(cell):
        month, day, year, rest = match.groups()
        month, day = (day, month) if day_first else (month, day)
        year = year if len(year) == 4 else ("20" if int(year) < 69 else "19") + year
    else:
        return cell if looks_like_date(cell) or re.fullmatch(r"\d{4}-\d\d", cell) else "?"
    return f"{year}-{month:0>2}-{day:0>2} {rest.lstrip('T_, ')}".strip()


def _from_words(cell: str) -> np.datetime64 | None:
    """Month names and twelve-hour clocks."""
    if (match := _YEAR_FIRST.fullmatch(cell)) and int(match[2]) > 12:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a zone's name that pandas would drop
        try:
            moment = pd.Timestamp(cell)
        except (ValueError, OverflowError, Warning):
            return None
    return None if pd.isna(moment) or moment.year < 1000 else moment.to_datetime64()
