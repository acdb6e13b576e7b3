"""Fields, and the steps that make new fields from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr.conventions import FieldIndex, Places, Statements, Storage, units_of
from firm_xr.kernels import Array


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

    def loosen(self, rows: Array, relative: Any, absolute: Any) -> None:
        """Allow for the errors of values that have just been put in these rows."""
        self.relative_error[rows] = np.maximum(self.relative_error[rows], relative)
        self.absolute_error[rows] = np.maximum(self.absolute_error[rows], absolute)

    def by_storage(self) -> Iterator[tuple[Any, Storage]]:
        """The rows that were stored alike, since each file's packing decides its own ties."""
        errors, was_read = self.relative_error + 1j * self.absolute_error, self.relative_error > 0
        usual = errors[was_read.argmax()] if was_read.any() else Storage().relative + 0j
        kinds, index = np.unique(np.where(was_read, errors, usual), return_inverse=True)
        for n, kind in enumerate(kinds.tolist()):
            rows = slice(None) if len(kinds) == 1 else np.flatnonzero(index == n)
            yield rows, Storage(kind.real, kind.imag)


@dataclass(frozen=True)
class Holding:
    """What a source can give at one step of the way. `template` is one case, for its metadata."""

    said: Statements
    index: FieldIndex
    places: Places
    template: xr.DataArray


@dataclass(frozen=True)
class Goal:
    """What is scored. The `periods` are those of the forecasts, for observations to match."""

    places: Places
    interpolation: str = "nearest"
    periods: tuple[int, ...] = ()


class Transform(ABC):
    """It is sent to workers and digested with each block, so it holds no more than it needs."""

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        """The terms of the wanted fields, each with a row for every one of them."""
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
Step = tuple[Transform, Holding] | None
