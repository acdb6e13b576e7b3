"""`firm-xr inspect` on files of fields: say what was recognised in them, and why.

Files that hold several forecasts cannot be indexed until one is chosen, so those are listed.
"""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from firm_xr._errors import InputError, advice_of, capture_warnings, reissue_warnings
from firm_xr._wording import plural
from firm_xr.conventions import (
    LATITUDE,
    LONGITUDE,
    NO_CALENDAR,
    Places,
    axis_of,
    show_duration,
    show_labels,
    show_periods,
    show_time,
    units_of,
    usual_step,
)
from firm_xr.kernels import without_default_fill
from firm_xr.options import EVENTS
from firm_xr.readers import FieldDescription, FileVersion, Source, UnreadableFileError, open_reader
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._discover import discover, stamp_of
from firm_xr.sources._field_source import warn_of_unused_options
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._inspect_warnings import inspect_warnings
from firm_xr.sources._pipeline import SourcePipeline
from firm_xr.sources._reading import inferences
from firm_xr.sources._report_log import ReportLog
from firm_xr.sources._warning_files import holds_warnings
from firm_xr.storage import as_path
from firm_xr.transforms import Fields, Preprocessing

# A row of the printed table: what it is about, what was found, and why.
Fact = tuple[str, str, str]
_MOST_SHOWN = 12
_VALUES_SEARCHED = 100_000
_MOST_FILES_SEARCHED = 5


def inspect_source(source: Source) -> list[Fact]:
    if source.kind == EVENTS:
        return list(ReportLog(source, Indexer()).facts())
    if holds_warnings(source):
        return list(inspect_warnings(source))
    indexer = Indexer(skip_bad=True)
    outcome: Catalogue | InputError
    with capture_warnings() as captured:
        try:
            outcome = indexer.catalogue(source)
        except InputError as error:
            outcome = error
        # A file that was skipped may be sound, and only need a choice.
        choices_needed = (
            problem for path, problem in indexer.skipped.items() if len(_contents(path, source)) > 1
        )
        problem = next(choices_needed, str(outcome) if isinstance(outcome, InputError) else "")
        listing = _listing(source) if problem else []
    if not listing and isinstance(outcome, InputError) and _asks_only_for_variable(outcome):
        # The reader's own message lists the variables.
        listing = [("files", f"{len(discover(source)):,}", "")]
        problem = next(iter(indexer.skipped.values()), problem)
    if listing:
        first, *others = textwrap.wrap(problem, 80, break_long_words=False, break_on_hyphens=False)
        return [*listing, ("to score", first, ""), *(("", line, "") for line in others)]
    reissue_warnings(captured)
    if isinstance(outcome, InputError):
        raise outcome
    pipeline = SourcePipeline(outcome)
    warn_of_unused_options([pipeline])
    facts = [*_what_it_holds(outcome, len(indexer.skipped)), *_when_and_where(outcome)]
    assumed = [item for item in inferences(outcome, None) if item.is_assumed]
    facts += [
        ("assumed", item.words, f"if not, give {source.option(item.key)}") for item in assumed
    ]
    return facts + _example_values(pipeline)


def _asks_only_for_variable(error: InputError) -> bool:
    return {advice.key for advice in advice_of(error)} == {"variable"}


def _contents(path: str, source: Source) -> list[FieldDescription]:
    try:
        with open_reader(FileVersion(as_path(path), stamp_of(path, source)), source) as reader:
            return reader.describe_fields()
    except UnreadableFileError:
        return []


def _listing(source: Source) -> list[Fact]:
    """The files, and a line for each variable, level and product, if there is a choice."""
    files = [_contents(path, source) for path in discover(source)]
    field_count = sum(len(fields) for fields in files)
    if field_count < 2:
        return []
    unread = files.count([])
    summary = f"{len(files) - unread:,}, with {field_count:,} fields"
    if unread:
        summary += f"; {unread:,} unreadable or without such fields"
    steps_of: dict[FieldDescription, list[str]] = defaultdict(list)
    for field in chain.from_iterable(files):
        steps_of[field._replace(step="")].append(field.step)
    listing = [("files", summary, "")]
    for field, steps in sorted(steps_of.items(), key=lambda item: item[0].variable):
        count = f"{len(steps):,} {plural(len(steps), 'field')}"
        parts = (field.level, field.product, _first_few_and_last(steps), count)
        listing.append((field.variable, "; ".join(filter(None, parts)), field.description))
    return listing


def _first_few_and_last(words: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(words))
    if len(distinct) > _MOST_SHOWN:
        distinct = [*distinct[: _MOST_SHOWN - 1], "...", distinct[-1]]
    return ", ".join(distinct)


def _what_it_holds(catalogue: Catalogue, skipped: int) -> Iterator[Fact]:
    metadata, template = catalogue.metadata, catalogue.template
    formats = sorted({files.format for files in catalogue.metadata_by_digest.values()})
    files = f"{catalogue.file_count:,} ({', '.join(formats)})"
    if skipped:
        files += f"; {skipped:,} unreadable"
    yield "files", files, ""
    yield "layout", metadata.producer.name, metadata.producer.evidence
    variable = metadata.variable
    if metadata.other_variables:
        variable += f" (also: {_first_few_and_last(metadata.other_variables)})"
    yield "variable", variable, metadata.why_variable
    try:
        kind, evidence = catalogue.kind(None)
    except InputError as error:
        kind, evidence = "unknown", str(error)
    units, entries = units_of(template), ""
    for dim, labels in template.coords.items():
        entries = f": {labels.size} along {dim!r} ({show_labels(labels.values)})"
        if kind in ("cdf", "exceedance"):  # the thresholds have the units that matter
            units = units_of(labels) or units
    yield "kind", kind + entries, evidence
    if not units:
        yield "units", "none", "the files do not state any"
    elif catalogue.source.units:
        yield "units", units, "it was asked for"
    else:
        origin = "global attribute" if metadata.producer.has_global_units else "metadata"
        yield "units", units, f"the {origin} says so"


