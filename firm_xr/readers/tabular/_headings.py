"""What each column of a table means, by its heading: a time, a station, a member or a value.

A meaning is a key of `_HEADINGS`, or "value" for a heading that is not known. A heading's key is
its letters and digits, in lower case and without any bracket. Throughout this package, `columns` is
what `columns_by_meaning` returns: the numbers of the columns that have each meaning.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import (
    LATITUDE,
    LEAD,
    LONGITUDE,
    RUN,
    VALID_TIME,
    is_ignored,
    units_in,
    units_named,
)
from firm_xr.readers._source import Source

# The value of the option `station` that takes a station's id from the name of its file.
# The values of the option `station` that take it from a table's path, and the part that each takes.
STATION_IN_PATH: dict[str | None, Callable[[Path], str]] = {
    "filename": lambda path: path.stem,
    "folder": lambda path: path.parent.name,
}
ENTRY_MEANINGS = ("member", "quantile", "percentile", "threshold")
POSITION_MEANINGS = ("latitude", "longitude", "altitude")
# Patterns for a heading's letters and digits, best first.
_HEADINGS = {
    "valid": (
        *VALID_TIME.names,
        *("valid", "valid_date", "datetime", "date_time", "timestamp", "time_utc", "date_utc"),
        *("local_time", "time_local", "end", "end_date", "period_end"),
        *("obs_time", "observation_time", "end_time", "date", "datum", "fecha", "zeit", "uhrzeit"),
        *("(yyyymmdd|aaaammjj)(hh(mm|mi|mn)?)?", "mess_datum(_ende)?", "ob_(end_time|time|date)"),
        *("(obs|observation|local|utc)_date(_time)?", "(date_time|timestamp|valid)_(utc|local)"),
        *("reference_timestamp", "till_datum_tid", "tid", "valid_dttm"),
    ),
    "run": (*RUN.names, "init_date", "run_date", "issue_date", "issued", "fcdate", "fcst_dttm"),
    "start": (
        "start_time",
        "start",
        "start_date",
        "period_start",
        "mess_datum_beginn",
        "från_datum_tid",
    ),
    "zone": ("timezone", "time_zone", "tz", "utc_offset"),
    "lead": LEAD.names,
    "station": (
        *("station_id", "site_id", "id", "stations_id", "staid", "climate_id(entifier)?"),
        *(".*station_(number|no|code)", "stations?_(nummer|nr|identifier|abbr)", "num_poste"),
        *("(gauge|stn)_(id|number|no)", "site_(number|no|code)", "src_id", "stid"),
        *("station", "site", "location", "gauge", "stn", "wmo_id", "met_office_site_id"),
        *("location_id", "station_location", "icao", "abbr", "wmo_identifier", "district", "sid"),
        *("stations?_(name|namn)", "site_name", "name", "nom_usuel"),
    ),
    "member": ("member", "realization", "ensemble", "ensemble_member"),
    "quantile": ("quantile",),
    "percentile": ("percentile",),
    "threshold": ("threshold",),
    "latitude": LATITUDE.names,
    "longitude": (*LONGITUDE.names, "long", "lng"),
    "altitude": ("altitude", "alt", "elevation", "elev"),
    "year": ("year", "yyyy", "yy"),
    "month": ("month", "mm"),
    "day": ("day", "dd"),
    "hour": ("hour", "hh"),
    "minute": ("minute",),
    "units": ("units", "unit"),
    # Which quantity a row of a long table holds.
    "element": ("element", "parameter", "variable", "datatype"),
    # The days that a total covers, and the time at which a daily gauge was read.
    "days": (
        *("period_over_which.*", "(number_of_)?days_of_accumulation.*", "ob_day_cnt", "period"),
        *("(n|num|number_of|period|accum|accumulation)?_days", "days_(covered|accumulated)"),
    ),
    "read_at": ("ob_end_ctime",),
    "note": (
        *("(.*_)?flag", "(data_)?quality(_code)?", "qc", "comments?", "notes?", "remarks", "index"),
        *(".*_attributes", r"qn_\d*", "eor", "souid", "product_code", "kvalitet", "tidsutsnitt"),
        *("representativt_dygn", "sheet"),
    ),
}
_PATTERNS = [
    (re.compile(pattern.replace("_", "")), meaning, rank)
    for meaning, patterns in _HEADINGS.items()
    for rank, pattern in enumerate(patterns)
]
_BRACKET = re.compile(r"\s*[(\[]((?:[^()\[\]]|\([^()]*\))+)[)\]]")
# The names of columns that may hold lengths of time.
_DURATION_NAMES = r"(?i)sun|sonne|duration|dauer|lead|period|time"


def split_bracket(heading: str) -> tuple[str, str | None]:
    """A heading such as `Lead (h)` as its name and whatever its last bracket holds."""
    match = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", heading)
    return (match[1], match[2].strip()) if match else (heading, None)


def split_units(heading: str) -> tuple[str, str | None]:
    """`Rain (mm)` as its name and units. The brackets of `Rain (9am)` are part of the name."""
    for match in reversed(list(_BRACKET.finditer(heading))):
        name = (heading[: match.start()] + heading[match.end() :]).strip()
        for candidate in (match[1], *re.split(r"[,;] | (?=to |per \d|at |in \d)", match[1])):
            if name and (units := units_in(candidate, bool(re.search(_DURATION_NAMES, name)))):
                return name, units
    return heading, None


def units_in_suffix(heading: str) -> str | None:
    """The units that end a heading such as `rain_mm`, unless they may not be the values' own.

    They are not in `prob_over_10_mm`, `rain_tenths_mm` or `rain_mm_per_m`.
    """
    match = re.fullmatch(r"([^\d()]+)[_ ]([A-Za-z]+)", heading)
    if not match or re.search(r"(?i)prob|chance|tenth|hundredth|[_ ]per$", match[1]):
        return None
    return units_named(match[2], is_expected=False)


def letters_of(text: str) -> str:
    """The letters and digits of some text, in lower case."""
    return re.sub(r"[\W_]+", "", text.casefold())


def key_of(heading: str) -> str:
    """The letters and digits of a heading, without its last bracket."""
    return letters_of(split_bracket(heading)[0])


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> tuple[str, int]:
    """A heading's meaning, and its rank among the headings with that meaning. 0 is the best."""
    key = key_of(heading)
    found = ((meaning, rank) for pattern, meaning, rank in _PATTERNS if pattern.fullmatch(key))
    return next(found, ("value", 0))


