"""Find and read an archive of issued warnings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from firm_xr._errors import InputError, capture_warnings, reissue_warnings, warn
from firm_xr.options import WARNINGS, Advice
from firm_xr.readers import (
    JSON_SUFFIXES,
    MessageLog,
    NoDataError,
    Source,
    UnreadableFileError,
    UnsupportedError,
    is_binary,
    is_named_as_data,
    looks_like_warnings,
    may_hold_warnings,
    read_messages,
)
from firm_xr.sources._discover import (
    discover,
    matching_files,
    named_files,
    stamp_of,
    warn_of_strays,
)
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._source_options import Paths, source_of

_SAMPLED_FILES = 20
# The keys for fields that warnings have no use for, each with the role in `columns` that does its
# work, if one does. `lead_units`, `decimal` and `stations` have flags that go to every source.
_KEYS_FOR_FIELDS = {
    **{"variable": "level", "run": "sent", "valid": "onset", "station": "area"},
    **dict.fromkeys(("dim", "units", "lead", "stamp", "time_of_day", "trace"), ""),
    **dict.fromkeys(("deaccumulate", "fit"), ""),
}
_IN_PYTHON = {
    **{key: f"the argument {key}=" for key in ("levels", "hazard", "columns", "areas", "period")},
    "stations": "coordinates of obs",
}


@dataclass(frozen=True)
class WarningArguments(Source):
    """How a notebook speaks of its warnings."""

    @property
    def title(self) -> str:
        return "the warnings"

    def advise(self, key: str, value: Any = None) -> Advice:
        return Advice(self.role, key, value, in_python=_IN_PYTHON[key])

    def offers(self, key: str) -> bool:
        return key in _IN_PYTHON


@dataclass(frozen=True)
class WarningArchive:
    """`files` gives the stamp of each that was read."""

    source: Source
    files: dict[str, str]
    log: MessageLog

    @classmethod
    def read(cls, source: Source, indexer: Indexer) -> WarningArchive:
        source = _without_keys_for_fields(source)
        found, files, messages, strays = discover(source, may_hold_warnings), {}, [], []
        named = named_files(source)
        areas = source.areas or ""
        beside = {os.path.realpath(own) for own in (areas, areas.rpartition(":")[0]) if own} - named
        with capture_warnings() as notes:
            for n, path in enumerate(found):
                if not n % 200:
                    indexer.progress(f"Reading {source.name}", n, len(found))
                if (real := os.path.realpath(path)) in beside:
                    continue
                try:
                    messages += read_messages(Path(path), source)
                    files[path] = stamp_of(path)
                except UnreadableFileError as error:
                    # A failed download has the name of a message, and must not pass for a note.
                    is_stray = isinstance(error, NoDataError) or (
                        isinstance(error, UnsupportedError)
                        and Path(path).suffix.lower() not in (".xml", ".cap", *JSON_SUFFIXES)
                    )
                    if is_stray and real not in named:
                        strays.append(str(error))
                    elif indexer.skip_bad:
                        indexer.skip({path: str(error)})
                    else:
                        raise
        if not files:
            why = " ".join([*strays, *indexer.skipped.values()][:3])
            raise InputError(
                f"No file of {source.title} holds warnings that can be read. {why}".strip()
            )
        reissue_warnings(notes)
        warn_of_strays(strays, f"of {source.title} that hold no warnings")
        return cls(source, files, MessageLog(messages, source))


def _without_keys_for_fields(source: Source) -> Source:
    """They are no error, since a flag without a system's name goes to every system."""
    for key, role in _KEYS_FOR_FIELDS.items():
        if getattr(source, key) != getattr(Source, key):
            instead = f" To name a field, give {role}=NAME to {source.option('columns')}."
            warn(
                f"{source.option(key)} is not used for {source.title}, which holds issued "
                "warnings. Leave it out, or give it to other systems by "
                f"name.{instead * bool(role)}"
            )
    return replace(source, **{key: getattr(Source, key) for key in _KEYS_FOR_FIELDS})


def read_warnings(
    paths: Paths,
    levels: Mapping[str, int] | Sequence[str] | None = None,
    *,
    hazard: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The warnings in CAP, GeoJSON, shapefiles or tables, with a row for each message and area.

    The columns are `identifier`; the times `sent`, `onset`, `end` and `replaced`, in UTC;
    `hazard`; the service's `label` and its category `level`; the area's `codes` and `outline`;
    and `file`. Tests, repeats and translations have no row. Nor have cancellations, which show in
    `replaced`. `attrs` has the archive's `span`, the `level_fields`, and what was `left_out`.

    Parameters
    ----------
    levels
        Each label's category, or the labels in order from no warning, as a service has them. By
        default yellow, orange and red are 1 to 3, and any other label has no `level`.
    hazard
        The one to keep, or several that count as one. It is needed if the files have several.
    columns
        The fields that hold any of `sent`, `onset`, `end`, `level`, `hazard`, `area`,
        `identifier`, `references`, `status` and `type`, where their names are not known.

    >>> with open("issued.csv", "w") as table:
    ...     print("area,sent,onset,end,level", file=table)
    ...     print("Bega,2024-01-01 18:00,2024-01-02 06:00,2024-01-02 20:00,amber", file=table)
    >>> read_warnings("issued.csv", ["none", "yellow", "amber"])[["sent", "level", "codes"]]
                     sent  level    codes
    0 2024-01-01 18:00:00      2  (Bega,)
    """
    options = {"kind": WARNINGS, "levels": levels, "hazard": hazard, "columns": columns}
    source = WarningArguments(**vars(source_of(paths, None, options)))
    return WarningArchive.read(source, Indexer()).log.table(None)


def holds_warnings(source: Source) -> bool:
    """By its kind, or else by its first files. Polygons may also lie beside other data."""
    if source.kind is not None or source.role == "obs":
        return source.kind == WARNINGS
    files = (own for pattern in source.paths for own in matching_files(pattern, may_hold_warnings))
    sample = list(islice(files, _SAMPLED_FILES))
    is_other = any(own.is_dir() or is_named_as_data(own) or is_binary(own) for own in sample)
    return not is_other and any(map(looks_like_warnings, sample))
