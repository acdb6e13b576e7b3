"""`FieldIndex`: a list of fields, with when each is valid, at what lead and over what period.

A field is one input's values at one valid time and lead, at every grid point or station. An index
lists the fields that files hold, that a transform can make, or that a block of cases needs. It is
"in order" if it is sorted by valid time and then lead.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._pair_keys import PairKeys, distinct_pairs
from firm_xr.conventions.time._clock import show_duration, show_time
from firm_xr.conventions.time._leads import LeadAxis
from firm_xr.kernels import Array

_COLUMNS = ("valid", "lead", "period", "group", "record")


@dataclass(frozen=True, eq=False)
class FieldIndex:
    """A table of integer columns, with a row for each field. It holds no values."""

    # Seconds since 1970 in `calendar`. A field that covers a period is valid at its end.
    valid: Array
    # Seconds, or whatever else `lead_axis.measured_in` says. Without leads it is 0.
    lead: Array
    # The seconds that each covers, or 0 if that is unknown.
    period: Array
    # A number for the file that holds each field. GRIB has one for each member in a file.
    group: Array
    # Where the field is in its file: its position in an array, or the offset of its GRIB message.
    record: Array
    calendar: str = "standard"
    lead_axis: LeadAxis | None = None

    def __len__(self) -> int:
        return len(self.valid)

    def __getitem__(self, rows: Any) -> FieldIndex:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @classmethod
    def joined(cls, indexes: Sequence[FieldIndex]) -> FieldIndex:
        """The rows of several indexes in turn, with the first one's calendar and lead axis."""
        columns: dict[str, Any] = {}
        for name in _COLUMNS:
            columns[name] = np.concatenate([getattr(index, name) for index in indexes])
        return replace(indexes[0], **columns)

    def at(self, valid: Array, lead: Any) -> FieldIndex:
        """An index of other valid times and leads, with this one's calendar and lead axis."""
        valid, lead = (column.ravel() for column in np.broadcast_arrays(valid, lead))
        period, group, record = (np.zeros_like(valid) for _ in range(3))
        return FieldIndex(valid, lead, period, group, record, self.calendar, self.lead_axis)

    def with_period(self, period: Any) -> FieldIndex:
        return replace(self, period=np.broadcast_to(period, self.valid.shape))

    def with_stated_period(self, options: InputOptions) -> FieldIndex:
        """Give every field the period that the user states, and refuse one that has another."""
        if options.period is None or options.deaccumulate:
            return self
        others = self.period[(self.period > 0) & (self.period != options.period)]
        if len(others):
            advice = options.advise_leaving_out("period")
            raise InputError(
                f"{advice} is {show_duration(options.period)}, but the metadata "
                f"of {options.title} says {show_duration(others[0])}. Leave it out.",
                advice=[advice],
            )
        return self.with_period(options.period)

    @property
    def run(self) -> Array:
        """Each field's run time, or its valid time if the leads have no known length."""
        axis = self.lead_axis
        if axis is None or axis.measured_in == "labels":
            return self.valid
        return axis.after(self.valid, -self.lead, self.calendar)

    @cached_property
    def is_by_run(self) -> bool:
        """Whether there are fewer run times than valid times, as when each run has a file."""
        return len(np.unique(self.run)) < len(np.unique(self.valid))

    @property
    def arranging_times(self) -> Array:
        """The time to arrange each field by: its run if `is_by_run`, or else its valid time."""
        return self.run if self.is_by_run else self.valid

    @cached_property
    def _pairs(self) -> PairKeys:
        return PairKeys(self.valid, self.lead)

    def distinct(self) -> FieldIndex:
        """Sort the fields and keep each once, with the longest period that it is said to have."""
        ranked = self[np.lexsort((-self.period, self.lead, self.valid))]
        return ranked[ranked._first_rows()]

    def distinct_rows(self) -> tuple[Array, Array]:
        """Each distinct field's first row, sorted, and for every row its position in that list."""
        return distinct_pairs(self.valid, self.lead)

    def repeated_rows(self) -> list[slice]:
        """The rows of each field that is listed more than once. The index must be in order."""
        starts = self._first_rows()
        stops = np.append(starts[1:], len(self))
        is_repeated = stops - starts > 1
        return list(map(slice, starts[is_repeated], stops[is_repeated]))

    def _first_rows(self) -> Array:
        """The rows that differ from the row before in valid time or lead."""
        is_new = np.ones(len(self), bool)
        is_new[1:] = (self.valid[1:] != self.valid[:-1]) | (self.lead[1:] != self.lead[:-1])
        return np.flatnonzero(is_new)

    def among(self, other: FieldIndex) -> Array:
        """Whether `other` has each field. If it has no leads, a field of it serves every lead."""
        if other.lead_axis is None:
            return np.isin(self.valid, other.valid)
        return other._pairs.contains(self.valid, self.lead)

    def find(self, wanted: FieldIndex) -> Array:
        """The row of each wanted field, which must be there. The index must be in order."""
        return self._pairs.search(wanted.valid, wanted.lead)

    def row_ranges(self, wanted: FieldIndex) -> tuple[Array, Array]:
        """The start and stop of the rows of each wanted field. The index must be in order."""
        return self.find(wanted), self._pairs.search(wanted.valid, wanted.lead, "right")

    def row_ranges_at_any_lead(self, wanted: FieldIndex) -> tuple[Array, Array]:
        """As `row_ranges`, for all of the rows with each wanted field's valid time."""
        starts = np.searchsorted(self.valid, wanted.valid, "left")
        return starts, np.searchsorted(self.valid, wanted.valid, "right")

    def by_valid_time(self) -> FieldIndex:
        """Keep one field for each valid time, whatever its lead, as observations have."""
        ranked = self[np.lexsort((self.lead, -self.period, self.valid))]
        return ranked[np.unique(ranked.valid, return_index=True)[1]]

    @property
    def digest(self) -> str:
        """A hash of the valid times and leads."""
        return hashlib.sha1(np.array([self.valid, self.lead], np.int64).tobytes()).hexdigest()

    def describe_times(self) -> str:
        first, last = (show_time(t, self.calendar) for t in (self.valid.min(), self.valid.max()))
        return first if first == last else f"{first} to {last}"
