"""Read the fields that one block needs from their files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import Conversion, as_text
from firm_xr.kernels import Array, without_default_fill
from firm_xr.readers import Layout, Source, Stored, UnreadableFileError, opened
from firm_xr.transforms import Sampler

# Reading a few unwanted values costs less than another call into the library.
_SMALL_READ = 100_000
_LARGEST_READ = 8_000_000
_USUAL_CODES = (-99, -99.9, -999, -999.9, -9999, -9999.9, -99999, 999.9, 9999, 9999.9, 99999)


@dataclass(frozen=True)
class Placement:
    """How the fields of one form go into a block. `entries` are positions on its core."""

    layout: Layout
    sampler: Sampler
    entries: tuple[int, ...]
    convert: Conversion


class Read(NamedTuple):
    """The file's `records` go to the block's `slots`."""

    path: str
    stamp: str
    placement: Placement
    records: Array
    slots: Array


class Fields(NamedTuple):
    """Values (fields, core, places); each field's relative and absolute storage error."""

    values: Array
    errors: Array


@dataclass(frozen=True)
class Request:
    source: Source
    shape: tuple[int, int, int]
    dtype: np.dtype
    reads: tuple[Read, ...]
    may_overlap: bool

    def fetch(self, skipped: dict[str, str] | None = None) -> Fields:
        """A file that fails is put in `skipped`, if that is given, and its fields are missing."""
        fields = Fields(np.full(self.shape, np.nan, self.dtype), np.zeros((self.shape[0], 2)))
        filled = np.zeros(self.shape[0], bool)
        for n, read in enumerate(self.reads):
            try:
                for slots, values, error in self._slabs(read):
                    may_overlap = self.may_overlap and bool(filled[slots].any())
                    self._put(fields.values, slots, values, n, may_overlap)
                    filled[slots] = True
                    fields.errors[slots] = np.maximum(fields.errors[slots], error)
            except UnreadableFileError as problem:
                if skipped is None:
                    raise
                skipped[read.path] = str(problem)
        return fields

    def _slabs(self, read: Read) -> Iterator[tuple[Array, Array, tuple[float, float]]]:
        placement, layout = read.placement, read.placement.layout
        producer = layout.producer
        missing = (*producer.missing, *self.source.missing_numbers)
        with opened(read.path, read.stamp, self.source) as file:
            stored = file.variables[layout.variable]
            storage, (factor, offset) = stored.storage, placement.convert
            error = storage.relative, storage.absolute * factor + storage.relative * abs(offset)
            for chosen, raw in _boxes(stored, layout, read.records):
                values = (
                    as_text(raw).astype(object)
                    if stored.is_text
                    else stored.coding.also_missing(missing, producer.missing_above)(raw)
                )
                if values.dtype.kind == "f":
                    self._suspect_codes(values)
                if (factor, offset) != (1, 0) or placement.sampler.is_interpolating:
                    values = without_default_fill(values)
                values = placement.sampler(values)
                if (factor, offset) != (1, 0):
                    values = placement.convert(values.astype(np.float64))
                yield read.slots[chosen], values, error

    def _suspect_codes(self, values: Array) -> None:
        for extreme in (np.fmin, np.fmax):
            found = float(extreme.reduce(values, axis=None, initial=0))
            if round(found, 3) in _USUAL_CODES:
                warn(
                    f"Some values of {self.source.title} are {found:g}, which is scored as a "
                    f"value. If it means missing, give it to {self.source.option('missing')}."
                )

    def _put(self, block: Array, slots: Array, values: Array, n: int, may_overlap: bool) -> None:
        placement = self.reads[n].placement
        to, entries = placement.sampler.to, np.array(placement.entries)
        where: tuple[Array, ...] = (slots,)
        if to is not None:
            where = np.ix_(slots, entries, to)
        elif not np.array_equal(entries, np.arange(self.shape[1])):
            where = np.ix_(slots, entries)
        if may_overlap:
            values = self._merged(block[where], values, slots, n)
        block[where] = values

    def _merged(self, old: Array, new: Array, slots: Array, n: int) -> Array:
        """Files of observations may overlap, so long as they agree."""
        if old.dtype.kind == "O":
            both, has_old = (old == old) & (new != "") & (old != ""), (old == old) & (old != "")
            clash = both & (old != new)
        else:
            old, new = without_default_fill(old), without_default_fill(new)
            has_old = ~np.isnan(old)
            clash = has_old & ~np.isnan(new) & ~np.isclose(old, new, rtol=1e-6, atol=0)
        if clash.any():
            slot = slots[np.argwhere(clash)[0, 0]]
            paths = [read.path for read in self.reads[: n + 1] if slot in read.slots]
            raise InputError(
                f"{paths[0]} and {paths[-1]} give different observations for one time and place "
                f"({old[clash][0]} and {new[clash][0]}). Keep one of them."
            )
        return np.where(has_old, old, new)


def _boxes(stored: Stored, layout: Layout, records: Array) -> Iterator[tuple[Array, Array]]:
    """Which of the records each read covers, and their raw values (records, core, places)."""
    dims = layout.record_dims
    shape = tuple(stored.shape[stored.dims.index(dim)] for dim in dims)
    where = (
        np.stack(np.unravel_index(records, shape), 1) if dims else np.zeros((len(records), 0), int)
    )
    field = prod(stored.shape) // prod(shape)
    order = [*dims, *filter(None, [layout.core_dim]), *layout.place_dims]
    entries = stored.shape[stored.dims.index(layout.core_dim)] if layout.core_dim else 1
    waiting = [np.arange(len(records))]
    while waiting:
        chosen = waiting.pop()
        low = where[chosen].min(axis=0)
        extent = where[chosen].max(axis=0) + 1 - low
        size = prod(extent.tolist())
        is_sparse = size > 2 * len(chosen) and size * field > _SMALL_READ
        if size > 1 and (is_sparse or size * field > _LARGEST_READ):
            axis = int(extent.argmax())
            first = where[chosen, axis] < low[axis] + extent[axis] // 2
            waiting += [chosen[~first], chosen[first]]
            continue
        cuts = {dim: slice(int(a), int(a + n)) for dim, a, n in zip(dims, low, extent, strict=True)}
        raw = stored.read(tuple(cuts.get(dim, slice(None)) for dim in stored.dims) or ...)
        raw = raw.transpose([stored.dims.index(dim) for dim in order]).reshape(size, entries, -1)
        rows = np.ravel_multi_index((where[chosen] - low).T, extent) if dims else 0 * chosen
        yield chosen, raw if np.array_equal(rows, np.arange(size)) else raw[rows]
