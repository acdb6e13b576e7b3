"""Join the indexes of a source's files into one list of its fields, and check that they agree.

A source is one forecast system or the observations. A field is its values at all places (grid
points or stations) for one valid time and lead. The `Indexer` lists each file's fields, and the
`Catalogue` made here is what a `SourcePipeline` and `firm-xr inspect` start from.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, reissue_warnings, warn
from firm_xr.conventions import (
    DAY,
    EARTH_KM,
    NO_TIME,
    RELATION,
    FieldIndex,
    Places,
    flags_of,
    is_ignored,
    is_member,
    kind_of,
    later_on_clock,
    period_in_name,
    shared_axis,
    show_labels,
    show_time,
    unit_vectors,
    units_of,
    usual_step,
)
from firm_xr.kernels import Array
from firm_xr.matching import all_stations, with_positions_from
from firm_xr.options import Advice
from firm_xr.readers import (
    FieldGroup,
    FileVersion,
    Source,
    VariableMetadata,
    open_reader,
    read_stations,
)
from firm_xr.service import Service
from firm_xr.storage import as_path

MOST_FIELDS = 50_000_000
_KILOMETRE_IN_RADIANS = 1 / EARTH_KM


class FileIndex(NamedTuple):
    """The valid time, lead and period of every field in one file, as plain data."""

    path: str
    # It changes whenever the file does.
    stamp: str
    groups: list[FieldGroup]
    # The path and stamp of each other table that is read with it, and whose fields it lists too.
    joined: Sequence[tuple[str, str]] = ()

    @property
    def members(self) -> list[tuple[str, str]]:
        """The path and stamp of every file that it stands for."""
        return [(self.path, self.stamp), *self.joined]

    @property
    def version(self) -> FileVersion:
        first, *others = (FileVersion(as_path(path), stamp) for path, stamp in self.members)
        return first._replace(joined=tuple(others))


class Domain(NamedTuple):
    """One of a source's grids, or all of its stations as one list."""

    places: Places
    # By metadata digest: the indices in `places` of those files' stations, or None if the files
    # have exactly `places`.
    positions: dict[str, Array | None]