def columns_by_meaning(header: list[str], source: Source) -> dict[str, list[int]]:
    """The columns with each meaning, best first. Those with none are under "value"."""
    keys = list(map(key_of, header))
    # These headings mean something only beside another.
    overrides = {f"q{key}": ("note", 0) for key in keys if key}
    if "yyyymmdd" in keys:
        overrides["h"] = ("hour", 0)
    if "element" in keys and "date" in keys:
        overrides["obstime"] = ("read_at", 0)
    ranked = [
        overrides.get(key) or meaning_of(heading) for key, heading in zip(keys, header, strict=True)
    ]
    for n in range(1, len(keys)):
        if keys[n] in ("mm", "mn", "mi", "min") and keys[n - 1] == "hh" and "dd" in keys:
            is_month = keys[n] == "mm" and "mm" not in keys[:n] and "month" not in keys
            ranked[n] = ranked[n] if is_month else ("minute", 0)
    for n, heading in enumerate(header if source.ignore else ()):
        if is_ignored(heading, source):
            ranked[n] = ("note", 0)
    for meaning, name in _named_by_options(source):
        named = named_columns(name, header)
        for rank, n in enumerate(named, -len(named)):
            if meaning != "member" or ranked[n][0] not in ENTRY_MEANINGS:
                ranked[n] = (meaning, rank)
    found: dict[str, list[int]] = {}
    for column in sorted(range(len(header)), key=lambda n: ranked[n][1]):
        found.setdefault(ranked[column][0], []).append(column)
    # "mm" is the month only beside a year and a day, and "day" alone is a date.
    has_date_parts = {"year", "month", "day"} <= found.keys()
    months = found.get("month", [])
    not_months = months[1:] if has_date_parts else months
    found["value"] = found.get("value", []) + [n for n in not_months if keys[n] == "mm"]
    if not has_date_parts and "day" in found and "valid" not in found:
        found["valid"] = found.pop("day")
    return found


def columns_called(name: str, header: list[str]) -> list[int]:
    """The columns that a name means: as a whole heading, or without its units or its brackets."""
    for normalise in (str.casefold, letters_of, lambda text: letters_of(split_units(text)[0])):
        if found := [
            n for n, heading in enumerate(header) if normalise(heading) == normalise(name)
        ]:
            return found
    return [n for n, heading in enumerate(header) if key_of(heading) == letters_of(name)]


def is_about_another(column: int, scored: list[int], header: list[str]) -> bool:
    """Whether a heading such as `wind_units` extends that of a column which is not scored."""
    words = re.split(r"[\W_]+", split_bracket(header[column])[0].casefold())
    subjects = {"".join(words[:-1]), "".join(words[1:])} - {""}
    about = (
        [n for n, heading in enumerate(header) if key_of(heading) in subjects] if subjects else []
    )
    return any(meaning_of(header[n])[0] in ("value", *POSITION_MEANINGS) for n in about) and set(
        about
    ).isdisjoint(scored)


def named_columns(name: str | None, header: list[str]) -> list[int]:
    """The column that an option names, or the several that it lists as in `A,B,C`, in its order."""
    if not name:
        return []
    if name in header:
        return [header.index(name)]
    parts = [named_columns(part.strip(" #"), header) for part in name.split(",") if "," in name]
    return [part[0] for part in parts] if parts and all(parts) else columns_called(name, header)


def describes_times(source: Source) -> bool:
    """Whether the options say how times are written, so that they need not look like dates."""
    return bool(source.time_format) or "," in f"{source.valid}{source.run}"


def _named_by_options(source: Source) -> list[tuple[str, str]]:
    """Each meaning that an option gives to a column, with that column's name."""
    names = {
        "valid": source.valid,
        "run": source.run,
        "lead": source.lead,
        "station": source.station,
        "member": source.dim,
        "value": source.variable,
        **dict(source.columns),
    }
    return [(meaning, name) for meaning, name in names.items() if name]


def check_named_columns(header: list[str], source: Source) -> None:
    """Refuse an option that names a column which the table lacks."""
    for meaning, name in _named_by_options(source):
        if meaning == "value" or name in STATION_IN_PATH or named_columns(name, header):
            continue
        key = "columns" if meaning in dict(source.columns) else meaning
        problem = f"names {name!r}, which is not among its columns {header[:12]}."
        if meaning != "member":
            raise InputError(f"{source.option(key)} {problem}{suggestion(name, header)}")
        advice = source.advise_leaving_out("dim")
        warn(f"For {source.title}, {advice} {problem} Leave it out.", advice=[advice])