def _when_and_where(catalogue: Catalogue) -> Iterator[Fact]:
    index, timing = catalogue.index, catalogue.metadata.timing
    source, headings = catalogue.source, catalogue.metadata.headings

    def reason_for(role: str) -> str:
        if not headings.get(role):
            return timing.reason(role)
        return "it was asked for" if getattr(source, role) else "its heading or cells say so"

    yield "run", headings.get("run") or timing.run or "none", reason_for("run")
    if (axis := index.lead_axis) is None:
        yield "lead", "none", ""
    else:
        leads = np.unique(index.lead)
        span = axis.show(leads[0])
        if len(leads) > 1:
            span = f"{len(leads)} leads, from {span} to {axis.show(leads[-1])}"
        reason = reason_for("lead") or "it is the valid time less the run"
        yield "lead", f"{axis.name}: {span}", reason
    calendar = "" if index.calendar in ("standard", NO_CALENDAR) else f", {index.calendar}"
    count = len(np.unique(index.valid))
    times = f"{count:,} {plural(count, 'time')}, {index.describe_times()}{calendar}"
    name = headings.get("valid") or timing.valid or "run + lead"
    yield "valid time", f"{name}: {times}", reason_for("valid")
    if source.period and not index.period.any():
        yield "period", show_duration(source.period), "it was asked for"
    else:
        yield "period", show_periods(index.period) or "not stated", ""
    yield "place", catalogue.places.describe(headings.get("station")), ""
    yield (
        "gaps",
        "; ".join(_gaps(catalogue)) or "none",
        "this looks for absent times and leads, not for missing values",
    )


def _example_values(pipeline: SourcePipeline) -> list[Fact]:
    """A few values as they will be scored: the greatest at the start of each third of the times."""
    try:
        with capture_warnings() as cautions:
            pipeline.preprocess(Preprocessing())
            pipeline.set_target(pipeline.places)
            offered = pipeline.offered
            thirds = np.array_split(np.arange(len(offered)), min(3, len(offered)))
            # A small field may well be dry or missing, so many are searched.
            count = max(1, _VALUES_SEARCHED // (pipeline.template.size * pipeline.places.size))
            count = min(count, _MOST_FILES_SEARCHED * int(pipeline.stored.fields_per_file))
            batches = [pipeline.request(offered[rows[:count]]).fetch() for rows in thirds]
    except InputError as error:
        return [("value", "none can be read", str(error))]
    # The others are about scoring, but a code such as -999 is a fault of the files.
    reissue_warnings(each for each in cautions if "missing" in [item.key for item in each.advice])
    return [("value", _describe_greatest(fields, pipeline), "") for fields in batches]


def _describe_greatest(fields: Fields, pipeline: SourcePipeline) -> str:
    values, index, template = fields.values, fields.index, pipeline.template
    if values.dtype.kind == "O":  # the labels of categories
        ranks = ((values == values) & (values != "")).astype(float)
    else:
        values = without_default_fill(values)
        ranks = np.where(np.isnan(values), -np.inf, values)
    row, entry, place = np.unravel_index(np.argmax(ranks), ranks.shape)
    when = show_time(index.valid[row], index.calendar)
    if period := index.period[row]:
        when = f"{show_time(index.valid[row] - period, index.calendar)} to {when}"
    parts = [when if index.calendar == NO_CALENDAR else f"{when} UTC"]
    if index.lead_axis:
        parts.append(f"lead {index.lead_axis.show(index.lead[row])}")
    parts += [f"{dim} {show_labels(template[dim].values[[entry]])}" for dim in template.dims]
    parts += _describe_place(pipeline.places, int(place))
    value = values[row, entry, place]
    if value != value:
        return f"{', '.join(parts)}: missing"
    text = value if isinstance(value, str) else f"{value:.6g} {units_of(template) or ''}"
    return f"{', '.join(parts)}: {text}".strip()


def _describe_place(places: Places, position: int) -> list[str]:
    indices = np.unravel_index(position, places.outline.shape) if places.dims else ()
    place = places.outline.isel(dict(zip(places.dims, indices, strict=True)))
    on_globe = [name for name in place.coords if axis_of(place, name) in (LATITUDE, LONGITUDE)]
    names = [*places.ids[:1], *on_globe] or places.dims
    return [
        f"{name} {show_labels(np.atleast_1d(place[name].values))}"
        if name in place.coords
        else f"{name} {indices[places.dims.index(str(name))]}"
        for name in names
    ]


def _gaps(catalogue: Catalogue) -> Iterator[str]:
    index = catalogue.index.distinct()
    times = np.unique(index.arranging_times)
    noun = "run" if index.is_by_run else "time"
    if len(steps := np.diff(times)):
        absent = np.round(steps / usual_step(times)).astype(int) - 1
        if (absent > 0).any():
            first = show_time(times[np.argmax(absent > 0)], index.calendar)
            count = absent[absent > 0].sum()
            yield f"{count:,} {plural(count, noun)} absent, the first after {first}"
    if lacking := len(times) * len(np.unique(index.lead)) - len(index):
        yield f"{lacking:,} {plural(lacking, 'lead')} absent from the {noun}s that are there"
    if catalogue.incomplete_fields:
        yield catalogue.incomplete_fields
