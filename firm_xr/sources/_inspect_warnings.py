"""`firm-xr inspect` on an archive of weather warnings, such as CAP messages or a table of them.

It reads every message, and says what hazards, levels, areas and times they hold, and which of
their fields each was taken from.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import show_labels, show_time
from firm_xr.options import WARNINGS
from firm_xr.readers import Source, list_with_counts
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._warning_files import WarningArchive


def inspect_warnings(source: Source) -> Iterator[tuple[str, str, str]]:
    """The rows of the printed table: what each is about, what was found, and why."""
    indexer = Indexer(skip_bad=True)
    archive = WarningArchive.read(replace(source, kind=WARNINGS), indexer)
    log = archive.log
    is_kept = log.left_out == ""  # it holds the reason for each message that is not scored
    kept = list(compress(log.messages, is_kept))

    def origin(role: str) -> str:
        names = dict.fromkeys(
            name for message in kept for key, name in message.origins if key == role
        )
        return f"from {' or '.join(map(repr, names))}" if names else "no field states it"

    files = f"{len(archive.files):,}"
    if indexer.skipped:
        files += f"; {len(indexer.skipped):,} unreadable"
    yield "files", files, ""
    reason = "it was asked for" if source.kind else "the files hold messages or features"
    yield "kind", WARNINGS, reason
    replaced = int((~np.isnan(log.replaced) & is_kept).sum())  # those with a time of replacement
    count = f"{len(kept):,}, of which {replaced:,} were replaced"
    yield "warnings", count, "one for each message and area"
    yield (
        "hazards",
        list_with_counts(message.hazard for message in kept) or "none",
        origin("hazard"),
    )

    levels_by_field = defaultdict(list)
    for message in kept:
        # `grades` are the fields that state a level, best first, and `hints` those that imply one.
        field, level = next(chain(message.grades, message.hints), ("", ""))
        levels_by_field[field].append(level)
    for field, levels in levels_by_field.items():
        if field:
            yield "levels", list_with_counts(levels), f"from {field!r}"
        else:
            yield "levels", "none", "no field states it"

    codes = np.array(list(dict.fromkeys(code for message in kept for code in message.codes)))
    outlines = {message.shape for message in kept} - {None}
    areas = f"{len(outlines):,} outlines; {len(codes):,} codes"
    if len(codes):
        areas += f" ({show_labels(codes)})"
    yield "areas", areas, ""

    for role in ("sent", "onset", "end"):
        times = getattr(log, role)[is_kept]
        times = times[~np.isnan(times)].astype(np.int64)
        if len(times):
            yield role, _show_span(times.min(), times.max()), origin(role)
    if log.span:
        yield "span", _show_span(*log.span), "the first issue to the last end, in UTC"
    for silence in log.silences:
        yield "silence", silence, "a gap looks like no warning"
    for reason, number in Counter(filter(None, log.left_out)).items():
        yield "left out", f"{number:,}", reason
    try:
        with capture_warnings():  # Python's, which a score would give
            table = log.table(labels=None)
        if table.level.isna().any():
            yield "to score", f"Give each level a category with {source.option('levels')}.", ""
    except InputError as error:
        yield "to score", str(error), ""


def _show_span(first: int, last: int) -> str:
    start, end = show_time(first, "standard"), show_time(last, "standard")
    return start if start == end else f"{start} to {end}"
