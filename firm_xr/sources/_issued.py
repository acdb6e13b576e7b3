"""Issued warnings as a system, which offers categories at a job's places, times and leads."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import NO_TIME, FieldIndex, LeadAxis, Places, show_time, time_method
from firm_xr.kernels import Array
from firm_xr.readers import Source
from firm_xr.sources._requests import ReadingCost, Skipped
from firm_xr.sources._supply import SourcePipeline
from firm_xr.transforms import Fields, Timeline, Zones, footprints_of, point_lookup_for


@dataclass(frozen=True)
class WarningTable:
    """A source's warnings, with their categories. `zones` lays its `areas` on some places."""

    source: Source
    files: dict[str, str]
    table: pd.DataFrame
    zones: Callable[[Places], Zones | None]


@dataclass(frozen=True)
class WarningRequest:
    """The notice of a window's events is counted with just one of its leads, in `notice_rows`."""

    wanted: FieldIndex
    places: Places
    timeline: Timeline
    notice_rows: Array
    ground_digest: str
    whereabouts: str
    cost = ReadingCost()  # the messages are in memory

    @cached_property
    def fingerprint(self) -> str:
        """Changes only with the messages that bear on these fields."""
        digest = hashlib.sha1((self.timeline.digest + self.ground_digest).encode())
        for own in (self.wanted.valid, self.wanted.period, self.notice_rows):
            digest.update(own.tobytes())
        return digest.hexdigest()[:20]

    def fetch(self, skipped: Skipped = None) -> Fields:
        values = self.timeline.categories(self.wanted, np.float32)
        values[self.wanted.valid == NO_TIME] = np.nan
        errors = np.zeros((2, len(self.wanted)))
        return Fields(values[:, None], self.wanted, self.places, None, *errors)


