"""Decide which cases a job scores, and cut them into blocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.archive import _ancillaries
from firm_xr.archive._block import Block, Shared, System
from firm_xr.archive._job import Job
from firm_xr.conventions import (
    NO_TIME,
    FieldIndex,
    LeadAxis,
    Places,
    read_limit,
    show_duration,
    show_labels,
    spelling,
)
from firm_xr.kernels import Array
from firm_xr.matching import located, service_units
from firm_xr.scoring import forecast_units
from firm_xr.service import Service
from firm_xr.sources import BLOCK_BYTES, Catalogue, Supply
from firm_xr.transforms import Goal

# Models use these, and gauges seldom do.
_MODEL_UNITS = ("m", "K", "Pa", "kg m-2 s-1")
# A rerun redoes whole blocks, so they are short, unless each file holds many times anyway.
_FEW_TIMES, _MANY_TIMES = 32, 512
KEY = ["lead", "valid"]


@dataclass(frozen=True)
class Rectangle:
    """Valid times (times, leads). Where a field is not `wanted` they only fill a gap."""

    leads: Array
    valids: Array
    wanted: Array


class Plan:
    def __init__(self, job: Job, forecasts: list[Catalogue], obs: Catalogue) -> None:
        self.job, self.catalogues = job, [*forecasts, obs]
        self.calendar, self.lead_axis = _shared_calendar(self.catalogues), _shared_leads(forecasts)
        self.target = _target(forecasts, obs)
        goal = Goal(self.target, job.interpolation)
        self._systems = [Supply(catalogue, goal) for catalogue in forecasts]
        periods = np.unique(np.concatenate([system.offered.period for system in self._systems]))
        self._obs = Supply(obs, replace(goal, periods=tuple(periods[periods > 0].tolist())))
        supplies = [*self._systems, self._obs]
        self.dropped: dict[str, int] = {}
        self.fields = self._common_fields()
        first = self._systems[0]
        if pooled := sorted(self._obs.lacks - set(job.preserve or ())):
            source = first.source
            warn(
                f"The observations lack the forecast's dim {pooled[0]!r}, so its entries are "
                f"pooled as separate cases. For members, give ensemble to {source.option('kind')} "
                f"and name it with {source.option('dim')}; for leads, {source.option('lead')}; or "
                "preserve it."
            )
        covered = _common_places(supplies, self.target)
        self.dropped["place not matched"] = len(self.fields) * int((~covered).sum())

        service = _ancillaries.read_service(job.service, job.folder, self.target)
        systems = [System.of(catalogue, service) for catalogue in self.catalogues]
        if not service._likelihood and service.units is None:
            service = service.replace(units=_threshold_units(service, systems))
        self.shared = Shared(
            service,
            tuple(systems[:-1]),
            systems[-1],
            self.target,
            covered,
            self.calendar,
            self.lead_axis,
            _ancillaries.weights_of(job, self.target),
            tuple(_ancillaries.regions_of(job, self.target)),
            job.maps,
            job.skip_bad,
        )
        self.field_bytes = sum(self.target.size * c.template.nbytes for c in forecasts)
        self.rectangles = list(rectangles(self.fields, self.field_bytes, forecasts[0]))

    def block(self, rectangle: Rectangle) -> Block:
        wanted, valids = rectangle.wanted.ravel(), rectangle.valids.ravel()
        leads = np.broadcast_to(rectangle.leads, rectangle.valids.shape).ravel()
        # An observation is read once, however many leads it verifies.
        pairs = np.stack([leads * bool(self._obs.offered.lead_axis), valids], axis=1)
        distinct, index = np.unique(pairs, axis=0, return_inverse=True)
        return Block(
            self.shared,
            rectangle.leads,
            rectangle.valids,
            rectangle.wanted,
            tuple(
                system.request(system.offered.at(np.where(wanted, valids, NO_TIME), leads))
                for system in self._systems
            ),
            self._obs.request(self._obs.offered.at(distinct[:, 1], distinct[:, 0])),
            index.ravel(),
        )

    def _common_fields(self) -> pd.DataFrame:
        """The leads and valid times that every system and the observations have."""
        job, size = self.job, self.target.size
        start = read_limit(job.start, self.calendar, "start", False) if job.start else -np.inf
        end = read_limit(job.end, self.calendar, "end", True) if job.end else np.inf
        leading = [s for s in self._systems if bool(s.offered.lead_axis)] or self._systems

        def in_range(tables: list[pd.DataFrame]) -> pd.DataFrame:
            fields = pd.concat([table[KEY] for table in tables]).drop_duplicates()
            return fields[fields.valid.between(start, end)]

        stored = in_range([_table(system.catalogue.index) for system in leading])
        offered = in_range([_table(system.offered) for system in leading])
        common = reduce(
            lambda fields, s: fields.merge(
                _table(s.offered)[KEY if bool(s.offered.lead_axis) else ["valid"]]
            ),
            self._systems,
            offered,
        )
        self._match_periods(common)
        fields = common[common.valid.isin(self._obs.offered.valid)]
        if fields.empty:
            spans = "; ".join(
                f"{c.source.title}: {c.index.describe_times()}" for c in self.catalogues
            )
            limits = " within the date range" * bool(job.start or job.end)
            leads = " and lead" * (len(self._systems) > 1 and common.empty)
            raise InputError(
                f"The inputs have no valid time{leads} in common{limits} ({spans}). If a clock is "
                f"not in UTC, give its offset with {job.observations.option('utc_offset')}."
            )
        self.dropped["no earlier running total"] = (len(stored) - len(offered)) * size
        self.dropped["missing from another system"] = (len(offered) - len(common)) * size
        self.dropped["no observations at that time"] = (len(common) - len(fields)) * size
        return fields.sort_values(KEY, ignore_index=True)

    def _match_periods(self, common: pd.DataFrame) -> None:
        def known(supply: Supply) -> list[int]:
            fields = _table(supply.offered)
            if supply is not self._obs:
                fields = fields.merge(common[KEY if bool(supply.offered.lead_axis) else ["valid"]])
            return sorted(set(fields.period.tolist()) - {0})

        obs, periods = self._obs, {s.source.title: known(s) for s in self._systems}
        forecast = sorted({period for own in periods.values() for period in own})
        first = self._systems[0].source
        if obs.source.accumulate and not forecast and len(common):
            raise InputError(
                f"{obs.source.option('accumulate')} needs the forecast's period. Give it with "
                f"{first.option('period')}."
            )
        periods[obs.source.title] = known(obs)
        tables = [
            _table(s.offered).merge(common[KEY if bool(s.offered.lead_axis) else ["valid"]])
            for s in self._systems
        ]
        stated = pd.concat([*tables, _table(obs.offered)[np.isin(obs.offered.valid, common.valid)]])
        if (stated[stated.period > 0].groupby("valid").period.nunique() > 1).any():
            listed = "; ".join(
                f"{title}: {', '.join(map(show_duration, own[:4]))}{', ...' * (len(own) > 4)}"
                for title, own in periods.items()
                if own
            )
            raise InputError(
                f"The accumulation periods differ ({listed}). Turn running totals into periods "
                f"with {first.option('deaccumulate')} and {first.option('period')}, or sum the "
                f"observations with {obs.source.option('accumulate')}."
            )
        for system in self._systems:
            attrs, source = system.catalogue.form.attrs, system.source
            if attrs.get("GRIB_stepType") == "accum" and source.period is None:
                warn(
                    f"{source.title.capitalize()} is accumulated over a period that GRIB does not "
                    f"pass on. State it with {source.option('period')}, and if it runs from the "
                    f"start of the forecast add {source.option('deaccumulate')}."
                )
            if "vicinity" in system.catalogue.form.variable:
                warn(
                    f"{source.title.capitalize()} is about a neighbourhood, so the observations "
                    "must be the extreme of the same neighbourhood."
                )


def rectangles(fields: pd.DataFrame, field_bytes: int, first: Catalogue) -> Iterator[Rectangle]:
    """Bins of time are fixed on the calendar, so that new files leave old blocks as they are."""
    times = fields.valid - fields.lead if first.index.is_by_run else fields.valid
    all_leads = np.unique(fields.lead)
    room = max(1, BLOCK_BYTES // field_bytes)
    per_file = np.median([len(group.valid) for _, group in first.groups]) / len(all_leads)
    most = min(_MANY_TIMES if per_file > _FEW_TIMES else _FEW_TIMES, max(1, room // len(all_leads)))
    length = 2 ** (most.bit_length() - 1)
    steps = np.diff(np.unique(times))
    bins = times // (length * (int(np.median(steps)) if len(steps) else 1))
    rank = times.groupby(bins).rank(method="dense").astype(int) - 1
    keys = [bins, rank // length, np.searchsorted(all_leads, fields.lead) // room]
    columns = times.to_numpy(), fields.lead.to_numpy(), fields.valid.to_numpy()
    for _, rows in sorted(fields.groupby(keys).indices.items()):
        (_, row), (leads, column) = (np.unique(c[rows], return_inverse=True) for c in columns[:2])
        wanted = np.zeros((row.max() + 1, len(leads)), bool)
        valids = np.full(wanted.shape, columns[2][rows[0]])
        wanted[row, column], valids[row, column] = True, columns[2][rows]
        yield Rectangle(leads, valids, wanted)


def _threshold_units(service: Service, systems: list[System]) -> str | None:
    *forecasts, obs = systems
    units = service_units(service, obs.units)
    if units is None:
        units = forecast_units({system.source.title: system.units for system in forecasts})
        if units and spelling(units) in _MODEL_UNITS and obs.kind == "value":
            warn(
                f"The observations state no units, so they and the thresholds are taken to be in "
                f"the forecast's {units!r}. If they are not, give --units (job key 'units')."
            )
    return units and spelling(units)


def _shared_calendar(catalogues: list[Catalogue]) -> str:
    calendars = {catalogue.index.calendar: catalogue.form.example for catalogue in catalogues}
    if len(calendars) > 1:
        listed = " and ".join(f"{path} has {name!r}" for name, path in calendars.items())
        raise InputError(
            f"The calendars differ: {listed} ('none' means that no dates were found). Convert one "
            "with xarray's convert_calendar, or name its time with --forecast-valid or --obs-valid."
        )
    return next(iter(calendars))


def _shared_leads(forecasts: list[Catalogue]) -> LeadAxis | None:
    axes = [(c.index.lead_axis, c.source) for c in forecasts if c.index.lead_axis is not None]
    if not axes:
        return None
    first, source = axes[0]
    for axis, other in axes:
        if axis.counts != first.counts:
            raise InputError(
                f"The leads of {source.title} ({first.units or 'no units'}) and {other.title} "
                f"({axis.units or 'no units'}) cannot be compared. See "
                f"{source.option('lead_units')}."
            )
    is_mixed = first.counts == "seconds" and any(axis.units != first.units for axis, _ in axes)
    return replace(first, units="hours") if is_mixed else first


def _target(forecasts: list[Catalogue], obs: Catalogue) -> Places:
    """The first system's places, except that stations come before a grid."""
    offered = [catalogue.places for catalogue in (*forecasts, obs)]
    stations = [places for places in offered if places.is_stations]
    if stations and any(places.is_grid for places in offered):
        return next((places for places in stations if places.positions is not None), stations[0])
    first = offered[0]
    if first.is_stations and first.positions is None:  # a map needs positions from somewhere
        known = next((places for places in stations if places.positions is not None), None)
        return first if known is None else located(first, known)
    return first


def _common_places(supplies: list[Supply], target: Places) -> Array:
    covered = np.ones(target.size, bool)
    names = target.coords[target.ids[0]].values if target.ids else None
    for supply in supplies:
        lacking, own, title = ~supply.covered, supply.catalogue.places, supply.source.title
        if lacking.any():
            where = f"off the grid of {title}" if own.is_grid else f"not among those of {title}"
            examples = "" if names is None else f" ({show_labels(names[lacking])})"
            noun = "stations" if target.is_stations else "places"
            problem = f"{target.size:,} {noun} are {where}{examples}"
            if lacking.all():
                theirs = (
                    f", which has {show_labels(own.coords[own.ids[0]].values)}" if own.ids else ""
                )
                raise InputError(f"All {problem}{theirs}. Check their ids and positions.")
            warn(f"{lacking.sum():,} of {problem}, and are left out.", MissingLabelsWarning)
        covered &= supply.covered
    if not covered.any():
        raise InputError("No place is common to the observations and all of the systems.")
    return covered


def _table(index: FieldIndex) -> pd.DataFrame:
    return pd.DataFrame({key: getattr(index, key) for key in (*KEY, "period")})
