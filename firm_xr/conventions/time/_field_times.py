"""Read the times of an array's fields from its coordinates, in a file or in memory."""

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
    seconds_in,
    to_dates,
    whole,
)
from firm_xr.conventions.time._epochs import (
    are_years,
    new_years,
    since_1970,
    split_epoch,
    states_zone,
)
from firm_xr.conventions.time._field_index import FieldIndex
from firm_xr.conventions.time._leads import LeadAxis, lead_keys
from firm_xr.conventions.time._periods import period_in_name
from firm_xr.conventions.time._time_coordinates import TimeCoordinates
from firm_xr.conventions.time._time_zones import to_utc
from firm_xr.kernels import Array


class FieldTimes:
    """`run`, `lead` and `valid` are integers that broadcast over `sizes`, the dims of time."""

    def __init__(
        self,
        timing: TimeCoordinates,
        variables: Variables,
        sizes: Mapping[Any, int],
        producer: Producer,
    ) -> None:
        self._timing, self._variables, self._producer = timing, variables, producer
        names = (timing.run, timing.lead, timing.valid)
        timed = {d for n in names if n is not None for d in getattr(variables.get(n), "dims", [n])}
        self.sizes = {dim: size for dim, size in sizes.items() if dim in timed}
        self.calendar, self.axis = NO_CALENDAR, None
        self.run, valid = self._instants(timing.run), self._instants(timing.valid)
        self.lead: Array = np.zeros((), np.int64)
        if timing.lead is not None:
            self.axis, self.lead = self._leads(timing.lead)
        if self.run is not None and valid is None:
            valid = self._after(self.run)
        elif (
            self.run is not None
            and valid is not None
            and getattr(self.axis, "counts", "labels") == "labels"
        ):
            self.axis = LeadAxis.of(timing.lead or "lead", "hours")
            self.lead = np.where(
                (self.run == NO_TIME) | (valid == NO_TIME), NO_TIME, valid - self.run
            )
        self.valid = np.zeros((), np.int64) if valid is None else valid

    @classmethod
    def of(
        cls, array: xr.DataArray, timing: TimeCoordinates, variables: Variables | None = None
    ) -> FieldTimes:
        """`variables` are those of the array's Dataset, which may hold its bounds."""
        producer = producer_of((*array.dims, *array.coords))
        return cls(timing, variables or array.coords.variables, array.sizes, producer)

    def index(self, name: Hashable) -> FieldIndex:
        """Each time is moved to the end of its bounds. `name` is that of the data."""
        valid, lead, (period, early) = self.valid, self.lead, self._periods(name)
        if early.any():
            warn(
                f"Some times of {self._timing.options.title} are not at the end of their bounds. "
                "The ends are used, and any time without bounds is taken to be an end."
            )
            valid = np.where(valid == NO_TIME, NO_TIME, valid + early)
            if self.run is not None and self.axis is not None and self.axis.counts == "seconds":
                lead = np.where(lead == NO_TIME, NO_TIME, lead + early)
        shape = tuple(self.sizes.values())
        valid, lead, period = (np.broadcast_to(own, shape).ravel() for own in (valid, lead, period))
        return FieldIndex(
            valid, lead, period, 0 * valid, np.arange(len(valid)), self.calendar, self.axis
        )

    def _after(self, run: Array) -> Array:
        timing, option = self._timing, self._timing.options.option
        if self.axis is None and timing.options.role == "obs":
            return run
        if self.axis is None:
            problem = (
                f"it has no lead or valid time. Name one with {option('lead')} or {option('valid')}"
            )
        elif self.axis.counts == "labels":
            problem = (
                f"its lead {timing.lead!r} has no known units, so give it units such as hours or "
                "years, "
                f"with {option('lead_units')}"
            )
        elif self.calendar == NO_CALENDAR:
            problem = (
                "that holds numbers and not dates. Give it units such as 'hours since 2020-01-01', "
                f"or if it is the valid time say so with {option('valid')}"
            )
        else:
            return self.axis.after(run, self.lead, self.calendar)
        raise InputError(
            f"The valid times of {timing.options.title} are unknown. Its run is {timing.run!r}, "
            f"but {problem}."
        )

    def _spread(self, values: Array, dims: tuple[Hashable, ...]) -> Array:
        if not set(dims) <= self.sizes.keys():
            raise InputError(
                f"its times vary along {dims}, and not only along {tuple(self.sizes)}."
            )
        values = values.transpose([dims.index(dim) for dim in self.sizes if dim in dims])
        return np.asarray(values[tuple(slice(None) if dim in dims else None for dim in self.sizes)])

    def _instants(self, name: Hashable | None) -> Array | None:
        if name is None:
            return None
        if (own := self._variables.get(name)) is None:
            return self._spread(np.arange(self.sizes[name]), (name,))
        units = own.attrs["units"] if has_epoch(own) else self._producer.time_units
        labels = np.asarray(own.values) if has_epoch(own) else read_labels(own)
        stated = str(own.attrs.get("calendar", "standard"))
        is_climpreds = name == "init" and labels.dtype.kind in "iuf"
        if units is None and (is_climpreds or are_years(labels, units_of(own))):
            labels = new_years(labels // 1)
        if calendar := calendar_of(labels):
            seconds = as_seconds(labels)
        elif labels.dtype.kind in "USOT":
            seconds = np.vectorize(read_moment, [float])(as_text(labels), stated)
        elif units is not None:
            seconds = since_1970(labels, units, stated)
        elif (labels % 1 != 0).any():
            raise InputError(f"{name!r} is not in units such as 'days since 2020-01-01'. Set them.")
        else:
            seconds, calendar = labels, NO_CALENDAR
        self.calendar = calendar or calendar_name(stated)
        if self.calendar != NO_CALENDAR:
            seconds = self._in_utc(seconds, units or str(labels.flat[0] if labels.size else ""))
        return self._spread(whole(seconds), own.dims)

    def _in_utc(self, seconds: Array, spelt: str) -> Array:
        """`spelt` is the units, or else one of the times as text."""
        options = self._timing.options
        if options.time_of_day is not None:
            if (seconds % 86_400 > 0).any():
                raise InputError(
                    f"its dates have times of their own. Leave out {options.option('time_of_day')}."
                )
            seconds = seconds + options.time_of_day
        if options.utc_offset and states_zone(spelt):
            raise InputError(
                f"its times state their own zone ({spelt!r}). Leave the UTC offset out."
            )
        return to_utc(seconds, options.utc_offset)

    def _leads(self, name: Hashable) -> tuple[LeadAxis, Array]:
        coordinate = self._variables[name]
        default_units = self._timing.options.lead_units or self._producer.lead_units
        axis, keys = lead_keys(name, coordinate, default_units)
        return axis, self._spread(keys, coordinate.dims)

    def _periods(self, name: Hashable) -> tuple[Array, Array]:
        """Their lengths, from bounds, a start time or a name; and how far each end lies ahead."""
        variables, timing, on_time = self._variables, self._timing, np.zeros((), np.int64)
        for key in filter(variables.__contains__, (timing.valid, timing.lead)):
            own, bounds = variables[key], variables.get(bounds_name(key, variables[key]))
            if bounds is not None and bounds.shape == (*own.shape, 2):
                edges, labels = _on_one_scale(bounds, own), _on_one_scale(own, own)
                spans, ahead = np.ptp(edges, axis=-1), edges.max(axis=-1) - labels
                if np.isfinite(spans).any():
                    ahead = np.where((ahead > 0) & (ahead <= spans), ahead, 0)
                    return self._spread(whole(np.nan_to_num(spans)), own.dims), self._spread(
                        whole(ahead), own.dims
                    )
        start, end = variables.get("start_time"), variables.get(timing.valid)
        is_other = "start_time" not in (timing.run, timing.valid)
        if (
            is_other
            and start is not None
            and end is not None
            and is_time(start)
            and start.dims == end.dims
        ):
            return self.valid - np.asarray(self._instants("start_time")), on_time
        return np.asarray(period_in_name(name)), on_time


def valid_time(array: xr.DataArray, name: str = "fcst") -> xr.Variable:
    """The valid time, from its own coordinate or as run + lead."""
    timing = TimeCoordinates.of(array, name)
    if timing.valid is not None:
        return timing.coords[timing.valid]
    records = FieldTimes.of(array, timing)
    dates = to_dates(
        np.broadcast_to(records.valid, tuple(records.sizes.values())), records.calendar
    )
    return xr.Variable(tuple(records.sizes), dates, {"standard_name": "time"})


def _on_one_scale(variable: Any, owner: Any) -> Array:
    """Seconds. Bounds may leave their units to the coordinate that owns them."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "mM" or calendar_of(values):
        return as_seconds(values)
    options = {**getattr(owner, "encoding", {}), **owner.attrs, **variable.attrs}
    if split_epoch(units := str(options.get("units"))):
        return since_1970(values, units, str(options.get("calendar", "standard")))
    return (
        values * (seconds_in(units) or np.nan)
        if values.dtype.kind in "iuf"
        else np.full(values.shape, np.nan)
    )
