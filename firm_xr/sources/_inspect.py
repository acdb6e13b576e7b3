"""Say what was recognised in some files, and why."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from firm_xr._errors import InputError, capture_warnings, reissue_warnings
from firm_xr._wording import plural
from firm_xr.conventions import NO_CALENDAR, show_labels, show_periods, show_time, units_of
from firm_xr.readers import FieldDescription, FileVersion, Source, UnreadableFileError, opened
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._discover import discover, stamp_of
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._inspect_warnings import inspect_warnings
from firm_xr.sources._warning_files import holds_warnings

# What it is about, what was found, and why.
Fact = tuple[str, str, str]
_MOST_SHOWN = 12


def inspect_source(source: Source) -> list[Fact]:
    """Files that hold more than one forecast are listed, field by field."""
    if holds_warnings(source):
        return list(inspect_warnings(source))
    indexer = Indexer(skip_bad=True)
    outcome: Catalogue | InputError
    with capture_warnings() as notes:
        try:
            outcome = indexer.catalogue(source)
        except InputError as error:
            outcome = error
        # A file that was skipped may be sound, and only need a choice.
        problems = (
            why for path, why in indexer.skipped.items() if len(_contents(path, source)) > 1
        )
        problem = next(problems, str(outcome) if isinstance(outcome, InputError) else "")
        listing = _listing(source) if problem else []
    if listing:
        lines = textwrap.wrap(problem, 80, break_long_words=False, break_on_hyphens=False)
        return listing + [("" if n else "to score", line, "") for n, line in enumerate(lines)]
    reissue_warnings(notes)
    if isinstance(outcome, InputError):
        raise outcome
    return list(_facts(outcome, len(indexer.skipped)))


def _contents(path: str, source: Source) -> list[FieldDescription]:
    try:
        with opened(FileVersion(Path(path), stamp_of(path)), source) as reader:
            return reader.contents()
    except UnreadableFileError:
        return []


def _listing(source: Source) -> list[Fact]:
    """The files, and a line for each variable, level and product, if there is a choice."""
    files = [_contents(path, source) for path in discover(source)]
    steps: dict[FieldDescription, list[str]] = defaultdict(list)
    for field in chain.from_iterable(files):
        steps[field._replace(step="")].append(field.step)
    if (count := sum(map(len, files))) < 2:
        return []
    unread = files.count([])
    others = f"; {unread:,} unreadable or without such fields" * bool(unread)
    listing = [("files", f"{len(files) - unread:,}, with {count:,} fields{others}", "")]
    for field, own in sorted(steps.items(), key=lambda item: item[0].variable):
        fields = f"{len(own):,} {plural(len(own), 'field')}"
        parts = (field.level, field.product, _few(own), fields)
        listing.append((field.variable, "; ".join(filter(None, parts)), field.description))
    return listing


def _few(words: Sequence[str]) -> str:
    shown = list(dict.fromkeys(words))
    shown[_MOST_SHOWN - 1 : -1] = ["..."] * (len(shown) > _MOST_SHOWN)
    return ", ".join(shown)


def _facts(catalogue: Catalogue, skipped: int) -> Iterator[Fact]:
    form, index, template = catalogue.form, catalogue.index, catalogue.template
    timing, axis, others = form.timing, index.lead_axis, _few(form.other_variables)
    formats = ", ".join(sorted({own.format for own in catalogue.forms.values()}))
    unread = f"; {skipped:,} unreadable" * bool(skipped)
    yield "files", f"{len(catalogue.files):,} ({formats}){unread}", ""
    yield "layout", form.producer.name, form.producer.evidence
    yield "variable", form.variable + f" (also: {others})" * bool(others), form.why_variable
    try:
        kind, evidence = catalogue.kind(None)
    except InputError as error:
        kind, evidence = "unknown", str(error)
    units, entries = units_of(template), ""
    for dim, own in template.coords.items():
        entries = f": {own.size} along {dim!r} ({show_labels(own.values)})"
        units = (kind in ("cdf", "exceedance") and units_of(own)) or units
    yield "kind", kind + entries, evidence
    origin = "global attribute" if form.producer.has_global_units else "metadata"
    stated = "it was asked for" if catalogue.source.units else f"the {origin} says so"
    yield (
        "units",
        units or "none",
        stated if units else "none are stated, so they are taken on trust",
    )
    yield "run", timing.run or "none", timing.reason("run")
    if axis is None:
        yield "lead", "none", ""
    else:
        leads = np.unique(index.lead)
        span = f"{len(leads)} from {axis.show(leads[0])} to {axis.show(leads[-1])}"
        span = axis.show(leads[0]) if len(leads) == 1 else span
        yield (
            "lead",
            f"{axis.name}: {span}",
            timing.reason("lead") or "it is the valid time less the run",
        )
    calendar = "" if index.calendar in ("standard", NO_CALENDAR) else f", {index.calendar}"
    times = f"{len(np.unique(index.valid)):,}, {index.describe_times()}{calendar}"
    yield "valid time", f"{timing.valid or 'run + lead'}: {times}", timing.reason("valid")
    yield "period", show_periods(index.period) or "not stated", ""
    yield "place", catalogue.places.describe(), ""
    yield "gaps", "; ".join(_gaps(catalogue)) or "none", "this counts fields, not missing values"


def _gaps(catalogue: Catalogue) -> Iterator[str]:
    index = catalogue.index.distinct()
    times, noun = np.unique(index.sequence), "runs" if index.is_by_run else "times"
    if len(steps := np.diff(times)):
        absent = np.round(steps / np.sort(steps)[(len(steps) - 1) // 2]).astype(int) - 1
        if (absent > 0).any():
            first = show_time(times[np.argmax(absent > 0)], index.calendar)
            yield f"{absent[absent > 0].sum():,} {noun} are absent, the first after {first}"
    if lacking := len(times) * len(np.unique(index.lead)) - len(index):
        yield f"{lacking:,} leads are absent from the {noun} that are there"
    if catalogue.short_fields:
        yield catalogue.short_fields