class IssuedWarnings:
    """It offers those of some `fields` that are at its leads, and within its archive.

    Where the user has given the first or the last date, that is the archive's.
    """

    template = xr.DataArray(np.float32(0), name="category")

    def __init__(
        self,
        warnings: WarningTable,
        obs: SourcePipeline,
        fields: FieldIndex,
        has_limits: tuple[bool, bool],
    ) -> None:
        self.source, self.files, self._warnings = warnings.source, warnings.files, warnings
        source, self._obs = self.source, obs
        if lacking := sorted(set(source.leads) - set(fields.lead.tolist())):
            hours = ", ".join(f"{lead / 3600:g} h" for lead in lacking)
            problem = f"The other systems lack the leads {hours} of {source.title}"
            if len(lacking) == len(set(source.leads)):
                raise InputError(f"{problem}. Leave out {source.option('leads')} to use theirs.")
            warn(f"{problem}, which are left out.")
        fields = fields[np.isin(fields.lead, source.leads)] if source.leads else fields
        is_inside = self._within_archive(fields := fields[fields.lead >= 0], has_limits)
        self.offered, self.outside = fields[is_inside], fields[~is_inside]

    def set_target(self, target: Places, scored: FieldIndex) -> None:
        """`scored` are the fields that all of the systems have."""
        source, table = self.source, self._warnings.table
        base, owners = self._obs.points_behind()
        ground = point_lookup_for(target, base, owners)
        places = target, (target if owners is None else base)
        footprints = footprints_of(table, ground, places, self._warnings.zones(base), source)
        self._timeline, self._target = Timeline.of(table, footprints, ground), target
        parts = () if owners is None else (owners.indptr.tobytes(), owners.indices.tobytes())
        self._ground_digest = hashlib.sha1(b"".join([base.digest.encode(), *parts])).hexdigest()
        self._noticed = scored.by_valid_time()
        fields = " or ".join(map(repr, table.attrs["level_fields"]))
        left_out = "; ".join(f"{why}, {n:,}" for why, n in table.attrs["left_out"].items())
        self.history = (
            f"{len(table):,} issued warnings"
            + f", with levels from {fields}" * bool(fields)
            + f" (left out: {left_out})" * bool(left_out),
            *["the highest level at any point of each area"] * (owners is not None),
        )

    def request(self, wanted: FieldIndex) -> WarningRequest:
        rows = np.minimum(self.offered.find(wanted), len(self.offered) - 1)
        wanted = wanted.with_period(self.offered.period[rows] * (wanted.valid != NO_TIME))
        return WarningRequest(
            wanted,
            replace(self._target, coords=xr.Dataset()),
            self._timeline.bearing_on(wanted),
            np.flatnonzero(wanted.among(self._noticed)),
            self._ground_digest,
            ", ".join(self.source.paths[:3]),
        )

    def _within_archive(self, fields: FieldIndex, has_limits: tuple[bool, bool]) -> Array:
        if all(has_limits):
            return np.ones(len(fields), bool)
        title, limits = self.source.title, "--start and --end (job keys 'start' and 'end')"
        if (span := self._warnings.table.attrs["span"]) is None:
            raise InputError(
                f"{title.capitalize()} has no messages. Say what it covers with {limits}."
            )
        first, last = (own.value // 10**9 for own in span)
        is_inside = (has_limits[0] | (fields.valid >= first)) & (
            has_limits[1] | (fields.valid - fields.period < last)
        )
        words = (
            f"The messages of {title} run from {show_time(first, 'standard')} to "
            f"{show_time(last, 'standard')}"
        )
        if len(fields) and not is_inside.any():
            raise InputError(
                f"{words}, and the cases from {fields.describe_times()}. If the archive covers "
                f"those, say so with {limits}."
            )
        warn(
            f"{words}, which is taken as the span of its archive. Any gap in it looks like no "
            f"warning. State the span with {limits}."
        )
        return is_inside


def observed_times(obs: SourcePipeline) -> FieldIndex:
    """With those of the windows that could not be made, so that they can be counted."""
    times = FieldIndex.joined([obs.offered, *obs.lost.values()]).by_valid_time()
    return replace(times, lead=0 * times.lead, lead_axis=None)


def at_warning_leads(
    offered: FieldIndex, common: FieldIndex, archives: Sequence[WarningTable], obs: SourcePipeline
) -> tuple[FieldIndex, FieldIndex]:
    """The `common` fields get the observations' periods. Without leads, both get the warnings'."""
    source, axis, known = archives[0].source, common.lead_axis, observed_times(obs)
    if common.calendar != "standard":
        raise InputError(
            f"Warnings need real dates, but the observations have the calendar {common.calendar!r}."
        )
    if axis is not None and axis.counts != "seconds":
        raise InputError(
            "Warnings can be compared only with leads in hours or days. See "
            f"{source.option('lead_units')}."
        )
    rows = np.searchsorted(known.valid, common.valid)
    observed = np.append(known.period, 0)[rows] * np.isin(common.valid, known.valid)
    common = common.with_period(np.where(observed > 0, observed, common.period))
    for own in archives:
        common = common.stating(own.source)
    if not common.period.any() and time_method(obs.template) != "point":
        warn_of_instants(obs.source.option("period"))
    if axis is not None:
        return offered, common
    if not (leads := sorted({lead for own in archives for lead in own.source.leads})):
        leads = [int(common.period.max(initial=0))]
        warn(
            f"{source.title.capitalize()} is scored as it stood when each window began. For other "
            f"leads, give {source.option('leads')}."
        )

    def spread(fields: FieldIndex) -> FieldIndex:
        repeated = fields[np.repeat(np.arange(len(fields)), len(leads))]
        lead = np.tile(np.array(leads, np.int64), len(fields))
        return replace(repeated, lead=lead, lead_axis=LeadAxis.of("lead", "hours"))

    return spread(offered), spread(common)


def warn_of_instants(option: str) -> None:
    warn(
        "The observations state no period, so each is taken as an instant, and a warning counts "
        f"only if it is running then. For totals or extremes, give the period with {option}."
    )
