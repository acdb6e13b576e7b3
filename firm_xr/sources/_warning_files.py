"""Find and read an archive of issued warnings, and say what it holds."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, capture_warnings, reissue_warnings, warn
from firm_xr.conventions import show_labels, show_time
from firm_xr.readers import (
    JSON_SUFFIXES,
    NoDataError,
    Record,
    Source,
    UnreadableFileError,
    UnsupportedError,
    is_binary,
    is_named_as_data,
    looks_like_warnings,
    may_hold_warnings,
    read_messages,
    tallied,
)
from firm_xr.sources._discover import (
    discover,
    matching_files,
    named_files,
    stamp_of,
    warn_of_strays,
)
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._open import Paths, source_of
from firm_xr.sources._options import WARNINGS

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

    def option(self, key: str) -> str:
        return _IN_PYTHON[key]

    def offers(self, key: str) -> bool:
        return key in _IN_PYTHON


@dataclass(frozen=True)
class WarningArchive:
    """`files` gives the stamp of each that was read."""

    source: Source
    files: dict[str, str]
    record: Record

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
        return cls(source, files, Record(messages, source))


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
    return WarningArchive.read(source, Indexer()).record.table(None)


def holds_warnings(source: Source) -> bool:
    """By its kind, or else by its first files. Polygons may also lie beside other data."""
    if source.kind is not None or source.role == "obs":
        return source.kind == WARNINGS
    files = (own for pattern in source.paths for own in matching_files(pattern, may_hold_warnings))
    sample = list(islice(files, _SAMPLED_FILES))
    is_other = any(own.is_dir() or is_named_as_data(own) or is_binary(own) for own in sample)
    return not is_other and any(map(looks_like_warnings, sample))


def inspect_warnings(source: Source) -> Iterator[tuple[str, str, str]]:
    """What it is about, what was found, and why."""
    archive = WarningArchive.read(replace(source, kind=WARNINGS), indexer := Indexer(skip_bad=True))
    record = archive.record
    kept = [own for own, why in zip(record.messages, record.left_out, strict=True) if not why]
    unread = f"; {len(indexer.skipped):,} unreadable" * bool(indexer.skipped)
    yield "files", f"{len(archive.files):,}{unread}", ""
    yield (
        "kind",
        WARNINGS,
        "it was asked for" if source.kind else "the files hold messages or features",
    )
    replaced = int((~np.isnan(record.replaced) & (record.left_out == "")).sum())
    yield (
        "warnings",
        f"{len(kept):,}, of which {replaced:,} were replaced",
        "one for each message and area",
    )

    def fields(role: str) -> str:
        names = dict.fromkeys(name for own in kept for key, name in own.origins if key == role)
        return f"from {' or '.join(map(repr, names))}" if names else "no field states it"

    yield "hazards", tallied(own.hazard for own in kept) or "none", fields("hazard")
    clues = [(*own.grades, *own.hints, ("", ""))[0] for own in kept]
    for field in dict.fromkeys(name for name, _ in clues):
        words = tallied(word for name, word in clues if name == field)
        yield (
            "levels",
            words if field else "none",
            f"from {field!r}" if field else "no field states it",
        )
    codes = np.array(list(dict.fromkeys(code for own in kept for code in own.codes)))
    outlines = len({own.shape for own in kept} - {None})
    yield (
        "areas",
        f"{outlines:,} outlines; {len(codes):,} codes"
        + f" ({show_labels(codes)})" * bool(len(codes)),
        "",
    )
    for role in ("sent", "onset", "end"):
        times = getattr(record, role)[record.left_out == ""]
        if len(times := times[~np.isnan(times)].astype(np.int64)):
            yield role, _between(times.min(), times.max()), fields(role)
    if record.span:
        yield "span", _between(*record.span), "the first issue to the last end, in UTC"
    for silence in record.silences:
        yield "silence", silence, "a gap looks like no warning"
    for reason, count in Counter(filter(None, record.left_out)).items():
        yield "left out", f"{count:,}", reason
    try:
        with capture_warnings():
            table = record.table(None)
        if table.level.isna().any():
            yield "to score", f"Give each level a category with {source.option('levels')}.", ""
    except InputError as error:
        yield "to score", str(error), ""


def _between(*times: int) -> str:
    return " to ".join(dict.fromkeys(show_time(own, "standard") for own in times))
