"""Issued warnings as a job's system, which gives the category that was in force for each case.

Weather warnings are messages, with no grid, valid times or leads. They are evaluated at the places,
times and leads of the observations and the other forecast systems. Here a field is one valid time
and lead, and its window is the period that it covers. `Timeline` decides which warning counts.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr._wording import plural
from firm_xr.conventions import (
    CLOCK_CHANGE,
    DAY,
    NO_TIME,
    FieldIndex,
    LeadAxis,
    Places,
    show_time,
    time_method,
)
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.readers import Source
from firm_xr.service import Service
from firm_xr.sources._field_source import FieldSource, InputFile, ReadingCost, SkippedFiles
from firm_xr.transforms import (
    AreasByCode,
    Fields,
    Timeline,
    footprints_of,
    heights_at,
    point_lookup_for,
    with_heights,
)


@dataclass(frozen=True)
class WarningTable:
    """The warnings that were read from a source's files, each with its category."""

    source: Source
    # The stamp of each file, by its path.
    files: dict[str, str]
    # As `read_warnings` gives it.
    table: pd.DataFrame
    # Given places, returns which of them each area code covers.
    zones: Callable[[Places], AreasByCode | None]


@dataclass(frozen=True)
class WarningRequest:
    """A `FieldRequest` for categories, which holds just the messages that bear on them."""

    wanted: FieldIndex
    places: Places
    timeline: Timeline
    # One row of `wanted` for each window, so that an event's notice is not counted at every lead.
    notice_rows: Array
    places_digest: str
    origin: str
    cost = ReadingCost()  # the messages are in memory

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha1((self.timeline.digest + self.places_digest).encode())
        for column in (self.wanted.valid, self.wanted.period, self.notice_rows):
            digest.update(column.tobytes())
        return digest.hexdigest()[:20]

    def fetch(self, skipped: SkippedFiles = None) -> Fields:
        values = self.timeline.categories(self.wanted, np.float32)
        values[self.wanted.valid == NO_TIME] = np.nan
        no_error = np.zeros((2, len(self.wanted)))
        return Fields(values[:, None], self.wanted, self.places, None, *no_error)


