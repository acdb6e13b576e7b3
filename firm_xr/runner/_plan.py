"""Decide which fields and places a job scores, and cut them into blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import FieldIndex, check_periods, read_limit, shared_axis, warn_of_vicinity
from firm_xr.kernels import Array
from firm_xr.runner._places import common_places, scored_places
from firm_xr.sources import (
    Catalogue,
    IssuedWarnings,
    PersistenceSource,
    SourcePipeline,
    WarningTable,
    at_warning_leads,
    observed_times,
)
from firm_xr.transforms import BLOCK_BYTES, NO_EARLIER_TOTAL, Preprocessing, near_misses

# A rerun redoes whole blocks, so they are short, unless each file holds many times anyway.
_FEW_TIMES, _MANY_TIMES = 32, 512


class Rectangle(NamedTuple):
    """The `rows` of a plan's fields, laid out by time and lead. Where there is none it is -1."""

    leads: Array
    valids: Array
    rows: Array


class PlanOptions(NamedTuple):
    """The range of valid times, how grids go to stations, and whether to add persistence."""

    start: str | None
    end: str | None
    interpolation: str
    persistence: bool


class Plan:
    """`fields` are those that every system and the observations have, and `covered` the places."""

    def __init__(
        self,
        forecasts: Sequence[Catalogue | WarningTable],
        obs: Catalogue,
        preprocessing: Preprocessing,
        options: PlanOptions,
    ) -> None:
        self.catalogues = [*(own for own in forecasts if isinstance(own, Catalogue)), obs]
        archives = [own for own in forecasts if isinstance(own, WarningTable)]
        self._names = [own.source.name for own in forecasts]
        start, end = options.start, options.end
        _check_clocks(self.catalogues)
        self.systems = [
            SourcePipeline(catalogue, preprocessing) for catalogue in self.catalogues[:-1]
        ]
        leading = [s for s in self.systems if s.offered.lead_axis] or self.systems
        if self.systems:
            offered = _in_range([system.offered for system in leading], start, end)
            common = offered[
                np.logical_and.reduce([offered.among(s.offered) for s in self.systems])
            ]
            own = {s.source.title: _serving(s.offered, common) for s in self.systems}
            self.obs = SourcePipeline(
                obs, replace(preprocessing, forecast=FieldIndex.joined(list(own.values())))
            )
        else:
            self.obs, own = SourcePipeline(obs, preprocessing), {}
            offered = common = _in_range([observed_times(self.obs)], start, end)
        if archives:
            offered, common = at_warning_leads(offered, common, archives, self.obs)
        self.issued = [
            IssuedWarnings(each, self.obs, common, (bool(start), bool(end))) for each in archives
        ]
        if (
            archives
            and (asked := preprocessing.upscaling)
            and asked.radius
            and not asked.is_for_obs_only
        ):
            warn("Issued warnings are taken as they were drawn, and are not widened by the radius.")
        outside = np.zeros(len(common), bool)
        for issued in self.issued:
            outside |= common.among(issued.outside)
        for issued in self.issued:
            common = common[common.among(issued.offered)]
        # What the forecasts have in common, whether or not it was observed.
        self.forecast_fields = common
        self.target = scored_places([own.places for own in (*self.systems, self.obs)])
        for supply in (*self.systems, self.obs):
            supply.set_target(self.target, options.interpolation)
        self.persisted = [PersistenceSource(self.obs, common)] if options.persistence else []
        for system in self.persisted:
            common = system.offered
        self.fields = common[np.isin(common.valid, self.obs.offered.valid)]
        self._check_periods(own)
        self._check_times(bool(start or end))
        self.covered, size = (
            common_places([*self.systems, self.obs], self.target),
            self.target.size,
        )
        for issued in self.issued:
            issued.set_target(self.target, self.fields)

        unshared = len(offered) - len(common) - int(outside.sum())
        lost = Counter({NO_EARLIER_TOTAL: 0, "missing from another system": unshared})
        if self.issued:
            lost["outside the archive of warnings"] = int(outside.sum())
        for reason in dict.fromkeys(key for system in leading for key in system.lost):
            unmade = _in_range([s.lost[reason] for s in leading if reason in s.lost], start, end)
            lost[reason] += int((~unmade.among(offered)).sum())
        lost["no observations at that time"] = len(common) - len(self.fields)
        for reason, unmade in self.obs.lost.items():
            lost[reason] += (count := int(np.isin(common.valid, unmade.valid).sum()))
            lost["no observations at that time"] -= count
        self.dropped = {reason: count * size for reason, count in lost.items()}
        self.dropped["place not matched"] = len(self.fields) * int((~self.covered).sum())
        self.field_bytes = sum(size * own.template.nbytes for own in self.forecasts)
        self.rectangles = list(self._rectangles())

    @property
    def forecasts(self) -> list[SourcePipeline | IssuedWarnings | PersistenceSource]:
        """In the job's order, and then any persistence."""
        stated: list[SourcePipeline | IssuedWarnings] = [*self.systems, *self.issued]
        return [
            *sorted(stated, key=lambda own: self._names.index(own.source.name)),
            *self.persisted,
        ]

    @property
    def leads(self) -> xr.Variable:
        axis, keys = self.fields.lead_axis, np.unique(self.fields.lead)
        return xr.Variable("lead", keys) if axis is None else axis.coordinate(keys, "lead")

    def _check_times(self, is_limited: bool) -> None:
        obs, common = self.obs.catalogue, self.forecast_fields
        missed = near_misses(common, self.obs.offered, obs.source)
        if not len(self.fields):
            spans = "; ".join(
                f"{c.source.title}: {c.index.describe_times()}" for c in self.catalogues
            )
            limits, leads = (
                " within the date range" * is_limited,
                " and lead" * (len(self.systems) > 1 and not len(common)),
            )
            keys = ["utc_offset", *["time_of_day"] * obs.form.has_bare_dates]
            flags = " and ".join(map(obs.source.option, keys))
            advice = missed or f"If a clock is not in UTC, give its offset with {flags}."
            for supply in (*self.systems, self.obs):
                if any(map(len, supply.lost.values())):
                    advice += (
                        f" Some periods of {supply.source.title} were incomplete "
                        f"({'; '.join(supply.history)}): see {supply.source.option('period')} and "
                        "a window's min_coverage."
                    )
            raise InputError(
                f"The inputs have no valid time{leads} in common{limits} ({spans}). {advice}"
            )
        if missed:
            warn(missed)
        has_runs = bool(self.issued) or any(
            own.form.timing.run is not None for own in self.catalogues[:-1]
        )
        if (
            has_runs
            and obs.form.has_bare_dates
            and obs.source.stamp is None
            and not obs.index.period.any()
        ):
            warn(
                "The observations have dates without times, and each is taken to end at the "
                "midnight that begins its date. If a date is the day that was observed, give start "
                f"to {obs.source.option('stamp')}; otherwise confirm it with end."
            )

    def _check_periods(self, periods: dict[str, FieldIndex]) -> None:
        if not self.systems:
            if self.obs.source.accumulate and not self.obs.history:
                raise InputError(
                    f"Warnings have no period for {self.obs.source.option('accumulate')} to make. "
                    "Give it with --window-length (job key 'length' under [window])."
                )
            return
        first, obs = self.systems[0].source, self.obs
        if (
            obs.source.accumulate
            and len(self.forecast_fields)
            and not any(own.period.any() for own in periods.values())
        ):
            raise InputError(
                f"{obs.source.option('accumulate')} needs the forecast's period. Give it with "
                f"{first.option('period')}."
            )
        check_periods(
            periods
            | {obs.source.title: obs.offered[np.isin(obs.offered.valid, self.fields.valid)]},
            f"Turn running totals into periods with {first.option('deaccumulate')} and "
            f"{first.option('period')}, or sum the observations with "
            f"{obs.source.option('accumulate')}.",
        )
        for system in self.systems:
            form, source = system.catalogue.form, system.source
            if form.attrs.get("GRIB_stepType") == "accum" and not system.offered.period.any():
                warn(
                    f"{source.title.capitalize()} is accumulated over a period that GRIB does not "
                    f"pass on. State it with {source.option('period')}, and if it runs from the "
                    f"start of the forecast add {source.option('deaccumulate')}."
                )
            warn_of_vicinity(form.variable, source.title)

    def _rectangles(self) -> Iterator[Rectangle]:
        """Bins of time are fixed on the calendar, so new files leave old blocks as they are."""
        fields, first = self.fields, self.catalogues[0]
        times = pd.Series(fields.run if first.index.is_by_run else fields.valid)
        all_leads, room = np.unique(fields.lead), max(1, BLOCK_BYTES // self.field_bytes)
        per_file = np.median([len(group.valid) for _, group in first.groups]) / len(all_leads)
        most = min(
            _MANY_TIMES if per_file > _FEW_TIMES else _FEW_TIMES, max(1, room // len(all_leads))
        )
        length, steps = 2 ** (most.bit_length() - 1), np.diff(np.unique(times))
        bins = times // (length * (int(np.median(steps)) if len(steps) else 1))
        rank = times.groupby(bins).rank(method="dense").astype(int) - 1
        keys = [bins, rank // length, np.searchsorted(all_leads, fields.lead) // room]
        for _, own in sorted(times.groupby(keys).indices.items()):
            row = np.unique(times.to_numpy()[own], return_inverse=True)[1]
            leads, column = np.unique(fields.lead[own], return_inverse=True)
            rows = np.full((row.max() + 1, len(leads)), -1)
            rows[row, column] = own
            yield Rectangle(leads, fields.valid[np.where(rows < 0, own[0], rows)], rows)


def _in_range(indexes: list[FieldIndex], start: str | None, end: str | None) -> FieldIndex:
    axis = shared_axis(index.lead_axis for index in indexes)
    fields = replace(FieldIndex.joined(indexes), lead_axis=axis).distinct()
    first = read_limit(start, fields.calendar, "start", False) if start else -np.inf
    last = read_limit(end, fields.calendar, "end", True) if end else np.inf
    return fields[(fields.valid >= first) & (fields.valid <= last)]


def _check_clocks(catalogues: Sequence[Catalogue]) -> None:
    calendars = {own.index.calendar: own.form.example for own in catalogues}
    if len(calendars) > 1:
        listed = " and ".join(f"{path} has {name!r}" for name, path in calendars.items())
        raise InputError(
            f"The calendars differ: {listed} ('none' means that no dates were found). Convert one "
            "with xarray's convert_calendar, or name its time with --forecast-valid or --obs-valid."
        )
    axes = {
        axis.counts: (axis, own.source) for own in catalogues[:-1] if (axis := own.index.lead_axis)
    }
    if len(axes) > 1:
        listed = " and ".join(
            f"{own.title} ({axis.units or 'no units'})" for axis, own in axes.values()
        )
        raise InputError(
            f"The leads of {listed} cannot be compared. See "
            f"{catalogues[0].source.option('lead_units')}."
        )


def _serving(offered: FieldIndex, common: FieldIndex) -> FieldIndex:
    """Those of a system's fields that the common ones draw on."""
    return offered[offered.among(common if offered.lead_axis else replace(common, lead_axis=None))]
