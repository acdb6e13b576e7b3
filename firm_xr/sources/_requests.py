"""Orders for fields, as plain data that a worker can carry out: load, transform and join."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError, InputError
from firm_xr.conventions import CodeSearch, Conversion, FieldIndex, Places
from firm_xr.kernels import Array, as_float64, without_default_fill
from firm_xr.readers import FileVersion, Slab, Source, UnreadableFileError, slabs_of
from firm_xr.transforms import Fields, Transform

# The files that could not be read and why, or None if such a file is an error.
Skipped = dict[str, str] | None


class Placement(NamedTuple):
    """Where the fields of one form go: positions among the places (None is all) and entries."""

    places: Array | None
    entries: tuple[int, ...]
    convert: Conversion


class Read(NamedTuple):
    """The file's `records` go to the `rows` of the fields that were asked for."""

    file: FileVersion
    placement: Placement
    records: Array
    rows: Array
    shortcut: str


class ReadingCost(NamedTuple):
    """How many files are opened, and how many values are read before any transform."""

    files: int = 0
    values: int = 0

    @classmethod
    def total(cls, costs: Iterable[ReadingCost]) -> ReadingCost:
        return cls(*map(sum, zip(*costs, strict=True)))


@dataclass(frozen=True)
class Load:
    """Fields as they are stored. With `points`, every other place is left missing."""

    source: Source
    wanted: FieldIndex
    places: Places
    template: xr.DataArray
    reads: tuple[Read, ...]
    may_overlap: bool
    points: Array | None

    @property
    def inputs(self) -> Iterator[Any]:
        return iter(self.reads)

    @property
    def cost(self) -> ReadingCost:
        values = len(self.wanted) * self.template.size * self.places.size
        return ReadingCost(len(self.reads), values if self.reads else 0)

    def fetch(self, skipped: Skipped = None) -> Fields:
        fields = Fields.missing(self.wanted, self.places, self.template)
        for read in self.reads:
            try:
                with slabs_of(
                    read.file, self.source, read.shortcut, read.records, self.points
                ) as slabs:
                    for slab in slabs:
                        self._put(fields, read, slab)
            except UnreadableFileError as problem:
                if skipped is None:
                    raise
                skipped[str(read.file.path)] = str(problem)
        return fields

    def _put(self, fields: Fields, read: Read, slab: Slab) -> None:
        rows, values, (to, entries, convert) = read.rows[slab.rows], slab.values, read.placement
        to = to if self.points is None else self.points
        if values.dtype.kind == "f":
            self._codes.among(values, slab.storage.absolute)
        if convert != Conversion():
            values = convert(as_float64(values))
        where: tuple[Array, ...] = (rows,)
        if to is not None:
            where = np.ix_(rows, np.array(entries), to)
        elif entries != tuple(range(self.template.size)):
            where = np.ix_(rows, np.array(entries))
        if self.may_overlap and fields.relative_error[rows].any():
            values = _merged(fields.values[where], values, lambda n: self._clash(read, rows[n]))
        fields.values[where] = values
        relative, absolute = slab.storage.relative, slab.storage.absolute
        fields.widen_tolerance(
            rows, relative, absolute * convert.factor + relative * abs(convert.offset)
        )

    def _clash(self, read: Read, row: int) -> str:
        first = next(own for own in self.reads if row in own.rows)
        return f"{first.file.path} and {read.file.path} give different observations"

    @cached_property
    def _codes(self) -> CodeSearch:
        source, remedy = self.source, f"give the code to {self.source.option('missing')}"
        return CodeSearch.of(self.template, source.title, source.role == "obs", remedy)


@dataclass(frozen=True)
class Derive:
    """Fields that a transform makes from its terms."""

    transform: Transform
    wanted: FieldIndex
    terms: tuple[Load | Derive, ...]

    @property
    def inputs(self) -> Iterator[Any]:
        return chain([self.transform.digest], *(term.inputs for term in self.terms))

    @property
    def cost(self) -> ReadingCost:
        return ReadingCost.total(term.cost for term in self.terms)

    def fetch(self, skipped: Skipped = None) -> Fields:
        return self.transform.apply(self.wanted, (term.fetch(skipped) for term in self.terms))


@dataclass(frozen=True)
class Request:
    """Fields on the places that are scored. Each piece makes some of their rows."""

    wanted: FieldIndex
    places: Places
    template: xr.DataArray
    pieces: tuple[tuple[Array, Load | Derive], ...]

    @cached_property
    def fingerprint(self) -> str:
        """Changes when any file or step behind these fields does."""
        digest = hashlib.sha1(repr((len(self.wanted), self.template.dtype)).encode())
        for rows, piece in self.pieces:
            digest.update(rows.tobytes())
            for own in piece.inputs:
                parts = (
                    (own.file, *own.placement, own.records, own.rows)
                    if isinstance(own, Read)
                    else [own]
                )
                digest.update(
                    repr([p.tolist() if isinstance(p, np.ndarray) else p for p in parts]).encode()
                )
        return digest.hexdigest()[:20]

    @property
    def cost(self) -> ReadingCost:
        return ReadingCost.total(piece.cost for _, piece in self.pieces)

    @property
    def whereabouts(self) -> str:
        reads = (own for _, piece in self.pieces for own in piece.inputs if isinstance(own, Read))
        paths = sorted({str(read.file.path) for read in reads})
        return " to ".join(paths[:1] + paths[1:][-1:])

    def fetch(self, skipped: Skipped = None) -> Fields:
        try:
            if len(self.pieces) == 1 and len(self.pieces[0][0]) == len(self.wanted):
                return self.pieces[0][1].fetch(skipped)
            return self._joined(skipped)
        except BadValuesError as error:
            raise InputError(f"{error} (This was read from {self.whereabouts}.)") from None

    def _joined(self, skipped: Skipped) -> Fields:
        fields = Fields.missing(self.wanted, self.places, self.template)
        for rows, piece in self.pieces:
            own = piece.fetch(skipped)
            values = own.values
            if fields.relative_error[rows].any():
                values = _merged(
                    fields.values[rows], values, lambda _: "Two files give different values"
                )
            dtype = np.result_type(fields.values, values)
            fields = replace(fields, values=fields.values.astype(dtype, copy=False))
            fields.values[rows] = values
            fields.widen_tolerance(rows, own.relative_error, own.absolute_error)
        return fields


def _merged(old: Array, new: Array, problem: Callable[[int], str]) -> Array:
    """Files may overlap, so long as they agree. `problem` takes the row where they do not."""
    if old.dtype.kind == "O":
        has_old = (old == old) & (old != "")
        clash = has_old & (new == new) & (new != "") & (old != new)
    else:
        old, new = without_default_fill(old), without_default_fill(new)
        has_old = ~np.isnan(old)
        clash = has_old & ~np.isnan(new) & ~np.isclose(old, new, rtol=1e-6, atol=0)
    if clash.any():
        raise BadValuesError(
            f"{problem(np.argwhere(clash)[0, 0])} for one time and place "
            f"({old[clash][0]} and {new[clash][0]}). Keep one of them."
        )
    return np.where(has_old, old, new)
