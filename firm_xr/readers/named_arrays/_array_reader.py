"""List and read the fields of an `ArrayFile`: the `FieldReader` of every format but GRIB.

It applies `select`, converts producers' conventions such as WRF's to CF, and finds which variable
is the data and what its dims are for. A field is that variable at one run and valid time, with all
of its places (grid points or stations) and entries (members, quantiles or thresholds).
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, reissue_warnings, warn
from firm_xr.conventions import (
    BARE_DATES,
    DAY,
    MIDNIGHTS,
    NO_CALENDAR,
    PACKING,
    RADAR_MARK,
    STATED_ZONE,
    TABLE_MARK,
    TRACES,
    FieldIndex,
    FieldTimes,
    Places,
    Reading,
    Statement,
    bounds_name,
    data_variables,
    doubted_attributes,
    has_epoch,
    is_member,
    names_in_attribute,
    reading_of,
    show_labels,
    stated_units,
    time_method,
    units_of,
    unused_attributes,
    unused_variables,
    warn_of_unused,
)
from firm_xr.kernels import Array
from firm_xr.readers._reader import FieldGroup, FieldReader, Slab, VariableMetadata
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._dialects import in_cf_terms, warn_of_unplaced_means
from firm_xr.readers.named_arrays._dim_selection import with_selection
from firm_xr.readers.named_arrays._flag_variables import without_flagged
from firm_xr.readers.named_arrays._hyperslabs import HyperslabReader
from firm_xr.readers.named_arrays._odd_periods import are_long_totals, warn_of_odd_periods
from firm_xr.readers.named_arrays._roles import VariableRoles, roles_of

# The attribute that marks a file of our own results.
RESULTS_MARK = "firm_xr_results_version"
MOST_FIELD_VALUES = 500_000_000
_SAMPLED_VALUES = 1_000_000


@dataclass(frozen=True)
class ArrayFileReader(FieldReader):
    """The reader of a file of named arrays. A record is a flat position on the dims of time."""

    stored: ArrayFile
    source: Source

    @cached_property
    def file(self) -> ArrayFile:
        """The file after `select`, and in CF's terms. `stored` is as it came."""
        return in_cf_terms(with_selection(self.stored, self.source), self.source)

    @cached_property
    def _roles(self) -> VariableRoles:
        return roles_of(self.file, self.source)

    @property
    def _data(self) -> StoredVariable:
        return self.file.variables[self._roles.variable]

    def groups(self) -> list[FieldGroup]:
        if RESULTS_MARK in self.stored.attrs:  # results may well lie among the inputs
            return []
        roles = self._roles
        index = self._index()
        is_series = len(roles.place_dims) < 2 and index.period.any() and index.lead_axis is None
        if is_series and (is_long := are_long_totals(index.period, self.source)).any():
            warn_of_odd_periods(index.period, is_long, self.source)
            index = index[~is_long]
        reissue_warnings(self.file.notes)
        field_shape = [n for dim, n in self._data.sizes.items() if dim not in roles.record_dims]
        if prod(field_shape) > MOST_FIELD_VALUES:
            raise InputError(
                f"one of its fields has {prod(field_shape):,} values, over the limit of "
                f"{MOST_FIELD_VALUES:,}. Split it by region."
            )
        group = FieldGroup(
            self._metadata_digest(index, field_shape),
            astuple(self._data.storage),
            valid=index.valid.tolist(),
            lead=index.lead.tolist(),
            period=index.period.tolist(),
            record=index.record.tolist(),
            traces=int(self.file.attrs.get(TRACES, 0)),
            shortcut=self._shortcut(),
            time_units=self._time_units(),
            chunking=self._chunking(),
        )
        return [group] if len(index) else []

    def _metadata_digest(self, index: FieldIndex, field_shape: list[int]) -> str:
        """Text that is equal for files with the same structure, places and entries."""
        roles, variables = self._roles, self.file.variables
        mappings = [variables[name].attrs for name in self._grid_mappings()]
        structure = roles.structure, index.calendar, index.lead_axis, field_shape, mappings
        digest = hashlib.sha1(repr((structure, self._qualifiers(), self._times.zone)).encode())
        if not self._is_restated:  # so that a statement that only some files make is seen
            doubted = doubted_attributes(
                self._unused_attributes(), self._reading(index), self.source
            )
            digest.update(repr(doubted).encode())
        for name in (*roles.place_coords, roles.entry):
            if name in variables:
                labels = np.asarray(variables[name].read(...))
                is_text = labels.dtype.kind in "OT"
                digest.update(repr(labels.tolist()).encode() if is_text else labels.tobytes())
        return digest.hexdigest()

    def _qualifiers(self) -> dict[str, str]:
        """The statistic over time and any single level, by the names that state them."""
        levels = {name: self.file.variables[name] for name in self._roles.level_coords}
        qualifiers = {
            name: show_labels(level.values)
            for name, level in levels.items()
            if prod(level.shape) == 1
        }
        if method := time_method(self._data):
            qualifiers["cell_methods"] = {"max": "maximum", "min": "minimum"}.get(method, method)
        return qualifiers

    def _chunking(self) -> list[list[int]]:
        roles, sizes = self._roles, self._data.sizes
        lengths = {
            dim: min(size, self._data.chunk_sizes.get(dim, size)) for dim, size in sizes.items()
        }
        if all(lengths[dim] == sizes[dim] for dim in roles.place_dims):
            return []
        return [
            [int(sizes[dim]) for dim in roles.record_dims],
            [int(lengths[dim]) for dim in roles.record_dims],
            [int(lengths[dim]) for dim in roles.place_dims],
        ]

    def _time_units(self) -> str:
        """The units of the valid times, if their epoch is all that could tell the run."""
        timing = self._roles.timing
        valid = self.file.variables.get(timing.valid)
        if valid is None or timing.run or timing.lead or not has_epoch(valid):
            return ""
        return str(valid.attrs["units"])

    def warn_of_unused(self, is_only_file: bool) -> None:
        if self._is_restated:
            return
        roles = self._roles
        variables = {n: v for n, v in self.file.variables.items() if n != roles.entry}
        statements = [
            *self._unused_attributes(),
            *unused_variables(roles.variable, self._data, roles.timing, variables, is_only_file),
        ]
        warn_of_unused(statements, self._reading(self._index()), self.source)
        warn_of_unplaced_means(self._data, self.file, self.source)

    @property
    def _is_restated(self) -> bool:
        """Whether another reader made these arrays, and so has accounted for what the file says."""
        return TABLE_MARK in self.file.attrs or RADAR_MARK in self.file.attrs

    def _unused_attributes(self) -> Iterator[Statement]:
        file = self.file
        return unused_attributes(self._data, self._roles.timing, file.variables, file.attrs)

    def _reading(self, index: FieldIndex) -> Reading:
        roles = self._roles
        attrs = stated_units(self._data.attrs, self.file.attrs, roles.producer)
        reading = reading_of(
            None if index.calendar == NO_CALENDAR else index.valid,
            units_of(replace(self._data, attrs=attrs)),
            self._stated_zone,
            has_leads=index.lead_axis is not None,
            has_members=roles.entry is not None,
        )
        return reading._replace(has_clocks=True) if index.period.any() else reading

    def _shortcut(self) -> str:
        """How to read the values without opening the file in full. Only NetCDF has a way."""
        return ""

    def metadata(self, group: FieldGroup) -> VariableMetadata:
        roles, data = self._roles, self._data
        index = self._index()
        attrs = stated_units(data.plain_attrs, self.file.attrs, roles.producer)
        entries = self._entries()
        if self.file.format == "Zarr" and data.coding.fills == (0,) and not data.coding.offset:
            warn(
                f"The fill value of {roles.variable!r} in {self.source.title} is 0, so every 0 "
                "is missing. If zeros are values, write the store with another fill value."
            )
        if (units := self.source.units) is not None:
            is_of_thresholds = "threshold" in str(roles.entry).lower() and units not in ("%", "1")
            if entries is not None and is_of_thresholds:
                entries.attrs["units"] = units
            else:
                attrs["units"] = units
        others = (name for name in data_variables(self.file.variables) if name != roles.variable)
        return VariableMetadata(
            format=self.file.format,
            variable=roles.variable,
            attrs=attrs,
            dtype=np.dtype(object) if data.is_text else data.coding.dtype,
            places=self._places(),
            entries=entries,
            timing=roles.timing,
            calendar=index.calendar,
            lead_axis=index.lead_axis,
            producer=roles.producer,
            why_variable=roles.why_variable,
            other_variables=tuple(others),
            has_lead_dim=roles.timing.lead in roles.record_dims,
            whole_range=self._whole_range(),
            has_bare_dates=self._has_bare_dates(index),
            has_only_midnights=MIDNIGHTS in self.file.attrs,
            qualifiers=self._qualifiers(),
            stated_zone=self._stated_zone,
        )

    def _has_bare_dates(self, index: FieldIndex) -> bool:
        if self.file.attrs.get(BARE_DATES) != "run":
            return BARE_DATES in self.file.attrs or self._roles.producer.has_bare_dates
        # "Day 1" from a run's date is as much in doubt as a date is. A lead in hours is not.
        counts_days = index.lead_axis is not None and index.lead_axis.units not in ("", "hours")
        return counts_days and not (index.lead % DAY).any()

    def read(self, records: Array) -> Iterator[Slab]:
        return self._hyperslabs.read(records, None)

    def read_at(self, records: Array, points: Array) -> Iterator[Slab]:
        return self._hyperslabs.read(records, points)

    @property
    def _hyperslabs(self) -> HyperslabReader:
        roles = self._roles
        missing = (*roles.producer.missing, *self.source.missing_numbers)
        dims = roles.record_dims, roles.entry_dim, roles.place_dims
        data = self._data
        if self.source.missing and not self._is_restated:
            data = without_flagged(data, self.file.variables, self.source)
        return HyperslabReader(data, *dims, missing, roles.producer.missing_above)

    @cached_property
    def _times(self) -> FieldTimes:
        roles = self._roles
        return FieldTimes(roles.timing, self.file.variables, self._data.sizes, roles.producer)

    @property
    def _stated_zone(self) -> str:
        """The times' zone in words, or "". A table's times are restated, so its reader must say."""
        of_times = "" if TABLE_MARK in self.file.attrs else self._times.zone
        return str(self.file.attrs.get(STATED_ZONE, of_times))

    def _index(self) -> FieldIndex:
        """The valid time, lead, period and record of every field."""
        index = self._times.index(self._roles.variable)
        # ARCO-ERA5's axis runs from 1900 to 2050, and these say which days of it hold data.
        attrs = self.file.attrs
        first = str(attrs.get("valid_time_start"))
        last = str(attrs.get("valid_time_stop_era5t", attrs.get("valid_time_stop")))
        are_dates = all(re.fullmatch(r"\d{4}-\d\d-\d\d", day) for day in (first, last))
        if are_dates and index.lead_axis is None and index.calendar == "standard":
            start, stop = np.array([first, last], "datetime64[s]").astype(np.int64)
            return index[(index.valid >= start) & (index.valid < stop + 86_400)]
        return index

    def _grid_mappings(self) -> list[str]:
        """The name of the variable that describes the grid's projection, if the file has one."""
        return [
            n
            for n in names_in_attribute(self._data, "grid_mapping")[:1]
            if n in self.file.variables
        ]

    def _entries(self) -> xr.Variable | None:
        """The labels of the members, quantiles or thresholds that each field holds, if any."""
        roles = self._roles
        if (name := roles.entry) is None:
            return None
        if (stored := self.file.variables.get(name)) is None:
            labels, attrs = np.arange(self._data.sizes[name]), {}
        else:
            labels, attrs = np.atleast_1d(stored.values), stored.plain_attrs
        if labels.dtype.kind == "f":  # so that one file's float32 0.2 is another's 0.2
            labels = np.array([float(f"{label:.7g}") for label in labels])
        if roles.variable == roles.producer.variables.get("ensemble"):
            attrs["standard_name"] = "realization"
        if self.source.kind == "ensemble" or is_member(name, attrs):
            labels = _distinct_members(labels)
        return xr.Variable(name, labels, attrs)

    def _places(self) -> Places:
        """The grid or the stations, with their coordinates, bounds and grid mapping."""
        variables, names = self.file.variables, self._roles.place_coords
        coords = {
            name: xr.Variable(stored.dims, stored.values, stored.plain_attrs)
            for name in (*names, *(bounds_name(name, variables[name]) for name in names))
            if (stored := variables.get(name)) is not None
        }
        coords |= {n: xr.Variable((), 0, dict(variables[n].attrs)) for n in self._grid_mappings()}
        sizes = {dim: self._data.sizes[dim] for dim in self._roles.place_dims}
        return Places.of(sizes, xr.Dataset(coords=coords), self.source.station)

    def _whole_range(self) -> tuple[float, float] | None:
        """The least and greatest value, if a sample has only whole numbers, as categories do."""
        data = self._data
        has_stated_type = TABLE_MARK not in self.file.attrs  # a table's numbers are all floats
        is_fractional_type = data.dtype.kind == "f" or data.attrs.keys() & PACKING
        if data.is_text or (has_stated_type and is_fractional_type):
            return None
        # The first rows are enough: at worst, the user is needlessly asked to state `kind`.
        rows = max(1, _SAMPLED_VALUES // max(1, prod(data.shape[1:])))
        sample: Any = slice(rows) if data.dims and has_stated_type else ...
        if data.chunk_sizes and data.chunk_sizes.get(data.dims[0], 1) > rows:
            # Those rows may lie in every chunk there is, so one chunk must do.
            sample = tuple(slice(data.chunk_sizes.get(dim)) for dim in data.dims)
        values = data.coding(np.asarray(data.read(sample)))
        values = values[~np.isnan(values)]
        is_whole = (
            (has_stated_type or values.size)
            and np.isfinite(values).all()
            and (values == np.rint(values)).all()
        )
        return (values.min(initial=0), values.max(initial=0)) if is_whole else None


def _distinct_members(members: Array) -> Array:
    """Members' labels, made distinct. A lagged ensemble repeats them, once for each run."""
    if len(np.unique(members)) == len(members):
        return members
    repeats = pd.Series(members).groupby(members).cumcount().to_numpy()
    if members.dtype.kind in "iuf":
        return members + repeats * max(1000, int(members.max()) + 1)
    return np.array(
        [f"{label}" + "'" * repeat for label, repeat in zip(members, repeats, strict=True)]
    )
