"""Check the keys of a job's tables against the table of options, and convert their values.

Job files, flags and the options of `open_archive` all pass through here. There is one check for
each `type` that a row of `firm_xr.options` may name.
"""

from __future__ import annotations

import codecs
import datetime
import json
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    LeadAxis,
    read_duration,
    read_leads,
    read_offset,
    read_share,
    read_zone,
)
from firm_xr.options import SECTIONS, TABLE_COLUMNS, Section
from firm_xr.readers import ROLES
from firm_xr.storage import StorageAccess

MOST_WORKERS = 1024
_STORAGE_OPTIONS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("anon", "requester_pays"), (bool, "true or false")),
    **dict.fromkeys(("key", "secret", "profile", "endpoint_url", "region_name"), (str, "text")),
    "token": (str | Mapping, "text or a table"),
    "headers": (Mapping, "a table"),
    "timeout": (int | float, "a number of seconds"),
    "retries": (int, "a whole number"),
}

# Takes a value and its key's full name, and returns the value in the form that is used.
Check = Callable[[Any, str], Any]
# For hints about misplaced keys: pairs of text that completes "It belongs ..." and the keys there.
OtherTables = Sequence[tuple[str, Collection[str]]]


def checks_for(section: Section) -> dict[str, Check]:
    """The check for each key of a section."""
    checks = {}
    for key, option in SECTIONS[section].items():
        check = one_of(*option.choices) if option.type == "choice" else _CHECKS[option.type]
        checks[key] = partial(_refusing_urls, check) if option.may_name_file else check
    return checks


def _refusing_urls(check: Check, value: Any, key: str) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(item, str) and "://" in item for item in items):
        raise InputError(f"{key} cannot be a URL. Download the file, and give its path.")
    return check(value, key)


def checked_table(
    table: Mapping[str, Any],
    checks: Mapping[str, Check],
    prefix: str,
    other_tables: OtherTables = (),
) -> dict[str, Any]:
    """The table with its values converted, and without those that are None.

    `prefix` is what messages put before a key, as in "window.".
    """
    for key in table:
        if key not in checks:
            hint = _hint_for(key, checks, other_tables)
            raise InputError(f"There is an unknown key {prefix + str(key)!r}.{hint}")
    return {
        key: checks[key](value, prefix + key) for key, value in table.items() if value is not None
    }


def _hint_for(unknown_key: str, known: Collection[str], other_tables: OtherTables) -> str:
    for where, keys in other_tables:
        if unknown_key in keys:
            return f" It belongs {where}."
    return suggestion(unknown_key, known) or f" The keys are {', '.join(known)}."


def of_type(types: Any, description: str) -> Check:
    """A check that a value has one of these types. True and False do not pass for numbers."""

    def check(value: Any, key: str) -> Any:
        if not isinstance(value, types) or (isinstance(value, bool) and types is not bool):
            shown = type(value).__name__ if re.search("://|storage_options", repr(value)) else value
            raise InputError(f"{key} must be {description}, but got {shown!r:.60}.")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return check


def list_of(check_item: Check) -> Check:
    """A check of each item of a list. A lone value counts as a list of one."""

    def check(value: Any, key: str) -> tuple[Any, ...]:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(check_item(item, key) for item in items)

    return check


def one_of(*choices: str) -> Check:
    def check(value: Any, key: str) -> str:
        if value not in choices:
            raise InputError(
                f"{key} must be one of {list(choices)}, but got {value!r:.60}."
                + suggestion(value, choices)
            )
        return str(value)

    return check


def unchecked(value: Any, key: str) -> Any:
    """For a value that is checked where it is used."""
    return value


check_text = of_type(str | os.PathLike, "text in quotes")


def _date(value: Any, key: str) -> str:
    return str(of_type(str | int | datetime.date, "a date such as 2024-01-31")(value, key))


def _duration(value: Any, key: str) -> int:
    seconds = read_duration(value, key)
    if seconds <= 0:
        raise InputError(f"{key} must be longer than 0, but got {value!r}.")
    return seconds


def _time_of_day(value: Any, key: str) -> int:
    match = re.fullmatch(r"(\d\d?:[0-5]\d)(?::00)?", str(value))
    if not match or read_offset(match[1]) > 86_400:
        raise InputError(f"{key} must be a time such as '09:00', not {value!r}.")
    return read_offset(match[1])


def _selection(value: Any, key: str) -> tuple[tuple[str, str], ...]:
    table = of_type(Mapping, "a table such as { level = 850 }")(value, key)
    check_entry = of_type(str | Real, "text or a number")
    return tuple(
        (str(name), str(check_entry(entry, f"{key}.{name}"))) for name, entry in table.items()
    )


