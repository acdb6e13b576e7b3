"""Say what was recognised in some files, and why."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions import NO_CALENDAR, show_duration, show_labels, show_time, units_of
from firm_xr.readers import Source
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._supply import KEY

# What it is about, what was found, and why.
Finding = tuple[str, str, str]


def inspect_source(source: Source) -> list[Finding]:
    indexer = Indexer(skip_bad=True)
    catalogue = indexer.catalogue(source)
    return list(_findings(catalogue, len(indexer.skipped)))


def _findings(catalogue: Catalogue, skipped: int) -> Iterator[Finding]:
    form, fields, axis = catalogue.form, catalogue.fields, catalogue.lead_axis
    layout, why = form.layout, form.layout.timing.reason
    formats = ", ".join(sorted({own.format for own in catalogue.forms.values()}))
    unread = f"; {skipped:,} unreadable" * bool(skipped)
    yield "files", f"{len(catalogue.parts):,} ({formats}){unread}", ""
    yield "layout", layout.producer.name, layout.producer.evidence
    others = [name for name in layout.candidates if name != layout.variable]
    yield (
        "variable",
        layout.variable + f" (also: {', '.join(others)})" * bool(others),
        layout.why_variable,
    )
    try:
        kind, evidence = catalogue.kind(None)
    except InputError as error:
        kind, evidence = "unknown", str(error)
    core = catalogue.core if catalogue.has_core else None
    entries = (
        "" if core is None else f": {core.size} along {core.dims[0]!r} ({show_labels(core.values)})"
    )
    yield "kind", kind + entries, evidence
    units = (
        core is not None and kind in ("cdf", "exceedance") and units_of(core)
    ) or catalogue.units
    origin = "global attribute" if layout.producer.has_global_units else "metadata"
    stated = "it was asked for" if catalogue.source.units else f"the {origin} says so"
    yield (
        "units",
        units or "none",
        stated if units else "none are stated, so they are taken on trust",
    )
    yield "run", layout.timing.run or "none", why("run")
    if axis is None:
        yield "lead", "none", ""
    else:
        leads = np.unique(fields.lead)
        span = f"{len(leads)} from {axis.show(leads[0])} to {axis.show(leads[-1])}"
        span = axis.show(leads[0]) if len(leads) == 1 else span
        yield "lead", f"{axis.name}: {span}", why("lead") or "it is the valid time less the run"
    calendar = "" if catalogue.calendar in ("standard", NO_CALENDAR) else f", {catalogue.calendar}"
    times = f"{fields.valid.nunique():,}, {catalogue.describe_times()}{calendar}"
    yield "valid time", f"{layout.timing.valid or 'run + lead'}: {times}", why("valid")
    periods = [show_duration(period) for period in np.unique(fields.period) if period]
    yield "period", ", ".join(periods[:6]) + ", ..." * (len(periods) > 6) or "not stated", ""
    yield "place", catalogue.places.describe(), ""
    yield "gaps", "; ".join(_gaps(catalogue)) or "none", "this counts fields, not missing values"


def _gaps(catalogue: Catalogue) -> Iterator[str]:
    fields, axis = catalogue.fields.drop_duplicates(KEY), catalogue.lead_axis
    by_run = catalogue.is_by_run
    times, noun = np.unique(fields.valid - fields.lead * by_run), "runs" if by_run else "times"
    steps = np.diff(times)
    if len(steps):
        absent = np.round(steps / np.sort(steps)[(len(steps) - 1) // 2]).astype(int) - 1
        if (absent > 0).any():
            first = show_time(times[np.argmax(absent > 0)], catalogue.calendar)
            yield f"{absent[absent > 0].sum():,} {noun} are absent, the first after {first}"
    if axis is not None and (lacking := len(times) * fields.lead.nunique() - len(fields)):
        yield f"{lacking:,} leads are absent from the {noun} that are there"
    if catalogue.short_fields:
        yield catalogue.short_fields
