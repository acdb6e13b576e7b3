"""Make a `Source` from the options that a job file, the flags or a function give for some data."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.options import EVENTS, SECTIONS, TABLE_COLUMNS, WARNINGS, Advice, Role
from firm_xr.readers import DATA_TYPES, InMemory, Source
from firm_xr.sources._option_checks import OtherTables, checked_table, checks_for
from firm_xr.storage import StorageAccess

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Data: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame

_WARNING_KEYS = {key for key, option in SECTIONS["forecast"].items() if option.roles[0] == WARNINGS}
_EVENT_KEYS = {key for key, option in SECTIONS["obs"].items() if EVENTS in option.roles}


@dataclass(frozen=True)
class _LoneSource(Source):
    """Files that are opened on their own. Messages do not presume that they are forecasts."""

    @property
    def title(self) -> str:
        return "the input"

    def advise(self, key: str, value: Any = None) -> Advice:
        # Both flags work in every command. The bare --units of `inspect` is the service's later.
        is_for_forecasts = key not in SECTIONS["obs"] or key in ("kind", "dim", "run", "lead")
        return Advice(self.role, key, value, is_for_either_side=not is_for_forecasts)


def read_source(
    table: Any, role: Role, name: str, folder: Path, other_tables: OtherTables = ()
) -> Source:
    """From its table in a job, or its paths or data alone. Relative paths start from `folder`."""
    if not name.strip():
        raise InputError("A system under forecasts has no name.")
    if isinstance(table, DATA_TYPES):  # a Dataset is a Mapping too
        table = {"data": table}
    elif not isinstance(table, Mapping):
        table = {"paths": table}
    prefix = f"forecasts.{name}." if role == "forecast" else "observations."
    return _checked_source(table, role, name, folder, prefix, other_tables)


def source_of(paths: Paths | Data, variable: str | None, options: dict[str, Any]) -> Source:
    """For files that are opened on their own, and may be forecasts or observations."""
    table = {**options, "variable": variable}
    if isinstance(paths, DATA_TYPES):
        table["data"] = paths
    else:
        table["paths"] = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if options.get("kind") == EVENTS:
        return _checked_source(table, "obs", "reports", Path.cwd(), "")
    source = _checked_source(table, "forecast", "archive", Path.cwd(), "")
    return replace(_LoneSource(**vars(source)), may_overlap=True)


def _checked_source(
    table: Mapping[str, Any],
    role: Role,
    name: str,
    folder: Path,
    prefix: str,
    other_tables: OtherTables = (),
) -> Source:
    if isinstance(table.get("paths"), DATA_TYPES):
        raise InputError(f"{prefix}paths is for files. Give an array or DataFrame as {prefix}data.")
    options = checked_table(table, {**checks_for(role), "data": _check_data}, prefix, other_tables)
    options["given_keys"] = tuple(sorted(options))
    if "data" in options:
        options["data"] = InMemory(options["data"], name)
    elif not options.get("paths") or not all(options["paths"]):
        raise InputError(f"{prefix}paths is missing or blank.")
    options["paths"] = tuple(under(folder, path) for path in options.get("paths", ()))
    if any("://" in path for path in options["paths"]):
        access = options.get("storage_options", StorageAccess())
        options["storage_options"], options["paths"] = access.taking_secrets(options["paths"])
    if "stations" in options:
        options["stations"] = under(folder, options["stations"])
    if role == "obs":
        _settle_events(options, prefix)
    warning_keys = sorted(options.keys() & _WARNING_KEYS) if role == "forecast" else []
    if any(key not in TABLE_COLUMNS for key, _ in options.get("columns", ())):
        if role == "obs":
            raise InputError(f"Each key of {prefix}columns must be one of {list(TABLE_COLUMNS)}.")
        warning_keys.append("columns")
    if warning_keys:
        if options.setdefault("kind", WARNINGS) != WARNINGS:
            raise InputError(
                f"{prefix}{warning_keys[0]} is for the kind 'warnings', not {options['kind']!r}."
            )
        for label, level in options.get("levels", ()):
            if level not in range(100):
                raise InputError(
                    f"{prefix}levels must give {label!r} a whole category from 0 to 99, "
                    f"not {level:g}."
                )
        options["are_levels_listed"] = isinstance(table.get("levels"), list | tuple)
    for key in options.keys() & {"areas", "places", "watched"}:  # FILE, FILE:NAME or a coordinate
        given = options[key]
        if any(path and (folder / path).is_file() for path in (given, given.rpartition(":")[0])):
            options[key] = str(folder / given)
    source = Source(role=role, name=name, **options)
    if source.data is not None:
        _refuse_options_for_files(source, prefix)
    return source


def _settle_events(options: dict[str, Any], prefix: str) -> None:
    """A key that only reports have makes that the observations' kind."""
    for key in sorted(options.keys() & _EVENT_KEYS):
        if options.setdefault("kind", EVENTS) != EVENTS:
            raise InputError(f"{prefix}{key} is for the kind 'events', not {options['kind']!r}.")
    data = options.get("data")
    if options.get("kind") == EVENTS and data and not isinstance(data.data, pd.DataFrame):
        raise InputError(
            f"Storm reports must be a DataFrame or files, not a {type(data.data).__name__}. An "
            "array from fx.events_on is observations already, and needs no kind."
        )


def _check_data(value: Any, key: str) -> Data:
    if not isinstance(value, DATA_TYPES):
        raise InputError(
            f"{key} must be a DataArray, Dataset or DataFrame, but is of type "
            f"{type(value).__name__}. Files go under paths."
        )
    return value


def _refuse_options_for_files(source: Source, prefix: str) -> None:
    if source.kind == WARNINGS:
        raise InputError(
            f"Issued warnings are read from files, and not from {prefix}data. Save them as CSV, "
            "or give the categories from fx.warnings_in_force."
        )
    for key in ("paths", "engine", "name_format"):
        if getattr(source, key):
            raise InputError(
                f"{prefix}{key} is for files, but the source is given as data. Leave it out.",
                advice=[source.advise_leaving_out(key)],
            )


def under(folder: Path, path: str) -> str:
    """A path or glob from a job file, made to start from that file's folder."""
    if "://" in path or folder == Path.cwd():
        return path
    if not (folder / path).exists():  # a job file may have been written on Windows
        path = path.replace("\\", "/")
    joined = folder / Path(path).expanduser()
    # The folder's own name is not a pattern, whatever it holds.
    return str(
        joined if joined.exists() else Path(glob.escape(str(folder))) / Path(path).expanduser()
    )
