"""Read the run, lead, valid time and period of each field from an array's coordinates.

A field is the values at one valid time and lead. `TimeCoordinates` says which coordinates to read,
in a file or in memory, and the result is a `FieldIndex` with a row for each field.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions._labels import as_text, has_epoch, is_time, read_labels
from firm_xr.conventions.encoding._units import units_of
from firm_xr.conventions.producers._axes import Variables, bounds_name
from firm_xr.conventions.producers._known_producers import Producer, producer_of
from firm_xr.conventions.time._clock import (
    NO_CALENDAR,
    NO_TIME,
    as_seconds,
    calendar_name,
    calendar_of,
    read_moment,
    round_to_int64,
    seconds_in,
    to_dates,
)
from firm_xr.conventions.time._epochs import (
    are_years,
    new_years,
    seconds_since_1970,
    split_epoch,
    stated_zone,
)
from firm_xr.conventions.time._field_index import FieldIndex
from firm_xr.conventions.time._leads import LeadAxis, lead_keys
from firm_xr.conventions.time._periods import period_in_name
from firm_xr.conventions.time._time_coordinates import TimeCoordinates
from firm_xr.conventions.time._time_zones import to_utc
from firm_xr.kernels import Array


class FieldTimes:
    """The times of an array's fields, as integers that keep the array's layout.

    `sizes` gives the array's dims of time. `run` and `valid` are seconds since 1970 in `calendar`,
    `lead` holds keys of `axis`, and all three broadcast over `sizes`. `run` is None without a run.
    """

    def __init__(
        self,
        timing: TimeCoordinates,
        variables: Variables,
        sizes: Mapping[Any, int],
        producer: Producer,
    ) -> None:
        self._timing = timing
        self._variables = variables
        self._producer = producer
        time_dims: set[Hashable] = set()
        for name in (timing.run, timing.lead, timing.valid):
            if name is not None:  # it may be a dim that has no coordinate
                time_dims.update(variables[name].dims if name in variables else [name])
        self.sizes = {dim: size for dim, size in sizes.items() if dim in time_dims}

        self.calendar = NO_CALENDAR  # until `_instants` finds dates
        # The zone that the times' own units or text state, or "" if they state none.
        self.zone = ""
        self.run = self._instants(timing.run)
        valid = self._instants(timing.valid)
        self.axis: LeadAxis | None = None
        self.lead: Array = np.zeros((), np.int64)
        if timing.lead is not None:
            self.axis, self.lead = self._leads(timing.lead)

        # With a run, whichever of the valid time and the lead is lacking follows from the other.
        if self.run is not None:
            if valid is None:
                valid = self._valid_from(self.run)
            elif self.axis is None or self.axis.measured_in == "labels":
                self.axis = LeadAxis.of(timing.lead or "lead", "hours")
                is_missing = (self.run == NO_TIME) | (valid == NO_TIME)
                self.lead = np.where(is_missing, NO_TIME, valid - self.run)
        self.valid = np.zeros((), np.int64) if valid is None else valid

    @classmethod
    def of(
        cls, array: xr.DataArray, timing: TimeCoordinates, variables: Variables | None = None
    ) -> FieldTimes:
        """Read an array's times. `variables` are those of its Dataset, which may hold bounds."""
        producer = producer_of((*array.dims, *array.coords))
        return cls(timing, variables or array.coords.variables, array.sizes, producer)

    def index(self, name: Hashable) -> FieldIndex:
        """List the fields in storage order, with each time moved to the end of its bounds.

        `name` is the data variable's, which may state a period, as "rain_24h" does.
        """
        valid, lead = self.valid, self.lead
        period, to_end = self._periods(name)
        if to_end.any():
            warn(
                f"Some times of {self._timing.options.title} are not at the end of their bounds. "
                "The ends are used, and any time without bounds is taken to be an end."
            )
            valid = np.where(valid == NO_TIME, NO_TIME, valid + to_end)
            if (
                self.run is not None
                and self.axis is not None
                and self.axis.measured_in == "seconds"
            ):
                lead = np.where(lead == NO_TIME, NO_TIME, lead + to_end)
        shape = tuple(self.sizes.values())
        valid, lead, period = (
            np.broadcast_to(column, shape).ravel() for column in (valid, lead, period)
        )
        group, record = np.zeros_like(valid), np.arange(len(valid))
        return FieldIndex(valid, lead, period, group, record, self.calendar, self.axis)

    def _valid_from(self, run: Array) -> Array:
        """The valid times as run + lead, or an error that says why they cannot be."""
        timing = self._timing
        options = timing.options
        if self.axis is None and options.role == "obs":
            return run
        if self.axis is None:
            advice = [options.advise("lead"), options.advise("valid")]
            problem = f"it has no lead or valid time. Name one with {advice[0]} or {advice[1]}"
        elif self.axis.measured_in == "labels":
            advice = [options.advise("lead_units")]
            problem = (
                f"its lead {timing.lead!r} has no known units, so give it units such as hours or "
                f"years, with {advice[0]}"
            )
        elif self.calendar == NO_CALENDAR:
            advice = [options.advise("valid", timing.run)]
            problem = (
                "that holds numbers and not dates. Give it units such as 'hours since 2020-01-01', "
                f"or if it is the valid time say so with {advice[0]}"
            )
        else:
            return self.axis.after(run, self.lead, self.calendar)
        raise InputError(
            f"The valid times of {options.title} are unknown. Its run is {timing.run!r}, "
            f"but {problem}.",
            advice=advice,
        )

    def _spread(self, values: Array, dims: tuple[Hashable, ...]) -> Array:
        """Give values on `dims` one axis for each dim of time, so that they broadcast."""
        if not set(dims) <= self.sizes.keys():
            raise InputError(
                f"its times vary along {dims}, and not only along {tuple(self.sizes)}."
            )
        values = values.transpose([dims.index(dim) for dim in self.sizes if dim in dims])
        return np.asarray(values[tuple(slice(None) if dim in dims else None for dim in self.sizes)])

    def _instants(self, name: Hashable | None) -> Array | None:
        """A coordinate's times as seconds since 1970 in UTC. It also sets `calendar`."""
        if name is None:
            return None
        coordinate = self._variables.get(name)
        if coordinate is None:  # a bare dim, whose positions stand for its times
            return self._spread(np.arange(self.sizes[name]), (name,))
        units = coordinate.attrs["units"] if has_epoch(coordinate) else self._producer.time_units
        labels = np.asarray(coordinate.values) if has_epoch(coordinate) else read_labels(coordinate)
        stated_calendar = str(coordinate.attrs.get("calendar", "standard"))
        # climpred gives its runs as bare years.
        is_init_year = name == "init" and labels.dtype.kind in "iuf"
        if units is None and (is_init_year or are_years(labels, units_of(coordinate))):
            labels = new_years(labels // 1)
        if calendar := calendar_of(labels):
            seconds = as_seconds(labels)
        elif labels.dtype.kind in "USOT":
            seconds = np.vectorize(read_moment, [float])(as_text(labels), stated_calendar)
        elif units is not None:
            seconds = seconds_since_1970(labels, units, stated_calendar)
        elif (labels % 1 != 0).any():
            raise InputError(f"{name!r} is not in units such as 'days since 2020-01-01'. Set them.")
        else:
            seconds, calendar = labels, NO_CALENDAR
        self.calendar = calendar or calendar_name(stated_calendar)
        if self.calendar != NO_CALENDAR:
            seconds = self._in_utc(seconds, units or str(labels.flat[0] if labels.size else ""))
        return self._spread(round_to_int64(seconds), coordinate.dims)

    def _in_utc(self, seconds: Array, spelt: str) -> Array:
        """Apply `time_of_day` and `utc_offset`. `spelt` is the units, or one time as text."""
        options = self._timing.options
        if options.time_of_day is not None:
            if (seconds % 86_400 > 0).any():
                advice = options.advise_leaving_out("time_of_day")
                raise InputError(
                    f"its dates have times of their own. Leave out {advice}.", advice=[advice]
                )
            seconds = seconds + options.time_of_day
        self.zone = stated_zone(spelt)
        if options.utc_offset and self.zone:
            raise InputError(
                f"its times state their own zone ({spelt!r}). Leave the UTC offset out.",
                advice=[options.advise_leaving_out("utc_offset")],
            )
        return to_utc(seconds, options.utc_offset)

    def _leads(self, name: Hashable) -> tuple[LeadAxis, Array]:
        coordinate = self._variables[name]
        default_units = self._timing.options.lead_units or self._producer.lead_units
        axis, keys = lead_keys(name, coordinate, default_units)
        return axis, self._spread(keys, coordinate.dims)

    def _periods(self, name: Hashable) -> tuple[Array, Array]:
        """Each period's length, and the seconds from the stated time to the period's end.

        They come from bounds, or else a `start_time`, or else the data variable's name.
        """
        variables, timing = self._variables, self._timing
        for key in (timing.valid, timing.lead):
            if key in variables and (from_bounds := self._periods_from_bounds(key)):
                return from_bounds
        no_shift = np.zeros((), np.int64)
        start, end = variables.get("start_time"), variables.get(timing.valid)
        if (
            "start_time" not in (timing.run, timing.valid)
            and start is not None
            and end is not None
            and is_time(start)
            and start.dims == end.dims
        ):
            return self.valid - np.asarray(self._instants("start_time")), no_shift
        return np.asarray(period_in_name(name)), no_shift

    def _periods_from_bounds(self, key: Hashable) -> tuple[Array, Array] | None:
        coordinate = self._variables[key]
        bounds = self._variables.get(bounds_name(key, coordinate))
        if bounds is None or bounds.shape != (*coordinate.shape, 2):
            return None
        edges = _in_seconds(bounds, coordinate)
        spans = np.ptp(edges, axis=-1)
        to_end = edges.max(axis=-1) - _in_seconds(coordinate, coordinate)
        if not np.isfinite(spans).any():
            return None
        to_end = np.where((to_end > 0) & (to_end <= spans), to_end, 0)
        periods = self._spread(round_to_int64(np.nan_to_num(spans)), coordinate.dims)
        return periods, self._spread(round_to_int64(to_end), coordinate.dims)


def valid_time(array: xr.DataArray, name: str = "fcst") -> xr.Variable:
    """The valid time, from its own coordinate or as run + lead."""
    timing = TimeCoordinates.of(array, name)
    if timing.valid is not None:
        return timing.coords[timing.valid]
    times = FieldTimes.of(array, timing)
    dates = to_dates(np.broadcast_to(times.valid, tuple(times.sizes.values())), times.calendar)
    return xr.Variable(tuple(times.sizes), dates, {"standard_name": "time"})


def _in_seconds(variable: Any, owner: Any) -> Array:
    """Times or durations as seconds. Bounds may leave their units to their `owner` coordinate."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "mM" or calendar_of(values):
        return as_seconds(values)
    attrs = {**getattr(owner, "encoding", {}), **owner.attrs, **variable.attrs}
    units = str(attrs.get("units"))
    if split_epoch(units):
        return seconds_since_1970(values, units, str(attrs.get("calendar", "standard")))
    if values.dtype.kind in "iuf":
        return values * (seconds_in(units) or np.nan)
    return np.full(values.shape, np.nan)
