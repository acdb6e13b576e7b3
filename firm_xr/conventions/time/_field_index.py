"""A list of fields: when each is valid, at what lead and over what period, and where it is."""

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
    """Integer columns, with a row for each field. Times are seconds, and end their periods.

    A period of 0 is unknown, and the lead is 0 without a `lead_axis`. A `group` of fields share
    a file and their members or levels. `record` is whatever their reader finds a field by: its
    position in an array, or the offset of its message.
    """

    valid: Array
    lead: Array
    period: Array
    group: Array
    record: Array
    calendar: str = "standard"
    lead_axis: LeadAxis | None = None

    def __len__(self) -> int:
        return len(self.valid)

    def __getitem__(self, rows: Any) -> FieldIndex:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @classmethod
    def joined(cls, indexes: Sequence[FieldIndex]) -> FieldIndex:
        columns: Any = {n: np.concatenate([getattr(own, n) for own in indexes]) for n in _COLUMNS}
        return replace(indexes[0], **columns)

    def at(self, valid: Array, lead: Any) -> FieldIndex:
        """Other fields on the same clock, such as those that a block wants."""
        valid, lead = (own.ravel() for own in np.broadcast_arrays(valid, lead))
        return FieldIndex(
            valid, lead, 0 * valid, 0 * valid, 0 * valid, self.calendar, self.lead_axis
        )

    def with_period(self, period: Any) -> FieldIndex:
        return replace(self, period=np.broadcast_to(period, self.valid.shape))

    def stating(self, options: InputOptions) -> FieldIndex:
        """With the period that the user states, which must be that of any field that has one."""
        if options.period is None or options.deaccumulate:
            return self
        if len(others := self.period[(self.period > 0) & (self.period != options.period)]):
            raise InputError(
                f"{options.option('period')} is {show_duration(options.period)}, but the metadata "
                f"of {options.title} says {show_duration(others[0])}. Leave it out."
            )
        return self.with_period(options.period)

    @property
    def run(self) -> Array:
        """The valid time, where leads have no known length."""
        axis = self.lead_axis
        if axis is None or axis.counts == "labels":
            return self.valid
        return axis.after(self.valid, -self.lead, self.calendar)

    @cached_property
    def is_by_run(self) -> bool:
        """Whether the fields fill a table of runs and leads better than one of valid times."""
        return len(np.unique(self.run)) < len(np.unique(self.valid))

    @property
    def sequence(self) -> Array:
        """Each field's time in that table: its run, or else its valid time."""
        return self.run if self.is_by_run else self.valid

    @cached_property
    def _pairs(self) -> PairKeys:
        return PairKeys(self.valid, self.lead)

    def distinct(self) -> FieldIndex:
        """In order, and each field once, with the longest period that it is said to have."""
        ranked = self[np.lexsort((-self.period, self.lead, self.valid))]
        return ranked[ranked._starts_of_repeats()]

    def distinct_rows(self) -> tuple[Array, Array]:
        """The first row of each distinct field, in order, and which of them each row repeats."""
        return distinct_pairs(self.valid, self.lead)

    def repeated_rows(self) -> list[slice]:
        """The rows of each field that is listed more than once. The index must be in order."""
        starts = self._starts_of_repeats()
        stops = np.append(starts[1:], len(self))
        is_repeated = stops - starts > 1
        return list(map(slice, starts[is_repeated], stops[is_repeated]))

    def _starts_of_repeats(self) -> Array:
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
        """One field for each valid time, whatever its lead, as observations have."""
        ranked = self[np.lexsort((self.lead, -self.period, self.valid))]
        return ranked[np.unique(ranked.valid, return_index=True)[1]]

    @property
    def digest(self) -> str:
        """A hash of the valid times and leads."""
        return hashlib.sha1(np.array([self.valid, self.lead], np.int64).tobytes()).hexdigest()

    def describe_times(self) -> str:
        first, last = (show_time(t, self.calendar) for t in (self.valid.min(), self.valid.max()))
        return first if first == last else f"{first} to {last}"