class IssuedWarnings(FieldSource):
    """An archive of issued warnings, as a source of categorical forecasts.

    It follows the other sources: call `offer` with their fields before `set_target`.
    """

    template = xr.DataArray(np.float32(0), name="category")

    def __init__(self, warnings: WarningTable) -> None:
        self.source = warnings.source
        self._warnings = warnings

    @property
    def newest_message(self) -> int | None:
        """When the last message was sent, in seconds from 1970, or None if there are none."""
        span = self._warnings.table.attrs["span"]
        return None if span is None else int(span[1].value // 10**9)

    def offer(self, fields: FieldIndex, obs: FieldSource, has_start: bool, has_end: bool) -> None:
        """Set `offered` to the fields that are at this system's leads and in its archive's span.

        `has_start` and `has_end` say whether the job states those ends of the span. Otherwise the
        first and last message set them. The fields beyond the span are put in `outside`.
        """
        self._obs = obs
        if self.source.leads:
            self._check_leads(fields)
            fields = fields[np.isin(fields.lead, self.source.leads)]
        fields = fields[fields.lead >= 0]
        is_inside = self._within_archive(fields, has_start, has_end)
        self.offered = fields[is_inside]
        self.outside = fields[~is_inside]

    def count_notice_for(self, scored: FieldIndex) -> None:
        """Pick one scored lead for each valid time, so that an event's notice is counted once."""
        self._notice_fields = scored.by_valid_time()

    def set_target(self, target: Places, interpolation: str = "nearest") -> Array:
        table = self._warnings.table
        points, areas_of_points = self._obs.underlying_points() or (target, None)
        lookup = point_lookup_for(target, points, areas_of_points)
        find_heights = partial(
            heights_at, points, None if points is not target else self._obs.places
        )
        lookup = with_heights(lookup, table, find_heights, self.source)
        zones = self._warnings.zones(points)
        footprints = footprints_of(table, lookup, (target, points), zones, self.source)
        self._timeline = Timeline.of(table, footprints, lookup)
        self._target = target
        digest = hashlib.sha1(points.digest.encode())
        if lookup.heights is not None:
            digest.update(lookup.heights.tobytes())
        self.history = (_describe(table),)
        if areas_of_points is not None:
            digest.update(areas_of_points.indptr.tobytes() + areas_of_points.indices.tobytes())
            self.history += ("the highest level at any point of each area",)
        self._places_digest = digest.hexdigest()
        return np.ones(target.size, bool)  # where no warning lies, the category is 0

    def request(self, wanted: FieldIndex) -> WarningRequest:
        rows = np.minimum(self.offered.find(wanted), len(self.offered) - 1)
        wanted = wanted.with_period(np.where(wanted.valid == NO_TIME, 0, self.offered.period[rows]))
        return WarningRequest(
            wanted,
            replace(self._target, coords=xr.Dataset()),
            self._timeline.bearing_on(wanted),
            np.flatnonzero(wanted.among(self._notice_fields)),
            self._places_digest,
            ", ".join(self.source.paths[:3]),
        )

    def kind(self, service: Service) -> str:
        return "category"

    def reading(self, service: Service) -> str:
        count = len(self._warnings.files)
        return f"{count:,} {plural(count, 'file')} of issued warnings."

    def input_files(self) -> list[InputFile]:
        return [InputFile(path, "", stamp) for path, stamp in self._warnings.files.items()]

    def _check_leads(self, fields: FieldIndex) -> None:
        source = self.source
        lacking = sorted(set(source.leads) - set(fields.lead.tolist()))
        if not lacking:
            return
        hours = ", ".join(f"{lead / 3600:g} h" for lead in lacking)
        problem = f"The other systems lack the leads {hours} of {source.title}"
        if len(lacking) == len(set(source.leads)):
            advice = source.advise_leaving_out("leads")
            raise InputError(f"{problem}. Leave out {advice} to use theirs.", advice=[advice])
        warn(f"{problem}, which are left out.")

    def _within_archive(self, fields: FieldIndex, has_start: bool, has_end: bool) -> Array:
        if has_start and has_end:
            return np.ones(len(fields), bool)
        title = self.source.title
        start, end = advice = Advice("job", "start"), Advice("job", "end")
        limits = f"{start.flag} and {end.flag} (job keys {start.key!r} and {end.key!r})"
        span = self._warnings.table.attrs["span"]
        if span is None:
            raise InputError(
                f"{title.capitalize()} has no messages. Say what it covers with {limits}.",
                advice=advice,
            )
        first, last = (timestamp.value // 10**9 for timestamp in span)
        is_after_start = has_start | (fields.valid >= first)
        is_before_end = has_end | (fields.valid - fields.period < last)
        is_inside = is_after_start & is_before_end
        messages_span = (
            f"The messages of {title} run from {show_time(first, 'standard')} to "
            f"{show_time(last, 'standard')}"
        )
        if len(fields) and not is_inside.any():
            raise InputError(
                f"{messages_span}, and the cases from {fields.describe_times()}. If the archive "
                f"covers those, say so with {limits}.",
                advice=advice,
            )
        warn(
            f"{messages_span}, which is taken as the span of its archive. Any gap in it looks like "
            f"no warning. State the span with {limits}.",
            advice=advice,
        )
        return is_inside


def _describe(table: pd.DataFrame) -> str:
    description = f"{len(table):,} issued warnings"
    if level_fields := table.attrs["level_fields"]:
        description += f", with levels from {' or '.join(map(repr, level_fields))}"
    if left_out := table.attrs["left_out"]:
        reasons = "; ".join(f"{reason}, {count:,}" for reason, count in left_out.items())
        description += f" (left out: {reasons})"
    return description


def observed_times(obs: FieldSource) -> FieldIndex:
    """A field for each observed time, and for each incomplete window so that it can be counted."""
    times = FieldIndex.joined([obs.offered, *obs.lost.values()]).by_valid_time()
    return replace(times, lead=np.zeros_like(times.lead), lead_axis=None)


def with_observed_periods(
    fields: FieldIndex, archives: Sequence[IssuedWarnings], obs: FieldSource
) -> FieldIndex:
    """The fields with the periods of their observations, which a warning must overlap to count."""
    if fields.calendar != "standard":
        raise InputError(
            f"Warnings need real dates, but the observations have the calendar {fields.calendar!r}."
        )
    if fields.lead_axis is not None and fields.lead_axis.measured_in != "seconds":
        advice = archives[0].source.advise("lead_units")
        raise InputError(
            f"Warnings can be compared only with leads in hours or days. See {advice}.",
            advice=[advice],
        )
    observed = observed_times(obs)
    rows = np.searchsorted(observed.valid, fields.valid)
    periods = np.where(
        np.isin(fields.valid, observed.valid), np.append(observed.period, 0)[rows], 0
    )
    fields = fields.with_period(np.where(periods > 0, periods, fields.period))
    for archive in archives:
        fields = fields.with_stated_period(archive.source)
    if not fields.period.any() and time_method(obs.template) != "point":
        warn_of_instants(obs.source.advise("period"))
    return fields


def warning_leads(archives: Sequence[IssuedWarnings], fields: FieldIndex) -> list[int]:
    """The leads to score where no other system has any. The default is the window's length."""
    if leads := sorted({lead for archive in archives for lead in archive.source.leads}):
        return leads
    source = archives[0].source
    advice = source.advise("leads")
    warn(
        f"{source.title.capitalize()} is scored as it stood when each window began. For other "
        f"leads, give {advice}.",
        advice=[advice],
    )
    longest = int(fields.period.max(initial=0))
    # The day on which the clocks go back must not lengthen the lead of all the others.
    has_long_day = (
        longest > DAY and longest % DAY == CLOCK_CHANGE and (fields.period < longest).any()
    )
    return [longest - CLOCK_CHANGE if has_long_day else longest]


def at_leads(fields: FieldIndex, leads: Sequence[int]) -> FieldIndex:
    """Each of the fields, once for each lead."""
    repeated = fields[np.repeat(np.arange(len(fields)), len(leads))]
    lead = np.tile(np.array(leads, np.int64), len(fields))
    return replace(repeated, lead=lead, lead_axis=LeadAxis.of("lead", "hours"))


def warn_of_instants(advice: Advice) -> None:
    warn(
        "The observations state no period, so each is taken as an instant, and a warning counts "
        f"only if it is running then. For totals or extremes, give the period with {advice}.",
        advice=[advice],
    )
