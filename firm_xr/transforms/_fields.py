"""The types that all transforms share: `Fields`, `FieldSchema` and `Transform`.

A source is one input of a job: a forecast or the observations. A field is its values at one valid
time and lead, at every place (grid point or station). A job is planned with
schemas, which say what fields there would be after each transform. Workers then load only the
`Fields` that a block of cases needs, and apply the transforms to them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr.conventions import (
    FieldIndex,
    InputOptions,
    Places,
    StoragePrecision,
    distinct_pairs,
    kind_of,
    units_of,
)
from firm_xr.kernels import Array

# About how many bytes of values to hold at a time.
BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Fields:
    """The values of some fields in memory, with their times, places and precision."""

    # (fields, entries, places). Entries are members, quantiles or the like; plain values have one.
    # It is a dask array if the members of one field's neighbourhoods are too many to hold.
    values: Array
    index: FieldIndex
    places: Places
    units: str | None
    # For each field, how far its storage may have moved its values. Both are 0 if it was not read.
    relative_error: Array
    absolute_error: Array

    @classmethod
    def missing(
        cls, index: FieldIndex, places: Places, template: xr.DataArray, is_set: bool = True
    ) -> Fields:
        """Fields with the entries and units of `template`. They are all NaN if `is_set`."""
        values = np.empty((len(index), template.size, places.size), template.dtype)
        if is_set:
            values.fill(np.nan)
        return cls(values, index, places, units_of(template), *np.zeros((2, len(index))))

    def __getitem__(self, rows: Array) -> Fields:
        errors = self.relative_error[rows], self.absolute_error[rows]
        return Fields(self.values[rows], self.index[rows], self.places, self.units, *errors)

    def widen_tolerance(self, rows: Array, relative: Any, absolute: Any) -> None:
        """Allow for the errors of values that have just been put in these rows."""
        self.relative_error[rows] = np.maximum(self.relative_error[rows], relative)
        self.absolute_error[rows] = np.maximum(self.absolute_error[rows], absolute)

    def by_storage(self) -> Iterator[tuple[Any, StoragePrecision]]:
        """Group the rows by their precision, since each file's packing decides its own ties."""
        was_read = self.relative_error > 0
        # A field that was not read is all missing, and so can go with the first that was.
        usual = StoragePrecision()
        if was_read.any():
            first = was_read.argmax()
            usual = StoragePrecision(self.relative_error[first], self.absolute_error[first])
        relative = np.where(was_read, self.relative_error, usual.relative)
        absolute = np.where(was_read, self.absolute_error, usual.absolute)
        if len(relative) and (relative == relative[0]).all() and (absolute == absolute[0]).all():
            yield slice(None), StoragePrecision(float(relative[0]), float(absolute[0]))
            return
        examples, storage_of_row = distinct_pairs(relative, absolute)
        for n, example in enumerate(examples):
            storage = StoragePrecision(float(relative[example]), float(absolute[example]))
            yield np.flatnonzero(storage_of_row == n), storage


@dataclass(frozen=True)
class FieldSchema:
    """A description, without values, of the fields that a source gives after some transforms."""

    options: InputOptions
    index: FieldIndex
    places: Places
    # One case with its entries, which is there for its metadata: name, units, dtype and kind.
    template: xr.DataArray
    # The fields that a transform should have made and could not, by the reason.
    lost: Mapping[str, FieldIndex] = field(default_factory=dict)
    # What has been done to the values, in words.
    history: tuple[str, ...] = ()

    @property
    def fields_per_block(self) -> int:
        """How many of these fields fit in `BLOCK_BYTES`, and at least 1."""
        return max(1, BLOCK_BYTES // (self.template.nbytes * self.places.size))

    @property
    def kind(self) -> str:
        """The kind of forecast, such as "value" or "ensemble"."""
        return kind_of(self.template, None, self.options, self.options.title)[0]


class Transform(ABC):
    """A step that makes new fields from others, such as a sum over time or a regridding.

    To make some `wanted` fields, call `for_fields`, load each term that the result `needs`, and
    pass those to its `apply`. A term is one batch of input fields.
    """

    def for_fields(self, wanted: FieldIndex) -> Transform:
        """The transform to send to a worker for these fields, holding no more than they need."""
        return self

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        """The fields that the wanted ones are made from, as one index for each term."""
        return [wanted]

    @abstractmethod
    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        """Make the wanted fields.

        A term is loaded only when it is taken from `inputs`, and is NaN where no file has it.
        """

    @cached_property
    def digest(self) -> str:
        """A hash of the transform's settings, used to tell whether a checkpoint is stale."""
        settings = [getattr(value, "digest", value) for value in vars(self).values()]
        return str(tokenize(type(self).__name__, settings))


# A transform and the schema of its output, or None if no transform is needed.
PlannedTransform = tuple[Transform, FieldSchema] | None
