"""`ReportLog`: all the reports in a source's files, in order of time.

Jobs, `firm-xr inspect` and `fx.events_on` all read them here. `ReportedEvents` makes the fields.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from firm_xr._errors import InputError, advice_of, capture_warnings, reissue_warnings, warn
from firm_xr._wording import plural
from firm_xr.conventions import show_time
from firm_xr.options import EVENTS
from firm_xr.readers import (
    NOT_SELECTED,
    FileVersion,
    NoDataError,
    Reports,
    Source,
    UnreadableFileError,
    UnsupportedError,
    list_with_counts,
    may_hold_warnings,
    read_reports,
)
from firm_xr.sources._discover import (
    discover,
    files_beside_data,
    named_files,
    stamp_of,
    warn_of_strays,
)
from firm_xr.sources._indexer import Indexer
from firm_xr.storage import as_path, storage_for, with_access
from firm_xr.transforms import ReportColumns


class ReportLog:
    """The usable reports of a source, with the number of the others by the reason in `left_out`.

    `time` is in seconds since 1970, and `span` has the first and last of any row, if there is one.
    `files` has the stamp of each file that was read, by its path.
    """

    def __init__(self, source: Source, indexer: Indexer) -> None:
        self.source = source
        self.files: dict[str, str] = {}
        with capture_warnings() as captured, with_access(source.storage_options):
            pieces = self._read(indexer)
        reissue_warnings(captured)
        self.left_out = sum((piece.left_out for piece in pieces), Counter[str]())
        self.labels = sum((piece.labels for piece in pieces), Counter[str]())
        ends = [end for piece in pieces for end in piece.span]
        self.span = (min(ends), max(ends)) if ends else None
        self.reading = next((piece.reading for piece in pieces if piece.reading), "no reports")
        read = [piece for piece in pieces if piece.columns]
        errors = [piece.unselected for piece in pieces if piece.unselected]
        if errors and not read:
            raise InputError(f"In {source.title}, {errors[0]}", advice=advice_of(errors[0]))
        if len(units := {piece.units for piece in read} - {None}) > 1:
            raise InputError(f"The files of {source.title} have several units: {units}. Use one.")
        self.units = next(iter(units), None)
        self._check_labels()

        def joined(name: str) -> np.ndarray:  # each piece is let go as soon as it is copied
            return np.concatenate([np.zeros(0, int), *(p.columns.pop(name) for p in read)])

        time = joined("time")
        order = slice(None) if (time[1:] >= time[:-1]).all() else np.argsort(time, kind="stable")
        self.time = time[order]
        self.reports = ReportColumns(
            *(joined(name)[order].astype(float, copy=False) for name in ReportColumns._fields)
        )
        if negative := int((self.reports.value < 0).sum()):
            advice = source.advise("missing"), source.advise_leaving_out("variable")
            warn(
                f"{negative:,} storm reports have negative values, and so rank below no report, "
                f"which is 0. Declare any code with {advice[0]}, or leave out {advice[1]} to count "
                "each report as 1.",
                advice=advice,
            )

    def _read(self, indexer: Indexer) -> list[Reports]:
        source = self.source
        paths, named = discover(source, may_hold_warnings), named_files(source)
        # The files of the places and the watched area may lie among the reports.
        not_reports = files_beside_data(source.places, source.watched, source.stations) - named
        pieces, strays = [], []
        for done, (path, must_hold_data) in enumerate(paths.items()):
            indexer.progress(f"Reading {source.name}", done, len(paths))
            if storage_for(path).real_path(path) in not_reports:
                continue
            try:
                stamp = stamp_of(path, source)
                pieces += read_reports(FileVersion(as_path(path), stamp), source)
                self.files[path] = stamp
            except UnreadableFileError as error:
                if isinstance(error, NoDataError | UnsupportedError) and not must_hold_data:
                    strays.append(str(error))
                elif indexer.skip_bad and source.data is None:
                    indexer.skip({path: f"{error} Its storm reports will look like no event."})
                else:
                    raise
        if not self.files:
            reasons = " ".join([*strays, *indexer.skipped.values()][:3])
            raise InputError(
                f"No file of {source.title} holds storm reports that can be read. {reasons}"
            )
        warn_of_strays(strays, f"of {source.title} that hold no storm reports")
        return pieces

    def _check_labels(self) -> None:
        levels, advice = dict(self.source.levels), self.source.advise("levels")
        unmapped = Counter({label: n for label, n in self.labels.items() if label not in levels})
        if not unmapped:
            return
        problem = f"{advice} gives no level to the labels {list_with_counts(unmapped)}"
        if len(unmapped) == len(self.labels):
            raise InputError(f"No storm report has any of {list(levels)}: {problem}.")
        warn(f"Some storm reports are left out: {problem}. Give 0 to any that is no event.")

    def describe_span(self) -> str:
        return " to ".join(show_time(time, "standard") for time in self.span or ())

    def facts(self) -> Iterator[tuple[str, str, str]]:
        """The rows that `firm-xr inspect` prints: what each is about, what was found, and why."""
        yield "files", f"{len(self.files):,}", ""
        yield "kind", EVENTS, "it was asked for"
        yield "reports", f"{len(self.time):,}", ""
        for part in self.reading.split("; "):
            yield "read", part, ""
        if len(self.time):
            yield "span", self.describe_span(), "the first report to the last, in UTC"
            for name, column in self.reports._asdict().items():
                units = f" {self.units}" if name == "value" and self.units else ""
                yield name, f"{column.min():g} to {column.max():g}{units}", ""
        if len(gaps := np.diff(self.time)):
            after = show_time(self.time[gaps.argmax()], "standard")
            silence = f"{gaps.max() / 3600:,.1f} h after {after}"
            yield "longest gap", silence, "a gap looks like no event"
        if self.labels:
            yield "labels", list_with_counts(self.labels), ""
        for reason, count in self.left_out.items():
            why = "it was asked for" if reason == NOT_SELECTED else ""
            yield "left out", f"{count:,} {plural(count, 'report')} {reason}", why
