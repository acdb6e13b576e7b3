"""What each column of a table means, by its heading."""

from __future__ import annotations

import re

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import LATITUDE, LEAD, LONGITUDE, RUN, VALID_TIME
from firm_xr.readers._source import Source

BY_FILE_NAME = "filename"
_HEADINGS = {
    "valid": (
        *VALID_TIME.names,
        *("valid", "valid_date", "datetime", "date_time", "timestamp", "time_utc", "date_utc"),
        *("local_time", "time_local", "end", "end_date", "period_end"),
        *("obs_time", "observation_time", "end_time", "date", "datum", "fecha", "zeit", "uhrzeit"),
    ),
    "run": (*RUN.names, "init_date", "run_date", "issue_date", "issued"),
    "start": ("start_time", "start", "start_date", "period_start"),
    "zone": ("timezone", "time_zone", "tz", "utc_offset"),
    "lead": LEAD.names,
    "station": (
        *("station_id", "site_id", "id", "station", "site", "location", "gauge", "gauge_id"),
        *("station_number", "station_no", "station_code", "stn", "wmo_id", "met_office_site_id"),
        *("location_id", "district", "station_name", "site_name", "name"),
    ),
    "member": ("member", "realization", "ensemble", "ensemble_member"),
    "quantile": ("quantile",),
    "percentile": ("percentile",),
    "threshold": ("threshold",),
    "latitude": LATITUDE.names,
    "longitude": (*LONGITUDE.names, "long", "lng"),
    "altitude": ("altitude", "alt", "elevation", "elev"),
    "year": ("year", "yyyy"),
    "month": ("month", "mm"),
    "day": ("day", "dd"),
    "hour": ("hour", "hh"),
    "minute": ("minute",),
    "units": ("units", "unit"),
    "note": ("flag", "quality", "qc", "comment", "comments", "note", "notes", "remarks", "index"),
}
_MEANINGS = {
    name.replace("_", ""): (meaning, rank)
    for meaning, names in _HEADINGS.items()
    for rank, name in enumerate(names)
}


def split_units(heading: str) -> tuple[str, str | None]:
    """A heading such as `Rain (mm)` as its name and its units."""
    match = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", heading)
    return (match[1], match[2].strip()) if match else (heading, None)


def key_of(heading: str) -> str:
    return re.sub(r"[\W_]+", "", split_units(heading)[0].casefold())


def meanings(header: list[str], source: Source) -> dict[str, list[int]]:
    """The columns with each meaning, best first. Those with none are under "value"."""
    stated = {
        key_of(name): (meaning, -1)
        for meaning in ("valid", "run", "lead", "station", "variable")
        if (name := getattr(source, meaning))
    }
    found: dict[str, list[int]] = {}
    ranked = [stated.get(key, _MEANINGS.get(key, ("value", 0))) for key in map(key_of, header)]
    for column in sorted(range(len(header)), key=lambda n: ranked[n][1]):
        found.setdefault(ranked[column][0].replace("variable", "value"), []).append(column)
    # "mm" is the month only beside a year and a day, and "day" alone is a date.
    has_parts = {"year", "month", "day"} <= found.keys()
    rain = [n for n in found.get("month", [])[has_parts:] if key_of(header[n]) == "mm"]
    found["value"] = [*found.get("value", []), *rain]
    if not has_parts and "day" in found and "valid" not in found:
        found["valid"] = found.pop("day")
    return found


def check_stated(header: list[str], source: Source) -> None:
    for meaning in ("valid", "run", "lead", "station"):
        name = getattr(source, meaning)
        if name and name != BY_FILE_NAME and key_of(name) not in map(key_of, header):
            raise InputError(
                f"{source.option(meaning)} names {name!r}, which is not among its columns "
                f"{header[:12]}.{suggestion(name, header)}"
            )