class Catalogue:
    """Every field that a source's files hold, and the metadata that they have in common.

    `index` has a row for each field, in order of valid time and lead. Its column `group` is a
    position in `groups`, which says which file the field is in. Files with the same metadata share
    an entry in `metadata_by_digest`, and `metadata` is that of the first.
    """

    def __init__(self, source: Source, files: Sequence[FileIndex]) -> None:
        self.source = source
        self.files = files
        self.groups = [(file, group) for file in files for group in file.groups]
        with capture_warnings() as captured:  # many files may well say the same
            self.metadata_by_digest = self._read_metadata()
        reissue_warnings(captured)
        self.metadata = next(iter(self.metadata_by_digest.values()))
        self._check_files_agree()
        self._check_qualifiers_agree()
        self.index = self._join_indexes()
        if source.role == "forecast":
            self._refuse_unnamed_runs()
            if early := int((self.index.lead < 0).sum()):
                warn(
                    f"fields of {source.title} are valid before their run, and so forecast "
                    "nothing. They have negative leads, which a score over all leads includes.",
                    number=early,
                )
            self.metadata.timing.warn_if_guessed(self.metadata.example)

    @cached_property
    def domains(self) -> list[Domain]:
        places_of = {digest: files.places for digest, files in self.metadata_by_digest.items()}
        distinct = {places.digest: places for places in places_of.values()}
        if len(distinct) > 1 and all(places.ids for places in distinct.values()):
            stations, positions = all_stations(list(distinct.values()), self.source.title)
            _warn_of_moves(stations, distinct.values(), positions, self.source.title)
            where = dict(zip(distinct, positions, strict=True))
            return [
                Domain(stations, {key: where[places.digest] for key, places in places_of.items()})
            ]
        domains = {digest: Domain(places, {}) for digest, places in distinct.items()}
        for key, places in places_of.items():
            domains[places.digest].positions[key] = None
        return list(domains.values())

    @property
    def places(self) -> Places:
        return self.domains[0].places

    @cached_property
    def versions(self) -> dict[str, FileVersion]:
        """Each file's version by its path. Every block asks, and making a path is slow."""
        return {file.path: file.version for file in self.files}

    @property
    def file_count(self) -> int:
        return len({path for file in self.files for path, _ in file.members})

    def has_overlapping_joins(self) -> bool:
        """Whether tables that were joined may share a time and a station with another file."""
        if not any(file.joined for file in self.files):
            return False
        spans = np.array([(min(group.valid), max(group.valid)) for _, group in self.groups])
        for places, positions in self.domains:
            holders = np.zeros((len(self.groups), places.size), bool)
            for number, (_, group) in enumerate(self.groups):
                if (digest := group.metadata_digest) in positions:
                    holders[number, ... if positions[digest] is None else positions[digest]] = True
            for (file, _), (first, last), held in zip(self.groups, spans, holders, strict=True):
                at_same_times = (spans[:, 0] <= last) & (spans[:, 1] >= first)
                if file.joined and holders[:, held][at_same_times].any(axis=1).sum() > 1:
                    return True
        return False

    @cached_property
    def entries(self) -> xr.Variable | None:
        """The label of every member, level or threshold that any file has."""
        coordinates = [
            metadata.entries
            for metadata in self.metadata_by_digest.values()
            if metadata.entries is not None
        ]
        if not coordinates:
            return None
        labels = pd.unique(np.concatenate([coordinate.values for coordinate in coordinates]))
        if self.source.kind != "category_probability":
            labels = np.sort(labels)
        return xr.Variable(coordinates[0].dims, labels, coordinates[0].attrs)

    @cached_property
    def incomplete_fields(self) -> str:
        """A phrase counting the fields that lack some members, quantiles or thresholds, or ""."""
        if not self.template.dims or len(self.metadata_by_digest) == 1:
            return ""
        index = self.index
        by_group = [self.metadata_by_digest[group.metadata_digest] for _, group in self.groups]
        sizes = np.array([getattr(metadata.entries, "size", 1) for metadata in by_group])
        places = pd.factorize(np.array([metadata.places.digest for metadata in by_group]))[0]
        keys = [index.lead, index.valid, places[index.group]]
        counts = pd.Series(sizes[index.group]).groupby(keys).sum()
        is_short = counts < counts.max()
        if not is_short.any():
            return ""
        return (
            f"{is_short.sum():,} of {len(counts):,} fields have fewer than {counts.max()} values "
            f"along {self.template.dims[0]!r}, and some only {counts.min()}"
        )

    @cached_property
    def template(self) -> xr.DataArray:
        """Zeros shaped as one case, with the variable's name, attributes and member labels etc."""
        every = self.metadata_by_digest.values()
        attrs = dict(self.metadata.attrs)
        if units := next(filter(None, map(units_of, every)), None):
            attrs["units"] = units
        entries = self.entries
        # A lone member or percentile is only a value, unless the user says otherwise.
        kind_needs_dim = self.source.kind not in (None, "value", "category")
        coords = {}
        if entries is not None and (
            entries.size > 1 or kind_needs_dim or RELATION in entries.attrs
        ):
            coords = {entries.dims[0]: entries}
        dtype = np.result_type(*(metadata.dtype for metadata in every))
        values = np.zeros([len(labels) for labels in coords.values()], dtype)
        return xr.DataArray(values, coords, tuple(coords), self.metadata.variable, attrs)

    def kind(self, service: Service | None) -> tuple[str, str]:
        """The kind of forecast, and the evidence for it."""
        source, template = self.source, self.template
        # Whole numbers in a small range may be categories.
        ranges = [metadata.whole_range for metadata in self.metadata_by_digest.values()]
        sample = xr.DataArray(np.array(ranges, int) if all(ranges) else 0.0, attrs=template.attrs)
        kind, evidence = kind_of(template, service, source, self.metadata.example, sample)
        if template.dims and kind in ("value", "category"):
            select, other_kind, dim = advice = [
                source.advise(key) for key in ("select", "kind", "dim")
            ]
            raise InputError(
                f"{source.title.capitalize()} has {template.size} values along "
                f"{template.dims[0]!r}, where one is needed. Choose one with {select}, or "
                f"use {other_kind} and {dim}.",
                advice=advice,
            )
        return kind, evidence

    def _read_metadata(self) -> dict[str, VariableMetadata]:
        """Open one file for each digest. Those with the same places share one `Places`."""
        station_list = self._read_station_list()
        by_digest: dict[str, VariableMetadata] = {}
        shared_places: dict[str, Places] = {}
        file_counts = Counter(group.metadata_digest for _, group in self.groups)
        for file, group in self.groups:
            if group.metadata_digest in by_digest:
                continue
            with open_reader(file.version, self.source) as reader:
                metadata = reader.metadata(group)
                reader.warn_of_unused(is_only_file=file_counts[group.metadata_digest] == 1)
            digest = metadata.places.digest
            if digest not in shared_places:
                shared_places[digest] = self._add_positions(metadata.places, station_list)
            by_digest[group.metadata_digest] = replace(
                metadata, example=file.path, places=shared_places[digest]
            )
        return by_digest

    def _read_station_list(self) -> Places | None:
        if self.source.stations is None:
            return None
        table = read_stations(Path(self.source.stations), self.source)
        return Places.of({"station": table.sizes["station"]}, table.set_coords(list(table)), None)

    def _add_positions(self, places: Places, station_list: Places | None) -> Places:
        if station_list is None or not places.is_stations:
            return places
        places = with_positions_from(places, station_list)
        if lacking := int(places.coords.latitude.isnull().sum()):
            warn(f"{self.source.stations} has no position for {lacking:,} of the stations.")
        return places

    def _check_files_agree(self) -> None:
        first = self._traits(self.metadata)
        for metadata in self.metadata_by_digest.values():
            for trait, value in self._traits(metadata).items():
                is_unnamed = trait == "variable" and None in (value, first[trait])
                if value != first[trait] and not is_unnamed:
                    raise InputError(
                        f"The files of {self.source.title} differ: {self.metadata.example} has the "
                        f"{trait} {first[trait]!r}, and {metadata.example} has {value!r}. Narrow "
                        "the paths, or score them as separate systems."
                    )

    def _check_qualifiers_agree(self) -> None:
        """Refuse maxima beside minima, or two heights. A file that does not say fits any."""
        first_seen: dict[tuple[str, str], VariableMetadata] = {}
        for metadata in self.metadata_by_digest.values():
            for name, value in metadata.qualifiers.items():
                is_level = name != "cell_methods"
                # Each station may have its instrument at another height.
                where = metadata.places.digest if is_level and metadata.places.is_stations else ""
                first = first_seen.setdefault((name, where), metadata)
                if value == first.qualifiers[name] or is_ignored(name, self.source):
                    continue
                advice = [self.source.advise("ignore", [name])]
                remedy = "Narrow the paths"
                if is_level:
                    advice.insert(0, self.source.advise("select", {name: first.qualifiers[name]}))
                    remedy = f"Choose one with {advice[0]}"
                raise InputError(
                    f"The files of {self.source.title} differ: {first.example} has the {name} "
                    f"{first.qualifiers[name]}, and {metadata.example} has {value}. {remedy}. If "
                    f"they are one series all the same, give {name} to {advice[-1]}.",
                    advice=advice,
                )

    def _refuse_unnamed_runs(self) -> None:
        """Refuse files that forecast one time, and count from epochs that may be their runs."""
        if self.source.may_overlap or len({group.time_units for _, group in self.groups}) < 2:
            return
        for rows in self.index.repeated_rows():
            (file, group), (other_file, other) = (
                self.groups[n] for n in self.index.group[rows][:2]
            )
            is_alike = group.metadata_digest == other.metadata_digest
            if is_alike and group.time_units != other.time_units:
                run, paths = self.source.advise("run", "epoch"), Advice("forecast", "paths")
                when = show_time(self.index.valid[rows.start], self.index.calendar)
                raise InputError(
                    f"The same forecast is in both {file.path} and {other_file.path}: valid at "
                    f"{when}. If each counts its times from its run ({group.time_units!r}), give "
                    f"epoch to {run}. Otherwise keep one, or give each system a name of its own, "
                    f"as in {paths.flag} NAME=PATH.",
                    advice=[run, paths],
                )

    @cached_property
    def _is_only_member_zero(self) -> bool:
        """Whether the only entry is a member 0, by which newer ERA5 files say nothing."""
        return self.source.kind != "ensemble" and all(
            is_member(entries.dims[0], entries.attrs) and entries.values.tolist() == [0]
            for metadata in self.metadata_by_digest.values()
            if (entries := metadata.entries) is not None
        )

    def _traits(self, metadata: VariableMetadata) -> dict[str, Any]:
        """What all of a source's files must share, by the words for it in a message."""
        name_matters = metadata.producer.name != "table" and self.source.variable is None
        entries = None if self._is_only_member_zero else metadata.entries
        return {
            "variable": metadata.variable if name_matters else None,
            "level and product": metadata.identity,
            "calendar": metadata.calendar,
            "lead in": metadata.lead_axis and metadata.lead_axis.measured_in,
            "extra dim": None if entries is None else entries.dims[0],
            "units and tie rule along it": (
                entries is not None and (units_of(entries), entries.attrs.get(RELATION))
            ),
            "flags": flags_of(xr.DataArray(name=metadata.variable, attrs=metadata.attrs)),
        }

    def _join_indexes(self) -> FieldIndex:
        counts = [len(group.valid) for _, group in self.groups]
        if sum(counts) > MOST_FIELDS:
            raise InputError(
                f"The files of {self.source.title} hold {sum(counts):,} fields, over the limit of "
                f"{MOST_FIELDS:,}. Score them a few years at a time."
            )
        valid, lead, period, record = (
            np.concatenate([np.asarray(getattr(group, key), np.int64) for _, group in self.groups])
            for key in ("valid", "lead", "period", "record")
        )
        axis = shared_axis([metadata.lead_axis for metadata in self.metadata_by_digest.values()])
        group = np.repeat(np.arange(len(counts)), counts)
        index = FieldIndex(valid, lead, period, group, record, self.metadata.calendar, axis)
        is_undated = (valid == NO_TIME) | (lead == NO_TIME)
        if is_undated.any():
            file, _ = self.groups[group[is_undated][0]]
            lacking = "time or lead" if axis else "time"
            problem = f"{is_undated.sum():,} fields have a missing {lacking}, as in {file.path}"
            if is_undated.all():
                raise InputError(f"All {problem}.")
            warn(f"{problem}. They are left out.")
        index = index[~is_undated]
        if self.source.stamp == "start":
            index = self._moved_to_period_ends(index)
        return index[np.lexsort((index.lead, index.valid))]

    def _moved_to_period_ends(self, index: FieldIndex) -> FieldIndex:
        """Shift times that mark the start of a period to its end, which is a field's valid time."""
        source, metadata = self.source, self.metadata
        states_its_end = (index.period > 0) & (not period_in_name(metadata.variable))
        if states_its_end.any():
            warn(
                f"The files of {source.title} state when each period ends, so "
                f"{source.option('stamp')} is not used."
            )
        period = np.where(index.period > 0, index.period, self._default_period(index))
        if not period.all():
            advice = source.advise("period")
            raise InputError(
                f"{source.option('stamp')} needs the length of the periods. Give it with {advice}.",
                advice=[advice],
            )
        shift = np.where(states_its_end, 0, period)
        if isinstance(source.utc_offset, str):  # a local day ends when the next begins
            local_ends = later_on_clock(index.valid, shift, source.utc_offset)
            shift = np.where(shift >= DAY, local_ends - index.valid, shift)
        lead = index.lead
        lead_is_duration = index.lead_axis is not None and index.lead_axis.measured_in == "seconds"
        if metadata.timing.run is not None and lead_is_duration:  # the run stays where it is
            lead = lead + shift
        return replace(index, valid=index.valid + shift, lead=lead, period=period)

    def _default_period(self, index: FieldIndex) -> int:
        """The user's period; else a day for dates, or the step of a plain series; else 0."""
        if self.source.period:
            return self.source.period
        step = usual_step(index.valid) if len(np.unique(index.valid)) > 1 else 0
        if self.metadata.has_bare_dates:
            return DAY if step < 28 * DAY else 0
        return 0 if index.lead.any() else step


def _warn_of_moves(
    joined: Places, lists: Iterable[Places], positions: Iterable[Array], title: str
) -> None:
    """Warn of stations that move over 1 km. `positions` has each list's indices in `joined`."""
    if joined.positions is None:
        return
    used = unit_vectors(*joined.positions)
    has_moved = np.zeros(joined.size, bool)
    for stations, where in zip(lists, positions, strict=True):
        if stations.positions is not None:
            distance = np.linalg.norm(unit_vectors(*stations.positions) - used[where], axis=-1)
            has_moved[where] |= distance > _KILOMETRE_IN_RADIANS
    if has_moved.any():
        warn(
            f"{has_moved.sum():,} stations of {title} move by over a kilometre between files "
            f"({show_labels(joined.coords[joined.ids[0]].values[has_moved])}). The position in the "
            "first file is used."
        )
