"""Find the files of an archive of issued warnings, and read all of their messages.

Jobs, `firm-xr inspect` and `fx.read_warnings` all read them through `WarningArchive`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from firm_xr._errors import InputError, capture_warnings, reissue_warnings, warn
from firm_xr.options import SECTIONS, WARNINGS, Advice
from firm_xr.readers import (
    JSON_SUFFIXES,
    MessageLog,
    NoDataError,
    Source,
    UnreadableFileError,
    UnsupportedError,
    holds_arrays,
    is_named_as_data,
    looks_like_warnings,
    may_hold_warnings,
    read_messages,
)
from firm_xr.sources._discover import (
    discover,
    files_beside_data,
    matching_files,
    named_files,
    stamp_of,
    warn_of_strays,
)
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._source_options import Paths, source_of
from firm_xr.storage import as_path, storage_for, with_access

_SAMPLED_FILES = 20
# The options that do not apply to weather warnings, except those whose flag goes to every source.
_KEYS_FOR_FIELDS = [
    key
    for key, option in SECTIONS["forecast"].items()
    if WARNINGS not in option.roles and not option.is_shared
]
# For some of them, the key of `columns` that does the same work.
_COLUMN_INSTEAD = {"variable": "level", "run": "sent", "valid": "onset", "station": "area"}
_IN_PYTHON = {
    "levels": "the argument levels=",
    "hazard": "the argument hazard=",
    "columns": "the argument columns=",
    "ignore": "the argument ignore=",
    "areas": "the argument areas=",
    "period": "the argument period=",
    "stations": "coordinates of obs",
}


@dataclass(frozen=True)
class WarningArguments(Source):
    """The options of warnings in a notebook, whose messages name arguments and not flags."""

    @property
    def title(self) -> str:
        return "the warnings"

    def advise(self, key: str, value: Any = None) -> Advice:
        return Advice(self.role, key, value, in_python=_IN_PYTHON[key])

    def offers(self, key: str) -> bool:
        return key in _IN_PYTHON


@dataclass(frozen=True)
class WarningArchive:
    """The messages of a source's files. `files` has the stamp of each that was read, by path."""

    source: Source
    files: dict[str, str]
    log: MessageLog

    @classmethod
    def read(cls, source: Source, indexer: Indexer) -> WarningArchive:
        source = _without_keys_for_fields(source)
        paths = discover(source, may_hold_warnings)
        named = named_files(source)
        not_messages = files_beside_data(source.areas) - named
        files, messages, strays = {}, [], []
        with capture_warnings() as captured, with_access(source.storage_options):
            for done, path in enumerate(paths):
                if done % 200 == 0:
                    indexer.progress(f"Reading {source.name}", done, len(paths))
                real_path = storage_for(path).real_path(path)
                if real_path in not_messages:
                    continue
                try:
                    messages += read_messages(as_path(path), source)
                    files[path] = stamp_of(path, source)
                except UnreadableFileError as error:
                    if _holds_no_messages(error, path) and real_path not in named:
                        strays.append(str(error))
                    elif indexer.skip_bad:
                        indexer.skip({path: str(error)})
                    else:
                        raise
        if not files:
            reasons = " ".join([*strays, *indexer.skipped.values()][:3])
            raise InputError(
                f"No file of {source.title} holds warnings that can be read. {reasons}".strip()
            )
        reissue_warnings(captured)
        warn_of_strays(strays, f"of {source.title} that hold no warnings")
        return cls(source, files, MessageLog(messages, source))


def _holds_no_messages(error: UnreadableFileError, path: str) -> bool:
    """Whether the file is merely unrelated. A failed download named .xml or .json is damaged."""
    is_named_as_message = Path(path).suffix.lower() in (".xml", ".cap", *JSON_SUFFIXES)
    if isinstance(error, UnsupportedError) and not is_named_as_message:
        return True
    return isinstance(error, NoDataError)


def _without_keys_for_fields(source: Source) -> Source:
    """Reset options meant for gridded or station data, with a Python warning for each one set.

    They are not an error, since a flag may go to every system.
    """
    defaults = {key: SECTIONS["forecast"][key].default for key in _KEYS_FOR_FIELDS}
    for key, default in defaults.items():
        if getattr(source, key) == default:
            continue
        advice = [source.advise_leaving_out(key)]
        message = (
            f"{advice[0]} is not used for {source.title}, which holds issued warnings. Leave it "
            "out, or give it to other systems by name."
        )
        if role := _COLUMN_INSTEAD.get(key):
            advice.append(source.advise("columns", {role: getattr(source, key)}))
            message += f" To name a field, give {role}=NAME to {advice[1]}."
        warn(message, advice=advice)
    return replace(source, **defaults)


def read_warnings(
    paths: Paths,
    levels: Mapping[str, int] | Sequence[str] | None = None,
    *,
    hazard: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """The warnings in CAP, GeoJSON, shapefiles or tables, with a row for each message and area.

    The columns are `identifier`; the times `sent`, `onset`, `end` and `replaced`, in UTC;
    `hazard`; the service's `label` and its category `level`; the area's `codes` and `outline`;
    `file`; and `altitude` and `ceiling`, between which it holds, in metres. Tests, repeats and
    translations have no row. Nor have cancellations, which show in `replaced`.
    `attrs` has the archive's `span`, the `level_fields`, and what was `left_out`.

    Parameters
    ----------
    levels
        Each label's category, or the labels in order from no warning, as a service has them. By
        default yellow, orange and red are 1 to 3, and any other label has no `level`.
    hazard
        The one to keep, or several that count as one. It is needed if the files have several.
    columns
        The fields that hold any of `sent`, `onset`, `end`, `level`, `hazard`, `area`,
        `identifier`, `references`, `status`, `type` and the time `zone`, where their names are
        not known.
    ignore
        Fields that do not bear on the score, of which there is then no caution.

    >>> with open("issued.csv", "w") as table:
    ...     print("area,sent,onset,end,level", file=table)
    ...     print("Bega,2024-01-01 18:00,2024-01-02 06:00,2024-01-02 20:00,amber", file=table)
    >>> read_warnings("issued.csv", ["none", "yellow", "amber"])[["sent", "level", "codes"]]
                     sent  level    codes
    0 2024-01-01 18:00:00      2  (Bega,)
    """
    options = {"kind": WARNINGS, "levels": levels, "hazard": hazard, "columns": columns}
    options["ignore"] = ignore
    source = WarningArguments(**vars(source_of(paths, None, options)))
    return WarningArchive.read(source, Indexer()).log.table(None)


def holds_warnings(source: Source) -> bool:
    """Whether a source is of issued warnings: by its kind, or else by its first files.

    Polygons that lie beside other data are not taken for warnings.
    """
    if source.kind is not None or source.role == "obs":
        return source.kind == WARNINGS
    files = (
        path for pattern in source.paths for path in matching_files(pattern, may_hold_warnings)
    )
    with with_access(source.storage_options):
        sample = list(islice(files, _SAMPLED_FILES))
        has_fields = any(
            storage_for(path).kind(path) == "folder" or is_named_as_data(path) or holds_arrays(path)
            for path in sample
        )
        return not has_fields and any(map(looks_like_warnings, sample))
