"""Make a `Source` from the options that a job file, the flags or a function give for some files."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError
from firm_xr.options import SECTIONS, TABLE_COLUMNS, WARNINGS, Role
from firm_xr.readers import Source
from firm_xr.sources._option_checks import OtherTables, checked_table, checks_for

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_WARNING_KEYS = {key for key, option in SECTIONS["forecast"].items() if option.roles == (WARNINGS,)}


def read_source(
    table: Any, role: Role, name: str, folder: Path, other_tables: OtherTables = ()
) -> Source:
    """From its table in a job, or from its paths alone. Relative paths start from `folder`."""
    if not name.strip():
        raise InputError("A system under forecasts has no name.")
    if not isinstance(table, Mapping):
        table = {"paths": table}
    prefix = f"forecasts.{name}." if role == "forecast" else "observations."
    return _checked_source(table, role, name, folder, prefix, other_tables)


def source_of(paths: Paths, variable: str | None, options: dict[str, Any]) -> Source:
    """For files that are opened on their own, and may be forecasts or observations."""
    path_list = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    table = {**options, "paths": path_list, "variable": variable}
    return replace(_checked_source(table, "forecast", "archive", Path.cwd(), ""), may_overlap=True)


def _checked_source(
    table: Mapping[str, Any],
    role: Role,
    name: str,
    folder: Path,
    prefix: str,
    other_tables: OtherTables = (),
) -> Source:
    options = checked_table(table, checks_for(role), prefix, other_tables)
    if not options.get("paths") or not all(options["paths"]):
        raise InputError(f"{prefix}paths is missing or blank.")
    options["paths"] = tuple(under(folder, path) for path in options["paths"])
    if "stations" in options:
        options["stations"] = under(folder, options["stations"])
    warning_keys = sorted(options.keys() & _WARNING_KEYS)
    if any(key not in TABLE_COLUMNS for key, _ in options.get("columns", ())):
        if role == "obs":
            raise InputError(f"Each key of {prefix}columns must be one of {list(TABLE_COLUMNS)}.")
        warning_keys.append("columns")
    if warning_keys:
        if options.setdefault("kind", WARNINGS) != WARNINGS:
            raise InputError(
                f"{prefix}{warning_keys[0]} is for the kind 'warnings', not {options['kind']!r}."
            )
        options["are_levels_listed"] = isinstance(table.get("levels"), list | tuple)
    if "areas" in options:  # FILE, FILE:NAME or a coordinate
        areas = options["areas"]
        if any(path and (folder / path).is_file() for path in (areas, areas.rpartition(":")[0])):
            options["areas"] = str(folder / areas)
    return Source(role=role, name=name, **options)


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
