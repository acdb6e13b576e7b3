"""Fields, and the steps that make new fields from them."""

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

BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Fields:
    """`values` is (fields, entries, places). The errors are those of each field's storage."""

    values: Array
    index: FieldIndex
    places: Places
    units: str | None
    relative_error: Array
    absolute_error: Array

    @classmethod
    def missing(cls, index: FieldIndex, places: Places, template: xr.DataArray) -> Fields:
        values = np.full((len(index), template.size, places.size), np.nan, template.dtype)
        return cls(values, index, places, units_of(template), *np.zeros((2, len(index))))

    def __getitem__(self, rows: Array) -> Fields:
        errors = self.relative_error[rows], self.absolute_error[rows]
        return Fields(self.values[rows], self.index[rows], self.places, self.units, *errors)

    def widen_tolerance(self, rows: Array, relative: Any, absolute: Any) -> None:
        """Allow for the errors of values that have just been put in these rows."""
        self.relative_error[rows] = np.maximum(self.relative_error[rows], relative)
        self.absolute_error[rows] = np.maximum(self.absolute_error[rows], absolute)

    def by_storage(self) -> Iterator[tuple[Any, StoragePrecision]]:
        """The rows that were stored alike, since each file's packing decides its own ties."""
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
    """What a source can give at one step of the way. `template` is one case, for its metadata."""

    options: InputOptions
    index: FieldIndex
    places: Places
    template: xr.DataArray
    # The fields that a transform should have made and could not, by the reason.
    lost: Mapping[str, FieldIndex] = field(default_factory=dict)
    # What has been done to the values, in words.
    history: tuple[str, ...] = ()

    @property
    def fields_per_block(self) -> int:
        """How many of its fields make a block."""
        return max(1, BLOCK_BYTES // (self.template.nbytes * self.places.size))

    @property
    def kind(self) -> str:
        return kind_of(self.template, None, self.options, self.options.title)[0]


class Transform(ABC):
    """Makes new fields from others."""

    def for_fields(self, wanted: FieldIndex) -> Transform:
        """What is sent to a worker to make these, which should hold no more than it needs."""
        return self

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        """The fields that the wanted ones are made from, in the terms that `apply` is given."""
        return [wanted]

    @abstractmethod
    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        """A term is loaded when it is asked for, and is missing where nothing holds it."""

    @cached_property
    def digest(self) -> str:
        return str(
            tokenize(
                type(self).__name__, [getattr(own, "digest", own) for own in vars(self).values()]
            )
        )


# A transform and what is held after it, or None where it is not called for.
PlannedTransform = tuple[Transform, FieldSchema] | None
