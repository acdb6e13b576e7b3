"""Check the options of a source, as a job file, the flags or `open_archive` give them."""

from __future__ import annotations

import codecs
import glob
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError
from firm_xr.conventions import LeadAxis, read_duration, read_offset, read_zone
from firm_xr.forecasts import KINDS
from firm_xr.options import Role
from firm_xr.readers import ROLES, Source
from firm_xr.sources._key_checks import (
    Check,
    Homes,
    check_switch,
    check_text,
    checked_table,
    list_of,
    of_type,
    one_of,
)


def _period(value: Any, key: str) -> int:
    if (seconds := read_duration(value, key)) <= 0:
        raise InputError(f"{key} must be longer than 0, but got {value!r}.")
    return seconds


def _time_of_day(value: Any, key: str) -> int:
    if (
        not (match := re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", str(value)))
        or read_offset(f"{match[1]}:{match[2]}") > 86_400
    ):
        raise InputError(f"{key} must be a time such as '09:00', not {value!r}.")
    return read_offset(f"{match[1]}:{match[2]}")


def _selection(value: Any, key: str) -> tuple[tuple[str, str], ...]:
    table = of_type(Mapping, "a table such as { level = 850 }")(value, key)
    one = of_type(str | Real, "text or a number")
    return tuple((str(name), str(one(own, f"{key}.{name}"))) for name, own in table.items())


def _amount(value: Any, key: str) -> float:
    try:
        return float(of_type(str | Real, "a number")(value, key))
    except ValueError:
        raise InputError(f"{key} must be a number, but got {value!r:.60}.") from None


def _lead_units(value: Any, key: str) -> str:
    if LeadAxis.of("", check_text(value, key)).counts == "labels":
        raise InputError(f"{key} must be a unit of time such as hours or days, not {value!r}.")
    return str(value)


def _encoding(value: Any, key: str) -> str:
    try:
        b"a".decode(check_text(value, key), errors="ignore")
    except LookupError:
        raise InputError(f"{key} must be a code page such as cp1250, not {value!r}.") from None
    return codecs.lookup(value).name


def _levels(value: Any, key: str) -> tuple[tuple[str, int], ...]:
    words = "a table such as { yellow = 1 }, or a list of labels from no warning up"
    if not isinstance(of_type(Mapping | list | tuple, words)(value, key), Mapping):
        return tuple((str(label), category) for category, label in enumerate(value))
    for label, category in value.items():
        if not re.fullmatch(r"\d\d?", str(category)):
            raise InputError(f"{key} must give {label!r} a category from 0 up, not {category!r}.")
    return tuple((str(label), int(category)) for label, category in value.items())


def read_leads(value: Any, key: str) -> tuple[int, ...]:
    leads = list_of(read_duration)(value, key)
    if min(leads, default=-1) < 0 or len(set(leads)) < len(leads):
        raise InputError(f"{key} must be different lengths of time of 0 or more, as in 0h and 24h.")
    return leads


def _columns(value: Any, key: str) -> tuple[tuple[str, str], ...]:
    table = of_type(Mapping, "a table such as { area = 'UGC' }")(value, key)
    role = one_of(*ROLES)
    return tuple(
        (role(name, f"Each key of {key}"), check_text(own, key)) for name, own in table.items()
    )


WARNINGS = "warnings"
_WARNING_KEYS: dict[str, Check] = {
    "hazard": list_of(check_text),
    "levels": _levels,
    "leads": read_leads,
    "areas": check_text,
    "columns": _columns,
}
_SOURCE: dict[str, Check] = {
    "paths": list_of(check_text),
    **dict.fromkeys(("variable", "dim", "units", "run", "lead", "valid", "station"), check_text),
    "stations": check_text,
    "lead_units": _lead_units,
    "period": _period,
    "utc_offset": read_zone,
    "stamp": one_of("end", "start"),
    "time_of_day": _time_of_day,
    "select": _selection,
    "trace": _amount,
    "missing": list_of(lambda value, key: str(of_type(str | int | float, "a code")(value, key))),
    "date_order": one_of("dmy", "mdy"),
    "decimal": one_of(".", ","),
    "encoding": _encoding,
}
SOURCE_KEYS: dict[Role, dict[str, Check]] = {
    "forecast": {
        **_SOURCE,
        **_WARNING_KEYS,
        "kind": one_of(*KINDS, WARNINGS),
        "deaccumulate": check_switch,
        "fit": check_switch,
    },
    "obs": {
        **_SOURCE,
        "kind": one_of("value", "category"),
        "accumulate": check_switch,
        "tolerance": _period,
    },
}


def read_source(table: Any, role: Role, name: str, folder: Path, homes: Homes = ()) -> Source:
    prefix = f"forecasts.{name}." if role == "forecast" else "observations."
    table = table if isinstance(table, Mapping) else {"paths": table}
    if not name.strip():
        raise InputError("A system under forecasts has no name.")
    return checked_source(table, role, name, folder, prefix, homes)


def checked_source(
    table: Mapping[str, Any], role: Role, name: str, folder: Path, prefix: str, homes: Homes = ()
) -> Source:
    """`prefix` is what messages put before a key: its table in a job, and nothing in a call."""
    options = checked_table(table, SOURCE_KEYS[role], prefix, homes)
    if not options.get("paths") or not all(options["paths"]):
        raise InputError(f"{prefix}paths is missing or blank.")
    options["paths"] = tuple(under(folder, path) for path in options["paths"])
    if "stations" in options:
        options["stations"] = under(folder, options["stations"])
    if own := sorted(options.keys() & _WARNING_KEYS):
        if options.setdefault("kind", WARNINGS) != WARNINGS:
            raise InputError(
                f"{prefix}{own[0]} is for the kind 'warnings', not {options['kind']!r}."
            )
        options["are_levels_listed"] = isinstance(table.get("levels"), list | tuple)
    if "areas" in options:  # FILE, FILE:NAME or a coordinate
        areas = options["areas"]
        if any(own and (folder / own).is_file() for own in (areas, areas.rpartition(":")[0])):
            options["areas"] = str(folder / areas)
    return Source(role=role, name=name, **options)


def under(folder: Path, path: str) -> str:
    if "://" in path or folder == Path.cwd():
        return path
    if not (folder / path).exists():  # a job file may have been written on Windows
        path = path.replace("\\", "/")
    joined = folder / Path(path).expanduser()
    # The folder's own name is not a pattern, whatever it holds.
    return str(
        joined if joined.exists() else Path(glob.escape(str(folder))) / Path(path).expanduser()
    )
