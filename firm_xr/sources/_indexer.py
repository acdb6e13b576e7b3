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
    open_reader,
)
from firm_xr.sources._catalogue import Catalogue, FileIndex
from firm_xr.sources._discover import discover, stamp_of, warn_of_strays
from firm_xr.storage import as_path, concurrently

_FILES_PER_TASK = 25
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

    def catalogue(self, source: Source) -> Catalogue:
        must_hold_data = discover(source)
        stamp_each = concurrently if source.has_urls else map
        found = stamp_each(partial(stamp_of, source=source), must_hold_data)
        stamps = dict(zip(must_hold_data, found, strict=True))
        options = repr(replace(source, paths=(), name=""))
        keys = {path: f"{options} {path} {stamp}" for path, stamp in stamps.items()}
        new = [(path, stamp) for path, stamp in stamps.items() if keys[path] not in self.cache]
        # The errors of files that `select` excludes, that lack the data, and that are damaged.
        unselected, strays, damaged = [], [], []
        for path, outcome, warnings in self._attempts(new, source):
            if isinstance(outcome, FileIndex):
                self.cache[keys[path]] = outcome, warnings
            elif isinstance(outcome, NotSelectedError):
                unselected.append(outcome)
            elif _is_stray(outcome, must_hold_data[path]):
                strays.append(outcome)
            elif self.skip_bad and source.data is None:
                damaged.append(outcome)
                self.skip({path: str(outcome)})
            else:
                raise outcome
        indexed = [self.cache[key] for key in keys.values() if key in self.cache]
        reissue_warnings(warning for _, warnings in indexed for warning in warnings)
        files = [file for file, _ in indexed if file.groups]
        if not files:
            causes = damaged[:1] or (unselected or strays)[:3]
            reasons = " ".join(map(str, causes))
            raise InputError(
                f"No file of {source.title} holds data that can be read. {reasons}".strip(),
                advice=[advice for cause in causes for advice in advice_of(cause)],
            )
        if self.warns_of_unread_files:
            problems = [str(error) for error in strays]
            warn_of_strays(problems, f"of {source.title} that cannot be read as data")
        catalogue = Catalogue(source, files)
        _refuse_undated_grids(catalogue)
        return catalogue

    def skip(self, problems: Mapping[str, str]) -> None:
        """Record that these files were not read, each with the reason."""
        self.skipped |= problems
        if self.warns_of_unread_files:
            for problem in problems.values():
                warn(f"Skipped: {problem}")

    def _attempts(self, files: Sequence[tuple[str, str]], source: Source) -> Iterator[_Attempt]:
        task = partial(_index_batch, source=source)
        # The first file is read here, so that forked workers inherit what it makes xarray import.
        first = task(files[:1])
        count = 1 if source.has_urls else _FILES_PER_TASK
        batches = [files[start : start + count] for start in range(1, len(files), count)]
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


def _index_batch(files: Sequence[tuple[str, str]], source: Source) -> list[_Attempt]:
    attempts = []
    for path, stamp in files:
        with capture_warnings() as warnings:
            try:
                with open_reader(FileVersion(as_path(path), stamp), source) as reader:
                    index = FileIndex(path, stamp, reader.groups())
                attempts.append(_Attempt(path, index, warnings))
            except UnreadableFileError as error:
                attempts.append(_Attempt(path, error, []))
    return attempts
