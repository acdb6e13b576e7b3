"""List the fields in each of a source's files, and make a `Catalogue` of them.

A source is one forecast system or the observations, and a field is its values for one valid time
and lead. This is the first time that a job opens its files. Only their times are read, on workers
if the files are many. A file whose index is cached from an earlier execution is not opened again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from firm_xr._errors import (
    CapturedWarning,
    InputError,
    advice_of,
    capture_warnings,
    reissue_warnings,
    warn,
)
from firm_xr.readers import (
    FileVersion,
    NoDataError,
    NotInFileError,
    NotSelectedError,
    Source,
    UnreadableFileError,
    UnsupportedError,
    is_text_table,
    join_tables,
    open_reader,
)
from firm_xr.sources._catalogue import Catalogue, FileIndex
from firm_xr.sources._discover import discover, stamp_of, warn_of_strays
from firm_xr.storage import as_path, concurrently

_FILES_PER_TASK = 25
_TABLES_PER_TASK = 128
_MANY_FILES = 200

# Takes a stage's name, the steps done and the steps in all.
Progress = Callable[[str, int, int], None]
# Takes a function, its items and whether they are many, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any], bool], Iterator[Any]]


class _Attempt(NamedTuple):
    """What came of opening one file: its index or the error, and any warnings."""

    path: str
    outcome: FileIndex | UnreadableFileError
    warnings: list[CapturedWarning]


@dataclass
class Indexer:
    """Makes catalogues, and remembers which files it has indexed and which it has skipped."""

    # Whether a damaged file is skipped with a warning. Otherwise it is an error.
    skip_bad: bool = False
    map_tasks: Mapper = lambda task, items, is_large: map(task, items)
    # Each file's index and warnings, by a key that changes with the file and with the options.
    cache: MutableMapping[str, tuple[FileIndex, list[CapturedWarning]]] = field(
        default_factory=dict
    )
    progress: Progress = lambda stage, done, total: None
    # Why each skipped file could not be read.
    skipped: dict[str, str] = field(default_factory=dict)
    warns_of_unread_files: bool = True
    joins_tables: bool = True

    def catalogue(self, source: Source) -> Catalogue:
        must_hold_data = discover(source)
        stamp_each = concurrently if source.has_urls else map
        found = stamp_each(partial(stamp_of, source=source), must_hold_data)
        stamps = dict(zip(must_hold_data, found, strict=True))
        options = repr(replace(source, paths=(), name=""))
        keys = {path: f"{options} {path} {stamp}" for path, stamp in stamps.items()}
        known = self._already_indexed(keys, stamps)
        new = [(path, stamp) for path, stamp in stamps.items() if path not in known]
        # The errors of files that `select` excludes, that lack the data, and that are damaged.
        unselected, strays, damaged = [], [], {}
        for path, outcome, warnings in self._attempts(new, source):
            if isinstance(outcome, FileIndex):
                self.cache[keys[path]] = outcome, warnings
            elif isinstance(outcome, NotSelectedError):
                unselected.append(outcome)
            elif _is_stray(outcome, must_hold_data[path]):
                strays.append(outcome)
            elif self.skip_bad and source.data is None:
                damaged[path] = outcome
            else:
                raise outcome
        indexed = [self.cache[key] for key in keys.values() if key in self.cache]
        files = [file for file, _ in indexed if file.groups]
        skipped = [(path, str(error)) for path, error in damaged.items()]
        self.skipped.update(skipped)
        self.skip(dict(skipped if files else skipped[1:]))  # the error below gives the first
        reissue_warnings(warning for _, warnings in indexed for warning in warnings)
        if not files:
            causes = list(damaged.values())[:1] or (unselected or strays)[:3]
            reasons = " ".join(map(str, causes))
            if not (damaged and len(stamps) == 1):
                reasons = f"No file of {source.title} holds data that can be read. {reasons}"
            raise InputError(
                reasons.strip(),
                advice=[advice for cause in causes for advice in advice_of(cause)],
            )
        if self.warns_of_unread_files:
            problems = [str(error) for error in strays]
            warn_of_strays(problems, f"of {source.title} that cannot be read as data")
        catalogue = Catalogue(source, files)
        if catalogue.has_overlapping_joins():  # should they disagree, the error must name the two
            for file in files:
                if file.joined:
                    del self.cache[keys[file.path]]
            return replace(self, joins_tables=False).catalogue(source)
        _refuse_undated_grids(catalogue)
        return catalogue

    def _already_indexed(self, keys: Mapping[str, str], stamps: Mapping[str, str]) -> set[str]:
        """The paths that the cache covers. Joined tables are forgotten if one has changed."""
        known: set[str] = set()
        for key in keys.values():
            if key in self.cache:
                members = self.cache[key][0].members
                if all(stamps.get(path) == stamp and path not in known for path, stamp in members):
                    known.update(path for path, _ in members)
                else:
                    del self.cache[key]
        return known

    def skip(self, problems: Mapping[str, str]) -> None:
        """Record that these files were not read, each with the reason."""
        self.skipped |= problems
        if self.warns_of_unread_files:
            for problem in problems.values():
                warn(f"Skipped: {problem}")

    def _attempts(self, files: Sequence[tuple[str, str]], source: Source) -> Iterator[_Attempt]:
        joins = (
            self.joins_tables
            and len(files) > 1
            and not (source.has_urls or source.engine)
            and any(is_text_table(FileVersion(as_path(path), stamp)) for path, stamp in files[:2])
        )
        task = partial(_index_batch, source=source, joins_tables=joins)
        if joins:
            here, count = 0, _TABLES_PER_TASK
        else:  # the first is read here, so that forked workers inherit what it makes xarray import
            here, count = 1, 1 if source.has_urls else _FILES_PER_TASK
        first = task(files[:here])
        batches = [files[start : start + count] for start in range(here, len(files), count)]
        if source.has_urls:  # the time goes in waiting, and this process keeps what is fetched
            others = concurrently(task, batches)
        else:
            others = self.map_tasks(task, batches, len(files) > _MANY_FILES)
        for done, attempts in enumerate(chain([first], others)):
            self.progress(f"Indexing {source.name}", done, len(batches))
            yield from attempts


def _refuse_undated_grids(catalogue: Catalogue) -> None:
    """Several files of one grid, with nothing to tell them apart, have times in their names."""
    metadata = catalogue.metadata
    has_times = metadata.timing.valid or metadata.timing.run or metadata.timing.lead
    if (
        has_times
        or metadata.format == "GRIB"
        or len(catalogue.files) == 1
        or metadata.entries is not None
    ):
        return
    if len(catalogue.domains) == 1 and catalogue.places.is_grid:
        advice = catalogue.source.advise("name_format")
        raise InputError(
            f"The files of {catalogue.source.title} state no time. If it is in their names, such "
            f"as {Path(metadata.example).name}, give its pattern to {advice}, as in "
            "rain_%Y%m%d.tif.",
            advice=[advice],
        )


def _is_stray(error: UnreadableFileError, must_hold_data: bool) -> bool:
    """Whether the file is sound but not wanted, such as a licence among the data."""
    if isinstance(error, NotInFileError):
        return True
    return isinstance(error, NoDataError | UnsupportedError) and not must_hold_data


def _index_batch(
    files: Sequence[tuple[str, str]], source: Source, joins_tables: bool
) -> list[_Attempt]:
    path_of = {FileVersion(as_path(path), stamp): path for path, stamp in files}
    attempts = []
    for file in join_tables(list(path_of), source) if joins_tables else path_of:
        path = path_of[file._replace(joined=())]
        joined = [(path_of[other], other.stamp) for other in file.joined]
        with capture_warnings() as warnings:
            try:
                with open_reader(file, source) as reader:
                    index = FileIndex(path, file.stamp, reader.groups(), joined)
                attempts.append(_Attempt(path, index, warnings))
            except UnreadableFileError as error:
                attempts.append(_Attempt(path, error, []))
    return attempts
