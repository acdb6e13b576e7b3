"""Say what an archive of issued warnings holds, and which fields say so."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import show_labels, show_time
from firm_xr.options import WARNINGS
from firm_xr.readers import Source, tallied
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._warning_files import WarningArchive


def inspect_warnings(source: Source) -> Iterator[tuple[str, str, str]]:
    """What it is about, what was found, and why."""
    archive = WarningArchive.read(replace(source, kind=WARNINGS), indexer := Indexer(skip_bad=True))
    log = archive.log
    kept = [own for own, why in zip(log.messages, log.left_out, strict=True) if not why]
    unread = f"; {len(indexer.skipped):,} unreadable" * bool(indexer.skipped)
    yield "files", f"{len(archive.files):,}{unread}", ""
    yield (
        "kind",
        WARNINGS,
        "it was asked for" if source.kind else "the files hold messages or features",
    )
    replaced = int((~np.isnan(log.replaced) & (log.left_out == "")).sum())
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
        times = getattr(log, role)[log.left_out == ""]
        if len(times := times[~np.isnan(times)].astype(np.int64)):
            yield role, _between(times.min(), times.max()), fields(role)
    if log.span:
        yield "span", _between(*log.span), "the first issue to the last end, in UTC"
    for silence in log.silences:
        yield "silence", silence, "a gap looks like no warning"
    for reason, count in Counter(filter(None, log.left_out)).items():
        yield "left out", f"{count:,}", reason
    try:
        with capture_warnings():
            table = log.table(None)
        if table.level.isna().any():
            yield "to score", f"Give each level a category with {source.option('levels')}.", ""
    except InputError as error:
        yield "to score", str(error), ""


def _between(*times: int) -> str:
    return " to ".join(dict.fromkeys(show_time(own, "standard") for own in times))
