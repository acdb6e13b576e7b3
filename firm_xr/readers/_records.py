"""When each of a file's records is valid, at what lead, and over what period."""

from __future__ import annotations

import re

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    NO_CALENDAR,
    NO_TIME,
    LeadAxis,
    calendar_name,
    from_dates,
    from_text,
    seconds_in,
    to_seconds,
    units_in_name,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.readers._file import File
from firm_xr.readers._layout import Layout, is_dated
from firm_xr.readers._source import Source


class Times:
    """A file's times, as arrays that broadcast over its record dims."""

    def __init__(self, file: File, layout: Layout, source: Source) -> None:
        self._file, self._layout, self._source = file, layout, source
        self._producer = layout.producer
        data = file.variables[layout.variable]
        self._shape = tuple(data.shape[data.dims.index(dim)] for dim in layout.record_dims)
        self.calendar = NO_CALENDAR
        self.axis: LeadAxis | None = None
        run, valid = self._instants(layout.run), self._instants(layout.valid)
        self._lead = np.zeros((), np.int64)
        if layout.lead is not None:
            self._lead = self._leads(layout.lead)
        if (
            run is not None
            and valid is not None
            and (self.axis is None or self.axis.counts == "labels")
        ):
            self.axis = LeadAxis.of(layout.lead or "lead", "hours")
            self._lead = np.where((run == NO_TIME) | (valid == NO_TIME), NO_TIME, valid - run)
        if valid is None and run is not None:
            valid = self._after(run)
        self._valid = np.zeros((), np.int64) if valid is None else valid
        self._period, early = self._periods()
        if early.any():
            warn(
                f"Some times of {source.title} are not at the end of their bounds. The ends are "
                "used, and any time without bounds is taken to be an end."
            )
            self._valid = np.where(self._valid == NO_TIME, NO_TIME, self._valid + early)
            if run is not None and self.axis is not None and self.axis.counts == "seconds":
                self._lead = np.where(self._lead == NO_TIME, NO_TIME, self._lead + early)

    def records(self) -> tuple[list[int], list[int], list[int]]:
        valid, lead, period = (
            np.broadcast_to(values, self._shape).ravel().tolist()
            for values in (self._valid, self._lead, self._period)
        )
        return valid, lead, period

    def _after(self, run: Array) -> Array:
        layout, source = self._layout, self._source
        if self.axis is None:
            if source.role == "obs":
                return run
            raise InputError(
                f"it has the run time {layout.run!r} but no lead or valid time. Name one with "
                f"{source.option('lead')} or {source.option('valid')}."
            )
        if self.axis.counts == "labels":
            raise InputError(
                f"its lead {layout.lead!r} has no known units, so its valid times are unknown. "
                f"Give them with {source.option('lead_units')}, as in hours."
            )
        if self.calendar == NO_CALENDAR:
            raise InputError(
                f"its run time {layout.run!r} holds numbers and not dates. Give it units such as "
                "'hours since 2020-01-01', or if it is the valid time use "
                f"{source.option('valid')}."
            )
        return self.axis.after(run, self._lead, self.calendar)

    def _spread(self, values: Array, dims: tuple[str, ...]) -> Array:
        order = self._layout.record_dims
        if not set(dims) <= set(order):
            raise InputError(f"its times vary along {dims}, and not only along {order}.")
        values = values.transpose([dims.index(dim) for dim in order if dim in dims])
        return values[tuple(slice(None) if dim in dims else None for dim in order)]

    def _instants(self, name: str | None) -> Array | None:
        if name is None:
            return None
        stored = self._file.variables.get(name)
        if stored is None:
            return self._spread(
                np.arange(self._shape[self._layout.record_dims.index(name)]), (name,)
            )
        labels = stored.labels()
        units = stored.attrs["units"] if is_dated(stored) else self._producer.time_units
        if stored.is_text:
            self.calendar, seconds = "standard", from_text(labels, self._source.utc_offset)
        elif units is not None:
            stated = str(stored.attrs.get("calendar", "standard"))
            self.calendar = calendar_name(stated)
            offset = 0 if self._file.format == "CSV" else self._source.utc_offset  # already applied
            seconds = to_seconds(labels, units, stated, offset)
        elif (labels % 1 != 0).any():
            raise InputError(f"{name!r} is not in units such as 'days since 2020-01-01'. Set them.")
        elif name == "init":  # climpred names a run by its year
            years = (labels.astype(np.int64) - 1970).astype("datetime64[Y]")
            self.calendar, seconds = "standard", from_dates(years, "standard")
        else:
            seconds = labels.astype(np.int64)
        return self._spread(np.asarray(seconds), stored.dims)

    def _lead_units(self, name: str) -> str | None:
        stored = self._file.variables[name]
        own = units_of(stored)
        if own and LeadAxis.of(name, own).counts != "labels":
            return own
        return self._source.lead_units or self._producer.lead_units or units_in_name(name)

    def _leads(self, name: str) -> Array:
        stored, units = self._file.variables[name], self._lead_units(name)
        self.axis = LeadAxis.of(name, units, "timedelta" in str(stored.attrs.get("dtype")))
        return self._spread(self.axis.keys(stored.labels(), units), stored.dims)

    def _periods(self) -> tuple[Array, Array]:
        """Their lengths, from bounds, a start time or a name; and how far each end lies ahead."""
        variables, layout = self._file.variables, self._layout
        for name in filter(variables.__contains__, (layout.valid or "", layout.lead or "")):
            stored = variables[name]
            bounds = variables.get(stored.attrs.get("bounds", f"{name}_bnds"))
            if bounds is not None and bounds.shape[-1:] == (2,):
                units = bounds.attrs.get("units", stored.attrs.get("units", ""))
                if step := seconds_in(str(units).partition(" since ")[0]):
                    edges = bounds.labels().astype(np.float64)
                    spans = np.ptp(edges, axis=-1)
                    ahead = edges.max(axis=-1) - stored.labels()
                    is_comparable = (
                        units == stored.attrs.get("units") and bounds.dims[:-1] == stored.dims
                    )
                    ahead = np.where(is_comparable & (ahead > 0) & (ahead <= spans), ahead, 0)
                    length, early = (
                        self._spread(
                            np.asarray(np.nan_to_num(own * step).round(), np.int64),
                            bounds.dims[:-1],
                        )
                        for own in (spans, ahead)
                    )
                    return length, early
        if "start_time" not in (layout.run, layout.valid):
            start, end = variables.get("start_time"), variables.get(layout.valid or "")
            if start and end and is_dated(start) and start.dims == end.dims:
                return self._valid - np.asarray(self._instants("start_time")), np.zeros((), int)
        hours = re.search(r"(?i)_(\d+)hr$|(?:rain|precip).*_(\d+)h$", layout.variable)
        return np.asarray(3600 * int(hours[1] or hours[2]) if hours else 0), np.zeros((), int)