def _number(value: Any, key: str) -> float:
    try:
        return float(of_type(str | Real, "a number")(value, key))
    except ValueError:
        raise InputError(f"{key} must be a number, but got {value!r:.60}.") from None


def _code(value: Any, key: str) -> str:
    return str(of_type(str | int | float, "a code")(value, key))


def _lead_units(value: Any, key: str) -> str:
    if LeadAxis.of("", check_text(value, key)).measured_in == "labels":
        raise InputError(f"{key} must be a unit of time such as hours or days, not {value!r}.")
    return str(value)


def _encoding(value: Any, key: str) -> str:
    try:
        b"a".decode(check_text(value, key), errors="ignore")
    except LookupError:
        raise InputError(f"{key} must be a code page such as cp1250, not {value!r}.") from None
    return codecs.lookup(value).name


def _levels(value: Any, key: str) -> tuple[tuple[str, float], ...]:
    description = "a table such as { yellow = 1 }, or a list of labels from no warning up"
    of_type(Mapping | list | tuple, description)(value, key)
    if not isinstance(value, Mapping):
        return tuple((str(label), category) for category, label in enumerate(value))
    levels = {str(label): _number(value[label], f"{label!r} in {key}") for label in value}
    for label, level in levels.items():
        if not 0 <= level < float("inf"):
            raise InputError(f"{key} must give {label!r} a number from 0 up, not {level:g}.")
    return tuple((label, int(n) if n.is_integer() else n) for label, n in levels.items())


def _columns(value: Any, key: str) -> tuple[tuple[str, str], ...]:
    table = of_type(Mapping, "a table such as { area = 'UGC' }")(value, key)
    check_role = one_of(*ROLES, *TABLE_COLUMNS)
    return tuple(
        (check_role(role, f"Each key of {key}"), check_text(column, key))
        for role, column in table.items()
    )


def _names(value: Any, key: str) -> str:
    """One name, or a list of columns as the text "A,B,C" that a flag would give."""
    return ",".join(list_of(check_text)(value, key))


def _line_number(value: Any, key: str) -> int:
    if not re.fullmatch(r"[1-9]\d*", str(value)):
        raise InputError(f"{key} must be the number of a line, from 1, but got {value!r:.60}.")
    return int(value)


def _time_pattern(value: Any, key: str) -> str:
    if not re.search(r"%[A-Za-z]", check_text(value, key)):
        raise InputError(f"{key} must be a pattern such as '%Y-%m-%d %H:%M', not {value!r:.60}.")
    return str(value)


def _storage(value: Any, key: str) -> StorageAccess:
    """The options as s3fs, gcsfs and fsspec name them. No message may show a value."""
    if isinstance(value, StorageAccess):
        return value
    if not isinstance(value, Mapping) or not isinstance(value.get("client_kwargs", {}), Mapping):
        raise InputError(f"{key} must be a table such as {{ anon = true }}.")
    given = {**value.get("client_kwargs", {}), **value}
    options = {}
    for name, entry in given.items():
        if name in ("client_kwargs", "project") or entry is None:  # reading needs no project
            continue
        if name not in _STORAGE_OPTIONS:
            raise InputError(
                f"{key} has an unknown key. The keys are {', '.join(_STORAGE_OPTIONS)}."
            )
        types, description = _STORAGE_OPTIONS[name]
        if isinstance(entry, str) and not isinstance(entry, types):  # as from a flag
            with suppress(ValueError):
                entry = json.loads(entry.lower() if types is bool else entry)
        if not isinstance(entry, types):
            raise InputError(f"{key}.{name} must be {description}.")
        options[name] = entry
    return StorageAccess(options)


def _workers(value: Any, key: str) -> int | None:
    if value == "auto":
        return None
    count = of_type(int, "a number or 'auto'")(value, key)
    if not 1 <= count <= MOST_WORKERS:
        raise InputError(f"{key} must be from 1 to {MOST_WORKERS}, but got {value}.")
    return int(count)


_CHECKS: dict[str, Check] = {
    "any": unchecked,
    "codes": list_of(_code),
    "columns": _columns,
    "date": _date,
    "dims": list_of(check_text),
    "duration": _duration,
    "encoding": _encoding,
    "groups": list_of(check_text),
    "lead_units": _lead_units,
    "leads": read_leads,
    "levels": _levels,
    "line": _line_number,
    "names": _names,
    "number": _number,
    "parameters": unchecked,
    "points": of_type(int, "a whole number of points"),
    "radius": of_type(str | int | float, "a number of points, or a distance such as '25km'"),
    "selection": _selection,
    "share": read_share,
    "storage": _storage,
    "switch": of_type(bool, "true or false"),
    "text": check_text,
    "texts": list_of(check_text),
    "time_of_day": _time_of_day,
    "time_pattern": _time_pattern,
    "workers": _workers,
    "zone": read_zone,
}
