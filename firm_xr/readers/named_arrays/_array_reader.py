"""Read fields from named arrays, which is what NetCDF, Zarr and laid-out tables hold."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, reissue_warnings, warn
from firm_xr.conventions import (
    BARE_DATES,
    PACKING,
    TABLE_MARK,
    TRACES,
    FieldIndex,
    FieldTimes,
    Places,
    bounds_name,
    data_variables,
    is_member,
    pointed_to,
    stated_units,
)
from firm_xr.kernels import Array
from firm_xr.readers._reader import FieldGroup, FieldReader, Slab, VariableMetadata
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._dialects import in_cf_terms
from firm_xr.readers.named_arrays._dim_selection import with_selection
from firm_xr.readers.named_arrays._hyperslabs import HyperslabReader
from firm_xr.readers.named_arrays._odd_periods import are_long_totals, warn_of_odd_periods
from firm_xr.readers.named_arrays._roles import VariableRoles, layout_of

RESULTS_MARK = "firm_xr_results_version"
MOST_FIELD_VALUES = 500_000_000
_SAMPLE = 1_000_000


@dataclass(frozen=True)
class ArrayFileReader(FieldReader):
    """A record is a flat position on the dims of time."""

    stored: ArrayFile
    source: Source

    @cached_property
    def file(self) -> ArrayFile:
        return in_cf_terms(with_selection(self.stored, self.source), self.source)

    @cached_property
    def _layout(self) -> VariableRoles:
        return layout_of(self.file, self.source)

    @property
    def _data(self) -> StoredVariable:
        return self.file.variables[self._layout.variable]

    def groups(self) -> list[FieldGroup]:
        if RESULTS_MARK in self.stored.attrs:  # results may well lie among the inputs
            return []
        layout, variables, index = self._layout, self.file.variables, self._index()
        is_series = len(layout.place_dims) < 2 and index.period.any() and index.lead_axis is None
        if is_series and (is_long := are_long_totals(index.period, self.source)).any():
            warn_of_odd_periods(index.period, is_long, self.source)
            index = index[~is_long]
        reissue_warnings(self.file.notes)
        sizes = [n for dim, n in self._data.sizes.items() if dim not in layout.record_dims]
        if prod(sizes) > MOST_FIELD_VALUES:
            raise InputError(
                f"one of its fields has {prod(sizes):,} values, over the limit of "
                f"{MOST_FIELD_VALUES:,}. Split it by region."
            )
        mapping = [variables[name].attrs for name in self._mappings()]
        digest = hashlib.sha1(
            repr((layout.structure, index.calendar, index.lead_axis, sizes, mapping)).encode()
        )
        for name in filter(variables.__contains__, (*layout.place_coords, layout.entry)):
            labels = np.asarray(variables[name].read(...))
            digest.update(
                repr(labels.tolist()).encode() if labels.dtype.kind in "OT" else labels.tobytes()
            )
        columns = (own.tolist() for own in (index.valid, index.lead, index.period, index.record))
        group = FieldGroup(digest.hexdigest(), astuple(self._data.storage), *columns)
        group = group._replace(
            traces=int(self.file.attrs.get(TRACES, 0)), shortcut=self._shortcut()
        )
        return [group] if len(index) else []

    def _shortcut(self) -> str:
        """How to read the values without opening the file in full. Only NetCDF has a way."""
        return ""

    def form(self, group: FieldGroup) -> VariableMetadata:
        layout, data, index, units = self._layout, self._data, self._index(), self.source.units
        attrs, entries = (
            stated_units(data.plain_attrs, self.file.attrs, layout.producer),
            self._entries(),
        )
        if self.file.format == "Zarr" and data.coding.fills == (0,) and not data.coding.offset:
            warn(
                f"The fill value of {layout.variable!r} in {self.source.title} is 0, so every 0 "
                "is missing. If zeros are values, write the store with another fill value."
            )
        if units is not None:
            is_of_thresholds = "threshold" in str(layout.entry).lower() and units not in ("%", "1")
            (entries.attrs if entries is not None and is_of_thresholds else attrs)["units"] = units
        return VariableMetadata(
            self.file.format,
            layout.variable,
            attrs,
            np.dtype(object) if data.is_text else data.coding.dtype,
            self._places(),
            entries,
            layout.timing,
            index.calendar,
            index.lead_axis,
            layout.producer,
            layout.why_variable,
            tuple(name for name in data_variables(self.file.variables) if name != layout.variable),
            layout.timing.lead in layout.record_dims,
            self._whole_range(),
            BARE_DATES in self.file.attrs or layout.producer.has_bare_dates,
        )

    def read(self, records: Array) -> Iterator[Slab]:
        return self._arranged.read(records, None)

    def read_at(self, records: Array, points: Array) -> Iterator[Slab]:
        return self._arranged.read(records, points)

    @property
    def _arranged(self) -> HyperslabReader:
        layout = self._layout
        missing = (*layout.producer.missing, *self.source.missing_numbers)
        dims = layout.record_dims, layout.entry_dim, layout.place_dims
        return HyperslabReader(self._data, *dims, missing, layout.producer.missing_above)

    def _index(self) -> FieldIndex:
        layout = self._layout
        records = FieldTimes(layout.timing, self.file.variables, self._data.sizes, layout.producer)
        return records.index(layout.variable)

    def _mappings(self) -> list[str]:
        return [n for n in pointed_to(self._data, "grid_mapping")[:1] if n in self.file.variables]

    def _entries(self) -> xr.Variable | None:
        layout = self._layout
        if (name := layout.entry) is None:
            return None
        if (stored := self.file.variables.get(name)) is None:
            labels, attrs = np.arange(self._data.sizes[name]), {}
        else:
            labels, attrs = np.atleast_1d(stored.values), stored.plain_attrs
        if labels.dtype.kind == "f":  # so that one file's float32 0.2 is another's 0.2
            labels = np.array([float(f"{label:.7g}") for label in labels])
        if layout.variable == layout.producer.variables.get("ensemble"):
            attrs["standard_name"] = "realization"
        if self.source.kind == "ensemble" or is_member(name, attrs):
            labels = _distinct(labels)
        return xr.Variable(name, labels, attrs)

    def _places(self) -> Places:
        variables, names = self.file.variables, self._layout.place_coords
        coords = {
            name: xr.Variable(stored.dims, stored.values, stored.plain_attrs)
            for name in (*names, *(bounds_name(name, variables[name]) for name in names))
            if (stored := variables.get(name)) is not None
        }
        coords |= {n: xr.Variable((), 0, dict(variables[n].attrs)) for n in self._mappings()}
        sizes = {dim: self._data.sizes[dim] for dim in self._layout.place_dims}
        return Places.of(sizes, xr.Dataset(coords=coords), self.source.station)

    def _whole_range(self) -> tuple[float, float] | None:
        data, is_typed = self._data, TABLE_MARK not in self.file.attrs
        if data.is_text or (is_typed and (data.dtype.kind == "f" or data.attrs.keys() & PACKING)):
            return None
        # The first rows are enough: a doubt that the rest would settle only asks for the kind.
        rows = slice(max(1, _SAMPLE // max(1, prod(data.shape[1:]))))
        values = data.coding(np.asarray(data.read(rows if data.dims and is_typed else ...)))
        values = values[~np.isnan(values)]
        is_whole = (
            (is_typed or values.size)
            and np.isfinite(values).all()
            and (values == np.rint(values)).all()
        )
        return (values.min(initial=0), values.max(initial=0)) if is_whole else None


def _distinct(members: Array) -> Array:
    """A lagged ensemble repeats its members' numbers, once for each run."""
    if len(np.unique(members)) == len(members):
        return members
    turns = pd.Series(members).groupby(members).cumcount().to_numpy()
    if members.dtype.kind in "iuf":
        return members + turns * max(1000, int(members.max()) + 1)
    return np.array([f"{own}" + "'" * turn for own, turn in zip(members, turns, strict=True)])
