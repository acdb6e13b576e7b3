"""Index the files of a source, apart from those that an earlier run has indexed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from firm_xr._errors import CapturedWarning, InputError, capture_warnings, reissue_warnings, warn
from firm_xr.readers import (
    FileVersion,
    NoDataError,
    NotInFileError,
    NotSelectedError,
    Source,
    UnreadableFileError,
    UnsupportedError,
    opened,
)
from firm_xr.sources._catalogue import Catalogue, FileIndex
from firm_xr.sources._discover import discover, stamp_of, warn_of_strays

_FILES_PER_TASK = 25
_MANY_FILES = 200

# Takes a stage's name, the steps done and the steps in all.
Progress = Callable[[str, int, int], None]
# Takes a function, its items and whether they are many, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any], bool], Iterator[Any]]


@dataclass
class Indexer:
    """`known` remembers each file's index and warnings; `skipped` gathers the unreadable."""

    skip_bad: bool = False
    spread: Mapper = lambda task, items, is_large: map(task, items)
    known: MutableMapping[str, tuple[FileIndex, list[CapturedWarning]]] = field(
        default_factory=dict
    )
    progress: Progress = lambda stage, done, total: None
    skipped: dict[str, str] = field(default_factory=dict)

    def catalogue(self, source: Source) -> Catalogue:
        is_needed, strays, unselected = discover(source), [], []
        stamps = {path: stamp_of(path) for path in is_needed}
        settings = repr(replace(source, paths=(), name=""))
        keys = {path: f"{settings} {path} {stamp}" for path, stamp in stamps.items()}
        new = [(path, stamp) for path, stamp in stamps.items() if keys[path] not in self.known]
        batches = [new[n : n + _FILES_PER_TASK] for n in range(1, len(new), _FILES_PER_TASK)]
        task = partial(_index_batch, source=source)
        # The first file is read here, so that forked workers inherit what it makes xarray import.
        done = chain([task(new[:1])], self.spread(task, batches, len(new) > _MANY_FILES))
        for n, batch in enumerate(done):
            self.progress(f"Indexing {source.name}", n, len(batches))
            for path, outcome, notes in batch:
                if isinstance(outcome, FileIndex):
                    self.known[keys[path]] = outcome, notes
                elif isinstance(outcome, NotSelectedError):
                    unselected.append(str(outcome))
                elif isinstance(outcome, NotInFileError) or (
                    isinstance(outcome, NoDataError | UnsupportedError) and not is_needed[path]
                ):
                    strays.append(str(outcome))
                elif not self.skip_bad:
                    raise outcome
                else:
                    self.skip({path: str(outcome)})
        found = [self.known[key] for key in keys.values() if key in self.known]
        reissue_warnings(note for _, notes in found for note in notes)
        if not (files := [file for file, _ in found if file.groups]):
            why = next((self.skipped[path] for path in stamps if path in self.skipped), "")
            why = why or " ".join((unselected or strays)[:3])
            raise InputError(
                f"No file of {source.title} holds data that can be read. {why}".strip()
            )
        warn_of_strays(strays, f"of {source.title} that cannot be read as data")
        return Catalogue(source, files)

    def skip(self, problems: Mapping[str, str]) -> None:
        self.skipped |= problems
        for problem in problems.values():
            warn(f"Skipped: {problem}")


def _index_batch(files: Sequence[tuple[str, str]], source: Source) -> list[tuple[str, Any, Any]]:
    outcomes: list[tuple[str, Any, Any]] = []
    for path, stamp in files:
        with capture_warnings() as notes:
            try:
                with opened(FileVersion(Path(path), stamp), source) as reader:
                    outcomes.append((path, FileIndex(path, stamp, reader.groups()), notes))
            except UnreadableFileError as error:
                outcomes.append((path, error, []))
    return outcomes
